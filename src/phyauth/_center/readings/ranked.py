"""A fitted site's readings, ranked among *decoys*: a uniform sample of the sensor's own believed readings.

The filter gives the innovation and its covariance. From them come each value's residual r, given the values
before it, and the deviation d of that. Real noise changes with the hour and the season, and has heavy tails,
so the statistic is a robust sum on scales that follow the sensor:

    Σ ρ(|r|/σ),    ρ(x) = 2·(√(1 + x²) − 1),    σ = max(gain·d, 1.5·step)

Near zero ρ is x², and the sum is the paper's eᴴS⁻¹e. No |r| counts as less than half the step that the value
is rounded to.

Every decoy is scored against the same prediction. The share that fit as well as a packet is its *rank*, and
is the chance that a blind forgery would. That holds at each packet, so a forger gains nothing by choosing
its moment, or by jamming first.
"""

from typing import Any

import numpy as np

from phyauth import _codes as codes
from phyauth._center.readings.modelled import Readings
from phyauth._compiled import full, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Int1, Real1, Real2, Real3, Single1, Single3
from phyauth._evidence.kind import is_believed
from phyauth._guards.witnesses import consult
from phyauth._method.filter import bank as filters
from phyauth._method.filter.linalg import squared
from phyauth._method.laws import EXACT, SAMPLED, Law
from phyauth._method.policies import Policy
from phyauth._model.learnt import Decoys
from phyauth._quadform.form import set_single

_MEMORIES = (5.0, 500.0)  # packets, of the two averages of |r|/d whose mean sets the gain
_MEAN_MEMORY = 100.0  # packets, over which the mean that the filter fades to follows the seasons
_COARSE = 1.5  # steps: a value that has stood still for hours may tick at any time
_FINEST = 1e-3  # the least gain
_SLIGHT = 0.3  # of d: a value that tells less of another is not asked, which saves a pass over the decoys
_RECENT = 20  # readings that are nearly the truth, and no forgery. Among few decoys they would close the gate
_TIE = 0.998  # so that a decoy which equals the packet counts as nearer, despite its single precision
_MEAN_SIZE = math.sqrt(2.0 / np.pi)  # of a standard normal value
_GOLDEN, _SILVER = (math.sqrt(5.0) - 1.0) / 2.0, math.sqrt(2.0) - 1.0  # whose multiples spread most evenly


