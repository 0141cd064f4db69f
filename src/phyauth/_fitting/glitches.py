"""Error codes in a trusted recording, known by how they behave and not from a list.

A code is one exact value that a sensor leaps to and back from, far beyond its usual steps, with nothing in
between. A machine that stops leaps too, but it stays there and does so again and again. A code comes in lone
packets, or in a stretch or two while the sensor is stuck.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from phyauth._packets import Array, Recording, rows_by_sensor
from phyauth._text import counted, listed

_MOST_SHARE = 0.25  # of a sensor's packets. A value that is sent more often is one of its states
_FEWEST_LEVELS = 4  # of the other values, which a switch does not have
_LEAP, _USUAL = 10.0, 0.9  # a leap, over this quantile of the changes
_FEW_STRETCHES, _LONE = 3, 1.5  # the second is the mean length of those that are lone packets
_MOST_NAMED = 5


def without_glitches(trusted: Recording, notes: list[str]) -> Recording:
    if trusted.reading is None or np.iscomplexobj(trusted.reading):
        return trusted
    table = np.ma.array(trusted.reading, mask=np.ma.getmaskarray(trusted.reading).copy())
    counts, senders = Counter[tuple[int, float]](), dict[tuple[int, float], list[str]]()
    for sensor, rows in rows_by_sensor(trusted.sensor, trusted.time).items():
        columns = np.ma.filled(table[rows], np.nan).T
        switches = [each == np.nanmax(each) for each in columns if len(np.unique(each[~np.isnan(each)])) == 2]
        for i, column in enumerate(columns):
            for code in _codes(column[~np.isnan(column)]):
                if any(abs(np.corrcoef(column == code, is_on)[0, 1]) > _USUAL for is_on in switches):
                    continue  # a switch says that the machine has stopped
                table[rows[column == code], i] = np.ma.masked
                counts[i, code] += int(np.sum(column == code))
                senders.setdefault((i, code), []).append(sensor)
    if not counts:
        return trusted
    names = trusted.reading_names or [f"column {i}" for i in range(table.shape[1])]
    found = [
        f"{names[i]} = {code:g} ({counted(n, 'time')}, from {listed(senders[i, code])})"
        for (i, code), n in counts.most_common(_MOST_NAMED)
    ]
    more = f", and {len(counts) - _MOST_NAMED:,} more" * (len(counts) > _MOST_NAMED)
    notes.append(
        f"These values behave like a sensor's error codes, and were left out: {'; '.join(found)}{more}."
    )
    return replace(trusted, reading=table)


def _codes(values: Array) -> list[float]:
    """From the outside in: the least or the greatest value, while it lies alone and is reached by leaps."""
    codes: list[float] = []
    while len(levels := np.unique(values)) > _FEWEST_LEVELS:
        for level, neighbour in ((levels[0], levels[1]), (levels[-1], levels[-2])):
            gap, is_code = abs(level - neighbour), values == level
            if gap < _LEAP * np.diff(levels).min() or is_code.mean() > _MOST_SHARE:
                continue
            rest, stretches = values[~is_code], np.sum(np.diff(np.r_[False, is_code].astype(int)) > 0)
            if stretches > _FEW_STRETCHES and is_code.sum() > _LONE * stretches:
                continue
            changes, bulk = np.abs(np.diff(rest)), np.ptp(np.quantile(rest, [1 - _USUAL, _USUAL]))
            if gap > max(_LEAP * np.quantile(changes[changes > 0], _USUAL), bulk):
                codes.append(float(level))
                values = rest
                break
        else:
            break
    return codes
