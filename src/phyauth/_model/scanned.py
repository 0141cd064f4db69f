"""A process that is known only at the scans of a plant's controllers."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phyauth._errors import ModelError
from phyauth._model import matrices as mx
from phyauth._model.gauss_markov import GaussMarkov
from phyauth._packets import Array

MOST_SCANS = 2**30  # in one step. Any fitted plant has forgotten its state long before


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scanned(GaussMarkov):
    """The Gauss-Markov model in whole steps: x ← (I + A·period)x + w, with w ~ N(0, U·period).

    A controller that overshoots on every scan, or a state that holds the last scan, has no equal in
    continuous time. Times less than half a period apart belong to one scan.
    """

    period: float

    def __post_init__(self) -> None:
        if not 0 < self.period < math.inf:
            raise ModelError(f"period is {self.period!r}. It must be a positive number of seconds.")
        super().__post_init__()

    @cached_property
    def _step(self) -> tuple[Array, Array]:
        A, U = map(mx.dense, self._dynamics)
        return np.eye(len(A)) + A * self.period, U * self.period

    def _transition(self, elapsed: float) -> tuple[Array, Array]:
        (step, noise), scans = self._step, int(min(elapsed / self.period + 0.5, MOST_SCANS))
        F, Q = np.eye(len(step)), np.zeros_like(step)
        while scans:
            if scans % 2:
                F, Q = step @ F, mx.congruent(step, Q) + noise
            step, noise, scans = step @ step, mx.congruent(step, noise) + noise, scans // 2
        return F, (Q + Q.T) / 2

    @cached_property
    def _stationary(self) -> Array:
        return self._transition(math.inf)[1]  # a sum of covariances, and so one itself

    def _check_stability(self) -> None:
        if np.abs(np.linalg.eigvals(self._step[0])).max() >= 1:
            raise ModelError("The plant's model is not stable. Fit the site anew.")
