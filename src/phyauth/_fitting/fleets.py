"""A large site, cut into sections that are learnt independently and then put together.

The cut depends only on the recording, so the result is the same on any number of cores or machines.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phyauth._evidence.channels import Reception, reception_of
from phyauth._fitting.processes import Groups
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Decoys, Part
from phyauth._packets import Recording, rows_by_sensor

_SENSORS_IN_A_SECTION = 100  # enough to find strangers among, and a few seconds of work
_MOST_NOTES = 10


@dataclass(frozen=True)
class Section:
    trusted: Recording
    groups: Groups
    reception: Reception | None
    fraction: float = 1.0  # of the site's sensors, and so of the room for decoys


def sections_of(trusted: Recording, groups: Groups) -> list[Section]:
    """A group stays whole. The links of a section are each other's known strangers."""
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    reception = None if trusted.channel is None else reception_of([trusted[own] for own in rows.values()])
    if not isinstance(groups, list) or len(rows) <= _SENSORS_IN_A_SECTION:
        return [Section(trusted, groups, reception)]
    count = math.ceil(len(rows) / _SENSORS_IN_A_SECTION)
    members, placed = [list[list[str]]() for _ in range(count)], 0
    for group in groups or [[name] for name in rows]:
        members[placed * count // len(rows)].append(group)
        placed += len(group)
    sections = []
    for own in members:
        names = [name for group in own for name in group]
        packets = np.sort(np.concatenate([rows[name] for name in names]))
        sections.append(Section(trusted[packets], own, reception, len(names) / len(rows)))
    return sections


def merged(parts: Sequence[Site]) -> Site:
    """The site of which these are the sections."""
    first = parts[0]
    if len(parts) == 1:
        return first

    def by_sensor(of: Callable[[Site, Part, str], Any], part: Part) -> dict[str, Any]:
        return {name: of(site, part, name) for site in parts for name in site.sensors}

    names = sorted(name for site in parts for name in site.sensors)
    notes = list(dict.fromkeys(note for site in parts for note in site.notes))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES:,} more such notes, on other sensors."]
    tables: dict[str, Any] = {
        table: {name: each for site in parts for name, each in getattr(site.learnt, table).items()}
        for table in ("homes", "ranked", "channel", "drift_limits", "supported")
    }
    learnt = replace(
        first.learnt,
        **tables,
        has_own_means=any(site.learnt.has_own_means for site in parts),
        decoys=first.learnt.decoys and _decoys(parts),
        notes=tuple(notes),
    )
    evidence: dict[str, Any] = {}
    for part, attacker in zip(PARTS, ("infiltrated", "device"), strict=True):
        if getattr(first, part) is not None:
            evidence |= {part: by_sensor(Site._model, part), attacker: by_sensor(Site._attacker, part)}
    return replace(first, sensors=names, **evidence, learnt=learnt)


def _decoys(parts: Sequence[Site]) -> Decoys:
    """In the order of the whole site, and with the room of the section that has least."""
    order = np.argsort([name for site in parts for name in site.sensors])
    tables = [vars(site.learnt.decoys) for site in parts]
    room = min(table["values"].shape[1] for table in tables)
    tables = [table | {"values": table["values"][:, :room]} for table in tables]
    return Decoys(**{key: np.concatenate([table[key] for table in tables])[order] for key in tables[0]})
