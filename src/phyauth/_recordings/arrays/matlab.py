"""MATLAB files up to v7: the arrays of our NPZ, a vector for each column, or the Intel CSI Tool's structs."""

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from phyauth._errors import DataError
from phyauth._packets import Array, Recording
from phyauth._recordings.arrays.named import from_arrays
from phyauth._recordings.base import limits
from phyauth._recordings.base.notes import quoted
from phyauth._recordings.base.sources import Input
from phyauth._recordings.wifi import intel
from phyauth._recordings.wifi.frames import Frame, assemble

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHARACTERS, _LAST_NUMERIC = 1, 2, 4, 15
_COMPLEX_FLAG = 0x800
_DAMAGED = "It is a damaged or cut-off MATLAB file. Copy or save it again."


class _UnsupportedError(Exception):
    """A variable is an object, a function or a sparse matrix."""


def read_matlab(opened: Input) -> Recording:
    checked = _plain_variables(opened)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(checked), simplify_cells=True)  # type: ignore[arg-type]
    except Exception:  # SciPy raises errors of many classes
        raise DataError(_DAMAGED) from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    for value in variables.values():
        if isinstance(value, list) and value and all(map(_is_intel_entry, value)):
            return assemble(
                opened, [_intel_frame(row, entry) for row, entry in enumerate(value, 1)], unit="cell"
            )
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = only
    arrays = {name: array for name, value in variables.items() if (array := _array(value)) is not None}
    for name in variables.keys() - arrays.keys():
        opened.notes.say(f"left out the variable {quoted(name)}, which is neither numbers nor names")
    return from_arrays(opened, arrays)


def _array(value: Any) -> Array | None:
    if isinstance(value, list | dict):
        return None
    array = np.asarray(value)
    if array.dtype.kind == "O":
        if not all(isinstance(item, str) or np.size(item) == 0 for item in array.flat):
            return None
        array = np.array(
            [item[: limits.NAME_LENGTH + 2] if isinstance(item, str) else "" for item in array.flat], str
        )
    return np.strings.strip(array) if array.dtype.kind == "U" else array  # a matrix of characters is padded


def _is_intel_entry(entry: Any) -> bool:
    if not isinstance(entry, dict) or not {"timestamp_low", "Ntx", "Nrx", "rate", "csi"} <= entry.keys():
        return False
    numeric = all(isinstance(entry[key], int | float) for key in ("timestamp_low", "Ntx", "Nrx", "rate"))
    sound = (
        numeric and entry["Ntx"] in (1, 2, 3) and entry["Nrx"] in (1, 2, 3) and math.isfinite(entry["rate"])
    )
    csi = np.asarray(entry["csi"], object if isinstance(entry["csi"], list) else None)
    return sound and csi.dtype.kind in "iufc" and csi.size == 30 * entry["Ntx"] * entry["Nrx"]


def _intel_frame(row: int, entry: dict[str, Any]) -> Frame:
    csi = np.reshape(entry["csi"], (int(entry["Ntx"]), int(entry["Nrx"]), 30)).swapaxes(0, 1)
    bandwidth = 40 if int(entry["rate"]) & intel.FLAG_40_MHZ else 20
    fault = None if np.isfinite(csi).all() else "it holds NaN or infinity"
    return Frame(row, entry["timestamp_low"], None, csi, intel.SUBCARRIERS[bandwidth], bandwidth, fault)


def _plain_variables(opened: Input) -> bytes:
    """The file unpacked, with only variables whose framing is sound: SciPy can crash on any other."""
    data = opened.whole()
    order = "<" if data[126:128] == b"IM" else ">"
    parts, size = [data[:116] + bytes(8) + data[124:_HEADER_BYTES]], 0
    for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            room = min(
                limits.UNPACKED_BYTES, max(limits.FREELY_UNPACKED_BYTES, limits.PACKING_RATIO * len(data))
            )
            try:
                unpacked = zlib.decompressobj().decompress(body, room - size + 1)
            except zlib.error:
                raise DataError(_DAMAGED) from None
            size += len(unpacked)
            limits.check_size(size)
            limits.check_ratio(size, len(data))
            kind, body = next(iter(_elements(memoryview(unpacked), order)), (0, body))
        try:
            _check_matrix(kind, body, order, 0)
            parts += [struct.pack(order + "II", _MATRIX, len(body)), bytes(body)]
        except _UnsupportedError:
            opened.notes.say("left out a variable that is an object; export a table with writetable")
    return b"".join(parts)


def _elements(data: memoryview, order: str) -> list[tuple[int, memoryview]]:
    elements, at = [], 0
    while at < len(data):
        if at + 8 > len(data):
            raise DataError(_DAMAGED)
        kind, size = struct.unpack_from(order + "II", data, at)
        start, end = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        if start + size > min(end, len(data)):
            raise DataError(_DAMAGED)
        elements.append((kind, data[start : start + size]))
        at = end
    return elements


def _check_matrix(kind: int, body: memoryview, order: str, depth: int) -> None:
    """A matrix is its flags, its dimensions, its name, and then values or more matrices."""
    if depth > limits.NESTING:
        raise DataError(f"It is nested deeper than the limit of {limits.NESTING} levels.")
    if kind == _MATRIX and not body:
        return
    parts = _elements(body, order)
    if kind != _MATRIX or len(parts) < 3 or len(parts[0][1]) != 8:
        raise DataError(_DAMAGED)
    flags = struct.unpack_from(order + "I", parts[0][1])[0]
    form = flags & 0xFF
    if form not in (_CELL, _STRUCT, _CHARACTERS, *range(6, _LAST_NUMERIC + 1)):
        raise _UnsupportedError
    dimensions = np.frombuffer(parts[1][1], order + "i4", len(parts[1][1]) // 4).tolist()
    plain = {_CELL: 3, _STRUCT: 5}.get(form, 5 if flags & _COMPLEX_FLAG else 4)
    sound = len(parts) >= plain and all(kind in _PLAIN_TYPES for kind, _ in parts[:plain])
    if (
        not sound
        or not 2 <= len(dimensions) <= 32
        or min(dimensions) < 0
        or math.prod(dimensions) > len(body)
    ):
        raise DataError(_DAMAGED)
    for kind, inner in parts[plain:]:
        _check_matrix(kind, inner, order, depth + 1)
