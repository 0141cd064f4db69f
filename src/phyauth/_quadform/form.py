"""A sum of squares of Gaussians, as the kernels hold it.

Term i is a gamma variable of scale θ and shape h, made non-central by a shift b. Its Laplace transform is

    E exp(−s·term) = (1 + sθ)⁻ʰ · exp(−sb / (1 + sθ)).

So w·χ²(k, λ) has θ = 2w, h = k/2 and b = wλ. The square of one value with mean m and variance v has
b = |m|², with θ = v and h = 1 if it is complex, or θ = 2v and h = ½ if it is real (eq:chi_square).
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
    shifted: float = 0.0
    log_transform: float = 0.0  # NaN until it is asked for
    share: Real1  # by term
    pull: Real1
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
    scale, shape, shift, share, pull = np.zeros((5, max(capacity, 1)))
    exponent_re, exponent_im, product_re, product_im, turns = np.zeros((5, MOST_NODES))
    contour = Contour(
        share=share,
        pull=pull,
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
    mean, variance, constants = 0.0, 0.0, 0
    for i in range(size):
        mean += shape[i] * scale[i] + (shift[i] if scale[i] > 0.0 else 0.0)
        variance += scale[i] * (shape[i] * scale[i] + 2.0 * shift[i])
        constants += scale[i] <= 0.0
    form.size, form.constant, form.mean, form.variance = size - constants, 0.0, mean, variance
    form.largest = 0.0
    for i in range(size):
        if scale[i] > form.largest:
            form.largest = scale[i]
    if constants:
        kept = 0
        for i in range(size):
            if scale[i] > 0.0:
                scale[kept], shape[kept], shift[kept] = scale[i], shape[i], shift[i]
                kept += 1
            else:
                form.constant += shift[i]
    form.contour.ready = False


@kernel
def set_single(form: Form, scale: float, shape: float, shift: float) -> None:
    """Make `form` one scaled, non-central chi-square variable."""
    form.scale[0], form.shape[0], form.shift[0] = scale, shape, shift
    close(form, 1)
