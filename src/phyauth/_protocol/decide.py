"""The decision. The library, the command line, the simulator and the gateway all come through here."""

import math

from phyauth._compiled import Struct, entry_point, inlined, kernel
from phyauth._compiled.struct import Bool1, Bool2, Complex2, Int1, Int2, Real1, Real2
from phyauth._protocol import codes
from phyauth._protocol.alarms import Alarms, report, start_over, watch_drift, watch_fit, watch_refusals
from phyauth._protocol.evidence import Evidence, learn, start_afresh, take, test
from phyauth._protocol.persistence import Runs, note_channel, tries_so_far
from phyauth._protocol.recovery import (
    Recovery,
    from_trail,
    has_anchored_trail,
    note_believed,
    note_refused,
    recall_shift,
)
from phyauth._thresholds.odds import split
from phyauth._thresholds.policies import Policy, set_thresholds

_IMPLAUSIBLE = 1e-3  # an honest packet's chance of lying further out


class Engine(Struct):
    policy: Policy
    process: Evidence
    channel: Evidence
    alarms: Alarms
    recovery: Recovery
    runs: Runs
    logged_in: Bool1
    heard: Bool1  # believed since the center started, and not only logged in by its model


class Batch(Struct):
    """Packets in order of time, with room for their decisions."""

    time: Real1
    sensor: Int1  # −1 if unknown
    fault: Int1  # a reason to reject that was found on the way in, or PASSED
    reading: Complex2
    has_reading: Bool2
    channel: Complex2
    has_channel: Bool2
    words: Int2
    figures: Real2


@entry_point
def decide(engine: Engine, batch: Batch, count: int, request: int) -> None:
    for row in range(count):
        sensor, time, figures = batch.sensor[row], batch.time[row], batch.figures[row]
        for k in range(codes.FIGURES):
            figures[k] = math.nan
        verdict, raised, cleared = codes.REJECT, codes.NO_ALARM, codes.NO_ALARM
        reason = _admit(engine, batch, row, request)
        if reason == codes.PASSED:
            verdict, reason = _judge(engine, sensor, time, request, figures)
            if request != codes.PROBE:
                _watch(engine, sensor, time, verdict, reason, figures[codes.PACKET_RELIABILITY])
                raised, cleared = report(engine.alarms, sensor)
                _update(engine, sensor, time, request, verdict, reason)
        for column, word in enumerate((verdict, reason, raised, cleared)):
            batch.words[row, column] = word


@inlined
def _admit(engine: Engine, batch: Batch, row: int, request: int) -> int:
    """Fail closed: why the packet cannot be judged, or PASSED with both tests ready. Changes no state."""
    process, channel, sensor, time = engine.process, engine.channel, batch.sensor[row], batch.time[row]
    if batch.fault[row]:
        return int(batch.fault[row])
    if sensor < 0:
        return codes.UNKNOWN_SENSOR
    if not math.isfinite(time):
        return codes.NOT_FINITE
    if not engine.logged_in[sensor] and (request == codes.AUTHENTICATE or request == codes.PROBE):
        return codes.NOT_LOGGED_IN
    any_time = request == codes.LOG_IN  # the way back from a clock that once leapt ahead
    fault = take(process, sensor, time, batch.reading[row], batch.has_reading[row], any_time)
    if fault:
        return fault
    fault = take(channel, sensor, time, batch.channel[row], batch.has_channel[row], any_time)
    if fault:
        return fault
    if channel.tracked and not channel.odds.active:
        return codes.NO_CHANNEL
    if not (process.odds.active or channel.odds.active):
        return codes.NO_READING
    if engine.recovery.enabled:
        recall_shift(engine.recovery, process, sensor, time)
    for evidence in (process, channel):
        fault = max(fault, test(evidence, sensor, time, engine.policy))
    return fault


@inlined
def _judge(engine: Engine, sensor: int, time: float, request: int, figures: Real1) -> tuple[int, int]:
    """The verdict and its reason. Changes no state."""
    process, channel, recovery = engine.process, engine.channel, engine.recovery
    is_new = not engine.logged_in[sensor]
    if request == codes.KEYED:
        channel.odds.active = False  # the key vouches for the device, so the reading must pass on its own
    if engine.runs.enabled:
        channel.odds.tries *= tries_so_far(engine.runs, sensor, time)
    has_trail = recovery.enabled and process.odds.active and has_anchored_trail(recovery, sensor, time)
    if has_trail:
        process.odds.tries = 2.0
    verdict, reason = codes.ACCEPT, codes.PASSED
    if process.odds.active or channel.odds.active:
        set_thresholds(engine.policy, process.odds, channel.odds)
        verdict, reason = _compare(engine, figures)
    if has_trail and reason == codes.READING:
        statistic = from_trail(recovery, process, sensor, time)
        if statistic < process.odds.accept:
            verdict, reason = codes.ACCEPT, codes.RECOVERED
            figures[codes.PROCESS_FIGURES + codes.STATISTIC] = statistic

    if request == codes.KEYED:
        if process.odds.active and _is_blank(process) and _is_plausible(process):
            return codes.LOGIN, codes.KEY  # there is nothing yet to test the reading against
        if reason == codes.PASSED:
            return codes.LOGIN if is_new else codes.ACCEPT, codes.KEY
    if request in (codes.LOG_IN, codes.TRUST_ALL) or (
        request == codes.TRUST_FIRST and not engine.heard[sensor]
    ):
        return codes.LOGIN, codes.TRUSTED
    return verdict, reason


