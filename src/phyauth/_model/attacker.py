"""How those who forge a process or a channel are distributed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from phyauth._errors import ModelError
from phyauth._model import matrices as mx
from phyauth._model.gauss_markov import GaussMarkov
from phyauth._packets import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Attacker:
    """How the forged part of a packet is distributed, given the filter's prediction ẑ (eq:y_p_options,
    eq:y_c_options).

        y ~ CN(mean + Cẑ, covariance)

    The default is the paper's attacker: it draws from the model's own stationary distribution and knows
    nothing of the present state. With a correlation ρ it is informed: it sends ρ times an honest packet
    plus √(1 − ρ²) times that draw, each taken about its mean.

    Attributes:
        mean: the sensor's own mean unless given.
        covariance: CXCᴴ + N unless given.
        C: the paper's C̃, values × states. 0 knows nothing; the sensor's own C aims at the prediction.
        correlation: ρ, from 0 to 1.
    """

    mean: ArrayLike | None = None
    covariance: ArrayLike | None = None
    C: ArrayLike | None = None
    correlation: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.correlation, int | float) and 0 <= self.correlation <= 1):
            raise ModelError(f"The attacker's correlation is {self.correlation!r}. It must be from 0 to 1.")
        for name in ("mean", "covariance", "C"):
            if vars(self)[name] is not None:
                vars(self)[name] = mx.checked_array(vars(self)[name], f"The attacker's {name}", real=False)


class Forgery(NamedTuple):
    """An attacker as one sensor's filter sees it, with S the honest innovation's covariance.

    e ~ CN(pull·(mean − the sensor's mean) + aim·ẑ, spread + ρ²S)
    """

    pull: float
    mean: Array
    aim: Array
    spread: Array
    correlation: float


def forgery(attacker: Attacker, model: GaussMarkov, sensor: str) -> Forgery:
    honest, rho, n = model._observation(sensor), attacker.correlation, model.size or 0
    rows, real = len(honest.mean), model.field == "real"
    mean, spread, aim = honest.mean, honest.spread, -honest.C
    if attacker.mean is not None:
        name = "the attacker's mean"
        mean = mx.vector(mx.checked_array(attacker.mean, name, real), name, rows)
    if attacker.covariance is not None:
        spread = covariance_of_values(attacker.covariance, "the attacker's covariance", rows, real)
    if attacker.C is not None and np.any(attacker.C):
        name, because = "the attacker's C", f"there are {rows} values and {n} states"
        aim = mx.plus(aim, mx.shaped(mx.checked_array(attacker.C, name, real), name, rows, n, because))
    pull = 0.0 if attacker.mean is None else 1 - rho
    return Forgery(pull, mean, (1 - rho) * aim, (1 - rho**2) * spread, rho)


def covariance_of_values(given: ArrayLike, name: str, rows: int, real: bool) -> Array:
    matrix = mx.shaped(mx.checked_array(given, name, real), name, rows, rows, f"there are {rows} values")
    return mx.semidefinite(matrix, name)
