"""A sensor that keeps lying, played against the later part: how wrong a value gets accepted."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from phyauth._center import FusionCenter
from phyauth._packets import Array, Recording, name_key
from phyauth._text import roughly, shortened

KINDS = ("ramp", "frozen", "replayed")

_MOST_VALUES, _MOST_PACKETS, _FEWEST_PACKETS = 8, 1000, 20  # that are lied about; in one lie
_HONEST_AT_FIRST = 0.1  # of the victim's packets
_RAMP = 4.0  # ends this many times the value's whole range away


@dataclass(frozen=True)
class Lie:
    """One value of one sensor. All figures are in its own unit.

    Attributes:
        margin: how far the model says that it can be off unnoticed.
        worst: for each of `KINDS`, the largest error accepted.
        reach: where the ramp ended.
    """

    sensor: str
    reading: str
    margin: float
    worst: tuple[float, ...]
    reach: float


def play_lies(fresh: FusionCenter, trusted: Recording, later: Recording) -> list[Lie]:
    """The recorded value stands for the truth, and all else that the sensors send stays honest."""
    from phyauth._fitting.bounds import largest_lies  # a report scores decisions without the fitting

    settings = fresh._settings
    if fresh.site.process is None or later.reading is None:
        return []
    later = later[np.argsort(later.time, kind="stable")]
    community = dict(zip(fresh.site.sensors, fresh._communities, strict=True))
    bounds, lies = largest_lies(fresh.site, settings.security, settings.reliability), []
    bounds = bounds if settings.policy == "balanced" else {}
    for sensor, column, name in islice(_values(fresh, trusted, later), _MOST_VALUES):
        near = later[
            np.isin(later.sensor, [each for each, its in community.items() if its == community[sensor]])
        ]
        own = _rows(near, sensor, column)
        own = own[int(_HONEST_AT_FIRST * len(own)) :][:_MOST_PACKETS]
        center, stretch, own = copy.deepcopy(fresh), near[own[0] : own[-1] + 1], own - own[0]
        center.run(near[near.time < stretch.time[0]])
        truth, past = _column(stretch, own, column), _column(trusted, _rows(trusted, sensor, column), column)
        reach = _RAMP * float(np.ptp(np.r_[past, truth].real))
        ramp, frozen = truth + np.linspace(0, reach, len(own)), np.full_like(truth, truth[0])
        worst = [
            _worst(center, stretch, own, column, sent) for sent in (ramp, frozen, np.resize(past, len(own)))
        ]
        margin = bounds.get(sensor, {}).get(name if later.reading_names else f"reading {name}", math.inf)
        lies.append(Lie(sensor, name, margin, tuple(worst), reach))
    return lies


def _values(center: FusionCenter, trusted: Recording, later: Recording) -> Iterator[tuple[str, int, str]]:
    """Sensor, column and name of the values that change. Every sensor's first comes before any second."""
    assert later.reading is not None
    tested = {name_key(name): name for name in center._names.readings}
    names = later.reading_names or [str(column) for column in range(later.reading.shape[1])]
    for column, name in enumerate(names):
        for sensor in center.site.sensors if name_key(name) in tested else ():
            past = _column(trusted, _rows(trusted, sensor, column), column)
            if len(np.unique(past)) > 2 and len(_rows(later, sensor, column)) >= _FEWEST_PACKETS:
                yield sensor, column, tested[name_key(name)]


def _rows(recording: Recording, sensor: str, column: int) -> Array:
    assert recording.reading is not None
    is_sent = np.isfinite(np.ma.filled(recording.reading[:, column], np.nan))
    rows = np.flatnonzero((recording.sensor == sensor) & is_sent)
    return rows[np.argsort(recording.time[rows], kind="stable")]


def _column(recording: Recording, rows: Array, column: int) -> Array:
    assert recording.reading is not None
    return np.asarray(recording.reading[rows, column])


def _worst(center: FusionCenter, honest: Recording, rows: Array, column: int, sent: Array) -> float:
    assert honest.reading is not None
    table = honest.reading.copy()
    table[rows, column] = sent
    accepted = copy.deepcopy(center).run(replace(honest, reading=table)).accepted[rows]
    return float(np.abs(sent - _column(honest, rows, column))[accepted].max(initial=0.0))


def table_of(lies: Sequence[Lie]) -> list[list[str]]:
    """With its heading. A ramp that got to its end could have gone on."""
    rows = [["sensor", "reading", "stated bound", *KINDS]]
    for lie in lies:
        ramp, *others = map(roughly, lie.worst)
        ramp = "not stopped" if lie.worst[0] > 0.9 * lie.reach else ramp
        margin = roughly(lie.margin) if lie.margin < math.inf else "none"
        rows.append([shortened(lie.sensor, 32), shortened(lie.reading, 32), margin, ramp, *others])
    return rows
