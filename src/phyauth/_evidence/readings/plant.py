"""The process of a plant: tens to hundreds of coupled signals, sent on a schedule.

Its state is the last scans of all signals that vary, less their daily cycles. A signal that never changed
has no state and next to no noise, so any other value is refused.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage

from phyauth._evidence.readings.autoregression import companion, fit_autoregression
from phyauth._evidence.readings.kinship import BLOCKS, block_changes, traces_of
from phyauth._evidence.readings.learning import Series
from phyauth._evidence.readings.patterns import fit_patterns
from phyauth._evidence.readings.scans import Scans, is_in_step, period_of
from phyauth._model import GaussMarkov
from phyauth._model.plant import DAY, Patterns, Plant, daily_waves
from phyauth._model.scanned import Scanned
from phyauth._packets import Array

_MOST_SHARED = 64  # signals of several sensors in one process, since each of their packets pays for all
_MOST_COUPLED = 256  # signals of one sensor in one regression, which needs many more scans than that
_LAGS = 2  # a level and a rate. Beyond `_MOST_SHARED` signals the second costs more than it tells
_HARMONICS, _FEWEST_DAYS = 3, 7
_DATED = 1e8  # an earlier time is no date, and says nothing of the hour
# Variances, over the signal's own. A relation is trusted to a thousandth, and the state is what was sent.
_LEAST_INNOVATION, _NOISE = 1e-6, 1e-11
_CONSTANT_TO = 1e-6  # of its size, which single precision keeps
_STEP_VARIANCE = 0.25  # over the step squared: that of a coin, so that a normal step is no surprise
_JUMPY = 8.0  # standard deviations, which no noise reaches
_FEWEST_JUMPS = 3  # that make a jump normal. One glitch makes two


@dataclass(frozen=True)
class Layout:
    """What is settled on the whole recording, so that a fit to its first part has the same shape."""

    groups: list[list[str]]  # the sensors of each process
    whole: list[Scans]
    sends: Mapping[str, Array]

    @classmethod
    def of(cls, sensors: Mapping[str, Series]) -> Layout:
        sends = {name: each.values.count(axis=0) > 0 for name, each in sensors.items()}
        groups = _groups(sensors, sends)
        whole = [_scans(sensors, sends, group, period_of(sensors[group[0]])) for group in groups]
        return cls(groups, whole, sends)

    def notes(self) -> list[str]:
        notes = []
        if len(self.groups) > 1:
            notes.append(
                f"The sensors were learnt in {len(self.groups):,} groups, and what ties one group to another "
                f"is not in the model. A group sends in step, and shares at most {_MOST_SHARED} signals."
            )
        if any(np.count_nonzero(np.ptp(scans.values, axis=0)) > _MOST_COUPLED for scans in self.whole):
            notes.append(
                f"A sensor has more than {_MOST_COUPLED} signals, so they were learnt in groups of those "
                "most alike, and what ties one group to another is not in the model."
            )
        return notes


def _scans(
    sensors: Mapping[str, Series], sends: Mapping[str, Array], group: list[str], period: float
) -> Scans:
    return Scans.of([sensors[name] for name in group], np.array([sends[name] for name in group]), period)


def _groups(sensors: Mapping[str, Series], sends: Mapping[str, Array]) -> list[list[str]]:
    """Each sensor joins the first group that it is in step with, and that has room. Likes come in a row."""
    names, groups = list(sensors), list[list[str]]()
    if sum(each.sum() for each in sends.values()) > _MOST_SHARED and len(names) > 2:
        changes = block_changes(traces_of(sensors.values())).reshape(len(names), -1, BLOCKS - 1)
        signals = [row[sends[name]] for name, row in zip(names, changes, strict=True)]
        every, starts = np.vstack(signals), np.cumsum([0, *map(len, signals[:-1])])
        likeness = np.array([np.abs(every @ own.T).max(axis=1, initial=0) for own in signals])
        likeness = np.maximum.reduceat(likeness, starts.clip(max=len(every) - 1), axis=1)
        names = [names[at] for at in _in_order_of(likeness)]
    room: list[int] = []
    for name in names:
        size = int(sends[name].sum())
        fitting = (k for k, left in enumerate(room) if size <= left)
        at = next((k for k in fitting if is_in_step(sensors[name], sensors[groups[k][0]])), len(groups))
        if at == len(groups):
            groups.append([])
            room.append(_MOST_SHARED)
        groups[at].append(name)
        room[at] -= size
    return groups


def _in_order_of(likeness: Array) -> Array:
    return np.asarray(
        leaves_list(linkage((1 - likeness[np.triu_indices(len(likeness), 1)]).clip(0), "average"))
    )


def fit_plant(sensors: Mapping[str, Series], layout: Layout) -> tuple[dict[str, GaussMarkov], Plant]:
    """Each sensor's process, and what the guards need."""
    models: dict[str, GaussMarkov] = {}
    sends = np.array([layout.sends[name] for name in sensors])
    position = {name: k for k, name in enumerate(sensors)}
    cycle, finest = np.zeros((*sends.shape, 2 * _HARMONICS)), np.full(sends.shape, np.inf)
    patterns: dict[str, Patterns] = {}
    for group, whole in zip(layout.groups, layout.whole, strict=True):
        members = np.array([position[name] for name in group])
        scans = _scans(sensors, layout.sends, group, whole.period)
        found = _Process.of(scans, whole)
        models |= dict.fromkeys(group, found.model(group, sends.shape[1]))
        patterns |= {name: found.patterns(own) for own, name in enumerate(group)}
        moving = members[scans.sensor[found.moves]], scans.reading[found.moves]
        cycle[moving], finest[moving] = found.cycle, found.finest()
    cycle = cycle if cycle.any() else cycle[..., :0]
    together = max(map(len, layout.groups))
    return models, Plant(sends, cycle, finest, tuple(patterns[name] for name in sensors), together)


