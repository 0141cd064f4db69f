"""Error rates, with intervals that allow for packets that are not independent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import bdtrc, betaincinv

from phyauth._packets import Array
from phyauth._text import roughly

Standing: TypeAlias = Literal["confirmed", "met", "within chance", "missed"]

_TAIL = 0.025  # on each side of the interval
_CHANCE = 0.01  # a count that the target gives less often than this is a miss
_BLOCKS = 20


@dataclass(frozen=True)
class Rate:
    """Wrong verdicts among some packets, and a 95% interval for their share."""

    errors: int
    packets: int
    low: float
    high: float

    @property
    def share(self) -> float:
        return self.errors / self.packets

    def standing(self, target: float, among: int = 1) -> Standing:
        """The target is a promise for each try, so a miss is a count that such tries would hardly give.

        Args:
            among: how many rates this one was picked from, since one of many is unlucky more often.
        """
        if self.share <= target:
            return "confirmed" if self.high <= target else "met"
        return "missed" if bdtrc(self.errors - 1, self.packets, target) < _CHANCE / among else "within chance"

    @property
    def interval(self) -> str:
        low = self.low if self.low >= self.high / 100 else 0.0  # rounded outwards
        return f"{percent(low).removesuffix('%')}–{percent(self.high)}"

    def __str__(self) -> str:
        return f"{percent(self.share)} ({self.interval})"


def measure(wrong: Array, episode: Array) -> Rate:
    """Clopper and Pearson's interval, on as many independent packets as these are worth.

    That is the smaller of two numbers. Packets of one `episode`, such as a takeover, may all share one
    fate, which leaves (Σn)²/Σn² for episodes of n packets. And errors bunch in time, which shows in how much
    their share varies between consecutive blocks of `wrong`.
    """
    packets, errors = len(wrong), int(np.count_nonzero(wrong))
    share = errors / packets
    sizes = np.unique(episode, return_counts=True)[1].astype(float)
    worth = packets**2 / (sizes @ sizes)
    if 0 < errors < packets:
        blocks = min(_BLOCKS, packets)
        excess = np.add.reduceat(wrong - share, np.arange(blocks) * packets // blocks)
        variance = blocks / (blocks - 1) * (excess @ excess) / packets**2
        worth = 1 / max(1 / worth, variance / (share * (1 - share)))
    return Rate(errors, packets, *binomial_interval(worth * share, worth * (1 - share)))


def binomial_interval(hits: float, misses: float) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for the share of hits."""
    low = betaincinv(hits, misses + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return float(low), float(high)


def percent(share: float) -> str:
    """Two significant digits, or as many as keep a share from being rounded up to all."""
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.99):.4g}%"
    return f"{roughly(100 * share)}%"
