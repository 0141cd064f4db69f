"""What goes into a filter's step and what comes out. The caller owns these, and each step fills one."""

import numpy as np

from phyauth._compiled import Struct
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1

# The statistics that an innovation can serve.
INVERSE_COVARIANCE, WEIGHTED, LIKELIHOOD_RATIO = range(3)


class Measurement(Struct):
    """A packet's values y, less the mean that they fade about."""

    values: Complex1
    present: Bool1
    count: int = 0  # of those that are present


class Belief(Struct):
    """ẑ(t | t′) and Ẑ(t | t′): what a filter expects of the state, before the packets of time t."""

    z: Complex1
    variances: Real1  # Ẑ, if it is diagonal
    row: int = -1  # else the row of the dense filter's memo that holds it
    is_rotated: bool = False  # the values are to be taken in the bank's other basis


class Innovation(Struct):
    """e = y − Cẑ, and how it is distributed for an honest packet and for a forged one."""

    # What it is for.
    real: bool
    statistic: int
    averages: bool  # whether Lemma 3 needs the forged mean's own mean and covariance
    # Value by value, in the filter's basis. A missing value has 0.
    values: Complex1
    e: Complex1
    white: Complex1  # S^-½·e
    # In directions in which V^½·e is independent under both hypotheses. A missing direction has 0.
    weighted: Complex1
    honest_variance: Real1
    forged_variance: Real1
    forged_mean: Complex1
    # `forged_mean`, over all that the filter might have predicted.
    average_mean: Complex1
    mean_variance: Real1
    mean_covariance: Complex2  # off the diagonal; empty while the filter is diagonal
    is_correlated: bool = False


def empty_measurement(values: int) -> Measurement:
    return Measurement(values=np.zeros(values, np.complex128), present=np.zeros(values, np.bool_))


def empty_belief(states: int) -> Belief:
    return Belief(z=np.zeros(states, np.complex128), variances=np.zeros(states))


def empty_innovation(
    values: int, real: bool, statistic: int, averages: bool, may_be_dense: bool
) -> Innovation:
    y, e, white, weighted, forged_mean, average_mean = np.zeros((6, values), np.complex128)
    honest_variance, forged_variance, mean_variance = np.zeros((3, values))
    side = values if averages and may_be_dense else 0
    return Innovation(
        real=real,
        statistic=statistic,
        averages=averages,
        values=y,
        e=e,
        white=white,
        weighted=weighted,
        honest_variance=honest_variance,
        forged_variance=forged_variance,
        forged_mean=forged_mean,
        average_mean=average_mean,
        mean_variance=mean_variance,
        mean_covariance=np.zeros((side, side), np.complex128),
    )
