"""Receivers whose clocks, or whose ways to the gateway, differ.

Sensors that inform each other need one order of time. A packet that comes too late for that, but not for its
own sensor, is taken to have come just now, and the sensor's later packets are moved by as much. So each
sensor's intervals stay true, nobody's clock can make another's packets late, and a replay is still refused.
"""

import numpy as np

from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Int1, Real1

_MOMENT = 1e-6  # seconds: the least for which a time of day still has digits


class Clocks(Struct):
    _state = ("stamp", "shared")

    sensors: int
    enabled: bool = False
    community: Int1  # by sensor, a number that it shares with all whose packets can change its verdicts
    stamp: Real1 = full("sensors", of=-np.inf)  # the time of its last believed reading, by its own receiver
    shared: Real1 = full("sensors", of=-np.inf)  # what that was taken for
    now: Real1 = full("sensors", of=-np.inf)  # by community; it follows from the state

    def forget(self) -> None:
        self.stamp[:] = self.shared[:] = self.now[:] = -np.inf

    def settle(self) -> None:
        self.now[:] = -np.inf
        np.maximum.at(self.now, self.community, self.shared)


@kernel
def shared_time(clocks: Clocks, sensor: int, stamp: float) -> float:
    if not clocks.enabled:
        return stamp
    lead = clocks.shared[sensor] - clocks.stamp[sensor] if clocks.stamp[sensor] > -math.inf else 0.0
    time, now = stamp + lead, clocks.now[clocks.community[sensor]]
    return float(time if time >= now else now + _MOMENT)


@kernel
def is_replayed(clocks: Clocks, sensor: int, stamp: float) -> bool:
    """A sensor may send twice in one instant, but only until somebody has sent in the next."""
    last, is_past = clocks.stamp[sensor], clocks.shared[sensor] < clocks.now[clocks.community[sensor]]
    return bool(stamp < last or (stamp == last and is_past))


@kernel
def keep_time(clocks: Clocks, sensor: int, stamp: float, time: float) -> None:
    clocks.stamp[sensor], clocks.shared[sensor] = stamp, time
    clocks.now[clocks.community[sensor]] = time
