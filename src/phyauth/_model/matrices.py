"""Checks and arithmetic for the matrices of a model.

A diagonal matrix stays a 1-D array throughout, so that thousands of antennas cost no more than they must.
"""

import numpy as np
from numpy.typing import ArrayLike

from phyauth._errors import ModelError
from phyauth._packets import Array

_ROUNDING = 1e-10


def checked_array(value: ArrayLike, name: str, real: bool) -> Array:
    """A read-only copy of a scalar, a diagonal or a matrix."""
    try:
        array = np.array(value)
    except ValueError:
        raise ModelError(f"{name} has rows of different lengths. Make them equal.") from None
    if array.dtype.kind not in "iufc" or array.ndim > 2 or array.size == 0:
        raise ModelError(f"{name} must be a number, a list of numbers or a matrix.")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds NaN or infinity. Give finite numbers.")
    if real and array.imag.any():
        raise ModelError(f'{name} is complex, but the field is "real". Make it real, or set field="complex".')
    array = array.astype(np.complex128) if array.imag.any() else array.real.astype(np.float64)
    array.flags.writeable = False
    return array


def shaped(array: Array, name: str, rows: int, columns: int, because: str) -> Array:
    """`array` as a rows × columns matrix, 1-D if it is diagonal."""
    found = (rows, rows) if array.ndim == 0 else array.shape * 2 if array.ndim == 1 else array.shape
    if found != (rows, columns):
        raise ModelError(f"{name} is {found[0]}×{found[1]}, but {because}. Make it {rows}×{columns}.")
    if array.ndim == 2 and rows == columns and np.count_nonzero(array) == np.count_nonzero(array.diagonal()):
        return array.diagonal().copy()
    return np.full(rows, array) if array.ndim == 0 else array


def vector(array: Array, name: str, size: int) -> Array:
    if array.shape not in ((), (size,)):
        raise ModelError(f"{name} has shape {array.shape}, but there are {size} values. Give 1 or {size}.")
    return np.full(size, array)


def semidefinite(matrix: Array, name: str) -> Array:
    """`matrix`, made exactly Hermitian, if it is a covariance."""
    size = np.abs(matrix).max()
    if np.abs(matrix - adjoint(matrix)).max() > 1e-8 * size:
        raise ModelError(f"{name} is not Hermitian (symmetric). Replace it by (M + Mᴴ)/2.")
    matrix = matrix.real if matrix.ndim == 1 else (matrix + adjoint(matrix)) / 2
    lowest = eigenvalues(matrix).min()
    if lowest < -_ROUNDING * size:
        raise ModelError(
            f"{name} is not positive semidefinite: it has the eigenvalue {lowest:.3g}. "
            "Build it as B·Bᴴ, or raise its diagonal."
        )
    return np.maximum(matrix, 0.0) if matrix.ndim == 1 else matrix


def eigenvalues(hermitian: Array) -> Array:
    return hermitian.real if hermitian.ndim == 1 else np.linalg.eigvalsh(hermitian)


def dense(matrix: Array) -> Array:
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def adjoint(matrix: Array) -> Array:
    return matrix.conj().T


def plus(left: Array, right: Array) -> Array:
    total: Array = left + right if left.ndim == right.ndim else dense(left) + dense(right)
    return total


def times(left: Array, right: Array) -> Array:
    if right.ndim == 1:
        return np.asarray(left * right)
    return np.asarray(left[:, None] * right if left.ndim == 1 else left @ right)


def congruent(transform: Array, covariance: Array) -> Array:
    """T·M·Tᴴ."""
    product = times(times(transform, covariance), adjoint(transform))
    return product.real if product.ndim == 1 else product
