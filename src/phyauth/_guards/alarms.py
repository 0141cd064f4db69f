"""Cumulative tests (Page's CUSUM) for what no single packet gives away.

Each sums log-likelihood ratios, so by Lorden's bound a limit of log n keeps false alarms at least n honest
packets apart, on average. A sum stops at its limit and trips there. An alarm is raised when one of its sums
trips, and cleared when all that did have fallen back to zero.
"""

import numpy as np

from phyauth._codes import ALARMS, BURST, CHANGED, CONTRADICTED, DRIFT, IMPOSTOR, MISFIT, NO_ALARM
from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Int1, Real1, Real2, Real3
from phyauth._method.filter.records import Innovation
from phyauth._method.hypothesis import HypothesisTest

PACKETS_PER_FALSE_ALARM = 100_000

# `drift`
_DRIFT = 0.5  # the shift that is looked for, in standard deviations of the innovation
_CLIP = 4.0  # so that one outlier is no drift
# `burst` looks for a flood and for a trickle of tries: these shares of the packets.
_FLOOD, _TRICKLE = 0.5, 0.06
# The refusal rate that is taken as usual follows the model within limits. Real refusals come in clusters,
# whatever the model says; and a lock-out that the model predicts is worth an alarm all the same.
_FEWEST_REFUSALS, _FEWEST_CLUSTERS, _MOST_REFUSALS = 0.05, 0.01, 0.25
# `misfit`
_MISFIT = 4.0  # the factor on the statistic that is looked for, up and down
_MISFIT_PACKETS = 30.0  # the fewest that can trip it, so that a passing disturbance does not
# `impostor` counts the times that a far channel follows a good one, which the model allows once in 100.
_SWITCHES, _SWITCH_SHARE = 8.0, 0.04  # it trips so many ahead of this share of the packets
# `changed`
_REFUSED_IN_A_ROW, _PASSED_IN_A_ROW = 20.0, 4.0  # channels, to raise it and to clear it

# The columns of `Alarms.sums`. The last two come once for each test.
FLOOD, TRICKLE, CONTRADICTIONS, SWITCHES, LOST, TOO_LOUD, TOO_QUIET = range(7)
_FIRST_DRIFT = 9  # then four for each reading: up and down, real and imaginary

_ALARM_COUNT = len(ALARMS)
_BURST_LIMIT = math.log(PACKETS_PER_FALSE_ALARM)
_MISFIT_LIMIT = math.log(4 * PACKETS_PER_FALSE_ALARM)


class Alarms(Struct):
    _state = ("sums", "tripped", "was_refused", "was_strange", "drift_clock", "due", "open")

    # By sensor.
    drift_limit: Real1
    usual: Real3  # for each test: the least and the most that its statistic averages, over its model's mean
    sums: Real2
    tripped: Bool2
    was_refused: Bool1
    was_strange: Bool1  # its last channel was refused
    drift_clock: Real1
    # The same, with a bit for each alarm.
    due: Int1  # raised, but not yet reported
    open: Int1  # reported, and not yet cleared

    def drift_sums(self) -> Real2:
        return self.sums[:, _FIRST_DRIFT:]


def quiet_alarms(drift_limits: Real1, usual: Real3, readings: int, real: bool) -> Alarms:
    """No drift limit is below the one that the model's own packets reach rarely enough, over all sums."""
    count, least = len(usual), math.log(PACKETS_PER_FALSE_ALARM * max(readings, 1) * (2 if real else 4))
    return Alarms(
        drift_limit=np.maximum(drift_limits, least),
        usual=usual,
        sums=np.zeros((count, _FIRST_DRIFT + 4 * readings)),
        tripped=np.zeros((count, _FIRST_DRIFT + 4 * readings), np.bool_),
        was_refused=np.zeros(count, np.bool_),
        was_strange=np.zeros(count, np.bool_),
        drift_clock=np.full(count, -np.inf),
        due=np.zeros(count, np.int64),
        open=np.zeros(count, np.int64),
    )


@kernel
def _alarm_of(column: int) -> int:
    if column == CONTRADICTIONS:
        return CONTRADICTED
    if column in (SWITCHES, LOST):
        return IMPOSTOR if column == SWITCHES else CHANGED
    return BURST if column < TOO_LOUD else MISFIT if column < _FIRST_DRIFT else DRIFT


@kernel
def _add(alarms: Alarms, sensor: int, column: int, step: float, limit: float) -> None:
    level = min(max(alarms.sums[sensor, column] + step, 0.0), limit)
    alarms.sums[sensor, column] = level
    if level == limit and not alarms.tripped[sensor, column]:
        alarm = 1 << _alarm_of(column)
        if column == FLOOD or not alarms.open[sensor] & alarm:  # a trickle must not hide a flood
            alarms.due[sensor] |= alarm
    alarms.tripped[sensor, column] = level == limit or (alarms.tripped[sensor, column] and level > 0.0)


