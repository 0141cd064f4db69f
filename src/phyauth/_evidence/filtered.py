"""Evidence as the paper has it: values that a Kalman filter predicts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from phyauth import _codes as codes
from phyauth._compiled import kernel
from phyauth._compiled.struct import Bool1, Complex1, Int1
from phyauth._evidence.kind import Evidence, common_fields, is_believed
from phyauth._method.examination import Examination, centre, empty_examination, examine, fuse
from phyauth._method.filter import bank as filters
from phyauth._method.filter.bank import Bank
from phyauth._method.filter.linalg import copy
from phyauth._method.filter.packing import Filters, Port
from phyauth._method.laws import split
from phyauth._method.policies import Policy

IMPLAUSIBLE = 1e-3  # an honest packet's chance of lying further out


class Filtered(Evidence):
    bank: Bank
    exam: Examination
    first_port: Int1  # by sensor, and one past the last sensor's last

    def inherit(self) -> None:
        self.bank.inherited[:], self.bank.settled[:] = True, -np.inf

    def trusted_until(self) -> float:
        return float(self.bank.clock.max()) if self.bank.inherited.all() else -np.inf

    @kernel
    def hold(self, sensor: int, time: float, raw: Complex1, has: Bool1) -> None:
        """Fill the measurement. A missing value becomes 0, so that no sum meets a NaN."""
        exam, values, present, count = self.exam, self.exam.values, self.present, 0
        copy(raw, values)
        for i in range(len(values)):
            present[i] = has[i]
            count += has[i]
        for i in range(len(values) if count < len(values) else 0):
            values[i] = values[i] if has[i] else 0j
        exam.port, exam.measurement.count = self.first_port[sensor], count
        self.time, self.is_present = time, count > 0
        centre(exam, self.bank.mean[exam.port])

    @kernel
    def is_late(self, sensor: int, time: float) -> bool:
        return has_moved_on(self.bank, self.first_port, sensor, time)

    @kernel
    def score(self, sensor: int, policy: Policy) -> bool:
        return examine(self.bank, self.time, policy, self.exam)

    @kernel
    def is_plausible(self) -> bool:
        return split(self.test.honest, self.test.statistic.value)[1] > IMPLAUSIBLE


class PlainChannels(Filtered):
    has_own_means: bool  # each link has one, so that a sensor which has moved needs a new one

    def state(self, rows: slice = slice(None)) -> dict[str, Any]:
        return {"mean": self.bank.mean[rows]}

    @kernel
    def take(self, sensor: int, time: float, raw: Complex1, has: Bool1) -> int:
        self.hold(sensor, time, raw, has)
        return codes.PASSED if self.is_present else codes.NO_CHANNEL

    @kernel
    def vouch(self, sensor: int, policy: Policy) -> None:
        home, exam = self.bank.mean[sensor], self.exam
        if self.has_own_means and not self.is_plausible():
            for i in range(len(home)):
                home[i] = exam.values[i] if self.present[i] else home[i]
            centre(exam, home)
        filters.forget(self.bank, sensor)
        self.score(sensor, policy)  # against the stationary law, which is never singular

    @kernel
    def learn(self, sensor: int, verdict: int, reason: int) -> None:
        if is_believed(verdict):
            fuse(self.bank, self.time, self.exam)


@kernel
def has_moved_on(bank: Bank, first_port: Int1, sensor: int, time: float) -> bool:
    """Whether one of the sensor's filters has already fused a later packet."""
    for port in range(first_port[sensor], first_port[sensor + 1]):
        if filters.is_late(bank, port, time):
            return True
    return False


def filtered_fields(packed: Filters, ports: Sequence[Port], statistic: int, method: str) -> dict[str, Any]:
    first_port = np.flatnonzero([*(port.turn == 0 for port in ports), True])
    is_real = ports[0].model.field == "real"
    exam = empty_examination(packed.bank, is_real, statistic, method == "asymptotic")
    return common_fields(packed.sizes[first_port[:-1]], is_real, len(exam.values)) | {
        "bank": packed.bank,
        "exam": exam,
        "first_port": first_port,
        "present": exam.measurement.present,
        "residuals": exam.innovation.white,
        "test": exam.test,
    }
