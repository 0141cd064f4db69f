"""One transmission sequence of the paper: honest packets, each authenticated after its odds are noted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phyauth._center import FusionCenter
from phyauth._model import Site
from phyauth._model.learnt import PARTS, Part
from phyauth._packets import Array, Recording
from phyauth._simulation.sampling import applied, root, white
from phyauth._simulation.sites import SetUp, paper_site
from phyauth._simulation.traffic import honest_traffic, schedule

_VALUES_PER_DRAW = 100_000


@dataclass(frozen=True)
class Task:
    """All that a worker needs, so that the result does not depend on who computes it, or when.

    Attributes:
        seed: draws the site, its traffic and the follow-up packets.
        settings: the keywords of each fusion center that is to see the sequence.
        follow_ups: how many packets estimate each probability. With 0 it is computed exactly.
        readings_only: leave the channel out, to study the process test by itself.
    """

    set_up: SetUp
    antennas: int
    instants: int
    seed: tuple[int, ...]
    settings: Sequence[Mapping[str, Any]]
    follow_ups: int = 0
    readings_only: bool = False


@dataclass(frozen=True, eq=False)
class Trace:
    """The first sensor's packets after the logins. All but `time` are settings × packets.

    Attributes:
        honest: P_TN.
        infiltrated: P_FN for a malicious sensor node; 0 if the site has no readings.
        device: P_FN for an adversarial device; 0 if it has no channel.
    """

    time: Array
    process_threshold: Array
    channel_threshold: Array
    honest: Array
    infiltrated: Array
    device: Array


def trace(task: Task) -> Trace:
    matrices, nature, follow_ups = np.random.default_rng(task.seed).spawn(3)
    site = paper_site(task.set_up, antennas=task.antennas, seed=int(matrices.integers(2**63)))
    site = Site(site.sensors, site.process) if task.readings_only else site
    centers = [FusionCenter(site, **settings) for settings in task.settings]
    arrivals = schedule(site, nature, task.instants, "round-robin", 1.0, 0.0)
    recording = honest_traffic(centers[0], nature, *arrivals).recording()
    rows = np.arange(len(site.sensors), task.instants, len(site.sensors))

    runs = [center.run(recording, trust="all") for center in centers]
    process, channel = (
        {
            name: np.array([getattr(getattr(run, part), name)[rows] for run in runs])
            for name in ("threshold", "security", "reliability")
        }
        for part in PARTS
    )
    if task.follow_ups:
        thresholds = np.array([process["threshold"], channel["threshold"]])
        odds = _estimated(site, recording, rows, thresholds, task.follow_ups, follow_ups)
    else:
        honest = [np.nan_to_num(test["reliability"], nan=1.0) for test in (process, channel)]
        forged = [np.nan_to_num(test["security"], nan=0.0) for test in (process, channel)]
        odds = np.array([honest[0] * honest[1], forged[0] * honest[1], honest[0] * forged[1]])
    return Trace(recording.time[rows], process["threshold"], channel["threshold"], *odds)


def _estimated(
    site: Site, recording: Recording, rows: Array, thresholds: Array, count: int, rng: np.random.Generator
) -> Array:
    """The share of follow-up packets that pass: from the sensor, then from each attacker.

    The statistic is the same for every method, so one set of packets serves them all.
    """
    center, done = FusionCenter(site, policy="reliability"), 0
    parts = {part: eta for part, eta in zip(PARTS, thresholds, strict=True) if getattr(site, part)}
    shares = np.zeros((3, *thresholds.shape[1:]))
    for column, row in enumerate(rows):
        center.run(recording[done:row], trust="all")
        done = row
        laws = {part: _whitened(center, part, recording.time[row]) for part in parts}
        for sender, forged_part in enumerate((None, *PARTS)):
            if forged_part is None or forged_part in parts:
                passed = np.ones((thresholds.shape[1], count), bool)
                for part, eta in parts.items():
                    passed &= _statistics(*laws[part][part == forged_part], count, rng) < eta[:, column, None]
                shares[sender, :, column] = passed.mean(axis=1)
    return shares


def _whitened(center: FusionCenter, part: Part, time: float) -> list[tuple[Array, Array]]:
    """The mean and a factor of the covariance of S^(−1/2)·e, for the honest sender and for the attacker.

    The honest packet follows the predictive distribution, since the paper's odds are given what the filter
    knows. The attacker draws from the stationary one.
    """
    sensor = center.site.sensors[0]
    model, expected = center.site._model(part, sensor), center.predict(part, sensor, time)
    assert model is not None
    spread, S = model._observation(sensor).spread, expected.covariance
    if spread.ndim == 1:
        whiten = S.diagonal().real ** -0.5
        forged = -whiten * expected.mean, whiten * root(spread)
    else:
        whiten = np.linalg.inv(root(S))
        forged = -whiten @ expected.mean, whiten @ root(spread)
    return [(np.zeros(len(S)), np.ones(len(S))), forged]


def _statistics(mean: Array, factor: Array, count: int, rng: np.random.Generator) -> Array:
    statistics = np.empty(count)
    for block in np.array_split(statistics, 1 + count * len(mean) // _VALUES_PER_DRAW):
        e = (mean + applied(factor, white(rng, len(block), len(mean), "complex"))).view(np.float64)
        np.einsum("ij,ij->i", e, e, out=block)
    return statistics
