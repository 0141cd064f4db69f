"""What kernels are written with: decorators, a record type, a SIMD type and `math`.

With NUMBA_DISABLE_JIT=1 the same source runs as plain Python, for pdb, coverage and index checks.
"""

from typing import TYPE_CHECKING

from phyauth._compiled.jit import IS_COMPILED, entry_point, kernel, specialised
from phyauth._compiled.struct import Struct, full

if IS_COMPILED or TYPE_CHECKING:
    import math
else:
    from phyauth._compiled import ieee as math

__all__ = ["Struct", "entry_point", "full", "kernel", "math", "specialised"]
