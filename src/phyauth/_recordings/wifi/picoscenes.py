"""PicoScenes .csi files: frames of named segments, followed by the Wi-Fi frame itself."""

import re
import struct
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from phyauth._packets import Array, Recording
from phyauth._recordings.base.sources import Input
from phyauth._recordings.wifi import atheros, intel, intel_ax
from phyauth._recordings.wifi.frames import Frame, Record, assemble, load_csiread, on_a_running_clock, records

_MAGIC = b"\x15\x03\x15\x20\x01\x00"
_FIRST_SEGMENT = 11
_LONGEST_FRAME = 2**26
_QCA9300, _INTEL_5300, _INTEL_AX = 0x9300, 0x5300, (0x2000, 0x2100)
_LEGACY, _HT, _HE = 0, 1, 3
_FIRST_WITH_SYSTEM_TIME = 4  # version of the basic segment
_BATCH = 2048  # frames that csiread holds at once

# By version: device, packet format, bandwidth, subcarriers, streams, antennas, CSI bytes.
_CSI_HEADERS = {
    1: struct.Struct("<HbH20xHBB2xI"),
    2: struct.Struct("<HbH20xHBB4xI"),
    3: struct.Struct("<HbH20xHBB6xI"),
    4: struct.Struct("<HxbH20xHBB6xI"),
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
    packed, clocks = [], []
    for record in records(data, 0, measure, re.compile(_MAGIC), 4):
        segments, wifi = _segments(record.data)
        if wifi is not None and not record.fault and b"RxSBasic" in segments and b"CSI" not in segments:
            opened.notes.count("skipped, frames without CSI", [record.offset], "byte")
            continue
        frame, segment = _frame(record, segments, wifi)
        if frame.sender is None and not frame.fault:
            opened.notes.count("skipped, control frames that name no sender", [record.offset], "byte")
            continue
        if segment:
            packed.append((len(frames), segment))
        frames.append(frame)
        clocks.append(_clocks(segments))
    for start in range(0, len(packed), _BATCH):
        rows, batch = zip(*packed[start : start + _BATCH], strict=True)
        for row, csi in zip(rows, _unpack(batch, csiread), strict=True):
            frames[row] = replace(frames[row], csi=csi)
    return assemble(opened, on_a_running_clock(opened, frames, clocks))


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


def _frame(record: Record, segments: dict[bytes, _Segment], wifi: bytes | None) -> tuple[Frame, bytes | None]:
    """The frame, and its CSI segment if that is sound and still has to be unpacked."""
    sender = wifi[10:16].hex(":") if wifi and len(wifi) >= 16 else None
    frame = Frame(record.offset, _clocks(segments)[0], sender)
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
            grid = intel_ax.grid(tones, form == _HE, with_pilots=False) if _LEGACY <= form <= _HE else None
            if grid and size == 4 * streams * antennas * tones:
                parts = np.frombuffer(values, "<i2", size // 2).astype(np.float32)
                csi = parts.view(np.complex64).reshape(streams, antennas, tones).swapaxes(0, 1)
                frame = replace(frame, bandwidth=grid.bandwidth, spacing=grid.spacing)
                return replace(frame, csi=csi[..., grid.positions], subcarriers=grid.subcarriers), None
        elif form == _HT and _is_sound(device, bandwidth, tones, antennas, size):
            subcarriers = (intel if device == _INTEL_5300 else atheros).SUBCARRIERS[bandwidth]
            return replace(frame, subcarriers=subcarriers), segment.whole
    return replace(frame, fault="its CSI does not have the size that it states"), None


def _clocks(segments: dict[bytes, _Segment]) -> tuple[float, float, float]:
    """In microseconds. The AX200's basic time is often zero, and the last clock is the computer's."""
    basic, extra = segments.get(b"RxSBasic"), segments.get(b"MVMExtra")
    radio = system = np.nan
    if basic and len(basic.body) >= 10:
        radio = int.from_bytes(basic.body[2:10], "little")
    if basic and len(basic.body) >= 18 and basic.version >= _FIRST_WITH_SYSTEM_TIME:
        system = int.from_bytes(basic.body[10:18], "little") / 1e3
    return (
        int.from_bytes(extra.body[90:94], "little") if extra and len(extra.body) >= 94 else radio,
        radio,
        system,
    )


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
