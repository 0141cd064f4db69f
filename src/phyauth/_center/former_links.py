"""Carrying a radio link over from a state of format 1, which had a mean and a filter for each mode."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from phyauth._compiled import entry_point
from phyauth._evidence.radio import link
from phyauth._evidence.radio.link import Links
from phyauth._evidence.rssi.histograms import Bins
from phyauth._model import Site
from phyauth._packets import Array

_HEARD = 5.0  # dB above the floor, where format 1 put a lost report: half way to the faintest that was heard


def carry_over(
    links: Links, site: Site, sensor: int, stored: Mapping[str, Array], filters: Sequence[Mapping[str, Array]]
) -> None:
    """A mean that a key has moved becomes the link's home, and the latest running mean its track."""
    taps, trusted = site.learnt.taps, site.learnt.former_modes[site.sensors[sensor]]
    clocks = np.array([each["clock"].item() for each in filters])
    latest, floors = int(clocks.argmax()), links.levels.floors

    def vouch(values: Array, has_moved: bool) -> None:
        if taps is None:
            heard = np.where(values.real > floors + _HEARD, values.real, np.nan)
            links.packet[:] = Bins(floors, len(links.levels.bump) - 1).of(heard)
        else:
            links.packet[:] = taps.whitened(values[None])[0]
        _anchor(links, sensor, clocks[latest], has_moved)

    for port in np.flatnonzero(stored["live"]):
        if port >= len(trusted) or not np.array_equal(stored["mean"][port], trusted[port]):
            vouch(stored["mean"][port], True)
    vouch(stored["recent"][latest, -1], False)
    links.is_inherited[sensor] = filters[latest]["inherited"].item()


@entry_point
def _anchor(links: Links, sensor: int, time: float, has_moved: bool) -> None:
    link.anchor(links, sensor, time, has_moved)
