"""Decisions, one at a time and as columns."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, overload

import numpy as np

from phyauth import _codes as codes
from phyauth._codes import Verdict
from phyauth._packets import Array
from phyauth._text import counted

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

Number = TypeVar("Number", float, Array)


@dataclass(frozen=True, slots=True)
class Score(Generic[Number]):
    """One test of a packet. All four are NaN if the packet did not undergo it.

    Attributes:
        statistic: eᴴVe. The test is passed strictly below the threshold.
        threshold: 0 if nothing can pass, and infinite if everything does.
        security: the probability that a forged value passes this test.
        reliability: the probability that an honest value does.
    """

    statistic: Number
    threshold: Number
    security: Number
    reliability: Number


_UNTESTED = Score(math.nan, math.nan, math.nan, math.nan)


@dataclass(frozen=True, slots=True)
class Decision:
    """What became of one packet.

    Attributes:
        reason: why, in a few fixed words.
        security: the model's probability that the stronger attacker would have been accepted in its place.
        reliability: the model's probability that an honest packet would have been.
        alarm: the one that this packet raised, else "".
        cleared: the alarm that ended with this packet, else "".
        suspect: for a refused reading, the name of the value that fits least, else "".
        rival: the one witness that disputes the reading, where nothing says which of the two is wrong.
        margin: by name, how far each accepted value can be from what an honest sensor would have sent,
            except with the probability asked for. Infinite where nothing vouches for it.
    """

    time: float
    sensor: str
    verdict: Verdict
    reason: str
    process: Score[float]
    channel: Score[float]
    security: float
    reliability: float
    alarm: str
    cleared: str = ""
    suspect: str = ""
    rival: str = ""
    margin: Mapping[str, float] = field(default_factory=dict, hash=False)


class Names(NamedTuple):
    """What the kernels' numbers stand for. Readings without names go by their position."""

    readings: Sequence[str] = ()
    sensors: Sequence[str] = ()


_NO_NAMES = Names()


def decision(time: float, sensor: str, words: Array, figures: Array, names: Names) -> Decision:
    verdict, reason, alarm, cleared, suspect, rival = words.tolist()
    numbers = figures.tolist()
    return Decision(
        time,
        sensor,
        codes.VERDICTS[verdict],
        codes.REASONS[reason],
        _UNTESTED if math.isnan(numbers[1]) else Score(*numbers[:4]),
        _UNTESTED if math.isnan(numbers[6]) else Score(*numbers[5:9]),
        numbers[codes.PACKET_SECURITY],
        numbers[codes.PACKET_RELIABILITY],
        codes.ALARMS[alarm],
        codes.ALARMS[cleared],
        names.readings[suspect - 1] if suspect else "",
        names.sensors[rival - 1] if rival else "",
        {name: x for name, x in zip(names.readings, numbers[codes.FIGURES :], strict=True) if x == x},
    )


