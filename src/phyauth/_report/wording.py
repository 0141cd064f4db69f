"""The words of a report."""

from collections.abc import Sequence

from phyauth._text import shortened


def listed(names: Sequence[str], most: int) -> str:
    shown = ", ".join(shortened(name, 32) for name in names[:most])
    return shown + f" and {len(names) - most:,} more" * (len(names) > most)
