"""Drawing from Gaussians and Gauss-Markov models. Draws are rows; diagonal matrices are 1-D."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from phyauth._model import GaussMarkov
from phyauth._model import matrices as mx
from phyauth._packets import Array


def white(rng: np.random.Generator, count: int, size: int, field: str) -> Array:
    """Independent values of unit variance."""
    if field == "real":
        return rng.standard_normal((count, size))
    return rng.normal(scale=0.5**0.5, size=(count, 2 * size)).view(np.complex128)


def root(covariance: Array) -> Array:
    """The Hermitian square root. Unlike Cholesky's it allows a singular matrix, and it is unique."""
    if covariance.ndim == 1:
        return np.asarray(np.sqrt(np.maximum(covariance.real, 0.0)))
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0.0))) @ mx.adjoint(axes))


def applied(matrix: Array, rows: Array) -> Array:
    return mx.times(rows, matrix.T)


class Sampler:
    """Draws from one model, and keeps the factors that it needs for that."""

    def __init__(self, model: GaussMarkov) -> None:
        self.model = model
        self._A, self._X = model._dynamics[0], model._stationary
        self._root = root(self._X)
        self._noise_roots: dict[int, Array] = {}
        self._step: Callable[[float], tuple[Array, Array]] = lru_cache(16)(self._transition)

    def stationary(self, rng: np.random.Generator) -> Array:
        return np.asarray(applied(self._root, self._white(rng, 1))[0])

    def states(self, rng: np.random.Generator, start: Array, gaps: Array) -> Array:
        """The state after each gap: x ← Fx + w, with F = exp(A·gap) and w ~ CN(0, X − FXFᴴ).

        This is the exact law at any spacing, not a step of a differential equation.
        """
        A, path = self._A, self._white(rng, len(gaps))
        if A.ndim == 1 and (self._X.ndim == 1 or (A[0] == A).all()):  # then F commutes with X
            exponents = np.outer(gaps, A)
            path = applied(self._root, path) * np.sqrt(-np.expm1(2 * exponents.real))
            for F, x in zip(np.exp(exponents), path, strict=True):
                x += F * start
                start = x
            return np.asarray(path)
        for gap, x in zip(gaps.tolist(), path, strict=True):
            F, factor = self._step(gap)
            start = x[:] = F @ start + factor @ x
        return path

    def measured(self, rng: np.random.Generator, sensor: str, states: Array) -> Array:
        """Cx + n, which is what the sensor measures about its mean."""
        seen = self.model._observation(sensor)
        if id(seen) not in self._noise_roots:
            self._noise_roots[id(seen)] = root(seen.N)
        noise = white(rng, len(states), len(seen.N), self.model.field)
        return np.asarray(applied(seen.C, states) + applied(self._noise_roots[id(seen)], noise))

    def _white(self, rng: np.random.Generator, count: int) -> Array:
        return white(rng, count, len(self._X), self.model.field)

    def _transition(self, gap: float) -> tuple[Array, Array]:
        F, Q = self.model._transition(gap)
        return mx.dense(F), mx.dense(root(Q))
