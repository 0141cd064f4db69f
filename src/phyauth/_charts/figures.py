"""Whole figures, as `plot` returns them."""

from __future__ import annotations

import io
from collections.abc import Iterable
from itertools import repeat

import numpy as np
from matplotlib.figure import Figure

from phyauth._charts.panels import TESTS, Decided, Track, draw_test
from phyauth._charts.style import styled
from phyauth._charts.timeline import Timeline
from phyauth._errors import DataError
from phyauth._model.learnt import PARTS, Part
from phyauth._text import shortened

_MOST_TRACKS = 4


class NotebookFigure(Figure):
    """Needs no display and leaves nothing behind in pyplot, yet shows in a notebook."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


def plot_decisions(decisions: Decided, sensor: str | None = None) -> Figure:
    """Each test's statistic and threshold over time, for one sensor or for those with most refusals."""
    if sensor is not None and sensor not in decisions.sensor:
        raise no_such_sensor(sensor, np.unique(decisions.sensor).tolist())
    tested = ~(np.isnan(decisions.process.threshold) & np.isnan(decisions.channel.threshold))
    names, index = np.unique(decisions.sensor[tested], return_inverse=True)
    worst = names[np.argsort(-np.bincount(index, ~decisions.accepted[tested]), kind="stable")].tolist()
    timeline, panels = Timeline.of(decisions.time), list[tuple[str, Track, Part]]()
    for name in worst[:_MOST_TRACKS] if sensor is None else [sensor]:
        rows = np.flatnonzero(decisions.sensor == name)
        track = Track.of(decisions, rows[np.argsort(decisions.time[rows], kind="stable")], timeline)
        title = (
            f"{shortened(name, 40)}: {np.count_nonzero(~decisions.accepted[rows]):,} of {len(rows):,} refused"
        )
        panels += zip([title, ""], repeat(track), filter(track.underwent, PARTS), strict=False)

    with styled():
        figure = NotebookFigure((9, 0.9 + 1.6 * max(len(panels), 1)), layout="constrained")
        if not panels:
            figure.text(0.5, 0.5, "No packet was tested.", ha="center")
            return figure
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (title, track, part) in zip(column, panels, strict=True):
            draw_test(axes, track, part)
            axes.set_title(title, parse_math=False)
            axes.set_ylabel(f"{TESTS[part]} statistic")
        column[-1].set_xlabel("time (UTC)" if timeline.is_calendar else "time")
        add_legend(figure)
    return figure


def add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 6))
    for text in legend.get_texts():
        text.set_parse_math(False)


def no_such_sensor(sensor: str, known: Iterable[str]) -> DataError:
    names = [shortened(name, 40) for name in known]
    choice = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
    return DataError(f'There is no sensor "{sensor}" to plot. Choose from: {choice or "none"}.')
