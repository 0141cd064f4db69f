"""A packet that could not be read stays in the recording, with what was wrong and where."""

from collections.abc import Mapping

import numpy as np

from phyauth._packets import Array
from phyauth._recordings.base.notes import Notes


def damage_column(
    faults: Mapping[int, str], places: Array, unit: str, notes: Notes, stored: Array | None = None
) -> Array | None:
    """`Recording.damage` from faults by row. `stored` is what an earlier reader found, and is kept."""
    texts = {row: f"{unit} {places[row]}: {fault}" for row, fault in faults.items()}
    if stored is not None:
        texts |= {row: str(stored[row]) for row in np.flatnonzero(stored != "").tolist()}
    if not texts:
        return None
    rows = sorted(texts)
    notes.count("damaged packets", places[rows], unit)
    found = np.array([texts[row] for row in rows])
    column = np.zeros(len(places), found.dtype)
    column[rows] = found
    return column
