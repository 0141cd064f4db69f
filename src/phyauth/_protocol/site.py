"""A site: its sensors, the models of their evidence, and what a fit has learnt beyond those."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from phyauth._errors import ModelError
from phyauth._packets import Array, Recording, name_key
from phyauth._text import counted
from phyauth._tracking import Attacker, GaussMarkov
from phyauth._tracking.model import forgery

Part: TypeAlias = Literal["process", "channel"]
PARTS: tuple[Part, Part] = ("process", "channel")
T = TypeVar("T", GaussMarkov, Attacker)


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
class Hearing:
    """RSSI at several gateways. One that did not hear a packet counts as having heard it at its floor."""

    floors: tuple[float, ...]


@dataclass(frozen=True)
class Calibration:
    """An honest statistic is stretch·χ² over χ²(tail)/tail: Student's law, where Gauss's is too light."""

    stretch: float = 1.0
    tail: float = math.inf
    # The least and the most that the statistic was seen to average, over the model's mean.
    usual: tuple[float, float] = (1.0, 1.0)


@dataclass(frozen=True)
class Neighbours:
    """For each of a sensor's readings: who else sees it change, by what factor, and its usual spread."""

    sensors: tuple[str | None, ...]
    slopes: tuple[float, ...]
    spreads: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Learnt:
    """What `fit` adds to the paper's model. Mappings are by sensor."""

    cleaning: CsiCleaning | Hearing | None = None
    places: Mapping[str, Array] = field(default_factory=dict)  # the means that a link switches between
    process: Mapping[str, Calibration] = field(default_factory=dict)
    channel: Mapping[str, Calibration] = field(default_factory=dict)
    patience: Mapping[str, float] = field(default_factory=dict)  # the longest usual silence, in seconds
    neighbours: Mapping[str, Neighbours] = field(default_factory=dict)  # with these, lock-outs can end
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

    def _suits(self, part: Part, sensors: Sequence[str], size: int) -> bool:
        """Whether the kernels, which check no bounds, can use this with a model of `size` values."""
        if part == "process":
            rows = [
                self.neighbours.get(sensor, Neighbours((), (), ())) for sensor in sensors if self.neighbours
            ]
            return all(len(row.sensors) == len(row.slopes) == len(row.spreads) == size for row in rows)
        cleaning = self.cleaning
        if isinstance(cleaning, Hearing) and len(cleaning.floors) != size:
            return False
        if isinstance(cleaning, CsiCleaning) and not (
            cleaning.phase in ("none", "locked", "quarter", "free")
            and set(cleaning.kept) <= set(cleaning.subcarriers)
            and cleaning.source().size == size
        ):
            return False
        return all(np.shape(means)[1:] == (size,) and len(means) for means in self.places.values())


@dataclass(frozen=True, eq=False, repr=False)
class Site:
    """The sensors of one fusion center, and how their readings and channels behave.

    Attributes:
        sensors: the registered names.
        process: the model of the readings, one process for all sensors. In a dict by sensor, those that
            map to the same object share a process.
        channel: the model of the channel, or a dict by sensor. Each sensor has its own filter.
        infiltrated: how an infiltrated sensor forges a reading, or a dict by sensor.
        device: how a foreign device's channel is distributed, or a dict by sensor.
        reading_names: the names by which readings are found in packets. Without them, order counts.
        channel_names: the same for the channel.
        learnt: set by `fit`, and not for use by hand.
    """

    sensors: Sequence[str]
    process: GaussMarkov | Mapping[str, GaussMarkov] | None = None
    channel: GaussMarkov | Mapping[str, GaussMarkov] | None = None
    _: KW_ONLY
    infiltrated: Attacker | Mapping[str, Attacker] = field(default_factory=Attacker)
    device: Attacker | Mapping[str, Attacker] = field(default_factory=Attacker)
    reading_names: Sequence[str] | None = None
    channel_names: Sequence[str] | None = None
    learnt: Learnt = field(default_factory=Learnt)

    def __post_init__(self) -> None:
        if isinstance(self.sensors, str) or not len(self.sensors):
            raise ModelError('sensors must be a list of names, such as ["a", "b"].')
        vars(self)["sensors"] = tuple(map(str, self.sensors))
        for given in ("process", "channel", "infiltrated", "device"):
            if isinstance(vars(self)[given], Mapping):  # or the caller could change what has been checked
                vars(self)[given] = dict(vars(self)[given])
        name, count = Counter(self.sensors).most_common(1)[0]
        if count > 1:
            raise ModelError(f'Sensor "{name}" is listed {count} times. List it once.')
        if self.process is None and self.channel is None:
            raise ModelError("A site needs evidence to test. Give a process, a channel or both.")
        for part, names in (("process", "reading_names"), ("channel", "channel_names")):
            if vars(self)[names] is not None:
                vars(self)[names] = tuple(map(str, vars(self)[names]))
            if vars(self)[part] is not None:
                self._check(part, names)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        parts = [counted(len(self.sensors), "sensor")]
        for part, word in zip(PARTS, ("reading", "channel"), strict=True):
            if model := self._model(part, self.sensors[0]):
                parts.append(
                    f"{word} of {len(model._observation(self.sensors[0]).mean)} {model.field} values"
                )
        return f"<Site: {', '.join(parts)}>"

    @property
    def notes(self) -> tuple[str, ...]:
        """What `fit` had to say about the trusted recording."""
        return self.learnt.notes

    def _model(self, part: Part, sensor: str) -> GaussMarkov | None:
        given = self.process if part == "process" else self.channel
        return None if given is None else _for_sensor(given, GaussMarkov, part, sensor)

    def _attacker(self, part: Part, sensor: str) -> Attacker:
        if part == "process":
            return _for_sensor(self.infiltrated, Attacker, "infiltrated", sensor)
        return _for_sensor(self.device, Attacker, "device", sensor)

    def _names(self, part: Part) -> Sequence[str] | None:
        return self.reading_names if part == "process" else self.channel_names

    def _check(self, part: Part, names_field: str) -> None:
        fields, sizes, checked = set(), set(), set()
        for sensor in self.sensors:
            model, attacker = self._model(part, sensor), self._attacker(part, sensor)
            assert model is not None
            try:
                observation = model._observation(sensor)
                if (id(observation), id(attacker)) not in checked:
                    checked.add((id(observation), id(attacker)))
                    forgery(attacker, model, sensor)
            except ModelError as error:
                raise ModelError(f"{part}: {error}") from None
            fields.add(model.field)
            sizes.add(len(observation.mean))
        if len(fields) > 1:
            raise ModelError(f"{part} mixes real and complex models. Give them all the same field.")
        names, cleaning = self._names(part), self.learnt.cleaning
        if not all(self.learnt._suits(part, self.sensors, size) for size in sizes):
            raise ModelError(f"What fit has learnt does not suit the {part} model. Fit the site anew.")
        if part == "channel" and isinstance(cleaning, CsiCleaning):
            sizes = {cleaning.antennas * len(cleaning.subcarriers)}
        if names is not None and len({name_key(name) for name in names}) != max(sizes):
            raise ModelError(
                f"{names_field} must be {max(sizes)} different names, one for each value of {part}."
            )


def _for_sensor(given: T | Mapping[str, T], kind: type[T], name: str, sensor: str) -> T:
    found = given.get(sensor) if isinstance(given, Mapping) else given
    if not isinstance(found, kind):
        raise ModelError(f'{name} has no {kind.__name__} for sensor "{sensor}". Give one.')
    return found
