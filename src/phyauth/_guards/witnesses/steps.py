"""The witness prediction: a refusal no longer blinds the filter that could end it.

The prediction that tests a sensor takes in every accepted packet, and those refused ones of the others that
it finds plausible. A sensor's own refused packets never enter it, so an attacker gains nothing and P* holds
exactly. To keep the cost flat, a process's sensors are dealt into at most three *camps*, each with one such
filter.
"""

from collections.abc import Sequence

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._method.filter.bank import Bank, innovate, predict, update
from phyauth._method.filter.linalg import squared
from phyauth._method.filter.records import (
    NO_STATISTIC,
    Belief,
    Innovation,
    Measurement,
    empty_belief,
    empty_innovation,
)
from phyauth._method.laws import GAMMA, STUDENT, Law, law_of, threshold_for
from phyauth._method.statistic import empty_statistic
from phyauth._model import GaussMarkov
from phyauth._model import matrices as mx
from phyauth._quadform.form import set_single

MOST_CAMPS = 3  # so that two can outvote one
IMPLAUSIBLE = 1e-3  # an honest packet's chance of lying further out


class Gate(Struct):
    """The limit on eᴴS⁻¹e that an honest packet exceeds with a given chance."""

    chance: float
    law: Law


class Glance(Struct):
    """Scratch space for a packet's innovation in a filter that solves no thresholds."""

    belief: Belief
    innovation: Innovation


def gate_at(chance: float) -> Gate:
    return Gate(chance=chance, law=law_of(empty_statistic(1).honest))


def empty_glance(bank: Bank, real: bool) -> Glance:
    innovation = empty_innovation(bank.mean.shape[1], real, NO_STATISTIC, False, False)
    return Glance(belief=empty_belief(bank.z.shape[2]), innovation=innovation)


def deal(model: GaussMarkov, sensors: Sequence[str]) -> list[int]:
    """Each sensor's camp: the one that sees least of what it sees, so that its witnesses are elsewhere."""
    if len(sensors) <= MOST_CAMPS or not isinstance(model.C, dict):
        return [index % MOST_CAMPS for index in range(len(sensors))]
    seen, camps = np.zeros((MOST_CAMPS, model.size or 0, model.size or 0), complex), list[int]()
    for sensor in sensors:
        own = model._observation(sensor)
        C = mx.dense(mx.times(mx.dense(own.spread).diagonal().real ** -0.5, own.C))
        cross = mx.times(C, model._stationary)
        likeness = np.einsum("in,knm,im->k", cross, seen, cross.conj()).real
        camps.append(len(camps) if len(camps) < MOST_CAMPS else int(likeness.argmin()))
        seen[camps[-1]] += mx.adjoint(C) @ C
    return camps


@kernel
def limit_of(gate: Gate, count: int, real: bool, stretch: float, tail: float) -> float:
    shape = 0.5 if real else 1.0
    set_single(gate.law.single, stretch / shape, count * shape, 0.0)
    gate.law.kind, gate.law.tail = STUDENT if tail < math.inf else GAMMA, tail
    return threshold_for(gate.law, 1.0 - gate.chance)


@kernel
def glance(bank: Bank, port: int, time: float, measurement: Measurement, out: Glance) -> float:
    """eᴴS⁻¹e, or infinity if there is no such thing."""
    predict(bank, port, time, True, out.belief)
    if not innovate(bank, port, out.belief, measurement, out.innovation):
        return math.inf
    total = 0.0
    for white in out.innovation.white:
        total += squared(white)
    return total


@kernel
def overhear(
    bank: Bank, port: int, time: float, measurement: Measurement, limit: float, scratch: Glance
) -> None:
    """Fuse a packet if this filter finds it plausible, whatever became of it."""
    if glance(bank, port, time, measurement, scratch) < limit:
        update(bank, port, time, scratch.belief, measurement.present, scratch.innovation)
