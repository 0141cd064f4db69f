"""Readings under the paper's laws, and what all kinds of readings share."""

from typing import ClassVar

from phyauth import _codes as codes
from phyauth._compiled import full, kernel, math
from phyauth._compiled.struct import Bool1, Bool2, Complex1, Complex2
from phyauth._evidence.filtered import IMPLAUSIBLE, Filtered, has_moved_on
from phyauth._evidence.kind import is_believed
from phyauth._guards.clocks import Clocks, is_replayed, keep_time, shared_time
from phyauth._guards.signals import Signals, speaks_for_another, take_out_cycle
from phyauth._guards.witnesses import Panel, anchor, consult, remember
from phyauth._method.examination import examine, fuse
from phyauth._method.filter import bank as filters
from phyauth._method.filter.linalg import squared
from phyauth._method.filter.records import Belief, Innovation
from phyauth._method.policies import Policy
from phyauth._model.witnesses import MOST_WITNESSES
from phyauth._quadform.form import Form, set_single
from phyauth._quadform.tails import tails

_BEYOND_CHANCE = 1e-9  # a login that lies this far out, at a site where nothing was wrong, is no bad luck


class Readings(Filtered):
    _state: ClassVar[tuple[str, ...]] = ("shift", "witnesses", "clocks")

    witnesses: Panel
    clocks: Clocks
    signals: Signals
    shift: Complex2 = full("sensors", "values")  # of the mean, by what no process explains
    stamp: float = 0.0  # the packet's time by its own receiver
    # Scratch space, for a filter that solves no thresholds.
    belief: Belief
    overheard: Innovation
    chi_square: Form

    def inherit(self) -> None:
        super().inherit()
        self.clocks.forget()

    @kernel
    def _rarity(self, innovation: Innovation) -> float:
        """An honest packet's chance of a larger eᴴS⁻¹e."""
        length, shape = 0.0, 0.5 if self.is_real else 1.0
        for i in range(len(innovation.white)):
            length += squared(innovation.white[i])
        set_single(self.chi_square, 1.0 / shape, self.exam.measurement.count * shape, 0.0)
        return tails(self.chi_square, length)[1]

    @kernel
    def take(self, sensor: int, time: float, raw: Complex1, has: Bool1) -> int:
        if speaks_for_another(self.signals, sensor, has):
            return codes.UNKNOWN_NAMES
        self.stamp, values = time, self.exam.measurement.values
        self.hold(sensor, shared_time(self.clocks, sensor, time), raw, has)
        for i in range(len(values)):
            values[i] -= self.shift[sensor, i]
        take_out_cycle(self.signals, sensor, self.time, values)
        return codes.PASSED

    @kernel
    def is_late(self, sensor: int, time: float) -> bool:
        if self.clocks.enabled:
            return is_replayed(self.clocks, sensor, time)
        return has_moved_on(self.bank, self.first_port, sensor, time)

    @kernel
    def score(self, sensor: int, policy: Policy) -> bool:
        consult(self.witnesses, sensor, self.time, self.exam.values, self.present, self.finding)
        return examine(self.bank, self.time, policy, self.exam)

    @kernel
    def shares_incident(self, sensor: int, is_alarmed: Bool2, column: int) -> bool:
        panel = self.witnesses
        for j in range(panel.values):
            for k in range(MOST_WITNESSES if not math.isnan(panel.levels[j]) else 0):
                agrees = abs(panel.residuals[j, k]) <= panel.band[sensor, j, k]
                if agrees and is_alarmed[panel.sensor[sensor, j, k], column]:
                    return True
        return False

    @kernel
    def is_first(self) -> bool:
        return filters.last_heard(self.bank, self.exam.port) == -math.inf and self.is_plausible()

    @kernel
    def find_suspect(self) -> None:
        bank, exam, finding = self.bank, self.exam, self.finding
        finding.suspect = filters.least_fitting(bank, exam.port, exam.belief, self.present, exam.innovation)
        residual, _ = filters.left_out(bank, exam.port, exam.belief, exam.innovation, max(finding.suspect, 0))
        finding.deviation = residual.real if self.is_real else abs(residual)

    @kernel
    def vouch(self, sensor: int, policy: Policy) -> None:
        exam = self.exam
        is_far = self._rarity(exam.innovation) < _BEYOND_CHANCE
        if (is_far and filters.last_heard(self.bank, exam.port) > -math.inf) or self.finding.is_standing:
            self.take_jump(sensor)
        anchor(self.witnesses, sensor)

    @kernel
    def take_jump(self, sensor: int) -> None:
        """The sensor's mean takes a jump, and not the state, which would drag the others along and fade back.

        A plant's state is its signals, and follows any jump. Only its constants have none.
        """
        exam, varies = self.exam, self.signals.varies[sensor]
        for i in range(len(exam.values)):
            if self.present[i] and not (len(varies) and varies[i]):
                self.shift[sensor, i] += exam.innovation.e[i]
                exam.measurement.values[i] -= exam.innovation.e[i]
        filters.glance(self.bank, exam.port, exam.belief, exam.measurement, exam.innovation)

    @kernel
    def learn(self, sensor: int, verdict: int, reason: int) -> None:
        """The filters that test the *other* sensors also take a refused packet, if they find it plausible.

        Else each refusal would leave them less sure, and the next test would have to refuse more.
        """
        bank, exam, believed = self.bank, self.exam, is_believed(verdict)
        for port in range(exam.port + 1, self.first_port[sensor + 1]):
            filters.predict(bank, port, self.time, True, self.belief)
            is_regular = filters.glance(bank, port, self.belief, exam.measurement, self.overheard)
            if is_regular and (believed or self._rarity(self.overheard) > IMPLAUSIBLE):
                filters.update(bank, port, self.time, self.belief, self.present, self.overheard)
            if believed:
                filters.settle(bank, port, self.time)
        self.record(sensor, believed, reason)

    @kernel
    def record(self, sensor: int, believed: bool, reason: int) -> None:
        remember(self.witnesses, sensor, self.time, believed, reason == codes.LEVEL)
        if believed:
            keep_time(self.clocks, sensor, self.stamp, self.time)
            fuse(self.bank, self.time, self.exam)
