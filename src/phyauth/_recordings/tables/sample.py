"""What the first rows of a table show about its columns, where the names do not tell."""

import re
from functools import cached_property

import polars as pl

from phyauth._recordings.base.dates import EPOCH_SECONDS, EPOCH_UNITS
from phyauth._recordings.base.quantities import UNIT
from phyauth._recordings.wifi.esp32_values import ALL_LENGTHS

ROWS = 200
_RECENT = 1e9  # seconds since 1970; a smaller number is more likely a device's own count
_ROUNDS_AS_PROOF, _IN_TURN_SHARE = 8, 0.8  # a lost packet upsets the order for one round
SHORTEST_LIST = 16  # fewer numbers in a cell are a position or a colour, and no CSI

_PLAIN_DATE = r"^\s*(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})\b"
_NAMED_MONTH = r"^\W*(?:\w+,? )?(?:\d\d?[ -][a-z]{3,9}|[a-z]{3,9} \d\d?),?[ -]\d{4}"
_DATE = rf"(?i){_PLAIN_DATE}|^\s*\d{{4}}-\d\d-\d\dT\d|{_NAMED_MONTH}"
_NEVER_SET = r"^(?:1970|2000)-01-0"  # where a clock starts that nobody has set
_NUMBER = (
    rf"^[\s']*[+−-]?(?:[.,]?\d[\d\s.,'’+eE-]*(?:{UNIT})?|(?i:nan|inf))\s*$|^\s*\(?[\d\s.eE+-]+[ij]\)?\s*$"
)
_PLAIN = re.compile(r" *-?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?")
_BASE_64 = r"^[A-Za-z0-9+/]{64,}={0,2}$"
_LIST = rf"^[^\d]{{0,16}}(?:\d[\d.eEij+-]*[^\d.]{{0,20}}?[\s,;][^\d]{{0,20}}){{{SHORTEST_LIST - 1}}}\d"


class Column:
    def __init__(self, cells: pl.Series) -> None:
        self._given = cells

    @cached_property
    def cells(self) -> pl.Series:
        """Those that are not empty, as text."""
        cells = self._given.head(ROWS)
        text = (cells.dt.total_microseconds() if cells.dtype == pl.Duration else cells).cast(pl.String)
        text = text.str.strip_chars()
        return text.filter(text != "")

    @cached_property
    def distinct(self) -> int:
        return self.cells.n_unique()

    @property
    def repeats(self) -> bool:
        """Whether its values come back, as the names of sensors do and those of packets do not."""
        return 0 < 3 * self.distinct <= 2 * len(self.cells)

    @property
    def holds_dates(self) -> bool:
        return not self._starts_with_a_number and self._mostly(_DATE)

    @property
    def holds_plain_dates(self) -> bool:
        return not self._starts_with_a_number and self._mostly(_PLAIN_DATE)

    @property
    def holds_numbers(self) -> bool:
        return self._given.dtype.is_numeric() or (self._mostly(_NUMBER) and not self.holds_dates)

    @property
    def holds_words(self) -> bool:
        return len(self.cells) > 0 and not (self.holds_numbers or self.holds_dates or self.holds_lists)

    @property
    def holds_lists(self) -> bool:
        if self._given.dtype != pl.String or self._starts_with_a_number:
            return False
        return self._mostly(_LIST) or self.holds_base_64

    @property
    def holds_base_64(self) -> bool:
        """Only of the length of an ESP32's CSI, since a LoRaWAN payload is written the same way."""
        sizes = self.cells.str.strip_chars_end("=").str.len_bytes() * 3 // 4
        return self._mostly(_BASE_64) and 2 * sizes.is_in(list(ALL_LENGTHS)).sum() > len(sizes)

    @property
    def takes_turns(self) -> bool:
        """Whether a few values come round in a fixed order, as the numbers of polled devices do."""
        period, cells = self.distinct, self.cells
        if not 1 < period <= len(cells) / _ROUNDS_AS_PROOF or (cells == cells.shift()).sum() > len(cells) / 2:
            return False
        return bool((cells == cells.shift(period)).sum() > _IN_TURN_SHARE * (len(cells) - period))

    @cached_property
    def numbers(self) -> pl.Series:
        return self.cells.str.replace_all(r"[,\s](\d{3})\b", "$1").cast(pl.Float64, strict=False).drop_nulls()

    @property
    def is_calendar(self) -> bool:
        """Whether it tells the date and the time of day, in words or by counting from 1970."""
        if self.holds_dates:
            return self._mostly(r"\d:\d") and not self._mostly(_NEVER_SET)
        scales = (1.0, *EPOCH_UNITS.values())
        earliest, latest = _RECENT, EPOCH_SECONDS[1]
        return any(
            2 * self.numbers.is_between(earliest * s, latest * s).sum() > len(self.cells) for s in scales
        )

    @property
    def is_ordered(self) -> bool:
        return self.numbers.is_sorted() or self.numbers.is_sorted(descending=True)

    @cached_property
    def _starts_with_a_number(self) -> bool:
        """A glance that spares the thousands of columns of a wide table a closer look."""
        cells = self._given
        return cells.dtype.is_numeric() or (
            len(cells) > 1 and all(_PLAIN.fullmatch(str(cells[k])) for k in (0, 1))
        )

    def _mostly(self, pattern: str) -> bool:
        return bool(2 * self.cells.str.contains(pattern).sum() > len(self.cells))
