"""The charts of one sensor over time. Each costs about the same for a million packets as for a thousand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from phyauth import _codes as codes
from phyauth._charts import style
from phyauth._charts.timeline import Timeline
from phyauth._model.learnt import CsiCleaning, Part
from phyauth._packets import Array, Recording, streaks

_GRID = (450, 70)  # marks closer than a cell of this grid would hide each other
_LONGEST_LINE = 600
_CROWD = 1200
_MOST_ALARM_LINES = 20
_HEAT_COLUMNS, _HEAT_ROWS = 480, 128
_LARGEST = 1e100
_ROOM = 0.1  # above and below the values, as a share of their range

_MARKS: dict[str, dict[str, Any]] = {
    "refused by another test": {"marker": ".", "color": style.SILVER, "ms": 5, "mew": 0, "zorder": 1.9},
    "accepted": {"marker": "o", "color": style.SKY, "ms": 2.4, "mew": 0},
    "challenged": {"marker": "^", "color": style.ORANGE, "ms": 4, "mew": 0},
    "rejected": {"marker": "x", "color": style.VERMILION, "ms": 3.4, "mew": 0.9},
    "forgery accepted": {"marker": "o", "color": style.INK, "ms": 6.5, "mew": 1, "mfc": "none"},
}
# The truth, where it is known, as ticks along the upper and the lower edge.
_RUGS = {"forged": (0.96, 1.0, style.INK), "honest refused": (0.0, 0.04, style.BLUE)}


TESTS = {"process": "reading", "channel": "channel"}


class Decided(Protocol):
    """The columns of decisions that are drawn. Each test has a `statistic` and a `threshold`."""

    time: Array
    sensor: Array
    accepted: Array
    process: Any
    channel: Any
    margin: Mapping[str, Array]
    _words: Array

    @property
    def suspect(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Track:
    """One sensor's packets in order of time, without those that have no time."""

    decisions: Decided
    timeline: Timeline
    rows: Array
    when: Array  # from 0 to 1
    marks: dict[str, Array]  # for some keys of _MARKS and _RUGS, which packets bear it

    @classmethod
    def of(cls, decisions: Decided, rows: Array, timeline: Timeline, attack: Array | None = None) -> Track:
        rows = rows[np.isfinite(decisions.time[rows])]
        accepted, verdict = decisions.accepted[rows], decisions._words[rows, 0]
        marks = {"accepted": accepted}
        marks |= {"challenged": verdict == codes.CHALLENGE, "rejected": verdict == codes.REJECT}
        if attack is not None:
            forged = attack[rows] != ""
            marks |= {
                "forged": forged,
                "honest refused": ~forged & ~accepted,
                "forgery accepted": forged & accepted,
            }
        return cls(decisions, timeline, rows, timeline.fraction(decisions.time[rows]), marks)

    def close_up(self, packets: int) -> Track:
        """About this many packets, from shortly before the longest run of refusals."""
        runs = streaks(~self.marks["accepted"])
        start = int(runs.argmax() - runs.max()) - packets // 4
        window = slice(start := max(0, min(start, len(runs) - packets)), start + packets)
        rows, marks = self.rows[window], {name: chosen[window] for name, chosen in self.marks.items()}
        timeline = Timeline.of(time := self.decisions.time[rows])
        return Track(self.decisions, timeline, rows, timeline.fraction(time), marks)

    def blaming(self, part: Part, failed: Array | bool = False) -> Track:
        """With a mark of their own for packets that passed this test, and were refused all the same."""
        score = getattr(self.decisions, part)
        passed = (score.statistic[self.rows] < score.threshold[self.rows]) & np.logical_not(failed)
        marks = self.marks | {name: self.marks[name] & ~passed for name in ("challenged", "rejected")}
        return replace(self, marks=marks | {"refused by another test": passed & ~marks["accepted"]})

    def failures(self, part: Part) -> int:
        score = getattr(self.decisions, part)
        return int(np.count_nonzero(score.statistic[self.rows] >= score.threshold[self.rows]))

    def underwent(self, part: Part) -> bool:
        return not np.isnan(getattr(self.decisions, part).threshold[self.rows]).all()


