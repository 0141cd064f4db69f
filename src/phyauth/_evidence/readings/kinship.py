"""Which readings see the same changes. Levels would not do: a trend alone makes any two correlate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from phyauth._evidence.readings.learning import MOST_SERIES, Series
from phyauth._packets import Array

BLOCKS = 100  # a block's mean loses the noise, and there are enough to tell kinship from chance
AT_ONCE = 512  # series that are held against all others in one product, which bounds its memory
_LEAST_LIKENESS = 0.5
_CHANCE = 0.01  # that the likest of all the site's unrelated series is taken for kin


class ValueTrace(NamedTuple):
    """One real value of one sensor, without the packets that lack it."""

    time: Array
    level: Array


def traces_of(sensors: Iterable[Series]) -> list[ValueTrace]:
    """Sensor by sensor. A complex reading has two."""
    return [
        ValueTrace(each.time[np.isfinite(column)], column[np.isfinite(column)])
        for each in sensors
        for column in each.parts().T
    ]


def block_changes(traces: Sequence[ValueTrace]) -> Array:
    """Traces × blocks: the changes from one block's mean to the next. Two rows' product is their likeness."""
    changes = np.zeros((len(traces), BLOCKS - 1))
    heard = [(row, each) for row, each in zip(changes, traces, strict=True) if len(each.time) > 1]
    if not heard:
        return changes
    start, end = min(each.time[0] for _, each in heard), max(each.time[-1] for _, each in heard)
    edges = np.linspace(start, end, BLOCKS + 1)[1:-1]
    for row, (time, level) in heard:
        block = np.searchsorted(edges, time)
        counts, sums = np.bincount(block), np.bincount(block, level - level[0])
        filled = np.flatnonzero(counts)
        row[:] = np.diff(np.interp(np.arange(BLOCKS), filled, sums[filled] / counts[filled]))
    changes -= changes.mean(axis=1, keepdims=True)
    return np.asarray(changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300))


def least_likeness(traces: Sequence[ValueTrace]) -> float:
    """Of kin. Among many short traces some are alike by chance, which Fisher's transformation bounds."""
    samples = np.clip(np.median([len(each.time) for each in traces if len(each.time)] or [1]), 1, BLOCKS)
    return max(_LEAST_LIKENESS, math.tanh(-ndtri(_CHANCE / (2 * len(traces))) / math.sqrt(samples)))


def form_groups(sensors: Mapping[str, Series]) -> list[list[str]]:
    """The sensors that share a process: all of a small site, else each with those most like it."""
    names = list(sensors)
    room = max(1, MOST_SERIES // sensors[names[0]].values.shape[1])
    if len(names) <= room:
        return [names]
    traces = traces_of(sensors.values())
    changes, least = block_changes(traces).reshape(len(names), -1, BLOCKS - 1), least_likeness(traces)
    groups, free = [], np.ones(len(names), bool)
    for first in range(0, len(names), AT_ONCE):
        rest = first + np.flatnonzero(free[first:])
        seeds = rest[rest < first + AT_ONCE]
        likeness = np.zeros((len(seeds), len(rest)))
        for same in changes.transpose(1, 0, 2):
            np.maximum(likeness, np.abs(same[seeds] @ same[rest].T), out=likeness)
        np.fill_diagonal(likeness, np.inf)
        for seed, row in zip(seeds, likeness, strict=True):
            if free[seed]:
                kin = np.flatnonzero((row > least) & free[rest])
                members = rest[kin[np.argsort(-row[kin], kind="stable")[:room]]]
                free[members] = False
                groups.append([names[at] for at in sorted(members)])
    return groups
