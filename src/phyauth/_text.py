"""Text from outside, made safe to show."""


def printable(text: str) -> str:
    """`text` with control and direction characters spelled out, so that a terminal cannot obey them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
