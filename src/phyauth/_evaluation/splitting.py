"""A recording cut in two by time: a part to trust and a part to test on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from phyauth._errors import DataError
from phyauth._packets import Array, Recording, intact, rows_by_sensor

_TRUSTED_SHARE = 0.5
_LEAST_TRUSTED_SHARE = 0.3  # where labelled attacks begin early


def split(recording: Recording) -> tuple[Recording, Recording, list[str]]:
    """The first part without its labelled attacks, the later part, and notes on how they came about."""
    whole = intact(recording)
    forged = np.zeros(len(recording), bool) if recording.attack is None else recording.attack != ""
    honest = np.flatnonzero(whole & ~forged)
    if not len(honest):
        raise DataError("The recording has no whole, honest packet to learn from. See: phyauth inspect")
    first = np.zeros(len(recording), bool)
    # Readings may share a process, so they share one cut. Channels alone are often recorded in turn.
    group = np.unique(recording.sensor, return_inverse=True)[1] * (recording.reading is None)
    for rows in rows_by_sensor(group, recording.time).values():
        time, kept = recording.time[rows], whole[rows]
        first[rows] = time < _cut(time[kept & ~forged[rows]], time[kept & forged[rows]])

    trusted, later = replace(recording[whole & first & ~forged], attack=None), recording[whole & ~first]
    notes = [f"The model is fitted on the first {len(trusted):,} packets, and tested on {len(later):,} more."]
    if early := np.count_nonzero(whole & first & forged):
        notes.append(f"Labelled attacks in the first part, which are neither fitted nor tested: {early:,}.")
    if broken := np.count_nonzero(~whole):
        notes.append(f"Packets that are damaged or have no time, and are left out: {broken:,}.")
    return trusted, later, notes


def _cut(honest: Array, forged: Array) -> float:
    """Half way through these times, or sooner if that spares the first attack for the test."""
    if not len(honest):
        return -np.inf
    soonest, latest = np.quantile(honest, [_LEAST_TRUSTED_SHARE, _TRUSTED_SHARE], method="higher")
    return float(min(latest, forged[forged >= soonest].min(initial=np.inf)))
