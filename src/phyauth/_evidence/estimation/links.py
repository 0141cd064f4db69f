"""What all kinds of channel are learnt with, and what comes of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import eigh

from phyauth._evidence.estimation.covariance import shrunk, stacked
from phyauth._evidence.estimation.series import Fading, fit_fading
from phyauth._model import Attacker, GaussMarkov
from phyauth._model import matrices as mx
from phyauth._packets import Array, Recording

LEAST_SHRINKAGE = 0.1  # a radio will be disturbed in directions that were quiet while it was recorded
RSSI_ROUNDING = 1 / 12  # dB², the variance of rounding to whole decibels
_LEAST_WEIGHT = 0.25
STRANGERS = 1000


@dataclass(frozen=True)
class Links:
    models: GaussMarkov | Mapping[str, GaussMarkov]
    attackers: Mapping[str, Attacker]  # yet to be calibrated
    modes: Mapping[str, Array] = field(default_factory=dict)
    strangers: Array | None = None  # made-up raw channels from elsewhere in the room


def table_of(link: Recording) -> Array:
    assert link.channel is not None
    return link.channel


def others(tables: Mapping[str, Array], name: str, count: int = 500) -> Array:
    """About `count` rows, spread over the other sensors."""
    rest = [table for other, table in tables.items() if other != name][:count]
    rows = [table[:: max(1, len(table) * len(rest) // count)] for table in rest]
    return stacked(rows)


def fit_radio(
    time: Array, residuals: Array, track: Array | None, mean: Array, room: Array, is_rssi: bool = False
) -> GaussMarkov:
    """A link's model, in the basis where both its own covariance and the attacker's are diagonal."""
    power = max(float(np.mean(np.abs(residuals) ** 2)), 1e-300)
    freshness = min(1.0, float(np.mean(np.abs(np.diff(residuals, axis=0)) ** 2)) / (2 * power))
    own = shrunk(residuals, LEAST_SHRINKAGE, max(freshness * len(time), 2.0))
    excess, vectors = eigh(room, own + is_rssi * RSSI_ROUNDING * np.eye(len(mean)))
    basis = mx.adjoint(vectors)  # takes `own` to I
    white = residuals @ basis.T
    fading = fit_fading(time, white, track, alike=True)
    # Shrinking added variance where the sample had little. It is noise there.
    noise = fading.noise + np.maximum(1 - np.mean(np.abs(white) ** 2, axis=0), 0)
    if is_rssi:
        # One lost frame at a good gateway is a huge Gaussian outlier. As in the likelihood ratio, directions
        # in which other places look no different weigh less; but not nothing, for places that we do not know.
        noise = noise + 1 / np.clip(1 - 1 / excess, _LEAST_WEIGHT, 1) - 1
    return link_model(replace(fading, noise=noise), np.linalg.inv(basis), mean, np.iscomplexobj(residuals))


def link_model(fading: Fading, C: Array, mean: Array, is_complex: bool) -> GaussMarkov:
    U, floor = 2 * fading.rate * fading.variance, 1e-9 * np.max(fading.noise + fading.variance)
    N = mx.congruent(C, np.maximum(fading.noise, floor))
    return GaussMarkov(A=-fading.rate, U=U, C=C, N=N, mean=mean, field="complex" if is_complex else "real")


def aimed(model: GaussMarkov, error: Array) -> Attacker:
    """An attacker that aims at the prediction, and misses it by an error with this covariance."""
    return Attacker(C=np.asarray(model.C), covariance=error)
