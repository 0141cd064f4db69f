"""The decision: admit, examine, judge, update.

The library, the command line, the simulator and the gateway all come through here. Only the last step changes
the engine's state. The others fill its scratch space and the batch.
"""

from phyauth import _codes as codes
from phyauth._center.channels import anchor_channel, is_late_channel, note_channel, take_channel
from phyauth._center.engine import Batch, Engine
from phyauth._center.evidence import check, is_plausible
from phyauth._center.links import examine_link, is_unusual
from phyauth._center.readings import (
    Readings,
    examine_levels,
    is_late_reading,
    note_readings,
    second_chance,
    take_readings,
)
from phyauth._compiled import entry_point, kernel, math
from phyauth._compiled.struct import Int1, Real1
from phyauth._evidence.radio.link import is_missed
from phyauth._guards.alarms import (
    report,
    start_over,
    watch_drift,
    watch_fit,
    watch_levels,
    watch_refusals,
    watch_senders,
)
from phyauth._guards.clocks import keep_time, shared_time
from phyauth._guards.heavy_tails import calibrate
from phyauth._guards.signals import speaks_for_another
from phyauth._guards.witnesses.finding import AGREED, DISPUTED, OUTVOTED
from phyauth._method.examination import examine, fuse
from phyauth._method.filter.bank import last_heard, least_fitting, left_out
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.policies import set_thresholds


@entry_point
def decide(engine: Engine, batch: Batch, count: int, request: int) -> None:
    for row in range(count):
        sensor, time, figures, words = (
            batch.sensor[row],
            batch.time[row],
            batch.figures[row],
            batch.words[row],
        )
        for k in range(len(figures)):
            figures[k] = math.nan
        words[codes.SUSPECT] = words[codes.RIVAL] = 0
        verdict, raised, cleared = codes.REJECT, codes.NO_ALARM, codes.NO_ALARM
        reason = _admit(engine, batch, row, request)
        if reason == codes.PASSED:
            reason = _examine(engine, sensor, time)
        if reason == codes.PASSED:
            examine_levels(engine.readings, sensor, engine.readings.evidence.time)
            verdict, reason = _judge(engine, sensor, request, figures)
            _explain(engine.readings, verdict, reason, words, figures)
            if request != codes.PROBE:
                raised, cleared = _watch(engine, sensor, time, verdict, reason)
                _update(engine, sensor, time, request, verdict, reason)
        words[codes.VERDICT], words[codes.REASON] = verdict, reason
        words[codes.RAISED], words[codes.CLEARED] = raised, cleared


@kernel
def _admit(engine: Engine, batch: Batch, row: int, request: int) -> int:
    """Fail closed: why the packet cannot be tested, or PASSED with its measurements ready."""
    process, channel = engine.readings.evidence, engine.channels.evidence
    sensor, time = batch.sensor[row], batch.time[row]
    if batch.fault[row]:
        return int(batch.fault[row])
    if sensor < 0:
        return codes.UNKNOWN_SENSOR
    if not math.isfinite(time):
        return codes.NOT_FINITE
    if not engine.logged_in[sensor] and request <= codes.COMMIT:
        return codes.NOT_LOGGED_IN
    fault = check(process, sensor, batch.reading[row], batch.has_reading[row])
    fault = fault or check(channel, sensor, batch.channel[row], batch.has_channel[row])
    if fault:
        return fault
    if speaks_for_another(engine.readings.signals, sensor, batch.has_reading[row]):
        return codes.UNKNOWN_NAMES
    process.time, channel.time = shared_time(engine.readings.clocks, sensor, time), time
    take_readings(engine.readings, sensor, process.time, batch.reading[row], batch.has_reading[row])
    take_channel(engine.channels, sensor, time, batch.channel[row], batch.has_channel[row])
    is_late = process.exam.test.active and is_late_reading(engine.readings, sensor, time)
    is_late = is_late or (channel.exam.test.active and is_late_channel(engine.channels, sensor, time))
    if is_late and request != codes.LOG_IN:  # a login is the way back from a clock that once leapt ahead
        return codes.LATE
    if channel.tracked and not channel.exam.test.active:
        return codes.NO_CHANNEL
    return codes.PASSED if process.exam.test.active or channel.exam.test.active else codes.NO_READING


