"""A link's memory and its packet in hand, as the user sees them."""

from __future__ import annotations

import numpy as np

from phyauth._evidence.csi.distance import FREE, QUARTER, UNSIGNED
from phyauth._evidence.csi.modes import LAST, CsiLinks
from phyauth._evidence.radio.link import Link
from phyauth._evidence.rssi.histograms import Bins
from phyauth._evidence.rssi.levels import RssiLinks
from phyauth._model.links import Taps
from phyauth._packets import Array


def _moments(links: RssiLinks, sensor: int) -> tuple[Array, Array]:
    return Bins(links.floors, links.lost).moments(links.tracks[sensor])


def expected_values(links: Link, sensor: int, taps: Taps | None, home: Array) -> Array:
    """The track as cleaned values, and `home` at a receiver that has none."""
    if isinstance(links, RssiLinks):
        return _moments(links, sensor)[0]
    assert isinstance(links, CsiLinks)
    assert taps is not None
    values = home.reshape(links.receivers, -1) + 0j
    for receiver in np.flatnonzero(links.is_known[sensor, :, LAST]):
        last = taps.cleaned(links.channels[sensor, receiver, LAST][None])[0]
        values[receiver] = last * np.exp(-1j * np.angle(np.vdot(values[receiver], last)))
    return values.ravel()


def unexplained(links: Link, sensor: int) -> tuple[Array, Array, Array]:
    """The taps or decibels that the link does not explain, their variances, and which were heard."""
    if isinstance(links, RssiLinks):
        mean, variances = _moments(links, sensor)
        return links.packet + links.floors - mean, variances, links.packet < links.lost
    assert isinstance(links, CsiLinks)
    phase, shape = links.ruler.phase, (len(links.packet), len(links.ruler.turns), -1)
    packet, nearest = links.packet.reshape(shape), links.nearest.reshape(shape)
    overlaps = np.sum(packet * nearest.conj(), axis=2, keepdims=True)
    turns = np.angle(overlaps * overlaps[:, :1].conj())
    turns = turns if phase == FREE else np.rint(turns / (np.pi / 2)) * np.pi / 2 * (phase == QUARTER)
    packet = packet * np.exp(-1j * turns)
    rest = (packet - np.sum(packet * nearest.conj(), axis=(1, 2), keepdims=True) * nearest).ravel()
    variances = np.full(len(rest), links.test.statistic.honest.mean / links.packet.shape[1])
    return rest.real if phase == UNSIGNED else rest, variances, links.is_heard.repeat(links.packet.shape[1])
