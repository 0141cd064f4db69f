"""A `Struct` as kernels see it: the address of its table."""

# mypy: disable-error-code="misc, untyped-decorator"

from functools import cache
from types import NoneType
from typing import Any, get_args, get_origin

import numpy as np
from numba import from_dtype, types
from numba.core.imputils import lower_setattr_generic
from numba.extending import lower_getattr_generic, models, register_model

from phyauth._compiled.compiler.arrays import WORD, ArrayType

_PLAIN = {
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
    complex: types.complex128,
    NoneType: types.none,
}


class StructType(types.Type):
    def __init__(self, record: Any, unused: tuple[type, ...]) -> None:
        self.record, self.is_unused = record, record in unused
        self.fields = {
            name: (at, type_of(record._hints[name], unused)) for name, at in record._places.items()
        }
        inner = (kind for _, kind in self.fields.values() if isinstance(kind, StructType))
        self.lacks: set[str] = {record.__name__} if self.is_unused else set().union(*(k.lacks for k in inner))
        super().__init__(
            " without ".join([f"{record.__module__}.{record.__qualname__}", *sorted(self.lacks)])
        )


@cache
def type_of(kind: Any, unused: tuple[type, ...] = ()) -> Any:
    """Of an annotation, or of an argument's `Kind`."""
    if get_origin(kind) is tuple:
        return types.Tuple(list(map(type_of, get_args(kind))))
    if isinstance(kind, type):
        return _PLAIN[kind] if kind in _PLAIN else StructType(kind, unused)
    dtype, axes = getattr(kind, "__metadata__", kind)
    return ArrayType(from_dtype(np.dtype(dtype)), axes)


@register_model(StructType)
class PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


def _slot(context: Any, builder: Any, table: Any, place: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(table, [WORD(place)]), context.get_data_type(kind).as_pointer())


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, record: StructType, table: Any, name: str) -> Any:
    if name not in record.fields:
        return table  # a bound method is its struct
    place, kind = record.fields[name]
    slot = _slot(context, builder, table, place, kind)
    return builder.load(slot) if isinstance(kind, ArrayType) else context.unpack_value(builder, kind, slot)


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (record, given), (table, value) = signature.args, arguments
    place, kind = record.fields[name]
    value = context.cast(builder, value, given, kind)
    context.pack_value(builder, kind, value, _slot(context, builder, table, place, kind))
