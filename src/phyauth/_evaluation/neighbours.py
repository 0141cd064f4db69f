"""Each sensor's nearest neighbour on the air, which is the hardest stranger that a recording can offer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phyauth._center import FusionCenter
from phyauth._model import Site
from phyauth._packets import Array, Recording

_MOST_TRIES = 400_000  # in all. Beyond 630 sensors, each meets only some of the others
_MOST_PACKETS = 40  # of one lender, spread over its time
_NEAR = 0.25  # the quantile of its statistics by which a lender is ranked


def nearest_lenders(
    site: Site, later: Recording, rows: Mapping[int, Array], random: np.random.Generator
) -> dict[int, int]:
    """By sensor index. `rows` are each sensor's packets that have a channel."""
    assert later.channel is not None
    center, nearest = FusionCenter(replace(site, process=None, reading_names=None)), {}
    budget = max(_MOST_TRIES // len(rows), 1)
    each = int(np.clip(budget // len(rows), 1, _MOST_PACKETS))
    samples = {who: own[np.linspace(0, len(own) - 1, each).astype(int)] for who, own in rows.items()}
    for victim in rows:
        lenders = random.permutation([who for who in rows if who != victim])[:budget]
        tried = later[np.concatenate([samples[who] for who in lenders])]
        time, sensor = np.full(len(tried), later.time.max()), np.full(len(tried), site.sensors[victim])
        tried = replace(tried, time=time, sensor=sensor, reading=None, reading_names=None)
        statistics = np.nan_to_num(center.run(tried, update=False).channel.statistic, nan=np.finfo(float).max)
        nearest[victim] = int(lenders[np.quantile(statistics.reshape(-1, each), _NEAR, axis=1).argmin()])
    return nearest


def folds_apart(nearest: Mapping[int, int], count: int) -> list[list[int]]:
    """The sensors in up to `count` folds of like size, none in the same as its nearest."""
    fold = dict[int, int]()
    sizes = np.zeros(count)
    for first in nearest:
        chain = [first]  # it ends in a sensor that has its fold, or in a circle
        while chain[-1] not in fold and nearest[chain[-1]] not in chain:
            chain.append(nearest[chain[-1]])
        for who in reversed([each for each in chain if each not in fold]):
            taken = [fold[other] for other in chain if other in fold and nearest[other] == who]
            taken += [fold[nearest[who]]] if nearest[who] in fold else []
            fold[who] = int(np.where(np.isin(np.arange(count), taken), np.inf, sizes).argmin())
            sizes[fold[who]] += 1
    return [[who for who in nearest if fold[who] == each] for each in np.flatnonzero(sizes)]
