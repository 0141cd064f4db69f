"""A packet's readings: into the process test, and afterwards into the guards that watch them."""

import numpy as np

from phyauth import _codes as codes
from phyauth._center.evidence import Evidence, evidence_of, is_plausible, port_of
from phyauth._center.settings import Settings
from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1
from phyauth._evidence.plain.cleaning import take_as_it_is
from phyauth._guards.trail import (
    SHIFT,
    Recovery,
    from_trail,
    has_anchored_trail,
    no_trails,
    note_believed,
    note_refused,
    take_shift,
)
from phyauth._method.examination import centre
from phyauth._method.filter.bank import FUSED
from phyauth._method.filter.packing import Filters, pack
from phyauth._method.filter.records import INVERSE_COVARIANCE
from phyauth._model import Site
from phyauth._packets import Array


class Readings(Struct):
    evidence: Evidence
    recovery: Recovery

    def stored(self, sensor: int) -> dict[str, Array]:
        """Views of a sensor's state, apart from its filter."""
        return self.recovery.state(slice(sensor, sensor + 1))

    def level(self, sensor: int, port: int) -> Array:
        """What the sensor's readings now fade about."""
        shift = self.recovery.readings[sensor, FUSED, SHIFT] if self.recovery.enabled else 0
        return np.asarray(self.evidence.bank.mean[port] + shift)


def assemble_readings(site: Site, settings: Settings, dense: bool) -> tuple[Readings, Filters]:
    processes: dict[int, int] = {}
    ports = [
        port_of(site, settings, "process", sensor, processes.setdefault(id(model), len(processes)))
        for sensor in site.sensors
        if (model := site._model("process", sensor))
    ]
    filters = pack(ports, rotate=False, dense=dense)
    evidence = evidence_of(site, settings, "process", filters, [int(bool(ports))] * len(site.sensors))
    # Only `balanced` recovers, on the default test. The other policies do just what they say.
    recovers = settings.policy == "balanced" and settings.statistic_of("process") == INVERSE_COVARIANCE
    return Readings(evidence=evidence, recovery=no_trails(site, len(evidence.exam.values), recovers)), filters


@kernel
def take_readings(readings: Readings, sensor: int, time: float, raw: Complex1, has: Bool1) -> None:
    """Fill the measurement. The test is active if there is anything to test."""
    evidence, exam = readings.evidence, readings.evidence.exam
    exam.measurement.count = take_as_it_is(raw, has, exam.values, exam.measurement.present)
    exam.test.active, exam.test.tries = exam.measurement.count > 0, 1.0
    if exam.test.active:
        exam.port = evidence.first_port[sensor]
        centre(exam, evidence.bank.mean[exam.port])
        if readings.recovery.enabled:
            take_shift(readings.recovery, sensor, time, exam)
            exam.test.tries += has_anchored_trail(readings.recovery, sensor, time)


@kernel
def second_chance(readings: Readings, sensor: int, time: float) -> float:
    """The statistic of a refused reading against its sensor's trail, or infinity if that has no anchor."""
    if not (readings.recovery.enabled and has_anchored_trail(readings.recovery, sensor, time)):
        return math.inf
    return from_trail(readings.recovery, readings.evidence.bank, readings.evidence.exam, sensor, time)


@kernel
def note_readings(
    readings: Readings, sensor: int, time: float, believed: bool, vouched: bool, reason: int, security: float
) -> None:
    """Tell the guards what became of the readings, before the filter fuses them."""
    recovery, exam = readings.recovery, readings.evidence.exam
    if recovery.enabled and believed:
        note_believed(
            recovery, exam, sensor, time, (vouched or reason == codes.RECOVERED) and not is_plausible(exam)
        )
    elif recovery.enabled and reason == codes.READING:
        note_refused(recovery, readings.evidence.bank, exam, sensor, time, security)
