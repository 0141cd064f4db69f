"""The channel of every link: raw CSI, RSSI at gateways, or a plain series as in the paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtri

from phyauth._fitting import csi
from phyauth._fitting.covariance import second_moment, shrunk, stacked
from phyauth._fitting.places import find_places, nearest_places
from phyauth._fitting.series import Fading, aim, fit_fading, independent_draws, varying
from phyauth._packets import Array, Recording
from phyauth._protocol.site import CsiCleaning, Hearing
from phyauth._tracking import Attacker, GaussMarkov
from phyauth._tracking import matrices as mx

_LEAST_SHRINKAGE = 0.1  # a radio will be disturbed in directions that were quiet while it was recorded
_BELOW_FAINTEST = 10.0  # dB: where a gateway that heard nothing is taken to have heard it
_SHADOWING = 6.0  # dB between two places, for a site that shows only one
_ROUNDING = 1 / 12  # dB², the variance of rounding to whole decibels
_LEAST_WEIGHT = 0.25
_STRANGERS = 1000
_STRIDE = 10  # packets over which a channel's fading outgrows its noise
_CHANCE = 0.001  # that independent antennas are taken for correlated ones


@dataclass(frozen=True)
class Channels:
    models: GaussMarkov | Mapping[str, GaussMarkov]
    attackers: Mapping[str, Attacker]  # yet to be calibrated
    places: Mapping[str, Array] = field(default_factory=dict)
    strangers: Array | None = None  # made-up raw channels from elsewhere in the room


def choose_cleaning(links: Mapping[str, Recording]) -> CsiCleaning | Hearing | None:
    tables = [table_of(link) for link in links.values()]
    subcarriers = next(iter(links.values())).subcarriers
    # A sender may change how many streams it uses. Those that are nearly always there will do.
    absent: list[Any] = [
        np.ma.getmaskarray(table).reshape(_as_csi(table).shape).any(axis=2) for table in tables
    ]
    share = np.max([each.mean(axis=0) for each in absent], axis=0)
    unreliable: Array = share > share.min() + 0.002
    whole = [
        _as_csi(np.ma.filled(table, 0))[~missing[:, ~unreliable].any(axis=1)]
        for table, missing in zip(tables, absent, strict=True)
    ]
    if min(map(len, whole)) > 1 and csi.is_raw(whole, subcarriers is not None):
        indices = np.arange(whole[0].shape[2]) if subcarriers is None else subcarriers
        return csi.choose_cleaning(whole, indices, np.flatnonzero(unreliable))
    return _hearing(stacked([table.reshape(len(table), -1) for table in tables]))


def _hearing(values: Array) -> Hearing | None:
    """The floors, if at least half of the columns look like dBm. The others may be signal-to-noise ratios."""
    if np.iscomplexobj(values):
        return None
    lowest, highest = (
        np.ma.filled(extreme(np.ma.asarray(values), axis=0), np.nan) for extreme in (np.min, np.max)
    )
    is_dbm, is_heard = (lowest > -200) & (lowest < -20) & (highest <= 0), ~np.isnan(lowest)
    if 2 * is_dbm.sum() < is_heard.sum():
        return None
    floors = np.where(is_dbm | ~is_heard, lowest[is_dbm].min(), lowest) - _BELOW_FAINTEST
    return Hearing(tuple(floors.tolist()))


def fit_channels(links: Mapping[str, Recording], cleaning: CsiCleaning | Hearing | None) -> Channels:
    if isinstance(cleaning, CsiCleaning):
        return _fit_csi(links, cleaning)
    flat = {name: table_of(link).reshape(len(link), -1) for name, link in links.items()}
    if cleaning is None:
        return _fit_plain(links, flat)
    heard = {name: np.where(np.ma.getmask(table), cleaning.floors, table) for name, table in flat.items()}
    models, attackers = {}, {}
    for name, values in heard.items():
        mean, size = values.mean(axis=0), values.shape[1]
        elsewhere = others(heard, name) if len(heard) > 1 else _made_up_rssi(values)
        room = shrunk(elsewhere - mean, _LEAST_SHRINKAGE) + _ROUNDING * np.eye(size)
        models[name] = _fit_radio(links[name].time, values - mean, None, mean, room, is_rssi=True)
        attackers[name] = _aimed(models[name], room)
    return Channels(models, attackers, {name: values.mean(axis=0)[None] for name, values in heard.items()})


def _made_up_rssi(own: Array) -> Array:
    """Other places, for a site that shows only one: other gateways are the near ones, under new shadowing."""
    rng = np.random.default_rng(0)
    rows = rng.permuted(own[rng.integers(len(own), size=_STRANGERS)], axis=1)
    return np.asarray(rows + _SHADOWING * rng.normal(size=rows.shape))


def table_of(link: Recording) -> Array:
    assert link.channel is not None
    return link.channel


def others(tables: Mapping[str, Array], name: str, count: int = 500) -> Array:
    """About `count` rows, spread over the other sensors."""
    rest = [table for other, table in tables.items() if other != name][:count]
    rows = [table[:: max(1, len(table) * len(rest) // count)] for table in rest]
    return stacked(rows)


def _as_csi(table: Array) -> Array:
    return np.asarray(table if table.ndim == 3 else table[:, None])


def _fit_csi(links: Mapping[str, Recording], cleaning: CsiCleaning) -> Channels:
    raw = {name: _as_csi(np.ma.filled(table_of(link), np.nan)) for name, link in links.items()}
    cleaned = {name: csi.cleaned(cleaning, table) for name, table in raw.items()}
    values = {name: rows for name, (rows, _) in cleaned.items()}
    strangers = csi.strangers(cleaning, list(raw.values()), _STRANGERS)
    unrelated = csi.cleaned(cleaning, strangers)[0]
    apart = float(np.median(csi.distances(cleaning, unrelated[1:], unrelated[:-1])))
    as_field = np.real if cleaning.phase == "none" else np.asarray
    models, attackers, places = {}, {}, {}
    for name, (own, usable) in cleaned.items():
        places[name] = as_field(find_places(cleaning, own, apart))
        track, residuals = nearest_places(cleaning, own, places[name])
        impostors = np.r_[unrelated, others(values, name)] if len(links) > 1 else unrelated
        room = shrunk(as_field(nearest_places(cleaning, impostors, places[name])[1]), _LEAST_SHRINKAGE)
        models[name] = _fit_radio(links[name].time[usable], as_field(residuals), track, places[name][0], room)
        attackers[name] = _aimed(models[name], room)
    return Channels(models, attackers, places, strangers)


def _fit_radio(
    time: Array, residuals: Array, track: Array | None, mean: Array, room: Array, is_rssi: bool = False
) -> GaussMarkov:
    """A link's model, in the basis where both its own covariance and the attacker's are diagonal."""
    power = max(float(np.mean(np.abs(residuals) ** 2)), 1e-300)
    freshness = min(1.0, float(np.mean(np.abs(np.diff(residuals, axis=0)) ** 2)) / (2 * power))
    own = shrunk(residuals, _LEAST_SHRINKAGE, max(freshness * len(time), 2.0))
    excess, vectors = eigh(room, own + is_rssi * _ROUNDING * np.eye(len(mean)))
    basis = mx.adjoint(vectors)  # takes `own` to I
    white = residuals @ basis.T
    fading = fit_fading(time, white, track, alike=True)
    # Shrinking added variance where the sample had little. It is noise there.
    noise = fading.noise + np.maximum(1 - np.mean(np.abs(white) ** 2, axis=0), 0)
    if is_rssi:
        # One lost frame at a good gateway is a huge Gaussian outlier. As in the likelihood ratio, directions
        # in which other places look no different weigh less; but not nothing, for places that we do not know.
        noise = noise + 1 / np.clip(1 - 1 / excess, _LEAST_WEIGHT, 1) - 1
    return _model(replace(fading, noise=noise), np.linalg.inv(basis), mean, np.iscomplexobj(residuals))


def _model(fading: Fading, C: Array, mean: Array, is_complex: bool) -> GaussMarkov:
    U, floor = 2 * fading.rate * fading.variance, 1e-9 * np.max(fading.noise + fading.variance)
    N = mx.congruent(C, np.maximum(fading.noise, floor))
    return GaussMarkov(A=-fading.rate, U=U, C=C, N=N, mean=mean, field="complex" if is_complex else "real")


def _aimed(model: GaussMarkov, error: Array) -> Attacker:
    """An attacker that aims at the prediction, and misses it by an error with this covariance."""
    return Attacker(C=np.asarray(model.C), covariance=error)


def _fit_plain(links: Mapping[str, Recording], tables: Mapping[str, Array]) -> Channels:
    """One law for all links, as in the paper, unless Schwarz's criterion finds that each has its own.

    The attacker's spread is the one that was seen, and never the model's X, which a slow rate blows up.
    """
    pooled = stacked(list(tables.values()))
    size, is_complex = pooled.shape[1], np.iscomplexobj(pooled)
    basis = None if np.ma.is_masked(pooled) else _decorrelating_basis(list(tables.values()))

    def rotated(values: Array) -> Array:
        return values if basis is None else np.asarray(values) @ basis.conj()

    def spread(values: Array) -> Array:
        return mx.congruent(C, np.ma.filled(np.ma.mean(np.abs(rotated(values)) ** 2, axis=0), 0))

    C = np.ones(size) if basis is None else basis
    means = {name: np.ma.filled(np.ma.mean(table, axis=0), 0) for name, table in tables.items()}
    own = {
        name: fit_fading(links[name].time, rotated(tables[name] - means[name]), alike=True) for name in links
    }
    grand, moves = np.ma.filled(pooled.mean(axis=0), 0), varying(rotated(pooled))
    if all(np.array_equal(varying(rotated(table)), moves) for table in tables.values()):
        time = np.concatenate([link.time for link in links.values()])
        track = np.repeat(np.arange(len(links)), [len(link) for link in links.values()])
        shared = fit_fading(time, rotated(pooled - grand), track, alike=True)
        extra = len(links) * size * (3 if is_complex else 2)
        if shared.deviance < sum(each.deviance for each in own.values()) + extra * np.log(len(time)):
            model = _model(shared, C, grand, is_complex)
            draws = sum(map(independent_draws, tables.values()))
            attacker = Attacker(C=aim(draws) * C, covariance=spread(pooled - grand))
            return Channels(model, dict.fromkeys(links, attacker))
    models = {name: _model(own[name], C, means[name], is_complex) for name in links}
    attackers = {
        name: _aimed(each, spread((others(tables, name) if len(links) > 1 else pooled) - means[name]))
        for name, each in models.items()
    }
    return Channels(models, attackers, {name: mean[None] for name, mean in means.items()})


def _decorrelating_basis(tables: list[Array]) -> Array | None:
    """The eigenvectors of the changes over several packets, if their correlations are more than chance.

    A single step is mostly noise, which hides how the antennas fade together.
    """
    moves = varying(np.concatenate([np.diff(table, axis=0) for table in tables]))
    size, is_correlated, changes = int(moves.sum()), False, []
    for stride in (1, _STRIDE):
        changes.append(np.concatenate([table[stride:] - table[:-stride] for table in tables])[:, moves])
        if len(changes[-1]):
            sample = second_moment(changes[-1])
            spread = np.sqrt(np.maximum(sample.diagonal().real, 1e-300))
            coupling = np.sum(np.abs(sample / np.outer(spread, spread)) ** 2) - size
            worth = len(changes[-1]) / max(1.5, 2 * stride / 3)  # overlapping changes are not independent
            is_correlated |= coupling * worth > chdtri(max(size * (size - 1) / 2, 1), _CHANCE) * 2
    if not is_correlated:
        return None
    basis = np.eye(len(moves), dtype=tables[0].dtype)
    basis[np.ix_(moves, moves)] = np.linalg.eigh(second_moment(np.concatenate(changes)))[1]
    return basis
