"""The last word on every fit: the finished model, tried in closed loop on the end of its recording.

Whatever path a model took, and whatever that path assumed, it leaves here with no more forgeries passing than
asked, and with a law that its honest packets follow, or with the cause in words.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import bdtrc

from phyauth._center import FusionCenter
from phyauth._errors import DataError
from phyauth._fitting.attackers import narrowed
from phyauth._fitting.calibration import values_tested, with_calibrations
from phyauth._fitting.forgeries import STOPS, Pool, affordable, play
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Calibration, Part
from phyauth._packets import Array, Recording, rows_by_sensor
from phyauth._text import listed
from phyauth._workers import side_by_side

_LEVELS = (0.05, 0.01)  # those that are mostly asked for
_CHANCE = 0.01  # a count that the level gives less often than this is too high
_ROUNDS = 8  # each at least halves the attacker's error
_BULK = 0.9  # the quantile at which honest statistics are held against their law
_FAR = 10.0  # the factor by which a law may be too wide, or a deviation change within the recording
_WINDOW = 30  # packets over which a statistic is averaged, as the misfit alarm does at its quickest
_WORDS = {"process": "readings", "channel": "channels"}


def checked(
    site: Site,
    trusted: Recording,
    held_back: Array,
    pools: Mapping[Part, Mapping[str, Pool]],
    unseen: Mapping[Part, Array],
) -> tuple[Site, list[str]]:
    """The site, tightened where it must be, and what the user should know.

    Args:
        unseen: the statistics of a model that was fitted without the held-back packets.
    """
    notes: list[str] = []
    for part, statistics in unseen.items():
        if changed := _changed(statistics, trusted, held_back):
            notes.append(
                f"The end of the recording does not follow the model: the {_WORDS[part]} of "
                f"{listed(changed)} are far wilder or far quieter there. The odds may not hold, so record "
                "a steadier time."
            )
        site = _with_honest_law(site, part, trusted, held_back)
        site = _without_leaks(site, part, trusted, held_back, pools[part], notes)
    return replace(site, learnt=replace(site.learnt, finest_security=_finest(site, pools))), notes


def _alone(site: Site, part: Part) -> Site:
    """With one test only, so that the other cannot cover for it."""
    if part == "process":
        return replace(site, channel=None, channel_names=None)
    return replace(site, process=None, reading_names=None)


def _bulks(
    statistics: Array, trusted: Recording, held_back: Array
) -> Iterator[tuple[str, Array, float, float]]:
    """Each sensor's tested rows, and how large their statistics are before and in the held-back part."""
    for name, rows in rows_by_sensor(trusted.sensor, trusted.time).items():
        tested = rows[1:][np.isfinite(statistics[rows[1:]])]  # the first met no knowledge
        early, late = tested[~held_back[tested]], tested[held_back[tested]]
        if len(early) and len(late):
            before, after = (float(np.quantile(statistics[each], _BULK)) for each in (early, late))
            yield name, tested, before, after


def _changed(statistics: Array, trusted: Recording, held_back: Array) -> list[str]:
    bulks = _bulks(statistics, trusted, held_back)
    return [name for name, _, early, late in bulks if not early / _FAR**2 <= late <= early * _FAR**2]


def _with_honest_law(site: Site, part: Part, trusted: Recording, held_back: Array) -> Site:
    """Narrow a law that is far too wide, and note how far the statistic usually ranges."""
    center = FusionCenter(_alone(site, part), policy="reliability", reliability=_BULK)
    score = getattr(center.run(trusted, trust="all"), part)
    each_value = score.statistic / values_tested(site, part, trusted)
    calibrations = dict(getattr(site.learnt, part))
    for name, rows, early, late in _bulks(score.statistic / score.threshold, trusted, held_back):
        if part == "channel" and site.learnt.homes:  # its law follows a link that grows restless
            calibrations[name] = Calibration(usual=(_usual(each_value[rows])[0] / _FAR, np.inf))
            continue
        stretch = calibrations[name].stretch * float(np.clip(_FAR * max(early, late), 1 / _FAR**2, 1.0))
        calibrations[name] = replace(calibrations[name], stretch=stretch, usual=_usual(each_value[rows]))
    return with_calibrations(site, part, calibrations)


def _usual(ratios: Array) -> tuple[float, float]:
    window = min(_WINDOW, len(ratios))
    means = np.convolve(ratios, np.ones(window) / window, "valid")
    return float(np.clip(means.min(), 1e-12, 1.0)), float(max(means.max(), 1.0))


def _without_leaks(
    site: Site, part: Part, trusted: Recording, held_back: Array, pools: Mapping[str, Pool], notes: list[str]
) -> Site:
    tightened: dict[str, float] = {}
    for _ in range(_ROUNDS):
        leaks = _leaks(site, part, trusted, held_back, pools)
        if not leaks:
            break
        tightened = {name: share for name, (share, _) in leaks.items()} | tightened
        site = narrowed(site, part, {name: factor for name, (_, factor) in leaks.items()})
    else:
        cause = "its own from other times" if part == "process" else "those of the other sensors"
        raise DataError(
            f"No threshold keeps forged {_WORDS[part]} out for {listed(list(leaks))}: they are too often "
            f"exactly {cause}. Look for values that are stuck, saturated or copied, and leave them out."
        )
    if tightened:
        notes.append(
            f"In the final check up to {max(tightened.values()):.1%} of forged {_WORDS[part]} passed, more "
            f"than asked, so the model was tightened for {listed(list(tightened))}."
        )
    return site


def _leaks(
    site: Site, part: Part, trusted: Recording, held_back: Array, pools: Mapping[str, Pool]
) -> dict[str, tuple[float, float]]:
    """For each sensor that lets too many in: their share, and the factor that its thresholds need."""
    if not pools:
        return {}
    leaks: dict[str, tuple[float, float]] = {}
    before, played = np.flatnonzero(~held_back), np.flatnonzero(held_back)
    before, played = before[-affordable(site, len(before)) :], played[: affordable(site, len(played))]
    packets = Counter(trusted.sensor[played].tolist())

    def attack(level: float) -> dict[str, Array]:
        center = FusionCenter(_alone(site, part), security=level)
        center.run(trusted[before], trust="all")
        return play(center, part, trusted[played], pools, closed_loop=True)

    attacks = side_by_side(*(partial(attack, level) for level in _LEVELS))
    for level, found in zip(_LEVELS, attacks, strict=True):
        for name, ratios in found.items():
            share = float(np.mean(ratios < 1))
            different = pools[name].draws * min(STOPS, packets[name])
            tries = int(np.clip(different, 1, len(ratios)))
            if share > level and bdtrc(np.ceil(share * tries) - 1, tries, level) < _CHANCE:
                factor = min(float(np.quantile(ratios, level)), 0.5)
                leaks[name] = share, min(factor, leaks.get(name, (0, 1))[1])
    return leaks


def _finest(site: Site, pools: Mapping[Part, Mapping[str, Pool]]) -> float:
    """The rule of three: if none of n independent tries passes, all that is shown is odds below 3/n."""
    draws = [
        pools[part][name].draws if name in pools[part] else 0.0
        for part in PARTS
        if getattr(site, part) is not None
        for name in site.sensors
    ]
    return 3 / max(min(draws), 3.0)
