"""What a filter expects, for the user."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from phyauth._center.assembly import Assembly
from phyauth._errors import DataError
from phyauth._method.filter.bank import FUSED, PREDICTED
from phyauth._model import Site
from phyauth._model import matrices as mx
from phyauth._model.learnt import Part
from phyauth._packets import Array


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a filter expects at some time, in the model's own coordinates.

    Attributes:
        mean: of an honest packet's (cleaned) values, mean + Cẑ.
        covariance: of those values, CẐCᴴ + N.
        state: ẑ.
        state_covariance: Ẑ.
    """

    mean: Array
    covariance: Array
    state: Array
    state_covariance: Array


def predict(assembly: Assembly, site: Site, part: Part, index: int, time: float) -> Prediction:
    sensor, evidence = site.sensors[index], assembly.evidence(part)
    model, bank = site._model(part, sensor), evidence.bank
    if model is None:
        raise DataError(f"The site has no {part} to predict.")
    ports = np.arange(*evidence.first_port[index : index + 2])
    port = ports[bank.clock[bank.filter_of[ports]].argmax() if part == "channel" else 0]
    f, n, seen = bank.filter_of[port], model.size or 0, model._observation(sensor)
    elapsed, inherited = time - bank.clock[f], bank.inherited[f]
    if time < bank.settled[f]:
        raise DataError(
            f"The filter has already reached time {bank.settled[f]}, and cannot go back to {time}."
        )
    elapsed = elapsed if inherited else abs(elapsed)
    belief = PREDICTED if elapsed == 0 and not inherited else FUSED
    z, Z = bank.z[f, belief], assembly.filters[part].covariances(f)[belief]
    z, Z = z[:n], Z[:n, :n] if Z.ndim == 2 else Z[:n]
    if (frame := assembly.filters[part].views[bank.view_of[port]].frame) is not None:
        z, Z = frame @ z, mx.congruent(frame, Z)
    if 0 < elapsed < math.inf:
        F, Q = model._transition(elapsed)
        z, Z = mx.dense(F) @ z, mx.plus(mx.congruent(F, Z), Q)
    elif belief == FUSED:
        Z = model._stationary
    mean = assembly.side(part).level(index, port)[: len(seen.mean)] + mx.dense(seen.C) @ z
    arrays = mean, mx.dense(mx.plus(mx.congruent(seen.C, Z), seen.N)), z, mx.dense(Z)
    return Prediction(*(np.array(a.real if model.field == "real" else a + 0j) for a in arrays))
