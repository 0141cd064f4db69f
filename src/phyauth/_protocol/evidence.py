"""One kind of evidence, readings or channels: from a packet's raw values to the odds of its test.

A sensor usually has one link. A radio that switches between antenna patterns has one for each *place* that
its channel returns to, and a packet is tested against the nearest.
"""

import math

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Bool1, Complex1, Complex3, Int1, Real1
from phyauth._protocol.cleaning import Cleaner, align, clean, distance
from phyauth._protocol.codes import LATE, NO_VARIANCE, NOT_FINITE, NOT_REAL, PASSED, WRONG_LENGTH
from phyauth._thresholds.odds import Odds, weigh
from phyauth._thresholds.policies import Policy
from phyauth._tracking.linalg import copy
from phyauth._tracking.tracker import FUSED, PREDICTED, Tracker, examine, forget, fuse, is_late, move

_LARGEST = 1e100  # beyond this, squares of sums overflow


class Evidence(Struct):
    tracked: bool
    real_input: bool
    tracker: Tracker
    cleaner: Cleaner
    odds: Odds
    # By sensor.
    first_link: Int1  # and one past the last sensor's last
    size: Int1  # of the raw values
    stretch: Real1
    tail: Real1
    has_own_mean: Bool1  # so that a sensor that has moved needs a new one
    # By link.
    live: Bool1
    latest: Complex3  # the mean of the packets of an instant, as of before and after the last one
    latest_count: Real1
    # The packet in hand.
    link: int = 0
    values: Complex1


@kernel
def check(evidence: Evidence, sensor: int, raw: Complex1, has: Bool1) -> int:
    """Why these values cannot be tested, or PASSED."""
    broken = imaginary = extra = 0
    for i in range(len(raw)):
        broken += has[i] & (not (abs(raw[i].real) < _LARGEST) & (abs(raw[i].imag) < _LARGEST))
        imaginary += has[i] & (raw[i].imag != 0.0)
    if broken:
        return NOT_FINITE
    for i in range(evidence.size[sensor], len(raw)):
        extra += has[i]
    if extra:
        return WRONG_LENGTH
    return NOT_REAL if imaginary and evidence.real_input else PASSED


@kernel
def take(evidence: Evidence, sensor: int, time: float, raw: Complex1, has: Bool1) -> int:
    """Clean the values and choose their link. The test is active if there is anything to test."""
    evidence.odds.active = False
    if not evidence.tracked:
        return PASSED
    fault = check(evidence, sensor, raw, has)
    if fault:
        return fault
    tracker, values = evidence.tracker, evidence.values
    present = tracker.trial.present
    tracker.trial.count = clean(evidence.cleaner, raw, has, values, present)
    if not tracker.trial.count:
        return PASSED
    first, last = evidence.first_link[sensor], evidence.first_link[sensor + 1]
    nearest, tries = math.inf, 0
    evidence.link = first
    for link in range(first, last):
        if is_late(tracker, link, time):
            return LATE
        if last - first > 1 and evidence.live[link]:
            tries += 1
            belief = PREDICTED if tracker.clock[tracker.filter_of[link]] == time else FUSED
            from_mean = distance(evidence.cleaner, values, present, tracker.mean[link])
            gap = min(from_mean, distance(evidence.cleaner, values, present, evidence.latest[link, belief]))
            if gap < nearest:
                nearest, evidence.link = gap, link
    align(evidence.cleaner, values, tracker.mean[evidence.link])
    evidence.odds.active, evidence.odds.tries = True, max(tries, 1)
    return PASSED


@kernel
def test(evidence: Evidence, sensor: int, time: float, policy: Policy) -> int:
    """Compute the statistic of the values in hand, and its laws."""
    if not evidence.odds.active:
        return PASSED
    if not examine(evidence.tracker, evidence.link, time, evidence.values):
        return NO_VARIANCE
    trial = evidence.tracker.trial
    weigh(evidence.odds, trial, policy.method, policy.alpha, evidence.stretch[sensor], evidence.tail[sensor])
    return PASSED


@kernel
def learn(evidence: Evidence, time: float) -> None:
    """Update the filter with the values that were tested last."""
    tracker, link = evidence.tracker, evidence.link
    if len(evidence.latest):
        latest = evidence.latest[link, FUSED]
        if tracker.clock[tracker.filter_of[link]] != time:
            copy(latest, evidence.latest[link, PREDICTED])
            evidence.latest_count[link] = 0.0
        evidence.latest_count[link] += 1.0
        share = 1.0 / evidence.latest_count[link]
        for i in range(len(latest)):
            latest[i] += share * (evidence.values[i] - latest[i])
    fuse(tracker, link, time)


@kernel
def start_afresh(evidence: Evidence, sensor: int, far: bool) -> None:
    """Let the values in hand begin a new track. If they are `far` from every place, they become one."""
    tracker = evidence.tracker
    if far and evidence.has_own_mean[sensor]:
        oldest = math.inf
        for link in range(evidence.first_link[sensor], evidence.first_link[sensor + 1]):
            used = (
                max(tracker.clock[tracker.filter_of[link]], -_LARGEST) if evidence.live[link] else -math.inf
            )
            if used < oldest:
                oldest, evidence.link = used, link
        for i in range(len(evidence.values)):
            if not tracker.trial.present[i]:
                evidence.values[i] = tracker.mean[evidence.link, i]
        move(tracker, evidence.link, evidence.values)
    evidence.live[evidence.link] = True
    forget(tracker, evidence.link)
