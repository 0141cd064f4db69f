"""Excel workbooks (.xlsx)."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from phyauth._errors import DataError, MissingExtraError, PhyauthError
from phyauth._packets import Recording, name_key
from phyauth._recordings.base import limits
from phyauth._recordings.base.notes import listed, quoted
from phyauth._recordings.base.sources import Input
from phyauth._recordings.tables.headers import LINES_SEARCHED, find_header_in
from phyauth._recordings.tables.rows import Table

_REFERENCE = re.compile(rb"""\sr=["']([A-Za-z]{0,12})(\d{1,12})""")
_CELL_BYTES = 32  # what the Excel library takes for every cell of a sheet's rectangle, filled or not


def read_excel(opened: Input, archive: zipfile.ZipFile, data: bytes) -> Recording:
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError("It is a zip archive, but neither NPZ nor .xlsx. Unpack it, or save it as CSV.")
    try:
        import fastexcel
    except ImportError:
        raise MissingExtraError("Reading an Excel file", "excel") from None
    with _refusing():
        _check_extents(archive)
        book = fastexcel.read_excel(data)
    wanted, problem = opened.options.sheet, None
    sheets = [name for name in book.sheet_names if wanted is None or name_key(name) == name_key(wanted)]
    if not sheets:
        raise DataError(f"--sheet names {quoted(wanted)}, but the sheets are {listed(book.sheet_names)}.")
    for sheet in sheets:
        try:
            recording = _read_sheet(opened, book, sheet)
        except DataError as error:
            problem = problem or error
            continue
        if len(sheets) > 1:
            opened.notes.say(f"read only the sheet {quoted(sheet)} of {listed(sheets)}; choose with --sheet")
        return recording
    raise DataError(str(problem))


def _check_extents(archive: zipfile.ZipFile) -> None:
    """One stray cell in the far corner would make the library claim more memory than there is."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            references = _REFERENCE.findall(archive.read(name))
            rows = max((int(row) for _, row in references), default=0)
            columns = max(map(_column_number, {letters for letters, _ in references}), default=0)
            if rows * columns * _CELL_BYTES > limits.UNPACKED_BYTES:
                raise DataError(
                    f"A sheet spans {rows:,} rows and {columns:,} columns. Delete its stray cells."
                )


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum(26**place * (code - ord("A") + 1) for place, code in enumerate(reversed(letters.upper())))


def _read_sheet(opened: Input, book: Any, sheet: str) -> Recording:
    with _refusing():
        texts, numbers = (
            book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()
            for kind in ("string", "float")
        )
    # As text the library rounds a number, and as a number it loses a date.
    frame = pl.DataFrame(
        text.zip_with(
            text.cast(pl.Float64, strict=False).is_null() | (number % 1 == 0).fill_null(True),
            number.cast(pl.String),
        )
        .fill_null(text)
        .alias(str(at))
        for at, (text, number) in enumerate(zip(texts, numbers, strict=True))
    )
    lines = [
        "\t".join(re.sub(r'[\s"]', " ", cell or "") for cell in row)
        for row in frame.head(LINES_SEARCHED).rows()
    ]
    header = find_header_in(lines, opened.options, complete=True, separators=("\t",))
    if header is None or len(header.names) != frame.width:
        raise DataError(f"The sheet {quoted(sheet)} has no table under a row of column names.")
    frame = frame[header.lines :]
    table = Table(opened, header.names, frame, "row")
    opened.notes.count("skipped, above the header", range(1, header.title_lines + 1), "row")
    return table.packets(frame, header.lines + np.arange(1, len(frame) + 1))


@contextmanager
def _refusing() -> Iterator[None]:
    """The library answers a damaged file with errors of every class, a Rust panic among them."""
    try:
        yield
    except (PhyauthError, KeyboardInterrupt):
        raise
    except BaseException as error:
        cause = quoted(str(error).partition("\n")[0])
        raise DataError(f"It is a damaged or cut-off Excel file ({cause}). Copy or save it again.") from None
