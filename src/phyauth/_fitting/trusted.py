"""What of a trusted recording can be learnt from, and what the user should know about it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from phyauth._errors import DataError
from phyauth._evidence.kind import LARGEST
from phyauth._evidence.readings.learning import changes
from phyauth._evidence.readings.scans import is_plant
from phyauth._fitting.glitches import without_glitches
from phyauth._fitting.processes import readings_of
from phyauth._packets import Array, Recording, intact, rows_by_sensor
from phyauth._recordings.base.limits import too_wide
from phyauth._text import listed

FEWEST_PACKETS = 10
_ENOUGH_PACKETS = 100
_MOST_PACKETS = 10_000  # of one sensor


def usable(recording: Recording) -> tuple[Recording, list[str]]:
    """The packets and columns to fit, in order of time, and notes on what was left out."""
    if not isinstance(recording, Recording):
        raise DataError("fit needs a Recording. For a file, pass phyauth.read(path).")
    notes: list[str] = []
    if recording.attack is not None and (labelled := np.count_nonzero(recording.attack != "")):
        notes.append(
            f"{labelled:,} packets are labelled as attacks, but fit learns every packet as honest. "
            "Take them out of the trusted recording, and fit again."
        )
    reading, channel = (
        None if table is None else table.astype(np.result_type(table, np.float64))
        for table in (recording.reading, recording.channel)
    )
    recording = replace(recording, reading=reading, channel=channel, attack=None, id=None, notes=())
    good = intact(recording)
    for table in (recording.reading, recording.channel):
        if table is not None:
            good &= np.ma.filled(np.abs(_flat(table)) < LARGEST, True).all(axis=1)
    if recording.channel is not None and (heard := np.ma.filled(_flat(recording.channel) != 0, False)).any():
        good &= heard.any(axis=1)
    elif recording.reading is not None:
        recording = replace(recording, channel=None)
        good &= np.ma.count(np.ma.asarray(recording.reading), axis=1) > 0
    if not good.all():
        notes.append(
            f"{np.count_nonzero(~good):,} packets are damaged, not finite or empty, and were left out."
        )
    rows = np.flatnonzero(good)
    recording = replace(recording, damage=None)[rows[np.argsort(recording.time[rows], kind="stable")]]
    recording = _of_frequent_sensors(recording, notes)
    if recording.reading is not None and (cause := too_wide(*recording.reading.shape)):
        raise DataError(cause)
    recording = _without_constants(without_glitches(recording, notes), notes)
    if recording.reading is None and recording.channel is None:
        raise DataError(
            "There is nothing to learn from: no channel, and no reading that ever changes. See with "
            "phyauth inspect which columns were read."
        )
    return recording, notes


def _flat(table: Array) -> Array:
    return table.reshape(len(table), int(np.prod(table.shape[1:])))


def _of_frequent_sensors(recording: Recording, notes: list[str]) -> Recording:
    rows = rows_by_sensor(recording.sensor, recording.time)
    rare = [name for name, own in rows.items() if len(own) < FEWEST_PACKETS]
    if len(rare) == len(rows):
        most = max(map(len, rows.values()), default=0)
        raise DataError(
            f"The recording is too short: no sensor has more than {most} usable packets. "
            f"Each needs at least {FEWEST_PACKETS}, and a few hundred for a good model."
        )
    if rare:
        notes.append(
            f"Left out for having fewer than {FEWEST_PACKETS} packets: {listed(rare)}. Packets under such a "
            "name will be rejected. If it is a sensor of yours, record for longer."
        )
    if short := [name for name, own in rows.items() if FEWEST_PACKETS <= len(own) < _ENOUGH_PACKETS]:
        notes.append(
            f"The recording is too short for a good model of {listed(short)}: fewer than "
            f"{_ENOUGH_PACKETS} packets. Expect honest packets to be refused, and record for longer."
        )
    if any(len(own) > _MOST_PACKETS for own in rows.values()):
        notes.append(f"Only the last {_MOST_PACKETS:,} packets of each sensor were used.")
    kept = [own[-_MOST_PACKETS:] for own in rows.values() if len(own) >= FEWEST_PACKETS]
    if any(np.ptp(recording.time[own]) == 0 for own in kept):
        raise DataError(
            "All packets of a sensor have the same time. Check the time column, or give --interval."
        )
    return recording[np.sort(np.concatenate(kept))]


def _without_constants(recording: Recording, notes: list[str]) -> Recording:
    """A reading that no sensor ever changes has no law to learn. By name, it can be left out.

    A plant's is kept: a pump that never ran must not start unnoticed.
    """
    table, names = recording.reading, recording.reading_names
    if table is not None:
        moves = np.any(
            [changes(table[rows]) for rows in rows_by_sensor(recording.sensor, recording.time).values()],
            axis=0,
        )
        labels = np.array(names or [f"column {i}" for i in range(len(moves))])
        are_kept = moves.any() and (not names or is_plant(readings_of(recording)))
        if not moves.all():
            fate = "must keep its value" if are_kept else "is not tested"
            notes.append(f"A reading that never changes {fate}: {listed(labels[~moves].tolist())}.")
        if not are_kept:
            recording = replace(
                recording, reading=table[:, moves], reading_names=names and tuple(labels[moves])
            )
    if recording.channel is not None and not _varies(_flat(recording.channel)):
        notes.append("The channel never changes, so it is not tested. Check that the receiver measures it.")
        recording = replace(recording, channel=None)
    return recording


def _varies(table: Array) -> bool:
    return any(changes(column[:, None])[0] for column in table.T)