@kernel
def _watch(engine: Engine, sensor: int, time: float, verdict: int, reason: int, reliability: float) -> None:
    """Feed the alarms with a packet that was judged on its merits."""
    alarms, accepted = engine.alarms, verdict == codes.ACCEPT
    if reason == codes.TRUSTED:
        start_over(alarms, sensor)
    if verdict == codes.LOGIN or not reliability >= 0.0:
        return
    watch_refusals(alarms, sensor, not accepted, reliability)
    if accepted and reason != codes.RECOVERED:
        if engine.process.odds.active:
            watch_drift(alarms, sensor, time, engine.process.tracker.trial)
        for part, evidence in enumerate((engine.process, engine.channel)):
            if evidence.odds.active:
                watch_fit(alarms, sensor, part, evidence.tracker.trial, evidence.odds.reliability)


@inlined
def _update(engine: Engine, sensor: int, time: float, request: int, verdict: int, reason: int) -> None:
    """Only what is believed reaches a filter."""
    process, channel, recovery = engine.process, engine.channel, engine.recovery
    believed = verdict in (codes.ACCEPT, codes.LOGIN)
    anchors = request == codes.KEYED or (verdict == codes.LOGIN and request != codes.TRUST_ALL)
    if believed or anchors:
        engine.logged_in[sensor] = engine.heard[sensor] = True
    if engine.runs.enabled and (believed or anchors or reason in (codes.CHANNEL, codes.READING_AND_CHANNEL)):
        note_channel(engine.runs, sensor, time, not (believed or anchors))
    if channel.tracked and anchors:
        channel.odds.active = True
        start_afresh(channel, sensor, time, not _is_plausible(channel))
        test(channel, sensor, time, engine.policy)  # against the stationary law, which is never singular
    if process.odds.active and believed:
        if recovery.enabled:
            vouched = reason == codes.RECOVERED or (anchors and request != codes.KEYED)
            note_believed(recovery, process, sensor, time, vouched and not _is_plausible(process))
    elif process.odds.active and recovery.enabled and reason == codes.READING:
        note_refused(recovery, process, sensor, time, engine.policy.security)
    for evidence, fused in ((process, believed), (channel, believed or anchors)):
        if fused and evidence.odds.active:
            learn(evidence, sensor, time)


@kernel
def _compare(engine: Engine, figures: Real1) -> tuple[int, int]:
    """Hold each statistic against its thresholds, and write down the figures."""
    verdict, reason, closed = codes.ACCEPT, codes.PASSED, False
    for evidence, column, bit in (
        (engine.process, codes.PROCESS_FIGURES, codes.READING),
        (engine.channel, codes.CHANNEL_FIGURES, codes.CHANNEL),
    ):
        odds, statistic = evidence.odds, evidence.tracker.trial.statistic
        if not odds.active:
            continue
        figures[column + codes.STATISTIC], figures[column + codes.THRESHOLD] = statistic, odds.accept
        figures[column + codes.TEST_SECURITY] = odds.security
        figures[column + codes.TEST_RELIABILITY] = odds.reliability
        closed = closed or not odds.accept > 0.0
        if not statistic < odds.accept:  # NaN fails too
            verdict = max(verdict, codes.CHALLENGE if statistic < odds.reject else codes.REJECT)
            reason += bit
    process, channel = engine.process.odds, engine.channel.odds
    figures[codes.PACKET_RELIABILITY] = process.reliability * channel.reliability
    figures[codes.PACKET_SECURITY] = max(
        process.security * channel.reliability, process.reliability * channel.security
    )
    return verdict, codes.NOTHING_CAN_PASS if closed else reason


@kernel
def _is_blank(evidence: Evidence) -> bool:
    return bool(evidence.tracker.clock[evidence.tracker.filter_of[evidence.link]] == -math.inf)


@kernel
def _is_plausible(evidence: Evidence) -> bool:
    return split(evidence.odds.honest, evidence.tracker.trial.statistic)[1] > _IMPLAUSIBLE
