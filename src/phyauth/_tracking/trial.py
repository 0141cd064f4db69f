"""One packet's test: its statistic, and how that is distributed for an honest packet and for a forged one."""

import numpy as np

from phyauth._compiled import Struct, kernel
from phyauth._compiled.struct import Bool1, Complex1, Real1
from phyauth._quadform.form import Form, close, empty_form, set_single

INVERSE_COVARIANCE, WEIGHTED, LIKELIHOOD_RATIO = range(3)

_TOLERANCE = 1e-7  # leaves errors near 1e-8 in a probability
_LEAST_EXCESS = 1e-4  # of λ over 1 in the likelihood ratio, which is undefined at λ = 1


class Trial(Struct):
    """Scratch space that a filter fills with independent directions, each scaled by √V, or zero."""

    real: bool
    test: int
    averages: bool  # whether the asymptotic method needs its two moments
    values: Complex1  # the packet, less the sensor's mean
    present: Bool1
    count: int = 0  # of the values that are present
    residual: Complex1  # the innovation, value by value
    white: Complex1  # the same with unit variance
    innovation: Complex1
    honest_variance: Real1
    forged_variance: Real1
    forged_mean: Complex1
    statistic: float = 0.0
    honest: Form
    forged: Form
    averaged_mean: float = 0.0
    averaged_variance: float = 0.0


def empty_trial(size: int, real: bool, test: int, averages: bool) -> Trial:
    return Trial(
        real=real,
        test=test,
        averages=averages,
        values=np.zeros(size, np.complex128),
        present=np.zeros(size, np.bool_),
        residual=np.zeros(size, np.complex128),
        white=np.zeros(size, np.complex128),
        innovation=np.zeros(size, np.complex128),
        honest_variance=np.zeros(size),
        forged_variance=np.zeros(size),
        forged_mean=np.zeros(size, np.complex128),
        honest=empty_form(size, _TOLERANCE),
        forged=empty_form(size, _TOLERANCE),
    )


@kernel
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def scaled(factor: float, z: complex) -> complex:
    """factor·z, in two multiplications where Numba would spend four."""
    return complex(factor * z.real, factor * z.imag)


@kernel
def score(trial: Trial) -> None:
    """Sum the statistic Σ w·|e + δ|² over the directions, and write down its two distributions.

    For eᴴVe, w = 1 and δ = 0. For the likelihood ratio of CN(m, λ) to CN(0, 1), w = 1 − 1/λ, δ = m/(λ − 1).
    """
    honest, forged, e, m = trial.honest, trial.forged, trial.innovation, trial.forged_mean
    variance, shape, statistic = trial.forged_variance, 0.5 if trial.real else 1.0, 0.0
    if trial.test == INVERSE_COVARIANCE:  # the usual case on its own, as vector code
        scales, shapes, shifts = forged.scale, forged.shape, forged.shift
        for i in range(len(e)):
            statistic += squared(e[i])
            scales[i], shapes[i], shifts[i] = variance[i] * (1.0 / shape), shape, squared(m[i])
        set_single(honest, 1.0 / shape, trial.count * shape, 0.0)
    else:
        for i in range(len(e)):
            weight, offset = 1.0, 0j
            if trial.test == LIKELIHOOD_RATIO:
                excess = max(variance[i] - 1.0, _LEAST_EXCESS)
                weight, offset = excess / (1.0 + excess), scaled(1.0 / excess, m[i])
            statistic += weight * squared(e[i] + offset)
            forged.scale[i], forged.shift[i] = weight * variance[i] / shape, weight * squared(m[i] + offset)
            honest.scale[i], honest.shift[i] = (
                weight * trial.honest_variance[i] / shape,
                weight * squared(offset),
            )
            forged.shape[i] = honest.shape[i] = shape
        close(honest, len(e))
    close(forged, len(e))
    trial.statistic = statistic
