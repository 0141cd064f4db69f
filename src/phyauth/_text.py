"""Text for people: what came from outside made safe to show, and counts with their nouns."""

from collections.abc import Sequence

# Each completes "refused because ...".
_REASONS = {
    "reading": "the reading was not what the model expected",
    "channel": "the radio channel was not this sensor's usual one",
    "reading and channel": "neither the reading nor the radio channel was as expected",
    "level": "other sensors contradicted the reading",
    "pattern": "the reading did not suit what was switched on and off",
    "offset": "a signal stayed to one side of what the others said of it",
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
    "future": "its time was ahead of the gateway's clock",
    "damaged": "the packet could not be read",
}


def because(reason: str) -> str:
    return _REASONS.get(reason, reason)


def printable(text: str) -> str:
    """`text` with control and direction characters spelled out, so that a terminal cannot obey them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def shortened(text: str, longest: int) -> str:
    """Text from outside, printable and of bounded length. Names often differ at the end, so that stays."""
    text = printable(text)
    return text if len(text) <= longest else f"{text[: longest - 9]}…{text[-8:]}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def roughly(number: float) -> str:
    """To two digits, and as 130 rather than 1.3e+02."""
    return f"{float(f'{number:.2g}'):g}"


def listed(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f'"{shortened(name, 64)}"' for name in names[:most]) + more


def ago(seconds: float) -> str:
    for unit, length in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit} ago"
    return f"{max(seconds, 0):.0f} s ago"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.3g} s"
