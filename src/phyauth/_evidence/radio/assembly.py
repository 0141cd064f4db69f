"""From what `fit` has learnt to the arrays that a link's kernels use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from phyauth._evidence.csi.cleaning import cleaner_for
from phyauth._evidence.csi.distance import ruler_for
from phyauth._evidence.csi.modes import CsiLinks
from phyauth._evidence.kind import common_fields
from phyauth._evidence.radio.link import STRANGER_SCALE, Link
from phyauth._evidence.rssi.levels import OUTLIERS, RssiLinks, centres_of
from phyauth._model.learnt import CsiCleaning, RssiCleaning
from phyauth._model.links import CsiHome, Home, RssiHome, Taps
from phyauth._packets import Array


def new_links(
    cleaning: CsiCleaning | RssiCleaning,
    taps: Taps | None,
    links: Sequence[Sequence[Home]],
    ignorance: Array | float = 1.0,
) -> Link:
    """Links that know their homes, and have heard nothing yet. `ignorance` is each attacker's 1 − ρ²."""
    homes, shape = [home for link in links for home in link], (len(links), len(links[0]))
    laws = np.reshape([tuple(vars(home.laws).values()) for home in homes], (*shape, -1))
    laws[..., STRANGER_SCALE] *= np.reshape(ignorance, (-1, 1))
    fields = common_fields(np.full(len(links), cleaning.raw_size), isinstance(cleaning, RssiCleaning))
    fields |= {"receivers": shape[1], "laws": laws}
    if isinstance(cleaning, RssiCleaning):
        return _rssi(fields, cleaning, [home for home in homes if isinstance(home, RssiHome)])
    assert taps is not None
    return _csi(fields, cleaning, taps, [home for home in homes if isinstance(home, CsiHome)])


def _csi(fields: dict[str, Any], cleaning: CsiCleaning, taps: Taps, homes: Sequence[CsiHome]) -> CsiLinks:
    cleaner = cleaner_for(cleaning.at_one_receiver())
    return CsiLinks(
        **fields,
        cleaner=cleaner,
        ruler=ruler_for(cleaning, taps),
        modes=np.concatenate([home.modes for home in homes]),
        weights=np.concatenate([home.weights for home in homes]),
        first_mode=np.cumsum([0, *(len(home.modes) for home in homes)]),
        radius=np.reshape([home.radius for home in homes], (fields["sensors"], -1)),
        taps=homes[0].modes.shape[1],
        cleaned=np.zeros(len(cleaner.source), np.complex128),
    )


def _rssi(fields: dict[str, Any], cleaning: RssiCleaning, homes: Sequence[RssiHome]) -> RssiLinks:
    own, strangers = np.array([home.levels for home in homes]), np.array([home.strangers for home in homes])
    return RssiLinks(
        **fields,
        floors=np.array(cleaning.floors),
        blur=np.array([home.blur for home in homes]),
        laws_by_count=np.array([home.by_count for home in homes]),
        best=np.log(OUTLIERS + (1 - OUTLIERS) * (own / strangers).max(axis=2)),
        strangers=strangers,
        centres=centres_of(own),
        pattern=centres_of(own),
        homes=own,
        tracks=own.copy(),
        packet=np.zeros(len(cleaning.floors), np.int64),
        lost=own.shape[2] - 1,
    )
