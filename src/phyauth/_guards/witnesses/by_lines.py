"""The test of levels at a fitted site: each value against what other sensors say, and none of its past.

A sensor that lies slowly passes every test of steps, because the filter follows it. It cannot move its
witnesses, so it is refused once it is too far from them. Two witnesses that contradict a value outvote it.
One alone leaves a dispute, since nothing says which of the two lies, unless another clears the value.

A reading is an array of real values, NaN where missing. Give these functions only packets that are known to
come from the sensor: not those that failed the channel's test.
"""

import numpy as np

from phyauth._compiled import kernel, math
from phyauth._compiled.struct import Real1, Real2
from phyauth._guards.witnesses.finding import AGREED, COMPARABLE, DISPUTED, OUTVOTED, Finding
from phyauth._guards.witnesses.testimony import (
    ACCEPTED_LEVEL,
    ACCEPTED_RESIDUAL,
    BARRED,
    CAUGHT_UP,
    EARLIER,
    LATER,
    LATEST_LEVEL,
    LATEST_OUTCOME,
    LATEST_TIME,
    PLAUSIBLE,
    PLAUSIBLE_LEVEL,
    PLAUSIBLE_OUTCOME,
    PLAUSIBLE_TIME,
    PLAUSIBLE_VOTE,
    RATE,
    RECORD_LENGTH,
    TREND,
    VOUCHED,
    WAITED,
    Testimony,
    is_heard,
    recall,
    testify,
)
from phyauth._model.witnesses import MOST_WITNESSES
from phyauth._packets import Array

# What a second counts towards a value's reach while it keeps saying implausible things. At 0 one honest jump
# would lock it out for good; at 1 an offset would get in by being held for a few dozen packets.
_INSISTING = 1 / 300


def largest_unnoticed_lie(testimony: Testimony) -> Array:
    """By sensor and value, about the largest margin of an accepted value, for `fit` to state.

    It holds while the witnesses are heard and the values stay in their trusted range.
    """
    doubt = testimony.doubt * np.maximum(testimony.spread, testimony.span[..., None] / 2)
    limit = np.where(testimony.sensor >= 0, np.hypot(testimony.reliable_error, doubt), np.inf)
    order = np.argsort(limit, axis=2)
    lie = np.take_along_axis(limit + np.hypot(testimony.secure_error, doubt), order, axis=2)
    limit = np.take_along_axis(limit, order, axis=2)
    return np.where(limit[..., 1] <= COMPARABLE * limit[..., 0], lie[..., :2].max(axis=2), lie[..., 0])


@kernel
def examine_by_lines(
    testimony: Testimony, sensor: int, time: float, reading: Real1, finding: Finding
) -> None:
    """Fill in the finding, with the margins in `testimony`. Changes no state."""
    finding.vote, finding.suspect, finding.rival = AGREED, -1, -1
    for i in range(len(reading)):
        testimony.votes[i], testimony.margin[i] = AGREED, math.nan
        if math.isnan(reading[i]):
            continue
        level = reading[i] - testimony.shift[sensor, i]
        testimony.margin[i] = _margin(testimony, sensor, i, time, level)
        testimony.votes[i], rival = _vote(testimony, sensor, i, time, level)
        if testimony.votes[i] > finding.vote:
            finding.vote, finding.suspect, finding.rival = testimony.votes[i], i, rival


@kernel
def _margin(testimony: Testimony, sensor: int, i: int, time: float, level: float) -> float:
    """|level − honest| ≤ |level − prediction| + |prediction − honest|, by the best witness.

    It rests on the witnesses' latest readings, plausible or not: if this sensor lies, they are honest.
    """
    margin = math.inf
    for k in range(MOST_WITNESSES):
        if is_heard(testimony, sensor, i, k, time):
            predicted, doubt, drift = testify(testimony, sensor, i, k, time, LATEST_LEVEL)
            error = math.hypot(testimony.secure_error[sensor, i, k], doubt) + drift
            margin = min(margin, abs(level - predicted) + error)
    return margin


