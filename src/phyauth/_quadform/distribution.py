"""The generalised chi-square distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phyauth._compiled import specialised
from phyauth._compiled.struct import Real1
from phyauth._errors import ModelError
from phyauth._quadform.form import Form, close, empty_form
from phyauth._quadform.tails import quantile, tails

_TOLERANCE = 1e-13
_AT_ONCE = 256  # values


class QuadraticForm:
    """The distribution of Σ wᵢ·χ²(dofᵢ, noncentralityᵢ), with relative accuracy in both tails.

    The three arguments broadcast against each other. Weights must not be negative. The methods take a
    number or an array, and follow `scipy.stats`: NaN in, or a probability outside [0, 1], gives NaN.
    """

    def __init__(self, weights: ArrayLike, dof: ArrayLike = 1, noncentrality: ArrayLike = 0) -> None:
        w, k, nc = _terms(weights=weights, dof=dof, noncentrality=noncentrality)
        if not k.all():
            raise ModelError("dof must be positive. Leave out the terms that have none.")
        self._unit = float(w.max(initial=0.0)) or 1.0  # so that no moment overflows
        order = np.argsort(k, kind="stable")  # terms of one shape share a running product
        self._terms = np.array([2 * w / self._unit, k / 2, w / self._unit * nc])[:, order]
        self._constant = 0.0
        self._idle: list[tuple[Real1, Callable[..., None]]] = []

    @classmethod
    def _of(cls, form: Form) -> QuadraticForm:
        """A copy of a kernel's form, whose directions without variance are a constant."""
        scale, shape, shift = (each[: form.size] for each in (form.scale, form.shape, form.shift))
        public = cls(scale / 2, 2 * shape, 2 * shift / scale)
        public._constant = float(form.constant)
        return public

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def __repr__(self) -> str:
        return f"<QuadraticForm: {self._terms.shape[1]} terms, mean {self.mean():g}, variance {self.var():g}>"

    def mean(self) -> float:
        scale, shape, shift = self._terms
        return float(self._constant + self._unit * np.sum(scale * shape + shift))

    def var(self) -> float:
        scale, shape, shift = self._terms
        return float(self._unit * self._unit * np.sum(scale * (scale * shape + 2 * shift)))

    def cdf(self, x: ArrayLike) -> Any:
        """P(Q ≤ x)."""
        return self._map(x, inverse=False, upper=False)

    def sf(self, x: ArrayLike) -> Any:
        """P(Q > x)."""
        return self._map(x, inverse=False, upper=True)

    def ppf(self, p: ArrayLike) -> Any:
        """The x with cdf(x) = p."""
        return self._map(p, inverse=True, upper=False)

    def isf(self, p: ArrayLike) -> Any:
        """The x with sf(x) = p."""
        return self._map(p, inverse=True, upper=True)

    def _map(self, arguments: ArrayLike, inverse: bool, upper: bool) -> Any:
        values = np.array(arguments, dtype=np.float64, order="C")
        try:
            room, evaluate = self._idle.pop()  # a form is scratch space too, so threads must not share one
        except IndexError:
            form, room = empty_form(self._terms.shape[1], _TOLERANCE), np.empty(_AT_ONCE)
            if self._terms.size:
                form.scale, form.shape, form.shift = self._terms.copy()
            specialised(close, form, self._terms.shape[1])()
            form.constant = self._constant / self._unit
            evaluate = specialised(_evaluate, form, room, self._unit, rest=3)
        for start in range(0, values.size, _AT_ONCE):
            part = values.reshape(-1)[start : start + _AT_ONCE]
            room[: len(part)] = part
            evaluate(len(part), inverse, upper)
            part[:] = room[: len(part)]
        self._idle.append((room, evaluate))
        return values[()]


def _terms(**arguments: ArrayLike) -> list[NDArray[np.float64]]:
    arrays = []
    for name, given in arguments.items():
        array = np.atleast_1d(given)
        if array.dtype.kind not in "biuf" or array.ndim > 1 or not np.all(np.isfinite(array) & (array >= 0)):
            raise ModelError(f"{name} must be a number or a list of numbers, finite and not negative.")
        arrays.append(array.astype(np.float64))
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        lengths = ", ".join(str(len(array)) for array in arrays)
        raise ModelError(f"weights, dof and noncentrality have lengths {lengths}. Make them equal.") from None


def _evaluate(form: Form, values: Real1, unit: float, count: int, inverse: int, upper: int) -> None:
    for i in range(count):
        value = values[i]
        form.contour.ready = False  # so that a result does not depend on what was asked before
        if value != value or (inverse and not 0.0 <= value <= 1.0):
            values[i] = np.nan
        elif inverse:
            lower_tail, upper_tail = (1.0 - value, value) if upper else (value, 1.0 - value)
            values[i] = unit * quantile(form, lower_tail, upper_tail)
        else:
            lower_tail, upper_tail = (
                (1.0, 0.0) if form.size == 0 and value / unit >= form.constant else tails(form, value / unit)
            )
            values[i] = upper_tail if upper else lower_tail
