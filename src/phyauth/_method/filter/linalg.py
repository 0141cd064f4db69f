"""Dense complex linear algebra for the kernels. Loops, because array expressions are slow to compile."""

import numpy as np

from phyauth._compiled import allocating, kernel
from phyauth._compiled.struct import Bool1, Complex1, Complex2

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
def apply(matrix: Complex2, vector: Complex1, out: Complex1) -> None:
    np.dot(matrix, vector, out)


@allocating
def apply_rows(matrix: Complex2, vector: Complex1, wanted: Bool1, out: Complex1) -> None:
    """As `apply`, but the rows that are not wanted may be left at zero."""
    if not _are_few(wanted):
        np.dot(matrix, vector, out)
        return
    for i in range(len(out)):
        total = 0j
        for j in range(len(vector) if wanted[i] else 0):
            total += matrix[i, j] * vector[j]
        out[i] = total


@allocating
def apply_columns(matrix: Complex2, vector: Complex1, filled: Bool1, out: Complex1) -> None:
    """As `apply`, where the vector or the matrix is zero but for the `filled` columns."""
    if not _are_few(filled):
        np.dot(matrix, vector, out)
        return
    for i in range(len(out)):
        out[i] = 0j
    for j in range(len(vector)):
        for i in range(len(out) if filled[j] else 0):
            out[i] += matrix[i, j] * vector[j]


@kernel
def _are_few(chosen: Bool1) -> bool:
    count = 0
    for each in chosen:
        count += each
    return count < _SPARSE * len(chosen)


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
