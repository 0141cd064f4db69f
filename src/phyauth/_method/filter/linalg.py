"""Dense complex linear algebra for the kernels. Loops, because array expressions are slow to compile."""

import numpy as np

from phyauth._compiled import allocating, kernel
from phyauth._compiled.struct import Complex1, Complex2

_SPARSE = 0.2  # the share of entries below which plain loops beat BLAS


@kernel
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def scaled(factor: float, z: complex) -> complex:
    """factor·z, in two multiplications where Numba would spend four."""
    return complex(factor * z.real, factor * z.imag)


@kernel
def copy(source: Complex1, target: Complex1) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def put(source: Complex2, target: Complex2) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@kernel
def add(target: Complex2, factor: float, source: Complex2) -> None:
    """target += factor·source."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] += factor * source[i, j]


@allocating
def adjoint(matrix: Complex2) -> Complex2:
    result = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@allocating
def times(left: Complex2, right: Complex2) -> Complex2:
    product: Complex2 = np.dot(left, right)
    return product


@allocating
def thin_times(left: Complex2, right: Complex2, may_be_sparse: bool) -> Complex2:
    """The same product, quicker if `left` is mostly zeros, as for one of a plant's many sensors."""
    filled = 0
    for i in range(left.shape[0] if may_be_sparse else 0):
        for k in range(left.shape[1]):
            filled += left[i, k] != 0
    if not may_be_sparse or filled > _SPARSE * left.size:
        return times(left, right)
    product = np.zeros((left.shape[0], right.shape[1]), np.complex128)
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    product[i, j] += factor * right[k, j]
    return product


@allocating
def multiply(left: Complex2, right: Complex2, out: Complex2) -> None:
    np.dot(left, right, out)


@allocating
def apply(matrix: Complex2, vector: Complex1, out: Complex1) -> None:
    np.dot(matrix, vector, out)


@kernel
def make_hermitian(matrix: Complex2) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            mean = 0.5 * (matrix[i, j] + matrix[j, i].conjugate())
            matrix[i, j], matrix[j, i] = mean, mean.conjugate()


@allocating
def congruent(transform: Complex2, covariance: Complex2) -> Complex2:
    """T·M·Tᴴ."""
    return times(times(transform, covariance), adjoint(transform))
