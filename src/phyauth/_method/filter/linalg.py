"""Dense complex linear algebra for the kernels. Every result goes into an array of the caller's."""

from typing import Any

import numpy as np

from phyauth._compiled import Struct, fortran, kernel
from phyauth._compiled.fortran import call
from phyauth._compiled.struct import Bool1, Complex1, Complex2, Real1, Small1

PLAIN, ADJOINT = map(ord, "NC")  # how a factor is taken

_TRANSPOSED, _VECTORS, _LEFT, _RIGHT, _UPPER = map(ord, "TVLRU")
_SPARSE = 0.2  # the share of entries below which plain loops beat BLAS
_LARGE = 24  # rows from which it pays to use a matrix's zeros, or its symmetry


class Blas(Struct):
    """The routines' addresses. Without them, products are loops."""

    gemm: int = 0
    gemv: int = 0
    trmm: int = 0
    herk: int = 0
    heevd: int = 0
    # LAPACK's scratch space.
    complexes: Complex1
    reals: Real1
    integers: Small1

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has other addresses."""
        return blas_for, ((len(self.integers) - 4) // 5, self.gemm > 0)


def blas_for(size: int, is_needed: bool) -> Blas:
    """With room for eigenvectors of this size. SciPy is slow to import, so a small site goes without."""
    routines = ("gemm", "gemv", "trmm", "herk", "heevd") if is_needed else ()
    return Blas(
        **{name: fortran.address_of(f"z{name}") for name in routines},
        complexes=np.zeros(size * (size + 66), np.complex128),
        reals=np.zeros(1 + size * (2 * size + 6)),
        integers=np.zeros(4 + 5 * size, np.int32),
    )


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
    for k in range(len(target.flat)):
        target.flat[k] = source.flat[k]


@kernel
def clear(matrix: Complex2) -> None:
    for k in range(len(matrix.flat)):
        matrix.flat[k] = 0j


@kernel
def add(target: Complex2, factor: float, source: Complex2) -> None:
    """target += factor·source."""
    for k in range(len(target.flat)):
        target.flat[k] += scaled(factor, source.flat[k])


@kernel
def add_product(
    blas: Blas, out: Complex2, factor: float, left: Complex2, left_as: int, right: Complex2, right_as: int
) -> None:
    """out += factor·left·right. Loops are quicker if `left` is mostly zeros, as for one of many sensors."""
    rows, columns = out.shape
    if blas.gemm and (len(left.flat) < _LARGE**2 or not _is_sparse(left)):
        # Fortran sees every matrix transposed.
        shape = columns, rows, left.shape[1] if left_as == PLAIN else len(left)
        factors = complex(factor), right, right.shape[1], left, left.shape[1]
        call(blas.gemm, right_as, left_as, *shape, *factors, 1 + 0j, out, columns)
        return
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            if left[i, k] == 0j:
                continue
            entry = scaled(factor, left[i, k])
            row, inner, entry = (out[i], k, entry) if left_as == PLAIN else (out[k], i, entry.conjugate())
            if right_as == PLAIN:
                _add_row(row, entry, right[inner])
            else:
                for j in range(columns):
                    row[j] += entry * right[j, inner].conjugate()


@kernel
def _add_row(target: Complex1, factor: complex, source: Complex1) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]


@kernel
def _is_sparse(matrix: Complex2) -> bool:
    room = _SPARSE * len(matrix.flat)
    for i in range(matrix.shape[0]):
        filled = 0
        for j in range(matrix.shape[1]):
            filled += (matrix[i, j].real != 0.0) | (matrix[i, j].imag != 0.0)
        room -= filled
        if room < 0.0:
            return False
    return True


@kernel
def times(blas: Blas, left: Complex2, right: Complex2, out: Complex2) -> None:
    clear(out)
    add_product(blas, out, 1.0, left, PLAIN, right, PLAIN)


@kernel
def add_congruent(blas: Blas, out: Complex2, T: Complex2, covariance: Complex2, half: Complex2) -> None:
    """out += T·covariance·Tᴴ, which may be that covariance itself. `half` is scratch space."""
    times(blas, T, covariance, half)
    add_product(blas, out, 1.0, T, PLAIN, half, ADJOINT)


@kernel
def congruent(blas: Blas, T: Complex2, covariance: Complex2, half: Complex2, out: Complex2) -> None:
    """The same in place of what `out` held."""
    times(blas, T, covariance, half)
    clear(out)
    add_product(blas, out, 1.0, T, PLAIN, half, ADJOINT)


@kernel
def _is_large(blas: Blas, matrix: Complex2) -> bool:
    return blas.gemm != 0 and len(matrix) >= _LARGE and not _is_sparse(matrix)


@kernel
def lower_times(blas: Blas, lower: Complex2, right: Complex2, out: Complex2) -> None:
    """`times` for a lower triangular factor."""
    rows, columns = out.shape
    if _is_large(blas, lower):
        put(right, out)
        call(blas.trmm, _RIGHT, _UPPER, PLAIN, PLAIN, columns, rows, 1 + 0j, lower, rows, out, columns)
    else:
        times(blas, lower, right, out)


@kernel
def lower_congruent(blas: Blas, lower: Complex2, covariance: Complex2, half: Complex2, out: Complex2) -> None:
    """`congruent` likewise."""
    size = len(out)
    if _is_large(blas, lower):
        lower_times(blas, lower, covariance, out)
        call(blas.trmm, _LEFT, _UPPER, ADJOINT, PLAIN, size, size, 1 + 0j, lower, size, out, size)
    else:
        congruent(blas, lower, covariance, half, out)


@kernel
def subtract_square(blas: Blas, out: Complex2, factor: Complex2) -> None:
    """out −= factorᴴ·factor, and it stays exactly Hermitian."""
    size = len(out)
    if _is_large(blas, factor):
        call(blas.herk, _UPPER, PLAIN, size, len(factor), -1.0, factor, size, 1.0, out, size)
    else:
        add_product(blas, out, -1.0, factor, ADJOINT, factor, PLAIN)
    mirror(out)


@kernel
def mirror(matrix: Complex2) -> None:
    """Make it Hermitian by its lower triangle."""
    for i in range(len(matrix)):
        matrix[i, i] = matrix[i, i].real
        for j in range(i):
            matrix[j, i] = matrix[i, j].conjugate()


@kernel
def apply(blas: Blas, matrix: Complex2, vector: Complex1, out: Complex1) -> None:
    rows, columns = matrix.shape
    if blas.gemv:
        call(blas.gemv, _TRANSPOSED, columns, rows, 1 + 0j, matrix, columns, vector, 1, 0j, out, 1)
    else:
        for i in range(rows):
            out[i] = _dot(matrix[i], vector)


@kernel
def apply_rows(blas: Blas, matrix: Complex2, vector: Complex1, wanted: Bool1, out: Complex1) -> None:
    """As `apply`, but the rows that are not wanted may be left at zero."""
    count = 0
    for i in range(len(wanted)):
        count += wanted[i]
    if count >= _SPARSE * len(wanted):
        apply(blas, matrix, vector, out)
    else:
        for i in range(len(out)):
            out[i] = _dot(matrix[i], vector) if wanted[i] else 0j


@kernel
def _dot(row: Complex1, vector: Complex1) -> complex:
    total = 0j
    for j in range(len(row)):
        total += row[j] * vector[j]
    return total


@kernel
def add_adjoint(out: Complex1, matrix: Complex2, vector: Complex1) -> None:
    """out += matrixᴴ·vector."""
    for i in range(len(vector)):
        row, factor = matrix[i], vector[i]
        for j in range(len(out) if factor != 0j else 0):
            out[j] += factor * row[j].conjugate()


@kernel
def make_hermitian(matrix: Complex2) -> None:
    for i in range(len(matrix)):
        for j in range(i + 1):
            mean = scaled(0.5, matrix[i, j] + matrix[j, i].conjugate())
            matrix[i, j], matrix[j, i] = mean, mean.conjugate()


@kernel
def eigenvectors(blas: Blas, matrix: Complex2, size: int) -> bool:
    """Turn the leading block's rows into its eigenvectors' adjoints. The eigenvalues rise in `blas.reals`."""
    complexes, reals, integers = blas.complexes, blas.reals[size:], blas.integers[1:]
    scratch = complexes, len(complexes), reals, len(reals), integers, len(integers)
    call(blas.heevd, _VECTORS, _UPPER, size, matrix, len(matrix), blas.reals, *scratch, blas.integers)
    return bool(blas.integers[0] == 0)
