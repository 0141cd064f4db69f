"""A receiver that heard nothing counts as having heard the packet at its floor, so silence is evidence."""

from phyauth._compiled import kernel
from phyauth._compiled.struct import Bool1, Complex1, Real1


@kernel
def fill_silences(floors: Real1, raw: Complex1, has: Bool1, values: Complex1, present: Bool1) -> int:
    """Returns how many values there are: all, or none if nobody heard the packet."""
    heard = 0
    for i in range(len(values)):
        values[i], present[i] = raw[i] if has[i] else complex(floors[i]), True
        heard += has[i]
    return len(values) if heard else 0
