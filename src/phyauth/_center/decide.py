"""The decision: score, calibrate, spend, learn.

The library, the command line, the simulator and the gateway all come through here. It is compiled for each
pair of kinds of evidence, which differ only in how they score a packet and in the arithmetic of learning.
Nothing changes any state before the verdict stands.
"""

from phyauth import _codes as codes
from phyauth._center.engine import Batch, Engine
from phyauth._compiled import kernel, math
from phyauth._compiled.struct import Int1, Real1
from phyauth._evidence.kind import Evidence, check, is_believed, is_own
from phyauth._guards.accounts import book_channel, book_reading, charge_channel, credit_chain
from phyauth._guards.alarms import report, watch
from phyauth._guards.calibration import CHANNEL, READING, calibrate, note_decoy, note_honest, note_packet
from phyauth._method.hypothesis import HypothesisTest
from phyauth._method.policies import set_thresholds


def decide(
    engine: Engine, reading: Evidence, channel: Evidence, batch: Batch, count: int, request: int
) -> None:
    for row in range(count):
        sensor, words, figures = batch.sensor[row], batch.words[row], batch.figures[row]
        for k in range(len(figures)):
            figures[k] = math.nan
        for k in range(len(words)):
            words[k] = 0
        fault = _admit(engine, reading, channel, batch, row, request)
        fault = fault or _score(engine, reading, channel, sensor)
        if fault:
            words[codes.VERDICT], words[codes.REASON] = codes.REJECT, fault
            continue
        _calibrate(engine, reading, channel, sensor)
        _spend(engine, reading, channel, sensor, request)
        verdict, reason = _verdict(engine, reading, channel, sensor, request)
        _explain(reading, channel, verdict, reason, words, figures)
        if request != codes.PROBE:
            watch(engine.alarms, sensor, reading, channel, verdict, reason, engine.accounts, engine.policy)
            words[codes.RAISED], words[codes.CLEARED] = report(engine.alarms, sensor)
            _learn(engine, reading, channel, sensor, request, verdict, reason)


@kernel
def _admit(engine: Engine, reading: Evidence, channel: Evidence, batch: Batch, row: int, request: int) -> int:
    """Fail closed: why the packet cannot be tested, or PASSED with its values in hand."""
    sensor, time = batch.sensor[row], batch.time[row]
    if batch.fault[row]:
        return int(batch.fault[row])
    if sensor < 0:
        return codes.UNKNOWN_SENSOR
    if not math.isfinite(time):
        return codes.NOT_FINITE
    if not engine.logged_in[sensor] and request <= codes.COMMIT:
        return codes.NOT_LOGGED_IN
    fault = (
        check(reading.size[sensor], reading.is_real, batch.reading[row], batch.has_reading[row])
        or check(channel.size[sensor], channel.is_real, batch.channel[row], batch.has_channel[row])
        or reading.take(sensor, time, batch.reading[row], batch.has_reading[row])
    )
    if fault:
        return fault
    fault = channel.take(sensor, time, batch.channel[row], batch.has_channel[row])
    # A key vouches for the device, so the reading must pass on its own.
    reading.test.active = reading.is_present
    channel.test.active = channel.is_present and request != codes.KEYED
    is_late = reading.is_present and reading.is_late(sensor, time)
    is_late = is_late or (channel.is_present and channel.is_late(sensor, time))
    if is_late and request != codes.LOG_IN:  # a login is the way back from a clock that once leapt ahead
        return codes.LATE
    return fault if fault or reading.is_present or channel.is_present else codes.NO_READING


@kernel
def _score(engine: Engine, reading: Evidence, channel: Evidence, sensor: int) -> int:
    """Predict the packet, and find its misfits with the laws that the model gives them."""
    found = reading.finding
    found.verdict, found.reason, found.is_standing, found.rival = codes.ACCEPT, codes.PASSED, False, -1
    is_regular = not reading.is_present or reading.score(sensor, engine.policy)
    is_regular = is_regular and (not channel.is_present or channel.score(sensor, engine.policy))
    return codes.PASSED if is_regular else codes.NO_VARIANCE


@kernel
def _calibrate(engine: Engine, reading: Evidence, channel: Evidence, sensor: int) -> None:
    """Correct those laws by what the sensor's own traffic has shown."""
    if reading.is_present:
        calibrate(engine.calibration, sensor, READING, reading.test)
    if channel.is_present:
        calibrate(engine.calibration, sensor, CHANNEL, channel.test)


@kernel
def _spend(engine: Engine, reading: Evidence, channel: Evidence, sensor: int, request: int) -> None:
    """Set the thresholds at the share of the odds that the sensor's account gives this packet."""
    accounts, policy = engine.accounts, engine.policy
    charge_channel(accounts, sensor, channel.test)
    set_thresholds(policy, reading.test, channel.test)
    credit_chain(accounts, sensor, reading, policy.security, request == codes.KEYED)


