"""The statistic of a test, and its exact distribution for an honest packet and for a forged one."""

from phyauth._compiled import Struct, kernel
from phyauth._method.filter.linalg import scaled, squared
from phyauth._method.filter.records import INVERSE_COVARIANCE, LIKELIHOOD_RATIO, Innovation
from phyauth._quadform.form import Form, close, empty_form, set_single

_TOLERANCE = 1e-7  # leaves errors near 1e-8 in a probability
_LEAST_EXCESS = 1e-4  # of λ over 1 in the likelihood ratio, which is undefined at λ = 1


class Statistic(Struct):
    value: float = 0.0
    honest: Form
    forged: Form


def empty_statistic(values: int) -> Statistic:
    return Statistic(honest=empty_form(values, _TOLERANCE), forged=empty_form(values, _TOLERANCE))


@kernel
def score(innovation: Innovation, count: int, out: Statistic) -> None:
    """eᴴVe, the left side of eq:hyp0, as Σ w·|e + δ|² over the independent directions of `count` values.

    For eᴴVe, w = 1 and δ = 0. For the likelihood ratio of CN(m, λ) to CN(0, 1), w = 1 − 1/λ, δ = m/(λ − 1).
    """
    honest, forged, e, m = out.honest, out.forged, innovation.weighted, innovation.forged_mean
    variance, shape, total = innovation.forged_variance, 0.5 if innovation.real else 1.0, 0.0
    if innovation.statistic == INVERSE_COVARIANCE:  # the usual case on its own, as vector code
        scales, shapes, shifts = forged.scale, forged.shape, forged.shift
        for i in range(len(e)):
            total += squared(e[i])
            scales[i], shapes[i], shifts[i] = variance[i] * (1.0 / shape), shape, squared(m[i])
        set_single(honest, 1.0 / shape, count * shape, 0.0)
    else:
        for i in range(len(e)):
            weight, offset = 1.0, 0j
            if innovation.statistic == LIKELIHOOD_RATIO:
                excess = max(variance[i] - 1.0, _LEAST_EXCESS)
                weight, offset = excess / (1.0 + excess), scaled(1.0 / excess, m[i])
            total += weight * squared(e[i] + offset)
            forged.scale[i], forged.shift[i] = weight * variance[i] / shape, weight * squared(m[i] + offset)
            honest.scale[i] = weight * innovation.honest_variance[i] / shape
            honest.shift[i] = weight * squared(offset)
            forged.shape[i] = honest.shape[i] = shape
        close(honest, len(e))
    close(forged, len(e))
    out.value = total
