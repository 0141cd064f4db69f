"""Recognising raw CSI, and choosing how to clean it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from phyauth._errors import DataError
from phyauth._evidence.csi.tables import as_csi, cleaned
from phyauth._evidence.plain.learning import MOST_CORRELATED
from phyauth._model.learnt import PHASES, CsiCleaning
from phyauth._packets import Array

_OFTEN_ABSENT = 0.002  # the share of packets beyond which a stream is left out, so that they stay usable
_FEWEST_VALUES = 8  # under which a series shows no signs of being CSI
_FEWEST_FOR_SHAPE = 16  # subcarriers, to tell a smooth shape from a rough one
_FEWEST_FOR_PHASE = 4  # subcarriers: a slope and a common phase explain any two
_STEADY_SIZES = 0.3  # of their variance across the band, the most by which magnitudes change in a step
_LINKS, _PACKETS = 20, 500  # a sample that is large enough for any of these choices
_APART = 3.0, 0.02  # the factor and the sum by which the steps of rows together must exceed those of each
_RESTLESS = 0.8  # the quantile of steps that is compared, so that a switching radio's jumps do not count
_PHASE_PRICE = 6.0  # times the magnitudes' steps. Noise alone makes it two
_SLOPES = np.arange(-6.0, 6.05, 0.1)  # radians across the band, by which two cleaned packets may differ
_BAND, _NEIGHBOURS = 15, 5  # subcarriers in the running medians of the level and of one packet
_LOUD, _FAINT = 4.0, 0.07  # of the level: garbage, and the noise beside a narrow frame
_JITTER, _LEAST_JITTER = 5.0, 0.1  # a subcarrier's own changes, over the usual ones and over the mean
_SPIKE, _SPIKY, _RARE_SPIKES = 2.0, 3.0, 1e-3  # a spike over the mean; their rate over the usual; the least


def recognise_csi(tables: Sequence[Array], subcarriers: Array | None) -> CsiCleaning | None:
    """How to clean the links' channels, if they are raw CSI."""
    links = [as_csi(np.ma.filled(table, np.nan)) for table in tables]
    rows, absent = links[0].shape[1], [np.asarray(np.isnan(link).any(axis=2)) for link in links]
    splits = [count for count in range(1, rows + 1) if rows % count == 0]
    # A sender may use fewer streams at times, but only separate receivers take turns at missing a frame.
    share = np.max([each[~each.all(axis=1)].sum(axis=0) / len(each) for each in absent], axis=0)
    if share.min() > _OFTEN_ABSENT:
        splits = [count for count in splits if _are_lost_together(np.concatenate(absent), count)]
    unreliable = np.flatnonzero(share > _OFTEN_ABSENT if splits[0] == 1 else [])
    whole = _at_receivers(links, splits[0], unreliable)
    if not whole or not _is_raw(whole, subcarriers is not None):
        return None
    indices = np.arange(whole[0].shape[2]) if subcarriers is None else subcarriers
    kept = _kept(whole, indices, unreliable)

    def steps(receivers: int) -> Array:
        skipped = unreliable if receivers == 1 else unreliable[:0]
        one = CsiCleaning(rows // receivers, tuple(indices.tolist()), kept, "locked", tuple(skipped.tolist()))
        found = [_steps(one, link[:_PACKETS]) for link in _at_receivers(links, receivers, skipped)[:_LINKS]]
        return np.asarray(np.quantile(np.concatenate(found, axis=1), _RESTLESS, axis=1))

    # Rows that share neither timing nor gain hold much stiller when each is cleaned on its own.
    has_phase = np.iscomplexobj(links[0]) and len(kept) >= _FEWEST_FOR_PHASE
    alone = steps(rows)
    for receivers in splits:
        found = alone if receivers == rows else steps(receivers)
        if found[-has_phase] <= _APART[0] * alone[-has_phase] + _APART[1]:
            break
    # The phase pattern doubles the evidence, so keep as much of it as holds still.
    still = [PHASES[k] for k in range(1, len(PHASES)) if has_phase and found[k] < _PHASE_PRICE * found[0]]
    skipped = tuple(unreliable.tolist()) if receivers == 1 else ()
    return CsiCleaning(rows, tuple(indices.tolist()), kept, still[0] if still else "none", skipped, receivers)


def _are_lost_together(absent: Array, receivers: int) -> bool:
    blocks = absent.reshape(len(absent), receivers, -1)
    return bool(np.mean(blocks.any(axis=2) != blocks.all(axis=2)) <= _OFTEN_ABSENT)


def _at_receivers(links: Sequence[Array], receivers: int, unreliable: Array) -> list[Array]:
    """Each link's whole packets at each receiver."""
    parts = [part for link in links for part in np.split(link, receivers, axis=1)]
    whole = [part[~np.isnan(np.delete(part, unreliable, axis=1)).any(axis=(1, 2))] for part in parts]
    return [np.nan_to_num(part) for part in whole if len(part) > 1]


def _is_raw(links: Sequence[Array], has_subcarriers: bool) -> bool:
    """Whether this is a radio's CSI: its common phase jumps, or it is magnitudes that run smoothly."""
    if has_subcarriers or links[0][0].size < _FEWEST_VALUES:
        return has_subcarriers and (np.iscomplexobj(links[0]) or all(link.min() >= 0 for link in links))
    if not np.iscomplexobj(links[0]):
        sizes = np.concatenate([link.reshape(len(link), -1)[:_PACKETS] for link in links[:_LINKS]])
        near, far = (
            np.median(np.abs(sizes - np.roll(sizes, step, axis=1))) for step in (1, sizes.shape[1] // 4)
        )
        return bool(sizes.shape[1] >= _FEWEST_FOR_SHAPE and sizes.min() >= 0 and near < 0.5 * far)
    links = [link[:_PACKETS] for link in links[:_LINKS]]
    likeness = abs(np.vdot(links[0][..., 1:], links[0][..., :-1])) / np.vdot(links[0], links[0]).real
    if links[0][0].size > MOST_CORRELATED and likeness > 0.5:  # too wide for anything else
        return True
    overlap = np.concatenate([np.sum(link[1:] * link[:-1].conj(), axis=(1, 2)) for link in links])
    steady = np.concatenate([np.abs(link[1:]) - np.abs(link[:-1]) for link in links])
    unrelated = np.mean([np.var(np.abs(link), axis=(0, 2)).mean() for link in links])
    phase_jumps = abs(np.mean(np.exp(1j * np.angle(overlap)))) < 0.5
    return bool(phase_jumps and np.median(steady**2) < _STEADY_SIZES * unrelated)


def _kept(links: Sequence[Array], subcarriers: Array, unreliable: Array) -> tuple[int, ...]:
    """`links` are raw channels, each packets × antennas × subcarriers."""
    order = np.argsort(subcarriers)
    samples = [np.abs(link[:: max(1, len(link) // (2 * _PACKETS)), :, order]) for link in links[:_LINKS]]
    sizes = [np.delete(sample, unreliable, axis=1).mean(axis=1) for sample in samples]
    kept = subcarriers[order][_carries_channel(sizes)]
    if not len(kept):
        raise DataError("The channel never changes, or is zero throughout. Is the radio reporting CSI?")
    return tuple(kept.tolist())


def _steps(cleaning: CsiCleaning, raw: Array) -> Array:
    """1 − the overlap of consecutive packets: of their magnitudes, and locked, in quarter turns and free."""
    values = cleaned(cleaning, raw)[0].reshape(-1, *cleaning.source().shape)
    products, band = values[1:] * values[:-1].conj(), np.array(cleaning.kept) / max(np.ptp(cleaning.kept), 1)
    by_slope = products @ np.exp(1j * np.outer(band, _SLOPES))
    best = np.abs(by_slope).sum(axis=1, keepdims=True).argmax(axis=2, keepdims=True)
    overlaps = np.take_along_axis(by_slope, best, axis=2)[..., 0]
    lead = np.take_along_axis(overlaps, np.abs(overlaps).argmax(axis=1, keepdims=True), axis=1)
    quarters = np.rint(np.angle(overlaps * lead.conj()) / (np.pi / 2))
    sums = np.abs(products).sum(axis=2), overlaps, overlaps * 1j**-quarters, np.abs(overlaps)
    return np.asarray(1 - np.abs(np.sum(sums, axis=2)) / cleaning.source().size)


def _carries_channel(sizes: Sequence[Array]) -> Array:
    """Which subcarriers carry a channel, from each link's magnitudes (packets × ascending subcarriers).

    Null subcarriers hold zeros, a constant or loud garbage. Those beside a narrow frame in a wide capture
    hold noise. And some radios spike now and then on one or two others.
    """
    pooled = np.concatenate(sizes)
    usable: Array = ((pooled == 0).mean(axis=0) < 0.5) & (np.ptp(pooled, axis=0) > 0)
    if usable.sum() < _FEWEST_FOR_SHAPE:
        return usable
    levels = np.array([np.median(size, axis=0) for size in sizes])[:, usable]
    smooth = median_filter(levels, size=(1, _BAND), mode="wrap")
    loud = np.mean(levels > _LOUD * smooth, axis=0) > 0.5
    heard = np.any(levels > _FAINT * smooth.max(axis=1, keepdims=True), axis=0)
    usable[usable] = heard & ~loud

    size = pooled[:, usable][pooled[:, usable].any(axis=1)]
    size = size / size.mean(axis=1, keepdims=True)
    roughness = size - median_filter(size, size=(1, _NEIGHBOURS), mode="mirror")
    jitter, spikes = (
        np.median(np.abs(np.diff(roughness, axis=0)), axis=0),
        np.mean(roughness > _SPIKE, axis=0),
    )
    is_steady = jitter <= _JITTER * np.median(jitter) + _LEAST_JITTER
    usable[usable] = is_steady & (spikes <= _RARE_SPIKES + _SPIKY * np.median(spikes))
    return usable
