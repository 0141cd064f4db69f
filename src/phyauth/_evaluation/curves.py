"""The charts of an evaluation: ROC curves, and asked-for against achieved."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from phyauth._charts import style
from phyauth._charts.figures import NotebookFigure, add_legend, no_such_sensor
from phyauth._charts.style import styled
from phyauth._evaluation.rates import percent
from phyauth._evaluation.scoring import Scorecard
from phyauth._text import shortened

_DASHES = ("-", "--", "-.", ":")
_MOST_ROWS = 12


def plot_evaluation(
    site: Scorecard, sensors: Mapping[str, Scorecard], security: float, sensor: str | None
) -> Figure:
    """The ROC curves, and asked-for against achieved, for one sensor or for the whole site."""
    if sensor is None:
        cards = [("all sensors", site), *list(sensors.items())[:_MOST_ROWS]]
    elif sensor in sensors:
        cards = [(sensor, sensors[sensor])]
    else:
        raise no_such_sensor(sensor, sensors)
    kinds, (name, card) = main_kinds(site), cards[0]
    with styled():
        figure = NotebookFigure((10, max(4.0, 1.2 + 0.35 * len(cards))), layout="constrained")
        left, right = figure.subplots(1, 2)
        draw_roc(left, card, kinds, security)
        left.set_title(f"ROC curves of {shortened(name, 40)}", parse_math=False)
        draw_achieved(right, cards, kinds, security)
        right.set_title("Asked for and achieved, with 95% intervals")
        add_legend(figure)
    return figure


def main_kinds(card: Scorecard) -> list[str]:
    """The kinds of forgery that get a colour of their own: if there are too many, the most successful."""
    return sorted(sorted(card.accepted, key=lambda kind: -card.accepted[kind].share)[: len(style.PALETTE)])


def least_share(security: float) -> float:
    """Where a logarithmic scale of shares begins: a decade or more below the target."""
    return 10.0 ** max(min(math.floor(math.log10(security)) - 1, -3), -7)


def draw_roc(axes: Axes, card: Scorecard, kinds: Sequence[str], security: float) -> None:
    """One curve for each kind, with a mark where the run itself stood."""
    lowest = 0.9
    for index, kind in enumerate(kinds):
        if card.refused and kind in card.accepted:
            forged, honest = card.roc(kind)
            colour, passed = style.PALETTE[index], 1 - card.refused.share
            axes.plot(forged, honest, color=colour, lw=1.5, ls=_DASHES[index % len(_DASHES)])
            share, marker = card.accepted[kind].share, style.MARKERS[index]
            axes.plot(share, passed, marker, color=colour, mec="white", ms=7, zorder=3, clip_on=False)
            lowest = min(lowest, passed - 0.05, honest[forged <= security].max() - 0.05)
    _share_axis(axes, security)
    axes.set_ylim(max(lowest, -0.01), 1 + 0.04 * (1 - lowest))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:.3g}%"))
    axes.set_ylabel("honest packets accepted")
    axes.grid()


def draw_achieved(
    axes: Axes, cards: Sequence[tuple[str, Scorecard]], kinds: Sequence[str], security: float
) -> None:
    """A row for each scorecard, with each kind's share and interval."""
    for index, kind in enumerate(kinds):
        rated = [(row, card.accepted[kind]) for row, (_, card) in enumerate(cards) if kind in card.accepted]
        if rated:
            row, share, low, high = np.array([(row, r.share, r.low, r.high) for row, r in rated]).T
            y, colour = row + 0.7 * ((index + 0.5) / len(kinds) - 0.5), style.PALETTE[index]
            axes.hlines(y, low, high, color=colour, lw=1.2)
            axes.plot(share, y, style.MARKERS[index], color=colour, ms=5, label=f" {shortened(kind, 24)}")
    axes.set_yticks(range(len(cards)), [shortened(name, 24) for name, _ in cards], parse_math=False)
    axes.set_ylim(len(cards) - 0.5, -0.5)
    _share_axis(axes, security)
    axes.grid(axis="x")


def _share_axis(axes: Axes, security: float) -> None:
    """Logarithmic, but for a linear stretch that makes room for zero."""
    least = least_share(security)
    axes.set_xscale("symlog", linthresh=least, linscale=0.5)
    axes.set_xlim(-0.15 * least, 1.1)
    axes.set_xticks([0, *np.logspace(0, math.log10(least), 1 - round(math.log10(least)))])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: percent(x)))
    axes.axvline(security, color=style.INK, lw=0.9, ls=(0, (2, 2)), label="asked for")
    axes.set_xlabel("forgeries accepted")
    axes.set_axisbelow(True)
