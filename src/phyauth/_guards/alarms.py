"""Cumulative tests (Page's CUSUM) for what no single packet gives away. They never change a verdict.

Each sums log-likelihood ratios, so by Lorden's bound a limit of log n keeps false alarms at least n honest
packets apart, on average. A sum stops at its limit and trips there. An alarm is raised when one of its sums
trips, and cleared when all that did have fallen back to zero.

A real site's refusals and trends come in clusters, whatever its model says. So on a fitted site each sum
has a *patience*, a factor on its limit, which every alarm doubles and which then slowly fades.
"""

import numpy as np

from phyauth import _codes as codes
from phyauth._codes import ALARMS, BURST, CHANGED, CONTRADICTED, DRIFT, IMPOSTOR, MISFIT, NO_ALARM
from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Int1, Real1, Real2
from phyauth._evidence.kind import STRAY, Evidence, is_own
from phyauth._guards.accounts import Accounts
from phyauth._guards.calibration import CHANNEL, READING, followed
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.policies import Policy

PACKETS_PER_FALSE_ALARM = 100_000

_DRIFT, _CLIP = 0.5, 4.0  # the shift that is looked for, and the most that one packet shows, in deviations
# A flood of tries and a trickle of them are these shares of the packets. The usual rate of refusals follows
# the model within limits, since a lock-out that the model predicts is worth an alarm all the same.
_FLOOD, _TRICKLE = 0.5, 0.06
_FEWEST_REFUSALS, _FEWEST_CLUSTERS, _MOST_REFUSALS = 0.05, 0.01, 0.25
_FEWEST_STRAYS = 5e-4  # the least that is taken as a fitted sensor's own share of lone, far packets
_MORE_STRAYS = 6.0, 3.0  # times that share are looked for, among readings and among channels
_MISFIT, _MISFIT_PACKETS = 4.0, 30.0  # the factor on the statistic, and the fewest packets that can show it
_REFUSED_IN_A_ROW, _PASSED_IN_A_ROW = 20.0, 4.0  # channels, to raise `changed` and to clear it
_TOLD_ALREADY = 10.0  # times as long must a dispute last, to raise an alarm for its second sensor too
_MEMORY = 20_000.0  # packets, in which the patience forgets one alarm
_PATIENCE = 2.0, 20.0  # the least and the most
_DEAR = 0.1  # times the patience, the odds from which a chain raises an alarm before it gets in

# The columns of `Alarms.sums`. The last two come once for each test.
FLOOD, TRICKLE, CONTRADICTIONS, SWITCHES, LOST, TOO_LOUD, TOO_QUIET = range(7)
_FIRST_DRIFT = 9  # then four for each reading: up and down, real and imaginary

_DOUBLING = math.log(2.0)
_ALARM_COUNT = len(ALARMS)
_LIMIT = math.log(PACKETS_PER_FALSE_ALARM)
_MISFIT_LIMIT = math.log(4 * PACKETS_PER_FALSE_ALARM)


class Alarms(Struct):
    _state = ("sums", "tripped", "patience", "strays", "was_refused", "drift_clock", "due", "open")

    sensors: int
    columns: int
    adapts: bool
    has_places: bool  # a channel tells where its sender is
    drift_limit: Real1
    patience: Real2  # by sensor and alarm
    strays: Real2  # by sensor and test
    sums: Real2 = full("sensors", "columns")
    tripped: Bool2 = full("sensors", "columns")
    was_refused: Bool1 = full("sensors")
    drift_clock: Real1 = full("sensors", of=-np.inf)
    # With a bit for each alarm.
    due: Int1 = full("sensors")  # raised, but not yet reported
    open: Int1 = full("sensors")  # reported, and not yet cleared

    def drift_sums(self) -> Real2:
        return self.sums[:, _FIRST_DRIFT:]


