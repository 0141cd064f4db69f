"""The decision. The library, the command line, the simulator and the gateway all come through here."""

import math

from phyauth._compiled import Struct, entry_point, kernel
from phyauth._compiled.struct import Bool1, Bool2, Complex2, Int1, Int2, Real1, Real2
from phyauth._protocol import codes
from phyauth._protocol.alarms import Alarms, watch_drift, watch_refusals
from phyauth._protocol.evidence import Evidence, learn, start_afresh, take, test
from phyauth._thresholds.odds import split
from phyauth._thresholds.policies import Policy, set_thresholds

_IMPLAUSIBLE = 1e-3  # an honest packet's chance of lying further out


class Engine(Struct):
    policy: Policy
    process: Evidence
    channel: Evidence
    alarms: Alarms
    logged_in: Bool1


class Batch(Struct):
    """Packets in order of time, with room for their decisions."""

    time: Real1
    sensor: Int1  # −1 if unknown
    fault: Int1  # a reason to reject that was found on the way in, or PASSED
    reading: Complex2
    has_reading: Bool2
    channel: Complex2
    has_channel: Bool2
    words: Int2  # verdict, reason, alarm
    figures: Real2


@entry_point
def decide(engine: Engine, batch: Batch, count: int, request: int) -> None:
    for row in range(count):
        sensor, time, figures = batch.sensor[row], batch.time[row], batch.figures[row]
        for k in range(codes.FIGURES):
            figures[k] = math.nan
        verdict, alarm = codes.REJECT, codes.NO_ALARM
        reason = _admit(engine, batch, row, request)
        if reason == codes.PASSED:
            verdict, reason, alarm = _judge(engine, sensor, time, request, figures)
        batch.words[row, 0], batch.words[row, 1], batch.words[row, 2] = verdict, reason, alarm


@kernel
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
    fault = take(process, sensor, time, batch.reading[row], batch.has_reading[row])
    if fault:
        return fault
    fault = take(channel, sensor, time, batch.channel[row], batch.has_channel[row])
    if fault:
        return fault
    if channel.tracked and not channel.odds.active:
        return codes.NO_CHANNEL
    if not (process.odds.active or channel.odds.active):
        return codes.NO_READING
    return max(test(process, sensor, time, engine.policy), test(channel, sensor, time, engine.policy))


@kernel
def _judge(engine: Engine, sensor: int, time: float, request: int, figures: Real1) -> tuple[int, int, int]:
    process, channel, is_new = engine.process, engine.channel, not engine.logged_in[sensor]
    has_channel = channel.odds.active
    if request == codes.KEYED:
        channel.odds.active = False  # the key vouches for the device, so the reading must pass on its own
    verdict, reason = codes.ACCEPT, codes.PASSED
    if process.odds.active or channel.odds.active:
        set_thresholds(engine.policy, process.odds, channel.odds)
        verdict, reason = _compare(engine, figures)
    if request == codes.PROBE:
        return verdict, reason, codes.NO_ALARM

    anchors = request in (codes.KEYED, codes.LOG_IN) or (is_new and request == codes.TRUST_FIRST)
    if request == codes.KEYED:
        if process.odds.active and _is_blank(process) and _is_plausible(process):
            verdict, reason = codes.LOGIN, codes.KEY  # there is nothing yet to test the reading against
        elif verdict == codes.ACCEPT:
            verdict, reason = codes.LOGIN if is_new else codes.ACCEPT, codes.KEY
    elif anchors or request == codes.TRUST_ALL:
        verdict, reason = codes.LOGIN, codes.TRUSTED
    believed = verdict == codes.ACCEPT or verdict == codes.LOGIN

    alarm = codes.NO_ALARM
    if verdict != codes.LOGIN:
        reliability = figures[codes.PACKET_RELIABILITY]
        if reliability >= 0.0 and watch_refusals(engine.alarms, sensor, not believed, reliability):
            alarm = codes.BURST
        if (
            believed
            and process.odds.active
            and watch_drift(engine.alarms, sensor, time, process.tracker.trial)
        ):
            alarm = codes.DRIFT

    if has_channel and anchors:
        channel.odds.active = True
        start_afresh(channel, sensor, not _is_plausible(channel))
        if test(channel, sensor, time, engine.policy) != codes.PASSED:
            has_channel = False
    if has_channel and (believed or anchors):
        learn(channel, time)
    if process.odds.active and believed:
        learn(process, time)
    if believed or anchors:
        engine.logged_in[sensor] = True
    return verdict, reason, alarm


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
