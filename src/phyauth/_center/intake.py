"""Putting the values of packets where a model expects them: by name, by subcarrier or by position."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phyauth import _codes as codes
from phyauth._errors import DataError
from phyauth._model import Site
from phyauth._model.learnt import CsiCleaning, Part
from phyauth._packets import Array, Recording, Values, name_key, numbers


@dataclass(frozen=True)
class Columns:
    """One table of a recording, and where its columns go."""

    table: Array  # packets × values
    source: Array | slice
    target: Array | slice
    strange: Array | None = None  # the columns whose names the model has never seen
    misfits: Array | None = None  # by sensor: whether a table of this width is wrong for it

    def is_partial(self, width: int) -> bool:
        """Whether some packet has some of the model's `width` values, but not all."""
        counts = np.ma.count(self.table[:, self.source], axis=1)
        return bool(np.any((counts > 0) & (counts < width)))

    def fill(self, rows: Array, sensor: Array, values: Array, has: Array, faults: Array) -> None:
        def reject(packets: Array | np.bool_, reason: int) -> None:
            faults[packets & (faults == codes.PASSED)] = reason

        block = self.table[rows]
        data, missing = np.ma.getdata(block), np.ma.getmask(block)
        values[:, self.target] = data[:, self.source]
        has[:] = False
        has[:, self.target] = ~missing[:, self.source] if isinstance(missing, np.ndarray) else True
        if self.misfits is not None:
            reject(self.misfits[sensor], codes.WRONG_LENGTH)
        if values[:0, self.target].shape[1] < data.shape[1]:  # the kernel will not see the other columns
            reject((~np.isfinite(data) & ~missing).any(axis=1), codes.NOT_FINITE)
        if self.strange is not None and len(self.strange):
            has_strange = ~np.ma.getmaskarray(block)[:, self.strange].all(axis=1)
            reject(has_strange & ~has.any(axis=1), codes.UNKNOWN_NAMES)


class Intake:
    """The door for readings, or for channels."""

    def __init__(self, site: Site, part: Part, sizes: Array) -> None:
        self._part, self._sizes, self._width = part, sizes.tolist(), int(sizes.max())
        names, cleaning = site._names(part), site.learnt.cleaning
        self._places = None if names is None else {name_key(name): i for i, name in enumerate(names)}
        self._untested = {name_key(name) for name in site.learnt.untested if part == "process"}
        self._csi = cleaning if part == "channel" and isinstance(cleaning, CsiCleaning) else None

    def put(self, given: Values | None, sensor: int, values: Array, has: Array) -> int:
        """Write one packet's values and which of them it has. Returns why it must be rejected, or PASSED."""
        if type(given) is np.ndarray and given.shape == values.shape and given.dtype.kind in "fc":
            values[:] = given
            has.fill(True)
            return codes.PASSED
        has.fill(False)
        if given is None:
            return codes.PASSED
        try:
            array = numbers(list(given.values()) if isinstance(given, Mapping) else given, "values").ravel()
        except DataError:
            return codes.DAMAGED
        data, missing = np.asarray(array), np.ma.getmaskarray(array)
        if not (np.isfinite(data) | missing).all():
            return codes.NOT_FINITE
        if not self._width or not len(data):
            return codes.PASSED
        if isinstance(given, Mapping) and len({name_key(str(name)) for name in given}) != len(data):
            return codes.DAMAGED  # two values under one name, or a list under a name
        if isinstance(given, Mapping) and self._places is not None:
            source, target, strange = self._match([str(name) for name in given])
            values[target], has[target] = data[source], ~missing[source]
            return codes.UNKNOWN_NAMES if not has.any() and not missing[strange].all() else codes.PASSED
        if len(data) not in (self._width, self._sizes[sensor]):
            return codes.WRONG_LENGTH
        values[: len(data)], has[: len(data)] = data, ~missing
        return codes.PASSED

    def columns(self, recording: Recording) -> Columns:
        table, names = self._table(recording)
        nothing = np.zeros(0, np.int64)
        if table is None:
            return Columns(np.zeros((len(recording), 0)), nothing, nothing)
        flat = table.reshape(len(table), int(np.prod(table.shape[1:])))
        if not self._width:
            return Columns(flat, nothing, nothing)
        if names is not None and self._places is not None:
            return Columns(flat, *self._match(names))
        csi, found = self._csi, recording.subcarriers
        if csi and found is not None and tuple(found) != csi.subcarriers:
            if flat.shape[1] != csi.antennas * len(found):
                return Columns(flat, nothing, nothing, misfits=np.ones(len(self._sizes), bool))
            _, theirs, ours = np.intersect1d(found, csi.subcarriers, return_indices=True)
            antennas = np.arange(csi.antennas)[:, None]
            source, target = antennas * len(found) + theirs, antennas * len(csi.subcarriers) + ours
            return Columns(flat, source.ravel(), target.ravel())
        if flat.shape[1] == self._width:
            return Columns(flat, slice(None), slice(None))
        common = slice(min(flat.shape[1], self._width))
        return Columns(flat, common, common, misfits=np.array(self._sizes) != flat.shape[1])

    def mismatches(self, recording: Recording) -> list[str]:
        """In words, what the recording has that the model does not test, and the other way round."""
        table, names = self._table(recording)
        what = "reading" if self._part == "process" else "channel"
        if table is None or not self._width:
            if table is not None:
                return [f"The model has no {self._part}, so the {what} values are not tested."]
            return [f"The model has a {self._part}, but these packets have no {what}."] if self._width else []
        if (misfits := self.columns(recording).misfits) is not None and misfits.all():
            shape = "×".join(map(str, table.shape[1:]))
            return [f"The {what} has {shape} values, but the model expects {self._width}."]
        unknown = [n for n in names or () if self._places is not None and name_key(n) not in self._places]
        return [f'The model has no {what} named "{name}", so it is not tested.' for name in unknown[:10]]

    def _table(self, recording: Recording) -> tuple[Array | None, tuple[str, ...] | None]:
        if self._part == "process":
            return recording.reading, recording.reading_names
        return recording.channel, recording.channel_names

    def _match(self, names: list[str] | tuple[str, ...]) -> tuple[Array, Array, Array]:
        """Which of the names the model has, where it has them, and which it has never seen."""
        places = self._places or {}
        target = np.array([places.get(name_key(name), -1) for name in names], np.int64)
        source = np.flatnonzero(target >= 0)
        strange = [i for i in np.flatnonzero(target < 0) if name_key(names[i]) not in self._untested]
        return source, target[source], np.array(strange, np.int64)
