"""Learning RSSI links: each receiver's histogram, that of strangers, and how well the two part."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from phyauth._evidence.estimation.links import others
from phyauth._evidence.kind import UNUSUAL
from phyauth._evidence.radio.assembly import new_links
from phyauth._evidence.radio.learning import STRANGERS, Radio, covering, held_back_from, leash, summary
from phyauth._evidence.radio.replay import played
from phyauth._evidence.rssi.histograms import Bins
from phyauth._evidence.rssi.levels import OUTLIERS
from phyauth._evidence.rssi.recognition import BELOW_FAINTEST
from phyauth._model.learnt import RssiCleaning
from phyauth._model.links import LinkLaws, RssiHome
from phyauth._packets import Array

_BLURS = (0.5, 1.0, 2.0, 4.0)  # dB; the held-back packets choose one
_NEXT_DOOR, _SHADOWING, _PATH_LOSS = 4.0, 6.0, 10.0  # dB to a place a few metres off, nearby, and anywhere
_SAME_PLACE = 1.5  # dB by which a known stranger may differ from its trusted packets
_MIXTURE = (0.04, 0.3, 0.64, 0.02)  # of strangers: near the link, near the other sensors, at those, anywhere
_WEAKER = 20  # dB, by which a forger may lower its power
_AFFORDABLE = 0.75  # of honest packets must pass a gate that holds off a made-up stranger
_LEVELS = np.array([0.01, 0.05, 0.2, 0.5])  # at which the strangers' law is held under their quantiles
_EXPONENTS = (1.0, 24.0)  # a steeper law would rest on the exact place of a known stranger

_COARSE = (
    "The RSSI of {} tells only far strangers from the sensor. One that the same receivers hear at much the "
    "same levels passes more often than the security says. More receivers would help."
)


def fit_rssi(bins: Bins, times: Mapping[str, Array], tables: Mapping[str, Array]) -> dict[str, Radio]:
    """`tables` are packets × receivers, with NaN for a lost report."""
    rng, pooled = np.random.default_rng(0), np.ma.masked_invalid(np.concatenate(list(tables.values())))
    packets, anywhere = (
        {name: bins.of(table) for name, table in tables.items()},
        bins.of(_anywhere(pooled, rng)),
    )
    known = {name: others(packets, name, STRANGERS) for name in packets if len(packets) > 1}
    return {name: _radio(bins, times[name], own, known.get(name), anywhere) for name, own in packets.items()}


def _anywhere(pooled: Array, rng: np.random.Generator) -> Array:
    """Made-up strangers, heard by few receivers or by many, at levels like any of the site's."""
    centres = np.ma.filled(pooled.mean(axis=0), pooled.mean())
    table = centres + _PATH_LOSS * rng.normal(size=(STRANGERS, len(centres)))
    table[rng.random(table.shape) < rng.random((STRANGERS, 1))] = np.nan
    return np.asarray(table[~np.isnan(table).all(axis=1)])


def _radio(bins: Bins, time: Array, own: Array, known: Array | None, anywhere: Array) -> Radio:
    far, cut = anywhere if known is None else known, held_back_from(len(own))
    kinds = (own, _SHADOWING), (far, _SHADOWING), (far, _SAME_PLACE), (anywhere, _SHADOWING)
    strangers = np.tensordot(_MIXTURE, [bins.histogram(*kind) for kind in kinds], 1)
    strangers += 1 / (STRANGERS * bins.lost)  # no level is impossible

    def likelihood(blur: float) -> float:
        mixed = (1 - OUTLIERS) * bins.histogram(own[: cut or 1], blur) + OUTLIERS * strangers
        return float(np.log(np.take_along_axis(mixed, own[cut:].T, axis=1)).sum())

    def statistics(home: RssiHome, packets: Array, *, learns: bool = False) -> Array:
        links = new_links(RssiCleaning(tuple(bins.floors)), None, [[home]])
        return played(links, packets, learns)

    blur, unknown = max(_BLURS, key=likelihood), np.ones((own.shape[1], 2))
    home = RssiHome(bins.histogram(own, blur), strangers, blur, unknown)
    early = replace(home, levels=bins.histogram(own[: cut or 1], blur))
    honest = statistics(early, own[cut:], learns=True)
    # A gate against these would refuse most packets of a link that few receivers hear. It then has a caveat.
    near = [statistics(home, each) for each in _near_strangers(bins, own, is_alone=known is None)]
    is_held = [np.quantile(each, _LEVELS[0]) > np.quantile(honest, _AFFORDABLE) for each in near]
    for k in (1, 2):  # those further off are a second best, for which hardly a packet is given up
        exponent, scale = _power_law([near[k]])
        is_shown = len(honest) * UNUSUAL >= 1  # fewer packets cannot show what the gate would cost
        is_held[k] = is_shown and scale * _LEVELS[1] ** (1 / exponent) > np.quantile(honest, 1 - UNUSUAL)
    forged = [statistics(home, far)] + [each for each, held in zip(near, is_held, strict=True) if held]
    mean, variance = bins.moments(home.levels)
    sizes = np.where(own == bins.lost, mean, bins.levels(own))
    reach, heard = float(np.quantile(honest, 1 - UNUSUAL)), np.sum(own != bins.lost, axis=1)
    laws = covering(LinkLaws(*_power_law(forged)), reach, reach, time)
    few = [statistics(home, each) for each in _heard_by_few(bins, far)]
    by_count, is_met = _laws_by_count(laws, forged, few, statistics(home, own), heard)
    return Radio(
        (replace(home, by_count=by_count, laws=replace(laws, leash=leash(honest, laws))),),
        summary(time, sizes, mean, variance / 2, variance / 2),
        "" if is_held[0] and is_met else _COARSE,
    )


