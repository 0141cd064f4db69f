"""What CSI and RSSI links are both learnt with."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import fdtri

from phyauth._evidence.estimation.series import HELD_BACK
from phyauth._evidence.kind import UNUSUAL
from phyauth._model import GaussMarkov
from phyauth._model.links import Home, LinkLaws
from phyauth._packets import Array

STRANGERS = 2000  # so that twenty lie under the lowest quantile that is used
_USUAL_GAP = 0.9  # the quantile of a link's gaps up to which a packet is on time
_LEASHED = 0.1  # the odds of a stranger within the leash
_LAG = 10  # packets over which a link's fading outgrows its noise
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True)
class Radio:
    """One link as it was learnt."""

    homes: tuple[Home, ...]  # by receiver
    summary: GaussMarkov
    caveat: str  # what the user should know of it, with {} for the names of all such sensors

    @classmethod
    def joined(cls, receivers: Sequence[Radio | None]) -> Radio:
        """From what each receiver learnt, if anything. A caveat stands only if it holds for them all."""
        known = [each for each in receivers if each]
        if len(receivers) == 1:
            return known[0]
        (home,), summaries = known[0].homes, [(each or known[0]).summary for each in receivers]
        deaf = replace(home, laws=replace(home.laws, exponent=0.0))
        stacked: Any = {
            name: np.concatenate([np.broadcast_to(vars(each)[name], each.size or 1) for each in summaries])
            for name in ("A", "U", "N", "mean")
        }
        homes = tuple(each.homes[0] if each else deaf for each in receivers)
        caveat = min(each.caveat for each in known)
        return cls(homes, GaussMarkov(**stacked, field=summaries[0].field), caveat)


def held_back_from(packets: int) -> int:
    return math.ceil((1 - HELD_BACK) * (packets - 1))


def covering(laws: LinkLaws, step: float, spread: float, time: Array) -> LinkLaws:
    """The laws, with honest packets mostly within `step` when on time, and `spread` when late."""
    mean = laws.tail / (laws.tail - 2) / float(fdtri(2 * laws.shape, laws.tail, 1 - UNUSUAL))
    return replace(laws, step=step * mean, spread=spread * mean, gap=usual_gap(time))


def leash(from_home: Array, laws: LinkLaws) -> float:
    """As far as the held-back packets went, or as few strangers come, since the next hour will go further."""
    return max(
        float(np.quantile(from_home, 1 - UNUSUAL)), laws.stranger_scale * _LEASHED ** (1 / laws.exponent)
    )


def usual_gap(time: Array) -> float:
    gaps = np.diff(np.unique(time))
    return float(np.quantile(gaps, _USUAL_GAP)) if len(gaps) else 1.0


def summary(
    time: Array, sizes: Array, mean: Array, noise: Array | float, fading: Array | float
) -> GaussMarkov:
    """The link in the paper's terms, for `predict` and `simulate`. It fades at the rate that `sizes` do."""
    centred, lag = sizes - sizes.mean(axis=0), min(_LAG, len(sizes) - 1)
    near, far = (np.mean(centred[k:] * centred[: len(centred) - k]) for k in (min(lag, 1), lag))
    near, far = max(near, _LEAST_VARIANCE), max(far, _LEAST_VARIANCE)
    span = float(np.ptp(time)) or 1.0
    rate = float(np.clip(math.log(near / far) * len(time) / _LAG, 1.0, len(time))) / span
    U, N = 2 * rate * np.maximum(fading, _LEAST_VARIANCE), np.maximum(noise, _LEAST_VARIANCE)
    return GaussMarkov(A=-rate, U=U, N=N, mean=mean, field="complex" if np.iscomplexobj(mean) else "real")
