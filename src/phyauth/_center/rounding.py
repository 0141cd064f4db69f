"""Noticing an export that was rounded more coarsely than the trusted one. A tight model flags all of it."""

import numpy as np

from phyauth._center.intake import Columns
from phyauth._model import Site
from phyauth._packets import Array
from phyauth._text import listed

_SAMPLE = 2000  # packets
_FEWEST_LEVELS = 6  # different values, which are all round by chance once in a million
_EXACT = 1e-4  # of a step


def notes_on_rounding(site: Site, readings: Columns, sensor: Array) -> list[str]:
    plant, rows = site.learnt.plant, np.flatnonzero(sensor[:_SAMPLE] >= 0)
    if plant is None or not len(rows):
        return []
    values = np.full((len(rows), plant.sends.shape[1]), np.nan)
    values[:, readings.target] = np.ma.filled(readings.table[rows][:, readings.source].real * 1.0, np.nan)
    with np.errstate(all="ignore"):
        steps = values / (10 ** np.ceil(np.log10(plant.finest * (1 + _EXACT))))[sensor[rows]]
        rounded = np.flatnonzero(~np.any(np.abs(steps - np.rint(steps)) > _EXACT, axis=0))
        levels = 1 + np.sum(np.diff(np.sort(steps[:, rounded], axis=0), axis=0) > 0, axis=0)
    coarse = rounded[levels >= _FEWEST_LEVELS]
    if not len(coarse):
        return []
    names = [site.reading_names[i] if site.reading_names else str(i) for i in coarse.tolist()]
    return [
        f"Some signals are rounded more coarsely than in the trusted recording: {listed(names)}. That alone "
        "can get honest packets refused. Export more digits, or round the trusted recording alike and "
        "fit anew."
    ]
