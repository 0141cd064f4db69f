"""Sixteen doubles that stay in vector registers: one for each node of a contour.

A running product over the terms of a form is a chain that the compiler will not vectorise by itself.
With this type the arithmetic reads as scalar code and is SIMD by construction, on any processor.
Lanes live inside one kernel: pass them to another through an array.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

if TYPE_CHECKING:
    from phyauth._compiled.struct import Real1

    class Lanes:
        def __add__(self, other: Lanes | float) -> Lanes: ...
        def __sub__(self, other: Lanes | float) -> Lanes: ...
        def __mul__(self, other: Lanes | float) -> Lanes: ...
        def __truediv__(self, other: Lanes | float) -> Lanes: ...
        def __radd__(self, other: float) -> Lanes: ...
        def __rsub__(self, other: float) -> Lanes: ...
        def __rmul__(self, other: float) -> Lanes: ...
        def __rtruediv__(self, other: float) -> Lanes: ...

    def spread(value: float) -> Lanes:
        """`value` in every lane."""

    def load(array: Real1, start: int) -> Lanes: ...
    def store(array: Real1, start: int, lanes: Lanes) -> None: ...
    def total(lanes: Lanes) -> float: ...

    def nearest(lanes: Lanes) -> Lanes:
        """The nearest whole numbers."""

    def below(left: Lanes, right: Lanes | float, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
        """`then` where left < right, and `otherwise` elsewhere."""

else:
    _VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
    _INDEX = ir.IntType(32)

    class Lanes(types.Type):
        pass

    _LANES = Lanes("Lanes")

    @register_model(Lanes)
    class _Model(models.PrimitiveModel):
        def __init__(self, manager, kind):
            super().__init__(manager, kind, _VECTOR)

    def _vectors(context, builder, signature, values):
        for kind, value in zip(signature.args, values, strict=True):
            if kind != _LANES:
                value = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
                value = builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))
            yield value

    def _address(context, builder, signature, values):
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())

    def _define(function: Callable[[Any, Any], Any], instruction: str) -> None:
        def generate(context, builder, signature, values):
            operands = _vectors(context, builder, signature, values)
            return getattr(builder, instruction)(*operands, flags=["contract"])

        type_callable(function)(lambda _: lambda left, right: _LANES if _LANES in (left, right) else None)
        for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(function, *operands)(generate)

    _define(operator.add, "fadd")
    _define(operator.sub, "fsub")
    _define(operator.mul, "fmul")
    _define(operator.truediv, "fdiv")

    @intrinsic
    def spread(_, value):
        return _LANES(value), lambda *arguments: next(_vectors(*arguments))

    @intrinsic
    def load(_, array, start):
        def generate(context, builder, signature, values):
            return builder.load(_address(context, builder, signature, values), align=8)

        return _LANES(array, types.int64), generate

    @intrinsic
    def store(_, array, start, lanes):
        def generate(context, builder, signature, values):
            builder.store(values[2], _address(context, builder, signature, values), align=8)

        return types.none(array, types.int64, lanes), generate

    @intrinsic
    def total(_, lanes):
        def generate(context, builder, signature, values):
            kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
            add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{WIDTH}f64")
            return builder.call(add, [ir.DoubleType()(0), values[0]], fastmath=["reassoc"])

        return types.float64(lanes), generate

    @intrinsic
    def nearest(_, lanes):
        def generate(context, builder, signature, values):
            kind = ir.FunctionType(_VECTOR, [_VECTOR])
            rint = cgutils.get_or_insert_function(builder.module, kind, f"llvm.rint.v{WIDTH}f64")
            return builder.call(rint, values)

        return _LANES(lanes), generate

    @intrinsic
    def below(_, left, right, then, otherwise):
        def generate(context, builder, signature, values):
            a, b, chosen, other = _vectors(context, builder, signature, values)
            return builder.select(builder.fcmp_ordered("<", a, b), chosen, other)

        return _LANES(left, right, then, otherwise), generate
