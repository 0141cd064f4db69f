"""Bringing the objects of an older model file up to date."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from phyauth._model import matrices as mx
from phyauth._model.attacker import Attacker
from phyauth._model.site import Site
from phyauth._model.witnesses import Witnesses
from phyauth._packets import Recording, rows_by_sensor

# Version 1 did not record how far its statistics range. Real links go this far from their calibrated scale.
_UNMEASURED_RANGE = 10.0
# Nor how its readings move, so that is taken from its model, as wide as a fit finds it on real readings.
_PACE, _SPAN = 24.0, 4.0  # in deviations of a step, and of the reading


def from_version_1(kind: str, fields: dict[str, Any], types: Mapping[str, Any]) -> Any:
    if kind == "Neighbours":
        return None  # they served a guard that witnesses have replaced, and cannot be made into witnesses
    if kind == "Calibration":
        stretch = fields["stretch"]
        fields["usual"] = min(stretch, 1.0) / _UNMEASURED_RANGE, stretch * _UNMEASURED_RANGE
    elif kind == "Learnt":
        fields["former_modes"], _ = fields.pop("places"), fields.pop("patience")
        fields["has_own_means"] = bool(fields["former_modes"])
        del fields["neighbours"]
        # It may name counters, or a whole file as one sensor, so its files must be read as they were then.
        fields["options"] = {**fields["options"], "as_is": True}
        if fields["logins"] is not None:
            fields["finest_security"] = 1.0  # it counted packets, and not independent tries
    elif kind == "Site" and fields["learnt"].cleaning is not None:
        from phyauth._model_files.former_radios import relearnt  # it needs all that fitting does

        fields["learnt"], fields["device"] = relearnt(fields["learnt"], fields["channel"]), Attacker()
    made = types["RssiCleaning" if kind == "Hearing" else kind](**fields)
    if isinstance(made, Site) and made.learnt.process and made.learnt.logins is not None:
        return replace(made, learnt=replace(made.learnt, witnesses=_own_paces(made, made.learnt.logins)))
    return made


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