class RankedReadings(Readings):
    _state = (*Readings._state, "gains", "last", "refused", "seen", "decoys")

    room: int  # for decoys
    # By sensor, and then by value.
    ignorance: Real1  # √(1 − ρ²) of an informed attacker
    is_constant: Bool1  # so that its own readings are no decoys
    step: Real2
    origin: Complex2  # of the decoys, which are single precision
    gains: Real3 = full("sensors", "values", len(_MEMORIES), of=_MEAN_SIZE)
    last: Complex2  # believed
    refused: Complex2 = full("sensors", "values", of=math.nan)  # the last, if none was believed since
    seen: Int1  # readings, of which the decoys are a sample
    decoys: Single3  # by real value, and then by decoy
    # The packet in hand.
    weights: Complex2 = full("values", "values")  # lower triangular: takes errors to residuals
    deviation: Real1 = full("values")
    scale: Real1 = full("values")
    errors: Complex1 = full("values")  # from the prediction, and then from the last refused packet
    mixed: Single1 = full("room")  # the decoys' residuals in one real value

    @kernel
    def score(self, sensor: int, policy: Policy) -> bool:
        bank, exam, test, parts = self.bank, self.exam, self.test, 1 if self.is_real else 2
        consult(self.witnesses, sensor, self.time, exam.values, self.present, self.finding)
        filters.predict(bank, exam.port, self.time, True, exam.belief)
        if not filters.glance(bank, exam.port, exam.belief, exam.measurement, exam.innovation):
            return False
        self._condition()
        has_refused, is_repeat = False, True
        for i in range(len(exam.values)):
            if self.present[i]:
                gain = max(0.5 * (self.gains[sensor, i, 0] + self.gains[sensor, i, 1]) / _MEAN_SIZE, _FINEST)
                self.scale[i] = max(gain * self.deviation[i], _COARSE * self.step[sensor, i])
                self.errors[i] = exam.innovation.e[i]
                self.residuals[i] = exam.innovation.white[i] * (self.deviation[i] / self.scale[i])
                has_refused = has_refused or not math.isnan(self.refused[sensor, i].real)
        test.statistic.value, test.step = self._misfits(sensor, test.forged), math.inf
        set_single(test.statistic.honest, 2.0, 0.5 * parts * exam.measurement.count, 0.0)
        test.believed_honest.kind = EXACT
        for i in range(len(exam.values) if has_refused else 0):
            if self.present[i] and not math.isnan(self.refused[sensor, i].real):
                self.errors[i] = exam.values[i] - self.refused[sensor, i]
            if self.present[i] and 4.0 * squared(self.errors[i]) > self.step[sensor, i] ** 2:
                is_repeat = False
        if has_refused:
            test.step = self._misfits(sensor, test.forged_step) * (not is_repeat)
        return True

    @kernel
    def _condition(self) -> None:
        """Fill in the weights and the deviations, from the inverse of the Cholesky factor of S."""
        bank, exam, root = self.bank, self.exam, 1.0 if self.is_real else math.sqrt(0.5)
        for j in range(len(self.present)):
            if not self.present[j]:
                continue
            variance = filters.variance(bank, exam.port, exam.belief, j)
            self.deviation[j], self.weights[j, j] = root * math.sqrt(variance), 1.0
            for i in range(j, len(self.present) if exam.belief.row >= 0 else 0):
                row = bank.dense.memo.whiten[exam.belief.row, i]
                if i == j:
                    self.deviation[j] = root / row[j].real
                elif self.present[i]:
                    self.weights[i, j] = row[j] * ((squared(row[j]) * variance > _SLIGHT**2) / row[i].real)

    @kernel
    def _misfits(self, sensor: int, law: Law) -> float:
        """The statistic of the errors in hand. The law gets those of the decoys in their place."""
        parts, seen, total = 1 if self.is_real else 2, self.seen[sensor], 0.0
        law.kind, law.size = SAMPLED, min(max(seen - _RECENT, seen // 2, 1), self.room)
        # The paper's law rises from zero with half as many powers as values, but only far under any decoy.
        size = parts * self.exam.measurement.count
        law.exponent = min(0.5 * size, math.sqrt(size))
        sample, mixed = law.sample[: law.size], self.mixed[: law.size]
        for k in range(law.size):
            sample[k] = 0.0
        for row in range(self.decoys.shape[1]):
            i, residual = row // parts, 0.0
            if not self.present[i]:
                continue
            for column in range((i + 1) * parts):
                j, part = column // parts, column % parts
                weight = _part(self.weights[i, j] * (1j if part else 1.0), row % parts)
                if weight and self.present[j]:
                    residual += weight * _part(self.errors[j], part)
                    expected = _part(self.exam.values[j] - self.errors[j] - self.origin[sensor, j], part)
                    _add_errors(self.decoys[sensor, column], expected, weight, mixed)
            least = 0.5 * self.step[sensor, i]
            total += 2.0 * (math.sqrt(1.0 + (max(abs(residual), least) / self.scale[i]) ** 2) - 1.0)
            _add_misfits(mixed, least, self.ignorance[sensor] / self.scale[i], sample)
        return total

    @kernel
    def learn(self, sensor: int, verdict: int, reason: int) -> None:
        believed = is_believed(verdict)
        if believed:
            if reason == codes.RECOVERED:
                self.take_jump(sensor)
            self._follow(sensor)
            self._sample(sensor)
        for i in range(len(self.present)):
            if self.present[i]:
                self.refused[sensor, i] = math.nan if believed else self.exam.values[i]
        self.record(sensor, believed, reason)

    @kernel
    def _follow(self, sensor: int) -> None:
        """The gains follow the noise, and the mean follows the seasons."""
        for i in range(len(self.present)):
            if self.present[i]:
                white, gains = self.exam.innovation.white[i], self.gains[sensor, i]
                size = (abs(white.real) + abs(white.imag)) * (1.0 if self.is_real else math.sqrt(0.5))
                for k in range(len(_MEMORIES)):
                    gains[k] += (size - gains[k]) / _MEMORIES[k]
                self.shift[sensor, i] += self.exam.innovation.e[i] * (1.0 / _MEAN_MEMORY)
                self.last[sensor, i] = self.exam.values[i]

    @kernel
    def _sample(self, sensor: int) -> None:
        """Reservoir sampling, with no chance in it. A missing value is the last that was believed."""
        seen, room, parts = self.seen[sensor], self.room, 1 if self.is_real else 2
        if self.is_constant[sensor]:
            return
        self.seen[sensor] += 1
        if (seen * _GOLDEN) % 1.0 * (seen + 1) < room:
            k = seen if seen < room else int((seen * _SILVER) % 1.0 * room)
            for j in range(self.decoys.shape[1]):
                value = self.last[sensor, j // parts] - self.origin[sensor, j // parts]
                self.decoys[sensor, j, k] = _part(value, j % parts)


def ranked_readings(fields: dict[str, Any], decoys: Decoys, ignorance: Real1) -> RankedReadings:
    test, room = fields["test"], decoys.values.shape[1]
    test.believed_forged = test.forged
    test.forged.sample, test.forged_step.sample = np.zeros((2, room), np.float32)
    del fields["residuals"]  # which are on its own scales, and not the filter's
    return RankedReadings(
        **fields,
        has_chains=True,
        room=room,
        ignorance=np.sqrt(ignorance),
        is_constant=np.count_nonzero(decoys.step, axis=1) == 0,
        step=decoys.step,
        origin=decoys.origin,
        last=decoys.origin.astype(complex),
        seen=decoys.seen.copy(),
        decoys=decoys.values.view(np.float32).transpose(0, 2, 1).copy(),
    )


@kernel
def _part(value: complex, part: int) -> float:
    return value.imag if part else value.real


@kernel
def _add_errors(decoys: Single1, expected: float, weight: float, out: Single1) -> None:
    centre, gain = np.float32(expected), np.float32(weight)
    for k in range(len(out)):
        out[k] += gain * (decoys[k] - centre)


@kernel
def _add_misfits(residuals: Single1, least: float, nearness: float, out: Single1) -> None:
    """ρ for each decoy, as vector code. It leaves the residuals at zero."""
    floor, gain = np.float32(least), np.float32(_TIE * nearness)
    one, most, weight = np.float32(1.0), np.float32(1e18), np.float32(2.0)
    for k in range(len(out)):
        x, residuals[k] = abs(residuals[k]), 0.0
        x = (x if x > floor else floor) * gain
        x = x if x < most else most
        out[k] += weight * (math.sqrt(one + x * x) - one)
