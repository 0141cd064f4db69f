"""What readings and channels have in common: their filters, their checks and their test."""

from collections.abc import Sequence

import numpy as np

from phyauth._center.settings import Settings
from phyauth._codes import NOT_FINITE, NOT_REAL, PASSED, WRONG_LENGTH
from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Bool1, Complex1, Int1, Real1
from phyauth._guards.witnesses.steps import IMPLAUSIBLE
from phyauth._method.examination import Examination, empty_examination
from phyauth._method.filter.bank import Bank, is_late
from phyauth._method.filter.packing import Filters, Port
from phyauth._method.laws import split
from phyauth._model import Site
from phyauth._model.learnt import Calibration, Part
from phyauth._packets import Array

_LARGEST = 1e100  # beyond this, squares of sums overflow


class Evidence(Struct):
    tracked: bool
    real_input: bool
    bank: Bank
    exam: Examination
    time: float = 0.0  # at which its filters take the present packet
    # By sensor.
    first_port: Int1  # and one past the last sensor's last
    size: Int1  # of the raw values
    stretch: Real1
    tail: Real1


def evidence_of(
    site: Site, settings: Settings, part: Part, filters: Filters, ports_each: Sequence[int]
) -> Evidence:
    model, bank = site._model(part, site.sensors[0]), filters.bank
    first_port, real = np.cumsum([0, *ports_each]), model is not None and model.field == "real"
    calibrations = [getattr(site.learnt, part).get(sensor, Calibration()) for sensor in site.sensors]
    return Evidence(
        tracked=model is not None,
        real_input=real,
        bank=bank,
        exam=empty_examination(bank, real, settings.statistic_of(part), settings.method == "asymptotic"),
        first_port=first_port,
        size=filters.sizes[first_port[:-1]] if first_port[-1] else np.zeros(len(ports_each), np.int64),
        stretch=np.array([each.stretch for each in calibrations]),
        tail=np.array([each.tail for each in calibrations]),
    )


def port_of(
    site: Site, settings: Settings, part: Part, sensor: str, filter: int, mean: Array | None = None
) -> Port:
    model = site._model(part, sensor)
    assert model is not None
    return Port(sensor, model, site._attacker(part, sensor), filter, settings.weight_of(part, sensor), mean)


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
def has_moved_on(evidence: Evidence, sensor: int, time: float) -> bool:
    """Whether one of the sensor's filters has already fused a later packet."""
    for port in range(evidence.first_port[sensor], evidence.first_port[sensor + 1]):
        if is_late(evidence.bank, port, time):
            return True
    return False


@kernel
def is_plausible(exam: Examination) -> bool:
    return split(exam.test.honest, exam.test.statistic.value)[1] > IMPLAUSIBLE
