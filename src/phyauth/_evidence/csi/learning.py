"""Learning CSI, and making up more of it from elsewhere in the room."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from phyauth._evidence.csi.modes import find_modes, nearest_modes
from phyauth._evidence.csi.tables import as_csi, cleaned, distances
from phyauth._evidence.estimation.covariance import shrunk
from phyauth._evidence.estimation.links import (
    LEAST_SHRINKAGE,
    STRANGERS,
    Links,
    aimed,
    fit_radio,
    others,
    table_of,
)
from phyauth._model.learnt import CsiCleaning
from phyauth._packets import Array, Recording


def fit_csi(links: Mapping[str, Recording], cleaning: CsiCleaning) -> Links:
    raw = {name: as_csi(np.ma.filled(table_of(link), np.nan)) for name, link in links.items()}
    whole = {name: cleaned(cleaning, table) for name, table in raw.items()}
    values = {name: rows for name, (rows, _) in whole.items()}
    strangers = made_up_csi(cleaning, list(raw.values()), STRANGERS)
    unrelated = cleaned(cleaning, strangers)[0]
    apart = float(np.median(distances(cleaning, unrelated[1:], unrelated[:-1])))
    as_field = np.real if cleaning.phase == "none" else np.asarray
    models, attackers, modes = {}, {}, {}
    for name, (own, usable) in whole.items():
        modes[name] = as_field(find_modes(cleaning, own, apart))
        track, residuals = nearest_modes(cleaning, own, modes[name])
        impostors = np.r_[unrelated, others(values, name)] if len(links) > 1 else unrelated
        room = shrunk(as_field(nearest_modes(cleaning, impostors, modes[name])[1]), LEAST_SHRINKAGE)
        models[name] = fit_radio(links[name].time[usable], as_field(residuals), track, modes[name][0], room)
        attackers[name] = aimed(models[name], room)
    return Links(models, attackers, modes, strangers)


def made_up_csi(cleaning: CsiCleaning, links: Sequence[Array], count: int) -> Array:
    """Raw channels from other places in the same room, made up: Rayleigh paths with the room's delays.

    A few links cannot show the covariance of a room, but they show its delay profile, and paths at
    different delays fade independently.
    """
    kept, rng = np.array(cleaning.kept), np.random.default_rng(0)
    phased = cleaning if cleaning.phase != "none" else replace(cleaning, phase="locked")
    source = cleaning.source()
    seen = np.concatenate([cleaned(phased, link[:: max(1, len(link) // 200)])[0] for link in links[:50]])
    seen = seen.reshape(len(seen), *source.shape)
    spacing = max(int(np.median(np.diff(kept))), 1) if len(kept) > 1 else 1
    delays = np.arange(2 * len(kept)) / (2 * len(kept) * spacing)
    waves = np.exp(2j * np.pi * np.outer(delays, kept))
    taper = np.hanning(len(kept) + 2)[1:-1] ** 0.5
    profile = np.mean(np.abs((seen * taper) @ waves.conj().T) ** 2, axis=(0, 1))
    paths = rng.normal(size=(count, len(source), len(delays), 2)) @ [1, 1j] * np.sqrt(profile)
    raw = np.zeros((count, cleaning.antennas, len(cleaning.subcarriers)), complex)
    gains = np.sqrt(np.mean(np.abs(seen) ** 2, axis=(0, 2)))[:, None]
    raw.reshape(count, -1)[:, source] = gains * (paths @ waves)
    return raw if np.iscomplexobj(links[0]) else np.abs(raw)
