"""The sites of the paper's Numerical Results, and one with correlated antennas."""

import math
from typing import Literal, TypeAlias, get_args

import numpy as np

from phyauth._model import GaussMarkov, Site
from phyauth._simulation import checks

SetUp: TypeAlias = Literal["joint", "identity", "general", "correlated"]
SET_UPS: tuple[SetUp, ...] = get_args(SetUp)

_STATES, _READINGS = 10, 4
_CHANNEL_NOISE = 0.1  # 10 dB below a channel of unit power


def paper_site(
    name: SetUp = "joint",
    *,
    antennas: int = 10,
    sensors: int | None = None,
    antenna_correlation: float = 0.7,
    seed: int = 0,
) -> Site:
    """One of the paper's sites. Its rates assume one packet a second, from the sensors in turn.

    Args:
        name: "joint" has a random process and the identity channel. The others have only a channel:
            "identity" with like, independent antennas; "general" with a random rate and power at each;
            "correlated", which is not in the paper, with the covariance r^|i − j| between antennas.
        antennas: M_C.
        sensors: G, named "s1", "s2" and so on. The paper has 3 in "joint" and 1 elsewhere.
        antenna_correlation: r, for "correlated".
        seed: draws the random matrices.
    """
    count = sensors if sensors is not None else 3 if name == "joint" else 1
    checks.one_of("The set-up", name, SET_UPS)
    checks.whole("antennas", antennas, 1)
    checks.whole("sensors", count, 1)
    checks.share("antenna_correlation", antenna_correlation)
    checks.whole("seed", seed, 0)
    rng, names = np.random.default_rng(seed), [f"s{g + 1}" for g in range(count)]

    fading, power = np.ones(antennas), np.ones(antennas)
    if name == "general":
        fading, power = rng.uniform(0.5, 1.5, antennas), rng.uniform(0, 2, antennas)
    elif name == "correlated":
        power = antenna_correlation ** np.abs(np.subtract.outer(np.arange(antennas), np.arange(antennas)))
        power[power < 1e-30] = 0.0  # subnormal numbers would slow every product down
    a = -math.log(2) * 1e-2 / count
    channel = GaussMarkov(A=a * fading, U=-2 * a * power, N=_CHANNEL_NOISE)
    return Site(names, _process(names, rng) if name == "joint" else None, channel)


def _process(sensors: list[str], rng: np.random.Generator) -> GaussMarkov:
    rate = 0.2 / len(sensors)
    fading = rng.uniform(0.5, 1, _STATES)
    drive, noise = rng.uniform(-1, 1, (_STATES, _STATES)), rng.uniform(-1, 1, (_READINGS, _READINGS))
    return GaussMarkov(
        A=-rate * fading,
        U=rate * drive @ drive.T,
        C={sensor: rng.uniform(0, 1, (_READINGS, _STATES)) for sensor in sensors},
        N=0.01 * noise @ noise.T,
    )
