"""Judging each value by what other sensors say of it, on the assumption that at most one of them lies.

A sensor that lies slowly passes every test of its own past, because the filter follows it. It cannot move
its witnesses, so it is refused once it leaves the *band* about what they predict:

    |level − (mean + slope·(witness − centre) + offset)| ≤ band

Two witnesses that contradict a value outvote it. One alone leaves a dispute, since nothing says which of the
two lies, unless another clears the value. The offset creeps after the residual, because neighbours drift
apart with the seasons. A complex reading is two values.
"""

import numpy as np

from phyauth import _codes as codes
from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Int1, Int3, Real1, Real2, Real3, Real4
from phyauth._evidence.kind import Finding
from phyauth._model.witnesses import MOST_WITNESSES, Witnesses
from phyauth._packets import Array

AGREED, DISPUTED, OUTVOTED, UNANCHORED = range(4)  # the last after a login that met only silent witnesses
# A value's record, which is kept as of before and after its last instant so that the order within that is
# moot. Its *calm* level is the last that was believed, or only disputed and reached at an honest pace. Times
# follow levels.
EARLIER, LATER = range(2)
LATEST, LATEST_TIME, CALM, CALM_TIME, VOTE, COLUMNS = range(6)

_COMPARABLE = 2.5  # the ratio within which two bands count as alike, so that one witness can clear a value
_SHARE_OF_REFUSALS = 0.2  # of those that the reliability allows; refusals for level come in long runs


class Panel(Struct):
    _state = ("shift", "offset", "records")

    sensors: int
    values: int
    # As in `Witnesses`.
    creep: float
    interval: Real2
    pace: Real2
    jitter: Real2
    span: Real2
    sensor: Int3
    value: Int3
    mean: Real3
    centre: Real4
    slope: Real4
    spread: Real3
    doubt: Real3
    # By slot, the residual that an honest value exceeds as rarely as the reliability, or the security, asks.
    band: Real3
    error: Real3
    # A packet changes only its own sensor's rows.
    shift: Real2 = full("sensors", "values")  # a level is a reading less this, which logins set
    offset: Real3 = full("sensors", "values", MOST_WITNESSES)
    records: Real4  # sensors × values × (earlier, later) × columns
    # The packet in hand.
    levels: Real1 = full("values")  # NaN where missing
    votes: Int1 = full("values")
    residuals: Real2 = full("values", MOST_WITNESSES)  # NaN if the witness has no say, or is overdue

    def largest_unnoticed_lie(self) -> Array:
        """By sensor and value, while the witnesses are heard and the values stay in their trusted range."""
        doubt = self.doubt * np.maximum(self.spread, self.span[..., None] / 2)
        band = np.where(self.sensor >= 0, np.hypot(self.band, doubt), np.inf)
        order = np.argsort(band, axis=2)
        lie = np.take_along_axis(band + np.hypot(self.error, doubt), order, axis=2)
        band = np.take_along_axis(band, order, axis=2)
        return np.where(band[..., 1] <= _COMPARABLE * band[..., 0], lie[..., :2].max(axis=2), lie[..., 0])


def panel_of(witnesses: Witnesses, security: float, reliability: float) -> Panel:
    """Nothing heard yet."""
    sensors, values, slots = witnesses.sensor.shape
    records = np.full((sensors, values, 2, COLUMNS), math.nan)
    records[..., VOTE] = AGREED
    return Panel(
        **{name: array for name, array in vars(witnesses).items() if name not in ("errors", "is_measured")},
        band=witnesses.error(_SHARE_OF_REFUSALS * (1.0 - reliability)),
        # The margin takes the least of them.
        error=witnesses.error(security / slots) + (0.0 if witnesses.is_measured else math.inf),
        sensors=sensors,
        values=values,
        records=records,
    )


