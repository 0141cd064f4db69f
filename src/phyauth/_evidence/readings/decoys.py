"""The first sample of decoys, from the trusted recording."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from phyauth._evidence.estimation.covariance import stacked
from phyauth._model.learnt import Decoys
from phyauth._packets import Array

_MOST_DECOYS, _FEWEST_DECOYS = 1024, 256  # so that ten rank under a security of 0.01
_FEWEST_STEPS = 20  # in a range. A switch has fewer, and its step is no rounding
_BUDGET, _SITE_BUDGET = 16_384, 4e6  # values that a packet is compared with, and that a whole site keeps


def decoys_of(sensors: Sequence[Array], but_last: int = 0, fraction: float = 1.0) -> Decoys:
    """From each sensor's readings, masked where missing. A missing value is the one before it.

    The last packets are left to the logins. `fraction` is these sensors' share of the site.
    """
    tables = [_carried_forward(np.ma.asarray(each)) for each in sensors]
    single = np.complex64 if np.iscomplexobj(tables[0]) else np.float32
    sent = max(int(np.ma.count(each, axis=0).astype(bool).sum()) for each in sensors)
    budget = min(_BUDGET, fraction * _SITE_BUDGET / len(sensors))
    room = int(np.clip(budget // max(sent, 1), _FEWEST_DECOYS, _MOST_DECOYS))
    origin = np.array([each[-1] for each in tables])
    values = np.zeros((len(tables), room, origin.shape[1]), single)
    for own, table in zip(values, tables, strict=True):
        rows = np.sort(np.random.default_rng(0).permutation(max(len(table) - but_last, 1))[:room])
        own[: len(rows)] = table[rows] - table[-1]
    step = np.array([list(map(rounding_step, each.T)) for each in sensors])
    seen = np.array([max(len(each) - but_last, 1) for each in tables])
    if (is_constant := ~step.any(axis=1)).any():  # it has no other values, so it borrows the others' spread
        spread = np.ma.filled(stacked(list(sensors)).std(axis=0), 0)
        values[is_constant] = spread * np.random.default_rng(0).normal(size=values.shape[1:])
        seen[is_constant] = room
    return Decoys(values, origin, step, seen)


def _carried_forward(table: np.ma.MaskedArray[tuple[int, ...], np.dtype[np.inexact]]) -> Array:
    is_sent = ~np.ma.getmaskarray(table)
    last = np.maximum.accumulate(np.where(is_sent, np.arange(len(table))[:, None], is_sent.argmax(axis=0)))
    return np.take_along_axis(table.filled(0), last, axis=0)


def rounding_step(column: Array) -> float:
    """What the values are rounded to. Converted units leave uneven steps, so it is a low quantile of them."""
    if not len(steps := np.diff(np.unique(np.ma.compressed(column).real))):
        return 0.0
    return float(min(np.quantile(steps, 0.25, method="lower"), steps.sum() / _FEWEST_STEPS))