def _laws_by_count(
    laws: LinkLaws, forged: list[Array], few: list[Array], honest: Array, counts: Array
) -> tuple[Array, bool]:
    """A forger may choose who hears it, so each number of receivers must meet the odds by itself.

    Where the link itself is often heard by so few, and they cannot, its own packets keep their gate. The
    second result is then false.
    """
    by_count, is_met = np.tile([laws.exponent, laws.stranger_scale], (len(few), 1)), True
    for count, (law, strangers) in enumerate(zip(by_count, few, strict=True), 1):
        if len(strangers) * _LEVELS[0] < 1:
            continue
        exponent, scale = _power_law([*forged, strangers])
        own = (
            np.quantile(honest[counts == count], 1 - UNUSUAL)
            if np.mean(counts == count) > _LEVELS[1]
            else 0.0
        )
        if own > scale * _LEVELS[0] ** (1 / exponent):
            exponent, is_met = laws.exponent, False
            scale = min(own / _LEVELS[0] ** (1 / exponent), laws.stranger_scale)
        law[:] = exponent, scale
    return by_count / [1, laws.stranger_scale], is_met


def _heard_by_few(bins: Bins, strangers: Array) -> Iterator[Array]:
    """Strangers who lower their power, as their nearest one, two, … receivers hear them."""
    rng, strangers = np.random.default_rng(0), np.resize(strangers, (STRANGERS // 2, strangers.shape[1]))
    weaker = strangers - rng.integers(_WEAKER, size=(len(strangers), 1))
    is_heard = (strangers != bins.lost) & (weaker >= BELOW_FAINTEST)
    faintness = np.where(is_heard, _NEXT_DOOR * rng.normal(size=weaker.shape) - weaker, np.inf)
    order = faintness.argsort(axis=1).argsort(axis=1)
    for count in range(1, strangers.shape[1] + 1):
        yield np.where(order < count, weaker, bins.lost)[is_heard.sum(axis=1) >= count]


def _near_strangers(bins: Bins, own: Array, *, is_alone: bool) -> list[Array]:
    """One next door, and two further off. If no real one is known, also one that one receiver hears."""
    rng, apart = np.random.default_rng(0), (_NEXT_DOOR, _SHADOWING, _PATH_LOSS)
    near = [bins.drawn(bins.histogram(own, blur), STRANGERS, rng) for blur in apart]
    keenest = (rng.random(near[0].shape) * (near[0] != bins.lost)).argmax(axis=1)
    faint = np.where(np.arange(own.shape[1]) == keenest[:, None], near[0], bins.lost)
    return [*near, faint] if is_alone else near


def _power_law(forged: list[Array]) -> tuple[float, float]:
    """The exponent and the scale of one that lies under the nearest strangers."""
    quantiles = np.min([np.quantile(each, _LEVELS) for each in forged], axis=0)
    rise = max(math.log(quantiles[2] / quantiles[0]), 1e-9)
    exponent = float(np.clip(math.log(_LEVELS[2] / _LEVELS[0]) / rise, *_EXPONENTS))
    return exponent, float(np.min(quantiles / _LEVELS ** (1 / exponent)))
