"""An array as kernels see it: an address and a shape, in C order.

Numba's own has strides, an owner and negative indices, and takes several times as long to compile.
"""

# mypy: disable-error-code="misc, untyped-decorator"

import operator
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import infer_getattr, intrinsic, lower_builtin, lower_getattr, models, register_model

from phyauth._compiled.jit import CHECKS_BOUNDS

WORD = ir.IntType(64)


class ArrayType(types.Type):
    def __init__(self, dtype: Any, axes: int) -> None:
        self.dtype, self.axes = dtype, axes
        super().__init__(f"Array{axes}({dtype})")


@register_model(ArrayType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: ArrayType) -> None:
        lengths = [(f"length{axis}", types.int64) for axis in range(kind.axes)]
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), *lengths])


def made(builder: Any, data: Any, shape: list[Any]) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, *shape])


def _shape(builder: Any, kind: ArrayType, array: Any, first: int = 0) -> list[Any]:
    return [builder.extract_value(array, 1 + axis) for axis in range(first, kind.axes)]


def _indexed(kind: Any, index: Any) -> tuple[Any, Any] | None:
    """The types of the result and of the index. A slice has no step, and is not clipped."""
    if not isinstance(kind, ArrayType):
        return None
    if index == types.slice2_type:
        return (kind, index) if kind.axes == 1 else None
    each = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
    if len(each) > kind.axes or not all(isinstance(one, types.Integer) for one in each):
        return None
    result = kind.dtype if len(each) == kind.axes else ArrayType(kind.dtype, kind.axes - len(each))
    return result, types.UniTuple(types.int64, len(each)) if len(each) > 1 else types.int64


@infer_global(operator.getitem)
class _Get(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        found = _indexed(*arguments)
        return found and signature(found[0], arguments[0], found[1])


@infer_global(operator.setitem)
class _Set(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        found = _indexed(*arguments[:2])
        return found and signature(types.none, arguments[0], found[1], found[0])


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, arguments: Any, _: Any) -> Any:
        return signature(types.int64, *arguments) if isinstance(arguments[0], ArrayType) else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = ArrayType

    def resolve_shape(self, kind: ArrayType) -> Any:
        return types.UniTuple(types.int64, kind.axes)

    def resolve_flat(self, kind: ArrayType) -> Any:
        return ArrayType(kind.dtype, 1)


def _check(context: Any, builder: Any, comparison: str, index: Any, limit: Any) -> None:
    if CHECKS_BOUNDS:
        with cgutils.if_unlikely(builder, builder.not_(builder.icmp_unsigned(comparison, index, limit))):
            context.call_conv.return_user_exc(builder, IndexError)


def _element(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> Any:
    indices = [index] if kinds[1] == types.int64 else cgutils.unpack_tuple(builder, index)
    if CHECKS_BOUNDS:
        for each, length in zip(indices, _shape(builder, kinds[0], array), strict=False):
            _check(context, builder, "<", each, length)
    offset = indices[0]
    for axis, length in enumerate(_shape(builder, kinds[0], array, 1), 1):
        offset = builder.mul(offset, length, flags=["nsw"])
        offset = builder.add(offset, indices[axis], flags=["nsw"]) if axis < len(indices) else offset
    return builder.gep(builder.extract_value(array, 0), [offset], inbounds=True)


@lower_builtin(operator.getitem, ArrayType, types.Integer)
@lower_builtin(operator.getitem, ArrayType, types.UniTuple)
def _get(context: Any, builder: Any, types_of: Any, values: Any) -> Any:
    place, kind, result = (
        _element(context, builder, types_of.args, *values),
        types_of.args[0],
        types_of.return_type,
    )
    if isinstance(result, ArrayType):
        return made(builder, place, _shape(builder, kind, values[0], kind.axes - result.axes))
    return context.unpack_value(builder, result, place)


@lower_builtin(operator.getitem, ArrayType, types.SliceType)
def _slice(context: Any, builder: Any, types_of: Any, values: Any) -> Any:
    (data, length), (start, stop, _) = (
        cgutils.unpack_tuple(builder, each, len(each.type)) for each in values
    )
    stop = builder.select(builder.icmp_signed("<", stop, length), stop, length)
    _check(context, builder, "<=", start, stop)
    return made(builder, builder.gep(data, [start]), [builder.sub(stop, start)])


@lower_builtin(operator.setitem, ArrayType, types.Any, types.Any)
def _set(context: Any, builder: Any, types_of: Any, values: Any) -> None:
    context.pack_value(
        builder, types_of.args[2], values[2], _element(context, builder, types_of.args, *values[:2])
    )


@lower_builtin(len, ArrayType)
def _length(context: Any, builder: Any, types_of: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


@lower_getattr(ArrayType, "shape")
def _get_shape(context: Any, builder: Any, kind: ArrayType, array: Any) -> Any:
    return cgutils.pack_array(builder, _shape(builder, kind, array))


@lower_getattr(ArrayType, "flat")
def _get_flat(context: Any, builder: Any, kind: ArrayType, array: Any) -> Any:
    return made(builder, builder.extract_value(array, 0), [reduce(builder.mul, _shape(builder, kind, array))])


@intrinsic
def call(_: Any, address: Any, *arguments: Any) -> Any:
    """`fortran.call`."""

    def generate(context: Any, builder: Any, types_of: Any, values: Any) -> None:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, ArrayType):
                pointers.append(builder.extract_value(value, 0))
            else:
                value = (
                    context.cast(builder, value, kind, types.int32)
                    if isinstance(kind, types.Integer)
                    else value
                )
                pointers.append(cgutils.alloca_once_value(builder, value))
        routine = ir.FunctionType(ir.VoidType(), [each.type for each in pointers])
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), pointers)

    return types.none(types.int64, types.StarArgTuple.from_types(arguments)), generate
