"""What a fit learns beyond the paper's model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from phyauth._model.links import CsiHome, Home, RssiHome, Taps
from phyauth._model.plant import Plant
from phyauth._model.witnesses import Witnesses
from phyauth._packets import Array, Recording

Part: TypeAlias = Literal["process", "channel"]
PARTS: tuple[Part, Part] = ("process", "channel")


@dataclass(frozen=True)
class CsiCleaning:
    """How raw CSI loses what the receiver added: gain, timing slope and phase."""

    antennas: int
    subcarriers: tuple[int, ...]  # of the raw channel
    kept: tuple[int, ...]  # those that carry a channel
    # What is left of the phase: nothing, or its pattern with the antennas "locked" to each other,
    # locked up to "quarter" turns, or "free".
    phase: Literal["none", "locked", "quarter", "free"]
    unreliable: tuple[int, ...] = ()  # antennas (or streams) that some packets lack, and that are left out

    def source(self) -> Array:
        """Where each cleaned value is in the flat raw channel: kept antennas × kept subcarriers."""
        rows = np.setdiff1d(np.arange(self.antennas), self.unreliable)
        columns = [self.subcarriers.index(each) for each in self.kept]
        return np.asarray(np.add.outer(rows * len(self.subcarriers), columns))


@dataclass(frozen=True)
class RssiCleaning:
    """RSSI at several gateways. Each has a floor, under which levels are not told apart."""

    floors: tuple[float, ...]


@dataclass(frozen=True)
class Calibration:
    """An honest statistic is stretch·χ² over χ²(tail)/tail: Student's law, where Gauss's is too light."""

    stretch: float = 1.0
    tail: float = math.inf
    # The least and the most that the statistic was seen to average, over the model's mean.
    usual: tuple[float, float] = (1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Learnt:
    """What `fit` adds to the paper's model. Mappings are by sensor."""

    cleaning: CsiCleaning | RssiCleaning | None = None
    taps: Taps | None = None
    homes: Mapping[str, Home] = field(default_factory=dict)  # with these, the link model tests the channel
    has_own_means: bool = False  # each link has one, so that a sensor which has moved needs a new one
    former_modes: Mapping[str, Array] = field(default_factory=dict)  # of format 1, for its fingerprint
    process: Mapping[str, Calibration] = field(default_factory=dict)
    channel: Mapping[str, Calibration] = field(default_factory=dict)
    witnesses: Witnesses | None = None
    plant: Plant | None = None
    drift_limits: Mapping[str, float] = field(default_factory=dict)
    logins: Recording | None = None  # the last trusted packets, from which every fusion center starts
    untested: tuple[str, ...] = ()  # readings that honest packets carry, but that were left out of the model
    options: Mapping[str, Any] = field(default_factory=dict)  # how the trusted files were read
    finest_security: float = 0.0  # below this, the trusted recording cannot confirm the odds
    notes: tuple[str, ...] = ()

    def _extrapolation(self, security: float) -> str:
        """What must be said beside this security, if the trusted recording cannot confirm it."""
        if security >= self.finest_security:
            return ""
        best = (
            f"a security of {self.finest_security:.2g} at best" if self.finest_security < 1 else "no security"
        )
        return (
            f"The trusted recording holds few independent impostors and tries, and can confirm {best}. "
            f"The odds of {security:g} are extrapolated by the model."
        )

    def _suits(self, part: Part, sensors: Sequence[str], size: int, real: bool) -> bool:
        """Whether the kernels, which check no bounds, can use this with a model of `size` values."""
        if part == "process":
            if self.plant is not None and not (real and self.plant.sends.shape == (len(sensors), size)):
                return False
            return self.witnesses is None or self.witnesses.pace.shape == (
                len(sensors),
                size * (1 if real else 2),
            )
        cleaning, taps, homes = self.cleaning, self.taps, [self.homes.get(sensor) for sensor in sensors]
        if cleaning is None:
            return not self.homes
        if isinstance(cleaning, RssiCleaning):
            bins = homes[0].levels.shape[-1] if isinstance(homes[0], RssiHome) else 0
            return len(cleaning.floors) == size and all(
                isinstance(home, RssiHome) and home.suits(size, bins) for home in homes
            )
        return (
            cleaning.phase in ("none", "locked", "quarter", "free")
            and set(cleaning.kept) <= set(cleaning.subcarriers)
            and cleaning.source().size == size
            and taps is not None
            and taps.suits(len(cleaning.kept))
            and all(
                isinstance(home, CsiHome) and home.suits(size // len(cleaning.kept) * len(taps.powers))
                for home in homes
            )
        )
