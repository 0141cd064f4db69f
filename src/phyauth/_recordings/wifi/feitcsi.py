"""FeitCSI, for Intel's AX200 and AX210: records of the driver's header, followed by the CSI."""

import re
import struct

import numpy as np

from phyauth._packets import Recording
from phyauth._recordings.base.sources import Input
from phyauth._recordings.wifi import intel_ax
from phyauth._recordings.wifi.frames import Frame, Record, assemble, on_a_running_clock, records

# CSI bytes, the computer's time, antennas, streams, subcarriers, sender, the card's time, rate.
_HEADER = struct.Struct("<I8xQ26xBB4xI12x6s14xII176x")
_LANDMARK, _LANDMARK_AT = re.compile(rb"(?=[\x01-\x04]{2}.{5}[\x00-\x07]\0\0)", re.DOTALL), 46
_WIFI_6 = 4  # in bits 8 to 10 of the rate


def recognises(head: bytes) -> bool:
    return _measure(head, 0) is not None


def read(opened: Input) -> Recording:
    data = opened.whole()
    found = [
        _frame(each) for each in records(data, 0, lambda at: _measure(data, at), _LANDMARK, _LANDMARK_AT)
    ]
    frames, clocks = [frame for frame, _ in found], [(frame.microseconds, other) for frame, other in found]
    return assemble(opened, on_a_running_clock(opened, frames, clocks))


def _measure(data: bytes, at: int) -> int | None:
    if at + _HEADER.size > len(data):
        return None
    size, _, antennas, streams, tones, *_ = _HEADER.unpack_from(data, at)
    sound = 1 <= antennas <= 4 and 1 <= streams <= 4 and 0 < size == 4 * antennas * streams * tones
    return _HEADER.size + size if sound else None


def _frame(record: Record) -> tuple[Frame, float]:
    """The frame, and its time on the computer's clock."""
    if not _measure(record.data, 0):
        return Frame(record.offset, fault=record.fault), np.nan
    _, system_time, antennas, streams, tones, address, time, rate = _HEADER.unpack_from(record.data)
    # Its pilots are zero, and are left for `fit` like other null subcarriers.
    sender, grid = address.hex(":"), intel_ax.grid(tones, rate >> 8 & 7 == _WIFI_6, with_pilots=True)
    if record.fault or grid is None:
        fault = record.fault or f"{tones} subcarriers fit no Wi-Fi frame"
        return Frame(record.offset, time, sender, fault=fault), system_time
    parts = np.frombuffer(record.data, "<i2", offset=_HEADER.size).astype(np.float32)
    csi = parts.view(np.complex64).reshape(antennas, streams, tones)[..., grid.positions]
    frame = Frame(record.offset, time, sender, csi, grid.subcarriers, grid.bandwidth, spacing=grid.spacing)
    return frame, system_time
