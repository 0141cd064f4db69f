"""Decisions held against the ground truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from phyauth._protocol import codes
from phyauth._simulation.simulator import Simulation

HONEST = "honest"


@dataclass(frozen=True)
class Outcome:
    """What became of the packets of one kind.

    Attributes:
        rate: the share that was accepted.
        interval: its exact 95% binomial interval (Clopper and Pearson). That takes packets to be independent,
            so it is too narrow where refusals come in runs.
        longest_refusal: the most packets of this kind that one sensor had refused in a row.
    """

    packets: int
    accepted: int
    rate: float
    interval: tuple[float, float]
    longest_refusal: int


def outcomes(simulation: Simulation) -> dict[str, Outcome]:
    """By kind of packet, with the honest ones first. Logins are not tested, so they do not count."""
    recording, decisions = simulation.recording, simulation.decisions
    assert recording.attack is not None
    found, tested = {}, decisions.verdict != "login"
    for kind in np.unique(recording.attack[tested]).tolist():
        rows = np.flatnonzero(tested & (recording.attack == kind))
        rows = rows[np.argsort(recording.sensor[rows], kind="stable")]
        passed, sensor = decisions.accepted[rows], recording.sensor[rows]
        run = np.cumsum(passed | np.append(True, sensor[1:] != sensor[:-1]))
        n, k = len(rows), int(passed.sum())
        low = float(betaincinv(k, n - k + 1, 0.025)) if k else 0.0
        high = float(betaincinv(k + 1, n - k, 0.975)) if k < n else 1.0
        found[kind or HONEST] = Outcome(n, k, k / n, (low, high), int(np.bincount(run, ~passed).max()))
    return found


@dataclass(frozen=True)
class Alarms:
    """One kind of alarm over a simulation.

    Attributes:
        count: how often it was raised, at any sensor.
        before_attack: how many of those came before the first forgery.
        delay: how many forgeries had been sent when it was first raised after that, if it was.
    """

    count: int
    before_attack: int
    delay: int | None


def alarms(simulation: Simulation) -> dict[str, Alarms]:
    forgeries, found = np.cumsum(simulation.recording.attack != ""), {}
    for kind in codes.ALARMS[1:]:
        sent = forgeries[simulation.decisions.alarm == kind]
        found[kind] = Alarms(
            len(sent), int(np.sum(sent == 0)), int(sent[sent > 0][0]) if sent.any() else None
        )
    return found
