"""A packet's readings: into the process test and the test of levels, and afterwards into their guards."""

from dataclasses import replace

import numpy as np

from phyauth import _codes as codes
from phyauth._center.camps import seats_of
from phyauth._center.evidence import Evidence, evidence_of, has_moved_on, is_plausible, port_of
from phyauth._center.settings import Settings
from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex3, Int1, Real1
from phyauth._evidence.plain.cleaning import take_as_it_is
from phyauth._guards.clocks import Clocks, is_replayed, unset_clocks
from phyauth._guards.monitor import Monitor, inspect_scan, monitor_of, note_scan
from phyauth._guards.signals import Signals, signals_of, take_out_cycle
from phyauth._guards.witnesses import testimony as outcomes
from phyauth._guards.witnesses.by_lines import anchor_lines, examine_by_lines, remember
from phyauth._guards.witnesses.by_model import (
    ModelLevels,
    examine_by_model,
    is_barred,
    model_levels,
    note_vote,
)
from phyauth._guards.witnesses.finding import AGREED, DISPUTED, Finding
from phyauth._guards.witnesses.recovery import carries_on_a_dispute, is_within_reach, second_innovation
from phyauth._guards.witnesses.steps import (
    IMPLAUSIBLE,
    Gate,
    Glance,
    empty_glance,
    gate_at,
    glance,
    limit_of,
    overhear,
)
from phyauth._guards.witnesses.testimony import Testimony, testimony_of
from phyauth._method.examination import centre
from phyauth._method.filter.bank import FUSED, PREDICTED, distance, last_heard, settle, update
from phyauth._method.filter.linalg import copy
from phyauth._method.filter.packing import Filters, pack
from phyauth._method.filter.records import INVERSE_COVARIANCE
from phyauth._model import Site
from phyauth._model.witnesses import Witnesses
from phyauth._packets import Array

_TIE = 1e-12
_HALF_A_STEP = 3.0  # of a rounded reading, squared, over the variance that rounding alone has
_BEYOND_CHANCE = 1e-9  # a login that lies this far out, at a site where nothing was wrong, is no bad luck


class Readings(Struct):
    _state = ("shift", "shifted_at", "just_anchored")

    evidence: Evidence
    has_lines: bool
    recovers: bool
    is_plant: bool
    testimony: Testimony
    levels: ModelLevels
    plausible: Gate
    possible: Gate
    clocks: Clocks
    signals: Signals
    monitor: Monitor
    # By sensor.
    camps: Int1
    shift: Complex3  # of its mean, by jumps that no process explains: before and after `shifted_at`
    shifted_at: Real1
    just_anchored: Bool1  # a login may meet only silent witnesses, so the packet after it may anchor too
    # Scratch space.
    finding: Finding
    overheard: Glance
    parts: Real1  # the reading as real values, NaN where missing
    second_parts: Real1
    second: Complex1  # the innovation at the second prediction
    has_second: bool = False

    def stored(self, sensor: int) -> dict[str, Array]:
        """Views of a sensor's state, apart from its filters."""
        one = slice(sensor, sensor + 1)
        lines = {f"lines_{name}": array for name, array in self.testimony.state(one).items()}
        offsets = self.monitor.state(one) if self.is_plant else {}
        return self.state(one) | self.levels.state(one) | self.clocks.state(one) | lines | offsets

    def level(self, sensor: int, port: int) -> Array:
        """What the sensor's readings now fade about."""
        return np.asarray(self.evidence.bank.mean[port] + self.shift[sensor, FUSED])


def _communities(evidence: Evidence, testimony: Testimony) -> Array:
    """For each sensor a number that it shares with all whose packets can change its verdicts."""
    count = len(evidence.size)
    if not evidence.tracked:
        return np.arange(count)
    filters = np.minimum.reduceat(evidence.bank.filter_of, evidence.first_port[:-1])
    sensor, _, _ = slots = np.nonzero(testimony.sensor >= 0)
    if not len(sensor):
        return np.asarray(filters)
    from scipy.sparse import coo_array  # slow to load
    from scipy.sparse.csgraph import connected_components

    ends = filters[sensor], filters[testimony.sensor[slots]]
    graph = coo_array((np.ones(len(sensor)), ends), shape=(filters.max() + 1,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][filters])


