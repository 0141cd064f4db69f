"""What a user says about a process or a channel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from phyauth._errors import ModelError
from phyauth._model import matrices as mx
from phyauth._packets import Array

BySensor: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


class Observation(NamedTuple):
    """How one sensor sees the state: y = mean + Cx + n. `spread` is the covariance of y, CXCᴴ + N."""

    C: Array
    N: Array
    mean: Array
    spread: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GaussMarkov:
    """A stationary Gauss-Markov model in continuous time (eq:x_p_sysmodel, eq:x_c_sysmodel).

        dx/dt = Ax + u,    u ~ CN(0, U)
        y = mean + Cx + n,    n ~ CN(0, N)

    Each matrix is a scalar (times I), a 1-D array (a diagonal) or a matrix. Time is in seconds.

    Attributes:
        A: states × states, with every eigenvalue in the left half-plane.
        U: states × states, the intensity of the noise that drives the state.
        N: values × values, the measurement noise. May be a dict by sensor.
        C: values × states. May be a dict by sensor.
        mean: one number, or one for each value. May be a dict by sensor.
        size: the number of states, where no matrix shows it.
        field: "complex" as in the paper, or "real" for temperatures, RSSI and the like.
    """

    A: ArrayLike
    U: ArrayLike
    N: BySensor
    C: BySensor = 1.0
    mean: BySensor = 0.0
    size: int | None = None
    field: Literal["complex", "real"] = "complex"

    def __post_init__(self) -> None:
        if self.field not in ("complex", "real"):
            raise ModelError(f'field is {self.field!r}. It must be "complex" or "real".')
        if self.size is not None and not (isinstance(self.size, int | np.integer) and self.size > 0):
            raise ModelError(f"size is {self.size!r}. It must be a whole number of states, at least 1.")
        given = vars(self)
        given["C"] = 1.0 if self.C is None else self.C
        for name in ("A", "U", "N", "C", "mean"):
            given[name] = _checked(given[name], name, self.field == "real", by_sensor=name not in "AU")
        given["size"] = int(self.size or self._count_states())
        given["_observations"] = {}
        self._check_stability()
        for sensor in self._named_sensors() or [""]:
            self._observation(sensor)

    def __repr__(self) -> str:
        return f"<GaussMarkov: {self.size} {self.field} states>"

    @cached_property
    def X(self) -> Array:
        """The stationary covariance of the state, which solves AX + XAᴴ + U = 0."""
        X = mx.dense(self._stationary).copy()
        X.flags.writeable = False
        return X

    def _transition(self, elapsed: float) -> tuple[Array, Array]:
        """F = exp(A·elapsed), and the covariance Q of what the driving noise adds meanwhile (eq:Kalman4).

        Q equals X − FXFᴴ, but that difference loses every digit when the model is slow.
        """
        A, U = self._dynamics
        if A.ndim == 1:
            rates = 2 * A.real if U.ndim == 1 else A[:, None] + A.conj()
            return np.exp(A * elapsed), -np.expm1(rates * elapsed) * self._stationary
        from scipy.linalg import expm

        # Van Loan's block exponential over a step that is too short to overflow, and then doubled.
        doublings = max(0, int(np.frexp(np.linalg.norm(A, 1) * elapsed)[1]))
        n, size = len(A), np.abs(U).max() or 1.0
        block = np.block([[-A, mx.dense(U) / size], [np.zeros((n, n)), mx.adjoint(A)]])
        exponential = expm(block * np.ldexp(elapsed, -doublings))
        F = mx.adjoint(exponential[n:, n:])
        Q = size * F @ exponential[:n, n:]
        for _ in range(doublings):
            F, Q = F @ F, Q + mx.congruent(F, Q)
        return F, (Q + mx.adjoint(Q)) / 2

    @cached_property
    def _dynamics(self) -> tuple[Array, Array]:
        n = self.size or 0
        A, U = (mx.shaped(vars(self)[name], name, n, n, f"the model has {n} states") for name in "AU")
        return A, mx.semidefinite(U, "U")

    @cached_property
    def _stationary(self) -> Array:
        A, U = self._dynamics
        if A.ndim == 1:
            return np.asarray(-U / (2 * A.real if U.ndim == 1 else A[:, None] + A.conj()))
        from scipy.linalg import solve_continuous_lyapunov

        kind = np.result_type(A, U)  # SciPy's solver is wrong for a real A with a complex U
        X = solve_continuous_lyapunov(A.astype(kind), -mx.dense(U).astype(kind))
        return np.asarray((X + mx.adjoint(X)) / 2)

    def _count_states(self) -> int:
        for name, axis in (("A", 0), ("U", 0), ("C", -1), ("N", 0), ("mean", 0)):
            given = vars(self)[name]
            for array in given.values() if isinstance(given, dict) else [given]:
                if array.ndim:
                    return int(array.shape[axis])
        return 1

    def _check_stability(self) -> None:
        A = self._dynamics[0]
        worst = (A if A.ndim == 1 else np.linalg.eigvals(A)).real.max()
        if worst >= 0:
            raise ModelError(
                f"A is not stable: it has an eigenvalue with real part {worst:.3g}. Make every real part "
                "negative. A is a rate per second, so a value that fades in τ seconds has A = −1/τ."
            )

    def _named_sensors(self) -> list[str]:
        tables = [given for given in (self.C, self.N, self.mean) if isinstance(given, dict)]
        return list(dict.fromkeys(sensor for table in tables for sensor in table))

    def _observation(self, sensor: str) -> Observation:
        """The same object for sensors that the model does not tell apart."""
        known: dict[str, Observation] = vars(self)["_observations"]
        sensor = sensor if any(isinstance(given, dict) for given in (self.C, self.N, self.mean)) else ""
        if sensor not in known:
            known[sensor] = self._build_observation(sensor)
        return known[sensor]

    def _build_observation(self, sensor: str) -> Observation:
        (C, c_name), (N, n_name), (mean, mean_name) = (
            _for_sensor(vars(self)[name], name, sensor) for name in ("C", "N", "mean")
        )
        n = self.size or 0
        rows = len(C) if C.ndim == 2 else n
        C = mx.shaped(C, c_name, rows, n, f"the model has {n} states")
        N = mx.semidefinite(mx.shaped(N, n_name, rows, rows, f"C gives {rows} values"), n_name)
        spread = mx.plus(mx.congruent(C, self._stationary), N)
        variances = spread if spread.ndim == 1 else spread.diagonal().real
        if variances.min() <= 0 or mx.eigenvalues(mx.congruent(variances**-0.5, spread)).min() < 1e-14:
            raise ModelError(
                f"{n_name} leaves some combination of the values with no variance at all, so it cannot be "
                "tested. Add a little measurement noise to its diagonal."
            )
        return Observation(C, N, mx.vector(mean, mean_name, rows), spread)


def _checked(given: Any, name: str, real: bool, by_sensor: bool) -> Array | dict[str, Array]:
    if by_sensor and isinstance(given, Mapping) and given:
        return {
            str(sensor): mx.checked_array(value, f'{name} for sensor "{sensor}"', real)
            for sensor, value in given.items()
        }
    return mx.checked_array(given, name, real)


def _for_sensor(given: Array | dict[str, Array], name: str, sensor: str) -> tuple[Array, str]:
    if not isinstance(given, dict):
        return given, name
    if sensor not in given:
        raise ModelError(f'{name} has no entry for sensor "{sensor}". Add one.')
    return given[sensor], f'{name} for sensor "{sensor}"'