@dataclass(frozen=True)
class _Process:
    """One group's fit. From `scale` on, arrays are by signal that moves; from `weights` on, standardised."""

    scans: Scans
    rows: Array  # that were predicted
    mean: Array
    noise: Array
    moves: Array
    scale: Array
    step: Array  # the least between two of its values
    cycle: Array
    weights: Array
    innovations: Array
    leeway: Array  # for rounding and for steps
    covariance: Array  # of the innovations, with the leeway

    @classmethod
    def of(cls, scans: Scans, whole: Scans) -> _Process:
        moves = np.ptp(scans.values, axis=0) > 0
        values, mean = scans.values[:, moves], whole.values.mean(axis=0)
        # A signal that moves only later in the recording is no constant, and nothing more is known of it.
        still = (np.ptp(whole.values, axis=0) + _CONSTANT_TO * np.where(mean, np.abs(mean), 1.0)) ** 2
        scale, levels = values.std(axis=0), [np.unique(column) for column in values.T]
        waves = np.c_[np.ones(len(values)), daily_waves(scans.time, _HARMONICS) * _shows_days(scans)]
        course = np.linalg.lstsq(waves, values, rcond=None)[0] * waves.any(axis=0)[:, None]
        mean[moves], still[moves] = course[0], _NOISE * scale**2
        standard, lags = (values - waves @ course) / scale, _LAGS if len(scale) <= _MOST_SHARED else 1

        rows, step = scans.with_past(lags), np.array([np.diff(each).min() for each in levels])
        is_switch = np.array([len(each) == 2 for each in levels], bool)
        is_still = np.mean(np.diff(values, axis=0) == 0, axis=0) > 0.5
        weights, innovations = np.zeros((lags, len(scale), len(scale))), np.zeros((len(rows), len(scale)))
        leeway = np.diag(np.where(is_switch, 0.0, (step / scale) ** 2 / 12) + _LEAST_INNOVATION)
        covariance = np.zeros_like(leeway)
        for block in _blocks(standard):
            found, square = fit_autoregression(standard[:, block], rows, lags), np.ix_(block, block)
            weights[:, block[:, None], block], innovations[:, block] = found.weights, found.innovations
            measured = found.innovations.T @ found.innovations / len(rows)
            kinds = is_switch[block], is_still[block], (step / scale)[block]
            leeway[square] += _for_steps(found.innovations, measured + leeway[square], *kinds)
            covariance[square] = measured + leeway[square]
        standardised = weights, innovations, leeway, covariance
        return cls(scans, rows, mean, still, moves, scale, step, course[1:].T, *standardised)

    def model(self, sensors: Sequence[str], readings: int) -> GaussMarkov:
        scans, size = self.scans, len(self.scale)
        F = companion(self.weights) if size else np.zeros((1, 1))
        Q, C = np.zeros_like(F), np.zeros((len(sensors), readings, len(F)))
        Q[:size, :size] = self.covariance
        C[scans.sensor[self.moves], scans.reading[self.moves], np.arange(size)] = self.scale
        mean, N = np.zeros(C.shape[:2]), np.ones(C.shape[:2])
        mean[scans.sensor, scans.reading], N[scans.sensor, scans.reading] = self.mean, self.noise
        return Scanned(
            A=(F - np.eye(len(F))) / scans.period,
            U=Q / scans.period,
            C=dict(zip(sensors, C, strict=True)),
            N=dict(zip(sensors, N, strict=True)),
            mean=dict(zip(sensors, mean, strict=True)),
            field="real",
            period=scans.period,
        )

    def patterns(self, sensor: int) -> Patterns:
        signals = np.flatnonzero(self.moves)
        own = self.scans.sensor[signals] == sensor
        scale, values = self.scale[own], self.scans.values[np.ix_(self.rows, signals[own])]
        leeway = self.leeway[np.ix_(own, own)] * np.outer(scale, scale)
        return fit_patterns(
            self.scans.reading[signals[own]], values, self.innovations[:, own] * scale, leeway
        )

    def finest(self) -> Array:
        """Rounding to a step adds a twelfth of its square. It shows once that is the whole residual."""
        residual = self.scale / np.sqrt(np.linalg.inv(self.covariance).diagonal())
        return np.asarray(np.maximum(np.sqrt(12) * residual, self.step))


