"""Tell a file's format from its content, and hand it to its reader."""

import re
from collections.abc import Iterator
from itertools import chain

from phyauth._errors import DataError
from phyauth._packets import Recording
from phyauth._recordings.arrays.npz import open_zip, read_npz
from phyauth._recordings.base import limits
from phyauth._recordings.base.lines import Block, blocks, wide_encoding
from phyauth._recordings.base.sources import Input
from phyauth._recordings.messages.jsonlines import document_as_lines, read_json_lines
from phyauth._recordings.wifi import atheros, intel, nexmon, picoscenes

_FORMATS = (
    "CSV, TSV, JSON Lines, NPZ, Parquet, xlsx, .mat, "
    "and ESP32, Intel 5300, Atheros, Nexmon and PicoScenes captures"
)
_NOT_READ = {
    b"\x89HDF": "an HDF5 file. Save its arrays as NPZ",
    b"MATLAB 7.3": "a MATLAB v7.3 file. Save it again in MATLAB with save(..., '-v7')",
    b"\x93NUMPY": "a single NumPy array. Save it with np.savez(file, time=..., sensor=..., channel=...)",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as .xlsx or CSV",
    b"\x80\x02": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"\x80\x03": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"\x80\x04\x95": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"\x80\x05\x95": "a pickle, and loading one could run code. Save the data as NPZ or CSV",
    b"BZh9": "packed with bzip2. Unpack it first",
    b"\xfd7zXZ": "packed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it first",
}
_ESP32_ROW = re.compile(rb"CSI_DATA\"?[,;\t][^\n]*(?:\[|[,;\t]\"?[A-Za-z0-9+/]{64})")
_JSON_LINE = re.compile(rb'^(?:[\w/@.+-]+ )?[ \t]*\{[ \t]*"', re.MULTILINE)
_JSON_DOCUMENT = re.compile(rb"\s*(?:\[\s*\{|\{[ \t]*\n)")
_CONTROL_BYTES = bytes(range(1, 7)) + bytes(range(14, 26))
_MOST_LINES_BEFORE_DATA = 5000


def read_batches(opened: Input) -> Iterator[Recording]:
    """Text comes a block at a time, and every other format whole."""
    if not opened.head:
        raise DataError("It is empty.")
    if (recording := _read_binary(opened)) is not None:
        yield recording
    else:
        yield from _read_text(opened)


def is_text(opened: Input) -> bool:
    head = opened.head[:65536]
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    return bool(wide_encoding(head, opened.options.encoding) or _ESP32_ROW.search(head)) or (
        controls <= len(head) / 50 and not head.startswith((b"PK\3\4", b"PAR1", b"MATLAB "))
    )


def _read_binary(opened: Input) -> Recording | None:
    head = opened.head
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        with open_zip(opened, data := opened.whole()) as archive:
            if any(name.endswith(".npy") for name in archive.namelist()):
                return read_npz(opened, archive)
            from phyauth._recordings.tables.excel import read_excel

            return read_excel(opened, archive, data)
    if head.startswith(b"PAR1"):
        from phyauth._recordings.tables.parquet import read_parquet

        return read_parquet(opened)
    if head.startswith(b"MATLAB 5"):
        from phyauth._recordings.arrays.matlab import read_matlab

        return read_matlab(opened)
    for capture in (nexmon, picoscenes, intel, atheros):
        if capture.recognises(head):
            recording: Recording = capture.read(opened)
            return recording
    for magic, what in _NOT_READ.items():
        if head.startswith(magic):
            raise DataError(f"It is {what}.")
    return None


def _read_text(opened: Input) -> Iterator[Recording]:
    """Gather lines until they show the format, which for a live stream is at its first packet."""
    rest, start = blocks(opened), Block(b"", 1, 0)
    for block in chain(rest, [None]):
        start = start + block if block else start
        complete = block is None or opened.size is not None or start.count > _MOST_LINES_BEFORE_DATA
        if b"CSI_DATA" in start.data and _ESP32_ROW.search(start.data):
            from phyauth._recordings.wifi.esp32 import read_esp32

            return read_esp32(opened, chain([start], rest))
        if _JSON_DOCUMENT.match(start.data):
            return read_json_lines(opened, [_whole_document(chain([start], rest))])
        if _JSON_LINE.search(start.data, 0, 65536):
            return read_json_lines(opened, chain([start], rest))
        if opened.size is not None and not is_text(opened):
            break

        from phyauth._recordings.tables.delimited import read_delimited
        from phyauth._recordings.tables.headers import find_header

        if header := find_header(start, opened.options, complete):
            return read_delimited(opened, header, chain([start.after(header.lines)], rest))
        if block is None or start.count > _MOST_LINES_BEFORE_DATA or len(start.data) > limits.LINE_BYTES:
            break
    if not start.data.strip():
        raise DataError("It is empty.")
    raise DataError(f"It is not a recording in a format that phyauth reads: {_FORMATS}.")


def _whole_document(parts: Iterator[Block]) -> Block:
    data = bytearray()
    for part in parts:
        data += part.data
        limits.check_size(16 * len(data))  # what its objects take in memory
    if (lines := document_as_lines(bytes(data))) is None:
        raise DataError("It starts like a JSON document, but is damaged or cut off. Write one object a line.")
    return lines