def reliability_of(site: Site, settings: Settings) -> float:
    """That of one packet. Who monitors a plant asks it of a whole scan, however many sensors send that."""
    plant = site.learnt.plant if settings.policy == "reliability" else None
    return float(settings.reliability ** (1 / plant.scanned_together)) if plant else settings.reliability


def assemble_readings(site: Site, settings: Settings, dense: bool) -> tuple[Readings, Filters]:
    """Only `balanced` has witnesses, and only `reliability` monitors a plant."""
    is_balanced, count, witnesses = settings.policy == "balanced", len(site.sensors), site.learnt.witnesses
    seats = seats_of(site, is_balanced, layers=1 if witnesses else 2)
    ports = [
        replace(port_of(site, settings, "process", sensor, f), turn=turn, name=name)
        for sensor, seat in zip(site.sensors, seats, strict=True)
        for turn, (f, name) in enumerate(seat.filters)
    ]
    filters = pack(ports, rotate=False, dense=dense)
    evidence = evidence_of(site, settings, "process", filters, [len(seat.filters) for seat in seats])
    values, real = len(evidence.exam.values), evidence.real_input
    parts, spread = values * (1 if real else 2), np.ones((count, values))
    for row, sensor in zip(spread, site.sensors, strict=True):
        if model := site._model("process", sensor):
            own = model._observation(sensor).spread
            row[: len(own)] = own if own.ndim == 1 else own.diagonal().real
    nothing, speakers = np.zeros((0, parts)), np.array([seat.speakers for seat in seats])
    odds = settings.security, settings.reliability
    has_lines = is_balanced and evidence.tracked and witnesses is not None
    testimony = testimony_of(witnesses or Witnesses.none(nothing, nothing, nothing), *odds)
    plant = site.learnt.plant if evidence.tracked else None
    is_monitor = plant is not None and settings.policy == "reliability"
    readings = Readings(
        evidence=evidence,
        has_lines=has_lines,
        recovers=has_lines and settings.statistic_of("process") == INVERSE_COVARIANCE,
        is_plant=plant is not None,
        testimony=testimony,
        clocks=unset_clocks(_communities(evidence, testimony)),
        levels=model_levels(filters.bank, real, spread, speakers, *odds),
        plausible=gate_at(IMPLAUSIBLE),
        possible=gate_at(_BEYOND_CHANCE),
        signals=signals_of(plant, count),
        monitor=monitor_of(plant.patterns if plant else (), reliability_of(site, settings), is_monitor),
        camps=np.array([seat.camps for seat in seats]),
        shift=np.zeros((count, 2, values), np.complex128),
        shifted_at=np.full(count, -np.inf),
        just_anchored=np.zeros(count, np.bool_),
        finding=Finding(margin=np.zeros(values)),
        overheard=empty_glance(filters.bank, real),
        parts=np.zeros(parts),
        second_parts=np.zeros(parts),
        second=np.zeros(values, np.complex128),
    )
    return readings, filters


@kernel
def take_readings(readings: Readings, sensor: int, time: float, raw: Complex1, has: Bool1) -> None:
    """Fill the measurement. The test is active if there is anything to test."""
    evidence, exam = readings.evidence, readings.evidence.exam
    exam.measurement.count = take_as_it_is(raw, has, exam.values, exam.measurement.present)
    exam.test.active, readings.has_second = exam.measurement.count > 0, False
    if exam.test.active:
        exam.port = evidence.first_port[sensor]
        centre(exam, evidence.bank.mean[exam.port])
        shift = readings.shift[sensor, PREDICTED if readings.shifted_at[sensor] == time else FUSED]
        exam.aims_true = False
        for i in range(len(shift)):
            exam.measurement.values[i] -= shift[i]
            # After a jump a forger may aim at the old mean or the new, so neither can be counted on to miss.
            exam.aims_true = exam.aims_true or (readings.has_lines and shift[i] != 0)
        take_out_cycle(readings.signals, sensor, time, exam.measurement.values)
        if readings.has_lines:
            _take_parts(readings, sensor, time)
    exam.test.tries = 2.0 if readings.has_second else 1.0


