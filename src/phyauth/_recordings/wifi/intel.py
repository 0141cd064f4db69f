"""The Intel 5300, as the Linux 802.11n CSI Tool logs it: records of a length, a code and a body."""

import re
import struct
from typing import Any

import numpy as np

from phyauth._packets import Recording
from phyauth._recordings.base.sources import Input
from phyauth._recordings.wifi.frames import Frame, Record, assemble, load_csiread, records, symmetric

SUBCARRIERS = {
    20: (*range(-28, 0, 2), -1, *range(1, 28, 2), 28),
    40: symmetric(*range(2, 59, 4)),
}
FLAG_40_MHZ = 0x800  # in the rate

_CSI, _MAC_FRAME = 0xBB, 0xC1
_HEADER = struct.Struct("<3xI4xBB5xBHH")  # time, antennas, streams, their order, CSI bytes, rate
_LANDMARK = re.compile(rb"\xbb.{8}[\x01-\x03]{2}", re.DOTALL)
_LONGEST_RECORD = 8192


def recognises(head: bytes) -> bool:
    return any(_measure(head, match.start() - 2) for match in _LANDMARK.finditer(head, 2, _LONGEST_RECORD))


def read(opened: Input) -> Recording:
    decoder = load_csiread("an Intel 5300").Intel(None, nrxnum=3, ntxnum=3, if_report=False)
    data, frames, sender = opened.whole(), [], None
    for record in records(data, 0, lambda at: _measure(data, at), _LANDMARK, 2):
        if record.fault or record.data[2] == _CSI:
            frames.append(_frame(record, sender, decoder))
            sender = None
        elif len(record.data) >= 19:  # where the tool logs frames too, each comes just before its CSI
            sender = record.data[13:19].hex(":")
    return assemble(opened, frames)


def _measure(data: bytes, at: int) -> int | None:
    if at + _HEADER.size > len(data):
        return None
    length = 2 + int.from_bytes(data[at : at + 2], "big")
    if data[at + 2] != _CSI:
        return length if data[at + 2] == _MAC_FRAME and 12 < length < _LONGEST_RECORD else None
    _, antennas, streams, _, size, _ = _HEADER.unpack_from(data, at)
    sound = 1 <= antennas <= 3 and 1 <= streams <= 3 and size == 60 * antennas * streams + 12
    return length if sound and length == _HEADER.size + size else None


def _frame(record: Record, sender: str | None, decoder: Any) -> Frame:
    if not _measure(record.data, 0) or record.data[2] != _CSI:
        return Frame(record.offset, sender=sender, fault=record.fault)
    time, count, streams, order, _, rate = _HEADER.unpack_from(record.data)
    antennas = [order >> 2 * chain & 3 for chain in range(count)]
    if record.fault or 3 in antennas or len(set(antennas)) < count:
        return Frame(record.offset, time, sender, fault=record.fault or "its antennas are in no valid order")
    decoder.pmsg(record.data[2:])
    csi = np.full((3, streams, 30), np.nan, np.complex64)
    csi[antennas] = decoder.csi[0].transpose(1, 2, 0)[antennas, :streams]
    bandwidth = 40 if rate & FLAG_40_MHZ else 20
    return Frame(record.offset, time, sender, csi, SUBCARRIERS[bandwidth], bandwidth)
