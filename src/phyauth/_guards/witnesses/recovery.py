"""The way back for an honest reading that has outrun the gate.

The gate that holds a forger to P* does not widen with time. So a refused reading that is *within reach* of
the last accepted one counts as plausible, and gives the next packet a second prediction. That packet is
tested against both predictions, each at P*/2, and must pass the test of levels as well.

Reach is measured from the last accepted reading, so refused packets cannot carry it away. It hardly grows
while a sensor insists on something implausible, and never past what the trusted recording has shown.
Nothing here changes any state.
"""

from phyauth._compiled import kernel, math
from phyauth._compiled.struct import Real1
from phyauth._guards.witnesses.finding import AGREED
from phyauth._guards.witnesses.testimony import (
    ACCEPTED_LEVEL,
    ACCEPTED_RESIDUAL,
    CAUGHT_UP,
    LATEST_LEVEL,
    LATEST_TIME,
    PLAUSIBLE,
    PLAUSIBLE_LEVEL,
    PLAUSIBLE_OUTCOME,
    PLAUSIBLE_TIME,
    PLAUSIBLE_VOTE,
    TREND,
    WAITED,
    Testimony,
    is_heard,
    recall,
    testify,
)
from phyauth._model.witnesses import MOST_WITNESSES


@kernel
def is_within_reach(testimony: Testimony, sensor: int, time: float, reading: Real1) -> bool:
    """Whether honest values could have come here from the last accepted ones."""
    for i in range(len(reading)):
        level = reading[i] - testimony.shift[sensor, i]
        if not (math.isnan(level) or _is_level_within_reach(testimony, sensor, i, time, level)):
            return False
    return True


@kernel
def _is_level_within_reach(testimony: Testimony, sensor: int, i: int, time: float, level: float) -> bool:
    """A value must have moved as a witness has, or towards it. With no witness, it must keep its pace."""
    own = recall(testimony, sensor, i, time)
    moved, witnessed = level - own[ACCEPTED_LEVEL], False
    elapsed = own[WAITED] + abs(time - own[LATEST_TIME])
    for k in range(MOST_WITNESSES):
        predicted_then = own[ACCEPTED_LEVEL] - own[ACCEPTED_RESIDUAL + k]
        if math.isnan(predicted_then) or not is_heard(testimony, sensor, i, k, time):
            continue
        reach = _reach(testimony.residual_pace[sensor, i, k], testimony.residual_span[sensor, i, k], elapsed)
        for column in (LATEST_LEVEL, PLAUSIBLE_LEVEL):
            predicted, _, drift = testify(testimony, sensor, i, k, time, column)
            if drift < math.inf:
                witnessed, expected = True, predicted - predicted_then
                doubt = testimony.doubt[sensor, i, k] * expected
                if abs(moved - expected) <= math.hypot(reach, doubt) + drift:
                    return True
                if (level - predicted) * (moved - expected) <= 0.0:
                    return True  # between its old residual and the witness's line
    own_reach = _reach(testimony.pace[sensor, i], testimony.span[sensor, i], elapsed)
    return not witnessed and abs(moved) <= own_reach


@kernel
def carries_on_a_dispute(testimony: Testimony, sensor: int, time: float, reading: Real1) -> bool:
    """Whether the last plausible reading was contradicted too, and this one has kept its pace from there."""
    was_disputed = False
    for i in range(len(reading)):
        if not math.isnan(reading[i]):
            own = recall(testimony, sensor, i, time)
            reach = _reach(testimony.pace[sensor, i], testimony.span[sensor, i], time - own[PLAUSIBLE_TIME])
            if not abs(reading[i] - testimony.shift[sensor, i] - own[PLAUSIBLE_LEVEL]) <= reach:
                return False
            was_disputed = was_disputed or own[PLAUSIBLE_VOTE] != AGREED
    return was_disputed


@kernel
def _reach(pace: float, span: float, elapsed: float) -> float:
    return min(pace * math.sqrt(abs(elapsed)), span)


@kernel
def second_innovation(testimony: Testimony, sensor: int, time: float, reading: Real1, out: Real1) -> bool:
    """Write the reading less its second prediction: the last plausible reading, carried on along its trend.

    Returns whether that prediction is to be used, which does not depend on the reading's values. It is used
    after a plausible reading was refused, and for as long as only the trend keeps up with the sensor.
    """
    is_used = False
    for i in range(len(reading)):
        out[i] = 0.0
        if math.isnan(reading[i]):
            continue
        own = recall(testimony, sensor, i, time)
        elapsed, outcome = time - own[PLAUSIBLE_TIME], own[PLAUSIBLE_OUTCOME]
        reach = _reach(testimony.pace[sensor, i], testimony.span[sensor, i], elapsed)
        carried = min(max(own[TREND] * elapsed, -reach), reach)
        out[i] = reading[i] - testimony.shift[sensor, i] - own[PLAUSIBLE_LEVEL] - carried
        is_used = is_used or outcome == PLAUSIBLE or (outcome == CAUGHT_UP and own[TREND] != 0.0)
    return is_used
