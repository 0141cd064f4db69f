"""Numbers as seconds: in any unit, from a clock that wraps around or starts again, or from no clock."""

import numpy as np

from phyauth._packets import Array
from phyauth._recordings.base import limits
from phyauth._recordings.base.dates import EPOCH_SECONDS, EPOCH_UNITS
from phyauth._recordings.base.notes import Notes

_WITNESSES = 5  # rows on each side of a step back that tell a restart from rows out of order
_ROWS_RECALLED = 4096  # of each batch, for when each sensor was last heard
LONGEST_BOOT = 60.0  # seconds
_WRAPPED = "the clock wrapped around"
_RESTARTED = "the clock started again, so time is carried on from before"
_STEPPED_BACK = (
    "time jumps back, taken as rows out of order (if a device's clock started again, give --time-unit)"
)
_SECONDS_PER = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_UNIT_NAMES = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class Clock:
    """The numbers of a time column.

    Unless they count from 1970, they are a device's counter if they are finer than seconds or if the user
    states their unit. Otherwise a step back may as well be rows out of order, and is only noted.
    """

    def __init__(self, notes: Notes, place: str, unit: str | None, is_stated: bool) -> None:
        self._notes, self._unit = notes, unit
        self._mends = is_stated or unit in EPOCH_UNITS
        self._counter = Counter(notes, place, EPOCH_UNITS.get(unit or "", 1.0), mends=self._mends)

    def seconds(self, values: Array, places: Array, sensors: Array) -> Array:
        per_second = EPOCH_UNITS.get(self._unit or "", 1.0)
        if self._unit is None and (values >= EPOCH_SECONDS[1]).any():
            return self._by_size(values)
        values = values * _SECONDS_PER.get(self._unit or "", 1.0)
        if self._mends and (values >= EPOCH_SECONDS[0] * per_second).any():
            return values / per_second
        mended = self._counter.seconds(values, places, sensors)
        return mended if self._mends else values

    def _by_size(self, values: Array) -> Array:
        for unit, per_second in EPOCH_UNITS.items():
            fits = (values >= EPOCH_SECONDS[0] * per_second) & (values < EPOCH_SECONDS[1] * per_second)
            if fits.any():
                self._notes.say(f"times are read as {_UNIT_NAMES[unit]} since 1970")
                values = np.where(fits, values / per_second, values)
        return values


class Schedule:
    """Times for packets that have none: each sensor's follow each other at a fixed interval, from zero."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._sent: dict[str, int] = {}

    def seconds(self, sensors: Array) -> Array:
        turns = []
        for sensor in sensors.tolist():
            turns.append(self._sent.get(sensor, 0))
            self._sent[sensor] = turns[-1] + 1
        return np.array([turn * self._interval for turn in turns], float)


class Counter:
    """A device's clock, which wraps around and starts again at a reboot, made to run on across batches.

    The time across a restart is unknown. It is taken to be the time since the boot, up to a minute.
    """

    def __init__(
        self,
        notes: Notes,
        unit: str,
        per_second: float = 1e6,
        period: float = 2**32,
        restarts: bool = True,
        mends: bool = True,
    ) -> None:
        self._notes, self._unit = notes, unit
        self._per_second, self._period, self._restarts = per_second, period, restarts
        self._wrapped, self._restarted = (_WRAPPED, _RESTARTED) if mends else (_STEPPED_BACK, _STEPPED_BACK)
        self._recent = np.empty(0)
        self._offset = 0.0
        self._latest: dict[str, float] = {}

    def seconds(self, ticks: Array, places: Array, sensors: Array | None = None) -> Array:
        """NaN stays NaN. With `sensors`, a step back is a restart only if it is one for that sensor too."""
        known = np.flatnonzero(np.isfinite(ticks))
        old = len(self._recent)
        series = np.concatenate([self._recent, ticks[known]])
        steps = np.diff(series, prepend=series[:1])
        turns = np.round(-steps / self._period)
        rest = steps + turns * self._period
        late = (turns == -1) & (np.abs(rest) < LONGEST_BOOT * self._per_second)  # a row from before the wrap
        wraps = (late | ((turns == 1) & (np.abs(rest) < self._period / 4))) & (series < self._period)
        wraps[:old] = False
        shifts = np.where(wraps, turns * self._period, 0.0)
        self._notes.count(self._wrapped, places[known[np.flatnonzero(wraps) - old]], self._unit)

        start, unwrapped = 0, series + np.cumsum(shifts)
        drops = (steps < -self._per_second) | (steps < -np.abs(series))
        for at in np.flatnonzero(drops & ~wraps & self._restarts).tolist():
            before, after = unwrapped[max(start, at - _WITNESSES) : at], unwrapped[at : at + _WITNESSES]
            near_boot = series[at] < series[at - 1] / 2
            if at < old or not (_is_restart(before, after) and (near_boot or len(after) > 1)):
                continue
            if (
                sensors is None
                or self._last_tick(sensors[known[: at - old + 1]], series[old:at]) > series[at]
            ):
                shifts[at] = np.clip(series[at], 0, LONGEST_BOOT * self._per_second) - steps[at]
                self._notes.count(self._restarted, [places[known[at - old]]], self._unit)
                start = at

        offsets = self._offset + np.cumsum(shifts[old:])
        self._offset += shifts.sum()
        self._recent = series[max([start, *np.flatnonzero(wraps)[-1:]]) :][-_WITNESSES:]
        if sensors is not None and len(self._latest) < limits.SENSORS:
            self._latest.update(
                zip(
                    sensors[known[-_ROWS_RECALLED:]].tolist(),
                    series[old:][-_ROWS_RECALLED:].tolist(),
                    strict=True,
                )
            )
        seconds = np.full(len(ticks), np.nan)
        seconds[known] = (series[old:] + offsets) / self._per_second
        return seconds

    def _last_tick(self, sensors: Array, ticks: Array) -> float:
        """When the last of `sensors` was heard before."""
        rows = np.flatnonzero(sensors[:-1] == sensors[-1])
        return float(ticks[rows[-1]]) if len(rows) else self._latest.get(str(sensors[-1]), -np.inf)


def _is_restart(before: Array, after: Array) -> bool:
    """Both sides run forward, and the later one stays behind. A late row is followed by a return."""
    forward = (np.diff(before) >= 0).all() and (np.diff(after) >= 0).all()
    return bool(forward and len(before) > 1 and after[0] < before[-2] and after[-1] < before[-1])
