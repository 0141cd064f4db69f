"""Sixteen doubles that stay in vector registers: one for each node of a contour.

A running product over the terms of a form is a chain that the compiler will not vectorise by itself.
With this type the arithmetic reads as scalar code and is SIMD by construction, on any processor.
Lanes live inside one kernel: pass them to another through an array.
"""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from phyauth._compiled.internals import IS_COMPILED, WIDTH
from phyauth._compiled.struct import Real1

__all__ = ["WIDTH", "below", "load", "nearest", "spread", "store", "total"]

Lanes: TypeAlias = Real1

if IS_COMPILED and not TYPE_CHECKING:
    from phyauth._compiled.internals import below, load, nearest, spread, store, total
else:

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