@kernel
def consult(panel: Panel, sensor: int, time: float, values: Complex1, present: Bool1, out: Finding) -> None:
    """Fill in the finding. Changes no state."""
    parts, worst, out.backers = panel.values // len(values), AGREED, 0
    for i in range(len(values)):
        out.margin[i] = math.nan if not present[i] else 0.0 if parts else math.inf
    for j in range(panel.values):
        i, panel.votes[j], panel.levels[j] = j // parts, AGREED, math.nan
        if not present[i]:
            continue
        panel.levels[j] = (values[i].imag if j % parts else values[i].real) - panel.shift[sensor, j]
        panel.votes[j], against, margin = _vote(panel, sensor, j, time, out)
        out.margin[i] = _joined(out.margin[i], margin)
        if panel.votes[j] > worst and _recall(panel, sensor, j, time, VOTE) != UNANCHORED:
            worst, out.reason, out.suspect = panel.votes[j], codes.LEVEL, i
            out.verdict = codes.REJECT if worst == OUTVOTED else codes.CHALLENGE
            out.rival = panel.sensor[sensor, j, against] if worst == DISPUTED else -1
            out.deviation = panel.residuals[j, against]
            out.is_standing = _recall(panel, sensor, j, time, VOTE) != AGREED


@kernel
def _recall(panel: Panel, sensor: int, j: int, time: float, column: int) -> float:
    """From a value's record, as it stood before this instant."""
    is_now = panel.records[sensor, j, LATER, LATEST_TIME] == time
    return float(panel.records[sensor, j, EARLIER if is_now else LATER, column])


@kernel
def _joined(one: float, other: float) -> float:
    """The size of two independent errors together."""
    return math.sqrt(one * one + other * other)


@kernel
def _testify(
    panel: Panel, sensor: int, j: int, k: int, time: float, column: int
) -> tuple[float, float, float]:
    """What witness k makes of the level in hand, by its own LATEST or CALM level.

    Returns:
        The residual, or NaN if the witness was never heard; how far off a wrong slope could put it; and how
        far the level may have moved while the witness was overdue, which is infinite once that is its whole
        span.
    """
    witness, swing, overdue = panel.sensor[sensor, j, k], 0.0, 0.0
    for term in range(panel.slope.shape[3]):
        value, slope = panel.value[sensor, j, k] + term, panel.slope[sensor, j, k, term]
        if not slope:
            continue
        swing += slope * (_recall(panel, witness, value, time, column) - panel.centre[sensor, j, k, term])
        age = abs(time - _recall(panel, witness, value, time, column + 1))
        overdue = max(overdue, age - panel.interval[witness, value])
    drift = panel.pace[sensor, j] * math.sqrt(overdue)
    return (
        panel.levels[j] - (panel.mean[sensor, j, k] + swing + panel.offset[sensor, j, k]),
        panel.doubt[sensor, j, k] * max(abs(swing), panel.spread[sensor, j, k]),
        drift if drift <= panel.span[sensor, j] else math.inf,
    )


@kernel
def _hear(panel: Panel, sensor: int, j: int, k: int, time: float) -> tuple[bool, bool, float, float]:
    """Whether witness k contradicts the value, or has jumped with it; its band; and the margin that it gives.

    The margin is |level − prediction| + |prediction − honest| by its latest level, calm or not: if this
    sensor lies, the others are honest. A witness's silence or its wild readings start no dispute, and end
    none.
    """
    residual, doubt, drift = _testify(panel, sensor, j, k, time, LATEST)
    margin = abs(residual) + _joined(panel.error[sensor, j, k], doubt) + drift
    band = _joined(panel.band[sensor, j, k], doubt)
    panel.residuals[j, k] = residual if drift <= band else math.nan
    witness, value, has_jumped = panel.sensor[sensor, j, k], panel.value[sensor, j, k], False
    heard = _recall(panel, witness, value, time, LATEST_TIME)
    is_disputed = DISPUTED <= _recall(panel, sensor, j, time, VOTE) <= OUTVOTED
    if is_disputed and heard < _recall(panel, sensor, j, time, LATEST_TIME):
        drift = 0.0
    if heard != _recall(panel, witness, value, time, CALM_TIME):
        from_calm, doubt, calm_drift = _testify(panel, sensor, j, k, time, CALM)
        has_jumped = abs(residual) <= band and abs(from_calm) > _joined(panel.band[sensor, j, k], doubt)
        if abs(residual) > band + drift and not is_disputed:
            residual, drift = from_calm, calm_drift
    is_against = abs(residual) > band + drift
    return is_against, has_jumped, band if is_against else band + drift, margin


