"""Sixteen doubles that stay in vector registers: one for each node of a contour.

A running product over the terms of a form is a chain that the compiler will not vectorise by itself.
With this type the arithmetic reads as scalar code and is SIMD by construction, on any processor.
Lanes live inside one kernel: pass them to another through an array. `compiler/vectors.py` has the machine
code of these functions.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from phyauth._compiled.struct import Real1

WIDTH = 16

Lanes: TypeAlias = Real1


def aligned(*shape: int) -> NDArray[np.float64]:
    """Zeros whose rows are whole lanes long, and begin on a cache line."""
    shape = *shape[:-1], -(-shape[-1] // WIDTH) * WIDTH
    memory = np.zeros(math.prod(shape) + WIDTH)
    return memory[-memory.ctypes.data // 8 % WIDTH :][: math.prod(shape)].reshape(shape)


def spread(value: float) -> Lanes:
    return np.full(WIDTH, value)


def load(array: Real1, start: int) -> Lanes:
    return array[start : start + WIDTH].copy()


def store(array: Real1, start: int, lanes: Lanes) -> None:
    array[start : start + WIDTH] = lanes


def total(lanes: Lanes) -> float:
    return np.float64(lanes.sum())


def nearest(lanes: Lanes) -> Lanes:
    return np.rint(lanes)


def below(left: Lanes, right: Lanes | float, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(left < right, then, otherwise)
