"""Ending a lock-out of readings, without a way in for whoever merely keeps sending.

The gate that holds an attacker to P* does not widen with time, so a real change that outruns it would shut
the sensor out for good. Refused readings that agree with each other therefore form a *trail*. Persistence
alone earns a trail nothing. It is *anchored* only if a recent reading of it lay near the filter's prediction,
or near where the sensor's neighbours have gone meanwhile. Then the next reading is tested against both the
prediction and the trail, each at P*/2, so the odds of one forgery stay at P*.

"Near" is the region that the modelled attacker hits with four times P*. Waiting does not widen it, but it is
the price of recovery: a forger who holds a reading that close to the expected one is let in.
"""

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Complex1, Complex2, Complex4, Int2, Int3, Real1, Real2
from phyauth._method.examination import Examination
from phyauth._method.filter.bank import FUSED, PREDICTED, Bank, distance
from phyauth._method.filter.linalg import copy, put, squared
from phyauth._method.laws import threshold_for
from phyauth._model import Site

_ANCHOR_ODDS = 4.0  # times P*
_LEASH = 4  # readings for which an anchor lasts, so that a trail cannot carry it away
_STEP_ODDS = 10.0  # times P*, from one reading of a trail to the next
_WIDEST = 0.7
_STEADY_AFTER = 3  # readings of a trail, before it can vouch for a neighbour
_MEMORY = 20.0  # accepted packets, so that a few forged ones cannot move what is usual
_TOLERANCE = 0.4  # of a neighbour's change

# Rows of `Recovery.readings`, and columns of `Recovery.trail`.
TRAIL, STEADY, USUAL, NEIGHBOURS_USUAL, SHIFT, ROWS = range(6)
LENGTH, ANCHORED, STRAYS, COLUMNS = range(4)


class Recovery(Struct):
    """State is kept as of before and after the sensor's last instant, so that order within one is moot."""

    _state = ("instant", "best", "readings", "trail")

    enabled: bool
    # By sensor and reading.
    neighbour: Int2  # −1 for none
    slope: Real2  # this reading's change for a unit change of the neighbour's
    spread: Real2
    # By sensor.
    instant: Real1
    best: Real1  # the least statistic of that instant, whose packet sets the state
    readings: Complex4
    trail: Int3
    offset: Complex1  # scratch


def no_trails(site: Site, readings: int, enabled: bool) -> Recovery:
    known = site.learnt.neighbours if site.process is not None else {}
    sensors = site.sensors if known else ()
    index: dict[str | None, int] = {name: i for i, name in enumerate(site.sensors)}
    shape = len(sensors), readings
    unknown = np.full((len(sensors), 2, ROWS, readings), np.nan, np.complex128)
    unknown[:, :, SHIFT] = 0
    return Recovery(
        enabled=bool(known) and enabled,
        neighbour=np.reshape([[index.get(other, -1) for other in known[s].sensors] for s in sensors], shape),
        slope=np.reshape([known[sensor].slopes for sensor in sensors], shape),
        spread=np.reshape([known[sensor].spreads for sensor in sensors], shape),
        instant=np.full(len(sensors), -np.inf),
        best=np.zeros(len(sensors)),
        readings=unknown,
        trail=np.zeros((len(sensors), 2, COLUMNS), np.int64),
        offset=np.zeros(readings, np.complex128),
    )


@kernel
def _before(recovery: Recovery, sensor: int, time: float) -> int:
    return PREDICTED if recovery.instant[sensor] == time else FUSED


@kernel
def take_shift(recovery: Recovery, sensor: int, time: float, exam: Examination) -> None:
    """Take from the measurement the jumps that the sensor's mean has followed."""
    shift = recovery.readings[sensor, _before(recovery, sensor, time), SHIFT]
    for i in range(len(shift)):
        exam.measurement.values[i] -= shift[i]


@kernel
def has_anchored_trail(recovery: Recovery, sensor: int, time: float) -> bool:
    return bool(recovery.trail[sensor, _before(recovery, sensor, time), ANCHORED])


@kernel
def from_trail(recovery: Recovery, bank: Bank, exam: Examination, sensor: int, time: float) -> float:
    """The statistic of the reading in hand, with the end of the trail in place of the prediction."""
    end = recovery.readings[sensor, _before(recovery, sensor, time), TRAIL]
    for i in range(len(end)):
        recovery.offset[i] = exam.values[i] - end[i]
    return distance(bank, exam.belief, exam.measurement.present, recovery.offset)


@kernel
def _neighbours_reading(recovery: Recovery, sensor: int, i: int, time: float) -> complex:
    other = recovery.neighbour[sensor, i]
    if other < 0:
        return complex(math.nan)
    return complex(recovery.readings[other, _before(recovery, other, time), STEADY, i])


