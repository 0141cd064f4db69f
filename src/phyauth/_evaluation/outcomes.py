"""A simulation's decisions, counted by kind of packet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from phyauth import _codes as codes
from phyauth._evaluation.rates import binomial_interval
from phyauth._packets import rows_by_sensor, streaks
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
        passed, own = decisions.accepted[rows], rows_by_sensor(recording.sensor[rows], recording.time[rows])
        longest = max(int(streaks(~passed[each]).max()) for each in own.values())
        n, k = len(rows), int(passed.sum())
        found[kind or HONEST] = Outcome(n, k, k / n, binomial_interval(k, n - k), longest)
    return found


@dataclass(frozen=True)
class AlarmCount:
    """One kind of alarm over a simulation.

    Attributes:
        count: how often it was raised, at any sensor.
        before_attack: how many of those came before the first forgery.
        delay: how many forgeries had been sent when it was first raised after that, if it was.
    """

    count: int
    before_attack: int
    delay: int | None


def alarms(simulation: Simulation) -> dict[str, AlarmCount]:
    forgeries, found = np.cumsum(simulation.recording.attack != ""), {}
    for kind in codes.ALARMS[1:]:
        sent = forgeries[simulation.decisions.alarm == kind]
        found[kind] = AlarmCount(
            len(sent), int(np.sum(sent == 0)), int(sent[sent > 0][0]) if sent.any() else None
        )
    return found
