"""A packet's channel: into its test, and afterwards into what remembers it.

A fitted radio is tested by the link model. Any other channel has a Kalman filter, as in the paper.
"""

import logging

import numpy as np

from phyauth._center.evidence import Evidence, evidence_of, has_moved_on, is_plausible, port_of
from phyauth._center.links import anchor_link, note_link
from phyauth._center.settings import Settings
from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Bool1, Complex1
from phyauth._evidence.csi.cleaning import Cleaner, clean, cleaner_for
from phyauth._evidence.csi.modes import whiten
from phyauth._evidence.plain.cleaning import take_as_it_is
from phyauth._evidence.radio import link
from phyauth._evidence.radio.assembly import new_links
from phyauth._evidence.radio.link import Links
from phyauth._evidence.rssi.levels import to_bins
from phyauth._guards.tries import Tries, count_try, no_tries, tries_so_far
from phyauth._method.examination import centre
from phyauth._method.filter.bank import forget
from phyauth._method.filter.packing import Filters, pack
from phyauth._method.hypothesis import empty_test
from phyauth._model import Site
from phyauth._model.learnt import CsiCleaning, Learnt, RssiCleaning
from phyauth._packets import Array

_LEAST_IGNORANCE = 1e-12  # 1 − ρ² of an attacker who knows the channel exactly


class Channels(Struct):
    evidence: Evidence
    has_own_means: bool
    tries: Tries
    has_links: bool
    links: Links
    cleaner: Cleaner
    cleaned: Complex1  # scratch

    def stored(self, sensor: int) -> dict[str, Array]:
        """Views of a sensor's state, apart from its filters."""
        one, links = slice(sensor, sensor + 1), self.links
        if self.has_links:
            arrays = links.state(one) | (links.modes if links.kind == link.CSI else links.levels).state(one)
            return {f"link_{name}": array for name, array in arrays.items()}
        arrays = {f"run_{name}": array for name, array in self.tries.state(one).items()}
        return arrays | {"mean": self.evidence.bank.mean[one]}

    def level(self, sensor: int, port: int) -> Array:
        """What the sensor's filter fades about."""
        return np.asarray(self.evidence.bank.mean[port])


def assemble_channels(site: Site, settings: Settings, dense: bool) -> tuple[Channels, Filters]:
    learnt, count = site.learnt if site.channel else Learnt(), len(site.sensors)
    cleaning, has_filters = learnt.cleaning, bool(site.channel) and not learnt.homes
    ports = [
        port_of(site, settings, "channel", name, i) for i, name in enumerate(site.sensors) if has_filters
    ]
    filters = pack(ports, rotate=True, dense=dense)
    evidence = evidence_of(site, settings, "channel", filters, [int(has_filters)] * count)
    links = new_links(cleaning, learnt.taps, [learnt.homes[name] for name in site.sensors if learnt.homes])
    if cleaning is not None:
        if "channel" in settings.weights:
            logging.getLogger("phyauth").warning(
                "A fitted radio link weighs its channel itself, so the channel's weights are not used."
            )
        evidence.exam.test, evidence.real_input = empty_test(1), isinstance(cleaning, RssiCleaning)
        evidence.size = np.full(count, _raw_size(cleaning))
        known = np.array([site._attacker("channel", name).correlation for name in site.sensors])
        links.laws[:, link.STRANGER_SCALE] *= np.maximum(1 - known**2, _LEAST_IGNORANCE)
    cleaner = cleaner_for(cleaning if isinstance(cleaning, CsiCleaning) else None)
    channels = Channels(
        evidence=evidence,
        has_own_means=learnt.has_own_means,
        tries=no_tries(count, has_filters and settings.policy == "balanced"),
        has_links=cleaning is not None,
        links=links,
        cleaner=cleaner,
        cleaned=np.zeros(len(cleaner.source), np.complex128),
    )
    return channels, filters


def _raw_size(cleaning: CsiCleaning | RssiCleaning) -> int:
    if isinstance(cleaning, RssiCleaning):
        return len(cleaning.floors)
    return cleaning.antennas * len(cleaning.subcarriers)


@kernel
def take_channel(channels: Channels, sensor: int, time: float, raw: Complex1, has: Bool1) -> None:
    """Fill the measurement. The test is active if there is anything to test."""
    evidence, exam, links = channels.evidence, channels.evidence.exam, channels.links
    if links.kind == link.CSI:
        exam.test.active = clean(channels.cleaner, raw, has, channels.cleaned)
        if exam.test.active:
            whiten(links.modes, channels.cleaned, links.packet)
    elif links.kind == link.RSSI:
        exam.test.active = to_bins(links.levels, raw, has, links.packet) > 0
    else:
        exam.measurement.count = take_as_it_is(raw, has, exam.values, exam.measurement.present)
        exam.port, exam.test.active = sensor, exam.measurement.count > 0
        if exam.test.active:
            centre(exam, evidence.bank.mean[sensor])
            exam.test.tries = tries_so_far(channels.tries, sensor, time) if channels.tries.enabled else 1.0


@kernel
def is_late_channel(channels: Channels, sensor: int, time: float) -> bool:
    if channels.has_links:
        return link.is_late(channels.links, sensor, time)
    return has_moved_on(channels.evidence, sensor, time)


@kernel
def anchor_channel(channels: Channels, sensor: int, time: float, security: float) -> None:
    """Let the channel in hand begin a new track. If it is far from the link's home, it becomes that."""
    bank, exam = channels.evidence.bank, channels.evidence.exam
    if channels.has_links:
        anchor_link(channels.links, sensor, time, exam.test, security)
        return
    if channels.has_own_means and not is_plausible(exam):
        home = bank.mean[sensor]
        for i in range(len(home)):
            home[i] = exam.values[i] if exam.measurement.present[i] else home[i]
        centre(exam, home)
    forget(bank, sensor)


@kernel
def note_channel(channels: Channels, sensor: int, time: float, believed: bool, security: float) -> None:
    """The channel is believed, or has failed its test."""
    if channels.has_links:
        note_link(channels.links, sensor, time, believed, channels.evidence.exam.test, security)
    elif channels.tries.enabled:
        count_try(channels.tries, sensor, time, not believed)
