"""Taking out of raw CSI what the receiver put in: gain, a timing slope, and phases.

Gain and most of the slope follow from the packet alone. What remains is fitted to a reference, which is the
mean of the link. The cleaned channel has a mean square of one, antenna after antenna.
"""

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Int1, Real1
from phyauth._evidence.plain.cleaning import take_as_it_is
from phyauth._evidence.rssi.cleaning import fill_silences
from phyauth._method.filter.linalg import squared
from phyauth._model.learnt import CsiCleaning, RssiCleaning

AS_IT_IS, RSSI, MAGNITUDES, LOCKED, QUARTER, FREE = range(6)
_KINDS = {"none": MAGNITUDES, "locked": LOCKED, "quarter": QUARTER, "free": FREE}


class Cleaner(Struct):
    kind: int
    floors: Real1
    source: Int1  # where each kept value is in the raw channel
    frequency: Real1  # of each kept subcarrier, about their middle
    spacing: float  # between most neighbours
    turn: Complex1  # scratch, by subcarrier
    overlap: Complex1  # scratch, by antenna


def cleaner_for(cleaning: CsiCleaning | RssiCleaning | None) -> Cleaner:
    kind, floors, source, frequency, spacing, antennas = AS_IT_IS, np.zeros(0), np.zeros(0), np.zeros(0), 1, 0
    if isinstance(cleaning, RssiCleaning):
        kind, floors = RSSI, np.array(cleaning.floors)
    elif cleaning is not None:
        kind, source = _KINDS[cleaning.phase], cleaning.source()
        antennas = len(source)
        frequency = np.array(cleaning.kept) - np.mean(cleaning.kept)
        if len(frequency) > 1:
            steps, counts = np.unique(np.diff(cleaning.kept), return_counts=True)
            spacing = int(steps[counts.argmax()])
    return Cleaner(
        kind=kind,
        floors=floors,
        source=source.ravel().astype(np.int64),
        frequency=frequency,
        spacing=spacing,
        turn=np.zeros(len(frequency), np.complex128),
        overlap=np.zeros(antennas, np.complex128),
    )


@kernel
def clean(cleaner: Cleaner, raw: Complex1, has: Bool1, values: Complex1, present: Bool1) -> int:
    """All the cleaning that needs no reference. Returns how many values there are to test."""
    count = 0
    if cleaner.kind == AS_IT_IS:
        return take_as_it_is(raw, has, values, present)
    if cleaner.kind == RSSI:
        return fill_silences(cleaner.floors, raw, has, values, present)
    power = 0.0
    for i in range(len(values)):
        values[i], present[i] = raw[cleaner.source[i]], True
        count += has[cleaner.source[i]]
        power += squared(values[i])
    if count < len(values) or not power > 1e-200:
        return 0
    gain = math.sqrt(count / power)
    for i in range(count):
        values[i] = gain * (
            complex(math.sqrt(squared(values[i]))) if cleaner.kind == MAGNITUDES else values[i]
        )
    if cleaner.kind != MAGNITUDES:
        frequency, lag = cleaner.frequency, 0j
        for start in range(0, count, len(frequency)):
            for k in range(1, len(frequency)):
                if abs(frequency[k] - frequency[k - 1] - cleaner.spacing) < 0.5:
                    lag += values[start + k] * values[start + k - 1].conjugate()
        _remove_slope(cleaner, math.atan2(lag.imag, lag.real) / cleaner.spacing, values)
    return count


@kernel
def _remove_slope(cleaner: Cleaner, slope: float, values: Complex1) -> None:
    frequency, turn = cleaner.frequency, cleaner.turn
    step = _unit(-slope * cleaner.spacing)
    for k in range(len(frequency)):
        regular = k > 0 and abs(frequency[k] - frequency[k - 1] - cleaner.spacing) < 0.5
        turn[k] = turn[k - 1] * step if regular else _unit(-slope * frequency[k])
    for start in range(0, len(values), len(frequency)):
        for k in range(len(frequency)):
            values[start + k] *= turn[k]


@kernel
def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@kernel
def distance(cleaner: Cleaner, values: Complex1, present: Bool1, reference: Complex1) -> float:
    """A cheap squared distance that ignores each antenna's phase. It only ranks references."""
    total = 0.0
    if cleaner.kind <= MAGNITUDES:
        for i in range(len(values)):
            total += squared(values[i] - reference[i]) if present[i] else 0.0
        return total
    width = len(cleaner.frequency)
    for start in range(0, len(values), width):
        overlap = 0j
        for i in range(start, start + width):
            overlap += values[i] * reference[i].conjugate()
            total += squared(reference[i])
        total -= 2.0 * math.sqrt(squared(overlap))
    return total + len(values)


@kernel
def align(cleaner: Cleaner, values: Complex1, reference: Complex1) -> None:
    """Bring cleaned CSI as near to the reference as a slope and the antennas' phases can."""
    if cleaner.kind <= MAGNITUDES:
        return
    frequency, overlap, width = cleaner.frequency, cleaner.overlap, len(cleaner.frequency)
    for attempt in range(4):
        # Newton's method on Σ |overlap|² over the antennas, as a function of the slope.
        rise = bend = 0.0
        for antenna in range(len(overlap)):
            zeroth = first = second = 0j
            for k in range(width):
                product = values[antenna * width + k] * reference[antenna * width + k].conjugate()
                zeroth += product
                first += frequency[k] * product
                second += frequency[k] * frequency[k] * product
            overlap[antenna] = zeroth
            rise += (first * zeroth.conjugate()).imag
            bend += (second * zeroth.conjugate()).real - squared(first)
        span = frequency[width - 1] - frequency[0]
        if attempt == 3 or not bend > 0.0 or abs(rise) * span < 1e-3 * bend:
            break
        _remove_slope(cleaner, max(-2.0 / span, min(2.0 / span, rise / bend)), values)

    lead = 0
    for antenna in range(len(overlap)):
        if squared(overlap[antenna]) > squared(overlap[lead]):
            lead = antenna
    common = 0j
    for antenna in range(len(overlap)):
        common += overlap[antenna] * _own_turn(cleaner.kind, overlap[antenna], overlap[lead])
    back = _unit(-math.atan2(common.imag, common.real))
    for antenna in range(len(overlap)):
        turn = back * _own_turn(cleaner.kind, overlap[antenna], overlap[lead])
        for i in range(antenna * width, (antenna + 1) * width):
            values[i] *= turn


@kernel
def _own_turn(kind: int, overlap: complex, lead: complex) -> complex:
    """The turn, of those that the radio may have made, that best lines an antenna up with the strongest."""
    offset = overlap * lead.conjugate()
    angle = 0.0 if kind == LOCKED else math.atan2(offset.imag, offset.real)
    if kind == QUARTER:
        angle = 0.5 * math.pi * np.rint(angle / (0.5 * math.pi))
    return _unit(-angle)
