"""What the first rows of a table show about its columns, where the names do not tell."""

from functools import cached_property

import polars as pl

from phyauth._recordings.base.dates import EPOCH_SECONDS, EPOCH_UNITS
from phyauth._recordings.base.quantities import UNIT

ROWS = 200
_RECENT = 1e9  # seconds since 1970; a smaller number is more likely a device's own count
SHORTEST_LIST = 16  # fewer numbers in a cell are a position or a colour, and no CSI

_PLAIN_DATE = r"^\s*(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})\b"
_NAMED_MONTH = r"^\W*(?:\w+,? )?(?:\d\d?[ -][a-z]{3,9}|[a-z]{3,9} \d\d?),?[ -]\d{4}"
_DATE = rf"(?i){_PLAIN_DATE}|^\s*\d{{4}}-\d\d-\d\dT\d|{_NAMED_MONTH}"
_NUMBER = (
    rf"^[\s']*[+−-]?(?:[.,]?\d[\d\s.,'’+eE-]*(?:{UNIT})?|(?i:nan|inf))\s*$|^\s*\(?[\d\s.eE+-]+[ij]\)?\s*$"
)
_LIST = rf"^[^\d]{{0,16}}(?:\d[\d.eEij+-]*[^\d.]{{0,20}}?[\s,;][^\d]{{0,20}}){{{SHORTEST_LIST - 1}}}\d"


class Column:
    def __init__(self, cells: pl.Series) -> None:
        self._given = cells

    @cached_property
    def cells(self) -> pl.Series:
        """Those that are not empty, as text."""
        cells = self._given.head(ROWS)
        text = (cells.dt.total_microseconds() if cells.dtype == pl.Duration else cells).cast(pl.String)
        return text.filter(text.str.strip_chars() != "")

    @cached_property
    def distinct(self) -> int:
        return self.cells.n_unique()

    @property
    def repeats(self) -> bool:
        """Whether its values come back, as the names of sensors do and those of packets do not."""
        return 0 < 3 * self.distinct <= 2 * len(self.cells)

    @property
    def holds_dates(self) -> bool:
        return not self._given.dtype.is_numeric() and self._mostly(_DATE)

    @property
    def holds_plain_dates(self) -> bool:
        return not self._given.dtype.is_numeric() and self._mostly(_PLAIN_DATE)

    @property
    def holds_numbers(self) -> bool:
        return self._given.dtype.is_numeric() or (self._mostly(_NUMBER) and not self.holds_dates)

    @property
    def holds_words(self) -> bool:
        return len(self.cells) > 0 and not (self.holds_numbers or self.holds_dates or self.holds_lists)

    @property
    def holds_lists(self) -> bool:
        cells = self._given
        return (
            cells.dtype == pl.String
            and (cells.head(ROWS).str.len_bytes() > SHORTEST_LIST).any()
            and self._mostly(_LIST)
        )

    @cached_property
    def numbers(self) -> pl.Series:
        return self.cells.cast(pl.Float64, strict=False).drop_nulls()

    @property
    def is_calendar(self) -> bool:
        """Whether it tells the date and the time of day, in words or by counting from 1970."""
        if self.holds_dates:
            return self._mostly(r"\d:\d")
        scales = (1.0, *EPOCH_UNITS.values())
        earliest, latest = _RECENT, EPOCH_SECONDS[1]
        return any(
            2 * self.numbers.is_between(earliest * s, latest * s).sum() > len(self.cells) for s in scales
        )

    @property
    def is_ordered(self) -> bool:
        return self.numbers.is_sorted() or self.numbers.is_sorted(descending=True)

    def _mostly(self, pattern: str) -> bool:
        return bool(2 * self.cells.str.contains(pattern).sum() > len(self.cells))
