"""Making an attacker's many tries count against it.

A filter that is not updated forgets, until an honest channel and a foreign one look the same. Each try then
succeeds with P*, so a device that has jammed a sensor and keeps sending would own its filter in the end.
After a run of refused channels, therefore, the security is tightened so fast that all further tries together
are worth fewer than seven. An honest sensor with good evidence still passes; one without needs its key.
"""

import numpy as np

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Int1, Real1

_GRACE = 20.0  # instants; the k-th refusal after them is tested at P*·(20/k)⁴


class Tries(Struct):
    """Each sensor's run of instants with a refused channel, as of before and after its last instant."""

    _state = ("instant", "before", "after")

    enabled: bool
    instant: Real1
    before: Int1
    after: Int1


def no_tries(sensors: int, enabled: bool) -> Tries:
    before, after = np.zeros((2, sensors), np.int64)
    return Tries(enabled=enabled, instant=np.full(sensors, -np.inf), before=before, after=after)


@kernel
def tries_so_far(tries: Tries, sensor: int, time: float) -> float:
    length = tries.before[sensor] if tries.instant[sensor] == time else tries.after[sensor]
    return float(max(1.0, (length + 1) / _GRACE) ** 4)


@kernel
def count_try(tries: Tries, sensor: int, time: float, refused: bool) -> None:
    """One believed packet ends the run, whatever else its instant brought."""
    if tries.instant[sensor] != time:
        tries.instant[sensor], tries.before[sensor] = time, tries.after[sensor]
        tries.after[sensor] += 1
    if not refused:
        tries.after[sensor] = 0