@kernel
def watch_refusals(alarms: Alarms, sensor: int, refused: bool, reliability: float) -> None:
    """Add a verdict. To the trickle's sum, refusals in a row are one."""
    for column, share, fewest in ((FLOOD, _FLOOD, _FEWEST_REFUSALS), (TRICKLE, _TRICKLE, _FEWEST_CLUSTERS)):
        if column == FLOOD or not (refused and alarms.was_refused[sensor]):
            usual = min(max(1.0 - reliability, fewest), _MOST_REFUSALS)
            step = math.log(1.0 - share + (share / usual if refused else 0.0))
            _add(alarms, sensor, column, step, _BURST_LIMIT)
    alarms.was_refused[sensor] = refused


@kernel
def watch_levels(alarms: Alarms, sensor: int, contradicted: bool, rival: int) -> None:
    """Add the witnesses' vote. A dispute with a `rival` gets one alarm, from the first of the two."""
    if not (contradicted and rival >= 0 and alarms.tripped[rival, CONTRADICTIONS]):
        step = math.log(1.0 - _FLOOD + (_FLOOD / _FEWEST_REFUSALS if contradicted else 0.0))
        _add(alarms, sensor, CONTRADICTIONS, step, _BURST_LIMIT)


@kernel
def watch_senders(alarms: Alarms, sensor: int, refused: bool, is_far: bool, is_overdue: bool) -> None:
    """Add a channel's verdict. Good and far ones in turn are two transmitters, and only bad ones a change."""
    if not refused:
        _add(alarms, sensor, SWITCHES, -_SWITCH_SHARE, _SWITCHES)
        step = _REFUSED_IN_A_ROW / (_PASSED_IN_A_ROW if alarms.tripped[sensor, LOST] else 1.0)
        _add(alarms, sensor, LOST, -step, _REFUSED_IN_A_ROW)
    elif is_far and not alarms.was_strange[sensor]:
        _add(alarms, sensor, SWITCHES, 1.0, _SWITCHES)
    if refused and is_overdue:
        _add(alarms, sensor, LOST, 1.0, _REFUSED_IN_A_ROW)
    alarms.was_strange[sensor] = refused


@kernel
def watch_drift(alarms: Alarms, sensor: int, time: float, present: Bool1, innovation: Innovation) -> None:
    """Add an accepted reading's innovation, to see whether the sensor keeps erring to one side."""
    if time == alarms.drift_clock[sensor]:
        return  # packets of one instant share the error of their prediction
    alarms.drift_clock[sensor] = time
    for i in range(len(present)):
        if present[i]:
            e = innovation.white[i] * (1.0 if innovation.real else math.sqrt(2.0))
            for k, part in enumerate((e.real, -e.real, e.imag, -e.imag)):
                step = _DRIFT * (min(part, _CLIP) - 0.5 * _DRIFT)
                _add(alarms, sensor, _FIRST_DRIFT + 4 * i + k, step, alarms.drift_limit[sensor])


@kernel
def watch_fit(alarms: Alarms, sensor: int, part: int, test: HypothesisTest) -> None:
    """Add an accepted packet's statistic, to see whether it keeps lying far from its law on either side.

    The ratio is that of two gamma laws. The reliability allows for seeing only the packets that passed.
    """
    honest, reliability = test.statistic.honest, test.thresholds.reliability
    mean = honest.constant + honest.mean
    if not (honest.variance > 0.0 and reliability > 0.0):
        return
    shape, most = mean * mean / honest.variance, _MISFIT_LIMIT / _MISFIT_PACKETS
    for column, factor, usual in (
        (TOO_LOUD, _MISFIT, alarms.usual[sensor, part, 1]),
        (TOO_QUIET, 1.0 / _MISFIT, alarms.usual[sensor, part, 0]),
    ):
        step = shape * (test.statistic.value / (mean * usual) * (1.0 - 1.0 / factor) - math.log(factor))
        _add(alarms, sensor, column + 2 * part, min(step + math.log(reliability), most), _MISFIT_LIMIT)


@kernel
def start_over(alarms: Alarms, sensor: int) -> None:
    """The operator has vouched for the sensor, so what came before is settled."""
    for column in range(alarms.sums.shape[1]):
        alarms.sums[sensor, column], alarms.tripped[sensor, column] = 0.0, False
    alarms.due[sensor], alarms.was_refused[sensor] = 0, False


@kernel
def report(alarms: Alarms, sensor: int) -> tuple[int, int]:
    """One alarm that is raised and one that is cleared. Any others wait for the sensor's next packet."""
    raised = cleared = NO_ALARM
    over = alarms.open[sensor] & ~alarms.due[sensor]
    for column in range(alarms.sums.shape[1] if over else 0):
        if alarms.tripped[sensor, column]:
            over &= ~(1 << _alarm_of(column))
    for alarm in range(1, _ALARM_COUNT):
        raised = alarm if alarms.due[sensor] & 1 << alarm else raised
        cleared = alarm if over & 1 << alarm else cleared
    alarms.due[sensor] &= ~(1 << raised)
    alarms.open[sensor] = (alarms.open[sensor] | 1 << raised) & ~(1 << cleared | 1 << NO_ALARM)
    return raised, cleared
