"""PicoScenes .csi files: frames of named segments, followed by the Wi-Fi frame itself."""

import re
import struct
import tempfile
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from phyauth._packets import Array, Recording
from phyauth._recordings.base.sources import Input
from phyauth._recordings.wifi import atheros, intel
from phyauth._recordings.wifi.frames import Frame, Record, assemble, load_csiread, records, symmetric

_MAGIC = b"\x15\x03\x15\x20\x01\x00"
_FIRST_SEGMENT = 11
_LONGEST_FRAME = 2**26
_QCA9300, _INTEL_5300, _INTEL_AX = 0x9300, 0x5300, (0x2000, 0x2100)
_LEGACY, _HT, _HE = 0, 1, 3
_BATCH = 2048  # frames that csiread holds at once

# By version: device, packet format, bandwidth, subcarriers, streams, antennas, CSI bytes.
_CSI_HEADERS = {
    1: struct.Struct("<HbH20xHBB2xI"),
    2: struct.Struct("<HbH20xHBB4xI"),
    3: struct.Struct("<HbH20xHBB6xI"),
    4: struct.Struct("<HxbH20xHBB6xI"),
}
# By bandwidth, the upper half of the subcarriers and of the pilots among them, as in IEEE 802.11.
_VHT_TONES = {
    20: (range(1, 29), (7, 21)),
    40: (range(2, 59), (11, 25, 53)),
    80: (range(2, 123), (11, 39, 75, 103)),
    160: ((*range(6, 127), *range(130, 251)), (25, 53, 89, 117, 139, 167, 203, 231)),
}
_HE_80_PILOTS = (24, 92, 158, 226, 266, 334, 400, 468)
_HE_TONES = {
    20: (range(2, 123), (22, 48, 90, 116)),
    40: (range(3, 245), (10, 36, 78, 104, 144, 170, 212, 238)),
    80: (range(3, 501), _HE_80_PILOTS),
    160: ((*range(12, 510), *range(515, 1013)), tuple(512 + k for k in symmetric(*_HE_80_PILOTS))),
}


@dataclass(frozen=True, slots=True)
class _Segment:
    version: int
    body: bytes
    whole: bytes


def recognises(head: bytes) -> bool:
    return _MAGIC in head[:65536]


def read(opened: Input) -> Recording:
    csiread, data = load_csiread("a PicoScenes"), opened.whole()

    def measure(at: int) -> int | None:
        length = 4 + int.from_bytes(data[at : at + 4], "little")
        return (
            length if data[at + 4 : at + 10] == _MAGIC and _FIRST_SEGMENT < length < _LONGEST_FRAME else None
        )

    frames: list[Frame] = []
    packed = []
    for record in records(data, 0, measure, re.compile(_MAGIC), 4):
        frame, segment = _frame(record)
        if frame.sender is None and not frame.fault:
            opened.notes.count("skipped, control frames that name no sender", [record.offset], "byte")
            continue
        if segment:
            packed.append((len(frames), segment))
        frames.append(frame)
    for start in range(0, len(packed), _BATCH):
        rows, segments = zip(*packed[start : start + _BATCH], strict=True)
        for row, csi in zip(rows, _unpack(segments, csiread), strict=True):
            frames[row] = replace(frames[row], csi=csi)
    return assemble(opened, frames)


def _segments(data: bytes) -> tuple[dict[bytes, _Segment], bytes | None]:
    """The segments by name, as far as they are whole, and then the Wi-Fi frame if they all were."""
    segments: dict[bytes, _Segment] = {}
    if data[4:10] != _MAGIC or len(data) < _FIRST_SEGMENT:
        return segments, None
    at = _FIRST_SEGMENT
    for _ in range(data[10]):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        if not at + 7 <= end <= len(data) or (body := at + 7 + data[at + 4]) > end:
            return segments, None
        version = int.from_bytes(data[body - 2 : body], "little")
        segments[data[at + 5 : body - 2].rstrip(b"\0")] = _Segment(version, data[body:end], data[at:end])
        at = end
    return segments, data[at:]


