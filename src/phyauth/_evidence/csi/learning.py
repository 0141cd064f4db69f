"""Learning CSI links: each one's modes, how far it goes from them, and how near strangers come."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from phyauth._compiled import entry_point
from phyauth._compiled.struct import Complex2, Real1
from phyauth._evidence.csi.distance import Ruler, distance, pull, ruler_for
from phyauth._evidence.csi.taps import rayleigh
from phyauth._evidence.estimation.links import others
from phyauth._evidence.kind import UNUSUAL
from phyauth._evidence.radio.assembly import new_links
from phyauth._evidence.radio.learning import STRANGERS, Radio, covering, held_back_from, leash, summary
from phyauth._evidence.radio.link import SAME_TRANSMITTER
from phyauth._evidence.radio.replay import played, tried
from phyauth._model import GaussMarkov
from phyauth._model.learnt import CsiCleaning
from phyauth._model.links import CsiHome, LinkLaws, Taps
from phyauth._packets import Array

_MOST_MODES, _CANDIDATES = 16, 64
_FEWEST_PACKETS = 3  # of a mode, so that a stray packet is none
_WIDEST_RADIUS = 0.5  # channels further apart have less in common than not
_LEVEL = 0.02  # the quantile of strangers that sets their exponent: between the securities mostly asked for
_SHARED_PATHS = 1.3  # what a neighbour's exponent lacks of a made-up stranger's, on the public recordings
_LEAST_SHARE = 0.7  # of the exponent that is left then
_LARGEST_EXPONENT = 9.0  # the most that real strangers, 20 cm and more away, have shown
_LOOSE_SECURITY, _BULK = 0.05, 0.8  # a link is worth a caveat if even this security refuses over a fifth
# With few dimensions, some neighbours lie far nearer than the law says, and one that gets in stays in. This
# factor on the gate held them off on the public recordings.
_NEARER_IF_FLAT = 0.45
_FEW_DIMENSIONS = 3.2  # an exponent under which a person or an hour takes a link as far as a neighbour

_UNPROTECTED = (
    "The channel of {} cannot be protected: from one packet to the next it changes as much as from one "
    "place to another, so honest packets will be refused. A moving sensor must send more often, and a noisy "
    "one needs a better signal or a key."
)
_ROAMS = (
    "The channel of {} does not stay at home. It is followed from packet to packet, so after a pause or a "
    "jump the sensor may need its key."
)
_FLAT = (
    "The channel of {} has few dimensions, so strangers look much like it and its gate is narrow. Expect "
    "refusals when anything moves. More receivers or a wider band would help."
)


@dataclass(frozen=True)
class _Room:
    cleaning: CsiCleaning
    taps: Taps
    is_alone: bool  # no other receiver hears the links

    def played(self, home: CsiHome, own: Array, *, learns: bool) -> Array:
        return played(new_links(self.cleaning, self.taps, [[home]]), own, learns)

    def exponent(self, home: CsiHome, own: Array, strangers: Array) -> float:
        """The m of P(s < u) = uᵐ. Channels spread evenly over m + 1 complex dimensions have just that law."""
        if not len(strangers):
            return math.inf
        statistics = tried(new_links(self.cleaning, self.taps, [[home]]), own, strangers)
        return math.log(_LEVEL) / math.log(np.clip(np.quantile(statistics, _LEVEL), 1e-12, 1 - 1e-12))

    def home(self, own: Array, radius: float, most: int = _MOST_MODES) -> CsiHome:
        means, counts = np.zeros((_CANDIDATES, own.shape[1]), complex), np.zeros(_CANDIDATES)
        _gather(ruler_for(self.cleaning, self.taps), own, radius, means, counts)
        order = np.argsort(-counts, kind="stable")[:most]
        order = order[counts[order] >= min(_FEWEST_PACKETS, counts.max())]
        return CsiHome(means[order], counts[order] / counts[order].sum(), radius)


def fit_csi(
    cleaning: CsiCleaning, taps: Taps, times: Mapping[str, Array], cleaned: Mapping[str, Array]
) -> dict[str, Radio]:
    """At one of the receivers."""
    room = _Room(cleaning.at_one_receiver(), taps, cleaning.receivers == 1)
    antennas = len(room.cleaning.source())
    made_up = taps.whitened(rayleigh(room.cleaning, taps, STRANGERS, np.random.default_rng(0)))
    packets, radios = {name: taps.whitened(values) for name, values in cleaned.items()}, {}
    for name, own in packets.items():
        strangers = _balanced_as(cleaned[name], made_up, antennas)
        known = others(packets, name, STRANGERS) if len(packets) > 1 else own[:0]
        radios[name] = _radio(room, times[name], own, strangers, known)
    return radios


def _balanced_as(own: Array, strangers: Array, antennas: int) -> Array:
    """The strangers with this link's balance between the antennas, which is the worst for it."""
    gains = np.sqrt(np.mean(np.abs(own.reshape(len(own), antennas, -1)) ** 2, axis=(0, 2)))
    rows = (strangers.reshape(len(strangers), antennas, -1) * gains[:, None]).reshape(len(strangers), -1)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


