"""Which sensors share a process: those that see the same changes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from phyauth._evidence.readings.learning import MOST_SERIES, Series
from phyauth._packets import Array

_GRID, _LAG = 400, 20  # changes are taken over a twentieth of the recording
_RELATED = 0.5  # the least correlation between neighbours


def _changes(sensors: Mapping[str, Series]) -> Array:
    """Sensors × readings × times, on one grid."""
    times = [readings.time for readings in sensors.values()]
    grid = np.linspace(min(time[0] for time in times), max(time[-1] for time in times), _GRID)
    levels = np.zeros((len(sensors), next(iter(sensors.values())).values.shape[1], _GRID))
    for level, readings in zip(levels, sensors.values(), strict=True):
        for row, column in zip(level, readings.values.T, strict=True):
            if column.count():
                row[:] = np.interp(grid, readings.time[~np.ma.getmaskarray(column)], column.compressed().real)
    return levels[..., _LAG:] - levels[..., :-_LAG]


def _unit(changes: Array) -> tuple[Array, Array]:
    sizes = np.linalg.norm(changes, axis=2)
    return changes / np.maximum(sizes, 1e-300)[..., None], sizes


def block_changes(sensors: Mapping[str, Series]) -> Array:
    """Sensors × readings × times. The product of two readings' rows is the likeness of their changes."""
    return _unit(_changes(sensors))[0]


def form_groups(sensors: Mapping[str, Series]) -> list[list[str]]:
    """The sensors that share a process: all of a small site, else each with those most like it."""
    names, unit = list(sensors), block_changes(sensors)
    room = max(1, MOST_SERIES // unit.shape[1])
    if len(names) <= room:
        return [names]
    groups, free = [], np.ones(len(names), bool)
    for seed in range(len(names)):
        if free[seed]:
            likeness = np.where(free, np.einsum("srt,rt->sr", unit, unit[seed]).max(axis=1), -1)
            likeness[seed] = 2
            members = [i for i in np.argsort(-likeness, kind="stable")[:room] if likeness[i] > _RELATED]
            free[members] = False
            groups.append([names[i] for i in sorted(members)])
    return groups
