"""The packets of a pcap or pcapng file."""

import re
import struct
from collections.abc import Iterator

from phyauth._recordings.wifi.frames import Record, records

# Magic number → byte order, and parts of a second per microsecond.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1),
    b"\xa1\xb2\xc3\xd4": (">", 1),
    b"\x4d\x3c\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\x3c\x4d": (">", 1000),
}
_PCAPNG = b"\n\r\r\n"
_INTERFACE_BLOCK, _PACKET_BLOCK, _RESOLUTION_OPTION = 1, 6, 9
_LONGEST_PACKET = 2**18
_LANDMARK = re.compile(b"NEXMON")  # the firmware's Ethernet source address
_NO_TIME = float("nan")


def recognises(head: bytes) -> bool:
    return head[:4] in _PCAP or (
        head[:4] == _PCAPNG and head[8:12] in (b"\x4d\x3c\x2b\x1a", b"\x1a\x2b\x3c\x4d")
    )


def packets(data: bytes) -> Iterator[tuple[float, Record]]:
    """Each packet from its link-layer header on, with its time in microseconds."""
    return _pcapng_packets(data) if data.startswith(_PCAPNG) else _pcap_packets(data)


def _pcap_packets(data: bytes) -> Iterator[tuple[float, Record]]:
    order, per_microsecond = _PCAP[data[:4]]
    header = struct.Struct(order + "4I")

    def measure(at: int) -> int | None:
        if at + header.size > len(data):
            return None
        _, fraction, kept, sent = header.unpack_from(data, at)
        sound = fraction <= 10**6 * per_microsecond and 14 <= kept <= sent <= _LONGEST_PACKET
        return header.size + kept if sound else None

    for record in records(data, 24, measure, _LANDMARK, header.size + 6):
        time = _NO_TIME
        if measure(record.offset):
            seconds, fraction, _, _ = header.unpack_from(data, record.offset)
            time = seconds * 1e6 + fraction / per_microsecond
        yield time, Record(record.offset, record.data[header.size :], record.fault)


def _pcapng_packets(data: bytes) -> Iterator[tuple[float, Record]]:
    order = "<" if data[8] == 0x4D else ">"
    microseconds_per_tick: list[float] = []

    def measure(at: int) -> int | None:
        if at + 12 > len(data):
            return None
        length: int = struct.unpack_from(order + "I", data, at + 4)[0]
        return (
            length if length >= 12 and data[at + length - 4 : at + length] == data[at + 4 : at + 8] else None
        )

    for record in records(data, 0, measure, _LANDMARK, 28 + 6):
        kind = None if record.fault else struct.unpack_from(order + "I", record.data)[0]
        if record.fault or (kind == _PACKET_BLOCK and len(record.data) < 32):
            yield _NO_TIME, Record(record.offset, record.data[28:], record.fault or "cut off")
        elif kind == _INTERFACE_BLOCK:
            microseconds_per_tick.append(_resolution(record.data, order))
        elif kind == _PACKET_BLOCK:
            interface, high, low, kept = struct.unpack_from(order + "4I", record.data, 8)
            tick = microseconds_per_tick[interface] if interface < len(microseconds_per_tick) else 1.0
            yield (high << 32 | low) * tick, Record(record.offset, record.data[28 : 28 + kept])


def _resolution(block: bytes, order: str) -> float:
    at = 16
    while at + 8 < len(block):
        code, length = struct.unpack_from(order + "HH", block, at)
        if code == _RESOLUTION_OPTION:
            power = block[at + 4]
            return 1e6 * 2.0 ** -(power & 0x7F) if power & 0x80 else 10.0 ** (6 - power)
        at += 4 + -(-length // 4) * 4
    return 1.0