def quiet_alarms(
    drift_limits: Real1, strays: Real2, reading: Evidence, adapts: bool, has_places: bool
) -> Alarms:
    """No drift limit is below the one that the model's own packets reach rarely enough, over all sums."""
    count, values = len(strays), len(reading.present)
    least = math.log(PACKETS_PER_FALSE_ALARM * max(values, 1) * (2 if reading.is_real else 4))
    return Alarms(
        sensors=count,
        columns=_FIRST_DRIFT + 4 * values,
        adapts=adapts,
        has_places=has_places,
        drift_limit=np.maximum(drift_limits, least),
        patience=np.full((count, _ALARM_COUNT), _PATIENCE[0] if adapts else 1.0),
        strays=strays,
    )


@kernel
def watch(
    alarms: Alarms,
    sensor: int,
    reading: Evidence,
    channel: Evidence,
    verdict: int,
    reason: int,
    accounts: Accounts,
    policy: Policy,
) -> None:
    """Add a packet's verdict. The operator's login settles all that came before it."""
    if reason == codes.TRUSTED:
        _start_over(alarms, sensor)
    if verdict == codes.LOGIN or not (reading.test.active or channel.test.active):
        return
    refused, found = verdict != codes.ACCEPT, reading.finding
    # One incident is one alarm: a dispute has its own, and of those who jump together the first is enough.
    is_jump = reason == codes.READING and alarms.adapts
    is_told = reason == codes.LEVEL or (is_jump and reading.shares_incident(sensor, alarms.tripped, FLOOD))
    _watch_tries(alarms, sensor, reading.test, channel.test, refused and not is_told, is_own(reason))
    if is_jump and not is_told and accounts.debt <= (1.0 + found.backers) * policy.security:
        _announce_chain(alarms, sensor, (accounts.length - 1.0) * policy.security)
    if reading.test.active and is_own(reason):
        _watch_levels(alarms, sensor, found.reason == codes.LEVEL, found.rival)
    if alarms.has_places and (is_own(reason) or channel.is_overdue):
        is_tripped = alarms.tripped[sensor, LOST] and reason != codes.KEY
        relief = _REFUSED_IN_A_ROW / (_PASSED_IN_A_ROW if is_tripped else 1.0)
        _add(alarms, sensor, LOST, -relief if is_own(reason) else 1.0, _REFUSED_IN_A_ROW)
    if not refused and reason != codes.RECOVERED:
        _watch_drift(alarms, sensor, reading)
        for part, test in ((READING, reading.test), (CHANNEL, channel.test)):
            if test.active and not alarms.adapts:
                _watch_fit(alarms, sensor, part, test)


@kernel
def _start_over(alarms: Alarms, sensor: int) -> None:
    for column in range(alarms.columns):
        alarms.sums[sensor, column], alarms.tripped[sensor, column] = 0.0, False
    for alarm in range(_ALARM_COUNT):
        alarms.patience[sensor, alarm] = min(alarms.patience[sensor, alarm], _PATIENCE[0])
    alarms.due[sensor], alarms.was_refused[sensor] = 0, False


@kernel
def _announce_chain(alarms: Alarms, sensor: int, paid: float) -> None:
    """The chain's next packet may get in, after tries that are worth this much."""
    patience = alarms.patience[sensor, BURST]
    if paid > min(_DEAR * patience, 1.0 - 2.0 * _DEAR):
        _add(alarms, sensor, FLOOD, math.inf, _LIMIT * patience)


@kernel
def _watch_levels(alarms: Alarms, sensor: int, is_contradicted: bool, rival: int) -> None:
    is_told = (
        rival >= 0 and alarms.tripped[rival, CONTRADICTIONS] and not alarms.tripped[sensor, CONTRADICTIONS]
    )
    step = _evidence(is_contradicted, _FLOOD, _FEWEST_REFUSALS) / (_TOLD_ALREADY if is_told else 1.0)
    _add(alarms, sensor, CONTRADICTIONS, step, _LIMIT)


