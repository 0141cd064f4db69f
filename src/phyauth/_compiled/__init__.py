"""The three tools that the kernels are written with: a decorator, a record type and a SIMD type."""

from phyauth._compiled.jit import entry_point, is_cached, kernel, mark_cached
from phyauth._compiled.struct import Struct

__all__ = ["Struct", "entry_point", "is_cached", "kernel", "mark_cached"]
