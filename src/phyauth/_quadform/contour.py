"""Inversion of the Laplace transform: tail(x) = ±1/(2πi) ∫ exp(sx)·L(s)/s ds, by the midpoint rule.

The path is a hyperbola through the saddle point, s = c·(1 + ζ) with ζ ∝ i·sinh v − tan(π/8)·(cosh v − 1).
Within 45° of the vertical no term's factor can exceed its value at the saddle, whatever the weights, and the
path runs down the middle of that cone. A parabola leaves it, and blows up when one large weight meets many
small ones. The integrand dies doubly exponentially in v, so the first sixteen nodes are often all it takes.
"""

import numpy as np

from phyauth._compiled import kernel, math
from phyauth._compiled.lanes import WIDTH, below, load, nearest, spread, store, total
from phyauth._quadform.form import MOST_NODES, Contour, Form
from phyauth._quadform.saddle import log_transform

_STEP = 0.11
_ARC_SERIES = 1 / np.arange(37, 0, -2)  # enough for a double up to tan(π/8)
_RADIUS = 2.8  # in widths of the saddle
_V = (np.arange(MOST_NODES) + 0.5) * _STEP
_LEAN = math.tan(math.pi / 8)
_NODE_RE, _NODE_IM = -_LEAN * (np.cosh(_V) - 1), np.sinh(_V)
_WEIGHT_RE, _WEIGHT_IM = -_LEAN * np.sinh(_V) * _STEP / math.pi, np.cosh(_V) * _STEP / math.pi


@kernel
def lay_contour(form: Form) -> None:
    """Evaluate the transform along the path through the crossing, until the integrand is negligible."""
    contour = form.contour
    c, centre, deviation = contour.c, contour.centre, contour.deviation
    nearest_pole = abs(1.0 + 1.0 / (c * form.largest))
    contour.radius = math.copysign(_RADIUS * min(1.0 / deviation, 1.4 * nearest_pole), c)
    log_transform(form)
    negligible = math.log(form.tolerance)
    for start in range(0, MOST_NODES, WIDTH):
        _transform_block(form, start)
        contour.nodes = start + WIDTH
        last = contour.nodes - 1
        if contour.exponent_re[last] + contour.radius * _NODE_RE[last] * centre < negligible:
            break
    contour.ready = True


@kernel
def _transform_block(form: Form, start: int) -> None:
    """log L(s)/L(c) = −Σ h·log(1 + ζq) − ζ·Σ pull/(1 + ζq) at sixteen nodes.

    The logarithms are taken of running products. Each factor turns the product anticlockwise by less than π,
    so counting its passes through the negative axis keeps the branch, which real data (h = ½) needs.
    """
    contour, shape, size = form.contour, form.shape, form.size
    shares, pulls = contour.share, contour.pull
    zeta_re, zeta_im = contour.radius * load(_NODE_RE, start), contour.radius * load(_NODE_IM, start)
    store(contour.exponent_re, start, spread(0.0))
    store(contour.exponent_im, start, spread(0.0))
    pull_re = pull_im = spread(0.0)
    i = 0
    while i < size:
        re, im, turns, h = spread(1.0), spread(0.0), spread(0.0), shape[i]
        over_re = over_im = spread(0.0)  # Σ pull/factor times the product, which spares a division a term
        while i < size and shape[i] == h:
            factor_re, factor_im = 1.0 + shares[i] * zeta_re, shares[i] * zeta_im
            over_re, over_im = (
                over_re * factor_re + (pulls[i] * re - over_im * factor_im),
                over_im * factor_re + (pulls[i] * im + over_re * factor_im),
            )
            was = im
            re, im = re * factor_re - im * factor_im, re * factor_im + im * factor_re
            if h != 1.0:
                turns = below(im, 0.0, below(was, 0.0, turns, turns + 1.0), turns)
            i += 1
            if i % 8 == 0:
                square = re * re + im * im
                if total(square + below(square, 1e-100, 1e100, 0.0)) >= 1e100:
                    break  # before it leaves the range of a double
        inverse = 1.0 / (re * re + im * im)
        pull_re = pull_re + (over_re * (re * inverse) + over_im * (im * inverse))
        pull_im = pull_im + (over_im * (re * inverse) - over_re * (im * inverse))
        store(contour.product_re, start, re)
        store(contour.product_im, start, im)
        store(contour.turns, start, turns)
        _take_logarithms(contour, start, h)
    pulled_re, pulled_im = zeta_re * pull_re - zeta_im * pull_im, zeta_re * pull_im + zeta_im * pull_re
    store(contour.exponent_re, start, load(contour.exponent_re, start) - pulled_re)
    store(contour.exponent_im, start, load(contour.exponent_im, start) - pulled_im)


