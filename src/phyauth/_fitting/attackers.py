"""The attacker, learnt from the site.

A fitted attacker aims somewhere between the site's mean and the prediction, and misses by a Gaussian error.
The shape of that error comes from the data, and its size is then set by trial. Real values from other times
and other places are put to the filters all along the trusted recording, and the error is narrowed until no
more than P* of them pass. Thresholds are proportional to it, so one round of trials is enough.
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
from phyauth._fitting.forgeries import Pool, play
from phyauth._fitting.processes import readings_of
from phyauth._model import Attacker, GaussMarkov, Site
from phyauth._model import matrices as mx
from phyauth._model.learnt import Learnt, Part
from phyauth._model.links import narrowed_homes
from phyauth._packets import Array, Recording
from phyauth._text import listed

_LEVEL = 0.05  # the finest that a few thousand trials can measure well
_UNSEEN_PLACES = 0.75  # of the known impostors' distance: some place that no sensor has is nearer
_WIDEST_READING = 2.0  # two independent values differ by twice the variance
_STEPS_OF_GROWTH = 1.5  # for which the growth from a third of the recording to the whole carries on
_NARROWEST = 1e-6  # an attacker that needs less sends the very values that the sensor does
_BAD_LUCK = 0.2  # the chance that a recording ranged even further beyond its site's true spread


def with_infiltrators(site: Site, trusted: Recording) -> Site:
    assert trusted.reading is not None
    pooled = Pooled.of(trusted.reading)
    attackers = {
        name: _reading_attacker(readings, model, name, pooled)
        for name, readings in readings_of(trusted).items()
        if (model := site._model("process", name))
    }
    return replace(site, infiltrated=attackers)


def _reading_attacker(readings: Series, model: GaussMarkov, sensor: str, pooled: Pooled) -> Attacker:
    """It replays the sensor's own values, so it does not vary a reading that never changes."""
    seen, moves = model._observation(sensor), changes(readings.values)
    covariance = pairwise(readings.values) * np.outer(moves, moves) if moves.any() else pooled.spread**2
    growth = _growth(readings.values)
    # Series that still trend have no mean to speak of: later replays come from wherever they have gone.
    nearness = max(aim(independent_draws(readings.values)), growth - 1)
    return Attacker(C=nearness * seen.C, covariance=growth * covariance)


def calibrated_infiltrators(site: Site, trusted: Recording, pools: Mapping[str, Pool]) -> Site:
    alone = replace(site, channel=None, channel_names=None, learnt=Learnt(plant=site.learnt.plant))
    reach = _reach(alone, "process", trusted, pools)
    factors = {
        name: min(factor, 1.0) * _allowance(site._attacker("process", name), pools[name].draws)
        for name, factor in reach.items()
    }
    return narrowed(site, "process", factors)


def _growth(values: Array) -> float:
    """How much wider the readings will range than they have: 1 if they have settled, more if they trend."""
    moves = changes(values)
    if not moves.any():
        return 1.0
    table = values[:, moves]
    floor = 1e-6 * np.diag(pairwise(table).diagonal())
    whole, thirds = pairwise(table), np.mean([pairwise(third) for third in np.array_split(table, 3)], axis=0)
    ratio = np.exp((np.linalg.slogdet(whole + floor)[1] - np.linalg.slogdet(thirds + floor)[1]) / len(floor))
    return float(np.clip(max(ratio, 1.0) ** _STEPS_OF_GROWTH, 1.0, _WIDEST_READING))


def calibrated_devices(site: Site, trusted: Recording, pools: Mapping[str, Pool]) -> Site:
    """A radio's link model has already measured its strangers, so that only needs the test for ties."""
    assert trusted.channel is not None
    alone = replace(
        site, process=None, reading_names=None, learnt=replace(site.learnt, process={}, channel={})
    )
    known, factors = _reach(alone, "channel", trusted, pools), {}
    if tied := [name for name, factor in known.items() if factor < _NARROWEST]:
        raise DataError(
            f"The channels of {listed(tied)} are often exactly those of other sensors, so no threshold tells "
            "them apart. Look for values that are stuck, saturated or copied, or leave the channel out."
        )
    if site.learnt.homes:
        return site
    for name in site.sensors:
        draws = pools[name].draws if pools else independent_draws(trusted.channel.reshape(len(trusted), -1))
        factors[name] = min(known.get(name, 1.0), 1.0) * _allowance(site._attacker("channel", name), draws)
        factors[name] *= _UNSEEN_PLACES if site.learnt.has_own_means else 1.0
    return narrowed(site, "channel", factors)


def _allowance(attacker: Attacker, draws: float) -> float:
    """The lower confidence bound on a spread that was measured on few independent draws, over that spread."""
    covariance = np.asarray(attacker.covariance)
    directions = np.trace(mx.dense(covariance)).real ** 2 / max(np.sum(np.abs(covariance) ** 2), 1e-300)
    dof = max(directions, 1.0) * draws * (2 if np.iscomplexobj(covariance) else 1)
    return float(dof / chdtri(dof, _BAD_LUCK))


def narrowed(site: Site, part: Part, factors: Mapping[str, float]) -> Site:
    """The site with its attackers' squared errors times these factors, and so its secure thresholds too."""
    if part == "channel" and site.learnt.homes:
        return replace(site, learnt=replace(site.learnt, homes=narrowed_homes(site.learnt.homes, factors)))
    attackers, made = {}, dict[tuple[int, float], Attacker]()
    for name in site.sensors:
        attacker, model, factor = site._attacker(part, name), site._model(part, name), factors.get(name, 1.0)
        assert model is not None
        if (key := (id(attacker), factor)) not in made:
            C, factor = model._observation(name).C, max(factor, _NARROWEST)
            miss = mx.plus(C, -np.asarray(attacker.C))
            made[key] = Attacker(
                C=mx.plus(C, -np.sqrt(factor) * miss), covariance=factor * np.asarray(attacker.covariance)
            )
        attackers[name] = made[key]
    return replace(site, infiltrated=attackers) if part == "process" else replace(site, device=attackers)


def _reach(site: Site, part: Part, trusted: Recording, pools: Mapping[str, Pool]) -> dict[str, float]:
    """For each sensor, the multiple of its threshold under which `_LEVEL` of its pool's forgeries fall."""
    center = FusionCenter(site, policy="security", security=_LEVEL)
    ratios = play(center, part, trusted, pools, closed_loop=False)
    return {name: float(np.quantile(each, _LEVEL)) for name, each in ratios.items()}
