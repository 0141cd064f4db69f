"""The time column of a table, as seconds."""

import numpy as np
import polars as pl

from phyauth._packets import Array, name_key
from phyauth._recordings.base.clocks import Clock, Counter
from phyauth._recordings.base.dates import parse_date, puts_day_first
from phyauth._recordings.base.sources import Input
from phyauth._recordings.tables.cells import NumberReader
from phyauth._recordings.tables.columns import Layout
from phyauth._recordings.tables.sample import Column

_DAY = 86400
_LONGEST_STEP_IN_MILLISECONDS = 2000  # as microseconds, that is 500 packets a second
_TIME_OF_DAY = r"(?i)^\s*\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*$"
_COMPACT_DATE = r"^(?:19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d$"


class TimeReader:
    """Reads the times of one file, batch after batch. A time that cannot be read is NaN."""

    def __init__(self, opened: Input, numbers: NumberReader, layout: Layout, place: str) -> None:
        self._opened, self._numbers, self._step = opened, numbers, layout.step
        self._day_first = opened.options.day_first
        self._is_unitless = not (layout.time_unit or layout.step)
        self._has_dates: bool | None = None
        is_stated = layout.time_unit is not None and opened.options.time_unit is not None
        self._clock = Clock(opened.notes, place, layout.time_unit, is_stated)
        self._days = Counter(opened.notes, place, 1.0, _DAY, restarts=False)

    def read(self, columns: pl.DataFrame, places: Array, sensors: Array) -> Array:
        cells = columns.to_series()
        if columns.width == 2:
            date, clock = (column.cast(pl.String).str.strip_chars() for column in columns)
            if not clock.str.contains(":").any():  # then it is a time in its own right
                return self.read(clock.to_frame(), places, sensors)
            cells = (
                date.str.replace(r"[ T]00:00:00(?:\.0+)?$", "") + " " + clock.str.replace(r"^1899-\S+ ", "")
            )
        if cells.dtype == pl.Duration:
            return np.asarray(cells.dt.total_microseconds().to_numpy() / 1e6)
        if cells.dtype in (pl.Datetime, pl.Date):
            return np.asarray(cells.dt.epoch("us").to_numpy() / 1e6)
        if cells.dtype.is_integer() and cells.cast(pl.String).str.contains(_COMPACT_DATE).all():
            cells = cells.cast(pl.String)
        if not cells.dtype.is_numeric():
            cells = cells.cast(pl.String).fill_null("")
            if self._has_dates is None and cells.str.contains(r"\d").any():
                dates = cells.str.contains(
                    rf"\d:\d|\d[-/.]\d+[-/.]\d|\dT\d|[a-zA-Z]{{3}}.*\d|{_COMPACT_DATE}"
                )
                self._has_dates = dates.sum() > cells.str.contains(r"\d").sum() / 2
            if self._has_dates:
                return self._read_dates(cells, places)
        values = self._numbers.read(cells.to_frame()).values[:, 0]
        values = np.where(np.isfinite(values) & (values.imag == 0), values.real, np.nan)
        if self._is_unitless and _may_be_serial_days(values):
            self._opened.notes.say(
                "times are read as seconds; if they are a spreadsheet's days, give --time-unit d"
            )
        return values * self._step if self._step else self._clock.seconds(values, places, sensors)

    def _read_dates(self, cells: pl.Series, places: Array) -> Array:
        texts = cells.str.replace(r"^(\d{8})(\d{6})$", "${1}T${2}").to_list()
        seconds = np.array([parse_date(text, self._day_first) for text in texts], dtype=float)
        if self._day_first is None and len(unread := np.flatnonzero(np.isnan(seconds))):
            self._day_first = puts_day_first([texts[row] for row in unread])
            if self._day_first is not None:
                self._opened.learnt["day_first"] = self._day_first
                return self._read_dates(cells, places)
        if cells.str.contains(_TIME_OF_DAY).sum() > len(cells) / 2:
            return self._days.seconds(seconds, places)
        return seconds


def _may_be_serial_days(times: Array) -> bool:
    """Between the years 2000 and 2060, with the endless decimals of a fraction of a day."""
    times = times[np.isfinite(times)][:100]
    return bool(((times > 36526) & (times < 58440)).all() and (np.abs(times - times.round(6)) > 1e-9).any())


def board_unit(opened: Input, name: str, clock: Column) -> str | None:
    """The unit of an ESP32's clock, told from its steps: packets come many times a second."""
    steps = np.diff(clock.numbers.to_numpy())
    if not len(steps) or (steps % 1).any() or not (step := float(np.median(steps))) > 1:
        return None
    if clock.numbers.to_numpy().max() >= 2**32:  # then it counts from 1970, and its size tells
        return None
    unit = "us" if step > _LONGEST_STEP_IN_MILLISECONDS else "ms"
    opened.notes.say(f"times are read as {unit} on the board's clock; --time-unit names another unit")
    opened.has_own_clock = True
    if name_key(name) != "time" and opened.options.interval is None:  # `convert` writes seconds under "time"
        opened.learnt |= {"time": name, "time_unit": unit}
    return unit
