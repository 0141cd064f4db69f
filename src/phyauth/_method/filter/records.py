"""What goes into a filter's step and what comes out. The caller owns these, and each step fills one."""

from phyauth._compiled import Struct, full
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1

# The statistics that an innovation can serve.
INVERSE_COVARIANCE, WEIGHTED, LIKELIHOOD_RATIO = range(3)


class Measurement(Struct):
    """A packet's values y, less the mean that they fade about."""

    size: int
    values: Complex1 = full("size")
    present: Bool1 = full("size")
    count: int = 0  # of those that are present


class Belief(Struct):
    """ẑ(t | t′) and Ẑ(t | t′): what a filter expects of the state, before the packets of time t."""

    states: int
    z: Complex1 = full("states")
    variances: Real1 = full("states")  # Ẑ, if it is diagonal
    row: int = -1  # else the row of the dense filter's memo that holds it
    is_rotated: bool = False  # the values are to be taken in the bank's other basis


class Innovation(Struct):
    """e = y − Cẑ, and how it is distributed for an honest packet and for a forged one."""

    # What it is for.
    size: int
    real: bool
    statistic: int = INVERSE_COVARIANCE
    averages: bool = False  # whether Lemma 3 needs the forged mean's own mean and covariance
    side: int = 0  # of that covariance, which is empty while the filter is diagonal
    # Value by value, in the filter's basis. A missing value has 0.
    values: Complex1 = full("size")
    e: Complex1 = full("size")
    white: Complex1 = full("size")  # S^-½·e
    # In directions in which V^½·e is independent under both hypotheses. A missing direction has 0.
    weighted: Complex1 = full("size")
    honest_variance: Real1 = full("size")
    forged_variance: Real1 = full("size")
    forged_mean: Complex1 = full("size")
    # `forged_mean`, over all that the filter might have predicted.
    average_mean: Complex1 = full("size")
    mean_variance: Real1 = full("size")
    mean_covariance: Complex2 = full("side", "side")
    is_correlated: bool = False