@kernel
def _evidence(happened: bool, share: float, usual: float) -> float:
    """For an attack on this share of the packets, against chance at the usual rate."""
    return math.log(1.0 - share + (share / usual if happened else 0.0))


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
def _watch_tries(
    alarms: Alarms,
    sensor: int,
    process: HypothesisTest,
    channel: HypothesisTest,
    refused: bool,
    by_reading: bool,
) -> None:
    """To a trickle, refusals in a row are one. On a fitted site it counts those as far off as a forgery."""
    expected = 1.0 - process.thresholds.reliability * channel.thresholds.reliability
    usual = min(max(expected, _FEWEST_REFUSALS), _MOST_REFUSALS)
    _add(alarms, sensor, FLOOD, _evidence(refused, _FLOOD, usual), _LIMIT * alarms.patience[sensor, BURST])
    is_new, alarms.was_refused[sensor] = not (refused and alarms.was_refused[sensor]), refused
    if is_new and not alarms.adapts:
        usual = min(max(expected, _FEWEST_CLUSTERS), _MOST_REFUSALS)
        _add(alarms, sensor, TRICKLE, _evidence(refused, _TRICKLE, usual), _LIMIT)
    for part, test in ((READING, process), (CHANNEL, channel)):
        if is_new and alarms.adapts and test.active:
            is_stray = refused and by_reading == (part == READING) and test.rank > STRAY[part]
            usual = min(max(alarms.strays[sensor, part], _FEWEST_STRAYS), _MOST_REFUSALS)
            alarms.strays[sensor, part] += (is_stray - alarms.strays[sensor, part]) / _MEMORY
            step = _evidence(is_stray, min(_MORE_STRAYS[part] * usual, _TRICKLE), usual)
            _add(alarms, sensor, SWITCHES if part == CHANNEL and alarms.has_places else TRICKLE, step, _LIMIT)


@kernel
def _watch_drift(alarms: Alarms, sensor: int, reading: Evidence) -> None:
    """Whether the sensor keeps erring to one side. Packets of one instant share their prediction's error."""
    if not reading.test.active or reading.time == alarms.drift_clock[sensor]:
        return
    alarms.drift_clock[sensor] = reading.time
    limit = alarms.drift_limit[sensor] * alarms.patience[sensor, DRIFT]
    for i in range(len(reading.present)):
        if reading.present[i]:
            e = reading.residuals[i] * (1.0 if reading.is_real else math.sqrt(2.0))
            for k, part in enumerate((e.real, -e.real, e.imag, -e.imag)):
                step = _DRIFT * (min(part, _CLIP) - 0.5 * _DRIFT)
                _add(alarms, sensor, _FIRST_DRIFT + 4 * i + k, step, limit)


@kernel
def _watch_fit(alarms: Alarms, sensor: int, part: int, test: HypothesisTest) -> None:
    """Whether the statistic keeps lying far from its law, on either side.

    The ratio is that of two gamma laws. The reliability allows for seeing only the packets that passed.
    """
    honest, reliability = test.statistic.honest, test.thresholds.reliability
    mean = honest.constant + honest.mean
    if not (honest.variance > 0.0 and reliability > 0.0):
        return
    shape, most = mean * mean / honest.variance, _MISFIT_LIMIT / _MISFIT_PACKETS
    for column, factor in ((TOO_LOUD, _MISFIT), (TOO_QUIET, 1.0 / _MISFIT)):
        step = shape * (test.statistic.value / mean * (1.0 - 1.0 / factor) - math.log(factor))
        _add(alarms, sensor, column + 2 * part, min(step + math.log(reliability), most), _MISFIT_LIMIT)


@kernel
def report(alarms: Alarms, sensor: int) -> tuple[int, int]:
    """One alarm that is raised and one that is cleared. Any others wait for the sensor's next packet."""
    raised = cleared = NO_ALARM
    over = alarms.open[sensor] & ~alarms.due[sensor]
    for column in range(alarms.columns if over else 0):
        if alarms.tripped[sensor, column]:
            over &= ~(1 << _alarm_of(column))
    for alarm in range(1, _ALARM_COUNT):
        raised = alarm if alarms.due[sensor] & 1 << alarm else raised
        cleared = alarm if over & 1 << alarm else cleared
    alarms.due[sensor] &= ~(1 << raised)
    alarms.open[sensor] = (alarms.open[sensor] | 1 << raised) & ~(1 << cleared | 1 << NO_ALARM)
    patience = alarms.patience[sensor]
    for alarm in (BURST, DRIFT):
        if alarms.adapts:
            patience[alarm] = followed(patience[alarm], _DOUBLING, cleared == alarm, 1 / _MEMORY, *_PATIENCE)
    return raised, cleared
