"""Monitoring a plant, which is what `reliability` does there.

A monitor is asked whether the plant is well, and promises nothing against a forger. So its filter follows
refused scans too, and stays sharp while a fault lasts. Two more tests then see what that filter cannot: the
scan against the law of its own on/off pattern, and each signal's *offset*, the moving average of its
leave-one-out residual.
"""

from statistics import NormalDist

import numpy as np

from phyauth._codes import OFFSET, PATTERN, REJECT
from phyauth._compiled import Struct, full, kernel, math
from phyauth._compiled.struct import Bool2, Int1, Int2, Real1, Real2, Real3
from phyauth._evidence.kind import Finding
from phyauth._method.examination import Examination
from phyauth._method.filter.bank import Bank, left_out, variance
from phyauth._model.plant import OFFSET_CLIP, OFFSET_WEIGHT, Patterns
from phyauth._packets import Array

# Of the refusals that the reliability allows, and on top of them. Those for an offset come in runs.
_PATTERN_SHARE, _OFFSET_SHARE = 0.5, 0.1
_WIDER = 1.35  # offsets after the trusted recording, over those held back within it
_SURE = 1.01  # an innovation's variance over its least, up to which no scan before it was missed


class Monitor(Struct):
    _state = ("offsets",)

    sensors: int
    width: int
    # By sensor, and as in `Patterns` where they have its names.
    size: Int1
    first_pattern: Int1  # and one past the last sensor's last
    distance_limit: Real1
    signals: Int2
    on_above: Real2
    variance: Real2
    offset_limit: Real2
    offsets: Real2 = full("sensors", "width")
    # By pattern.
    switched_on: Bool2
    mean: Real2
    precision: Real3
    # Scratch space: what it finds.
    centred: Real1 = full("width")
    residuals: Real1 = full("width")  # in the readings' units
    scores: Real1 = full("width")  # in standard deviations
    new_offsets: Real1 = full("width")


def monitor_of(patterns: tuple[Patterns, ...], reliability: float) -> Monitor:
    sizes = np.array([len(each.signals) for each in patterns], np.int64)
    width, refused = int(sizes.max(initial=0)), 1.0 - reliability

    def padded(arrays: list[Array], axes: int = 1) -> Array:
        return np.concatenate([np.pad(a, [(0, 0)] + [(0, width - a.shape[-1])] * axes) for a in arrays])

    deviations = [-_WIDER * NormalDist().inv_cdf(_OFFSET_SHARE * refused / (2 * n)) for n in sizes.clip(1)]
    return Monitor(
        sensors=len(patterns),
        width=width,
        size=sizes,
        first_pattern=np.cumsum([0, *(len(each.mean) for each in patterns)]),
        distance_limit=np.array([each.distance(_PATTERN_SHARE * refused) for each in patterns]),
        signals=padded([each.signals[None] for each in patterns]),
        on_above=padded([each.on_above[None] for each in patterns]),
        variance=padded([each.variance[None] for each in patterns]),
        offset_limit=np.c_[deviations] * padded([each.wander[None] for each in patterns]),
        switched_on=padded([each.is_on for each in patterns]),
        mean=padded([each.mean for each in patterns]),
        precision=padded([each.precision for each in patterns], axes=2),
    )


@kernel
def inspect_scan(monitor: Monitor, bank: Bank, exam: Examination, sensor: int, out: Finding) -> None:
    """Fill in what the monitor finds in an examined packet. Changes no state."""
    size, signals, distance = monitor.size[sensor], monitor.signals[sensor], 0.0
    if _is_usual_scan(monitor, bank, exam, sensor):
        distance = _score_by_pattern(monitor, exam, sensor, _pattern_of(monitor, exam, sensor))
    else:
        _score_by_filter(monitor, bank, exam, sensor)
    loudest, furthest, excess = 0, 0, 0.0
    for k in range(size):
        score, offset = monitor.scores[k], monitor.offsets[sensor, k]
        if exam.measurement.present[signals[k]]:
            offset += OFFSET_WEIGHT * (min(max(score, -OFFSET_CLIP), OFFSET_CLIP) - offset)
            if abs(offset) > excess * monitor.offset_limit[sensor, k]:
                furthest, excess = k, abs(offset) / monitor.offset_limit[sensor, k]
        monitor.new_offsets[k] = offset
        loudest = k if abs(score) > abs(monitor.scores[loudest]) else loudest
    is_unusual = distance > monitor.distance_limit[sensor]
    if is_unusual or excess > 1:
        out.reason, k = (PATTERN, loudest) if is_unusual else (OFFSET, furthest)
        out.verdict, out.suspect, out.deviation = REJECT, signals[k], monitor.residuals[k]


@kernel
def _is_usual_scan(monitor: Monitor, bank: Bank, exam: Examination, sensor: int) -> bool:
    """Whether the packet is whole, and so were the scans before it."""
    for k in range(monitor.size[sensor]):
        i = monitor.signals[sensor, k]
        is_sure = variance(bank, exam.port, exam.belief, i) < _SURE * monitor.variance[sensor, k]
        if not (exam.measurement.present[i] and is_sure):
            return False
    return True


@kernel
def _pattern_of(monitor: Monitor, exam: Examination, sensor: int) -> int:
    for pattern in range(monitor.first_pattern[sensor] + 1, monitor.first_pattern[sensor + 1]):
        differences = 0
        for k in range(monitor.size[sensor]):
            is_on = exam.values[monitor.signals[sensor, k]].real > monitor.on_above[sensor, k]
            differences += is_on != monitor.switched_on[pattern, k]
        if not differences:
            return pattern
    return int(monitor.first_pattern[sensor])


@kernel
def _score_by_pattern(monitor: Monitor, exam: Examination, sensor: int, pattern: int) -> float:
    """Fill in the leave-one-out residuals (Pe)ₖ/Pₖₖ under the pattern's precision P, and return eᵀPe."""
    size, e, distance = monitor.size[sensor], monitor.centred, 0.0
    for k in range(size):
        e[k] = exam.innovation.e[monitor.signals[sensor, k]].real - monitor.mean[pattern, k]
    for k in range(size):
        row, pull = monitor.precision[pattern, k], 0.0
        for j in range(size):
            pull += row[j] * e[j]
        monitor.residuals[k], monitor.scores[k] = pull / row[k], pull / math.sqrt(row[k])
        distance += pull * e[k]
    return distance


@kernel
def _score_by_filter(monitor: Monitor, bank: Bank, exam: Examination, sensor: int) -> None:
    for k in range(monitor.size[sensor]):
        i = monitor.signals[sensor, k]
        monitor.residuals[k] = monitor.scores[k] = 0.0
        if exam.measurement.present[i]:
            residual, spread = left_out(bank, exam.port, exam.belief, exam.innovation, i)
            monitor.residuals[k], monitor.scores[k] = residual.real, residual.real / math.sqrt(spread)


@kernel
def note_scan(monitor: Monitor, sensor: int, is_vouched_for: bool) -> None:
    for k in range(monitor.size[sensor]):
        monitor.offsets[sensor, k] = 0.0 if is_vouched_for else monitor.new_offsets[k]
