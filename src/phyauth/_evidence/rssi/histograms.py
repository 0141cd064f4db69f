"""RSSI as bins: one for each dB from a receiver's floor, and after them one for a lost report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from phyauth._packets import Array

_ABOVE_LOUDEST, _MOST_BINS = 15, 160  # dB


@dataclass(frozen=True)
class Bins:
    floors: Array
    lost: int  # the last bin

    @classmethod
    def covering(cls, floors: Array, table: Array) -> Bins:
        loudest = np.nanmax(table - floors) + _ABOVE_LOUDEST
        return cls(floors, int(np.clip(loudest, _ABOVE_LOUDEST, _MOST_BINS)))

    def of(self, table: Array) -> Array:
        """Packets × receivers, with NaN for a lost report."""
        heard = np.clip(np.floor(table - self.floors + 0.5), 0, self.lost - 1)
        return np.where(np.isnan(table), self.lost, heard).astype(int)

    def levels(self, packets: Array) -> Array:
        return np.where(packets == self.lost, np.nan, packets + self.floors)

    def histogram(self, packets: Array, blur: float) -> Array:
        shares = np.array([np.bincount(column, minlength=self.lost + 1) for column in packets.T])
        return self.blurred(shares / len(packets), blur)

    def blurred(self, shares: Array, blur: float) -> Array:
        bump = np.exp(-0.5 * (np.subtract.outer(np.arange(self.lost), np.arange(self.lost)) / blur) ** 2)
        return np.asarray(np.c_[shares[:, :-1] @ (bump / bump.sum(axis=1, keepdims=True)), shares[:, -1]])

    def drawn(self, shares: Array, count: int, rng: np.random.Generator) -> Array:
        """Each receiver on its own. One must have heard a packet, or there would be none."""
        packets = np.array([np.searchsorted(np.cumsum(row[:-1]), rng.random(count)) for row in shares]).T
        unheard, keenest = (packets == self.lost).all(axis=1), shares[:, -1].argmin()
        heard = shares[keenest, :-1]
        packets[unheard, keenest] = rng.choice(self.lost, unheard.sum(), p=heard / heard.sum())
        return packets

    def moments(self, shares: Array) -> tuple[Array, Array]:
        """Each receiver's mean and variance when it hears. One that never does is at its floor."""
        heard = shares[:, :-1] / np.maximum(shares[:, :-1].sum(axis=1), 1e-300)[:, None]
        above = np.arange(self.lost)
        mean = heard @ above
        return self.floors + mean, np.maximum(heard @ above**2 - mean**2, 1 / 12)  # at least that of rounding