def _shows_days(scans: Scans) -> bool:
    is_dense = scans.period < DAY / (2 * _HARMONICS + 1)
    return bool(is_dense and scans.time[0] > _DATED and len(scans.time) * scans.period >= _FEWEST_DAYS * DAY)


def _blocks(values: Array) -> list[Array]:
    size = values.shape[1]
    if size <= _MOST_COUPLED:
        return [np.arange(size)] if size else []
    order = _in_order_of(np.nan_to_num(np.abs(np.corrcoef(np.diff(values, axis=0).T))))
    return np.array_split(order, -(-size // _MOST_COUPLED))


def _for_steps(
    innovations: Array, covariance: Array, is_switch: Array, is_still: Array, step: Array
) -> Array:
    """What to add to the covariance so that normal steps pass.

    Switches become inputs: free to change, if the other signals change with them. A signal that stands still
    and now and then jumps by itself, as a light does, gets room for such a jump.
    """
    response = np.linalg.solve(covariance[np.ix_(is_switch, is_switch)], covariance[is_switch]).T
    unexplained = innovations - innovations[:, is_switch] @ response.T
    jump = np.sort(np.abs(unexplained), axis=0)[-min(_FEWEST_JUMPS, len(innovations))]
    is_jumpy = jump > _JUMPY * np.sqrt(np.mean(unexplained**2, axis=0) + _LEAST_INNOVATION)
    switching = (response * step[is_switch] ** 2) @ response.T
    return np.asarray(_STEP_VARIANCE * (switching + np.diag(is_still * is_jumpy * jump**2)))