class Decisions:
    """The fields of `Decision` as arrays, one entry for each packet in input order. Index or slice it.

    Attributes:
        accepted: true where the verdict is `accept` or `login`.
        margin: by name, with NaN where a value was missing or not accepted.
        notes: what did not match between the recording and the model, in words.
    """

    def __init__(
        self,
        time: Array,
        sensor: Array,
        words: Array,
        figures: Array,
        damage: Array | None,
        notes: Sequence[str],
        names: Names = _NO_NAMES,
    ) -> None:
        self.time, self.sensor, self.notes = time, sensor, tuple(notes)
        self._words, self._figures, self._damage, self._names = words, figures, damage, names
        self.margin: Mapping[str, Array] = dict(zip(names.readings, figures.T[codes.FIGURES :], strict=True))
        self.process: Score[Array] = Score(*figures.T[:4])
        self.channel: Score[Array] = Score(*figures.T[5:9])
        self.security: Array = figures[:, codes.PACKET_SECURITY]
        self.reliability: Array = figures[:, codes.PACKET_RELIABILITY]
        self.accepted: Array = (words[:, 0] == codes.ACCEPT) | (words[:, 0] == codes.LOGIN)

    @cached_property
    def verdict(self) -> Array:
        return self._spelled(0, [verdict.value for verdict in Verdict])

    @cached_property
    def reason(self) -> Array:
        return self._spelled(1, codes.REASONS)

    @cached_property
    def alarm(self) -> Array:
        return self._spelled(codes.RAISED, codes.ALARMS)

    @cached_property
    def cleared(self) -> Array:
        return self._spelled(codes.CLEARED, codes.ALARMS)

    @cached_property
    def suspect(self) -> Array:
        return self._spelled(codes.SUSPECT, ["", *self._names.readings])

    @cached_property
    def rival(self) -> Array:
        return self._spelled(codes.RIVAL, ["", *self._names.sensors])

    def _spelled(self, column: int, words: Sequence[str]) -> Array:
        return np.asarray(np.array(words)[self._words[:, column]])

    def __len__(self) -> int:
        return len(self.time)

    @overload
    def __getitem__(self, row: int) -> Decision: ...
    @overload
    def __getitem__(self, row: slice | Array) -> Decisions: ...
    def __getitem__(self, row: int | slice | Array) -> Decision | Decisions:
        time, sensor, words, figures = self.time[row], self.sensor[row], self._words[row], self._figures[row]
        if isinstance(row, int | np.integer):
            return decision(float(time), str(sensor), words, figures, self._names)
        damage = None if self._damage is None else self._damage[row]
        return Decisions(time, sensor, words, figures, damage, self.notes, self._names)

    def __iter__(self) -> Iterator[Decision]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        counts = np.bincount(self._words[:, 0], minlength=len(Verdict))
        parts = [f"{count:,} {verdict}" for verdict, count in zip(Verdict, counts, strict=True) if count]
        if alarms := int(np.count_nonzero(self._words[:, 2])):
            parts.append(counted(alarms, "alarm"))
        return f"<Decisions: {len(self):,} packets{'; ' * bool(parts)}{', '.join(parts)}>"

    def to_frame(self) -> pl.DataFrame:
        """A Polars data frame with the columns of the decisions file. What was not tested is null."""
        import polars as pl

        def spelled(column: int, words: Sequence[str]) -> pl.Series:
            known = pl.Series([str(word) or None for word in words], dtype=pl.String)
            return known.gather(self._words[:, column])

        columns: dict[str, Any] = {"time": self.time, "sensor": self.sensor}
        columns |= {"verdict": spelled(0, codes.VERDICTS), "reason": spelled(1, codes.REASONS)}
        for part, score in (("process", self.process), ("channel", self.channel)):
            columns |= {f"{part}_statistic": score.statistic, f"{part}_threshold": score.threshold}
        columns |= {"security": self.security, "reliability": self.reliability}
        columns["alarm"] = spelled(codes.RAISED, codes.ALARMS)
        nothing = pl.Series(dtype=pl.String).extend_constant(None, len(self))
        columns["detail"] = nothing if self._damage is None else pl.Series(self._damage).replace("", None)
        columns["cleared"] = spelled(codes.CLEARED, codes.ALARMS)
        columns["suspect"] = spelled(codes.SUSPECT, ["", *self._names.readings])
        columns["rival"] = spelled(codes.RIVAL, ["", *self._names.sensors])
        columns |= {f"margin_{name}": margin for name, margin in self.margin.items()}
        return pl.DataFrame(columns, nan_to_null=True)

    def plot(self, sensor: str | None = None) -> Figure:
        """Each test's statistic and threshold over time, for one sensor or for those with most refusals."""
        from phyauth._charts.figures import plot_decisions  # Matplotlib is slow to import

        return plot_decisions(self, sensor)


def joined(parts: Sequence[Decisions]) -> Decisions:
    """The decisions of consecutive batches, as one."""
    damage = None
    if any(part._damage is not None for part in parts):
        damage = np.concatenate([np.full(len(p), "") if p._damage is None else p._damage for p in parts])
    time, sensor, words, figures = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("time", "sensor", "_words", "_figures")
    )
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    return Decisions(time, sensor, words, figures, damage, notes, parts[0]._names)
