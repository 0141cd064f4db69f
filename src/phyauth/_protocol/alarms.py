"""Two cumulative tests (Page's CUSUM) for attacks that no single packet gives away.

Each sums log-likelihood ratios, so by Lorden's bound a limit of log n keeps false alarms at least n honest
packets apart, on average.
"""

import math

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Bool1, Real1, Real2
from phyauth._tracking.trial import Trial

PACKETS_PER_FALSE_ALARM = 100_000
_BURST_LIMIT = math.log(PACKETS_PER_FALSE_ALARM)
_DRIFT = 0.5  # the shift that is looked for, in standard deviations of the innovation
_CLIP = 4.0  # so that one outlier is no drift
# The refusal rate that is taken as usual follows the model within these limits. Real refusals come in
# clusters, whatever the model says; and a lock-out that the model predicts is worth an alarm all the same.
_FEWEST_REFUSALS, _MOST_REFUSALS = 0.05, 0.25


class Alarms(Struct):
    # By sensor.
    drift_limit: Real1
    drift: Real2  # four sums for each reading: up and down, real and imaginary
    drift_clock: Real1
    burst: Real1
    bursting: Bool1


def drift_limit(values: int, real: bool) -> float:
    """The limit that the model's own packets reach once in `PACKETS_PER_FALSE_ALARM`, over all sums."""
    return math.log(PACKETS_PER_FALSE_ALARM * max(values, 1) * (2 if real else 4))


@kernel
def watch_drift(alarms: Alarms, sensor: int, time: float, trial: Trial) -> bool:
    """Add an accepted reading's innovation. True if the sensor keeps erring to one side."""
    if time == alarms.drift_clock[sensor]:
        return False  # packets of one instant share the error of their prediction
    alarms.drift_clock[sensor] = time
    sums, highest = alarms.drift[sensor], 0.0
    for i in range(len(trial.white)):
        if trial.present[i]:
            e = trial.white[i] * (1.0 if trial.real else math.sqrt(2.0))
            for k, part in enumerate((e.real, -e.real, e.imag, -e.imag)):
                sums[4 * i + k] = max(0.0, sums[4 * i + k] + _DRIFT * (min(part, _CLIP) - 0.5 * _DRIFT))
                highest = max(highest, sums[4 * i + k])
    if highest <= alarms.drift_limit[sensor]:
        return False
    for k in range(len(sums)):
        sums[k] = 0.0
    return True


@kernel
def watch_refusals(alarms: Alarms, sensor: int, refused: bool, reliability: float) -> bool:
    """Add a verdict. True when a burst begins; it lasts until the sum has fallen back to zero."""
    usual = min(max(1.0 - reliability, _FEWEST_REFUSALS), _MOST_REFUSALS)
    step = math.log(0.5 * (1.0 + usual) / usual) if refused else -math.log(2.0)  # against half being forged
    level = min(max(alarms.burst[sensor] + step, 0.0), _BURST_LIMIT)
    begins = level == _BURST_LIMIT and not alarms.bursting[sensor]
    alarms.burst[sensor], alarms.bursting[sensor] = level, begins or (alarms.bursting[sensor] and level > 0.0)
    return bool(begins)
