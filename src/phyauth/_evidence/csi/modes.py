"""The modes that a link's channel switches between, as it does when a radio changes its antenna pattern."""

import numpy as np

from phyauth._evidence.csi.tables import aligned, distances
from phyauth._model.learnt import CsiCleaning
from phyauth._packets import Array

_MOST_MODES, _MOST_STRETCHES = 20, 500
_JUMP, _ALIKE = 0.2, 0.15  # of the squared distance between unrelated channels


def _centre(cleaning: CsiCleaning, values: Array) -> Array:
    """The mean of packets that are each aligned to it."""
    mean = values[len(values) // 2]
    for _ in range(3):
        mean = aligned(cleaning, values, mean).mean(axis=0)
    return np.asarray(mean)


def find_modes(cleaning: CsiCleaning, values: Array, apart: float) -> Array:
    """The means that a link returns to. `apart` is the usual squared distance between unrelated channels.

    The recording is cut wherever the channel jumps, and stretches that are alike are merged.
    """
    steps = distances(cleaning, values[1:], values[:-1])
    cuts = np.flatnonzero(steps > max(_JUMP * apart, 10 * np.median(steps))) + 1
    stretches = sorted(np.split(np.arange(len(values)), cuts), key=len, reverse=True)
    members, means = [stretches[0]], [_centre(cleaning, values[stretches[0]])]
    for rows in stretches[1:_MOST_STRETCHES]:
        mean = _centre(cleaning, values[rows])
        gaps = distances(cleaning, np.tile(mean, (len(means), 1)), np.array(means))
        if gaps.min() < _ALIKE * apart:
            members[gaps.argmin()] = np.r_[members[gaps.argmin()], rows]
        else:
            members.append(rows)
            means.append(mean)
    members.sort(key=len, reverse=True)
    usual = [rows for rows in members[1:_MOST_MODES] if len(rows) >= 3]  # not one stray packet
    return np.array([_centre(cleaning, values[rows]) for rows in [members[0], *usual]])


def nearest_modes(cleaning: CsiCleaning, values: Array, modes: Array) -> tuple[Array, Array]:
    """For each packet its nearest mode, and what is left of it once that is aligned and taken away."""
    best, residuals, least = np.zeros(len(values), int), np.empty_like(values), np.full(len(values), np.inf)
    for index, mode in enumerate(modes):
        rest = aligned(cleaning, values, mode) - mode
        nearer = (gaps := np.mean(np.abs(rest) ** 2, axis=1)) < least
        best[nearer], residuals[nearer], least[nearer] = index, rest[nearer], gaps[nearer]
    return best, residuals
