"""A link played through its trusted packets, to see where honest packets and strangers fall."""

from __future__ import annotations

import numpy as np

from phyauth._compiled import entry_point
from phyauth._compiled.struct import Bool1, Complex2, Real1
from phyauth._evidence.radio import link
from phyauth._evidence.radio.link import Links
from phyauth._method.filter.linalg import copy
from phyauth._packets import Array


@entry_point
def _play(links: Links, time: Real1, packets: Complex2, is_believed: Bool1, statistics: Real1) -> None:
    for row in range(len(packets)):
        copy(packets[row], links.packet)
        link.measure(links, 0, time[row])
        statistics[row] = links.statistic
        if is_believed[row]:
            link.remember(links, 0, time[row], link.BELIEVED)


def played(links: Links, time: Array, packets: Array, is_believed: Array | bool) -> Array:
    """The statistic of each packet at the first link, which learns from those that are believed."""
    statistics, believed = np.zeros(len(packets)), np.broadcast_to(is_believed, len(packets)).copy()
    _play(links, np.array(time, float), np.ascontiguousarray(packets, complex), believed, statistics)
    return statistics


def tried(links: Links, own: Array, strangers: Array) -> Array:
    """The statistics of strangers, each at some point of the link's own packets."""
    turn = np.r_[np.arange(len(own)), np.linspace(0.5, len(own), len(strangers))]
    order = np.argsort(turn, kind="stable")
    return played(links, turn[order], np.r_[own, strangers][order], order < len(own))[order >= len(own)]
