"""Recognising raw CSI, choosing how to clean it, and making up more of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from phyauth._compiled import entry_point
from phyauth._compiled.struct import Bool2, Complex2, Int1
from phyauth._errors import DataError
from phyauth._packets import Array
from phyauth._protocol.cleaning import Cleaner, align, clean, cleaner_for
from phyauth._protocol.site import CsiCleaning


def is_raw(links: Sequence[Array], has_subcarriers: bool) -> bool:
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


def choose_cleaning(links: Sequence[Array], subcarriers: Array, unreliable: Array) -> CsiCleaning:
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


def cleaned(cleaning: CsiCleaning, raw: Array) -> tuple[Array, Array]:
    """The packets with a whole channel (NaN is missing), cleaned without a reference, and which those are."""
    flat = np.ascontiguousarray(raw.reshape(len(raw), -1), np.complex128)
    values = np.zeros((len(raw), cleaning.source().size), np.complex128)
    counts = np.zeros(len(raw), np.int64)
    _clean_rows(cleaner_for(cleaning), flat, np.isfinite(flat), values, counts)
    return values[counts > 0], counts > 0


def aligned(cleaning: CsiCleaning, values: Array, references: Array) -> Array:
    result = np.array(values, np.complex128, order="C")
    _align_rows(cleaner_for(cleaning), result, np.array(np.atleast_2d(references), np.complex128, order="C"))
    return result


@entry_point
def _clean_rows(cleaner: Cleaner, raw: Complex2, has: Bool2, values: Complex2, counts: Int1) -> None:
    present = np.empty(values.shape[1], np.bool_)
    for row in range(len(raw)):
        counts[row] = clean(cleaner, raw[row], has[row], values[row], present)


@entry_point
def _align_rows(cleaner: Cleaner, values: Complex2, references: Complex2) -> None:
    for row in range(len(values)):
        align(cleaner, values[row], references[row % len(references)])


def distances(cleaning: CsiCleaning, values: Array, references: Array) -> Array:
    """The mean square of what aligning leaves between each packet and its reference."""
    return np.asarray(np.mean(np.abs(aligned(cleaning, values, references) - references) ** 2, axis=-1))


def strangers(cleaning: CsiCleaning, links: Sequence[Array], count: int) -> Array:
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
