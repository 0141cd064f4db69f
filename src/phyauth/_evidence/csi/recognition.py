"""Recognising raw CSI, and choosing how to clean it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from phyauth._errors import DataError
from phyauth._evidence.csi.tables import as_csi, cleaned, distances
from phyauth._model.learnt import CsiCleaning
from phyauth._packets import Array


def recognise_csi(tables: Sequence[Array], subcarriers: Array | None) -> CsiCleaning | None:
    """How to clean the links' channels, if they are raw CSI."""
    # A sender may change how many streams it uses. Those that are nearly always there will do.
    absent: list[Any] = [
        np.ma.getmaskarray(table).reshape(as_csi(table).shape).any(axis=2) for table in tables
    ]
    share = np.max([each.mean(axis=0) for each in absent], axis=0)
    unreliable: Array = share > share.min() + 0.002
    whole = [
        as_csi(np.ma.filled(table, 0))[~missing[:, ~unreliable].any(axis=1)]
        for table, missing in zip(tables, absent, strict=True)
    ]
    if min(map(len, whole)) > 1 and _is_raw(whole, subcarriers is not None):
        indices = np.arange(whole[0].shape[2]) if subcarriers is None else subcarriers
        return _choose_cleaning(whole, indices, np.flatnonzero(unreliable))
    return None


def _is_raw(links: Sequence[Array], has_subcarriers: bool) -> bool:
    """Whether this is a radio's CSI: its common phase jumps, or it is magnitudes that run smoothly."""
    if has_subcarriers or links[0][0].size < 8:
        return has_subcarriers and (np.iscomplexobj(links[0]) or all(link.min() >= 0 for link in links))
    if not np.iscomplexobj(links[0]):
        sizes = np.concatenate([link.reshape(len(link), -1)[:200] for link in links])
        near, far = (
            np.median(np.abs(sizes - np.roll(sizes, step, axis=1))) for step in (1, sizes.shape[1] // 4)
        )
        return bool(sizes.shape[1] >= 16 and sizes.min() >= 0 and near < 0.5 * far)
    overlap = np.concatenate([np.sum(link[1:] * link[:-1].conj(), axis=(1, 2)) for link in links])
    steady = np.concatenate([np.abs(link[1:]) - np.abs(link[:-1]) for link in links])
    unrelated = np.mean([np.var(np.abs(link), axis=(0, 2)).mean() for link in links])
    phase_jumps = abs(np.mean(np.exp(1j * np.angle(overlap)))) < 0.5
    return bool(phase_jumps and np.median(steady**2) < 0.3 * unrelated)


def _choose_cleaning(links: Sequence[Array], subcarriers: Array, unreliable: Array) -> CsiCleaning:
    """`links` are the sensors' raw channels, each packets × antennas × subcarriers."""
    order = np.argsort(subcarriers)
    samples = [np.abs(link[:: max(1, len(link) // 1000), :, order]) for link in links[:50]]
    sizes = [np.delete(sample, unreliable, axis=1).mean(axis=1) for sample in samples]
    kept = subcarriers[order][_carries_channel(sizes)]
    if not len(kept):
        raise DataError("The channel never changes, or is zero throughout. Is the radio reporting CSI?")
    cleaning = CsiCleaning(
        links[0].shape[1],
        tuple(subcarriers.tolist()),
        tuple(kept.tolist()),
        "none",
        tuple(unreliable.tolist()),
    )
    antennas = len(cleaning.source())
    if not np.iscomplexobj(links[0]) or len(kept) < 4:
        return cleaning

    def restlessness(candidate: CsiCleaning) -> float:
        steps = []
        for link in links[:20]:
            values = cleaned(candidate, link[:500])[0]
            steps.append(distances(candidate, values[1:], values[:-1]))
        return float(np.quantile(np.concatenate(steps), 0.8))

    # The phase pattern doubles the evidence, so keep as much of it as holds still. Noise alone doubles the
    # distance, and a freer alignment must earn its place.
    least = restlessness(cleaning)
    for phase in ("locked", "quarter", "free") if antennas > 1 else ("locked",):
        if restlessness(candidate := replace(cleaning, phase=phase)) < 6 * least:
            return candidate
    return cleaning


def _carries_channel(sizes: Sequence[Array]) -> Array:
    """Which subcarriers carry a channel, from each link's magnitudes (packets × ascending subcarriers).

    Null subcarriers hold zeros, a constant or loud garbage. Those beside a narrow frame in a wide capture
    hold noise. And some radios spike now and then on one or two others.
    """
    pooled = np.concatenate(sizes)
    usable: Array = ((pooled == 0).mean(axis=0) < 0.5) & (np.ptp(pooled, axis=0) > 0)
    if usable.sum() < 16:
        return usable
    levels = np.array([np.median(size, axis=0) for size in sizes])[:, usable]
    smooth = median_filter(levels, size=(1, 15), mode="wrap")
    loud = np.mean(levels > 4 * smooth, axis=0) > 0.5
    heard = np.any(levels > 0.07 * smooth.max(axis=1, keepdims=True), axis=0)
    usable[usable] = heard & ~loud

    size = pooled[:, usable][pooled[:, usable].any(axis=1)]
    size = size / size.mean(axis=1, keepdims=True)
    roughness = size - median_filter(size, size=(1, 5), mode="mirror")
    jitter, spikes = np.median(np.abs(np.diff(roughness, axis=0)), axis=0), np.mean(roughness > 2, axis=0)
    usable[usable] = (jitter <= 5 * np.median(jitter) + 0.1) & (spikes <= 1e-3 + 3 * np.median(spikes))
    return usable
