"""Tables with typed cells: Parquet and Excel."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from phyauth._errors import DataError, MissingExtraError, PhyauthError
from phyauth._packets import Recording, name_key
from phyauth._recordings import limits
from phyauth._recordings.columns import CHANNEL_PREFIX, READING_PREFIX
from phyauth._recordings.headers import LINES_SEARCHED, find_header_in
from phyauth._recordings.notes import listed, quoted
from phyauth._recordings.output import as_written
from phyauth._recordings.sources import Input
from phyauth._recordings.tables import Table

_CELL_BYTES = 32  # what the Excel library takes for every cell of a sheet's rectangle, filled or not


def read_frame(opened: Input, frame: pl.DataFrame) -> Recording:
    """A table whose columns have their names already."""
    names = [as_written(name.strip()) for name in frame.columns]
    frame.columns = [str(at) for at in range(frame.width)]
    return Table(opened, names, frame, "row").packets(frame, np.arange(1, len(frame) + 1))


def read_parquet(opened: Input) -> Recording:
    data = opened.whole()
    with _refusing("Parquet"):
        scan = pl.scan_parquet(io.BytesIO(data))
        unpacked = scan.select(pl.len()).collect().item() * scan.collect_schema().len() * 8
        limits.check_size(unpacked)
        limits.check_ratio(unpacked, len(data))
        frame = pl.DataFrame([flat for column in scan.collect() for flat in _flattened(column, opened)])
    return read_frame(opened, frame)


def _flattened(column: pl.Series, opened: Input) -> Iterator[pl.Series]:
    """A struct's fields and a list's items become columns, named as our CSV would name them."""
    prefix = {"channel": CHANNEL_PREFIX, "reading": READING_PREFIX}.get(
        name_key(column.name), f"{column.name}."
    )
    if isinstance(column.dtype, pl.Struct):
        for field in column.struct.unnest():
            yield from _flattened(field.alias(prefix + field.name), opened)
    elif isinstance(column.dtype, pl.List | pl.Array) and column.dtype.inner.is_numeric():
        items = column.cast(pl.List(pl.Float64))
        width = int(np.max(items.list.len().fill_null(0).to_numpy(), initial=0))
        limits.check_values(width)
        limits.check_size(8 * width * len(items))
        yield from (items.list.get(k, null_on_oob=True).alias(f"{prefix}idx{k}") for k in range(width))
    elif column.dtype.is_nested() or (
        column.dtype in (pl.Binary, pl.Duration) and name_key(column.name) != "time"
    ):
        opened.notes.say(f"left out the column {quoted(column.name)}, which holds no plain numbers")
    elif not column.name.startswith("__index_level_") or column.dtype.is_temporal():  # pandas' row numbers
        yield column


def read_excel(opened: Input, archive: zipfile.ZipFile, data: bytes) -> Recording:
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError("It is a zip archive, but neither NPZ nor .xlsx. Unpack it, or save it as CSV.")
    try:
        import fastexcel
    except ImportError:
        raise MissingExtraError("Reading an Excel file", "excel") from None
    with _refusing("Excel"):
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
            xml = archive.read(name)
            letters = set(re.findall(rb"""\br=["']([A-Za-z]+)\d+["'][^>]*[^/>]?>(?!<c|</row)""", xml))
            rows = max(map(int, set(re.findall(rb"""\br=["'][A-Za-z]*(\d{1,12})""", xml))), default=0)
            columns = max(
                (sum(26**k * (c - 64) for k, c in enumerate(x.upper()[::-1])) for x in letters), default=0
            )
            if rows * columns * _CELL_BYTES > limits.UNPACKED_BYTES:
                raise DataError(
                    f"A sheet spans {rows:,} rows and {columns:,} columns. Delete its stray cells."
                )


def _read_sheet(opened: Input, book: Any, sheet: str) -> Recording:
    with _refusing("Excel"):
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
def _refusing(kind: str) -> Iterator[None]:
    """These libraries answer a damaged file with errors of every class, a Rust panic among them."""
    try:
        yield
    except (PhyauthError, KeyboardInterrupt):
        raise
    except BaseException as error:
        cause = quoted(str(error).partition("\n")[0])
        raise DataError(f"It is a damaged or cut-off {kind} file ({cause}). Copy or save it again.") from None
