"""Values that are tested as they come."""

from phyauth._compiled import kernel
from phyauth._compiled.struct import Bool1, Complex1
from phyauth._method.filter.linalg import copy


@kernel
def take_as_it_is(raw: Complex1, has: Bool1, values: Complex1, present: Bool1) -> int:
    """Returns how many values there are. A missing one becomes 0, so that no sum meets a NaN."""
    count = 0
    copy(raw, values)
    for i in range(len(values)):
        present[i] = has[i]
        count += has[i]
    for i in range(len(values) if count < len(values) else 0):
        values[i] = values[i] if has[i] else 0j
    return count
