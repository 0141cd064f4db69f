"""Text for people: what came from outside made safe to show, and counts with their nouns."""

from collections.abc import Sequence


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


def listed(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f'"{shortened(name, 64)}"' for name in names[:most]) + more
