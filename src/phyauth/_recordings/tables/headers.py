"""Find the header of a text table, under whatever stands above it, and the mark between its cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from phyauth._recordings.base import limits
from phyauth._recordings.base.lines import Block
from phyauth._recordings.base.options import Options
from phyauth._recordings.base.output import as_written
from phyauth._recordings.tables.cells import looks_like_data
from phyauth._recordings.tables.columns import is_time_name

SPACES = " "  # any run of spaces and tabs
LINES_SEARCHED = 200
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_ROWS_COMPARED = 12
_OTHER_COLUMNS = 5  # time, sensor, id, attack and damage


@dataclass(frozen=True)
class Header:
    """`lines` is how many lines there are up to the first row, the header's own included."""

    names: tuple[str, ...]
    separator: str
    lines: int
    title_lines: int


def split(line: str, separator: str) -> list[str] | None:
    """The cells of a line, or None if a quotation mark is left open."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split(None if separator == SPACES else separator)
    if line.count('"') % 2 and re.search(rf'(?:^|[{separator}]) *"(?:[^"]|"")*$', line):
        return None
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return None


def find_header(start: Block, options: Options, complete: bool) -> Header | None:
    """The likeliest header. Unless the lines are `complete`, None while the next ones could change that."""
    head = start.data.split(b"\n", LINES_SEARCHED)[:-1]
    return find_header_in([line.decode() for line in head], options, complete)


def find_header_in(
    lines: Sequence[str], options: Options, complete: bool, separators: Sequence[str] = _SEPARATORS
) -> Header | None:
    best: tuple[tuple[bool, bool, bool, int], Header] | None = None
    for separator in separators:
        if separator == SPACES and best and best[0][0]:
            break
        rows = _Rows(lines, separator)
        for at in range(len(lines)):
            names, used = rows.names(at)
            filled = list(filter(None, names))
            if len(filled) > limits.VALUES_PER_PACKET and is_time_name(
                filled[0], options
            ):  # before slow work
                limits.check_values(sum(not name.lower().endswith("_im") for name in filled) - _OTHER_COLUMNS)
            timed = any(is_time_name(name, options) for name in filled[:64])
            if len(filled) < 2 or (any(map(looks_like_data, filled)) and (separator == SPACES or not timed)):
                if rows.is_data(at) and rows.fit(at, len(names), len(names)) >= _ROWS_COMPARED:
                    break  # the table is well under way
                continue
            named = max(k for k, name in enumerate(names) if name) + 1
            fits = rows.fit(at + used, named, len(names)) > 0
            sure = fits and (timed or bool(options.interval) or rows.starts_with_data(at + used))
            score = (fits, timed, sure, len(filled))
            if (fits or (timed and separator != SPACES)) and (best is None or score > best[0]):
                best = score, Header(names, separator, at + used, at)
    if best and (best[0][2] or complete):
        return best[1]
    return _without_names(lines, separators) if complete or options.time or options.interval else None


def _without_names(lines: Sequence[str], separators: Sequence[str]) -> Header | None:
    """A table with no header, whose columns are numbered; or one with a single column."""
    for separator in separators:
        rows = _Rows(lines, separator)
        data = [at for at in range(len(lines)) if rows.is_data(at)]
        widths = Counter(len(rows.cells(at)) for at in data).most_common(1)
        if widths and widths[0][0] > 1 and 2 * len(data) > sum(map(bool, lines)):
            return Header(tuple(f"column{k + 1}" for k in range(widths[0][0])), separator, data[0], data[0])
    data = [at for at, line in enumerate(lines) if looks_like_data(line)]
    if 2 * len(data) < sum(map(bool, lines)) or not data:
        return None
    name = lines[data[0] - 1].strip(' "') if data[0] else ""
    return Header((name or "column1",), ";", data[0], data[0] - bool(name))


class _Rows:
    """Lines as one separator would split them."""

    def __init__(self, lines: Sequence[str], separator: str) -> None:
        self._lines, self._separator = lines, separator
        self._cells: dict[int, list[str]] = {}

    def cells(self, at: int) -> list[str]:
        if at not in self._cells:
            self._cells[at] = split(self._lines[at], self._separator) or []
        return self._cells[at]

    def names(self, at: int) -> tuple[tuple[str, ...], int]:
        """The line as a header, and how many lines that takes if a name has a line break in it."""
        for used in range(1, 9):
            cells = split(" ".join(self._lines[at : at + used]).removeprefix("#"), self._separator)
            if cells is not None:
                return tuple(as_written(cell.strip()) for cell in cells), used
        return (), 1

    def is_data(self, at: int) -> bool:
        cells = self.cells(at)[:64]
        least = len(cells) / 2 if self._separator == SPACES else 1
        return bool(cells) and sum(map(looks_like_data, cells)) >= least

    def starts_with_data(self, start: int) -> bool:
        return any(any(map(looks_like_data, self.cells(at)[:1])) for at in range(start, len(self._lines)))

    def fit(self, start: int, least: int, most: int) -> int:
        """How many of the next rows have this many cells; 0 if too few of them do."""
        fitting = compared = 0
        for at in range(start, len(self._lines)):
            if compared < _ROWS_COMPARED and self.is_data(at):
                cells = self.cells(at)
                compared += 1
                fitting += len(cells) >= least and not any(map(str.strip, cells[most:]))
        return fitting if 3 * fitting >= compared else 0
