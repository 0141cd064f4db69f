"""Recognising RSSI, and learning it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from phyauth._evidence.estimation.covariance import shrunk
from phyauth._evidence.estimation.links import (
    LEAST_SHRINKAGE,
    RSSI_ROUNDING,
    STRANGERS,
    Links,
    aimed,
    fit_radio,
    others,
)
from phyauth._model.learnt import RssiCleaning
from phyauth._packets import Array, Recording

_BELOW_FAINTEST = 10.0  # dB: where a gateway that heard nothing is taken to have heard it
_SHADOWING = 6.0  # dB between two places, for a site that shows only one
_FAINTEST, _LOUDEST = -200.0, -20.0  # dBm: the range of a receiver's least value


def recognise_rssi(values: Array) -> RssiCleaning | None:
    """The floors, if at least half of the columns look like dBm. The others may be signal-to-noise ratios."""
    if np.iscomplexobj(values):
        return None
    lowest, highest = (
        np.ma.filled(extreme(np.ma.asarray(values), axis=0), np.nan) for extreme in (np.min, np.max)
    )
    is_dbm, is_heard = (lowest > _FAINTEST) & (lowest < _LOUDEST) & (highest <= 0), ~np.isnan(lowest)
    if 2 * is_dbm.sum() < is_heard.sum():
        return None
    floors = np.where(is_dbm | ~is_heard, lowest[is_dbm].min(), lowest) - _BELOW_FAINTEST
    return RssiCleaning(tuple(floors.tolist()))


def fit_rssi(links: Mapping[str, Recording], flat: Mapping[str, Array], cleaning: RssiCleaning) -> Links:
    heard = {name: np.where(np.ma.getmask(table), cleaning.floors, table) for name, table in flat.items()}
    models, attackers = {}, {}
    for name, values in heard.items():
        mean, size = values.mean(axis=0), values.shape[1]
        elsewhere = others(heard, name) if len(heard) > 1 else _made_up_rssi(values)
        room = shrunk(elsewhere - mean, LEAST_SHRINKAGE) + RSSI_ROUNDING * np.eye(size)
        models[name] = fit_radio(links[name].time, values - mean, None, mean, room, is_rssi=True)
        attackers[name] = aimed(models[name], room)
    return Links(models, attackers, {name: values.mean(axis=0)[None] for name, values in heard.items()})


def _made_up_rssi(own: Array) -> Array:
    """Other places, for a site that shows only one: other gateways are the near ones, under new shadowing."""
    rng = np.random.default_rng(0)
    rows = rng.permuted(own[rng.integers(len(own), size=STRANGERS)], axis=1)
    return np.asarray(rows + _SHADOWING * rng.normal(size=rows.shape))