@kernel
def _verdict(
    engine: Engine, reading: Evidence, channel: Evidence, sensor: int, request: int
) -> tuple[int, int]:
    """The verdict and its reason: on the caller's word, else by the tests (eq:hyp0) and the finding."""
    if request == codes.REHEARSE:  # believed as in TRUST_ALL, but with the alarms watching
        return codes.ACCEPT, codes.COMMITTED
    if request >= codes.LOG_IN and not (request == codes.TRUST_FIRST and engine.heard[sensor]):
        return codes.LOGIN, codes.TRUSTED
    if request == codes.KEYED and reading.is_present and reading.is_first():
        return codes.LOGIN, codes.KEY
    found, by_reading, by_channel = reading.finding, _outcome(reading.test), _outcome(channel.test)
    if by_reading == by_channel == found.verdict == codes.ACCEPT:
        if engine.accounts.length > 1.0:
            return codes.ACCEPT, codes.RECOVERED
        if request == codes.KEYED:
            return codes.ACCEPT if engine.logged_in[sensor] else codes.LOGIN, codes.KEY
        return codes.ACCEPT, codes.PASSED
    if request == codes.COMMIT:
        return codes.ACCEPT, codes.COMMITTED
    if _is_closed(channel.test) or (_is_closed(reading.test) and not reading.has_chains):
        return max(by_reading, by_channel), codes.NOTHING_CAN_PASS
    if by_channel != codes.ACCEPT:
        both = codes.CHANNEL if by_reading == codes.ACCEPT else codes.READING_AND_CHANNEL
        return max(by_reading, by_channel), both
    if by_reading == codes.ACCEPT or found.is_standing:
        return found.verdict, found.reason
    return max(by_reading, found.verdict), codes.READING


@kernel
def _outcome(test: HypothesisTest) -> int:
    statistic, limits = test.statistic.value, test.thresholds
    if not test.active or statistic < limits.accept:  # NaN fails
        return codes.ACCEPT
    return codes.CHALLENGE if statistic < limits.reject else codes.REJECT


@kernel
def _is_closed(test: HypothesisTest) -> bool:
    return test.active and not test.thresholds.accept > 0.0


@kernel
def _explain(
    reading: Evidence, channel: Evidence, verdict: int, reason: int, words: Int1, figures: Real1
) -> None:
    """Write down the tests, and the margins of believed values or which value was refused."""
    words[codes.VERDICT], words[codes.REASON], found = verdict, reason, reading.finding
    for test, column in ((reading.test, codes.PROCESS_FIGURES), (channel.test, codes.CHANNEL_FIGURES)):
        if test.active:
            figures[column + codes.STATISTIC] = test.statistic.value
            figures[column + codes.THRESHOLD] = test.thresholds.accept
            figures[column + codes.TEST_SECURITY] = test.thresholds.security
            figures[column + codes.TEST_RELIABILITY] = test.thresholds.reliability
            figures[column + codes.RANK] = test.rank
    if reading.test.active or channel.test.active:
        p, c = reading.test.thresholds, channel.test.thresholds
        figures[codes.PACKET_RELIABILITY] = p.reliability * c.reliability
        figures[codes.PACKET_SECURITY] = max(p.security * c.reliability, p.reliability * c.security)
    if is_believed(verdict):
        for i in range(len(found.margin) if reading.is_present else 0):
            figures[codes.FIGURES + i] = found.margin[i]
    elif reason not in (codes.CHANNEL, codes.NOTHING_CAN_PASS):
        if reason != found.reason:
            reading.find_suspect()
        words[codes.SUSPECT], figures[codes.DEVIATION] = 1 + found.suspect, found.deviation
        words[codes.RIVAL] = 1 + found.rival if is_own(reason) else 0


@kernel
def _learn(
    engine: Engine, reading: Evidence, channel: Evidence, sensor: int, request: int, verdict: int, reason: int
) -> None:
    """Book the try, and let each kind of evidence and its calibration follow what is believed."""
    policy, accounts, calibration = engine.policy, engine.accounts, engine.calibration
    believed = is_believed(verdict)
    is_login = reason == codes.TRUSTED and request != codes.TRUST_ALL
    is_vouched = is_login or request == codes.KEYED
    engine.changes += 1
    if believed or is_vouched:
        engine.logged_in[sensor] = engine.heard[sensor] = True
    decoy = note_packet(calibration, sensor, believed, reading.test, channel.test)
    for part, test in ((READING, reading.test), (CHANNEL, channel.test)):
        if calibration.adapts and believed and test.active and not is_login:
            note_honest(calibration, sensor, part, test)
    if reading.is_present and is_own(reason):
        if reading.has_chains:
            has_passed = _outcome(reading.test) == codes.ACCEPT and accounts.length == 1.0
            book_reading(accounts, sensor, reading.present, believed or has_passed)
        if is_login:
            reading.vouch(sensor, policy)
        reading.learn(sensor, verdict, reason)
    if channel.is_present:
        if believed or is_vouched or not is_own(reason):
            book_channel(accounts, sensor, channel.test, believed or is_vouched)
        if is_vouched:
            channel.vouch(sensor, policy)
        channel.learn(sensor, codes.LOGIN if is_vouched else verdict, reason)
    if decoy >= 0:
        fault = channel.take(sensor, channel.time, calibration.decoys[decoy], calibration.has[decoy])
        if not fault and channel.score(sensor, policy):
            note_decoy(calibration, sensor, channel.test, policy.security)
