"""What `mosquitto_sub` puts around a message: its topic, and the time at which it arrived.

Both become keys of the message, `topic` and `tst`, since they may be its only name and its only time.
"""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from phyauth._errors import DataError
from phyauth._recordings.base.lines import Block
from phyauth._recordings.base.sources import Input
from phyauth._recordings.messages import codec

KEYS = ("topic", "tst")
# As -v writes it, or -F with a time first. A topic with a slash may have spaces, as zigbee2mqtt's often do.
PREFIX = rb"(?:(?P<tst>\d{4}-\d\d-\d\d[T ]\d[\d:.+Z-]+|\d{10}(?:\.\d+)?) )?"
PREFIX += rb'(?:(?P<topic>[\w$@.+-]{0,256}/[^\n\t{",;]{0,256}|[\w@.+-]{1,256}) )?'

_PREFIXED = re.compile(PREFIX + rb'(?=\{[ \t]*")')
# zigbee2mqtt's and Tasmota's messages about themselves, and commands to devices.
_HOUSEKEEPING = re.compile(
    r"^zigbee2mqtt[^/]*/(?:bridge/.*|.*/(?:availability|set|get))$|^tele/.*/(?:LWT|INFO\d)$"
)


def without_envelopes(opened: Input, block: Block) -> Block:
    if (
        block.data.count(b"\n{") + block.data.startswith(b"{") == block.count
        and b'"payload"' not in block.data
    ):
        return block
    lines = [_without_prefix(line, opened.options.as_is) for line in block.lines()]
    if not opened.options.as_is:
        lines = list(map(_unwrapped, lines))
    return replace(block, data=b"\n".join([*lines, b""]))


def is_housekeeping(fields: dict[str, Any]) -> bool:
    return isinstance(topic := fields.get("topic"), str) and bool(_HOUSEKEEPING.match(topic))


def _without_prefix(line: bytes, as_is: bool) -> bytes:
    if not (match := _PREFIXED.match(line)) or not match.end():
        return line
    added = "".join(f'"{key}":{json.dumps(match[key].decode())},' for key in KEYS if match[key] and not as_is)
    return b"{" + added.encode() + line[match.end() + 1 :]


def _unwrapped(line: bytes) -> bytes:
    """The formats %J and %j hold the message under "payload", the second as text."""
    if b'"payload"' not in line or b'"topic"' not in line:
        return line
    try:
        outer = codec.decode(line)
    except DataError:
        return line
    if not {"topic", "payload"} <= outer.keys() or outer.keys().isdisjoint(("tst", "qos", "retain")):
        return line
    payload = outer["payload"]
    if isinstance(payload, str) and payload.lstrip().startswith("{"):
        with suppress(DataError):
            payload = codec.decode(payload.encode(errors="replace"))
    fields = payload if isinstance(payload, dict) else {"value": payload}
    return json.dumps(fields | {key: outer[key] for key in KEYS if key in outer}).encode()
