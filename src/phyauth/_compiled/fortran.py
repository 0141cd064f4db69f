"""Calling SciPy's BLAS and LAPACK from a kernel, by an address that a struct holds."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

_NUMBERS = {"i": np.int32, "f": np.float64, "c": np.complex128}


@cache
def address_of(routine: str) -> int:
    from scipy.linalg import cython_blas, cython_lapack

    capsule = (vars(cython_blas)["__pyx_capi__"] | vars(cython_lapack)["__pyx_capi__"])[routine]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule)))


def call(address: int, *arguments: Any) -> None:
    """Every argument goes by reference, and a letter as its code."""
    arrays = [
        each if isinstance(each, np.ndarray) else np.array(each, _NUMBERS[np.asarray(each).dtype.kind])
        for each in arguments
    ]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)(*(each.ctypes.data for each in arrays))
