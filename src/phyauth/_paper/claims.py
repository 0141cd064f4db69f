"""What the paper's Numerical Results say, each held against a study of exact probabilities.

The paper gives its findings in words, so each function here states the criterion that stands for them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from phyauth._method.lemmas import ASYMPTOTIC, CHI_SQUARE, GAUSSIAN
from phyauth._packets import Array
from phyauth._paper.study import ANTENNAS, CHANNELS, FIXED_THRESHOLDS, SECURITY, Study

_EXACT = 1e-5  # relative; the thresholds themselves keep a margin of 2e-7
_ALMOST_CONSTANT = 0.1  # a standard deviation, relative to the mean
_MIDDLE = len(FIXED_THRESHOLDS) // 2


@dataclass(frozen=True)
class Finding:
    name: str
    claim: str
    reproduced: bool
    measured: str


Judge: TypeAlias = Callable[[Study], tuple[bool | np.bool_, str]]  # whether it holds, and what was measured
_CLAIMS: dict[Judge, str] = {}


def claim(words: str) -> Callable[[Judge], Judge]:
    def register(judge: Judge) -> Judge:
        _CLAIMS[judge] = words
        return judge

    return register


def findings(study: Study) -> list[Finding]:
    judged = [(judge.__name__, words, *judge(study)) for judge, words in _CLAIMS.items()]
    return [Finding(name, words, bool(holds), measured) for name, words, holds, measured in judged]


def _variation(values: Array) -> float:
    return float(values.std() / values.mean()) if np.any(values != values[0]) else 0.0


def _miss(odds: Array) -> float:
    return float(np.abs(odds / SECURITY - 1).max())


def _thresholds(study: Study) -> list[Array]:
    """Without the packets at which one test refuses so much that the other's threshold is infinite."""
    both = study.optimised.process_threshold, study.optimised.channel_threshold
    return [eta[:, np.isfinite(eta[:ASYMPTOTIC]).all(axis=0)] for eta in both]


@claim("One threshold for both tests treats the two attackers very differently.")
def equal_thresholds(study: Study) -> tuple[np.bool_, str]:
    sensor, device = study.fixed.infiltrated[_MIDDLE].mean(), study.fixed.device[_MIDDLE].mean()
    measured = f"at η = {FIXED_THRESHOLDS[_MIDDLE]:g} they succeed with {sensor:.2g} and {device:.2g}"
    return max(sensor, device) > 10 * min(sensor, device), measured


@claim("A fixed threshold gives a security that varies over time.")
def fixed_threshold(study: Study) -> tuple[bool, str]:
    odds = study.fixed.infiltrated[_MIDDLE], study.fixed.device[_MIDDLE]
    swings = [each.max() / each.min() for each in odds]
    return min(swings) > 2, "the attackers' odds swing by factors of {:,.0f} and {:,.0f}".format(*swings)


@claim("The chi-square and Gaussian thresholds move alike.")
def thresholds_move_alike(study: Study) -> tuple[bool, str]:
    alike = [np.corrcoef(eta[CHI_SQUARE], eta[GAUSSIAN])[0, 1] for eta in _thresholds(study)]
    return min(alike) > 0.9, "correlation {:.3f} (process) and {:.3f} (channel)".format(*alike)


