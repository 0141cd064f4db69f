"""Rows whose cells have been read, put into the tables of a recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from phyauth._errors import DataError
from phyauth._packets import Array, Recording, name_key
from phyauth._recordings.base import limits
from phyauth._recordings.base.damage import damage_column
from phyauth._recordings.base.joining import join, masked
from phyauth._recordings.base.notes import listed, quoted
from phyauth._recordings.base.sources import Input
from phyauth._recordings.tables.cells import Numbers
from phyauth._recordings.tables.columns import Value, positions


@dataclass(frozen=True)
class ParsedRows:
    opened: Input
    names: Sequence[str]  # of the frame's columns
    frame: pl.DataFrame
    numbers: Numbers
    index: Mapping[int, int]  # where each of the frame's columns is among the numbers
    place: str  # the word for a row, such as "line"
    places: Array
    faults: Mapping[int, str]  # by row

    def packets(self, base: Recording, values: list[Value], kept: Array) -> Recording:
        """The `kept` rows of `base`, with these values."""
        faults = dict(self.faults)
        if self.numbers.unreadable.any():
            used = [at for value in values for at in (value.real, value.imaginary) if at is not None]
            unreadable = self.numbers.unreadable[:, [self.index[at] for at in used]]
            for row in np.flatnonzero(kept & unreadable.any(axis=1)).tolist():
                at = used[unreadable[row].argmax()]
                cell = self.frame[row, str(at)]
                faults.setdefault(row, f"{quoted(cell)} in {quoted(self.names[at])} is not a number")
        faults = {row: fault for row, fault in faults.items() if kept[row]}
        fields: dict[str, Any] = {
            "damage": damage_column(faults, self.places, self.place, self.opened.notes, base.damage)
        }
        for kind, is_channel in (("reading", False), ("channel", True)):
            if chosen := [value for value in values if value.is_channel == is_channel]:
                fields |= _shaped(kind, self._table(chosen), [value.name for value in chosen])
        recording = replace(base, **fields)
        return recording if kept.all() else recording[kept]

    def packets_by_sensor(self, base: Recording, values: list[Value], kept: Array) -> Recording:
        """A row of a wide table holds a packet from each sensor whose cells are not all empty."""
        numbers, owned = self.numbers, dict[str, list[Value]]()
        for value in values:
            owned.setdefault(str(value.sensor), []).append(value)
        absent = numbers.missing | (
            np.isnan(numbers.values) & ~numbers.unreadable & self.opened.options.nan_is_missing
        )
        absent[list(self.faults)] = False
        parts, rows = [], []
        for sensor, own in owned.items():
            sent = kept & ~absent[:, [self.index[value.real] for value in own]].all(axis=1)
            parts.append(self.packets(replace(base, sensor=np.full(len(base), sensor)), own, sent))
            rows.append(np.flatnonzero(sent))
        return join(parts)[np.argsort(np.concatenate(rows), kind="stable")]

    def _table(self, values: list[Value]) -> Array:
        numbers, index = self.numbers, self.index
        real = [index[value.real] for value in values]
        table, missing = numbers.values.take(real, axis=1), numbers.missing.take(real, axis=1)
        if table.dtype.kind == "c" and not table.imag.any():
            table = table.real  # the complex cells were in other columns
        if any(value.imaginary is not None for value in values):
            imaginary = [
                index[value.real if value.imaginary is None else value.imaginary] for value in values
            ]
            paired = np.array([value.imaginary is not None for value in values])
            table = table.astype(complex)
            np.copyto(table.imag, numbers.values.take(imaginary, axis=1).real, where=paired)
            missing &= numbers.missing.take(imaginary, axis=1)  # half a number is broken, not missing
        return masked(table, missing | np.isnan(table) if self.opened.options.nan_is_missing else missing)


def _shaped(kind: str, table: Array, names: list[str]) -> dict[str, object]:
    if len({name_key(name) for name in names}) < len(names):
        raise DataError(f"Two of the {kind} columns {listed(names)} have the same name. Rename one.")
    found = positions(names)
    if found is None or (kind == "reading" and (found[0].ndim > 1 or found[1] is not None)):
        return {kind: table, f"{kind}_names": names}
    order, subcarriers = found
    if (order.ravel() != np.arange(order.size)).any():
        table = table[:, order.ravel()]
    return {kind: table.reshape(len(table), *order.shape)} | (
        {"subcarriers": subcarriers} if kind == "channel" else {}
    )


def by_variable(recording: Recording, variables: Array) -> Recording:
    """Each row has one reading, whose name stands in a column of its own."""
    if recording.reading is None or not len(recording):
        return recording
    _, firsts, column = np.unique(np.strings.lower(variables), return_index=True, return_inverse=True)
    limits.check_values(len(firsts))
    limits.check_size(8 * len(firsts) * len(recording))
    missing = (column[:, None] != np.arange(len(firsts))) | np.ma.getmask(recording.reading)
    table = masked(np.repeat(np.ma.getdata(recording.reading), len(firsts), axis=1), missing)
    named = np.flatnonzero(variables[firsts] != "")
    return replace(recording, reading=table[:, named], reading_names=tuple(variables[firsts[named]].tolist()))
