"""Finding the coordinates in which a model is cheapest to run."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from phyauth._model import matrices as mx
from phyauth._packets import Array

_WORST_CONDITION = 1e3  # of a basis; covariances lose its square in accuracy


@dataclass(frozen=True, eq=False)
class View:
    """Everything that one sensor's test needs. Diagonal matrices are 1-D."""

    A: Array
    U: Array
    X: Array
    C: Array
    N: Array
    V: Array
    aim: Array
    spread: Array
    frame: Array | None = None  # takes the filter's state to the model's
    basis: Array | None = None  # takes the model's values to the filter's
    inverse_basis: Array | None = None
    period: float = 0.0  # of a scanned model

    def matrices(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("A", "X", "C", "N", "V", "aim", "spread")}

    def is_diagonal(self) -> bool:
        return not self.period and all(matrix.ndim == 1 for matrix in self.matrices().values())


def diagonalised(view: View) -> View | None:
    """The view in coordinates where all its matrices are diagonal, if such are found.

    Two kinds are tried: the states as they are, seen through C⁻¹; and one unitary basis for everything, as
    for correlated antennas with one fading rate.
    """
    if view.is_diagonal():
        return replace(view, basis=np.eye(len(view.C)))
    C = mx.dense(view.C)
    if C.shape[0] != C.shape[1]:
        return None
    if view.A.ndim == view.X.ndim == 1 and np.linalg.cond(C) < 1e8:
        found = _if_diagonal(view, np.eye(len(C)), np.linalg.inv(C), C)
        if found:
            return found
    # Matrices that share a basis share it with any mixture, and a generic mixture has no other.
    weights = np.random.default_rng(0).uniform(1, 2, (7, 2)) @ [1, 1j]
    parts = [mx.dense(matrix) / (np.abs(matrix).max() or 1) for matrix in view.matrices().values()]
    mixture = np.tensordot(weights, parts, 1)
    mixture += mx.adjoint(mixture)
    Q = np.linalg.eigh(mixture.real if not any(map(np.iscomplexobj, parts)) else mixture)[1]
    return _if_diagonal(view, Q, mx.adjoint(Q), Q)


def _if_diagonal(view: View, frame: Array, basis: Array, inverse_basis: Array) -> View | None:
    """`frame` is unitary."""
    sides = {
        "A": (mx.adjoint(frame), frame),
        "X": (mx.adjoint(frame), frame),
        "C": (basis, frame),
        "N": (basis, mx.adjoint(basis)),
        "V": (mx.adjoint(inverse_basis), inverse_basis),
        "aim": (basis, frame),
        "spread": (basis, mx.adjoint(basis)),
    }
    diagonals = {}
    for name, matrix in view.matrices().items():
        left, right = sides[name]
        rotated = mx.times(left, matrix) @ right
        diagonal = rotated.diagonal()
        size = np.sqrt(np.abs(diagonal))
        if np.any(
            np.abs(rotated - np.diag(diagonal)) > 1e-8 * np.outer(size, size) + 1e-12 * size.max() ** 2
        ):
            return None
        diagonals[name] = diagonal if name in ("A", "C", "aim") else np.maximum(diagonal.real, 0.0)
    return View(
        **diagonals,
        U=-2 * diagonals["A"].real * diagonals["X"],
        frame=frame,
        basis=basis,
        inverse_basis=inverse_basis,
    )


def with_own_values(view: View, diagonal: View) -> View:
    """The diagonal view's states with the model's own values, which can then be left out one by one."""
    if diagonal.frame is None:
        return view
    C, aim = mx.times(view.C, diagonal.frame), mx.times(view.aim, diagonal.frame)
    return replace(view, A=diagonal.A, U=diagonal.U, X=diagonal.X, C=C, aim=aim, frame=diagonal.frame)


def seen_as_states(view: View) -> View | None:
    """The view with its values taken through C⁻¹, which spares a dense filter its products with C."""
    C = mx.dense(view.C)
    if C.shape[0] != C.shape[1] or not np.linalg.cond(C) < _WORST_CONDITION:
        return None
    basis = np.linalg.inv(C)
    return replace(
        view,
        C=np.ones(len(C)),
        N=mx.congruent(basis, view.N),
        V=mx.congruent(mx.adjoint(C), view.V),
        aim=mx.times(basis, view.aim),
        spread=mx.congruent(basis, view.spread),
        basis=basis,
        inverse_basis=C,
    )


def modal(view: View) -> View:
    """The view in the eigenbasis of A, where predicting needs no matrix exponential, if that is safe."""
    if view.A.ndim == 1 or view.period:
        return view
    rates, frame = np.linalg.eig(view.A)
    if not np.linalg.cond(frame) < _WORST_CONDITION:
        return view
    U = mx.congruent(np.linalg.inv(frame), view.U)
    return replace(
        view,
        A=rates,
        U=U,
        X=-U / (rates[:, None] + rates.conj()),  # anew, or a slow mode's rounding would drown a quick one
        C=mx.times(view.C, frame),
        aim=mx.times(view.aim, frame),
        frame=frame,
    )
