"""Marking kernels, and calling their machine code.

Numba takes longer to import than a small run does. So only `compiler` imports it, and what that has built
is loaded and called as plain C.
"""

import ctypes
import gc
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial, wraps
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from phyauth import _waiting
from phyauth._compiled import machine, store
from phyauth._compiled.struct import Struct

Function = TypeVar("Function", bound=Callable[..., Any])
Kind: TypeAlias = type | tuple[str, int]  # of an argument: its class, or an array's dtype and axes

IS_COMPILED = os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")
CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
KERNELS: list[Callable[..., Any]] = []

_NUMBERS = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}
_UNUSED = (ctypes.c_void_p * 2)()  # where Numba's functions leave their result and their exception
_RETURNED = 0, -2  # their statuses for a value and for None
_ONE_AT_A_TIME = threading.Lock()


def kernel(function: Function) -> Function:
    """A function that other kernels may call. It makes no arrays, and its indices are never negative."""
    KERNELS.append(function)
    return function


def entry_point(function: Function) -> Function:
    """A kernel that Python calls. It returns nothing, and is compiled for each kind of arguments."""

    @wraps(function)
    def call(*arguments: Any) -> None:
        specialised(function, *arguments)()

    return cast(Function, call)


def specialised(
    function: Callable[..., None], *given: Any, rest: int = 0, unused: tuple[type, ...] = ()
) -> Callable[..., None]:
    """The function compiled now, and bound to these arguments. It then takes the `rest`, all integers.

    Kernels whose first argument is one of the `unused` structs will not be called, and need no compiling.
    """
    if not IS_COMPILED:
        return np.errstate(all="ignore")(partial(function, *given))
    kinds, words = list[Kind](), list[Any]()
    for each in given:
        if isinstance(each, Struct):
            kinds.append(type(each))
            words.append(vars(each)["_address"])
        elif isinstance(each, np.ndarray):
            if not each.flags.c_contiguous:
                raise TypeError(f"{function.__name__} needs its arrays in C order")
            kinds.append((each.dtype.name, each.ndim))
            words += each.ctypes.data, *each.shape
        else:
            words.append(each.item() if isinstance(each, np.generic) else each)
            kinds.append(type(words[-1]))
    call = partial(_loaded(function, (*kinds, *[int] * rest), unused), _UNUSED, _UNUSED, *words)
    vars(call)["arguments"] = given  # which must outlive their addresses
    return call


@cache
def _loaded(function: Callable[..., None], kinds: tuple[Kind, ...], unused: tuple[type, ...]) -> Any:
    variant = f"{function.__qualname__} {kinds} {CHECKS_BOUNDS} {machine.processor()}"
    records = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Struct)]
    modules = tuple(each.__module__ for each in (function, *records))
    with _ONE_AT_A_TIME:
        whole, path = (store.path_of(modules, f"{variant} {each}") for each in ((), unused))
        if not (code := store.read(whole) or store.read(path)):
            with _announced():
                from phyauth._compiled.compiler.pipeline import object_code

                code = object_code(function, kinds, unused)
            store.write(path, code)
        address = machine.load(code)
    words: list[Any] = [ctypes.c_void_p, ctypes.c_void_p]
    for kind in kinds:
        if isinstance(kind, tuple):
            words += ctypes.c_void_p, *[ctypes.c_int64] * kind[1]
        else:
            words.append(_NUMBERS.get(kind, ctypes.c_void_p))
    call = ctypes.CFUNCTYPE(ctypes.c_int, *words)(address)
    call.errcheck = _check  # type: ignore[assignment]
    return call


def _check(status: int, *_: Any) -> None:
    if status not in _RETURNED:  # or the caller would take unwritten results for verdicts
        raise RuntimeError(
            "A kernel has failed, as by an index out of bounds. NUMBA_DISABLE_JIT=1 shows where."
        )


@contextmanager
def _announced() -> Iterator[None]:
    _say_once()
    was_collecting = gc.isenabled()
    gc.disable()  # the compiler makes millions of objects, and keeps most
    with ExitStack() as stack:
        stack.callback(gc.enable if was_collecting else gc.disable)
        for display in _waiting.displays:
            stack.enter_context(display())
        yield


@cache
def _say_once() -> None:
    logging.getLogger("phyauth").warning(
        "Compiling the kernels for this kind of site. It happens once, and takes some seconds."
    )
