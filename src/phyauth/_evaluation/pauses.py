"""Where a sensor fell silent for long, as between two visits to a site."""

import numpy as np

from phyauth._packets import Array

_SHORTEST = 60.0  # seconds: in less, a room hardly changes
_GAPS, _USUAL = 20.0, 0.9  # and it lasts so many times this quantile of the gaps


def resumptions(time: Array) -> Array:
    """The times at which packets come again after a pause."""
    times = np.unique(time)
    gaps = np.diff(times)
    return times[1:][gaps > max(_SHORTEST, _GAPS * np.quantile(gaps, _USUAL))] if len(gaps) else gaps