def _radio(room: _Room, time: Array, own: Array, made_up: Array, known: Array) -> Radio:
    """A neighbour comes nearer than chance to one mode, and any stranger has its chance at each of them."""
    main = room.home(own, _WIDEST_RADIUS, most=1)
    alone = room.exponent(main, own[:0], made_up)
    neighbour = min(max(alone - _SHARED_PATHS, _LEAST_SHARE * alone), _LARGEST_EXPONENT)
    radius = min(SAME_TRANSMITTER ** (1 / neighbour), _WIDEST_RADIUS)

    cut = held_back_from(len(own))
    early, home = room.home(own[: cut or 1], radius), room.home(own, radius)
    steps, returns = (room.played(early, own, learns=learns)[cut:] for learns in (True, False))
    exponent = min(neighbour, room.exponent(home, own, made_up), room.exponent(home, own, known))
    is_settled = np.quantile(room.played(main, own, learns=False), _BULK) < _WIDEST_RADIUS
    if room.cleaning.phase == "none" and not is_settled:  # strangers that roam too pass many such shapes
        exponent *= _LEAST_SHARE
    # The recording cannot show what the next hour or person will do, so the radius is the least to expect.
    step = max(float(np.quantile(steps, 1 - UNUSUAL)), radius)
    gate, caveat, scale = _LOOSE_SECURITY ** (1 / exponent), "", 1.0
    if room.is_alone and exponent < _FEW_DIMENSIONS:
        caveat, scale = _FLAT, _NEARER_IF_FLAT
    laws = covering(
        LinkLaws(exponent, scale), step, max(float(np.quantile(returns, 1 - UNUSUAL)), step), time
    )
    if np.quantile(returns, _BULK) > gate:
        caveat = _UNPROTECTED if np.quantile(steps, _BULK) > gate else caveat or _ROAMS
    typical = float(np.median(steps)), float(np.median(room.played(home, own, learns=False)))
    return Radio(
        (replace(home, laws=replace(laws, leash=leash(returns, laws) if is_settled else math.inf)),),
        _summary(room, time, own, home, *typical),
        caveat,
    )


def _summary(room: _Room, time: Array, own: Array, home: CsiHome, step: float, spread: float) -> GaussMarkov:
    """Independent values about the main mode, which stray as far in taps as the link does."""
    taps, mean = room.taps, room.taps.cleaned(home.modes[:1])[0]
    by_tap = mean.reshape(-1, taps.patterns.shape[1]) @ taps.patterns.conj().T * taps.gains
    variance = float(np.sum(np.abs(by_tap) ** 2) / len(by_tap) / np.sum(taps.gains**2))  # for a distance of 1
    mean = mean.real if room.cleaning.phase == "none" else mean
    return summary(time, np.abs(own), mean, variance * step, variance * max(spread - step, 0.0))


@entry_point
def _gather(ruler: Ruler, packets: Complex2, radius: float, means: Complex2, counts: Real1) -> None:
    """Each packet joins the nearest mean within the radius, or takes the place of the lightest."""
    for row in range(len(packets)):
        found, least, lightest = -1, radius, 0
        for mode in range(len(means)):
            gap = distance(ruler, packets[row], means[mode]) if counts[mode] else math.inf
            if gap < least:
                found, least = mode, gap
            lightest = mode if counts[mode] < counts[lightest] else lightest
        if found < 0:
            found, counts[lightest] = lightest, 0.0
        counts[found] += 1.0
        pull(ruler, means[found], packets[row], 1.0 / counts[found])
