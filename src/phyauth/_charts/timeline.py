"""The time axis of a run: dates where the clock is a calendar's, else the recording's own count."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import FuncFormatter, MaxNLocator

from phyauth._packets import Array

_CALENDAR = (1e9, 1e10)  # as Unix time, 2001 to 2286
_DAY = 86400.0
_UNITS = (("d", _DAY), ("h", 3600.0), ("min", 60.0), ("s", 1.0))
_LARGEST = 1e18


@dataclass(frozen=True)
class Timeline:
    start: float
    end: float

    @classmethod
    def of(cls, time: Array) -> Timeline:
        """A few wild times do not stretch the axis. They are drawn at its ends."""
        time = time[np.abs(time) < _LARGEST]
        if not len(time):
            return cls(0.0, 1.0)
        low, high = np.quantile(time, [0.01, 0.99], method="nearest")
        if high > low:
            time = time[(time >= low - 10 * (high - low)) & (time <= high + 10 * (high - low))]
        start, end = float(time.min()), float(time.max())
        least = 1e-12 * abs(start) + 1e-9
        return cls(start, end if end - start > least else start + max(1.0, least))

    def around(self, time: Array) -> Timeline:
        """This axis, unless a sensor with these times would fill less than half of it."""
        own = Timeline.of(time)
        return own if len(time) > 1 and own.span < self.span / 2 else self

    @property
    def span(self) -> float:
        return self.end - self.start

    @property
    def is_calendar(self) -> bool:
        return _CALENDAR[0] < self.start and self.end < _CALENDAR[1]

    def fraction(self, time: Array) -> Array:
        """Where each time lies, from 0 to 1. NaN if it is not finite."""
        inside = (np.clip(time, self.start, self.end) - self.start) / self.span
        return np.where(np.isfinite(time), inside, np.nan)

    def x(self, fraction: Array) -> Array:
        """The coordinate on an axis: Matplotlib's date, or seconds."""
        seconds = self.start + fraction * self.span
        if not self.is_calendar:
            return seconds
        return np.asarray(seconds / _DAY + date2num(np.datetime64(0, "s")))  # type: ignore[no-untyped-call]

    def label(self, axes: Axes) -> None:
        axes.set_xlim(*self.x(np.array([-0.005, 1.005])))
        if self.is_calendar:
            locator = AutoDateLocator(UTC, minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, UTC))  # type: ignore[no-untyped-call]
            return
        name, unit = self._unit
        ticks = np.asarray(
            MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(self.start / unit, self.end / unit)
        )
        left, right = axes.get_xlim()
        axes.set_xticks([tick for tick in ticks * unit if left <= tick <= right])
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x / unit:,.12g} {name}"))

    def __str__(self) -> str:
        if self.is_calendar:
            return f"{_date(self.start, '%d %b %Y %H:%M')} to {_date(self.end, '%d %b %Y %H:%M')} UTC"
        return f"{self.moment(self.start)} to {self.moment(self.end)}"

    def moment(self, time: float) -> str:
        """A time in words, as precise as the span calls for."""
        if not np.isfinite(time):
            return "an unknown time"
        if self.is_calendar and _CALENDAR[0] < time < _CALENDAR[1]:
            days = {self.start // _DAY, self.end // _DAY, time // _DAY}
            return _date(time, "%H:%M:%S" if len(days) == 1 else "%d %b %H:%M" + ":%S" * (self.span < _DAY))
        name, unit = self._unit
        if unit == 1 or time < 0:
            return f"{round(float(time), max(0, 3 - int(np.log10(self.span)))):,.12g} s"
        finer, step = next((finer, step) for finer, step in _UNITS if step < unit)
        whole, rest = divmod(round(time / step), round(unit / step))
        return " ".join(f"{n:,.12g} {word}" for n, word in ((whole, name), (rest, finer)) if n) or f"0 {name}"

    @property
    def _unit(self) -> tuple[str, float]:
        return next(((name, unit) for name, unit in _UNITS if self.span >= 5 * unit), _UNITS[-1])


def _date(time: float, layout: str) -> str:
    return datetime.fromtimestamp(time, UTC).strftime(layout)
