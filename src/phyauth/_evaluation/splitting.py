"""A recording cut in two by time: a part to trust and a part to test on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from phyauth._errors import DataError
from phyauth._evaluation.pauses import resumptions
from phyauth._packets import Array, Recording, intact, rows_by_sensor
from phyauth._text import counted, duration

_TRUSTED_SHARE = 0.5
_SHIFT_FOR_A_PAUSE = 0.4  # of the packets: to be tested on a later visit is worth an uneven cut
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
    if len(trusted) and len(later):
        notes.append(_span(trusted, later))
    if early := np.count_nonzero(whole & first & forged):
        notes.append(f"Labelled attacks in the first part, which are neither fitted nor tested: {early:,}.")
    if broken := np.count_nonzero(~whole):
        notes.append(f"Packets that are damaged or have no time, and are left out: {broken:,}.")
    return trusted, later, notes


def _cut(honest: Array, forged: Array) -> float:
    """Half way through these times or at a pause near that, or sooner to spare an attack for the test."""
    if not len(honest):
        return -np.inf
    soonest, latest = np.quantile(honest, [_LEAST_TRUSTED_SHARE, _TRUSTED_SHARE], method="higher")
    visits = resumptions(honest)
    shares = np.searchsorted(honest, visits) / len(honest)
    if len(visits) and np.abs(shares - _TRUSTED_SHARE).min() <= _SHIFT_FOR_A_PAUSE:
        latest = visits[np.abs(shares - _TRUSTED_SHARE).argmin()]
    return float(min(latest, forged[forged >= soonest].min(initial=np.inf)))


def _span(trusted: Recording, later: Recording) -> str:
    """How long after a fit the figures were seen to hold. The sensor with the shortest test sets it."""
    before = {name: trusted.time[rows] for name, rows in rows_by_sensor(trusted.sensor, trusted.time).items()}
    spans, silences, visits = [], [], []
    for name, rows in rows_by_sensor(later.sensor, later.time).items():
        if name in before:
            time = np.r_[before[name][-1], later.time[rows]]
            spans.append(time[-1] - time[0])
            silences.append(np.diff(time).max())
            visits.append(np.sum(resumptions(np.r_[before[name], time]) > time[0]))
    span, silence = (duration(min(each, default=0.0)) for each in (spans, silences))
    if min(visits, default=0):
        return (
            f"The test holds {counted(int(min(visits)), 'later visit')} and silences of up to {silence}. "
            f"It speaks for {span} after a fit, and for no longer."
        )
    return (
        f"The test speaks for {span} after a fit, and for no longer. It holds no later visit, so record "
        "again after some hours to see whether the model lasts."
    )
