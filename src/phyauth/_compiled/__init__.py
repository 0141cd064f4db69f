"""The three tools that the kernels are written with: decorators, a record type and a SIMD type."""

from phyauth._compiled.jit import allocating, entry_point, inlined, is_cached, kernel, mark_cached
from phyauth._compiled.struct import Struct

__all__ = ["Struct", "allocating", "entry_point", "inlined", "is_cached", "kernel", "mark_cached"]
