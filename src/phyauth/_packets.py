"""Packets, one at a time and as columns.

A missing value and a broken one are different things. Missing is said on purpose: a masked entry, `None`
in a list, or a name left out of a mapping. NaN and infinity are broken, and their packet is never accepted.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phyauth._errors import DataError

Array: TypeAlias = NDArray[Any]
Values: TypeAlias = ArrayLike | Sequence[complex | None] | Mapping[str, complex | None]

_ROW_FIELDS = ("time", "sensor", "reading", "channel", "attack", "id", "damage")


@dataclass(frozen=True, slots=True, eq=False)
class Packet:
    """What the receiver knows of one transmission. Values are in the model's order, or mapped by name."""

    time: float
    sensor: str
    reading: Values | None = None
    channel: Values | None = None


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Recording:
    """Packets as columns. Index it for a `Packet`; slice or mask it for a smaller `Recording`.

    Attributes:
        time: seconds, shape (packets,).
        sensor: the name that each packet claims, shape (packets,).
        reading: shape (packets, values). A masked array where values are missing.
        channel: shape (packets, M) or (packets, antennas, subcarriers). Masked likewise.
        reading_names: one name for each reading; a model finds its columns by them.
        channel_names: the same, for a two-dimensional channel.
        subcarriers: the signed index of each subcarrier, which marks the channel as raw CSI.
        attack: ground truth, never evidence. "" for an honest packet, else the kind of forgery.
        id: the sender's identifier of each packet.
        damage: "" for a packet that was read whole, else what was wrong with it. These are rejected.
        options: the options that the file was read with, which a fitted model remembers.
        notes: what the reader skipped or assumed, in words.
    """

    time: Array
    sensor: Array
    reading: Array | None = None
    channel: Array | None = None
    _: KW_ONLY
    reading_names: tuple[str, ...] | None = None
    channel_names: tuple[str, ...] | None = None
    subcarriers: Array | None = None
    attack: Array | None = None
    id: Array | None = None
    damage: Array | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        time: ArrayLike,
        sensor: ArrayLike,
        reading: ArrayLike | None = None,
        channel: ArrayLike | None = None,
        *,
        reading_names: Sequence[str] | None = None,
        channel_names: Sequence[str] | None = None,
        subcarriers: ArrayLike | None = None,
        attack: ArrayLike | None = None,
        id: ArrayLike | None = None,
        damage: ArrayLike | None = None,
        options: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        times = numbers(time, "time")
        if times.ndim != 1 or times.dtype.kind == "c":
            raise DataError(f"time must be one real number for each packet, but has shape {times.shape}.")
        count = len(times)
        readings, channels = _table(reading, "reading", count, 2), _table(channel, "channel", count, 3)
        vars(self).update(
            time=np.ma.filled(times.astype(np.float64, copy=False), np.nan),
            sensor=_texts(sensor, "sensor", count),
            reading=readings,
            channel=channels,
            reading_names=_names(reading_names, readings, "reading"),
            channel_names=_names(channel_names, channels, "channel"),
            subcarriers=_subcarriers(subcarriers, channels),
            attack=None if attack is None else _texts(_attack_kinds(attack), "attack", count),
            id=None if id is None else _texts(id, "id", count),
            damage=None if damage is None else _texts(damage, "damage", count),
            options=dict(options or {}),
            notes=tuple(notes),
        )

    def __len__(self) -> int:
        return len(self.time)

    @overload
    def __getitem__(self, rows: int) -> Packet: ...
    @overload
    def __getitem__(self, rows: slice | Array) -> Recording: ...
    def __getitem__(self, rows: int | slice | Array) -> Packet | Recording:
        if isinstance(rows, int | np.integer):
            damaged = self.damage is not None and bool(self.damage[rows])
            return Packet(
                np.nan if damaged else float(self.time[rows]),  # so that it is rejected on its own too
                str(self.sensor[rows]),
                _row(self.reading, self.reading_names, rows),
                _row(self.channel, self.channel_names, rows),
            )
        columns = {name: getattr(self, name) for name in _ROW_FIELDS}
        return replace(self, **{name: value[rows] for name, value in columns.items() if value is not None})

    def __iter__(self) -> Iterator[Packet]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        parts = [f"{len(self):,} packets", f"{len(np.unique(self.sensor)):,} sensors"]
        for name, table in (("reading", self.reading), ("channel", self.channel)):
            if table is not None:
                kind = "complex" if table.dtype.kind == "c" else "real"
                parts.append(f"{name} {'×'.join(map(str, table.shape[1:]))} {kind}")
        return f"<Recording: {', '.join(parts)}>"