@kernel
def _vote(panel: Panel, sensor: int, j: int, time: float, out: Finding) -> tuple[int, int, float]:
    """The vote on one value, the closest witness against it, and its margin."""
    count, backers, against, its_band, best_agreement, least_margin = 0, 0, -1, math.inf, math.inf, math.inf
    for k in range(MOST_WITNESSES):
        panel.residuals[j, k] = math.nan
        if panel.sensor[sensor, j, k] < 0:
            continue
        is_against, has_jumped, band, margin = _hear(panel, sensor, j, k, time)
        least_margin = margin if margin < least_margin else least_margin
        # Were the outvoted not heard about each other, sensors that all disagree would all be accepted.
        witness, value = panel.sensor[sensor, j, k], panel.value[sensor, j, k]
        is_struck = _recall(panel, witness, value, time, VOTE) == OUTVOTED
        if math.isnan(margin) or (is_struck and _recall(panel, sensor, j, time, VOTE) != OUTVOTED):
            panel.residuals[j, k] = math.nan
            continue
        count, backers = count + is_against, backers + has_jumped
        if not is_against:
            best_agreement = min(best_agreement, band)
        elif band < its_band:
            against, its_band = k, band
    out.backers = max(out.backers, backers)
    is_disputed = count > 0 and not best_agreement <= _COMPARABLE * its_band
    return OUTVOTED if count > 1 else DISPUTED if is_disputed else AGREED, against, least_margin


@kernel
def anchor(panel: Panel, sensor: int) -> None:
    """The operator vouches for the reading in hand: move each contradicted value onto its witnesses.

    A value that passes is left alone, since one packet's residual is a worse anchor than the line.
    """
    for j in range(panel.values):
        _anchor(panel, sensor, j)


@kernel
def _anchor(panel: Panel, sensor: int, j: int) -> None:
    shift, is_heard = math.nan, False
    for k in range(MOST_WITNESSES):
        residual = panel.residuals[j, k] + panel.offset[sensor, j, k]
        is_heard, panel.residuals[j, k] = is_heard or not math.isnan(residual), math.nan
        if panel.votes[j] != AGREED:
            shift = residual if math.isnan(shift) else shift
            panel.offset[sensor, j, k] = 0.0 if math.isnan(residual) else residual - shift
    if not math.isnan(shift):
        panel.shift[sensor, j] += shift
        panel.levels[j] -= shift
    panel.votes[j] = AGREED if is_heard else UNANCHORED


@kernel
def _is_calm(panel: Panel, sensor: int, time: float, is_disputed: bool) -> bool:
    """Whether a refused reading came at an honest pace. A lone one that failed its test may be forged."""
    for j in range(panel.values):
        record = panel.records[sensor, j, LATER]
        reach = min(panel.pace[sensor, j] * math.sqrt(abs(time - record[LATEST_TIME])), panel.span[sensor, j])
        is_alone = not is_disputed and record[LATEST_TIME] == record[CALM_TIME]
        is_near = abs(panel.levels[j] - record[CALM]) <= reach + panel.jitter[sensor, j]
        if (is_alone or not is_near) and not math.isnan(panel.levels[j]):
            return False
    return True


@kernel
def remember(panel: Panel, sensor: int, time: float, believed: bool, is_disputed: bool) -> None:
    """Record the reading in hand, which is known to be the sensor's own."""
    is_calm = believed or _is_calm(panel, sensor, time, is_disputed)
    for j in range(panel.values):
        record, vote = panel.records[sensor, j, LATER], panel.votes[j]
        if math.isnan(panel.levels[j]):
            continue
        if believed and record[VOTE] == UNANCHORED and vote != UNANCHORED:
            _anchor(panel, sensor, j)
        level = panel.levels[j]
        if record[LATEST_TIME] != time:
            for column in range(COLUMNS):
                panel.records[sensor, j, EARLIER, column] = record[column]
        wait = abs(time - record[LATEST_TIME])
        record[LATEST], record[LATEST_TIME] = level, time
        if is_calm:
            record[CALM], record[CALM_TIME] = level, time
        if is_calm or record[VOTE] != AGREED:
            record[VOTE] = AGREED if believed and vote != UNANCHORED else vote
        for k in range(MOST_WITNESSES if is_calm and wait > 0.0 else 0):
            residual, most = panel.residuals[j, k], panel.creep * panel.band[sensor, j, k] * wait
            if abs(residual) > 0.0 and most < math.inf:
                panel.offset[sensor, j, k] += min(max(residual, -most), most)
