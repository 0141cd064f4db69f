"""Refusals that belong together, as incidents: when, which sensor, which signal, and how far off."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from phyauth import _codes as codes
from phyauth._center import Decisions
from phyauth._packets import Array
from phyauth._report.facts import Sensor, reasons_among

_LULL = 5  # accepted packets in a row that end an incident
_FEWEST_REFUSALS = 3  # chance gives one or two
_MOST_SIGNALS = 3


@dataclass(frozen=True)
class Incident:
    sensor: str | None
    start: float
    end: float
    refused: int
    packets: int
    reason: str  # the commonest
    signals: list[tuple[str, int]]  # how often each was the suspect, commonest first
    deviation: float | None  # of the first from what was expected, in its own unit: the median


def incidents_of(sensors: Iterable[Sensor], decisions: Decisions) -> list[Incident]:
    """The largest first."""
    found = [each for sensor in sensors for each in _of_sensor(sensor, decisions)]
    return sorted(found, key=lambda incident: (-incident.refused, incident.start))


def _of_sensor(sensor: Sensor, decisions: Decisions) -> Iterator[Incident]:
    rows = sensor.rows[np.isfinite(decisions.time[sensor.rows])]
    refused = np.flatnonzero(~decisions.accepted[rows])
    edges = np.r_[0, 1 + np.flatnonzero(np.diff(refused) > _LULL), len(refused)]
    for k in np.flatnonzero(np.diff(edges) >= _FEWEST_REFUSALS):
        places = refused[edges[k] : edges[k + 1]]
        yield _incident(sensor.name, decisions, rows[places], int(np.ptp(places)) + 1)


def _incident(name: str | None, decisions: Decisions, rows: Array, packets: int) -> Incident:
    suspects = decisions._words[rows, codes.SUSPECT]
    counts = np.bincount(suspects)[1:]
    commonest = [i for i in np.argsort(-counts, kind="stable")[:_MOST_SIGNALS] if counts[i]]
    deviations = decisions._figures[
        rows[suspects == commonest[0] + 1] if commonest else rows[:0], codes.DEVIATION
    ]
    known = deviations[np.isfinite(deviations)]
    return Incident(
        name,
        float(decisions.time[rows[0]]),
        float(decisions.time[rows[-1]]),
        len(rows),
        packets,
        reasons_among(decisions._words[rows, codes.REASON])[0][0],
        [(decisions._names.readings[i], int(counts[i])) for i in commonest],
        float(known[np.argsort(np.abs(known))[len(known) // 2]]) if len(known) else None,
    )
