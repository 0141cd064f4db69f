"""The test of levels for a model written by hand, where it is exact.

Each camp has a second filter, which hears that camp alone. The other two camps' filters predict a sensor's
values from nothing that it has ever sent, so no ramp can move them. If such a filter expects ŷ with variance
σ², then |y − honest| ≤ |y − ŷ| + z·σ except with a known chance: the margin, which satellite navigation calls
a protection level.
"""

from statistics import NormalDist

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Int2, Real1, Real2
from phyauth._guards.witnesses.finding import (
    COMPARABLE,
    DISPUTED,
    OUTVOTED,
    SHARE_OF_REFUSALS,
    Finding,
)
from phyauth._guards.witnesses.steps import (
    IMPLAUSIBLE,
    MOST_CAMPS,
    Gate,
    Glance,
    empty_glance,
    gate_at,
    glance,
    limit_of,
)
from phyauth._method.filter.bank import Bank, distance, least_fitting, variance
from phyauth._method.filter.linalg import squared
from phyauth._method.filter.records import Measurement

_IGNORANT = 0.99  # the share of a value's variance that a witness leaves, from which on it knows nothing
_DEAF = 0.01  # times P*: the chance that a witness's filter takes one of its honest packets for a forgery


class ModelLevels(Struct):
    _state = ("barred", "slack")

    limit: Gate
    own: Gate  # for what a camp's filter takes from that camp
    deviations: Real1  # z, by the number of bounds that must hold together
    # By sensor.
    spread: Real2  # each value's stationary variance
    speaker: Int2  # for each witness, its sensor if it is only one
    barred: Real2  # for each witness whose contradiction stands, how wide its prediction was then
    slack: Real1  # the factor on the variances: a login's anchor has an error as large again
    # Scratch space.
    first: Glance
    second: Glance
    against: Real1  # `barred`, as this packet would leave it
    statistics: Real1


def model_levels(
    bank: Bank, real: bool, spread: Real2, speaker: Int2, security: float, reliability: float
) -> ModelLevels:
    bounds = np.arange((MOST_CAMPS - 1) * spread.shape[1] + 1)
    chances = security * (1 - SHARE_OF_REFUSALS) / np.maximum(bounds, 1)  # the rest covers `_DEAF`
    z = [-NormalDist().inv_cdf(chance / 2) for chance in chances] if real else np.sqrt(-np.log(chances))
    return ModelLevels(
        limit=gate_at(SHARE_OF_REFUSALS * (1 - reliability)),
        own=gate_at(min(_DEAF * security, IMPLAUSIBLE)),
        deviations=np.array(z),
        spread=spread,
        speaker=speaker,
        barred=np.zeros(speaker.shape),
        slack=np.ones(len(speaker)),
        first=empty_glance(bank, real),
        second=empty_glance(bank, real),
        against=np.zeros(MOST_CAMPS - 1),
        statistics=np.zeros(MOST_CAMPS - 1),
    )


@kernel
def examine_by_model(
    levels: ModelLevels,
    bank: Bank,
    sensor: int,
    port: int,
    witnesses: int,
    time: float,
    measurement: Measurement,
    out: Finding,
) -> None:
    """Fill in the finding from the filters behind `port` and the next one. Changes no state."""
    present, slack, count = measurement.present, levels.slack[sensor], measurement.count
    limit = slack * limit_of(levels.limit, count, levels.first.innovation.real, 1.0, math.inf)
    contradictions, rival = 0, 0
    for k in range(witnesses):
        seen, barred, width, knows = (
            levels.second if k else levels.first,
            levels.barred[sensor, k],
            0.0,
            False,
        )
        statistic = glance(bank, port + k, time, measurement, seen)
        for i in range(len(present) if statistic < math.inf else 0):
            if present[i]:
                S = variance(bank, port + k, seen.belief, i)
                width += S / levels.spread[sensor, i] / count
                if _IGNORANT * levels.spread[sensor, i] > S:
                    error = levels.deviations[witnesses * count] * math.sqrt(slack * S)
                    knows, out.margin[i] = (
                        True,
                        min(out.margin[i], math.sqrt(squared(seen.innovation.e[i])) + error),
                    )
        # A witness's silence widens its prediction, and must be no way back.
        levels.statistics[k] = statistic * max(1.0, width / barred) if barred else statistic if knows else 0.0
        contradicts = levels.statistics[k] >= limit or (barred > 0.0 and width > COMPARABLE**2 * barred)
        levels.against[k] = (barred or width) if contradicts else 0.0
        if contradicts and (not contradictions or levels.against[k] < levels.against[rival]):
            rival = k
        contradictions += contradicts
    seen, other = (levels.second, levels.first) if rival else (levels.first, levels.second)
    if contradictions == 1 and witnesses > 1 and levels.statistics[1 - rival] > 0.0:
        # The other witness clears the packet if it would have noticed the same error nearly as well.
        noticed = distance(bank, port + 1 - rival, other.belief, present, seen.innovation.e)
        contradictions = int(COMPARABLE**2 * noticed < levels.statistics[rival])
    if contradictions:
        out.vote, out.rival = OUTVOTED if contradictions > 1 else DISPUTED, levels.speaker[sensor, rival]
        out.suspect = least_fitting(bank, port + rival, seen.belief, present, seen.innovation)


@kernel
def is_barred(levels: ModelLevels, sensor: int) -> bool:
    """Whether the sensor's last packet was refused with a witness against it."""
    return bool(levels.barred[sensor, 0] > 0.0 or levels.barred[sensor, 1] > 0.0)


@kernel
def note_vote(levels: ModelLevels, sensor: int, stands: bool) -> None:
    for k in range(len(levels.against)):
        levels.barred[sensor, k] = levels.against[k] if stands else 0.0
