"""The experiments of the paper's Numerical Results, and one on small P* that it does not have."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phyauth._method.lemmas import METHODS
from phyauth._packets import Array
from phyauth._paper.sequences import Task, Trace, trace
from phyauth._simulation.sites import SetUp
from phyauth._workers import run_tasks

SECURITY = 0.05
FIXED_THRESHOLDS = (10.0, 15.0, 25.0, 50.0, 100.0)
ANTENNAS = (1, 2, 3, 4, 6, 10, 16, 25, 40, 64, 100, 160)
SECURITIES = (0.05, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
CHANNELS: tuple[SetUp, ...] = ("identity", "general")
# The tests whose achieved security is followed down to small P*: the set-up and M.
SINGLE_TESTS: tuple[tuple[SetUp, int], ...] = (
    ("identity", 10),
    ("general", 4),
    ("general", 100),
    ("joint", 4),
)
_SHARE_AT_SMALL_SECURITY = 10  # one sequence in ten, since each is decided at nine levels


@dataclass(frozen=True, eq=False)
class Study:
    """The results. Methods are in the order of `METHODS`.

    Attributes:
        fixed: one sequence of the joint site, under each of `FIXED_THRESHOLDS`.
        optimised: the same sequence under each method.
        honest: P_TN by channel and M_C, as methods × packets of all sequences.
        device: P_FN likewise.
        achieved: the attacker's true success over P* for each of `SINGLE_TESTS`, as `SECURITIES` ×
            methods × packets. It is always exact, since no number of follow-up packets reaches 1e-9.
        follow_ups: how many packets estimated each other probability, or 0 if they are exact too.
    """

    fixed: Trace
    optimised: Trace
    honest: Mapping[SetUp, Mapping[int, Array]]
    device: Mapping[SetUp, Mapping[int, Array]]
    achieved: Mapping[tuple[SetUp, int], Array]
    follow_ups: int


def run_study(
    *, instants: int = 400, sequences: int = 100, follow_ups: int = 0, seed: int = 0, **where: Any
) -> Study:
    """Run every experiment. Each sequence draws its own random matrices. `where` goes to `run_tasks`."""
    methods = _methods_at(SECURITY)
    fixed = [{"policy": "fixed", "thresholds": eta} for eta in FIXED_THRESHOLDS]
    levels = [settings for security in SECURITIES for settings in _methods_at(security)]

    groups: dict[object, list[Task]] = {
        "fixed": [Task("joint", 10, instants, (seed, 0), fixed, follow_ups)],
        "optimised": [Task("joint", 10, instants, (seed, 0), methods, follow_ups)],
    }
    for index, channel in enumerate(CHANNELS):
        for M in ANTENNAS:
            groups[channel, M] = [
                Task(channel, M, instants, (seed, 1, index, M, k), methods, follow_ups)
                for k in range(sequences)
            ]
    for index, (set_up, M) in enumerate(SINGLE_TESTS):
        groups["achieved", set_up, M] = [
            Task(set_up, M, instants, (seed, 2, index, k), levels, readings_only=set_up == "joint")
            for k in range(0, sequences, _SHARE_AT_SMALL_SECURITY)
        ]
    results = iter(run_tasks(trace, [task for group in groups.values() for task in group], **where))
    traces = {key: [next(results) for _ in group] for key, group in groups.items()}

    def pooled(key: object, name: str) -> Array:
        return np.concatenate([getattr(each, name) for each in traces[key]], axis=1)

    def achieved(set_up: SetUp, M: int) -> Array:
        success = pooled(("achieved", set_up, M), "infiltrated" if set_up == "joint" else "device")
        asked = np.repeat(SECURITIES, len(METHODS))[:, None]
        return np.reshape(success / asked, (len(SECURITIES), len(METHODS), -1))

    honest, device = (
        {channel: {M: pooled((channel, M), name) for M in ANTENNAS} for channel in CHANNELS}
        for name in ("honest", "device")
    )
    ratios = {test: achieved(*test) for test in SINGLE_TESTS}
    return Study(traces["fixed"][0], traces["optimised"][0], honest, device, ratios, follow_ups)


def _methods_at(security: float) -> list[dict[str, Any]]:
    return [{"policy": "security", "security": security, "method": method} for method in METHODS]
