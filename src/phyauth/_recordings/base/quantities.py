"""Numbers as people and decoders write them: with a unit behind, or as a word for "missing"."""

import re

MISSING = ["", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "\\n", "-", "--", "–", "—"]
MISSING += ["unavailable", "unknown"]  # Home Assistant's

# Only known units, or "3 errors" and the address "12f" would be measurements.
_METRIC = "[nuµμmcdhkMG]?(?:V|A|Wh?|VA|Ah|Pa|bar|Hz|m|g|[lL]|s|S|N|J|Ω|[oO]hms?|Sv)[23²³]?"
_OTHERS = "[°º˚] ?[CFK]?|[℃℉‰]|% ?(?:RH|rH|rh)?|RH|deg ?[CF]?|[CFK]|dB[mA]?|pp[mb]|[lL]u?x|psi|rpm|pH|NTU"
_OTHERS += "|mph|kph|kn|in|ft|inHg|mmHg|min|h|[vV]olts?|hpa|mv|v"
UNIT = rf"(?:{_METRIC}|{_OTHERS})(?:/(?:{_METRIC}|h|min))?"

_QUANTITY = re.compile(rf"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(?:{UNIT})?")


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING


def quantity(text: str) -> float | None:
    """The number in "21", "3.30 V" or "11.0 °C"; None if the text is anything else."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-")) if len(text) < 64 else None
    return float(match[1]) if match else None