@kernel
def _examine(engine: Engine, sensor: int, time: float) -> int:
    """Each test's statistic and its laws."""
    channels = engine.channels
    for evidence, is_link in ((engine.readings.evidence, False), (channels.evidence, channels.has_links)):
        if evidence.exam.test.active and is_link:
            examine_link(channels.links, sensor, time, evidence.exam.test)
        elif evidence.exam.test.active:
            if not examine(evidence.bank, evidence.time, engine.policy, evidence.exam):
                return codes.NO_VARIANCE
            calibrate(evidence.exam.test, evidence.stretch[sensor], evidence.tail[sensor])
    return codes.PASSED


@kernel
def _judge(engine: Engine, sensor: int, request: int, figures: Real1) -> tuple[int, int]:
    """The verdict and its reason."""
    readings = engine.readings.evidence
    process, channel = readings.exam.test, engine.channels.evidence.exam.test
    if request == codes.KEYED:
        channel.active = False  # the key vouches for the device, so the reading must pass on its own
    verdict, reason = codes.ACCEPT, codes.PASSED
    if process.active or channel.active:
        set_thresholds(engine.policy, process, channel)
        verdict, reason = _compare(process, channel, figures)
    if reason == codes.READING:
        statistic = second_chance(engine.readings)
        if statistic < process.thresholds.accept:
            verdict, reason = codes.ACCEPT, codes.RECOVERED
            figures[codes.PROCESS_FIGURES + codes.STATISTIC] = statistic
    finding = engine.readings.finding
    if finding.vote != AGREED and _is_own(reason):
        # The rival may have drawn the prediction away, so a steady sensor's failed step says nothing more.
        if verdict == codes.ACCEPT or finding.is_steady:
            verdict, reason = codes.CHALLENGE, codes.LEVEL
        if finding.vote == OUTVOTED:
            verdict = codes.REJECT
    if verdict == codes.ACCEPT and engine.readings.monitor.reason != codes.PASSED:
        verdict, reason = codes.REJECT, engine.readings.monitor.reason

    if request == codes.KEYED:
        is_blank = process.active and last_heard(readings.bank, readings.exam.port) == -math.inf
        if is_blank and is_plausible(readings.exam):
            return codes.LOGIN, codes.KEY  # there is nothing yet to test the reading against
        if reason == codes.PASSED:
            return codes.ACCEPT if engine.logged_in[sensor] else codes.LOGIN, codes.KEY
    if request >= codes.LOG_IN and not (request == codes.TRUST_FIRST and engine.heard[sensor]):
        return codes.LOGIN, codes.TRUSTED
    if request == codes.COMMIT and verdict != codes.ACCEPT:
        return codes.ACCEPT, codes.COMMITTED
    return verdict, reason


@kernel
def _is_own(reason: int) -> bool:
    """Whether nothing speaks against the packet's coming from the sensor itself."""
    return reason not in (codes.CHANNEL, codes.READING_AND_CHANNEL, codes.NOTHING_CAN_PASS)


@kernel
def _explain(readings: Readings, verdict: int, reason: int, words: Int1, figures: Real1) -> None:
    """Write down the margins of believed values, or which value was refused and who disputes it."""
    exam, finding = readings.evidence.exam, readings.finding
    if verdict in (codes.ACCEPT, codes.LOGIN):
        for i in range(len(finding.margin)):
            figures[codes.FIGURES + i] = finding.margin[i]
    elif reason == codes.LEVEL:
        words[codes.SUSPECT] = 1 + finding.suspect
        if readings.has_lines and exam.innovation.real:
            figures[codes.DEVIATION] = readings.testimony.residual[finding.suspect, 0]
    elif reason in (codes.READING, codes.READING_AND_CHANNEL):
        bank, present = readings.evidence.bank, exam.measurement.present
        suspect = least_fitting(bank, exam.port, exam.belief, present, exam.innovation)
        residual, _ = left_out(bank, exam.port, exam.belief, exam.innovation, max(suspect, 0))
        words[codes.SUSPECT] = 1 + suspect
        figures[codes.DEVIATION] = residual.real if exam.innovation.real else abs(residual)
    elif reason in (codes.PATTERN, codes.OFFSET):
        words[codes.SUSPECT], figures[codes.DEVIATION] = (
            1 + readings.monitor.suspect,
            readings.monitor.deviation,
        )
    if finding.vote == DISPUTED and reason in (codes.LEVEL, codes.READING):
        words[codes.RIVAL] = 1 + finding.rival