@kernel
def _vote(testimony: Testimony, sensor: int, i: int, time: float, level: float) -> tuple[int, int]:
    """The vote on one value, and the closest witness that contradicts it."""
    own = recall(testimony, sensor, i, time)
    against, rival, rivals_limit, closest_agreement = 0, -1, math.inf, math.inf
    for k in range(MOST_WITNESSES):
        testimony.residual[i, k], testimony.barred[i, k] = math.nan, False
        if not is_heard(testimony, sensor, i, k, time):
            continue
        barred = own[BARRED + k] > 0.0
        predicted, limit, drift = _gate(testimony, sensor, i, k, time, LATEST_LEVEL)
        calm, calm_limit, calm_drift = _gate(testimony, sensor, i, k, time, PLAUSIBLE_LEVEL)
        if calm_drift < math.inf:
            testimony.residual[i, k] = level - calm
        if abs(level - predicted) <= limit + (0.0 if barred else drift):
            closest_agreement = min(closest_agreement, limit + drift)
            continue
        # A witness's implausible packets cannot start a dispute, but they keep one going.
        if own[PLAUSIBLE_VOTE] == AGREED and abs(level - calm) <= calm_limit + (
            0.0 if barred else calm_drift
        ):
            closest_agreement = min(closest_agreement, calm_limit + calm_drift)
            continue
        against += 1
        testimony.barred[i, k] = barred or calm_drift == 0.0  # so that the witness's silence is no way back
        if limit < rivals_limit:
            rival, rivals_limit = testimony.sensor[sensor, i, k], limit
    if against > 1:
        return OUTVOTED, rival
    if against and not closest_agreement <= COMPARABLE * rivals_limit:
        return DISPUTED, rival
    for k in range(MOST_WITNESSES):
        testimony.barred[i, k] = False
    return AGREED, -1


@kernel
def _gate(
    testimony: Testimony, sensor: int, i: int, k: int, time: float, column: int
) -> tuple[float, float, float]:
    """As `testify`, with the limit on the residual in place of the doubt."""
    predicted, doubt, drift = testify(testimony, sensor, i, k, time, column)
    return predicted, math.hypot(testimony.reliable_error[sensor, i, k], doubt), drift


@kernel
def anchor_lines(testimony: Testimony, sensor: int, time: float, reading: Real1, finding: Finding) -> None:
    """The operator vouches for this examined reading: shift each contradicted value onto its closest witness.

    A value that passes is left alone, since one packet's residual is a worse anchor than the fitted line.
    The finding is brought up to date, ready for `remember`.
    """
    for i in range(len(reading)):
        if testimony.votes[i] == AGREED:
            continue
        for k in range(MOST_WITNESSES):
            if is_heard(testimony, sensor, i, k, time):
                predicted, _, drift = testify(testimony, sensor, i, k, time, LATEST_LEVEL)
                if drift <= testimony.reliable_error[sensor, i, k]:  # a silent witness is no anchor
                    testimony.shift[sensor, i] = reading[i] - predicted
                    break
    examine_by_lines(testimony, sensor, time, reading, finding)


@kernel
def remember(testimony: Testimony, sensor: int, time: float, reading: Real1, outcome: int) -> None:
    """Record an examined packet. Of several in one instant, the one with the best outcome counts."""
    for i in range(len(reading)):
        level, records = reading[i] - testimony.shift[sensor, i], testimony.records[sensor, i]
        if math.isnan(level) or not _open_record(records, time, level, outcome):
            continue
        record, trusted = records[LATER], outcome == VOUCHED
        wait = abs(time - record[LATEST_TIME])
        insisted = 0.0 if outcome >= PLAUSIBLE else min(wait, testimony.interval[sensor, i])
        record[WAITED] += wait - (1.0 - _INSISTING) * insisted
        record[LATEST_LEVEL], record[LATEST_TIME], record[LATEST_OUTCOME] = level, time, outcome
        for k in range(MOST_WITNESSES):
            record[BARRED + k] = 1.0 if testimony.barred[i, k] and not trusted else 0.0
        if outcome >= PLAUSIBLE:
            rate = (level - record[PLAUSIBLE_LEVEL]) / (time - record[PLAUSIBLE_TIME])
            record[RATE], record[TREND] = rate, _trend(rate, record[RATE])
            record[PLAUSIBLE_LEVEL], record[PLAUSIBLE_TIME], record[PLAUSIBLE_OUTCOME] = level, time, outcome
            record[PLAUSIBLE_VOTE] = AGREED if trusted else testimony.votes[i]
        if outcome >= CAUGHT_UP:
            record[ACCEPTED_LEVEL], record[WAITED] = level, 0.0
            for k in range(MOST_WITNESSES):
                record[ACCEPTED_RESIDUAL + k] = testimony.residual[i, k]


@kernel
def _open_record(records: Real2, time: float, level: float, outcome: int) -> bool:
    """Whether this packet is the best of its instant so far. If so, the record is reset for it to write."""
    source, target = LATER, EARLIER
    if records[LATER, LATEST_TIME] == time:
        best, its_level = records[LATER, LATEST_OUTCOME], records[LATER, LATEST_LEVEL]
        if not (outcome == VOUCHED or outcome > best or (outcome == best and level > its_level)):
            return False
        source, target = EARLIER, LATER
    for column in range(RECORD_LENGTH):
        records[target, column] = records[source, column]
    return True


@kernel
def _trend(rate: float, rate_before: float) -> float:
    """The lesser of two rates that are alike, else 0: noise and single jumps are not carried on."""
    if rate * rate_before > 0.0 and 1.0 / COMPARABLE < rate / rate_before < COMPARABLE:
        return rate if abs(rate) < abs(rate_before) else rate_before
    return 0.0
