"""A sum of squares of Gaussians, as the kernels hold it.

Term i is a gamma variable of scale θ and shape h, made non-central by a shift b. Its Laplace transform is

    E exp(−s·term) = (1 + sθ)⁻ʰ · exp(−sb / (1 + sθ)).

So w·χ²(k, λ) has θ = 2w, h = k/2 and b = wλ. The square of one value with mean m and variance v has
b = |m|², with θ = v and h = 1 if it is complex, or θ = 2v and h = ½ if it is real.
"""

import numpy as np

from phyauth._compiled import Struct, kernel
from phyauth._compiled.lanes import WIDTH
from phyauth._compiled.struct import Real1

MOST_NODES = 10 * WIDTH


class Contour(Struct):
    """The transform at the nodes s = c·(1 + ζ) of a path through c. It does not depend on x."""

    ready: bool = False
    c: float = 0.0
    centre: float = 0.0  # the c·x for which c is the saddle point
    deviation: float = 0.0  # how far c·x may stray from that, in order of magnitude
    log_transform: float = 0.0
    radius: float = 0.0
    nodes: int = 0
    exponent_re: Real1
    exponent_im: Real1
    product_re: Real1
    product_im: Real1
    turns: Real1


class Form(Struct):
    size: int = 0
    scale: Real1
    shape: Real1
    shift: Real1
    constant: float = 0.0  # from directions with no variance
    mean: float = 0.0  # without the constant
    variance: float = 0.0
    largest: float = 0.0
    tolerance: float
    contour: Contour


def empty_form(capacity: int, tolerance: float) -> Form:
    """Room for `capacity` terms. The contour ends where its integrand falls below `tolerance`."""
    scale, shape, shift = np.zeros((3, max(capacity, 1)))
    exponent_re, exponent_im, product_re, product_im, turns = np.zeros((5, MOST_NODES))
    contour = Contour(
        exponent_re=exponent_re,
        exponent_im=exponent_im,
        product_re=product_re,
        product_im=product_im,
        turns=turns,
    )
    return Form(scale=scale, shape=shape, shift=shift, tolerance=tolerance, contour=contour)


@kernel
def close(form: Form, size: int) -> None:
    """Make the first `size` terms a distribution: set aside those with no variance, and sum the moments."""
    scale, shape, shift = form.scale, form.shape, form.shift
    kept, constant, mean, variance, largest = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(size):
        theta, h, b = scale[i], shape[i], shift[i]
        if theta <= 0.0:
            constant += b
            continue
        scale[kept], shape[kept], shift[kept] = theta, h, b
        kept += 1
        mean += h * theta + b
        variance += theta * (h * theta + 2.0 * b)
        largest = max(largest, theta)
    form.size, form.constant, form.mean, form.variance, form.largest = kept, constant, mean, variance, largest
    form.contour.ready = False


@kernel
def set_single(form: Form, scale: float, shape: float, shift: float) -> None:
    """Make `form` one scaled, non-central chi-square variable."""
    form.scale[0], form.shape[0], form.shift[0] = scale, shape, shift
    close(form, 1)
