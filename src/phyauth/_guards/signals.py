"""A plant's signals on their way in: each belongs to one sensor, and may have a daily cycle."""

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Complex1, Real3
from phyauth._model.plant import DAY, Plant

_TURN = 2 * np.pi


class Signals(Struct):
    # As in `Plant`. At any other site they have no readings.
    sends: Bool2
    varies: Bool2
    cycle: Real3


def signals_of(plant: Plant | None, sensors: int) -> Signals:
    if plant is None:
        none = np.zeros((sensors, 0), bool)
        return Signals(sends=none, varies=none, cycle=np.zeros((sensors, 0, 0)))
    return Signals(sends=plant.sends, varies=np.isfinite(plant.finest), cycle=plant.cycle)


@kernel
def speaks_for_another(signals: Signals, sensor: int, has: Bool1) -> bool:
    """Whether the packet has a signal that is not this sensor's."""
    foreign = 0
    for i in range(signals.sends.shape[1]):
        foreign += has[i] and not signals.sends[sensor, i]
    return foreign > 0


@kernel
def take_out_cycle(signals: Signals, sensor: int, time: float, values: Complex1) -> None:
    cycle = signals.cycle[sensor]
    for k in range(cycle.shape[1] // 2):
        angle = _TURN * (k + 1) * (time % DAY) / DAY
        cosine, sine = math.cos(angle), math.sin(angle)
        for i in range(len(cycle)):
            values[i] -= cycle[i, 2 * k] * cosine + cycle[i, 2 * k + 1] * sine
