"""Maximum likelihood for series taken one by one: each a fading state under white noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phyauth._compiled import math, specialised
from phyauth._compiled.struct import Bool2, Complex2, Real1, Real2
from phyauth._method.filter.linalg import scaled, squared
from phyauth._packets import Array

HELD_BACK = 0.3  # of a sensor's packets, the last, against which what the others taught is tried

_PRIOR_WIDTH = 1.0  # of a column's log rate and log noise ratio about those of all columns
_RATIOS = (1e-7, 1e3)
_DRAWS_FOR_A_MEAN = 2.0  # the worth of the belief that the mean is wherever the values are now
_ROUNDING = 1e-7  # relative, as in single precision


@dataclass(frozen=True)
class Fading:
    """For each column: dx/dt = −rate·x + u with Var x = variance, and y = x + n with Var n = noise."""

    rate: Array
    variance: Array
    noise: Array
    deviance: float  # −2·log-likelihood, up to a constant


def varying(values: Array) -> Array:
    """Which columns move by more than the rounding that a rotation of the others leaves in them."""
    spread = np.ma.filled(np.ma.std(values, axis=0), 0.0)
    return np.asarray(spread > _ROUNDING * max(spread.max(), _ROUNDING * np.abs(values).max()))


def independent_draws(values: Array) -> float:
    """How many independent rows a series is worth: its length over its integrated autocorrelation time."""
    table = np.ma.asarray(values)[:, varying(values)]
    if not table.size:
        return 1.0
    centred = np.ma.filled((table - table.mean(axis=0)) / table.std(axis=0), 0)
    power = np.sum(np.abs(np.fft.fft(centred, 2 * len(centred), axis=0)) ** 2, axis=1)
    correlation = np.fft.ifft(power).real[: len(centred)]
    positive = correlation[: np.argmax(np.append(correlation, 0) <= 0)] / correlation[0]
    return float(len(centred) / (2 * positive.sum() - 1))


def aim(draws: float) -> float:
    """How far from the mean towards the prediction an attacker is taken to aim, from 0 to 1.

    A mean that rests on few independent draws may be far off, and the true one right at the prediction.
    """
    return _DRAWS_FOR_A_MEAN / (_DRAWS_FOR_A_MEAN + draws)


def _rate_limits(time: Array) -> tuple[float, float]:
    """The slowest and the fastest fading that packets at these times can show."""
    steps = np.diff(np.unique(time))
    if not len(steps):
        return 1.0, 1.0
    return 0.1 / float(steps.sum()), 3.0 / float(np.quantile(steps, 0.75))


def fit_fading(time: Array, values: Array, track: Array | None = None, *, alike: bool = False) -> Fading:
    """Fit each column of `values` (packets × columns, centred, perhaps masked).

    Runs of different `track`s are separate series with the same parameters. Columns that are `alike` are
    shrunk towards their common fit, which is what lets a short recording pin down many of them.

    A constant has no likelihood, and would drag that common fit to its bounds. It gets no state, and the
    noise of a usual column.
    """
    moves = varying(values)
    if moves.any() and not moves.all():
        found = fit_fading(time, values[:, moves], track, alike=alike)
        columns = np.repeat([[np.median(found.rate)], [0.0], [np.median(found.noise)]], len(moves), axis=1)
        columns[:, moves] = found.rate, found.variance, found.noise
        return Fading(columns[0], columns[1], columns[2], found.deviance)
    present = np.ascontiguousarray(~np.ma.getmaskarray(values))
    filled = np.ascontiguousarray(np.ma.filled(values, 0.0), np.complex128)
    elapsed = np.diff(time, prepend=time[0])
    if track is not None:
        elapsed[np.flatnonzero(np.diff(track)) + 1] = np.inf
    counts, columns = np.maximum(present.sum(axis=0), 1), filled.shape[1]
    weight = 2.0 if np.iscomplexobj(values) else 1.0
    low, high = np.log([_rate_limits(time), _RATIOS]).T[..., None]
    sums, tried = np.empty((2, 2, columns))
    run = specialised(_filter_columns, elapsed, filled, present, *tried, sums)

    def deviances(point: Array) -> Array:
        tried[:] = np.exp(point)
        run()
        return np.asarray(weight * (sums[0] + counts * np.log(sums[1] / counts + 1e-300)))

    grid = [low + np.array([[a], [b]]) * (high - low) for a in (0.1, 0.4, 0.7) for b in (0.3, 0.55, 0.75)]
    costs = np.array([deviances(point) for point in grid])
    if alike:
        start = grid[int(costs.sum(axis=1).argmin())]
        common = _descend(lambda point: deviances(point).sum(keepdims=True), start, low, high)
        best = _descend(
            lambda point: deviances(point) + np.sum((point - common) ** 2, axis=0) / _PRIOR_WIDTH**2,
            np.tile(common, columns),
            low,
            high,
        )
        gain = deviances(common).sum() - deviances(best).sum()
        if gain < 4 * (columns - 1):  # Akaike: the columns do not differ by more than chance
            best = np.tile(common, columns)
    else:
        best = _descend(deviances, np.hstack(grid)[:, costs.argmin(axis=0)], low, high)
    deviance = float(deviances(best).sum())
    variance = np.maximum(sums[1] / counts, 1e-30)
    return Fading(np.exp(best[0]), variance, variance * np.exp(best[1]), deviance)


def _filter_columns(
    elapsed: Real1, values: Complex2, present: Bool2, rate: Real1, ratio: Real1, sums: Real2
) -> None:
    """For each column alone: a state of variance 1 that fades at `rate`, under noise of variance `ratio`.

    Writes Σ log S and Σ |e|²/S into the two rows of `sums`, from which the overall scale can be profiled out.
    """
    for i in range(len(rate)):
        z, Z, logs, product, squares = 0j, 1.0, 0.0, 1.0, 0.0
        for t in range(len(values)):
            F = math.exp(-rate[i] * elapsed[t])
            z, Z = scaled(F, z), 1.0 + F * F * (Z - 1.0)
            if present[t, i]:
                S, e = Z + ratio[i], values[t, i] - z
                product, squares = product * S, squares + squared(e) / S
                z, Z = z + scaled(Z / S, e), Z * ratio[i] / S
                if not 1e-200 < product < 1e200:
                    logs, product = logs + math.log(product), 1.0
        sums[0, i], sums[1, i] = logs + math.log(product), squares


def _descend(cost: Callable[[Array], Array], start: Array, low: Array, high: Array) -> Array:
    """Compass search on every column at once. The diagonal moves follow the valley of constant rate/ratio."""
    point, least, step = start.copy(), cost(start), np.full(start.shape[1], 1.0)
    moves = np.array([[1, 0], [-1, 0], [1, 1], [-1, -1]])[..., None]
    for _ in range(25):
        improved = np.zeros(len(step), bool)
        for move in moves:
            trial = np.clip(point + move * step, low, high)
            found = cost(trial)
            better = found < least - 1e-3
            point, least = np.where(better, trial, point), np.where(better, found, least)
            improved |= better
        step = np.where(improved, step, step / 2)
        if step.max() < 0.04:
            break
    return point
