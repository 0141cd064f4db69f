"""One kind of evidence, readings or channels: from a packet's raw values to the odds of its test.

A sensor usually has one link. A radio that switches between antenna patterns has one for each *place* that
its channel returns to, and a packet is tested against the nearest. A real link also takes lasting steps, as
when a door closes, so it fades about its home or about the running mean of its accepted packets, whichever
is nearer. Home never moves: a forgery that gets in cannot take it from the honest sensor.
"""

import math

from phyauth._compiled import Struct, inlined, kernel
from phyauth._compiled.struct import Bool1, Complex1, Complex3, Int1, Real1
from phyauth._protocol.cleaning import Cleaner, align, clean, distance
from phyauth._protocol.codes import LATE, NO_VARIANCE, NOT_FINITE, NOT_REAL, PASSED, WRONG_LENGTH
from phyauth._thresholds.odds import Odds, weigh
from phyauth._thresholds.policies import Policy
from phyauth._tracking.linalg import copy
from phyauth._tracking.tracker import (
    FUSED,
    PREDICTED,
    Tracker,
    examine,
    forget,
    fuse,
    is_late,
    is_simultaneous,
)

_LARGEST = 1e100  # beyond this, squares of sums overflow
_WANDER = 0.2  # the weight of an instant in a link's running mean


class Evidence(Struct):
    tracked: bool
    real_input: bool
    tracker: Tracker
    cleaner: Cleaner
    odds: Odds
    persistence: float  # the tries that an attacker is taken to make while a link is silent or refused
    # By sensor.
    first_link: Int1  # and one past the last sensor's last
    size: Int1  # of the raw values
    stretch: Real1
    tail: Real1
    has_own_mean: Bool1  # so that a sensor that has moved needs a new one
    patience: Real1
    # By link.
    live: Bool1
    recent: Complex3  # a running mean before and after the last instant; empty without own means
    packets: Int1  # of that instant
    resumed: Bool1  # whether it ended a silence
    # The packet in hand.
    link: int = 0
    at_home: bool = True
    values: Complex1
    shift: Complex1  # of the sensor's mean, by the jumps that recovery has followed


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
def take(evidence: Evidence, sensor: int, time: float, raw: Complex1, has: Bool1, any_time: bool) -> int:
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
    nearest, tries = math.inf, 0
    evidence.link, evidence.at_home = evidence.first_link[sensor], True
    for link in range(evidence.first_link[sensor], evidence.first_link[sensor + 1]):
        if is_late(tracker, link, time) and not any_time:
            return LATE
        if len(evidence.recent) and evidence.live[link]:
            tries += 1
            from_home = distance(evidence.cleaner, values, present, tracker.mean[link])
            gap = min(from_home, distance(evidence.cleaner, values, present, _recent(evidence, link, time)))
            if gap < nearest:
                nearest, evidence.link, evidence.at_home = gap, link, gap == from_home
    align(evidence.cleaner, values, _level(evidence, time))
    evidence.odds.active, evidence.odds.tries = True, max(tries, 1)
    if len(evidence.recent) and _resumes(evidence, sensor, time):
        evidence.odds.tries *= evidence.persistence
    return PASSED


@kernel
def _is_same_instant(evidence: Evidence, link: int, time: float) -> bool:
    return is_simultaneous(evidence.tracker, evidence.tracker.filter_of[link], time)


@inlined
def _recent(evidence: Evidence, link: int, time: float) -> Complex1:
    recent: Complex1 = evidence.recent[link, PREDICTED if _is_same_instant(evidence, link, time) else FUSED]
    return recent


@inlined
def _level(evidence: Evidence, time: float) -> Complex1:
    """What the channel in hand fades about."""
    home: Complex1 = evidence.tracker.mean[evidence.link]
    return home if evidence.at_home else _recent(evidence, evidence.link, time)


@kernel
def _resumes(evidence: Evidence, sensor: int, time: float) -> bool:
    """Whether the link has not been heard from for longer than is usual."""
    link = evidence.link
    if _is_same_instant(evidence, link, time):
        return bool(evidence.resumed[link])
    return (
        not 0.0
        <= time - evidence.tracker.clock[evidence.tracker.filter_of[link]]
        <= evidence.patience[sensor]
    )


@inlined
def test(evidence: Evidence, sensor: int, time: float, policy: Policy) -> int:
    """Compute the statistic of the values in hand, and its laws."""
    if not evidence.odds.active:
        return PASSED
    tracker, level = evidence.tracker, _level(evidence, time)
    centred, values, shift = tracker.centred, evidence.values, evidence.shift
    for i in range(len(level)):
        centred[i] = values[i] - level[i] - shift[i]
    if not examine(tracker, evidence.link, time):
        return NO_VARIANCE
    stretch, tail = evidence.stretch[sensor], evidence.tail[sensor]
    weigh(evidence.odds, tracker.trial, policy.method, policy.alpha, stretch, tail)
    return PASSED


@inlined
def learn(evidence: Evidence, sensor: int, time: float) -> None:
    """Update the filter with the values that were tested last."""
    tracker, link = evidence.tracker, evidence.link
    if len(evidence.recent):
        before, after = evidence.recent[link, PREDICTED], evidence.recent[link, FUSED]
        if not _is_same_instant(evidence, link, time):
            copy(after, before)
            evidence.packets[link], evidence.resumed[link] = 0, _resumes(evidence, sensor, time)
        evidence.packets[link] += 1
        for i in range(len(after)):  # one step towards the mean of this instant's packets
            pull = _WANDER if tracker.trial.present[i] else 0.0
            moved = before[i] + pull * (evidence.values[i] - before[i])
            after[i] += (moved - after[i]) * (1.0 / evidence.packets[link])
    fuse(tracker, link, time)


@kernel
def start_afresh(evidence: Evidence, sensor: int, time: float, far: bool) -> None:
    """Let the values in hand begin a new track. If they are `far` from every place, they become one."""
    tracker = evidence.tracker
    for link in range(evidence.first_link[sensor], evidence.first_link[sensor + 1]):
        if is_late(tracker, link, time):  # the operator has set the clock back
            forget(tracker, link)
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
        copy(evidence.values, tracker.mean[evidence.link])
        evidence.at_home = True
        if len(evidence.recent):
            copy(evidence.values, evidence.recent[evidence.link, FUSED])
    evidence.live[evidence.link] = True
    forget(tracker, evidence.link)
