"""How honest packets really behave, on data that the model has not seen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln, digamma, expit, fdtri

from phyauth._center import FusionCenter
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Calibration, Part
from phyauth._packets import Array, Recording, rows_by_sensor

_LEVEL = 0.99
_GAUSSIAN = 1000.0  # degrees of freedom beyond which Student's law is Gauss's


def statistics_per_value(site: Site, trusted: Recording) -> dict[Part, Array]:
    """Each packet's statistic over its mean under the model, with every packet fused."""
    decisions = FusionCenter(site, policy="fixed", thresholds=math.inf).run(trusted, trust="all")
    return {
        part: getattr(decisions, part).statistic / values_tested(site, part, trusted)
        for part in PARTS
        if getattr(site, part) is not None
    }


def calibrate(
    site: Site, part: Part, trusted: Recording, held_back: Array, unseen: Array
) -> dict[str, Calibration]:
    """Each sensor's calibration, from the statistics of a site fitted without the `held_back` packets."""
    if part == "channel" and site.learnt.homes:  # the link model has laws of its own
        return dict.fromkeys(site.sensors, Calibration())
    found = {}
    for sensor, rows in rows_by_sensor(trusted.sensor, trusted.time).items():
        model, tested = site._model(part, sensor), rows[1:]  # the first met no knowledge
        assert model is not None
        dof = len(model._observation(sensor).mean) * (1 if model.field == "real" else 2)
        if part == "process" and site.learnt.plant:
            dof = max(int(site.learnt.plant.sends[site.sensors.index(sensor)].sum()), 1)
        found[sensor] = _student(unseen[tested], held_back[tested], dof)
    return found


def with_calibrations(site: Site, part: Part, calibrations: Mapping[str, Calibration]) -> Site:
    if part == "process":
        return replace(site, learnt=replace(site.learnt, process=calibrations))
    return replace(site, learnt=replace(site.learnt, channel=calibrations))


def values_tested(site: Site, part: Part, trusted: Recording) -> Array:
    """For each packet, what its statistic averages under the model. A link's is taken as it is."""
    table = trusted.reading if part == "process" else trusted.channel
    assert table is not None
    if part == "channel" and site.learnt.homes:
        return np.ones(len(table))
    return np.asarray(np.maximum(np.ma.count(table.reshape(len(table), -1), axis=1), 1))


def _student(ratios: Array, held_back: Array, dof: int) -> Calibration:
    """Fit statistic/count ~ stretch·F(dof, tail), then stretch it until it covers the held-back packets."""
    tested = ratios > 0
    ratios, held_back = ratios[tested], held_back[tested]
    if len(ratios) < 3:
        return Calibration()
    logs = np.log(np.maximum(ratios, np.quantile(ratios, 0.1)))  # a repeated quantised value is not a law

    def deviance(point: Array) -> tuple[float, Array]:
        """With its gradient, in the logarithms of the stretch and the tail."""
        a, b = dof / 2, math.exp(point[1]) / 2
        log_odds = logs - point[0] + math.log(a / b)
        soft, pull = np.logaddexp(0, log_odds).mean(), a - (a + b) * expit(log_odds).mean()
        value = (a + b) * soft - a * log_odds.mean() + betaln(a, b)
        return float(value), np.array([pull, pull + b * (soft + digamma(b) - digamma(a + b))])

    bounds = [(-40.0, 40.0), (0.0, math.log(_GAUSSIAN))]
    stretch, tail = np.exp(minimize(deviance, [np.median(logs), math.log(4)], jac=True, bounds=bounds).x)
    for sample in (ratios, ratios[held_back]):
        if len(sample):
            stretch = max(stretch, np.quantile(sample, _LEVEL) / fdtri(dof, tail, _LEVEL))
    return Calibration(float(stretch), math.inf if tail > 0.9 * _GAUSSIAN else float(tail))


def drift_limits(site: Site, trusted: Recording) -> dict[str, float]:
    """Twice the drift that each sensor showed while honest. Real readings have trends that no model has."""
    center = FusionCenter(site, policy="fixed", thresholds=math.inf)
    alarms, peaks = center._engine.alarms, np.zeros(len(site.sensors))
    alarms.drift_limit[:] = math.inf
    for rows in np.array_split(np.arange(len(trusted)), min(len(trusted), 200)):
        center.run(trusted[rows], trust="first")
        peaks = np.maximum(peaks, alarms.drift_sums().max(axis=1))
    return dict(zip(site.sensors, (2 * peaks).tolist(), strict=True))
