"""Columns whose cells have a unit behind the number, such as "3.30 V"."""

import polars as pl

from phyauth._recordings.base.notes import Notes, quoted
from phyauth._recordings.base.quantities import UNIT

_WITH_UNIT = rf"^\s*(?<number>[+−-]?[\d.,]*\d)\s*(?<unit>{UNIT})\s*$"
_CELLS_STUDIED = 200


class UnitStripper:
    """A column has one unit. A cell with another stays as it is, and so damages its packet."""

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._units: dict[str, str | None] = {}

    def strip(self, cells: pl.Series, name: str, kinds: pl.Series | None) -> pl.Series:
        """With `kinds`, the column holds several quantities, and each has a unit of its own."""
        if cells.dtype != pl.String:
            return cells
        if kinds is None:
            if name not in self._units:
                self._learn(cells.drop_nulls().head(_CELLS_STUDIED), name)
            if self._units.get(name) is None:
                return cells
        number, unit = cells.str.extract_groups(_WITH_UNIT).struct.unnest()
        if kinds is None:
            return number.zip_with(unit.eq_missing(self._units[name]), cells)
        if unit.is_null().all():
            return cells
        for kind in set(kinds.filter(unit.is_not_null())) - self._units.keys():
            self._learn(cells.filter(kinds == kind).head(_CELLS_STUDIED), kind)
        usual = pl.Series([self._units.get(kind) for kind in kinds], dtype=pl.String)
        return number.zip_with((unit == usual).fill_null(False), cells)

    def _learn(self, cells: pl.Series, name: str) -> None:
        if not len(cells := cells.filter(cells.str.contains(r"\d"))):
            return
        units = cells.str.extract(_WITH_UNIT, 2).drop_nulls()
        self._units[name] = units.mode().sort()[0] if 2 * len(units) > len(cells) else None
        if self._units[name]:
            self._notes.say(f"{quoted(name)} is read in the unit {quoted(self._units[name])}")
