"""Where to cross the real axis: the saddle point of exp(sx)·L(s)/s, with L the Laplace transform.

A crossing c > 0 gives the lower tail, and −1/θmax < c < 0 the upper. Any such c is correct; the saddle
only makes the integral short and free of cancellation, so a rough one will do.
"""

import math

from phyauth._compiled import kernel
from phyauth._quadform.form import Form


@kernel
def moments(form: Form, c: float) -> tuple[float, float]:
    """c·x for the x whose saddle is c, and c² times the curvature there. Both are free of scale."""
    scale, shape, shift = form.scale, form.shape, form.shift
    first = second = 0.0
    for i in range(form.size):
        r = 1.0 / (1.0 + c * scale[i])
        q, pull = c * scale[i] * r, c * r * shift[i] * r
        first += shape[i] * q + pull
        second += q * (shape[i] * q + 2.0 * pull)
    return 1.0 + first, 1.0 + second


@kernel
def log_transform(form: Form, c: float) -> float:
    """log L(c), by running products, which need a logarithm only now and then."""
    scale, shape, shift = form.scale, form.shape, form.shift
    result, product, h = 0.0, 1.0, shape[0]
    for i in range(form.size):
        factor = 1.0 + c * scale[i]
        if shape[i] != h or not 1e-150 < product * factor < 1e150:
            result, product, h = result - h * math.log(product), 1.0, shape[i]
        product *= factor
        result -= c / factor * shift[i]
    return float(result - h * math.log(product))


@kernel
def _between(low: float, high: float) -> float:
    return 4.0 * low if high == math.inf else 0.5 * (low + high)


@kernel
def saddle_at(form: Form, x: float) -> float:
    """The saddle for the tail of x that does not hold the mean."""
    excess = x - form.mean
    root = abs(excess) + math.hypot(excess, 2.0 * math.sqrt(form.variance))
    c = root / (2.0 * form.variance)  # exact for a Gaussian
    low, high = 0.0, math.inf
    if excess > 0.0:
        low, high = -1.0 / form.largest, 0.0
        c = max(-c, 0.5 * low)
    for _ in range(200):
        first, second = moments(form, c)
        if (first - c * x) ** 2 < 0.01 * second:
            break
        low, high = (c, high) if first / c > x else (low, c)
        c *= 1.0 + first / second * (first / (c * x) - 1.0)  # Newton's step on 1/x, which is nearly linear
        if not (low < c < high and first * c > 0.0):
            c = _between(low, high)
    return c


@kernel
def saddle_of_lower_tail(form: Form, p: float) -> float:
    """The saddle at which the saddle-point approximation of the CDF is p."""
    target = math.log(p)
    c, low, high = math.sqrt((1.0 - 2.0 * target) / form.variance), 0.0, math.inf
    for _ in range(100):
        first, second = moments(form, c)
        gap = first + log_transform(form, c) - 0.5 * math.log(2.0 * math.pi * second) - target
        if abs(gap) < 0.1:
            break
        low, high = (c, high) if gap > 0.0 else (low, c)
        c = min(c * math.exp(gap / (second - 1.0)), 1e300 / max(form.largest, 1.0))
        if not low < c < high:
            c = _between(low, high)
    return c
