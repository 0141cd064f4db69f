"""The two factorisations that a dense filter needs for every packet, as vector code."""

from typing import Any

import numpy as np

from phyauth._compiled import Struct, kernel, math
from phyauth._compiled.lanes import WIDTH, aligned, load, spread, store
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1, Real2

_SINGULAR = 1e-15  # a pivot over its diagonal entry
_NEGLIGIBLE = 1e-10  # an entry beside the diagonal over its neighbours; it changes the law by no more
_TINY = 1e-60  # whose products stay within the range of a double
_MOST_SWEEPS = 60  # for one eigenvalue, which takes two as a rule


class Workspace(Struct):
    """Real and imaginary parts lie apart, in rows that are padded to whole lanes."""

    re: Real2  # a matrix, with one more row
    im: Real2
    vectors: Real2
    beside: Real1  # a tridiagonal matrix's, next to its diagonal
    along: Real1

    def __reduce__(self) -> tuple[Any, ...]:
        """A plain copy would not be aligned."""
        return empty_workspace, (len(self.along),)


def empty_workspace(size: int) -> Workspace:
    re, im = aligned(
        2, size + 1, size + WIDTH
    )  # rows a power of two apart would share few lines of the cache
    return Workspace(re=re, im=im, vectors=aligned(4, size), beside=np.zeros(size), along=np.zeros(size))


@kernel
def whitener(work: Workspace, covariance: Complex2, out: Complex2) -> bool:
    """The inverse of the Cholesky factor, by elimination in place. False unless S is positive definite."""
    size, re, im = len(covariance), work.re, work.im
    for i in range(size):
        for j in range(size):
            re[i, j], im[i, j] = covariance[i, j].real, covariance[i, j].imag
    for k in range(size):
        pivot, pivot_re, pivot_im = re[k, k], re[k], im[k]
        if not pivot > _SINGULAR * covariance[k, k].real:
            return False
        re[k, k], im[k, k] = 1.0, 0.0  # column k of S is used up, and makes room for that of the inverse
        for i in range(k + 1, size):
            a, b, row_re, row_im = pivot_re[i] * (1.0 / pivot), pivot_im[i] * (-1.0 / pivot), re[i], im[i]
            for j in range(0, size if a or b else 0, WIDTH):  # a missing value has nothing to eliminate
                if k < j <= i - WIDTH:
                    continue  # neither the inverse nor the upper half of S
                x, y = load(pivot_re, j), load(pivot_im, j)
                store(row_re, j, load(row_re, j) - a * x + b * y)
                store(row_im, j, load(row_im, j) - a * y - b * x)
            row_re[k], row_im[k] = -a, -b
        scale = 1.0 / math.sqrt(pivot)
        for j in range(size):
            out[k, j] = complex(scale * pivot_re[j], scale * pivot_im[j]) if j <= k else 0j
    return True


