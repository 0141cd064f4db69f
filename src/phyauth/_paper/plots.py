"""Plots of the paper's figures."""

from __future__ import annotations

from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phyauth._charts import style
from phyauth._paper.figures import Panel, PaperFigure

_LABELS = {
    "time": "time instant",
    "threshold": r"threshold $\eta$",
    "M_C": r"antennas $M_\mathrm{C}$",
    "P_TN": r"honest packet accepted, $P_\mathrm{TN}$",
    "P_FN": r"forgery accepted, $P_\mathrm{FN}$",
    "P*": r"requested security $P^\star$",
    "ratio": r"$P_\mathrm{FN}\,/\,P^\star$",
    "CDF": "share of packets",
}
_SYMBOLS = {"M_C": r"$M_\mathrm{C}$", "M_P": r"$M_\mathrm{P}$", "P*": r"$P^\star$", "eta=": r"$\eta$ = "}
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1)), (0, (3, 1, 1, 1, 1, 1)))
_LEAST_RATIO = 1e-4


def save_paper_figure(numbers: PaperFigure, png: Path, pdf: Path) -> None:
    figure = plot_paper_figure(numbers)
    with style.styled():  # ticks are made when the figure is drawn
        figure.savefig(png, dpi=150)
        figure.set_layout_engine("none")  # it is laid out by now
        figure.savefig(pdf, metadata={"CreationDate": None})


def plot_paper_figure(numbers: PaperFigure) -> Figure:
    panels = numbers.panels
    rows, columns = (2, 2) if len(panels) == 4 else (len(panels), 1)
    with style.styled():
        figure = Figure(figsize=(9.0, 7.0 if columns == 2 else 0.7 + 2.4 * rows), layout="constrained")
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            axes.set_title(f"({ascii_lowercase[index]}) {_typeset(panel.title)}")
            _draw(axes, panel)
        figure.suptitle(_typeset(numbers.title), x=0.01, ha="left", fontsize=11)
        entries = {
            line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]
        }
        figure.legend(handles=list(entries.values()), loc="outside lower center", ncols=6, handlelength=3)
    return figure


def _draw(axes: Axes, panel: Panel) -> None:
    floor = _LEAST_RATIO if panel.y_name == "ratio" else 0.0  # where nothing passes, a ratio lies on it
    for index, (name, y) in enumerate(panel.curves.items()):
        look = _look(index, name, marked=panel.x_name in ("M_C", "P*"))
        axes.plot(panel.x, np.maximum(y, floor), label=_typeset(name), **look)
        if name in panel.ranges:
            lowest, highest = np.maximum(panel.ranges[name], floor)
            axes.fill_between(panel.x, lowest, highest, color=look["color"], alpha=0.16, linewidth=0)
    if panel.target is not None:
        draw_line = axes.axvline if panel.y_name == "CDF" else axes.axhline
        draw_line(panel.target, color=style.GREY, linewidth=0.7, zorder=1, label="requested")
    axes.set(xlabel=_LABELS[panel.x_name], ylabel=_LABELS[panel.y_name], axisbelow=True)
    axes.grid()
    _scale(axes, panel)


def _scale(axes: Axes, panel: Panel) -> None:
    if panel.x_name == "M_C":
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    if panel.y_name == "ratio":
        axes.set(xscale="log", yscale="log", xlim=(0.13, 4e-10), ylim=(_LEAST_RATIO / 1.6, 1e3))
        axes.set_xticks(np.logspace(-9, -1, 5))
        axes.set_yticks([_LEAST_RATIO, 1e-2, 1, 1e2], [f"≤ {_LEAST_RATIO:g}", "0.01", "1", "100"])
        axes.minorticks_off()
    elif panel.y_name == "P_FN" and panel.target is None:  # under fixed thresholds it spans many decades
        axes.set_yscale("log")
    elif panel.y_name in ("P_FN", "threshold"):
        axes.set_ylim(bottom=0)
    else:
        axes.ticklabel_format(axis="y", useOffset=False)


def _look(index: int, name: str, marked: bool) -> dict[str, Any]:
    """The exact curve is dotted and on top, since chi-square often coincides with it."""
    look: dict[str, Any] = {"color": style.PALETTE[index], "linestyle": _DASHES[index], "linewidth": 1.4}
    if name == "exact":
        look["color"] = style.INK
    if marked:
        look |= {"marker": style.MARKERS[index], "markersize": 2.5 if name == "exact" else 5}
    return look


def _typeset(text: str) -> str:
    for plain, symbol in _SYMBOLS.items():
        text = text.replace(plain, symbol)
    return text.replace("gaussian", "Gaussian")
