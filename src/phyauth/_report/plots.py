"""The figures behind `Decisions.plot` and `Evaluation.plot`."""

from __future__ import annotations

import io
from collections.abc import Iterable
from itertools import repeat

import numpy as np
from matplotlib.figure import Figure

from phyauth._errors import DataError
from phyauth._evaluation.results import Evaluation
from phyauth._protocol import Decisions
from phyauth._protocol.site import PARTS, Part
from phyauth._report.curves import draw_achieved, draw_roc, main_kinds
from phyauth._report.panels import Track, draw_test
from phyauth._report.style import styled
from phyauth._report.timeline import Timeline
from phyauth._report.wording import TESTS
from phyauth._text import shortened

_MOST_TRACKS = 4
_MOST_ROWS = 12


class _Figure(Figure):
    """Needs no display and leaves nothing behind in pyplot, yet shows in a notebook."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


def plot_decisions(decisions: Decisions, sensor: str | None = None) -> Figure:
    """Each test's statistic and threshold over time, for one sensor or for those with most refusals."""
    if sensor is not None and sensor not in decisions.sensor:
        raise _no_such(sensor, np.unique(decisions.sensor).tolist())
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
        figure = _Figure((9, 0.9 + 1.6 * max(len(panels), 1)), layout="constrained")
        if not panels:
            figure.text(0.5, 0.5, "No packet was tested.", ha="center")
            return figure
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (title, track, part) in zip(column, panels, strict=True):
            draw_test(axes, track, part)
            axes.set_title(title, parse_math=False)
            axes.set_ylabel(f"{TESTS[part]} statistic")
        column[-1].set_xlabel("time (UTC)" if timeline.is_calendar else "time")
        _add_legend(figure)
    return figure


def plot_evaluation(evaluation: Evaluation, sensor: str | None = None) -> Figure:
    """The ROC curves, and asked-for against achieved, for one sensor or for the whole site."""
    if sensor is None:
        cards = [("all sensors", evaluation._site), *list(evaluation._sensors.items())[:_MOST_ROWS]]
    elif sensor in evaluation._sensors:
        cards = [(sensor, evaluation._sensors[sensor])]
    else:
        raise _no_such(sensor, evaluation._sensors)
    kinds, (name, card) = main_kinds(evaluation._site), cards[0]
    with styled():
        figure = _Figure((10, max(4.0, 1.2 + 0.35 * len(cards))), layout="constrained")
        left, right = figure.subplots(1, 2)
        draw_roc(left, card, kinds, evaluation.security)
        left.set_title(f"ROC curves of {shortened(name, 40)}", parse_math=False)
        draw_achieved(right, cards, kinds, evaluation.security)
        right.set_title("Asked for and achieved, with 95% intervals")
        _add_legend(figure)
    return figure


def _add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 6))
    for text in legend.get_texts():
        text.set_parse_math(False)


def _no_such(sensor: str, known: Iterable[str]) -> DataError:
    names = [shortened(name, 40) for name in known]
    choice = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
    return DataError(f'There is no sensor "{sensor}" to plot. Choose from: {choice or "none"}.')
