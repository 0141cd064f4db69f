"""The eigenvalues of a covariance, and the length of one vector along each eigenvector.

That is all that the law of |m + noise|² depends on, and it needs no eigenvectors, which are most of the cost
of LAPACK's routine. Householder's reflections make the matrix tridiagonal with m along its last axis, and the
QL iteration then follows that one axis (Golub and Welsch).
"""

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1, Real2

_EPSILON = float(np.finfo(float).eps)
_MOST_SWEEPS = 60  # for one eigenvalue, which takes two as a rule


class Spectrum(Struct):
    """Scratch space. Real and imaginary parts lie apart, so that the loops are vector code."""

    re: Real2  # the matrix, with m as one more row
    im: Real2
    vectors: Real2
    beside: Real1  # the tridiagonal matrix's, next to its diagonal
    along: Real1


def empty_spectrum(size: int) -> Spectrum:
    re, im = np.zeros((2, size + 1, size))
    return Spectrum(re=re, im=im, vectors=np.zeros((2, size)), beside=np.zeros(size), along=np.zeros(size))


@kernel
def decompose(work: Spectrum, covariance: Complex2, used: Bool1, mean: Complex1, variances: Real1) -> None:
    """Write the `used` coordinates' eigenvalues first into `variances`, and the lengths over `mean`."""
    size = 0
    for i in range(len(used) + 1):
        if i == len(used) or used[i]:
            column = 0
            for j in range(len(used)):
                if used[j]:
                    entry = covariance[i, j] if i < len(used) else mean[j].conjugate()
                    work.re[size, column], work.im[size, column] = entry.real, entry.imag
                    column += 1
            size += i < len(used)
    for row in range(size, 0, -1):
        work.beside[row - 1], work.along[row - 1] = _reflect(work, row), 0.0
        variances[row - 1] = work.re[row - 1, row - 1]
    work.along[size - 1], work.beside[size - 1] = work.beside[size - 1], 0.0
    _iterate(variances[:size], work.beside, work.along)
    for i in range(len(used)):
        variances[i] = max(variances[i], 0.0) if i < size else 0.0
        mean[i] = work.along[i] if i < size else 0.0


@kernel
def _reflect(work: Spectrum, n: int) -> float:
    """Turn row n into a multiple of axis n − 1, and return its length. B ← HBH on the n rows above it."""
    u_re, u_im, p_re, p_im = work.re[n], work.im[n], work.vectors[0], work.vectors[1]
    square = 0.0
    for j in range(n):
        square += u_re[j] * u_re[j] + u_im[j] * u_im[j]
    length, last = math.sqrt(square), math.hypot(u_re[n - 1], u_im[n - 1])
    if n == 1 or not square > 1e-280:
        return length
    # H = I − uᴴu/h for the row u.
    h = square + length * last
    if last > 0.0:
        u_re[n - 1], u_im[n - 1] = u_re[n - 1] * (1.0 + length / last), u_im[n - 1] * (1.0 + length / last)
    else:
        u_re[n - 1] = length
    overlap = 0.0
    for i in range(n):  # p = uB/h
        re, im, sum_re, sum_im = work.re[i], work.im[i], 0.0, 0.0
        for j in range(n):
            sum_re += u_re[j] * re[j] + u_im[j] * im[j]
            sum_im += u_im[j] * re[j] - u_re[j] * im[j]
        p_re[i], p_im[i] = sum_re * (1.0 / h), sum_im * (1.0 / h)
        overlap += p_re[i] * u_re[i] + p_im[i] * u_im[i]
    for j in range(n):
        p_re[j] -= 0.5 * overlap / h * u_re[j]
        p_im[j] -= 0.5 * overlap / h * u_im[j]
    for i in range(n):  # B ← B − uᴴp − pᴴu
        re, im, a, b, c, d = work.re[i], work.im[i], u_re[i], u_im[i], p_re[i], p_im[i]
        for j in range(n):
            re[j] -= a * p_re[j] + b * p_im[j] + c * u_re[j] + d * u_im[j]
            im[j] -= a * p_im[j] - b * p_re[j] + c * u_im[j] - d * u_re[j]
    return length


@kernel
def _iterate(diagonal: Real1, beside: Real1, along: Real1) -> None:
    """The QL iteration with Wilkinson's shift. Each rotation is applied to `along` too."""
    size = len(diagonal)
    for first in range(size):
        for _ in range(_MOST_SWEEPS):
            end = first
            while end < size - 1 and abs(beside[end]) > _EPSILON * (
                abs(diagonal[end]) + abs(diagonal[end + 1])
            ):
                end += 1
            if end == first:
                break
            g = (diagonal[first + 1] - diagonal[first]) / (2.0 * beside[first])
            g = diagonal[end] - diagonal[first] + beside[first] / (g + math.copysign(math.hypot(g, 1.0), g))
            sine, cosine, shift = 1.0, 1.0, 0.0
            for i in range(end - 1, first - 1, -1):
                f, b = sine * beside[i], cosine * beside[i]
                beside[i + 1] = radius = math.sqrt(f * f + g * g)
                sine, cosine = (f / radius, g / radius) if radius > 0.0 else (0.0, 1.0)
                g = diagonal[i + 1] - shift
                r = (diagonal[i] - g) * sine + 2.0 * cosine * b
                shift = sine * r
                diagonal[i + 1], g = g + shift, cosine * r - b
                along[i], along[i + 1] = (
                    cosine * along[i] - sine * along[i + 1],
                    sine * along[i] + cosine * along[i + 1],
                )
            diagonal[first] -= shift
            beside[first], beside[end] = g, 0.0
