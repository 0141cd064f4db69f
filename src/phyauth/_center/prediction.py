"""What a filter expects, for the user."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from phyauth._center.assembly import Assembly
from phyauth._center.readings.modelled import Readings
from phyauth._errors import DataError
from phyauth._evidence.filtered import Filtered
from phyauth._evidence.radio.link import Link
from phyauth._evidence.radio.views import expected_values
from phyauth._method.filter.bank import FUSED, PREDICTED
from phyauth._method.filter.packing import Filters
from phyauth._model import GaussMarkov, Site
from phyauth._model import matrices as mx
from phyauth._model.learnt import Part
from phyauth._model.scanned import Scanned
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
    if (model := site._model(part, sensor)) is None:
        raise DataError(f"The site has no {part} to predict.")
    seen = model._observation(sensor)
    if isinstance(evidence, Link):
        mean, z, Z = _of_link(evidence, site, model, index, time)
    else:
        assert isinstance(evidence, Filtered)
        z, Z = _of_filter(assembly.filters[part], evidence.first_port[index], model, time)
        level = evidence.bank.mean[evidence.first_port[index]]
        level = level + evidence.shift[index] if isinstance(evidence, Readings) else level
        mean = level[: len(seen.mean)] + mx.dense(seen.C) @ z
    if part == "process" and site.learnt.plant:
        mean = mean + site.learnt.plant.cycle_at(index, np.array([time]))[0]
    arrays = mean, mx.dense(mx.plus(mx.congruent(seen.C, Z), seen.N)), z, mx.dense(Z)
    return Prediction(*(np.array(a.real if model.field == "real" else a + 0j) for a in arrays))


def _check_order(time: float, reached: float) -> None:
    if time < reached:
        raise DataError(f"The filter has already reached time {reached}, and cannot go back to {time}.")


def _of_filter(filters: Filters, port: int, model: GaussMarkov, time: float) -> tuple[Array, Array]:
    bank, f, n = filters.bank, filters.bank.filter_of[port], model.size or 0
    _check_order(time, bank.settled[f])
    elapsed, inherited = time - bank.clock[f], bank.inherited[f]
    elapsed = elapsed if inherited else abs(elapsed)
    if isinstance(model, Scanned) and 0 < elapsed < model.period / 2:
        elapsed = model.period if inherited else 0.0
    belief = PREDICTED if elapsed == 0 and not inherited else FUSED
    z, Z = bank.z[f, belief], filters.covariances(f)[belief]
    z, Z = z[:n], Z[:n, :n] if Z.ndim == 2 else Z[:n]
    if (frame := filters.views[bank.view_of[port]].frame) is not None:
        z, Z = frame @ z, mx.congruent(frame, Z)
    if 0 < elapsed < math.inf:
        F, Q = model._transition(elapsed)
        return mx.dense(F) @ z, mx.plus(mx.congruent(F, Z), Q)
    return z, model._stationary if belief == FUSED else Z


def _of_link(links: Link, site: Site, model: GaussMarkov, index: int, time: float) -> tuple[Array, ...]:
    """The link model has no Kalman filter. Its track is the mean, as uncertain as its summary says."""
    clock, seen = links.clock[index], model._observation(site.sensors[index])
    _check_order(time, -math.inf if links.is_inherited[index] else clock)
    mean = expected_values(links, index, site.learnt.taps, seen.mean)
    Z = model._transition(time - clock)[1] if 0 <= time - clock < math.inf else model._stationary
    away = mean - seen.mean
    return mean, away / seen.C if seen.C.ndim == 1 else np.linalg.lstsq(seen.C, away, None)[0], Z
