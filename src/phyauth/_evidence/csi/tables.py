"""Cleaning whole tables of CSI, with the kernel that the fusion center uses."""

from __future__ import annotations

import numpy as np

from phyauth._compiled import entry_point
from phyauth._compiled.struct import Bool1, Bool2, Complex2
from phyauth._evidence.csi.cleaning import Cleaner, clean, cleaner_for
from phyauth._model.learnt import CsiCleaning
from phyauth._packets import Array


def as_csi(table: Array) -> Array:
    return np.asarray(table if table.ndim == 3 else table[:, None])


def cleaned(cleaning: CsiCleaning, raw: Array) -> tuple[Array, Array]:
    """The packets with a whole channel (NaN is missing), cleaned, and which those are."""
    flat = np.ascontiguousarray(raw.reshape(len(raw), -1), np.complex128)
    values = np.zeros((len(raw), cleaning.source().size), np.complex128)
    is_whole = np.zeros(len(raw), np.bool_)
    _clean_rows(cleaner_for(cleaning), flat, np.isfinite(flat), values, is_whole)
    return values if is_whole.all() else values[is_whole], is_whole


@entry_point
def _clean_rows(cleaner: Cleaner, raw: Complex2, has: Bool2, values: Complex2, is_whole: Bool1) -> None:
    for row in range(len(raw)):
        is_whole[row] = clean(cleaner, raw[row], has[row], values[row])