def draw_test(axes: Axes, track: Track, part: Part) -> None:
    """The statistic and its threshold, on a logarithmic scale. What lies beyond it is drawn at its edge."""
    score = getattr(track.decisions, part)
    statistic, threshold = score.statistic[track.rows], score.threshold[track.rows]
    tested = ~np.isnan(threshold)
    low, high = _log_range(statistic[tested], threshold[tested])
    axes.set_yscale("log")
    room = (high / low) ** _ROOM
    axes.set_ylim(low / room, high * room)
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=7))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,g}"))
    axes.yaxis.set_minor_locator(NullLocator())
    shown = np.where(tested, np.clip(np.nan_to_num(statistic, nan=high), low, high), np.nan)
    _scatter(axes, track.blaming(part), shown, np.log(shown / low) / np.log(high / low))
    _draw_threshold(axes, track.timeline, track.when[tested], np.clip(threshold[tested], low, high))
    _finish(axes, track)


def _log_range(statistic: Array, threshold: Array) -> tuple[float, float]:
    statistic, threshold = (v[(v > 1 / _LARGEST) & (v < _LARGEST)] for v in (statistic, threshold))
    ends = [np.quantile(v, [0.01, 0.999], method="nearest") for v in (statistic, threshold) if len(v)] or [
        np.ones(2)
    ]
    usual = float(np.median(ends[-1] if not len(threshold) else threshold))
    low, high = max(float(np.min(ends)), usual / 1e4), min(float(np.max(ends)), usual * 1e4)
    return min(low, usual / 3), max(high, usual * 3)


def _draw_threshold(axes: Axes, timeline: Timeline, when: Array, threshold: Array) -> None:
    """A line, or for many packets the line of its mean in a band from its least to its greatest."""
    if len(when) > _LONGEST_LINE:
        _, starts, counts = np.unique((when * _GRID[0]).astype(int), return_index=True, return_counts=True)
        least, greatest = np.minimum.reduceat(threshold, starts), np.maximum.reduceat(threshold, starts)
        when, threshold = when[starts], np.exp(np.add.reduceat(np.log(threshold), starts) / counts)
        axes.fill_between(timeline.x(when), least, greatest, color=style.INK, alpha=0.13, lw=0, zorder=1)
    marker = "_" if len(when) == 1 else ""
    axes.plot(timeline.x(when), threshold, color=style.INK, lw=0.9, marker=marker, label="threshold")


def reading_of(recording: Recording, rows: Array, column: int) -> Array:
    """One reading as real numbers: NaN where it is missing, and its magnitude if it is complex."""
    assert recording.reading is not None
    values = np.ma.filled(recording.reading[rows, column], np.nan)
    return np.asarray(np.abs(values) if values.dtype.kind == "c" else values, float)


def draw_reading(axes: Axes, track: Track, values: Array, margin: Array | None) -> int:
    """The scale suits the accepted readings. Wild ones are drawn at its edge, and counted."""
    sane = np.abs(values) < _LARGEST
    believed = values[sane & track.marks["accepted"]]
    low, high = (values[sane].min(), values[sane].max()) if sane.any() else (0.0, 1.0)
    if len(believed) and (width := np.ptp(believed)):
        low, high = max(low, believed.min() - 2 * width), min(high, believed.max() + 2 * width)
    if high - low <= 1e-9 * abs(high) + 1 / _LARGEST:
        low, high = low - 0.01 * abs(low) - 0.5, high + 0.01 * abs(high) + 0.5
    axes.set_ylim(low - _ROOM * (high - low), high + _ROOM * (high - low))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,.7g}"))
    shown = np.clip(values, low, high)
    if margin is not None:
        _draw_margin(axes, track, values, margin)
    refused_for_level = track.decisions._words[track.rows, codes.REASON] == codes.LEVEL
    _scatter(axes, track.blaming("process", refused_for_level), shown, (shown - low) / (high - low))
    _finish(axes, track)
    return int(np.count_nonzero((values < low) | (values > high)))


def _draw_margin(axes: Axes, track: Track, values: Array, margin: Array) -> None:
    """Where an honest sensor's values lay, over each cell of the grid. The scale grows to show it."""
    cell = np.minimum(track.when * _GRID[0], _GRID[0] - 1).astype(int)
    _, starts = np.unique(cell, return_index=True)
    margin = np.where(np.isfinite(margin), margin, np.nan)
    least, greatest = np.fmin.reduceat(values - margin, starts), np.fmax.reduceat(values + margin, starts)
    axes.fill_between(
        track.timeline.x(track.when[starts]), least, greatest, color=style.SKY, alpha=0.2, lw=0, zorder=1
    )
    (low, high), usual = axes.get_ylim(), float(np.nanmedian(margin))
    axes.set_ylim(
        min(low, np.nanmin(values + 0 * margin) - usual), max(high, np.nanmax(values + 0 * margin) + usual)
    )


