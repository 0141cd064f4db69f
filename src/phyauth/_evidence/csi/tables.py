"""Cleaning and aligning whole tables of CSI, with the kernels that the fusion center uses."""

from __future__ import annotations

import numpy as np

from phyauth._compiled import entry_point
from phyauth._compiled.struct import Bool2, Complex2, Int1
from phyauth._evidence.csi.cleaning import Cleaner, align, clean, cleaner_for
from phyauth._model.learnt import CsiCleaning
from phyauth._packets import Array


def as_csi(table: Array) -> Array:
    return np.asarray(table if table.ndim == 3 else table[:, None])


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