def intact(recording: Recording) -> Array:
    """Which packets were read whole, and have a time."""
    timed: Array = np.isfinite(recording.time)
    return timed if recording.damage is None else timed & (recording.damage == "")


def look_up(names: Array, index: Mapping[str, int], unknown: int) -> Array:
    """Each name's number in `index`, or `unknown`."""
    number = index.get
    return np.fromiter((number(name, unknown) for name in names.tolist()), np.int64, len(names))


def rows_by_sensor(sensor: Array, time: Array) -> dict[Any, Array]:
    """The rows of each sensor that occurs, by name or by index, in order of time."""
    order = np.lexsort((time, sensor))
    found, starts = np.unique(sensor[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=False))


def streaks(flags: Array) -> Array:
    """How many flags in a row are set, up to and including each."""
    position = np.arange(1, len(flags) + 1)
    return np.asarray(position - np.maximum.accumulate(np.where(flags, 0, position)))


def name_key(name: str) -> str:
    """The form in which column names are compared: letter case and surrounding space do not count."""
    return name.strip().casefold()


def numbers(values: object, what: str) -> Array:
    """`values` as a floating-point array, masked only if some are missing."""
    try:
        array = values if isinstance(values, np.ndarray) else np.asarray(values)
        if array.dtype.kind == "O":
            missing = np.equal(array, np.array(None))
            array = np.ma.masked_array(np.array(np.where(missing, np.nan, array).tolist()), missing)
    except (TypeError, ValueError):
        raise DataError(f"{what} must be numbers, in rows of one length.") from None
    if array.dtype.kind not in "biufc":
        raise DataError(f"{what} must be numbers, but holds {array.dtype}.")
    if array.dtype.kind in "biu":
        array = array.astype(np.float64)
    return array if np.ma.is_masked(array) else np.asarray(array)


def _table(values: ArrayLike | None, what: str, count: int, most_axes: int) -> Array | None:
    if values is None:
        return None
    table = numbers(values, what)
    if table.ndim == 1:
        table = table[:, None]
    if not 2 <= table.ndim <= most_axes or len(table) != count:
        raise DataError(f"{what} has shape {table.shape}, but there are {count} packets. Give one row each.")
    return table if all(table.shape[1:]) else None


def _texts(values: ArrayLike, what: str, count: int) -> Array:
    column = np.asarray(values)
    if column.dtype.kind != "U":
        column = column.astype(str)
    if column.ndim == 0:
        return np.full(count, column)
    if column.shape != (count,):
        raise DataError(f"{what} has shape {column.shape}, but there are {count} packets. Give one each.")
    return column


def _attack_kinds(attack: ArrayLike) -> Array:
    """Flags and the usual words for "no attack" become "", and a bare flag becomes "attack"."""
    labels, index = np.unique(np.asarray(attack).astype(str), return_inverse=True)
    honest = {"", "0", "0.0", "false", "no", "none", "nan", "honest", "normal", "benign"}
    honest |= {"-999", "-999.0"}  # BATADAL's mark for a row without a label
    flags = {"1", "1.0", "true", "yes"}
    kinds = ["" if name_key(k) in honest else "attack" if name_key(k) in flags else k.strip() for k in labels]
    return np.array(kinds, dtype=str)[index]


def _names(names: Sequence[str] | None, table: Array | None, what: str) -> tuple[str, ...] | None:
    if names is None or table is None:
        return None
    if table.shape[1:] != (len(names),):
        raise DataError(f"There are {len(names)} {what} names for values of shape {table.shape[1:]}.")
    if len({name_key(name) for name in names}) < len(names):
        raise DataError(f"Two {what} columns have the same name. Rename one.")
    return tuple(map(str, names))


def _subcarriers(indices: ArrayLike | None, channel: Array | None) -> Array | None:
    if indices is None or channel is None:
        return None
    array = np.asarray(numbers(indices, "subcarriers"))
    if array.shape != channel.shape[-1:] or array.dtype.kind == "c" or not np.isfinite(array).all():
        raise DataError(f"subcarriers must be {channel.shape[-1]} signed indices, as the channel has.")
    return array.astype(np.int64)


def _row(table: Array | None, names: tuple[str, ...] | None, row: int) -> Values | None:
    if table is None:
        return None
    values: Array = table[row]
    return values if names is None else dict(zip(names, values.tolist(), strict=True))
