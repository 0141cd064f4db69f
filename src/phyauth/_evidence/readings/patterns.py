"""A law for each pattern of a sensor's switches, and how far its signals wander while honest.

With a pump off its flow is exactly zero, and the pressures around it are tied far more closely than one
covariance for all times can say.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_banded
from scipy.special import ndtri

from phyauth._evidence.kind import UNUSUAL
from phyauth._evidence.readings.autoregression import stretches
from phyauth._model.plant import OFFSET_CLIP, OFFSET_WEIGHT, PATTERN_TAILS, Patterns
from phyauth._packets import Array

_MOST_PATTERNS = 64  # the commonest; it bounds the size of a model
_PRIOR_SCANS = 10  # the worth of the law of all scans in each pattern's, and the fewest that make a pattern


def fit_patterns(signals: Array, values: Array, innovations: Array, leeway: Array) -> Patterns:
    """Everything is in the readings' own units, with a column for each of one sensor's `signals`.

    Args:
        leeway: the covariance that the process model adds to that of the innovations.
    """
    low, high = values.min(axis=0), values.max(axis=0)
    is_switch = np.all((values == low) | (values == high), axis=0) & (low < high)
    on_above = np.where(is_switch, (low + high) / 2, np.nan)
    found, index, counts = np.unique(values > on_above, axis=0, return_inverse=True, return_counts=True)
    usual = [k for k in np.argsort(-counts, kind="stable")[:_MOST_PATTERNS] if counts[k] >= _PRIOR_SCANS]
    usual = usual if is_switch.any() else []
    number = np.zeros(len(found), int)
    number[usual] = np.arange(1, len(usual) + 1)
    pattern = number[index.ravel()]

    residuals, distances = np.zeros_like(innovations), np.zeros(len(innovations))
    for held in stretches(len(innovations)):
        laws = _laws(np.delete(innovations, held, axis=0), np.delete(pattern, held), len(usual), leeway)
        for k, (mean, precision) in enumerate(zip(*laws, strict=True)):
            rows = held[pattern[held] == k]
            pulls = (innovations[rows] - mean) @ precision
            residuals[rows] = pulls / np.sqrt(precision.diagonal())
            distances[rows] = np.sum(pulls * (innovations[rows] - mean), axis=1)
    return Patterns(
        signals,
        on_above,
        np.vstack([np.zeros(len(signals), bool), found[usual]]),
        *_laws(innovations, pattern, len(usual), leeway),
        variance=np.mean(innovations**2, axis=0) + leeway.diagonal(),
        wander=_wander(residuals),
        distances=np.maximum(np.quantile(distances, 1 - np.array(PATTERN_TAILS)), max(len(signals), 1)),
    )


def _laws(innovations: Array, pattern: Array, count: int, leeway: Array) -> tuple[Array, Array]:
    """Means and precisions: of all scans, and then of each pattern's."""
    pooled = innovations.T @ innovations / len(innovations)
    means, covariances = [np.zeros(len(pooled))], [pooled]
    for k in range(1, count + 1):
        own = innovations[pattern == k]
        means.append(own.sum(axis=0) / (len(own) + _PRIOR_SCANS))
        centred = own - means[-1]
        covariances.append((centred.T @ centred + _PRIOR_SCANS * pooled) / (len(own) + _PRIOR_SCANS))
    return np.array(means), np.linalg.inv(np.array(covariances) + leeway)


def _wander(residuals: Array) -> Array:
    """No less than that of white residuals."""
    clipped = residuals.clip(-OFFSET_CLIP, OFFSET_CLIP)
    recursion = np.outer([1, OFFSET_WEIGHT - 1], np.ones(len(clipped)))  # scipy.signal is slow to import
    offsets = solve_banded((1, 0), recursion, OFFSET_WEIGHT * clipped)
    measured = np.quantile(np.abs(offsets), 1 - UNUSUAL, axis=0) / ndtri(1 - UNUSUAL / 2)
    return np.asarray(np.maximum(measured, math.sqrt(OFFSET_WEIGHT / (2 - OFFSET_WEIGHT))))
