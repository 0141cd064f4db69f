"""`math` for uncompiled kernels. Machine code gives NaN or infinity where Python's own module would raise."""

from numpy import (
    atan2,
    copysign,
    cos,
    exp,
    expm1,
    hypot,
    inf,
    isfinite,
    isnan,
    log,
    log1p,
    nan,
    pi,
    sin,
    sqrt,
    tan,
)
from scipy.special import erfc
from scipy.special import gammaln as lgamma

__all__ = [
    "atan2",
    "copysign",
    "cos",
    "erfc",
    "exp",
    "expm1",
    "hypot",
    "inf",
    "isfinite",
    "isnan",
    "lgamma",
    "log",
    "log1p",
    "nan",
    "pi",
    "sin",
    "sqrt",
    "tan",
]