def _frame(record: Record) -> tuple[Frame, bytes | None]:
    """The frame, and its CSI segment if that is sound and still has to be unpacked."""
    segments, wifi = _segments(record.data)
    sender = wifi[10:16].hex(":") if wifi and len(wifi) >= 16 else None
    frame = Frame(record.offset, _microseconds(segments), sender)
    segment = segments.get(b"CSI")
    if record.fault or wifi is None or segment is None or np.isnan(frame.microseconds):
        return replace(frame, fault=record.fault or "its segments are damaged"), None
    header = _CSI_HEADERS.get(segment.version)
    if header is None or len(segment.body) < header.size:
        return replace(
            frame, fault=f"its CSI segment has version {segment.version}, and 1 to 4 are read"
        ), None
    device, form, bandwidth, tones, streams, antennas, size = header.unpack_from(segment.body)
    frame, values = replace(frame, bandwidth=bandwidth), segment.body[header.size :]
    if device not in (_QCA9300, _INTEL_5300, *_INTEL_AX):
        return replace(frame, fault=f"device {device:#x} is not a QCA9300, Intel 5300, AX200 or AX210"), None
    if size <= len(values) and 1 <= streams <= 3 and 1 <= antennas <= 3:
        if device in _INTEL_AX:
            if size == 4 * streams * antennas * tones and (grid := _ax_grid(form, bandwidth, tones)):
                parts = np.frombuffer(values, "<i2", size // 2).astype(np.float32)
                csi = parts.view(np.complex64).reshape(streams, antennas, tones).swapaxes(0, 1)[..., grid[0]]
                spacing = frame.spacing // 4 if form == _HE else frame.spacing
                return replace(frame, csi=csi, subcarriers=grid[1], spacing=spacing), None
        elif form == _HT and _is_sound(device, bandwidth, tones, antennas, size):
            subcarriers = (intel if device == _INTEL_5300 else atheros).SUBCARRIERS[bandwidth]
            return replace(frame, subcarriers=subcarriers), segment.whole
    return replace(frame, fault="its CSI does not have the size that it states"), None


def _microseconds(segments: dict[bytes, _Segment]) -> float:
    basic, extra = segments.get(b"RxSBasic"), segments.get(b"MVMExtra")
    if extra and len(extra.body) >= 94:  # the AX200's basic time is zero, or on another clock
        return int.from_bytes(extra.body[90:94], "little")
    return int.from_bytes(basic.body[2:10], "little") if basic and len(basic.body) >= 10 else np.nan


@lru_cache
def _ax_grid(form: int, bandwidth: int, count: int) -> tuple[Array, tuple[int, ...]] | None:
    """Which of an AX200's values are CSI, and their subcarriers. Its pilots hold no measurement.

    csiread 1.4 is not used here: it drops values beside the pilots, and other ones for each antenna.
    """
    table = {20: (range(1, 27), (7, 21))} if form == _LEGACY else _HE_TONES if form == _HE else _VHT_TONES
    if bandwidth not in table or not _LEGACY <= form <= _HE:
        return None
    upper, pilots = table[bandwidth]
    if count - 2 * len(upper) not in ((0, 14, 28) if bandwidth == 160 else (0,)):  # filler between the halves
        return None
    subcarriers = np.array(symmetric(*upper))
    measured = ~np.isin(np.abs(subcarriers), pilots)
    return np.r_[: len(upper), count - len(upper) : count][measured], tuple(subcarriers[measured].tolist())


def _is_sound(device: int, bandwidth: int, tones: int, antennas: int, size: int) -> bool:
    if device == _INTEL_5300:
        return bandwidth in (20, 40) and tones == 30 and size in [12 + 60 * antennas * k for k in (1, 2, 3)]
    sizes = [tones * 20 // 8 * antennas * streams for streams in (1, 2, 3)]
    return (bandwidth, tones) in ((20, 56), (40, 114)) and size in sizes


def _unpack(segments: tuple[bytes, ...], csiread: Any) -> list[Array]:
    """csiread trusts every length that it meets, so it gets frames with nothing but a checked segment."""
    bodies = [_MAGIC + b"\1" + segment + bytes(64) for segment in segments]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "checked.csi")
        path.write_bytes(b"".join(struct.pack("<I", len(body)) + body for body in bodies))
        decoder = csiread.Picoscenes(str(path), {"CSI": (114, 3, 3)}, if_report=False)
        decoder.read()
    shapes = decoder.raw["CSI"]["Info"][["NumTones", "NumRx", "NumTx"]].tolist()
    return [
        csi[:tones, :antennas, :streams].transpose(1, 2, 0).astype(np.complex64)
        for csi, (tones, antennas, streams) in zip(decoder.raw["CSI"]["CSI"], shapes, strict=True)
    ]
