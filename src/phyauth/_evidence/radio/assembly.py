"""From what `fit` has learnt to the arrays that the link's kernels use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from phyauth._evidence.csi import modes
from phyauth._evidence.radio import link
from phyauth._evidence.rssi import levels
from phyauth._model.learnt import CsiCleaning, RssiCleaning
from phyauth._model.links import CsiHome, Home, RssiHome, Taps

_PHASES = {"none": modes.UNSIGNED, "locked": modes.LOCKED, "quarter": modes.QUARTER, "free": modes.FREE}


def new_links(
    cleaning: CsiCleaning | RssiCleaning | None, taps: Taps | None, homes: Sequence[Home]
) -> link.Links:
    """Links that know their homes, and have heard nothing yet."""
    is_csi = isinstance(cleaning, CsiCleaning)
    csi = new_modes(
        cleaning if isinstance(cleaning, CsiCleaning) else CsiCleaning(0, (), (), "none"),
        taps or Taps(np.zeros((0, 0)), np.zeros(0), 1.0, np.zeros((0, 0, 0))),
        [home for home in homes if isinstance(home, CsiHome)],
    )
    rssi = _new_levels(
        cleaning.floors if isinstance(cleaning, RssiCleaning) else (),
        [home for home in homes if isinstance(home, RssiHome)],
    )
    count, size = len(homes), len(csi.nearest) + len(rssi.floors)
    tallies = np.zeros((count, 2, link.TALLIES))
    tallies[..., link.CLOCK], tallies[..., link.HAS_HOME] = -np.inf, True
    return link.Links(
        kind=link.NO_LINKS if cleaning is None else link.CSI if is_csi else link.RSSI,
        modes=csi,
        levels=rssi,
        laws=np.reshape([astuple(home.laws) for home in homes], (count, link.LAWS)),
        is_inherited=np.zeros(count, np.bool_),
        instant=np.full(count, np.nan),
        tallies=tallies,
        best=np.zeros((count, 2)),
        best_packets=np.zeros((count, 2, size), np.complex128),
        is_known_outsider=np.zeros(count, np.bool_),
        packet=np.zeros(size, np.complex128),
    )


def new_modes(cleaning: CsiCleaning, taps: Taps, homes: Sequence[CsiHome]) -> modes.Modes:
    antennas = cleaning.antennas - len(cleaning.unreliable)
    size, slots = antennas * len(taps.powers), (len(homes), 2, modes.SLOTS)
    return modes.Modes(
        phase=_PHASES[cleaning.phase],
        whitening=taps.patterns.conj() * taps.gains[:, None],
        delays=taps.delays,
        homes=np.concatenate([np.zeros((0, size)), *(home.modes for home in homes)]),
        home_weights=np.concatenate([np.zeros(0), *(home.weights for home in homes)]),
        first_home=np.cumsum([0, *(len(home.modes) for home in homes)]),
        radius=np.array([home.radius for home in homes]),
        is_settled=np.array([home.is_settled for home in homes]),
        channels=np.zeros((*slots, size), np.complex128),
        counts=np.zeros(slots),
        weights=np.zeros(slots),
        nearest=np.zeros(size, np.complex128),
        nearest_turns=np.zeros(antennas, np.complex128),
        delayed=np.zeros(size, np.complex128),
        turns=np.zeros(antennas, np.complex128),
    )


def _new_levels(floors: Sequence[float], homes: Sequence[RssiHome]) -> levels.Levels:
    own = np.array([home.levels for home in homes]) if homes else np.ones((0, 0, 1))
    strangers = np.reshape([home.strangers for home in homes], own.shape)
    return levels.Levels(
        floors=np.array(floors),
        blur=np.array([home.blur for home in homes]),
        best=np.log(levels.OUTLIERS + (1 - levels.OUTLIERS) * (own / strangers).max(axis=2)),
        homes=own,
        strangers=strangers,
        counts=np.full((len(homes), 2), levels.MEMORY),
        recent=np.stack([own, own], axis=1),
        bump=np.zeros(own.shape[2]),
    )
