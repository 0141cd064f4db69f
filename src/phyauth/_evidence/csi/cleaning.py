"""Taking out of raw CSI what the receiver put in: gain and a timing slope.

Both follow from the packet alone. The cleaned channel has a mean square of one, antenna after antenna. Its
phases are lined up later, with whatever it is compared to.
"""

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Int1, Real1
from phyauth._method.filter.linalg import scaled, squared
from phyauth._model.learnt import CsiCleaning

_FAINTEST = 1e-200  # a power that cannot be scaled to one


class Cleaner(Struct):
    keeps_phase: bool
    source: Int1  # where each kept value is in the raw channel
    frequency: Real1  # of each kept subcarrier, about their middle
    spacing: float  # between most neighbours
    turn: Complex1  # scratch, by subcarrier


def cleaner_for(cleaning: CsiCleaning) -> Cleaner:
    steps, counts = np.unique(np.diff(cleaning.kept), return_counts=True)
    return Cleaner(
        keeps_phase=cleaning.phase != "none",
        source=cleaning.source().ravel(),
        frequency=np.array(cleaning.kept) - np.mean(cleaning.kept),
        spacing=steps[counts.argmax()] if len(steps) else 1,
        turn=np.zeros(len(cleaning.kept), np.complex128),
    )


@kernel
def clean(cleaner: Cleaner, raw: Complex1, has: Bool1, values: Complex1) -> bool:
    """False if the channel is not whole, or has no power."""
    count, power = 0, 0.0
    for i in range(len(values)):
        values[i] = raw[cleaner.source[i]]
        count += has[cleaner.source[i]]
        power += squared(values[i])
    if count < len(values) or not power > _FAINTEST:
        return False
    gain = math.sqrt(count / power)
    for i in range(count):
        values[i] = scaled(gain, values[i] if cleaner.keeps_phase else complex(math.sqrt(squared(values[i]))))
    if cleaner.keeps_phase:
        frequency, lag = cleaner.frequency, 0j
        for start in range(0, count, len(frequency)):
            for k in range(1, len(frequency)):
                if abs(frequency[k] - frequency[k - 1] - cleaner.spacing) < 0.5:
                    lag += values[start + k] * values[start + k - 1].conjugate()
        _remove_slope(cleaner, math.atan2(lag.imag, lag.real) / cleaner.spacing, values)
    return True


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