@kernel
def decompose(work: Workspace, covariance: Complex2, used: Bool1, mean: Complex1, variances: Real1) -> None:
    """The eigenvalues of the `used` coordinates, and over `mean` its length along each eigenvector.

    That is all that the law of |mean + noise|² depends on, and it needs no eigenvectors, which are most of
    the cost of LAPACK's routine. Householder's reflections make the matrix tridiagonal with the mean along
    its last axis, and the QL iteration then follows that one axis (Golub and Welsch).
    """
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
def _reflect(work: Workspace, n: int) -> float:
    """Turn row n into a multiple of axis n − 1, and return its length. B ← HBH on the n rows above it."""
    u_re, u_im, p_re, p_im = work.vectors[0], work.vectors[1], work.vectors[2], work.vectors[3]
    square = 0.0
    for j in range(len(u_re)):
        u_re[j], u_im[j] = (work.re[n, j], work.im[n, j]) if j < n else (0.0, 0.0)
        square, p_re[j], p_im[j] = square + u_re[j] * u_re[j] + u_im[j] * u_im[j], 0.0, 0.0
    length, last = math.sqrt(square), math.hypot(u_re[n - 1], u_im[n - 1])
    if n == 1 or not square > 1e-280:
        return length
    # H = I − uᴴu/h for the row u.
    h = square + length * last
    if last > 0.0:
        u_re[n - 1], u_im[n - 1] = u_re[n - 1] * (1.0 + length / last), u_im[n - 1] * (1.0 + length / last)
    else:
        u_re[n - 1] = length
    for j in range(0, n, WIDTH):  # p = uB/h
        re_re = re_im = im_re = im_im = spread(0.0)
        for i in range(n):
            x, y = load(work.re[i], j), load(work.im[i], j)
            re_re, re_im = re_re + u_re[i] * x, re_im + u_re[i] * y
            im_re, im_im = im_re + u_im[i] * x, im_im + u_im[i] * y
        store(p_re, j, (re_re - im_im) * (1.0 / h))
        store(p_im, j, (re_im + im_re) * (1.0 / h))
    overlap = 0.0
    for j in range(n):
        overlap += p_re[j] * u_re[j] + p_im[j] * u_im[j]
    for j in range(len(p_re)):
        p_re[j] = p_re[j] - 0.5 * overlap / h * u_re[j] if j < n else 0.0
        p_im[j] = p_im[j] - 0.5 * overlap / h * u_im[j] if j < n else 0.0
    for j in range(0, n, WIDTH):  # B ← B − uᴴp − pᴴu
        x, y, v, w = load(p_re, j), load(p_im, j), load(u_re, j), load(u_im, j)
        for i in range(n):
            re, im, a, b, c, d = work.re[i], work.im[i], u_re[i], u_im[i], p_re[i], p_im[i]
            store(re, j, load(re, j) - a * x - b * y - c * v - d * w)
            store(im, j, load(im, j) - a * y + b * x - c * w + d * v)
    return length


@kernel
def _iterate(diagonal: Real1, beside: Real1, along: Real1) -> None:
    """The QL iteration with Wilkinson's shift. Each rotation is applied to `along` too."""
    size = len(diagonal)
    for first in range(size):
        for _ in range(_MOST_SWEEPS):
            end = first
            while end < size - 1:
                if not abs(beside[end]) > _NEGLIGIBLE * (abs(diagonal[end]) + abs(diagonal[end + 1])) + _TINY:
                    break
                end += 1
            if end == first:
                break
            g = (diagonal[first + 1] - diagonal[first]) / (2.0 * beside[first])
            shift = diagonal[first] - beside[first] / (g + math.copysign(math.sqrt(g * g + 1.0), g))
            _sweep(diagonal[first : end + 1], beside[first:], along[first:], shift)


@kernel
def _sweep(diagonal: Real1, beside: Real1, along: Real1, shift: float) -> None:
    """Each rotation would wait for the root and the quotient of the last. Here they follow from the minors

        p′ = (d − shift)·p − b²·p″    and    q′² = p² + b²·q²,

    as cosine = p/q′ and sine = b·q/q′, and those recurrences have neither.
    """
    last = len(diagonal) - 1
    minor = pivot = diagonal[last] - shift
    previous = square = norm = inverse = 1.0
    sine, carried = 0.0, along[last]
    for i in range(last - 1, -1, -1):
        b, d = beside[i], diagonal[i]
        square = minor * minor + b * b * square
        root = math.sqrt(square)
        beside[i + 1], inverse = sine * root * inverse, 1.0 / root
        sine, cosine, norm = b * norm * inverse, minor * inverse, root
        previous, minor = minor, (d - shift) * minor - b * b * previous
        diagonal[i + 1] = pivot + d - cosine * minor * inverse
        pivot = cosine * minor * inverse
        along[i + 1], carried = sine * along[i] + cosine * carried, cosine * along[i] - sine * carried
        if not _TINY < square < 1.0 / _TINY:
            previous, minor, square, norm, inverse = previous * inverse, minor * inverse, 1.0, 1.0, 1.0
    diagonal[0], beside[0], along[0] = shift + pivot, sine * minor * inverse, carried
