"""The paper's attackers for a fitted site: each aims between the mean and the prediction, and misses.

Readings are ranked among real decoys instead, and a radio's link model has strangers of its own. So the one
that forges readings serves only `simulate` and the paper's other statistics, and the one that forges channels
only a plain channel. The size of its error is set by trial, with the other sensors' channels as forgeries.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from phyauth._center import FusionCenter
from phyauth._errors import DataError
from phyauth._evidence.estimation.covariance import pairwise
from phyauth._evidence.estimation.series import aim, independent_draws
from phyauth._evidence.readings.learning import Pooled, Series, changes
from phyauth._model import Attacker, GaussMarkov, Site
from phyauth._model import matrices as mx
from phyauth._packets import Array, Recording, rows_by_sensor
from phyauth._text import listed

_LEVEL = 0.05  # the finest that a few thousand trials can measure well
_STOPS, _TRIES = 40, 4000  # along the recording, and in all
_UNSEEN_PLACES = 0.75  # of the known impostors' distance: some place that no sensor has is nearer
_NARROWEST = 1e-6  # an attacker that needs less sends the very values that the sensor does
_BAD_LUCK = 0.2  # the chance that a recording ranged even further beyond its site's true spread


def infiltrators(
    models: Mapping[str, GaussMarkov], sensors: Mapping[str, Series], pooled: Pooled
) -> dict[str, Attacker]:
    """Each replays its sensor's own values, so it does not vary a reading that never changes."""
    attackers = {}
    for name, readings in sensors.items():
        moves, draws = changes(readings.values), independent_draws(readings.values)
        covariance = pairwise(readings.values) * np.outer(moves, moves) if moves.any() else pooled.spread**2
        C = aim(draws) * models[name]._observation(name).C
        attackers[name] = Attacker(C=C, covariance=_allowance(covariance, draws) * covariance)
    return attackers


def _allowance(covariance: Array, draws: float) -> float:
    """The lower confidence bound on a spread that was measured on few independent draws, over that spread."""
    directions = np.trace(mx.dense(covariance)).real ** 2 / max(np.sum(np.abs(covariance) ** 2), 1e-300)
    dof = max(directions, 1.0) * draws * (2 if np.iscomplexobj(covariance) else 1)
    return float(dof / chdtri(dof, _BAD_LUCK))


def _impostors(site: Site, trusted: Recording) -> dict[str, float]:
    """By sensor, how many independent channels the others show. One that stays at home is a single one."""
    assert trusted.channel is not None
    rows, table = rows_by_sensor(trusted.sensor, trusted.time), trusted.channel.reshape(len(trusted), -1)
    draws = {
        n: 1.0 if site.learnt.has_own_means else independent_draws(table[own]) for n, own in rows.items()
    }
    total = sum(draws.values())
    return {name: total - own for name, own in draws.items()}


def finest_security(site: Site, trusted: Recording) -> float:
    """The rule of three: if none of n independent tries passes, all that is shown is odds below 3/n."""
    tries = [] if trusted.channel is None else list(_impostors(site, trusted).values())
    if decoys := site.learnt.decoys:
        tries.append(min(decoys.seen.min(), decoys.values.shape[1]))
    return float(3 / max(min(tries), 3.0))


def with_devices(site: Site, early: Site, trusted: Recording) -> tuple[Site, Site]:
    """Both sites with their foreign devices narrowed. Thresholds are in proportion, so one trial will do."""
    assert trusted.channel is not None
    reach, impostors, factors = _reach(site, trusted), _impostors(site, trusted), {}
    if tied := [name for name, factor in reach.items() if factor < _NARROWEST]:
        raise DataError(
            f"The channels of {listed(tied)} are often exactly those of other sensors, so no threshold tells "
            "them apart. Look for values that are stuck, saturated or copied, or leave the channel out."
        )
    for name in site.sensors:
        draws = impostors[name] or independent_draws(trusted.channel.reshape(len(trusted), -1))
        allowance = _allowance(np.asarray(site._attacker("channel", name).covariance), draws)
        factors[name] = min(reach.get(name, 1.0), 1.0) * allowance * _UNSEEN_PLACES**site.learnt.has_own_means
    return _narrowed(site, factors), _narrowed(early, factors)


def _narrowed(site: Site, factors: Mapping[str, float]) -> Site:
    attackers, made = {}, dict[tuple[int, float], Attacker]()
    for name, factor in factors.items():
        attacker, model = site._attacker("channel", name), site._model("channel", name)
        assert model is not None
        if (key := (id(attacker), factor)) not in made:
            C = model._observation(name).C
            miss = np.sqrt(factor) * mx.plus(C, -np.asarray(attacker.C))
            made[key] = Attacker(C=mx.plus(C, -miss), covariance=factor * np.asarray(attacker.covariance))
        attackers[name] = made[key]
    return replace(site, device=attackers)


def _reach(site: Site, trusted: Recording) -> dict[str, float]:
    """For each sensor, the multiple of its threshold under which `_LEVEL` of the others' channels fall."""
    assert trusted.channel is not None
    if len(site.sensors) < 2:
        return {}
    center, rng = FusionCenter(site, policy="security", security=_LEVEL), np.random.default_rng(0)
    rows, ratios = rows_by_sensor(trusted.sensor, trusted.time), []
    each = max(_TRIES // (_STOPS * len(rows)), 5)
    others = [np.flatnonzero(trusted.sensor != name) for name in rows]
    waits = np.repeat([np.quantile(np.diff(trusted.time[own]), 0.75) for own in rows.values()], each)
    for stop in np.array_split(np.arange(len(trusted)), min(_STOPS, len(trusted))):
        center.run(trusted[stop], trust="all")
        forged = trusted.channel[np.concatenate([rng.choice(pool, each) for pool in others])]
        tries = Recording(trusted.time[stop[-1]] + waits, np.repeat(list(rows), each), channel=forged)
        score = center.run(tries, update=False).channel
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios.append((score.statistic / score.threshold).reshape(-1, each))
    tried = {name: row[~np.isnan(row)] for name, row in zip(rows, np.hstack(ratios), strict=True)}
    return {name: float(np.quantile(row, _LEVEL)) for name, row in tried.items() if len(row)}
