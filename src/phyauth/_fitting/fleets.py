"""A large site, cut into shares that are learnt independently and then put together.

The cut depends only on the recording, so the result is the same on any number of cores or machines.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from phyauth._fitting.processes import Groups
from phyauth._model import Site
from phyauth._model.witnesses import Witnesses
from phyauth._packets import Recording, rows_by_sensor

_SENSORS_IN_A_SHARE = 100  # enough to find witnesses among, and a few seconds of work
_MOST_NOTES = 10


@dataclass(frozen=True)
class Share:
    trusted: Recording
    groups: Groups
    fraction: float = 1.0  # of the site's sensors, and so of the effort that a fit may spend


def shares_of(trusted: Recording, groups: Groups) -> list[Share]:
    """Readings go by whole groups. All links stay in one share, the last: each is the others' stranger."""
    rows = rows_by_sensor(trusted.sensor, trusted.time)
    if not isinstance(groups, list) or not groups or len(rows) <= _SENSORS_IN_A_SHARE:
        return [Share(trusted, groups)]
    readings, shares = replace(trusted, channel=None, channel_names=None, subcarriers=None), []
    for chosen in np.array_split(np.arange(len(groups)), math.ceil(len(rows) / _SENSORS_IN_A_SHARE)):
        own = [groups[at] for at in chosen]
        packets = [rows[name] for group in own for name in group]
        shares.append(Share(readings[np.sort(np.concatenate(packets))], own, len(packets) / len(rows)))
    if trusted.channel is not None:
        shares.append(Share(replace(trusted, reading=None, reading_names=None), []))
    return shares


def merged(sites: Sequence[Site]) -> Site:
    """The site of which these are the shares."""
    if len(sites) == 1:
        return sites[0]
    parts, whole = [site for site in sites if site.process is not None], sites[-1]
    names = sorted(name for part in parts for name in part.sensors)
    notes = list(dict.fromkeys(note for site in sites[::-1] for note in site.notes))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES:,} more such notes, on other sensors."]
    learnt = replace(
        whole.learnt,
        process={name: each for part in parts for name, each in part.learnt.process.items()},
        drift_limits={name: each for part in parts for name, each in part.learnt.drift_limits.items()},
        witnesses=_witnesses(parts, names),
        finest_security=max(site.learnt.finest_security for site in sites),
        notes=tuple(notes),
    )
    return replace(
        whole,
        sensors=names,
        process={name: model for p in parts for name in p.sensors if (model := p._model("process", name))},
        infiltrated={name: part._attacker("process", name) for part in parts for name in part.sensors},
        reading_names=parts[0].reading_names,
        learnt=learnt,
    )


def _witnesses(parts: Sequence[Site], names: Sequence[str]) -> Witnesses:
    """With sensors numbered as in the whole site."""
    tables, places = [], [np.searchsorted(names, part.sensors) for part in parts]
    for part, place in zip(parts, places, strict=True):
        own = part.learnt.witnesses
        assert own is not None
        tables.append(vars(own) | {"sensor": np.where(own.sensor >= 0, place[own.sensor], -1)})
    order = np.argsort(np.concatenate(places))
    return Witnesses(**{key: np.concatenate([table[key] for table in tables])[order] for key in tables[0]})
