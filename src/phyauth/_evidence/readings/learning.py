"""The process that neighbouring sensors share, by maximum likelihood.

Every series (one reading of one sensor) is the sum of three things: a slow state, whose driving noise is
correlated with that of all the other series; a quick state of its own; and white noise. The slow states are
how neighbours vouch for each other. The quick ones are kept only if the data ask for them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from phyauth._evidence.estimation.likelihood import joint_deviance, sweep_of
from phyauth._evidence.estimation.series import Fading, fit_fading, rate_limits
from phyauth._model import GaussMarkov
from phyauth._packets import Array

_ITERATIONS = 120
_FIRST_LOOK = 3000  # packets from which each series' own fit, a mere starting point, is made
_CONSTANT = 0.1  # the noise of a reading that stands still at one sensor, over its spread at the site
_QUICKER, _QUICK_SHARE = 30.0, 0.2  # where the search for quick states starts: their rate, and their drive
_SEARCHED = -12.0, 6.0  # the range of log variances about the start, beyond which the filter loses digits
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
class _Standardised:
    """One sensor's readings with mean 0 and variance 1, and a first fit of each on its own."""

    mean: Array
    scale: Array
    values: Array
    floor: Array  # of the noise
    fading: Fading


def fit_process(group: Mapping[str, Series], pooled: Pooled, most_values: int) -> GaussMarkov:
    """One model for a group of sensors, from their last `most_values` values."""
    sensors = [_standardised(readings, pooled) for readings in group.values()]
    width, is_complex = len(pooled.mean), np.iscomplexobj(pooled.mean)
    start = np.hstack([[each.fading.rate, each.fading.variance, each.fading.noise] for each in sensors])
    floor, scale = (np.concatenate([getattr(each, name) for each in sensors]) for name in ("floor", "scale"))
    if width > MOST_SERIES or not any(np.ma.count(each.values) for each in sensors):
        rate, U, noise = start[0], np.diag(2 * start[0] * start[1]), np.maximum(start[2], floor)
    else:
        events = []
        for position, (readings, sensor) in enumerate(zip(group.values(), sensors, strict=True)):
            rows, columns = np.nonzero(~np.ma.getmaskarray(sensor.values))
            events.append((readings.time[rows], position * width + columns, sensor.values[rows, columns]))
        time, series, values = (np.concatenate(column) for column in zip(*events, strict=True))
        order = np.argsort(time, kind="stable")[-most_values:]
        parts = np.sqrt(2) * np.column_stack([values.real, values.imag]) if is_complex else values[:, None]
        rate, U, noise = _maximise(_Data(time[order], series[order], np.asarray(parts[order])), start, floor)

    layers = len(rate) // len(noise)
    C, units = np.tile(np.eye(len(noise)), layers), np.tile(scale, layers)
    rows_of = {name: slice(i * width, (i + 1) * width) for i, name in enumerate(group)}
    return GaussMarkov(
        A=-rate,
        U=U * np.outer(units, units),
        C={name: C[rows] for name, rows in rows_of.items()},
        N={name: (noise * scale**2)[rows] for name, rows in rows_of.items()},
        mean={name: sensor.mean for name, sensor in zip(group, sensors, strict=True)},
        field="complex" if is_complex else "real",
    )


@dataclass(frozen=True)
class Pooled:
    """Each reading over all sensors. It stands in where one sensor's own says nothing."""

    mean: Array
    spread: Array
    resolution: Array

    @classmethod
    def of(cls, readings: Array) -> Pooled:
        table = np.ma.asarray(readings)
        mean, spread = np.ma.filled(table.mean(axis=0), 0), np.ma.filled(table.std(axis=0), 0)
        spread = np.maximum(spread, 1e-6 * np.abs(mean))
        return cls(mean, np.where(spread > 0, spread, 1.0), np.array([_resolution(each) for each in table.T]))


def changes(values: Array) -> Array:
    """Which columns take more than one value."""
    return np.array([len(np.unique(np.ma.compressed(column))) > 1 for column in values.T])


def _standardised(readings: Series, pooled: Pooled) -> _Standardised:
    sent, moves = readings.values.count(axis=0) > 0, changes(readings.values)
    mean = np.where(sent, np.ma.filled(readings.values.mean(axis=0), 0), pooled.mean)
    scale = np.where(
        moves, np.ma.filled(readings.values.std(axis=0), 0), np.where(sent, _CONSTANT, 1) * pooled.spread
    )
    values = (readings.values - mean) / scale
    values[:, ~moves] = np.ma.masked  # a constant has no likelihood; it gets white noise of that scale
    fading = fit_fading(readings.time[-_FIRST_LOOK:], values[-_FIRST_LOOK:])
    floor = np.where(moves, (pooled.resolution / scale) ** 2 / 12 + 1e-8, 1.0)
    return _Standardised(
        mean, scale, values, floor, replace(fading, variance=np.maximum(fading.variance, 1e-3))
    )


