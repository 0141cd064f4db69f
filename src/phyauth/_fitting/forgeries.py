"""Real values from other times and other places, put to a fusion center as forgeries."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phyauth._center import FusionCenter
from phyauth._evidence.estimation.series import independent_draws
from phyauth._evidence.readings.learning import changes
from phyauth._guards.witnesses.steps import MOST_CAMPS
from phyauth._model import Site
from phyauth._model.learnt import Part
from phyauth._packets import Array, Recording, rows_by_sensor

STOPS = 40  # along a recording
_MOST_TRIES, _TRIES_AT_A_STOP = 200_000, (5, 100)  # in all, and for one sensor
_LARGEST_POOL = 1000
_PLANT_BUDGET, _FEWEST_PLAYED = 15_000_000, 500  # packets × filters × states²: a second or two
_LATE = 0.75  # the quantile of a sensor's gaps after which a forgery comes


@dataclass(frozen=True)
class Pool:
    """What may be sent in one sensor's name, and how many independent tries that is worth."""

    table: Array  # the same for all sensors
    rows: Array
    draws: float
    fraction: float  # of all tries, for the sensors that are played together
    time: Array | None = None  # of each row, in rising order, if they are the sensor's own

    def sample(self, now: float, count: int, rng: np.random.Generator) -> Array:
        """Some rows. A value of the sensor's own from about now is no forgery, but nearly the truth."""
        rows = self.rows
        if self.time is not None:
            one_draw = (self.time[-1] - self.time[0]) / max(self.draws, 1.0)
            rows = rows[np.abs(self.time - now) >= one_draw / 2]
        return np.asarray(rows[rng.integers(len(rows), size=count)])


def affordable(site: Site, packets: int) -> int:
    """How many of these packets to play in closed loop. Each refusal costs a plant new factorisations."""
    if site.learnt.plant is None or site.process is None:
        return packets
    states = max(model.size or 1 for name in site.sensors if (model := site._model("process", name)))
    filters = min(site.learnt.plant.scanned_together, MOST_CAMPS)
    return min(packets, max(_PLANT_BUDGET // (filters * states**2), _FEWEST_PLAYED))


def pools_of(site: Site, part: Part, trusted: Recording, fraction: float) -> dict[str, Pool]:
    """A sensor's own readings, or the other sensors' channels. A sensor may have none."""
    table, rows = (
        trusted.reading if part == "process" else trusted.channel,
        rows_by_sensor(trusted.sensor, trusted.time),
    )
    if table is None:
        return {}
    if part == "process":
        own = {name: each[np.ma.count(table[each], axis=1) > 0] for name, each in rows.items()}
        return {
            name: Pool(table, each, independent_draws(table[each]), fraction, trusted.time[each])
            for name, each in own.items()
            if changes(table[each]).any()
        }
    if len(rows) < 2:
        return {}
    # A link that stays at home is one impostor, however many packets it sends.
    draws = {
        name: 1.0 if site.learnt.has_own_means else independent_draws(table[each].reshape(len(each), -1))
        for name, each in rows.items()
    }
    sample, total = (
        np.random.default_rng(0).permutation(len(trusted))[: 4 * _LARGEST_POOL],
        sum(draws.values()),
    )
    return {
        name: Pool(
            table, sample[trusted.sensor[sample] != name][:_LARGEST_POOL], total - draws[name], fraction
        )
        for name in rows
    }


def play(
    center: FusionCenter, part: Part, honest: Recording, pools: Mapping[str, Pool], *, closed_loop: bool
) -> dict[str, Array]:
    """For each sensor, its forgeries' statistics over their thresholds. Below 1 they pass.

    In closed loop the honest packets must pass too, and at each stop one forgery a sensor is really sent.
    """
    rows = rows_by_sensor(honest.sensor, honest.time)
    pools = {name: pool for name, pool in pools.items() if len(pool.rows) and len(rows.get(name, ())) > 1}
    if not pools:
        return {}
    stops, rng = np.array_split(np.arange(len(honest)), min(STOPS, len(honest))), np.random.default_rng(0)
    first = next(iter(pools.values()))
    each = int(np.clip(_MOST_TRIES * first.fraction / (len(stops) * len(pools)), *_TRIES_AT_A_STOP))
    names = np.repeat(list(pools), each)
    waits = np.repeat([np.quantile(np.diff(honest.time[rows[name]]), _LATE) for name in pools], each)
    ratios = []
    for stop in stops:
        center.run(honest[stop], trust="none" if closed_loop else "all")
        now = honest.time[stop[-1]]
        forged = first.table[np.concatenate([pool.sample(now, each, rng) for pool in pools.values()])]
        tables = (forged, None) if part == "process" else (None, forged)
        score = getattr(center.run(Recording(now + waits, names, *tables), update=False), part)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios.append((score.statistic / score.threshold).reshape(-1, each))
        if closed_loop:
            center.run(Recording(np.full(len(names), now), names, *tables)[::each])
    tried = {name: row[~np.isnan(row)] for name, row in zip(pools, np.hstack(ratios), strict=True)}
    return {name: row for name, row in tried.items() if len(row)}
