"""Which sites are plants, and their packets as tables with a row for each scan.

A *signal* is one reading of one sensor. A *scan* is the packets that sensors send within half a period.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from phyauth._evidence.readings.learning import MOST_SERIES, Series, changes
from phyauth._packets import Array

_FEWEST_SIGNALS = 6  # of a small plant. A thermometer with a few extras is none
_ON_TIME = 0.6  # the least share of gaps that round to one period. Random arrivals have 0.35
_FEWEST_SCANS = 50  # that follow each other
_IN_STEP, _NEAR = 0.9, 0.2  # the share of packets within this part of a period of another sensor's


def is_plant(sensors: Mapping[str, Series]) -> bool:
    """It has more readings than a small process holds; or several that vary, each of one sensor alone."""
    senders = _senders(sensors)
    if len(senders) <= MOST_SERIES and (len(senders) < _FEWEST_SIGNALS or senders.max() > 1):
        return False
    varying = sum(changes(each.values).sum() for each in sensors.values())
    fewest = 1 if len(senders) > MOST_SERIES else _FEWEST_SIGNALS
    return bool(varying >= fewest) and not why_not_scanned(sensors)


def _senders(sensors: Mapping[str, Series]) -> Array:
    """By reading, how many sensors send it."""
    return np.asarray(np.sum([each.values.count(axis=0) > 0 for each in sensors.values()], axis=0))


def why_not_scanned(sensors: Mapping[str, Series]) -> str:
    """What keeps these readings from being learnt scan by scan, else ""."""
    for name, readings in sensors.items():
        if np.iscomplexobj(readings.values):
            return "they are complex"
        gaps = np.diff(np.unique(readings.time))
        on_time = np.rint(gaps / period_of(readings)) == 1
        if on_time.mean() < _ON_TIME:
            return f'"{name}" does not send on a regular schedule'
        if np.sum(on_time[1:] & on_time[:-1]) < _FEWEST_SCANS:
            return f'"{name}" has too few packets'
    # Such a fleet is no plant. Its models in continuous time remember better across a refused packet.
    first, *others = sensors.values()
    if _senders(sensors).max() > 1 and not all(is_in_step(each, first) for each in others):
        return "sensors that share readings do not send at the same times"
    return ""


def period_of(readings: Series) -> float:
    return float(np.quantile(np.diff(np.unique(readings.time)), 0.5, method="lower"))


def is_in_step(readings: Series, leader: Series) -> bool:
    period, time = period_of(leader), leader.time
    after = np.searchsorted(time, readings.time).clip(1, len(time) - 1)
    apart = np.minimum(np.abs(time[after] - readings.time), np.abs(time[after - 1] - readings.time))
    is_alike = abs(period_of(readings) - period) < _NEAR * period
    return bool(is_alike and np.mean(apart < _NEAR * period) > _IN_STEP)


@dataclass(frozen=True)
class Scans:
    """The signals of sensors that are in step. A missing value is the signal's last one."""

    period: float
    time: Array
    values: Array  # scans × signals
    sensor: Array  # by signal, its sensor's position among those given
    reading: Array  # by signal

    @classmethod
    def of(cls, sensors: Sequence[Series], sends: Array, period: float) -> Scans:
        starts = [-np.inf]
        for moment in np.unique(np.concatenate([each.time for each in sensors])).tolist():
            if moment - starts[-1] >= period / 2:
                starts.append(moment)
        time, (sensor, reading) = np.array(starts[1:]), np.nonzero(sends)
        values = np.zeros((len(time), len(sensor)))
        for column, own, i in zip(values.T, sensor.tolist(), reading, strict=True):
            sent = sensors[own].values[:, i]
            if sent.count():
                scan = np.searchsorted(time, sensors[own].time[~np.ma.getmaskarray(sent)], "right") - 1
                latest = np.searchsorted(scan, np.arange(len(time)), "right") - 1
                column[:] = sent.compressed()[latest.clip(0)]
        return cls(period, time, values, sensor, reading)

    def with_past(self, lags: int) -> Array:
        """The scans that have this many right before them. If there are hardly any, gaps are overlooked."""
        follows = np.r_[0, np.cumsum(np.rint(np.diff(self.time) / self.period) > 1)]
        rows = lags + np.flatnonzero(follows[lags:] == follows[:-lags])
        return rows if 2 * len(rows) >= _FEWEST_SCANS else np.arange(lags, len(self.time))
