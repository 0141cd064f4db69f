"""A run over recordings, with sensors that have nothing in common on different cores or machines."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Literal

import numpy as np

from phyauth._center.center import FusionCenter
from phyauth._center.results import Decisions, joined
from phyauth._packets import Recording, look_up
from phyauth._workers import cluster_size, cores, run_tasks

Trust = Literal["none", "first"]


def run_spread(
    center: FusionCenter, batches: Iterable[Recording], trust: Trust = "none", threads: int | None = None
) -> Iterator[tuple[Recording, Decisions]]:
    """As `center.run` on one batch after another. A cluster needs all at once, and runs copies."""
    if not (machines := cluster_size()):
        for batch in batches:
            yield batch, center.run(batch, trust=trust, workers=threads or cores())
        return
    batches, sensors = list(batches), center.site.sensors
    community = center._communities
    machines = min(machines, community.max() + 1)
    machine_of = dict(zip(sensors, (community % machines).tolist(), strict=True))
    owners = [look_up(batch.sensor, machine_of, 0) for batch in batches]
    tasks = [[b[owner == m] for b, owner in zip(batches, owners, strict=True)] for m in range(machines)]
    for batch, owner, *parts in zip(
        batches, owners, *run_tasks(partial(_run, center, trust), tasks), strict=True
    ):
        decisions = joined(parts)[np.argsort(np.argsort(owner, kind="stable"))]
        decisions.notes = tuple(center._notes_on(batch))
        yield batch, decisions


def _run(center: FusionCenter, trust: Trust, batches: Sequence[Recording]) -> list[Decisions]:
    return [center.run(batch, trust=trust) for batch in batches]