@kernel
def _take_parts(readings: Readings, sensor: int, time: float) -> None:
    exam, parts, second = readings.evidence.exam, readings.parts, readings.second_parts
    step = len(parts) // len(exam.values)
    for i in range(len(parts)):
        value = exam.values[i // step]
        parts[i] = (
            (value.imag if i % step else value.real) if exam.measurement.present[i // step] else math.nan
        )
    readings.has_second = readings.recovers and second_innovation(
        readings.testimony, sensor, time, parts, second
    )
    for i in range(len(exam.values) if readings.has_second else 0):
        readings.second[i] = complex(second[step * i], second[step * i + 1] if step > 1 else 0.0)


@kernel
def is_late_reading(readings: Readings, sensor: int, stamp: float) -> bool:
    if readings.clocks.enabled:
        return is_replayed(readings.clocks, sensor, stamp)
    return has_moved_on(readings.evidence, sensor, stamp)


@kernel
def second_chance(readings: Readings) -> float:
    """The statistic of the reading at its second prediction, or infinity if it has none."""
    exam = readings.evidence.exam
    if not readings.has_second:
        return math.inf
    found = distance(
        readings.evidence.bank, exam.port, exam.belief, exam.measurement.present, readings.second
    )
    if found > _TIE:
        return found
    # An exact repeat would pass any threshold. A full tank's is no evidence, and elsewhere it is rounding.
    return math.inf if readings.is_plant else _HALF_A_STEP


@kernel
def examine_levels(readings: Readings, sensor: int, time: float) -> None:
    """Fill the finding."""
    evidence, exam, finding, camps = (
        readings.evidence,
        readings.evidence.exam,
        readings.finding,
        readings.camps[sensor],
    )
    finding.vote, finding.suspect, finding.rival, finding.is_steady = AGREED, -1, -1, False
    for i in range(len(finding.margin)):
        finding.margin[i] = math.inf if exam.measurement.present[i] else math.nan
    readings.monitor.reason = codes.PASSED
    if exam.test.active and readings.monitor.is_on:
        inspect_scan(readings.monitor, evidence.bank, exam, sensor)
    elif exam.test.active and readings.has_lines:
        examine_by_lines(readings.testimony, sensor, time, readings.parts, finding)
        step, margin = len(readings.parts) // len(finding.margin), readings.testimony.margin
        finding.suspect //= step
        if readings.just_anchored[sensor]:
            finding.vote = AGREED
        if finding.vote == DISPUTED:
            finding.is_steady = carries_on_a_dispute(readings.testimony, sensor, time, readings.parts)
        for i in range(len(finding.margin)):
            finding.margin[i] = (
                margin[i] if step == 1 else math.sqrt(margin[2 * i] ** 2 + margin[2 * i + 1] ** 2)
            )
    elif exam.test.active and camps > 1:
        levels, bank, own = readings.levels, evidence.bank, exam.port + camps
        examine_by_model(levels, bank, sensor, own + 1, camps - 1, time, exam.measurement, finding)
        if finding.vote == DISPUTED and is_barred(levels, sensor):
            limit = limit_of(levels.own, exam.measurement.count, evidence.real_input, 1.0, math.inf)
            finding.is_steady = glance(bank, own, time, exam.measurement, readings.overheard) < limit


@kernel
def note_readings(
    readings: Readings, sensor: int, time: float, verdict: int, reason: int, anchors: bool
) -> None:
    """Tell the guards and the other camps what became of readings that are known to be the sensor's own.

    `anchors` says that the operator vouches for them. The sensor's own filter is left to the caller.
    """
    evidence, exam, camps = readings.evidence, readings.evidence.exam, readings.camps[sensor]
    believed, count, real = (
        verdict in (codes.ACCEPT, codes.LOGIN),
        exam.measurement.count,
        evidence.real_input,
    )
    if readings.monitor.is_on:
        note_scan(readings.monitor, sensor, anchors)
        if not believed:
            update(evidence.bank, exam.port, time, exam.belief, exam.measurement.present, exam.innovation)
    if readings.has_lines:
        if anchors or (believed and readings.just_anchored[sensor]):
            anchor_lines(readings.testimony, sensor, time, readings.parts, readings.finding)
        readings.just_anchored[sensor] = anchors
        remember(
            readings.testimony,
            sensor,
            time,
            readings.parts,
            _outcome(readings, sensor, time, verdict, reason),
        )
        if (anchors or reason == codes.RECOVERED) and not is_plausible(exam):
            _take_jump(readings, sensor, time, anchors)
    elif anchors and _is_adrift(readings, sensor):
        _take_jump(readings, sensor, time, anchors)
        readings.levels.slack[sensor] = 2.0
    if camps > 1 and not readings.has_lines:
        note_vote(readings.levels, sensor, readings.finding.vote != AGREED and not believed)
        limit = math.inf if believed else limit_of(readings.levels.own, count, real, 1.0, math.inf)
        overhear(evidence.bank, exam.port + camps, time, exam.measurement, limit, readings.overheard)
    if camps > 1:
        limit = limit_of(readings.plausible, count, real, evidence.stretch[sensor], evidence.tail[sensor])
        for port in range(exam.port + 1, exam.port + camps):
            overhear(
                evidence.bank,
                port,
                time,
                exam.measurement,
                math.inf if believed else limit,
                readings.overheard,
            )
            if believed:
                settle(evidence.bank, port, time)


@kernel
def _outcome(readings: Readings, sensor: int, time: float, verdict: int, reason: int) -> int:
    if verdict == codes.LOGIN:
        return outcomes.VOUCHED
    if verdict == codes.ACCEPT:
        return outcomes.CAUGHT_UP if reason == codes.RECOVERED else outcomes.ACCEPTED
    # Whatever the vote, or a liar could silence its witness by disputing it.
    could_be = reason == codes.LEVEL or is_within_reach(readings.testimony, sensor, time, readings.parts)
    if readings.is_plant and reason != codes.LEVEL:
        # Its model holds its usual steps. By reach alone, any scan would get in by being sent twice.
        could_be = could_be and is_plausible(readings.evidence.exam)
    return outcomes.PLAUSIBLE if could_be else outcomes.OUT_OF_REACH


@kernel
def _is_adrift(readings: Readings, sensor: int) -> bool:
    """Whether a login is off by more than chance: it is far out, or witnesses contradicted it before."""
    evidence, exam = readings.evidence, readings.evidence.exam
    far = limit_of(readings.possible, exam.measurement.count, evidence.real_input, 1.0, math.inf)
    statistic = distance(evidence.bank, exam.port, exam.belief, exam.measurement.present, exam.innovation.e)
    is_far = statistic > far and last_heard(evidence.bank, exam.port) > -math.inf
    return is_far or (readings.finding.vote != AGREED and is_barred(readings.levels, sensor))


@kernel
def _take_jump(readings: Readings, sensor: int, time: float, anchors: bool) -> None:
    """The sensor's mean takes a jump, and not the state, which would drag the others along and fade back.

    A plant's state is its signals, and follows any jump. Only its constants have none.
    """
    exam, shift = readings.evidence.exam, readings.shift[sensor]
    is_first = readings.shifted_at[sensor] != time
    if is_first:
        readings.shifted_at[sensor] = time
        copy(shift[FUSED], shift[PREDICTED])
    for i in range(len(exam.values)):
        if exam.measurement.present[i] and not (readings.is_plant and readings.signals.varies[sensor, i]):
            e = exam.innovation.e[i]
            # Of two jumps in one instant the higher counts, so that their order does not.
            if is_first or anchors or (shift[PREDICTED, i] + e).real > shift[FUSED, i].real:
                shift[FUSED, i] = shift[PREDICTED, i] + e
            exam.measurement.values[i] -= e
            exam.innovation.values[i], exam.innovation.white[i] = exam.measurement.values[i], 0.0
