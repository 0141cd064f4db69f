"""The Atheros CSI Tool's log, in the byte order of the machine that wrote it."""

import re
import struct
from typing import Any, Literal

import numpy as np

from phyauth._packets import Recording
from phyauth._recordings.base.sources import Input
from phyauth._recordings.wifi.frames import Frame, Record, assemble, load_csiread, records, symmetric

ByteOrder = Literal["little", "big"]

SUBCARRIERS = {20: symmetric(*range(1, 29)), 40: symmetric(*range(2, 59))}

# Length, time, CSI bytes, subcarriers, antennas, streams, bytes of the MAC frame.
_HEADERS: dict[ByteOrder, struct.Struct] = {
    "little": struct.Struct("<HQH6xBBB4xH"),
    "big": struct.Struct(">HQH6xBBB4xH"),
}
_HEADER_BYTES = 27
_LANDMARK = re.compile(rb"[\x38\x72][\x01-\x03]{2}")
_BANDWIDTHS = {len(subcarriers): bandwidth for bandwidth, subcarriers in SUBCARRIERS.items()}


def recognises(head: bytes) -> bool:
    return _byte_order(head) is not None


def read(opened: Input) -> Recording:
    decoder = load_csiread("an Atheros").Atheros(None, nrxnum=3, ntxnum=3, tones=114, if_report=False)
    data, order = opened.whole(), _byte_order(opened.head) or "little"
    # Some versions put a byte in front that tells the order.
    start = int(not _measure(data, 0, order) and bool(_measure(data, 1, order)))
    found = records(data, start, lambda at: _measure(data, at, order), _LANDMARK, 18)
    return assemble(opened, [_frame(record, order, decoder) for record in found])


def _byte_order(head: bytes) -> ByteOrder | None:
    starts = [match.start() - 18 for match in _LANDMARK.finditer(head, 18, 16384)]
    return next((order for at in starts for order in _HEADERS if _measure(head, at, order)), None)


def _measure(data: bytes, at: int, order: ByteOrder) -> int | None:
    if at + _HEADER_BYTES > len(data):
        return None
    length, _, size, tones, antennas, streams, payload = _HEADERS[order].unpack_from(data, at)
    sound = tones in _BANDWIDTHS and 1 <= antennas <= 3 and 1 <= streams <= 3
    sound = sound and 0 <= size - tones * antennas * streams * 20 // 8 < 8  # ten bits a part, padded
    return 2 + length if (sound or size == 0) and 2 + length == _HEADER_BYTES + size + payload else None


def _frame(record: Record, order: ByteOrder, decoder: Any) -> Frame:
    if not _measure(record.data, 0, order):
        return Frame(record.offset, fault=record.fault)
    _, time, size, tones, antennas, streams, _ = _HEADERS[order].unpack_from(record.data)
    address = record.data[_HEADER_BYTES + size :][10:16]
    sender = address.hex(":") if len(address) == 6 else None
    if record.fault or not size:
        return Frame(record.offset, time, sender, fault=record.fault or "it has no CSI")
    decoder.pmsg(record.data[2:] + b"\0\0", order)  # it reads ahead by a word
    csi = decoder.csi[0, :tones, :antennas, :streams].transpose(1, 2, 0).astype(np.complex64)
    return Frame(record.offset, time, sender, csi, SUBCARRIERS[_BANDWIDTHS[tones]], _BANDWIDTHS[tones])
