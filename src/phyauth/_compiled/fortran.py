"""Calling SciPy's BLAS and LAPACK from a kernel, by an address that a struct holds."""

import ctypes
import sys
import threading
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

_NUMBERS = {"i": np.int32, "f": np.float64, "c": np.complex128}


@cache
def address_of(routine: str) -> int:
    capsule = _exports("cython_blas").get(routine) or _exports("cython_lapack")[routine]
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name(capsule)))


@cache
def _exports(library: str) -> Any:
    """The rest of `scipy.linalg` would add a fifth to a small run, so the library is loaded alone.

    That takes no import lock, and is safe only while there is no other thread.
    """
    name = f"scipy.linalg.{library}"
    if "scipy.linalg" in sys.modules or threading.active_count() > 1:
        import_module("scipy.linalg")  # first, or its lock and the library's could be taken in either order
        return import_module(name).__pyx_capi__
    package: Any = find_spec("scipy.linalg")
    spec: Any = PathFinder.find_spec(name, package.submodule_search_locations)
    spec.loader.exec_module(module := module_from_spec(spec))
    if "scipy.linalg" not in sys.modules:
        sys.modules.pop(name, None)  # so that a later import binds it to its package
    return module.__pyx_capi__


def call(address: int, *arguments: Any) -> None:
    """Every argument goes by reference, and a letter as its code."""
    arrays = [
        each if isinstance(each, np.ndarray) else np.array(each, _NUMBERS[np.asarray(each).dtype.kind])
        for each in arguments
    ]
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)(*(each.ctypes.data for each in arrays))
