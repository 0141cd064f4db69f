"""CSV and its relatives. Polars parses the lines that are in order, and Python mends the few others."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from phyauth._packets import Array, Recording
from phyauth._recordings.cells import looks_like_data
from phyauth._recordings.headers import SPACES, Header, split
from phyauth._recordings.lines import Block, occurrences
from phyauth._recordings.sources import Input
from phyauth._recordings.tables import Table

_MOST_LINES_IN_A_ROW = 20


@dataclass(frozen=True)
class _Rows:
    """Lines that all have the header's number of cells, with their line numbers, and faults by row."""

    data: bytes
    places: Array
    faults: dict[int, str]


def read_delimited(opened: Input, header: Header, blocks: Iterable[Block]) -> Iterator[Recording]:
    """`blocks` start after the header."""
    opened.notes.count("skipped, above the header", range(1, header.title_lines + 1))
    parser, table = _Parser(opened, header), None
    for block in blocks:
        if table is None:
            sample = parser.parse(
                Block(b"".join(block.data[: 2**20].splitlines(True)[:20]), 1, -1), quiet=True
            )
            table = Table(opened, header.names, sample[0], "line", header.separator)
            frame, rows = parser.parse(block, table.value_columns if _has_no_commas(block, header) else ())
        elif opened.times_only and table.layout.time:
            frame, rows = parser.parse(block, only={*table.layout.time, table.layout.sensor or 0})
            yield table.times(frame, rows.places)
            continue
        else:
            numeric = [at for at in table.value_columns if at not in table.text_columns]
            frame, rows = parser.parse(block, numeric, decimal_comma=table.numbers.decimal == ",")
        yield table.packets(frame, rows.places, rows.faults)


def _has_no_commas(block: Block, header: Header) -> bool:
    return header.separator == "," or b"," not in block.data


class _Parser:
    def __init__(self, opened: Input, header: Header) -> None:
        self._opened, self._header = opened, header
        self._separator = "\t" if header.separator == SPACES else header.separator
        self._width = len(header.names)
        self._least = max(at for at, name in enumerate(header.names) if name) + 1

    def parse(
        self,
        block: Block,
        numeric: Iterable[int] = (),
        *,
        only: set[int] | None = None,
        decimal_comma: bool = False,
        quiet: bool = False,
    ) -> tuple[pl.DataFrame, _Rows]:
        """The `numeric` columns come as numbers if all their cells are plain ones, and otherwise as text."""
        text = {str(at): pl.String() for at in range(self._width)}
        if (decimal_comma or self._opened.options.decimal == ",") and b"." in block.data:
            numeric = ()  # 1.234 may be a thousand and more
        typed = text | {str(at): pl.Float64() for at in numeric}
        comma = decimal_comma and self._separator != ","
        rows = _Rows(block.data, np.arange(block.first, block.first + block.count), {})
        if self._is_regular(block):
            with suppress(pl.exceptions.PolarsError):
                if len(frame := self._frame(rows, typed, only, comma)) == block.count:
                    return frame, rows
        rows = self._mended(block, quiet)
        with suppress(pl.exceptions.PolarsError):
            return self._frame(rows, typed, only, comma), rows
        return self._frame(rows, text, only, False), rows

    def _is_regular(self, block: Block) -> bool:
        """A short line can hide behind a long one in this count, but Polars refuses the long one."""
        if self._header.separator == SPACES or self._width == 1 or b'"' in block.data:
            return False
        return occurrences(block.data, self._separator) == block.count * (self._width - 1)

    def _frame(self, rows: _Rows, schema: pl.Schema, only: set[int] | None, comma: bool) -> pl.DataFrame:
        if not len(rows.places):
            return pl.DataFrame(schema=schema)
        # The line of names keeps Polars from taking the data for a compressed file, or a blank for nothing.
        names = self._separator.join(schema).encode() + b"\n"
        return pl.read_csv(
            names + rows.data,
            separator=self._separator,
            schema=schema,
            columns=None if only is None else sorted(only),
            decimal_comma=comma,
        )

    def _mended(self, block: Block, quiet: bool) -> _Rows:
        lines = pl.Series(block.data.decode(errors="replace").removesuffix("\n").split("\n"), dtype=pl.String)
        bare = lines
        if self._header.separator == SPACES:
            bare = lines.str.strip_chars().str.replace_all(r"\s+", "\t")
            regular = ~bare.str.contains('"', literal=True)
        elif b'"' in block.data:
            cell = rf'(?:"(?:[^"]|"")*"|[^"{self._separator}]*)'
            regular = lines.str.contains(rf"^{cell}(?:[{self._separator}]{cell})*$")
            bare = lines.str.replace_all('"[^"]*"', "x")
        else:
            regular = lines.is_not_null()
        regular &= bare.str.count_matches(self._separator, literal=True) == self._width - 1
        regular &= (bare != "") & ~bare.str.starts_with("#")

        texts = lines.to_list()
        mended = bare.to_list() if self._header.separator == SPACES else list(texts)
        kept, is_regular = np.ones(len(texts), bool), regular.to_numpy()
        faults, skipped = {}, []
        for at in np.flatnonzero(~is_regular).tolist():
            if not kept[at]:
                continue
            cells, used = self._cells(texts, at, is_regular)
            kept[at + 1 : at + used] = False
            whole = self._least <= len(cells) and not any(map(str.strip, cells[self._width :]))
            comment = texts[at].startswith("#") and not (whole and texts[at][1:2].strip())
            if comment or not any(map(looks_like_data, cells)):
                kept[at] = False
                skipped.append(block.first + at)
                continue
            if not whole or used == 0:
                faults[at] = (
                    f"{len(cells)} cells, expected {self._least}" if used else "an open quotation mark"
                )
                cells = cells[:-1] if len(cells) < self._least else cells  # the last may be cut short
            cells = (cells + [""] * self._width)[: self._width]
            mended[at] = (
                self._separator.join('"' + c.replace('"', '""') + '"' if c else "" for c in cells) or '""'
            )
        if not quiet:
            self._opened.notes.count("skipped, not a packet", skipped)
        rows = np.flatnonzero(kept)
        data = "\n".join([*(mended[at] for at in rows.tolist()), ""]).encode()
        row_of = np.cumsum(kept) - 1
        return _Rows(data, block.first + rows, {int(row_of[at]): fault for at, fault in faults.items()})

    def _cells(self, lines: list[str], at: int, is_regular: Array) -> tuple[list[str], int]:
        """The cells of the row that starts here, and how many lines it takes: 0 if a quotation never ends."""
        separator = self._header.separator
        for end in range(at + 1, min(at + _MOST_LINES_IN_A_ROW, len(lines)) + 1):
            if end > at + 1 and is_regular[end - 1]:
                break  # a stray quotation mark must not swallow whole rows
            cells = split(" ".join(lines[at:end]), separator)
            if cells is not None and (end == at + 1 or len(cells) == self._width):
                return cells, end - at
        return split(lines[at].replace('"', ""), separator) or [], 0
