"""Predicting a plant's signals from their last scans, with few scans to learn from.

Each signal first gets an autoregression of its own, which follows it wherever it drifts. Ridge regression on
the past of all signals then explains what it can of the rest. That is done for each canonical variate, with
the penalty that predicts held-back stretches best, so that exact relations between signals stay exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from phyauth._packets import Array

FOLDS = 5  # long stretches are held back, since neighbouring scans repeat each other
_PENALTIES = np.logspace(-6, 3, 19)  # per scan, on signals of variance one: from none to all
_PILOT_PENALTY = 1e-2  # of the regression that only serves to find the variates
_JITTER = 1e-9  # keeps copies of one signal from making a covariance singular


@dataclass(frozen=True)
class Autoregression:
    """y(t) = Σ weights[k]·y(t − 1 − k) + innovation."""

    weights: Array  # lags × signals × signals
    innovations: Array  # scans × signals, each from weights that were fitted without it


def fit_autoregression(values: Array, rows: Array, lags: int) -> Autoregression:
    """`values` are standardised, and `rows` those that have `lags` scans right before them."""
    size, present = values.shape[1], values[rows]
    past = np.hstack([values[rows - 1 - k] for k in range(lags)])
    own = np.zeros((lags * size, size))
    for i in range(size):
        own[i::size, i] = np.linalg.lstsq(past[:, i::size], present[:, i], rcond=None)[0]
    coupled, innovations = _ridge(past, present - past @ own)
    weights = (own + coupled).reshape(lags, size, size).transpose(0, 2, 1)
    return Autoregression(_stable(weights, 1 - 1 / len(values)), innovations)


def companion(weights: Array) -> Array:
    """F for the state that holds the last scans, the latest first."""
    lags, size, _ = weights.shape
    return np.vstack([np.hstack(list(weights)), np.eye((lags - 1) * size, lags * size)])


def stretches(count: int) -> list[Array]:
    return np.array_split(np.arange(count), FOLDS)


def _stable(weights: Array, radius: float) -> Array:
    """No mode may outlast the recording, which could not have shown that."""
    fade = radius / max(np.abs(np.linalg.eigvals(companion(weights))).max(), radius)
    return np.asarray(weights * fade ** np.arange(1, len(weights) + 1)[:, None, None])


def _ridge(past: Array, targets: Array) -> tuple[Array, Array]:
    """The coefficients, and the held-back residuals."""
    count, gram, jitter = len(past), past.T @ past, _JITTER * np.eye(targets.shape[1])
    powers, axes = np.linalg.eigh(gram)

    def solved(right: Array, penalty: Array | float) -> Array:
        return np.asarray(axes @ (axes.T @ (past.T @ right) / (powers[:, None] + count * penalty)))

    pilot = targets - past @ solved(targets, _PILOT_PENALTY)
    to_variates = eigh(targets.T @ targets / count + jitter, pilot.T @ pilot / count + jitter)[1]
    variates = targets @ to_variates
    cross = past.T @ variates

    def folds() -> Iterator[tuple[Array, Array, Array, Array]]:
        for held in stretches(count):
            seen_powers, seen_axes = np.linalg.eigh(gram - past[held].T @ past[held])
            seen_cross = seen_axes.T @ (cross - past[held].T @ variates[held])
            yield variates[held], past[held] @ seen_axes, seen_cross, seen_powers[:, None]

    tried = list(folds())

    def held_back(penalty: Array | float) -> Array:
        return np.vstack([y - x @ (seen / (power + count * penalty)) for y, x, seen, power in tried])

    best = _PENALTIES[np.argmin([np.sum(held_back(each) ** 2, axis=0) for each in _PENALTIES], axis=0)]
    back = np.linalg.inv(to_variates)
    return solved(variates, best) @ back, held_back(best) @ back