@kernel
def _compare(process: HypothesisTest, channel: HypothesisTest, figures: Real1) -> tuple[int, int]:
    """eq:hyp0: hold each statistic against its thresholds, and write down the figures."""
    verdict, reason, closed = codes.ACCEPT, codes.PASSED, False
    for test, column, bit in (
        (process, codes.PROCESS_FIGURES, codes.READING),
        (channel, codes.CHANNEL_FIGURES, codes.CHANNEL),
    ):
        statistic, thresholds = test.statistic.value, test.thresholds
        if not test.active:
            continue
        figures[column + codes.STATISTIC], figures[column + codes.THRESHOLD] = statistic, thresholds.accept
        figures[column + codes.TEST_SECURITY] = thresholds.security
        figures[column + codes.TEST_RELIABILITY] = thresholds.reliability
        closed = closed or not thresholds.accept > 0.0
        if not statistic < thresholds.accept:  # NaN fails too
            verdict = max(verdict, codes.CHALLENGE if statistic < thresholds.reject else codes.REJECT)
            reason += bit
    p, c = process.thresholds, channel.thresholds
    figures[codes.PACKET_RELIABILITY] = p.reliability * c.reliability
    figures[codes.PACKET_SECURITY] = max(p.security * c.reliability, p.reliability * c.security)
    return verdict, codes.NOTHING_CAN_PASS if closed else reason


@kernel
def _watch(engine: Engine, sensor: int, time: float, verdict: int, reason: int) -> tuple[int, int]:
    """Feed the alarms with a packet that was judged on its merits. One may be raised, and one cleared."""
    alarms, process, channel = engine.alarms, engine.readings.evidence.exam, engine.channels.evidence.exam
    if reason == codes.TRUSTED:
        start_over(alarms, sensor)
    elif verdict != codes.LOGIN and (process.test.active or channel.test.active):
        reliability = process.test.thresholds.reliability * channel.test.thresholds.reliability
        watch_refusals(alarms, sensor, verdict != codes.ACCEPT, reliability)
        if process.test.active and _is_own(reason):
            finding = engine.readings.finding
            rival = finding.rival if finding.vote == DISPUTED else -1
            watch_levels(alarms, sensor, finding.vote != AGREED, rival)
        if verdict == codes.ACCEPT and reason != codes.RECOVERED:
            if process.test.active:
                watch_drift(alarms, sensor, time, process.measurement.present, process.innovation)
            for part, test in enumerate((process.test, channel.test)):
                if test.active:
                    watch_fit(alarms, sensor, part, test)
        if channel.test.active and engine.channels.has_own_means:
            _watch_senders(engine, sensor, time, reason in (codes.CHANNEL, codes.READING_AND_CHANNEL))
        elif reason == codes.KEY:
            watch_senders(alarms, sensor, False, False, False)
    return report(alarms, sensor)


@kernel
def _watch_senders(engine: Engine, sensor: int, time: float, refused: bool) -> None:
    channels = engine.channels
    is_far = refused and is_unusual(channels.evidence.exam.test)
    is_overdue = not channels.has_links or is_missed(channels.links, sensor, time)
    watch_senders(engine.alarms, sensor, refused, is_far, is_overdue)


@kernel
def _update(engine: Engine, sensor: int, time: float, request: int, verdict: int, reason: int) -> None:
    """Only what is believed reaches the filters that test this sensor."""
    process, channel = engine.readings.evidence, engine.channels.evidence
    believed, vouched = (
        verdict in (codes.ACCEPT, codes.LOGIN),
        reason == codes.TRUSTED and request != codes.TRUST_ALL,
    )
    anchors = vouched or request == codes.KEYED
    engine.changes += 1
    if believed or anchors:
        engine.logged_in[sensor] = engine.heard[sensor] = True
    if channel.tracked and anchors:
        channel.exam.test.active = True
        anchor_channel(engine.channels, sensor, time, engine.policy.security)
        _examine(engine, sensor, time)  # against the stationary law, which is never singular
    if process.exam.test.active and _is_own(reason):
        note_readings(engine.readings, sensor, process.time, verdict, reason, vouched)
        keep_time(engine.readings.clocks, sensor, time, process.time, believed)
    is_heeded = believed or anchors
    if is_heeded or reason in (codes.CHANNEL, codes.READING_AND_CHANNEL):
        note_channel(engine.channels, sensor, time, is_heeded, engine.policy.security)
    for evidence, is_fused in ((process, believed), (channel, is_heeded and not engine.channels.has_links)):
        if is_fused and evidence.exam.test.active:
            fuse(evidence.bank, evidence.time, evidence.exam)