@kernel
def _take_logarithms(contour: Contour, start: int, h: float) -> None:
    """The angle is a series about the nearest eighth of a turn, since libm has no vector form."""
    for k in range(start, start + WIDTH):
        contour.exponent_re[k] -= 0.5 * h * math.log(contour.product_re[k] ** 2 + contour.product_im[k] ** 2)
    re, im = load(contour.product_re, start), load(contour.product_im, start)
    x, y = below(re, 0.0, 0.0 - re, re), below(im, 0.0, 0.0 - im, im)
    low, high = below(y, x, y, x), below(y, x, x, y)
    near = _LEAN * high
    tangent, series = below(low, near, low, low - high) / below(low, near, high, low + high), spread(0.0)
    for k in range(len(_ARC_SERIES)):
        series = _ARC_SERIES[k] - tangent * tangent * series
    angle = below(low, near, 0.0, 0.25 * math.pi) + tangent * series
    angle = below(y, x, angle, 0.5 * math.pi - angle)
    angle = below(re, 0.0, math.pi - angle, angle)
    angle = below(im, 0.0, 0.0 - angle, angle) + (2.0 * math.pi) * load(contour.turns, start)
    store(contour.exponent_im, start, load(contour.exponent_im, start) - h * angle)


@kernel
def integrate(contour: Contour, x: float) -> tuple[float, float, float]:
    """The logarithm of the contour's tail at x, its derivative in x, and the second over the first."""
    c, y = contour.c, contour.c * x
    value = slope = bend = 0.0
    for start in range(0, contour.nodes, WIDTH):
        zeta_re, zeta_im = contour.radius * load(_NODE_RE, start), contour.radius * load(_NODE_IM, start)
        power_re = load(contour.exponent_re, start) + y * zeta_re
        power_im = load(contour.exponent_im, start) + y * zeta_im

        # exp(power) = exp(power/256)²⁵⁶, by a short series and eight squarings; libm has no vector form.
        angle = power_im - (2.0 * math.pi) * nearest(power_im * (0.5 / math.pi))
        alive = below(power_re, -60.0, 0.0, 1.0)
        small_re, small_im = alive * power_re * (1 / 256), alive * angle * (1 / 256)
        re, im = spread(1.0), spread(0.0)
        for k in range(10, 0, -1):
            re, im = re * small_re - im * small_im, re * small_im + im * small_re
            re, im = 1.0 + re * (1.0 / k), im * (1.0 / k)
        for _ in range(8):
            re, im = re * re - im * im, 2.0 * re * im

        weight_re, weight_im = alive * load(_WEIGHT_RE, start), alive * load(_WEIGHT_IM, start)
        re, im = re * weight_re - im * weight_im, re * weight_im + im * weight_re
        s_re = 1.0 + zeta_re
        value += total((im * s_re - re * zeta_im) / (s_re * s_re + zeta_im * zeta_im))
        slope += total(im)
        bend += total(im * s_re + re * zeta_im)
    slope, bend = slope / value, bend / value
    log_tail = y + contour.log_transform + math.log(abs(contour.radius) * value)
    return log_tail, c * slope, c * (bend / slope - slope)