@kernel
def _unexplained(
    recovery: Recovery, bank: Bank, exam: Examination, sensor: int, time: float, known: Complex2
) -> float:
    """The statistic of what neither the prediction nor the neighbours' change accounts for."""
    residual = exam.innovation.e
    for i in range(len(residual)):
        change = recovery.slope[sensor, i] * (
            _neighbours_reading(recovery, sensor, i, time) - known[NEIGHBOURS_USUAL, i]
        )
        rest = exam.values[i] - known[USUAL, i] - change
        slack = min(_TOLERANCE * math.sqrt(squared(change)), recovery.spread[sensor, i])
        rest *= 1.0 - slack / max(math.sqrt(squared(rest)), slack, 1e-300)
        recovery.offset[i] = (
            rest if squared(rest) < squared(residual[i]) else residual[i]
        )  # NaN: no neighbour
    return distance(bank, exam.belief, exam.measurement.present, recovery.offset)


@kernel
def _open_instant(recovery: Recovery, sensor: int, time: float, rank: float) -> bool:
    """Whether this packet is the best of its instant so far. If so, the state is reset for it to write."""
    readings, trail = recovery.readings[sensor], recovery.trail[sensor]
    source, target = FUSED, PREDICTED
    if recovery.instant[sensor] == time:
        if not rank < recovery.best[sensor]:
            return False
        source, target = PREDICTED, FUSED
    put(readings[source], readings[target])
    for k in range(COLUMNS):
        trail[target, k] = trail[source, k]
    recovery.instant[sensor], recovery.best[sensor] = time, rank
    return True


@kernel
def note_believed(recovery: Recovery, exam: Examination, sensor: int, time: float, jumped: bool) -> None:
    """Remember a reading that the filter is about to fuse.

    If it has `jumped` further than the model can explain, the sensor's mean takes the jump and not the state,
    which would drag the neighbours along and then fade back.
    """
    present, statistic, innovation = exam.measurement.present, exam.test.statistic.value, exam.innovation
    if jumped:
        for i in range(len(present)):
            if present[i]:
                innovation.values[i], innovation.white[i] = innovation.values[i] - innovation.e[i], 0.0
    if not _open_instant(recovery, sensor, time, -1.0 / (1.0 + statistic)):  # ahead of any refused one
        return
    known = recovery.readings[sensor, FUSED]
    for i in range(len(present)):
        if present[i]:
            known[STEADY, i] = exam.values[i]
            known[USUAL, i] = _towards(known[USUAL, i], exam.values[i], jumped)
            theirs = _neighbours_reading(recovery, sensor, i, time)
            known[NEIGHBOURS_USUAL, i] = _towards(known[NEIGHBOURS_USUAL, i], theirs, jumped)
            if jumped:
                known[SHIFT, i] += innovation.e[i]
    for k in range(COLUMNS):
        recovery.trail[sensor, FUSED, k] = 0


@kernel
def _towards(usual: complex, value: complex, afresh: bool) -> complex:
    return value if afresh or usual != usual else usual + (value - usual) * (1.0 / _MEMORY)


@kernel
def note_refused(
    recovery: Recovery, bank: Bank, exam: Examination, sensor: int, time: float, security: float
) -> None:
    """Extend the trail with a reading that was refused, or start a new one."""
    present, statistic, forged = (
        exam.measurement.present,
        exam.test.statistic.value,
        exam.test.believed_forged,
    )
    if not _open_instant(recovery, sensor, time, statistic):
        return
    known, trail = recovery.readings[sensor, FUSED], recovery.trail[sensor, FUSED]
    nearest = min(statistic, _unexplained(recovery, bank, exam, sensor, time, known))
    near = nearest < threshold_for(forged, min(_ANCHOR_ODDS * security, _WIDEST))
    step = threshold_for(forged, min(_STEP_ODDS * security, _WIDEST))
    if trail[LENGTH] and from_trail(recovery, bank, exam, sensor, time) < step:
        trail[LENGTH], trail[STRAYS] = trail[LENGTH] + 1, 0
        trail[ANCHORED] = _LEASH if near else max(trail[ANCHORED] - 1, 0)
    elif not near and not trail[STRAYS] and (trail[ANCHORED] or trail[LENGTH] > 1):
        trail[STRAYS] = 1  # one forgery in between does not end a trail
        return
    else:
        trail[LENGTH], trail[ANCHORED], trail[STRAYS] = 1, _LEASH if near else 0, 0
        copy(known[USUAL], known[TRAIL])  # for the values that the packet left out
    for i in range(len(present)):
        if present[i]:
            known[TRAIL, i] = exam.values[i]
            if trail[LENGTH] >= _STEADY_AFTER:
                known[STEADY, i] = exam.values[i]
