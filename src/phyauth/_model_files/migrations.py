"""Bringing the objects of an older model file up to date."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phyauth._model import matrices as mx
from phyauth._model.attacker import Attacker
from phyauth._model.learnt import Learnt
from phyauth._model.site import Site
from phyauth._model.witnesses import MOST_DOUBT, Witnesses
from phyauth._packets import Recording, rows_by_sensor

# Version 1 did not record how far its statistics range. Real links go this far from their calibrated scale.
_UNMEASURED_RANGE = 10.0
# Nor how its readings move, so that is taken from its model, as wide as a fit finds it on real readings.
_PACE, _SPAN = 24.0, 4.0  # in deviations of a step, and of the reading
_NEIGHBOUR = "sensors", "slopes", "spreads"


def from_version_1(kind: str, fields: dict[str, Any], types: Mapping[str, Any]) -> Any:
    if kind in ("Neighbours", "Learnt"):
        return fields  # they make sense only with the site
    if kind == "Site":
        return _site(fields)
    if kind == "Calibration":
        stretch = fields["stretch"]
        fields["usual"] = min(stretch, 1.0) / _UNMEASURED_RANGE, stretch * _UNMEASURED_RANGE
    return types["RssiCleaning" if kind == "Hearing" else kind](**fields)


def _site(fields: dict[str, Any]) -> Site:
    stored = fields.pop("learnt")
    modes, neighbours, _ = (stored.pop(name) for name in ("places", "neighbours", "patience"))
    # It may name counters, or a whole file as one sensor, so its files must be read as they were then.
    stored["options"] = {**stored["options"], "as_is": True}
    if stored["logins"] is not None:
        stored["finest_security"] = 1.0  # it counted packets, and not independent tries
    learnt = Learnt(**stored, former_modes=modes, has_own_means=bool(modes))
    if learnt.cleaning is not None:
        from phyauth._model_files.former_radios import relearnt  # it needs all that fitting does

        learnt, fields["device"] = relearnt(learnt, fields["channel"]), Attacker()
    site = Site(**fields, learnt=learnt)
    if not learnt.process or learnt.logins is None:
        return site
    witnesses = _with_neighbours(_own_paces(site, learnt.logins), site.sensors, learnt.logins, neighbours)
    return replace(site, learnt=replace(learnt, witnesses=witnesses))


def _with_neighbours(
    alone: Witnesses, sensors: Sequence[str], logins: Recording, neighbours: Mapping[str, Mapping[str, Any]]
) -> Witnesses:
    """A neighbour sees a reading's changes, so a jump that both make is followed.

    How well it knows the level was never measured. So its error is infinite, and it bounds no lie.
    """
    rows, place = rows_by_sensor(logins.sensor, logins.time), {name: at for at, name in enumerate(sensors)}
    table: np.ma.MaskedArray[Any, Any] = np.ma.asarray(logins.reading)
    last = np.array([np.ma.filled(table[rows[name]].mean(axis=0), np.nan) for name in sensors])
    levels = last.astype(complex).view(float) if alone.pace.shape != last.shape else last.real
    parts, lines = levels.shape[1] // last.shape[1], copy.deepcopy(vars(alone))
    for name, found in neighbours.items():
        for value in range(levels.shape[1]):
            own, (other, slope, spread) = place[name], (found[key][value // parts] for key in _NEIGHBOUR)
            if other is not None and np.isfinite(levels[[own, place[other]], value]).all():
                line = {
                    "sensor": place[other],
                    "value": value,
                    "mean": levels[own, value],
                    "centre": levels[place[other], value],
                    "slope": slope,
                    "spread": spread,
                    "doubt": MOST_DOUBT,
                    "errors": np.inf,
                    "residual_pace": alone.pace[own, value],
                    "residual_span": alone.span[own, value],
                }
                for field, number in line.items():
                    lines[field][own, value, 0] = number
    return Witnesses(**lines)


def _own_paces(site: Site, logins: Recording) -> Witnesses:
    rows, columns = rows_by_sensor(logins.sensor, logins.time), []
    for sensor in site.sensors:
        model = site._model("process", sensor)
        assert model is not None
        seen, waits = model._observation(sensor), np.diff(np.unique(logins.time[rows[sensor]]))
        wait = float(np.median(waits)) if len(waits) else 1.0
        step = mx.plus(mx.congruent(seen.C, model._transition(wait)[1]), 2 * seen.N)
        scale = max(site.learnt.process[sensor].stretch, 1.0)
        pace, spread = (
            np.sqrt(mx.dense(each).diagonal().real) for each in (scale * step / wait, seen.spread)
        )
        found = np.array([np.full(len(pace), waits.max(initial=0)), _PACE * pace, _SPAN * spread])
        columns.append(found.repeat(1 if model.field == "real" else 2, axis=1))
    return Witnesses.none(*np.stack(columns, axis=1))
