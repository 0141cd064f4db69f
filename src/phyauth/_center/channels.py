"""A packet's channel: cleaned and into its test, and afterwards into the guards that watch it."""

import numpy as np

from phyauth._center.evidence import Evidence, evidence_of, is_plausible, port_of
from phyauth._center.settings import Settings
from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Bool1, Complex1
from phyauth._evidence.csi.cleaning import Cleaner, align, clean, cleaner_for
from phyauth._guards.modes import Modes, add_mode, choose_mode, follow, trusted_modes
from phyauth._guards.tries import Tries, count_try, no_tries, tries_so_far
from phyauth._method.examination import centre
from phyauth._method.filter.bank import FUSED, forget, is_late
from phyauth._method.filter.packing import Filters, Port, pack
from phyauth._model import Site
from phyauth._model.learnt import CsiCleaning, Learnt, RssiCleaning
from phyauth._packets import Array

_TRIES_IN_SILENCE: dict[type, float] = {CsiCleaning: 1000.0, RssiCleaning: 10.0}  # RSSI has little to spare
_TRIES_ON_OTHER_LINKS = 100.0
_SPARE_MODES = 4  # for a switching link to add to, by key or by the operator's word


class Channels(Struct):
    evidence: Evidence
    cleaner: Cleaner
    modes: Modes
    tries: Tries

    def stored(self, sensor: int) -> dict[str, Array]:
        """Views of a sensor's state, apart from its filters."""
        ports, tries = (
            slice(*self.evidence.first_port[sensor : sensor + 2]),
            self.tries.state(slice(sensor, sensor + 1)),
        )
        arrays = self.modes.state(ports) | {f"run_{name}": array for name, array in tries.items()}
        return arrays | {"mean": self.evidence.bank.mean[ports]}

    def level(self, sensor: int, port: int) -> Array:
        """What the sensor's channel now fades about."""
        return np.asarray(
            self.modes.recent[port, FUSED] if self.modes.enabled else self.evidence.bank.mean[port]
        )


def assemble_channels(site: Site, settings: Settings, dense: bool) -> tuple[Channels, Filters]:
    learnt, count = site.learnt if site.channel else Learnt(), len(site.sensors)
    ports: list[Port] = []
    live, ports_each = list[bool](), list[int]()
    for sensor in site.sensors:
        means = list(learnt.modes.get(sensor, [None])) if site.channel else []
        spares = _SPARE_MODES if len(means) > 1 else 0
        live += [True] * len(means) + [False] * spares
        ports_each.append(len(means) + spares)
        for mean in means + means[:1] * spares:
            ports.append(port_of(site, settings, "channel", sensor, len(ports), mean))
    filters = pack(ports, rotate=True, dense=dense)
    evidence = evidence_of(site, settings, "channel", filters, ports_each)
    if isinstance(cleaning := learnt.cleaning, CsiCleaning):
        evidence.real_input, evidence.size = (
            False,
            np.full(count, cleaning.antennas * len(cleaning.subcarriers)),
        )
    modes = trusted_modes(
        filters.bank.mean[: len(ports) if learnt.modes else 0],
        live,
        np.array([learnt.patience.get(sensor, np.inf) for sensor in site.sensors]),
        _TRIES_IN_SILENCE.get(type(cleaning), _TRIES_ON_OTHER_LINKS),
    )
    # A link with modes does not forget, and its patience guards it instead.
    tries = no_tries(count, evidence.tracked and settings.policy == "balanced" and not learnt.modes)
    return Channels(evidence=evidence, cleaner=cleaner_for(cleaning), modes=modes, tries=tries), filters


@kernel
def take_channel(channels: Channels, sensor: int, time: float, raw: Complex1, has: Bool1) -> None:
    """Fill the measurement. The test is active if there is anything to test."""
    evidence, exam = channels.evidence, channels.evidence.exam
    exam.measurement.count = clean(channels.cleaner, raw, has, exam.values, exam.measurement.present)
    exam.test.active = exam.measurement.count > 0
    if not exam.test.active:
        return
    exam.port, end = evidence.first_port[sensor], evidence.first_port[sensor + 1]
    if channels.modes.enabled:
        choose_mode(channels.modes, evidence.bank, channels.cleaner, sensor, exam.port, end, time, exam)
    else:
        align(channels.cleaner, exam.values, evidence.bank.mean[exam.port])
        centre(exam, evidence.bank.mean[exam.port])
        exam.test.tries = tries_so_far(channels.tries, sensor, time) if channels.tries.enabled else 1.0


@kernel
def anchor_channel(channels: Channels, sensor: int, time: float) -> None:
    """Let the channel in hand begin a new track. If it is far from every mode, it becomes one."""
    evidence, exam = channels.evidence, channels.evidence.exam
    first, end = evidence.first_port[sensor], evidence.first_port[sensor + 1]
    for port in range(first, end):
        if is_late(evidence.bank, port, time):  # the operator has set the clock back
            forget(evidence.bank, port)
    if channels.modes.enabled and not is_plausible(exam):
        add_mode(channels.modes, evidence.bank, first, end, exam)
    forget(evidence.bank, exam.port)


@kernel
def note_channel(channels: Channels, sensor: int, time: float, believed: bool, refused: bool) -> None:
    """Tell the guards what became of the channel, before the filter fuses it."""
    if channels.tries.enabled and (believed or refused):
        count_try(channels.tries, sensor, time, not believed)
    if channels.modes.enabled and believed:
        follow(channels.modes, channels.evidence.bank, sensor, time, channels.evidence.exam)
