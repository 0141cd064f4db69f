"""What `fit` learns about a plant, beside its process model."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from phyauth._errors import ModelError
from phyauth._packets import Array

DAY = 86_400.0
# A signal's offset is the moving average of its residuals, in their standard deviations.
OFFSET_WEIGHT = 0.2  # of the latest; slower averages mistake a plant's usual wandering for a fault
OFFSET_CLIP = 5.0  # so that one wild value is no offset, and an offset ends soon after its cause
PATTERN_TAILS = (0.05, 0.005)  # the shares of held-back rows at which their distance is stored


def daily_waves(time: Array, harmonics: int) -> Array:
    """Times × (the cosine and the sine of each harmonic of the day)."""
    angles = np.outer(2 * np.pi * (time % DAY) / DAY, np.arange(1, harmonics + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(time), 2 * harmonics)


@dataclass(frozen=True, eq=False)
class Patterns:
    """The law of one sensor's innovations for each usual pattern of its switches. The first serves any other.

    Attributes:
        signals: which of the site's readings, being those that this sensor varies.
        on_above: by signal, the level between a switch's two states. NaN for any other signal.
        is_on: patterns × signals.
        mean: patterns × signals.
        precision: patterns × signals × signals, the inverse covariance.
        variance: by signal, of its innovation after whole scans, which is when these laws hold.
        wander: by signal, the standard deviation of its offset while honest.
        distances: what a share `PATTERN_TAILS` of held-back rows exceeded, under their patterns' laws.
    """

    signals: Array
    on_above: Array
    is_on: Array
    mean: Array
    precision: Array
    variance: Array
    wander: Array
    distances: Array

    def distance(self, tail: float) -> float:
        """What a share `tail` of rows exceeds, by the power law through the two that were measured."""
        if len(self.mean) == 1:
            return math.inf  # the filter's own test is the same one
        along = math.log(tail / PATTERN_TAILS[0]) / math.log(PATTERN_TAILS[1] / PATTERN_TAILS[0])
        return float(self.distances[0] * (self.distances[1] / self.distances[0]) ** along)

    def _suits(self, readings: int) -> bool:
        count, size = len(self.mean), len(self.signals)
        shapes = {"is_on": (count, size), "mean": (count, size), "precision": (count, size, size)}
        shapes_given = shapes | {"distances": (len(PATTERN_TAILS),)}
        fits = all(array.shape == shapes_given.get(name, (size,)) for name, array in vars(self).items())
        return fits and count > 0 and bool(np.all((self.signals >= 0) & (self.signals < readings)))


@dataclass(frozen=True, eq=False)
class Plant:
    """Everything is by sensor, in the site's order.

    Attributes:
        sends: sensors × readings, true for the sensor's own signals.
        cycle: sensors × readings × `daily_waves`, by which the mean moves in the course of a day.
        finest: sensors × readings, the coarsest rounding that the model would not notice. Infinite
            unless the signal varies.
        patterns: for the monitor.
        scanned_together: the most sensors in one process, whose packets make up one row.
    """

    sends: Array
    cycle: Array
    finest: Array
    patterns: tuple[Patterns, ...]
    scanned_together: int

    def __post_init__(self) -> None:
        """The kernels check no bounds, so a stored model must be checked here."""
        sensors, readings = self.sends.shape
        if not (
            self.cycle.shape[:-1] == self.finest.shape == self.sends.shape
            and self.cycle.shape[-1] % 2 == 0
            and len(self.patterns) == sensors
            and all(each._suits(readings) for each in self.patterns)
            and self.scanned_together >= 1
        ):
            raise ModelError("What fit has learnt of the plant is damaged. Fit the site anew.")

    def cycle_at(self, sensor: int, time: Array) -> Array:
        """Times × readings."""
        return np.asarray(daily_waves(time, self.cycle.shape[2] // 2) @ self.cycle[sensor].T)
