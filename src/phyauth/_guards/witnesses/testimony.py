"""What each sensor has said lately, and what that predicts for the values that it witnesses.

Three readings are kept for each value: the latest, whatever became of it; the last plausible one; and the
last accepted one. All are kept as of before and after the value's last instant, so that the order of packets
within an instant is moot.
"""

import numpy as np

from phyauth._compiled import Struct, allocating, kernel, math
from phyauth._compiled.struct import Bool2, Int1, Int3, Real1, Real2, Real3, Real4
from phyauth._guards.witnesses.finding import OUTVOTED, SHARE_OF_REFUSALS
from phyauth._model.witnesses import MOST_WITNESSES, Witnesses

# What became of a packet, from worst to best. CAUGHT_UP was accepted at the second prediction.
OUT_OF_REACH, PLAUSIBLE, CAUGHT_UP, ACCEPTED, VOUCHED = range(5)

EARLIER, LATER = range(2)
# The columns of a record. Levels are readings less `Testimony.shift`, and a level's time follows it.
(
    LATEST_LEVEL,
    LATEST_TIME,
    LATEST_OUTCOME,
    PLAUSIBLE_LEVEL,
    PLAUSIBLE_TIME,
    PLAUSIBLE_OUTCOME,
    PLAUSIBLE_VOTE,
    RATE,  # of change, between the last two plausible levels
    TREND,  # the same if the rate before agreed with it, else 0
    ACCEPTED_LEVEL,
    WAITED,  # from the last accepted level to the latest, in the seconds that count towards its reach
    ACCEPTED_RESIDUAL,  # one column for each witness
) = range(12)
BARRED = ACCEPTED_RESIDUAL + MOST_WITNESSES  # for each witness, 1 while its contradiction stands
RECORD_LENGTH = BARRED + MOST_WITNESSES


class Testimony(Struct):
    _state = ("shift", "records")

    # As in `Witnesses`.
    interval: Real2
    pace: Real2
    span: Real2
    sensor: Int3
    value: Int3
    mean: Real3
    centre: Real3
    slope: Real3
    spread: Real3
    doubt: Real3
    residual_pace: Real3
    residual_span: Real3
    # By slot, the residual that an honest value exceeds as rarely as the reliability, or the security, asks.
    reliable_error: Real3
    secure_error: Real3
    # The state. A packet changes only its own sensor's rows.
    shift: Real2  # by sensor and value, set by the operator's logins
    records: Real4  # sensors × values × (before, after) × columns
    # Scratch space, by value.
    votes: Int1
    margin: Real1
    # The same, by value and witness.
    residual: Real2  # from the witness's last plausible reading; NaN if it has no say or is long silent
    barred: Bool2


def testimony_of(witnesses: Witnesses, security: float, reliability: float) -> Testimony:
    """Nothing heard yet. Play the last trusted packets through it as `VOUCHED`."""
    values = witnesses.pace.shape[1]
    records = np.full((*witnesses.pace.shape, 2, RECORD_LENGTH), math.nan)
    records[..., BARRED:] = records[..., TREND] = 0.0
    return Testimony(
        **{name: array for name, array in vars(witnesses).items() if name != "errors"},
        reliable_error=witnesses.error(SHARE_OF_REFUSALS * (1.0 - reliability)),
        secure_error=witnesses.error(security / MOST_WITNESSES),  # the margin takes the least of them
        shift=np.zeros(witnesses.pace.shape),
        records=records,
        votes=np.zeros(values, np.int64),
        margin=np.zeros(values),
        residual=np.zeros((values, MOST_WITNESSES)),
        barred=np.zeros((values, MOST_WITNESSES), np.bool_),
    )


@allocating
def recall(testimony: Testimony, sensor: int, i: int, time: float) -> Real1:
    """The record of a sensor's value i, as it stood before this instant."""
    records = testimony.records[sensor, i]
    record: Real1 = records[EARLIER if records[LATER, LATEST_TIME] == time else LATER]
    return record


@allocating
def recall_witness(testimony: Testimony, sensor: int, i: int, k: int, time: float) -> Real1:
    return recall(testimony, testimony.sensor[sensor, i, k], testimony.value[sensor, i, k], time)


@kernel
def is_heard(testimony: Testimony, sensor: int, i: int, k: int, time: float) -> bool:
    """Whether witness k has a say. An outvoted one has none, except about another that is outvoted.

    Without that exception, sensors that all disagree would strike each other out and all be accepted.
    """
    if testimony.sensor[sensor, i, k] < 0:
        return False
    theirs, own = recall_witness(testimony, sensor, i, k, time), recall(testimony, sensor, i, time)
    if math.isnan(theirs[PLAUSIBLE_LEVEL]):
        return False
    return bool(theirs[PLAUSIBLE_VOTE] != OUTVOTED or own[PLAUSIBLE_VOTE] == OUTVOTED)


@kernel
def testify(
    testimony: Testimony, sensor: int, i: int, k: int, time: float, column: int
) -> tuple[float, float, float]:
    """What witness k says of a level, by its reading in `column`: LATEST_LEVEL or PLAUSIBLE_LEVEL.

    Returns:
        The prediction; how far off a wrong slope could put it; and how far the level may have moved while
        the witness was overdue, which is infinite once that is the level's whole span.
    """
    theirs = recall_witness(testimony, sensor, i, k, time)
    swing = testimony.slope[sensor, i, k] * (theirs[column] - testimony.centre[sensor, i, k])
    doubt = testimony.doubt[sensor, i, k] * max(abs(swing), testimony.spread[sensor, i, k])
    interval = testimony.interval[testimony.sensor[sensor, i, k], testimony.value[sensor, i, k]]
    overdue = abs(time - theirs[column + 1]) - interval
    drift = 0.0 if overdue <= 0.0 else testimony.pace[sensor, i] * math.sqrt(overdue)
    drift = drift if drift <= testimony.span[sensor, i] else math.inf
    return testimony.mean[sensor, i, k] + swing, doubt, drift