def _scatter(axes: Axes, track: Track, y: Array, height: Array) -> None:
    """Each mark once in every cell that holds it, so that no lone packet is lost."""
    for label, look in _MARKS.items():
        rows = np.flatnonzero(track.marks.get(label, False) & ~np.isnan(y))
        if len(rows):
            cell = np.round(track.when[rows] * _GRID[0]) * (_GRID[1] + 1) + np.round(height[rows] * _GRID[1])
            rows = rows[np.unique(cell, return_index=True)[1]]
            size = {name: look[name] * _scale(len(y), len(rows)) for name in ("ms", "mew")}
            axes.plot(track.timeline.x(track.when[rows]), y[rows], ls="", label=label, **(look | size))


def _scale(packets: int, marks: int) -> float:
    """Few marks are drawn large, and a crowd so small that it does not bury the others."""
    return 1.6 if packets < 100 else min(1.0, max(0.4, (_CROWD / marks) ** 0.5))


def _finish(axes: Axes, track: Track) -> None:
    def rule(chosen: Array, bottom: float, top: float, **look: Any) -> None:
        if chosen.any():
            x = track.timeline.x(np.unique(np.round(track.when[chosen] * 2 * _GRID[0])) / (2 * _GRID[0]))
            axes.vlines(x, bottom, top, transform=axes.get_xaxis_transform(), zorder=1.5, **look)

    alarm = track.decisions._words[track.rows, 2]
    for code, dashes in (
        (codes.BURST, "--"),
        (codes.DRIFT, ":"),
        (codes.MISFIT, "-"),
        (codes.CONTRADICTED, "-."),
        (codes.IMPOSTOR, (0, (9, 2))),
        (codes.CHANGED, (0, (1, 4))),
    ):
        top = 1 if np.count_nonzero(alarm) <= _MOST_ALARM_LINES else _ROOM
        rule(
            alarm == code, 0, top, color=style.PURPLE, lw=1.1, ls=dashes, label=f"{codes.ALARMS[code]} alarm"
        )
    for label, (bottom, top, colour) in _RUGS.items():
        if label in track.marks:
            rule(track.marks[label], bottom, top, color=colour, lw=0.8, label=label)
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    track.timeline.label(axes)


def draw_channel(axes: Axes, track: Track, recording: Recording, cleaning: object) -> AxesImage | None:
    """A heat map with the nearest packet in each column, or None if those have no channel."""
    if recording.channel is None or not len(track.rows):
        return None
    centres = (np.arange(_HEAT_COLUMNS) + 0.5) / _HEAT_COLUMNS
    nearest = np.searchsorted((track.when[1:] + track.when[:-1]) / 2, centres)
    levels = _levels(recording, track.rows[nearest], cleaning)
    usual_gap = np.quantile(np.diff(track.when), 0.9) if len(track.when) > 1 else 0.0
    levels[np.abs(track.when[nearest] - centres) > max(usual_gap, 0.01)] = np.nan  # the sensor was silent
    if np.isnan(levels).all():
        return None
    count, (low, high) = levels.shape[1], np.nanquantile(levels, [0.01, 0.99])
    left, right = track.timeline.x(np.array([0.0, 1.0]))
    image = axes.imshow(
        levels.T[:: -(-count // _HEAT_ROWS)],
        style.HEAT,
        vmin=low,
        vmax=high,
        aspect="auto",
        interpolation="nearest",
        extent=(left, right, count + 0.5, 0.5),
    )
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    track.timeline.label(axes)
    return image


def _levels(recording: Recording, rows: Array, cleaning: object) -> Array:
    """Real values as they are, and complex ones in decibels. Raw CSI loses its gain and null subcarriers."""
    assert recording.channel is not None
    values = np.ma.filled(recording.channel[rows], np.nan)
    is_csi = recording.subcarriers is not None
    if recording.subcarriers is not None and isinstance(cleaning, CsiCleaning):
        kept = np.isin(recording.subcarriers, cleaning.kept)
        values = values[..., kept] if kept.any() else values
    values = values.reshape(len(rows), -1)
    with np.errstate(all="ignore"):
        if is_csi or values.dtype.kind == "c":
            values = 20 * np.log10(np.abs(values))
        levels = np.where(np.abs(values.astype(float)) < _LARGEST, values, np.nan)
        if is_csi:
            levels -= np.nansum(levels, 1, keepdims=True) / np.sum(~np.isnan(levels), 1, keepdims=True)
    return levels
