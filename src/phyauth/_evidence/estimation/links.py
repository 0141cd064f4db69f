"""What all kinds of channel are learnt with, and what comes of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from phyauth._evidence.estimation.covariance import stacked
from phyauth._evidence.estimation.series import Fading
from phyauth._model import Attacker, GaussMarkov
from phyauth._model import matrices as mx
from phyauth._model.learnt import Learnt
from phyauth._packets import Array, Recording


@dataclass(frozen=True)
class FittedChannels:
    models: GaussMarkov | Mapping[str, GaussMarkov]
    attackers: Attacker | Mapping[str, Attacker]  # yet to be calibrated
    learnt: Learnt = field(default_factory=Learnt)


def table_of(link: Recording) -> Array:
    assert link.channel is not None
    return link.channel


def others(tables: Mapping[str, Array], name: str, count: int = 500) -> Array:
    """About `count` rows, spread over the other sensors."""
    rest = [table for other, table in tables.items() if other != name][:count]
    rows = [table[:: max(1, len(table) * len(rest) // count)] for table in rest]
    return stacked(rows)


def link_model(fading: Fading, C: Array, mean: Array, is_complex: bool) -> GaussMarkov:
    U, floor = 2 * fading.rate * fading.variance, 1e-9 * np.max(fading.noise + fading.variance)
    N = mx.congruent(C, np.maximum(fading.noise, floor))
    return GaussMarkov(A=-fading.rate, U=U, C=C, N=N, mean=mean, field="complex" if is_complex else "real")


def aimed(model: GaussMarkov, error: Array) -> Attacker:
    """An attacker that aims at the prediction, and misses it by an error with this covariance."""
    return Attacker(C=np.asarray(model.C), covariance=error)