def _resolution(column: Array) -> float:
    """The step of a quantised reading. Rounding alone is noise, even while the reading stands still."""
    steps = np.diff(np.unique(np.ma.compressed(column).real))
    return float(np.quantile(steps, 0.25)) if len(steps) else 0.0


@dataclass(frozen=True)
class _Data:
    time: Array
    series: Array
    values: Array


def _maximise(data: _Data, start: Array, floor: Array) -> tuple[Array, Array, Array]:
    """Rates, U and noise of standardised series, with quick states if Schwarz's criterion says so."""
    rate, variance, noise = start
    p, (slowest, fastest) = len(rate), rate_limits(data.time)
    drive, noise = 2 * rate * variance, np.maximum(noise - floor, floor)
    plain, layered = _Likelihood(data, floor, 1), _Likelihood(data, floor, 2)
    deviance, point = plain.descend(plain.point(rate, drive, noise), _ITERATIONS)
    penalty = 2 * p * np.log(data.values.size)

    # The second fit starts from the first, and is given up early if it shows no promise.
    rate, factor, _, noise = plain.unpack(point)
    quick, drive = np.clip(_QUICKER * rate, np.sqrt(slowest * fastest), fastest), np.sum(factor**2, axis=1)
    drives = np.r_[(1 - _QUICK_SHARE) * drive, _QUICK_SHARE * drive]
    start = layered.point(np.r_[rate, quick], drives, noise + floor, point[3 * p :])
    found, start = layered.descend(start, _ITERATIONS // 5)
    if found < deviance - penalty / 3:
        found, start = layered.descend(start, _ITERATIONS)
    rate, factor, _, noise = layered.unpack(start) if found < deviance - penalty else plain.unpack(point)
    return rate, factor @ factor.T, floor + noise


class _Likelihood:
    """The deviance as a function of log rates, log drives, log noises and the slow states' correlations.

    U = D·R·D, where R = LLᵀ and row i of the unit lower-triangular L is scaled to length one.
    """

    def __init__(self, data: _Data, floor: Array, layers: int) -> None:
        self.data, self.floor, self.p, self.n = data, floor, len(floor), layers * len(floor)
        self.sweep = sweep_of(data.time, data.series, data.values, np.tile(np.eye(self.p), layers))
        self.below = np.tril_indices(self.p, -1)

    def point(self, rate: Array, drive: Array, noise: Array, lower: Array | None = None) -> Array:
        return np.concatenate(
            [np.log(np.r_[rate, drive, noise]), np.zeros(len(self.below[0])) if lower is None else lower]
        )

    def descend(self, point: Array, iterations: int) -> tuple[float, Array]:
        bounds = [tuple(np.log(rate_limits(self.data.time)))] * self.n
        bounds += [tuple(x + _SEARCHED) for x in point[self.n : 2 * self.n + self.p]]
        bounds += [(-30, 30)] * len(self.below[0])
        options: Any = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-6, "maxcor": 30}
        start = np.clip(point, *np.transpose(bounds))
        best = minimize(self.cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return float(best.fun * len(self.data.time)), best.x

    def unpack(self, point: Array) -> tuple[Array, Array, Array, Array]:
        n, p = self.n, self.p
        rate, drive, noise = np.split(np.exp(point[: 2 * n + p]), [n, 2 * n])
        lower = np.eye(n)
        lower[self.below] = point[2 * n + p :]
        stretch = np.sqrt(drive) / np.linalg.norm(lower, axis=1)
        return rate, stretch[:, None] * lower, stretch, noise

    def cost(self, point: Array) -> tuple[float, Array]:
        rate, factor, stretch, noise = self.unpack(point)
        total = rate[:, None] + rate
        X = factor @ factor.T / total
        deviance, d_rate, d_X, d_noise = joint_deviance(self.sweep, rate, X, self.floor + noise)
        d_rate -= 2 * np.sum(d_X * X / total, axis=1)
        d_factor = 2 * (d_X / total) @ factor
        radial = np.sum(d_factor * factor, axis=1)
        d_lower = stretch[:, None] * (d_factor - factor * (radial / np.sum(factor**2, axis=1))[:, None])
        links = point[2 * self.n + self.p :]  # a standard normal prior keeps correlations off ±1
        gradient = np.r_[d_rate * rate, radial / 2, d_noise * noise, d_lower[self.below] + 2 * links]
        return (deviance + links @ links) / len(self.data.time), gradient / len(self.data.time)
