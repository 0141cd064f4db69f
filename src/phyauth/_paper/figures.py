"""The paper's figures as numbers with labels. The same panels are plotted and written as CSV."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from phyauth._method.lemmas import METHODS
from phyauth._packets import Array
from phyauth._paper.sequences import Trace
from phyauth._paper.study import ANTENNAS, FIXED_THRESHOLDS, SECURITIES, SECURITY, Study
from phyauth._simulation.sites import SetUp

_CDF_STEP = 0.00025
_CDF_END = 0.15


@dataclass(frozen=True, eq=False)
class Panel:
    """Curves over one axis.

    Attributes:
        x_name: what x is, which also heads its column.
        ranges: by curve, the lowest and the highest value at each x.
        target: the P* that the probabilities are meant to meet, or 1 for ratios to it.
    """

    title: str
    x_name: str
    y_name: str
    x: Array
    curves: Mapping[str, Array]
    ranges: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    target: float | None = None

    def write_csv(self, file: TextIO) -> None:
        columns = {self.x_name: self.x, **self.curves}
        for name, (lowest, highest) in self.ranges.items():
            columns |= {f"{name} lowest": lowest, f"{name} highest": highest}
        table = np.column_stack(list(columns.values()))
        np.savetxt(file, table, "%.8g", ",", header=",".join(columns), comments="")


@dataclass(frozen=True, eq=False)
class PaperFigure:
    name: str  # the paper's LaTeX label
    title: str
    panels: Sequence[Panel]


def paper_figures(study: Study) -> list[PaperFigure]:
    etas, optimised = [f"eta={eta:g}" for eta in FIXED_THRESHOLDS], study.optimised
    source = f"from {study.follow_ups:,} follow-up packets" if study.follow_ups else "exact probabilities"
    asked = f"P* = {SECURITY:g}"
    thresholds = [
        Panel(f"{part} threshold", "time", "threshold", optimised.time, _named(METHODS, rows))
        for part, rows in (("Process", optimised.process_threshold), ("Channel", optimised.channel_threshold))
    ]
    return [
        PaperFigure("variousEta", f"Fixed thresholds ({source})", _over_time(study.fixed, etas, None)),
        PaperFigure("optimizedThreshold", f"Thresholds optimised for {asked}", thresholds),
        PaperFigure(
            "optimizedEta",
            f"Optimised thresholds, {asked} ({source})",
            _over_time(optimised, METHODS, SECURITY),
        ),
        PaperFigure("pOverM", f"Identity channel, {asked} ({source})", _over_antennas(study, "identity")),
        PaperFigure("pOverM2", f"General channel, {asked} ({source})", _over_antennas(study, "general")),
        PaperFigure(
            "achievedSecurity",
            "Achieved over requested security: median and range over all packets (exact probabilities)",
            [_over_security(*test, ratios) for test, ratios in study.achieved.items()],
        ),
    ]


def _named(names: Sequence[str], rows: Array) -> dict[str, Array]:
    return dict(zip(names, rows, strict=True))


def _over_time(trace: Trace, names: Sequence[str], target: float | None) -> list[Panel]:
    return [
        Panel(
            title,
            "time",
            y_name,
            trace.time,
            _named(names, rows),
            target=target if y_name == "P_FN" else None,
        )
        for title, y_name, rows in (
            ("True negatives", "P_TN", trace.honest),
            ("False negatives for a malicious sensor node", "P_FN", trace.infiltrated),
            ("False negatives for an adversarial device", "P_FN", trace.device),
        )
    ]


def _over_antennas(study: Study, channel: SetUp) -> list[Panel]:
    honest, device = (
        _named(METHODS, np.array([odds[channel][M].mean(axis=1) for M in ANTENNAS]).T)
        for odds in (study.honest, study.device)
    )
    panels = [
        Panel("Average true negatives", "M_C", "P_TN", np.array(ANTENNAS), honest),
        Panel("Average false negatives", "M_C", "P_FN", np.array(ANTENNAS), device, target=SECURITY),
    ]
    grid = np.arange(round(_CDF_END / _CDF_STEP) + 1) * _CDF_STEP
    for M in (10, 100):
        # An estimate k/N may fall on the grid, and must then count whichever way the grid was rounded.
        counts = [np.searchsorted(np.sort(odds), grid + 1e-12) for odds in study.device[channel][M]]
        cdf = _named(METHODS, np.array(counts) / study.device[channel][M].shape[1])
        panels.append(
            Panel(f"CDF of the false negatives, M_C = {M}", "P_FN", "CDF", grid, cdf, target=SECURITY)
        )
    return panels


def _over_security(set_up: SetUp, M: int, ratios: Array) -> Panel:
    title = f"Process, M_P = {M}" if set_up == "joint" else f"{set_up.capitalize()} channel, M_C = {M}"
    lowest, median, highest = (_named(METHODS, each.T) for each in np.quantile(ratios, [0, 0.5, 1], axis=2))
    ranges = {method: (lowest[method], highest[method]) for method in METHODS}
    return Panel(title, "P*", "ratio", np.array(SECURITIES), median, ranges, target=1.0)
