"""Finding who can witness whom, and how closely.

A witness of a value y is one value x of another sensor, with a straight line between them:

    y = mean + slope·(x − centre) + residual

Each witness has a line of its own. One regression on all of them would be a little tighter, but one liar
would spoil it, and every silent sensor would need another.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phyauth._evidence.kind import UNUSUAL
from phyauth._evidence.readings.kinship import AT_ONCE, ValueTrace, block_changes, least_likeness, traces_of
from phyauth._evidence.readings.learning import Series
from phyauth._model.witnesses import CREEP, MOST_WITNESSES, TAILS, Witnesses
from phyauth._packets import Array

_CANDIDATES = 8  # sensors that are tried for each value, so that fitting is linear but for one product
_FOLDS = 3  # long stretches are held back, since neighbouring packets repeat each other
_FEWEST_PAIRS = 30  # ten for each fold
_WIDER = 1.5  # errors after the trusted recording, over those held back within it
_DOUBT = 1 / 3, 0.6  # of a slope; and of a counter's, which never falls and so leaves its range for good
_FASTER = 3.0  # the fastest honest change, over the usual one


class _Line(NamedTuple):
    """One slot of `Witnesses`."""

    sensor: int
    value: int
    mean: float
    centre: float
    slope: float
    spread: float
    doubt: float
    errors: Array


def fit_witnesses(sensors: Sequence[Series]) -> Witnesses:
    """Find the witnesses in a recording without attacks."""
    series = traces_of(sensors)
    width = len(series) // len(sensors)
    found, interval = Witnesses.none(len(sensors), width, creep=CREEP), [_interval(t) for t, _ in series]
    for own, candidates in enumerate(_candidates(series, width)):
        place, level = divmod(own, width), series[own].level
        found.interval[place], found.pace[place] = interval[own], _pace(series[own])
        found.span[place] = np.ptp(level) if len(level) else 0.0
        tried = (_line(series[own], series[at], interval[at], *divmod(at, width)) for at in candidates)
        lines = sorted((line for line in tried if line), key=lambda line: float(line.errors[1]))
        for k, line in enumerate(lines[:MOST_WITNESSES]):
            for name, field in line._asdict().items():
                vars(found)[name][*place, k] = field
    return found


def _candidates(series: Sequence[ValueTrace], width: int) -> Iterator[list[int]]:
    """For each series, those whose changes are most like its own: one value from each of a few sensors."""
    changes, least = block_changes(series), least_likeness(series)
    for first in range(0, len(series), AT_ONCE):
        for own, row in enumerate(np.abs(changes[first : first + AT_ONCE] @ changes.T), first):
            likeness = row.reshape(-1, width)
            likeness[own // width] = 0.0
            chosen = np.where(likeness[:, own % width] > least, own % width, likeness.argmax(axis=1))
            best = likeness[np.arange(len(chosen)), chosen]
            related = np.flatnonzero(best > least)
            likest = related[np.argsort(-best[related], kind="stable")[:_CANDIDATES]]
            yield (likest * width + chosen[likest]).tolist()


def _line(own: ValueTrace, witness: ValueTrace, interval: float, sensor: int, value: int) -> _Line | None:
    """The witness's line, if it predicts held-back values better than their own mean does."""
    before = np.searchsorted(witness.time, own.time) - 1  # strictly earlier, as the center will see it
    fresh = (before >= 0) & (own.time - witness.time[before] <= interval)
    y, x = own.level[fresh], witness.level[before[fresh]]
    if len(y) < _FEWEST_PAIRS:
        return None
    mean, centre, spread = float(y.mean()), float(x.mean()), float(y.std())
    y, x = y - mean, x - centre
    held_back = _held_back_residuals(x, y)
    if not math.sqrt(np.mean(held_back**2)) < spread:
        return None
    tails = np.array(TAILS)
    unseen = ndtri(tails / 2) / ndtri(np.maximum(tails, 1 / len(y)) / 2)  # too rare for so few packets
    errors = _WIDER * np.quantile(np.abs(held_back), 1 - tails) * unseen
    return _Line(
        sensor, value, mean, centre, _slope(x, y), spread, _DOUBT[bool(np.all(np.diff(y) >= 0))], errors
    )


def _slope(x: Array, y: Array) -> float:
    x = x - x.mean()
    return float(x @ y / max(x @ x, 1e-300))


def _held_back_residuals(x: Array, y: Array) -> Array:
    """Each stretch's residuals from the line through the other stretches."""
    fold, residuals = np.arange(len(y)) * _FOLDS // len(y), np.empty(len(y))
    for held in (fold == each for each in range(_FOLDS)):
        seen_x, seen_y = x[~held], y[~held]
        residuals[held] = y[held] - seen_y.mean() - _slope(seen_x, seen_y) * (x[held] - seen_x.mean())
    return residuals


def _interval(time: Array) -> float:
    waits = np.diff(np.unique(time))
    return float(np.quantile(waits, 1 - UNUSUAL, method="higher")) if len(waits) else 0.0


def _pace(series: ValueTrace) -> float:
    """A bound p on change, |Δ| ≤ p·√τ, from the usual changes over 1, 4, 16, … packets."""
    time, level = series
    if not len(time) or time[-1] == time[0]:
        return 0.0
    usual, lag = float(np.ptp(level)) / math.sqrt(time[-1] - time[0]), 1  # even if it moved only once
    while lag < len(time) // 2:
        elapsed, change = time[lag:] - time[:-lag], np.abs(level[lag:] - level[:-lag])
        rates = change[elapsed > 0] / np.sqrt(elapsed[elapsed > 0])
        if len(rates):
            rank = int((1 - UNUSUAL) * len(rates))
            usual = max(usual, float(np.partition(rates, rank)[rank]))
        lag *= 4
    return _FASTER * usual