@claim("The asymptotic thresholds vary least, after a transient.")
def asymptotic_is_steady(study: Study) -> tuple[bool, str]:
    late = np.array([[_variation(row[len(row) // 4 :]) for row in eta] for eta in _thresholds(study)])
    own, others = late[:, ASYMPTOTIC].max(), np.delete(late, ASYMPTOTIC, axis=1).min()
    rise = study.optimised.channel_threshold[ASYMPTOTIC]
    measured = f"η_C rises from {rise[0]:.0f} to {rise[-1]:.0f}, then both vary by {own:.2%}"
    measured += f"; the others by {others:.0%} or more"
    return own < others / 10 and rise[0] < 0.95 * rise[-1], measured


@claim("The asymptotic thresholds are often the lowest.")
def asymptotic_is_low(study: Study) -> tuple[bool, str]:
    lowest = [np.mean(eta[ASYMPTOTIC] < eta[:ASYMPTOTIC].min(axis=0)) for eta in _thresholds(study)]
    return bool(np.mean(lowest) > 0.5), "on {:.0%} (process) and {:.0%} (channel) of packets".format(*lowest)


@claim("On the joint site each method has its own level of P_FN, and chi-square's is nearest P*.")
def chi_square_is_nearest(study: Study) -> tuple[np.bool_, str]:
    levels = np.array([study.optimised.infiltrated, study.optimised.device])[:, :3].mean(axis=2)
    measured = "infiltrated: chi-square {:.3f}, Gaussian {:.3f}, asymptotic {:.3f}".format(*levels[0])
    return (np.abs(levels - SECURITY).argmin(axis=1) == CHI_SQUARE).all(), measured


@claim("Reliability dips for a few packets, most under the Gaussian thresholds.")
def gaussian_reliability_dips(study: Study) -> tuple[bool, str]:
    honest = study.optimised.honest[:3]
    measured = "lowest P_TN: chi-square {:.3f}, Gaussian {:.3f}, asymptotic {:.3f}".format(
        *honest.min(axis=1)
    )
    dips = np.median(honest, axis=1) - honest.min(axis=1)
    return dips.argmax() == GAUSSIAN, measured


@claim("Chi-square is exact for the identity channel.")
def chi_square_on_identity(study: Study) -> tuple[bool, str]:
    miss = max(_miss(odds[CHI_SQUARE]) for odds in study.device["identity"].values())
    return miss < _EXACT, f"P_FN/P* is within {miss:.0e} of 1 on every packet, at every M_C"


@claim("The Gaussian method approaches P* as M_C grows.")
def gaussian_converges(study: Study) -> tuple[bool, str]:
    means = np.array([[study.device[kind][M][GAUSSIAN].mean() for M in ANTENNAS] for kind in CHANNELS])
    misses = np.abs(means / SECURITY - 1)
    shown = ", ".join(f"{means[0, ANTENNAS.index(M)]:.3f} at {M}" for M in (4, 10, 100, ANTENNAS[-1]))
    return bool((np.diff(misses) < 0).all() and misses[:, -1].max() < 0.15), f"identity: mean P_FN {shown}"


@claim("On the identity channel, the Gaussian method too holds an almost constant security.")
def steady_on_identity(study: Study) -> tuple[bool, str]:
    spread = [_variation(study.device["identity"][M][GAUSSIAN]) for M in (10, 100)]
    return max(spread) < _ALMOST_CONSTANT, "P_FN varies by {:.1%} at M_C = 10, {:.2%} at 100".format(*spread)


@claim("The asymptotic method's CDF converges too, only at longer vectors.")
def asymptotic_converges(study: Study) -> tuple[bool, str]:
    spread = [study.device["identity"][M][ASYMPTOTIC].std() for M in (10, ANTENNAS[-1])]
    measured = f"P_FN has a deviation of {spread[0]:.3f} at M_C = 10 and {spread[1]:.3f} at {ANTENNAS[-1]}"
    return spread[1] < spread[0], measured


@claim("On the general channel, chi-square is exact for M_C = 1.")
def chi_square_on_one_antenna(study: Study) -> tuple[bool, str]:
    miss = _miss(study.device["general"][1][CHI_SQUARE])
    return miss < _EXACT, f"P_FN/P* is within {miss:.0e} of 1 on every packet"


@claim("For more antennas it errs to either side.")
def chi_square_errs_both_ways(study: Study) -> tuple[bool, str]:
    means = {M: odds[CHI_SQUARE].mean() for M, odds in study.device["general"].items()}
    high, low = max(means, key=means.__getitem__), min(means, key=means.__getitem__)
    measured = f"mean P_FN {means[high]:.3f} at M_C = {high} and {means[low]:.3f} at {low}"
    return means[high] > 1.01 * SECURITY and means[low] < 0.99 * SECURITY, measured


@claim("There security varies more, less so as M_C grows, and under the Gaussian method hardly at 100.")
def variation_falls(study: Study) -> tuple[bool, str]:
    identity, general = (
        np.array([[_variation(study.device[kind][M][m]) for M in (10, 100)] for m in (CHI_SQUARE, GAUSSIAN)])
        for kind in CHANNELS
    )
    holds = (general > identity).all() and (general[:, 1] < general[:, 0]).all()
    measured = "from M_C = 10 to 100: chi-square {:.0%} to {:.0%}, Gaussian {:.0%} to {:.1%}"
    return bool(holds and general[GAUSSIAN, 1] < _ALMOST_CONSTANT), measured.format(*general.ravel())
