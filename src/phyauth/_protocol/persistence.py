"""Making an attacker's many tries count against it.

A filter that is not updated forgets, until an honest channel and a foreign one look the same. Each try then
succeeds with P*, so a device that has jammed a sensor and keeps sending would own its filter in the end.
After a run of refused channels, therefore, the security is tightened so fast that all further tries together
are worth fewer than seven. An honest sensor with good evidence still passes; one without needs its key.
"""

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Int1, Real1

_GRACE = 20.0  # instants; the k-th refusal after them is tested at P*·(20/k)⁴


class Runs(Struct):
    """Each sensor's run of instants with a refused channel, as of before and after its last instant."""

    enabled: bool
    instant: Real1
    before: Int1
    after: Int1


@kernel
def tries_so_far(runs: Runs, sensor: int, time: float) -> float:
    length = runs.before[sensor] if runs.instant[sensor] == time else runs.after[sensor]
    return float(max(1.0, (length + 1) / _GRACE) ** 4)


@kernel
def note_channel(runs: Runs, sensor: int, time: float, refused: bool) -> None:
    """One believed packet ends the run, whatever else its instant brought."""
    if runs.instant[sensor] != time:
        runs.instant[sensor], runs.before[sensor] = time, runs.after[sensor]
        runs.after[sensor] += 1
    if not refused:
        runs.after[sensor] = 0
