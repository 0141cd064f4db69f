"""The attacker, learnt from the site.

A fitted attacker aims at the prediction and misses by a Gaussian error: the shape of that error comes from
the data, and its size is then set by trial. Real values from other times and other places are put to the
filters all along the trusted recording, and the error is narrowed until no more than P* of them pass.
Thresholds are proportional to it, so one round of trials is enough.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phyauth._fitting.covariance import pairwise, stacked
from phyauth._fitting.process import Pooled, Readings, changes
from phyauth._packets import Array, Recording, rows_by_sensor
from phyauth._protocol import FusionCenter, Site
from phyauth._protocol.site import Learnt, Part
from phyauth._tracking import Attacker, GaussMarkov

_LEVEL = 0.05  # the finest that a few thousand trials can measure well
_MOST_TRIALS = 200_000
_UNSEEN_PLACES = 0.75  # of the known impostors' distance: some place that no sensor has is nearer
_WIDEST_READING = 2.0  # two independent values differ by twice the variance
_WIDEST_CHANNEL = 30.0


def reading_attacker(readings: Readings, model: GaussMarkov, sensor: str, pooled: Pooled) -> Attacker:
    """It replays the sensor's own values, so it does not vary a reading that never changes."""
    seen, moves = model._observation(sensor), changes(readings.values)
    covariance = pairwise(readings.values) * np.outer(moves, moves) if moves.any() else pooled.spread**2
    return Attacker(C=seen.C, covariance=covariance)


def calibrated_infiltrators(
    site: Site, trusted: Recording, sensors: Mapping[str, Readings]
) -> dict[str, Attacker]:
    pools = {name: each.values[each.values.count(axis=1) > 0] for name, each in sensors.items()}
    alone = replace(site, channel=None, channel_names=None, learnt=Learnt())
    pools = {name: pool for name, pool in pools.items() if changes(pool).any()}
    reach = _reach(alone, "process", trusted, pools)
    return {
        name: _scaled(
            site._attacker("process", name), min(reach.get(name, 1.0) * _growth(each.values), _WIDEST_READING)
        )
        for name, each in sensors.items()
    }


def _growth(values: Array) -> float:
    """How much wider the readings will range than they have: 1 if they have settled, more while they trend.

    The ratio of the whole recording's variance to that of its thirds is carried on for a step and a half.
    """
    moves = changes(values)
    if not moves.any():
        return 1.0
    table = values[:, moves]
    floor = 1e-6 * np.diag(pairwise(table).diagonal())
    whole, thirds = pairwise(table), np.mean([pairwise(third) for third in np.array_split(table, 3)], axis=0)
    ratio = np.exp((np.linalg.slogdet(whole + floor)[1] - np.linalg.slogdet(thirds + floor)[1]) / len(floor))
    return float(np.clip(ratio, 1, 6) ** 1.5)


def calibrated_devices(site: Site, trusted: Recording, strangers: Array | None) -> dict[str, Attacker]:
    assert trusted.channel is not None
    alone = replace(
        site, process=None, reading_names=None, learnt=replace(site.learnt, process={}, channel={})
    )
    known, made_up = {}, {}
    if len(site.sensors) > 1:
        sample = np.random.default_rng(0).permutation(len(trusted))[:4000]
        pools = {name: sample[trusted.sensor[sample] != name] for name in site.sensors}
        known = _reach(
            alone, "channel", trusted, {name: trusted.channel[rows[:1000]] for name, rows in pools.items()}
        )
    if strangers is not None:
        made_up = _reach(alone, "channel", trusted, dict.fromkeys(site.sensors, strangers))
    places = sum(map(len, site.learnt.places.values()))
    attackers = {}
    for name in site.sensors:
        factor = _UNSEEN_PLACES * known.get(name, 1.0)
        if name in made_up:  # real rooms are less varied than Rayleigh's, and few known places cannot show it
            seen = places - len(site.learnt.places[name])
            factor = min(factor, made_up[name] * (seen + 1) / (seen + 5))
        attackers[name] = _scaled(site._attacker("channel", name), min(factor, _WIDEST_CHANNEL))
    return attackers


def _scaled(attacker: Attacker, factor: float) -> Attacker:
    return replace(attacker, covariance=max(factor, 1e-6) * np.asarray(attacker.covariance))


def _reach(site: Site, part: Part, trusted: Recording, pools: Mapping[str, Array]) -> dict[str, float]:
    """For each sensor, the multiple of its threshold under which `_LEVEL` of its pool's forgeries fall."""
    pools = {name: pool for name, pool in pools.items() if len(pool)}
    if not pools:
        return {}
    center, rng = FusionCenter(site, policy="security", security=_LEVEL), np.random.default_rng(0)
    stops = np.array_split(np.arange(len(trusted)), min(40, len(trusted)))
    each = int(np.clip(_MOST_TRIALS / (len(stops) * len(pools)), 5, 100 if part == "process" else 40))
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    waits = np.repeat([np.quantile(np.diff(trusted.time[rows[name]]), 0.75) for name in pools], each)
    ratios = []
    for stop in stops:
        center.run(trusted[stop], trust="all")
        forged = stacked([pool[rng.integers(len(pool), size=each)] for pool in pools.values()])
        tables = (forged, None) if part == "process" else (None, forged)
        trials = Recording(trusted.time[stop[-1]] + waits, np.repeat(list(pools), each), *tables)
        score = getattr(center.run(trials, update=False), part)
        ratios.append(
            (score.statistic / np.where(score.threshold > 0, score.threshold, np.nan)).reshape(-1, each)
        )
    tried = {name: row[np.isfinite(row)] for name, row in zip(pools, np.hstack(ratios), strict=True)}
    return {name: float(np.quantile(row, _LEVEL)) for name, row in tried.items() if len(row)}
