"""A link played through its trusted packets at one receiver, to see where they and strangers fall."""

from __future__ import annotations

from typing import Any

import numpy as np

from phyauth._compiled import entry_point
from phyauth._compiled.struct import Bool1, Real2
from phyauth._evidence.radio.link import Link
from phyauth._packets import Array


@entry_point
def _play(link: Link, in_hand: Any, packets: Any, is_believed: Bool1, distances: Real2) -> None:
    for row in range(len(packets)):
        for i in range(len(in_hand)):
            in_hand[i] = packets[row, i]
        link.compare(0, 0)
        distances[row] = min(link.from_home[0], link.from_track[0])
        if is_believed[row]:
            link.follow(0, 0)


def played(link: Any, packets: Array, is_believed: Array | bool) -> Array:
    """The distance of each packet (whitened taps, or bins) from a link that follows those it believes."""
    distances, believed = np.zeros(len(packets)), np.broadcast_to(is_believed, len(packets)).copy()
    _play(link, link.packet.reshape(-1), np.array(packets, link.packet.dtype, order="C"), believed, distances)
    return distances


def tried(link: Link, own: Array, strangers: Array) -> Array:
    """The distances of strangers, each at some point of the link's own packets."""
    turn = np.r_[np.arange(len(own)), np.linspace(0.5, len(own), len(strangers))]
    order = np.argsort(turn, kind="stable")
    return played(link, np.r_[own, strangers][order], order < len(own))[order >= len(own)]
