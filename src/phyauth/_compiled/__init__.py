"""The three tools that the kernels are written with: decorators, a record type and a SIMD type."""

from phyauth._compiled.jit import allocating, announced_if_slow, entry_point, inlined, kernel
from phyauth._compiled.struct import Struct

__all__ = ["Struct", "allocating", "announced_if_slow", "entry_point", "inlined", "kernel"]
