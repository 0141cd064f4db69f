"""The words of a report."""

from collections.abc import Sequence

from phyauth._text import shortened

# Each completes "refused because ...".
_REASONS = {
    "reading": "the reading was not what the model expected",
    "channel": "the radio channel was not this sensor's usual one",
    "reading and channel": "neither the reading nor the radio channel was as expected",
    "level": "other sensors contradicted the reading",
    "nothing can pass": "no threshold could hold the security asked for",
    "unknown sensor": "the sensor is not registered",
    "not logged in": "the sensor was not logged in",
    "not finite": "a value or the time was not a finite number",
    "wrong length": "the packet had the wrong number of values",
    "unknown names": "the model knew none of its values by name",
    "not real": "a value was complex where the model is real",
    "no channel": "the packet came without a channel",
    "no reading": "the packet had nothing to test",
    "late": "the packet was older than one already accepted",
    "no variance": "the model left no room for any error",
    "damaged": "the packet could not be read",
}


def because(reason: str) -> str:
    return _REASONS.get(reason, reason)


def listed(names: Sequence[str], most: int) -> str:
    shown = ", ".join(shortened(name, 32) for name in names[:most])
    return shown + f" and {len(names) - most:,} more" * (len(names) > most)
