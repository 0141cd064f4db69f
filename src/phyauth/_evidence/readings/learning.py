"""The process that neighbouring sensors share.

Every series (one reading of one sensor) is a fading state under white noise, fitted by maximum likelihood.
The states' driving noises are as correlated as the series' changes are, which is how neighbours inform each
other.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phyauth._evidence.estimation.series import fit_fading
from phyauth._evidence.readings.decoys import rounding_step
from phyauth._model import GaussMarkov
from phyauth._model import matrices as mx
from phyauth._packets import Array

_CONSTANT = 0.1  # the noise of a reading that stands still at one sensor, over its spread at the site
_STRIDE = 4  # packets, over which a state's change outgrows the noise
_LEAST_OWN = 0.02  # of the driving noise is left in every direction, however alike the series were
MOST_SERIES = 12  # in one process; the cost of a packet grows with the cube


@dataclass(frozen=True)
class Series:
    """One sensor's readings, masked where missing."""

    time: Array
    values: np.ma.MaskedArray[Any, Any]

    def parts(self) -> Array:
        """As real values with NaN for missing. A complex reading is two."""
        if np.iscomplexobj(self.values):
            return np.ascontiguousarray(self.values.filled(complex(np.nan, np.nan))).view(float)
        return np.asarray(self.values.filled(np.nan))


@dataclass(frozen=True)
class Pooled:
    """Each reading over all sensors. It stands in where one sensor's own says nothing."""

    mean: Array
    spread: Array
    step: Array

    @classmethod
    def of(cls, readings: Array) -> Pooled:
        table = np.ma.asarray(readings)
        mean, spread = np.ma.filled(table.mean(axis=0), 0), np.ma.filled(table.std(axis=0), 0)
        spread = np.maximum(spread, 1e-6 * np.abs(mean))
        return cls(mean, np.where(spread > 0, spread, 1.0), np.array(list(map(rounding_step, table.T))))


def changes(values: Array) -> Array:
    """Which columns take more than one value."""
    return np.array([np.any(sent != sent[:1]) for sent in map(np.ma.compressed, values.T)])


def fit_process(group: Mapping[str, Series], pooled: Pooled) -> GaussMarkov:
    means, own = zip(*(_alone(readings, pooled) for readings in group.values()), strict=True)
    (rate, variance, noise), width = np.hstack(own), len(pooled.mean)
    likeness = _likeness(list(group.values()), rate, variance, noise) if width <= MOST_SERIES else np.ones(1)
    return GaussMarkov(
        A=-rate,
        U=mx.congruent(np.sqrt(2 * rate * variance), likeness),
        C=dict(zip(group, np.split(np.eye(len(rate)), len(group)), strict=True)),
        N=dict(zip(group, np.split(noise, len(group)), strict=True)),
        mean=dict(zip(group, means, strict=True)),
        field="complex" if np.iscomplexobj(pooled.mean) else "real",
    )


def _alone(readings: Series, pooled: Pooled) -> tuple[Array, Array]:
    """Each reading's mean; and its rate, variance and noise. Rounding is noise, even while it is still."""
    sent, moves = readings.values.count(axis=0) > 0, changes(readings.values)
    mean = np.where(sent, np.ma.filled(readings.values.mean(axis=0), 0), pooled.mean)
    still = np.where(sent, _CONSTANT, 1) * pooled.spread
    scale = np.where(moves, np.ma.filled(readings.values.std(axis=0), 0), still)
    values = (readings.values - mean) / scale
    values[:, ~moves] = np.ma.masked  # a constant has no likelihood; it gets white noise of that scale
    fading = fit_fading(readings.time, values)
    noise = np.maximum(fading.noise, np.where(moves, (pooled.step / scale) ** 2 / 12 + 1e-8, 1.0))
    return mean, np.array([fading.rate, np.maximum(fading.variance, 1e-3) * scale**2, noise * scale**2])


def _likeness(sensors: Sequence[Series], rate: Array, variance: Array, noise: Array) -> Array:
    """The correlation of the series' changes, as it would be without their noise."""
    every = np.unique(np.concatenate([each.time for each in sensors]))
    grid = every[:: round(_STRIDE * len(every) / max(len(each.time) for each in sensors)) or 1]
    traces = [(each.time[~np.ma.getmaskarray(c)], c.compressed()) for each in sensors for c in each.values.T]
    moved = np.diff([np.interp(grid, *trace) if len(trace[0]) else 0 * grid for trace in traces])
    drift = variance * -np.expm1(-rate * np.ptp(grid) / len(grid))
    size = np.linalg.norm(moved, axis=1) * np.sqrt(np.maximum(drift / (drift + noise), 1 / _STRIDE))
    likeness = mx.congruent(1 / np.where(size > 0, size, np.inf), moved @ moved.conj().T)
    np.fill_diagonal(likeness, 1 + len(rate) / len(grid))  # few changes are alike by chance
    powers, axes = np.linalg.eigh(likeness)
    likeness = mx.congruent(axes, np.maximum(powers, _LEAST_OWN))
    return mx.congruent(likeness.diagonal().real ** -0.5, likeness)
