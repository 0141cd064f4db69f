"""Records of arrays and numbers that Python builds and kernels use through one pointer.

Numba's own choices cost more than a whole decision: a named tuple is copied, field by field, at every call,
and a jitclass cannot be cached. Here Python owns the arrays and keeps their addresses in a table, so
kernels neither copy nor count references.
"""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, TypeAlias, dataclass_transform, get_type_hints

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.imputils import lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numpy.typing import NDArray

# Field types. The number is the count of axes.
Bool1: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 1]
Bool2: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 2]
Int1: TypeAlias = Annotated[NDArray[np.int64], np.int64, 1]
Int2: TypeAlias = Annotated[NDArray[np.int64], np.int64, 2]
Int3: TypeAlias = Annotated[NDArray[np.int64], np.int64, 3]
Real1: TypeAlias = Annotated[NDArray[np.float64], np.float64, 1]
Real2: TypeAlias = Annotated[NDArray[np.float64], np.float64, 2]
Real3: TypeAlias = Annotated[NDArray[np.float64], np.float64, 3]
Complex1: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 1]
Complex2: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 2]
Complex3: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 3]
Complex4: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 4]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_WORD = ir.IntType(64)


class _StructType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields  # name → (place in the table, Numba type)
        super().__init__(name)


@dataclass_transform(kw_only_default=True)
class Struct:
    """Subclass it and annotate the fields. Kernels may set numbers and write into arrays."""

    _numba_type_: ClassVar[_StructType]
    _hints: ClassVar[dict[str, Any]]
    _words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls._hints = {name: hint for name, hint in hints.items() if not name.startswith("_")}
        fields, cls._words = {}, 0
        for name, hint in cls._hints.items():
            if hint in _SCALARS:
                kind, words = _SCALARS[hint], 1
                setattr(cls, name, _Number(cls._words, hint, getattr(cls, name, None)))
            elif isinstance(hint, type):
                kind, words = hint._numba_type_, 1  # type: ignore[attr-defined]
            else:
                dtype, axes = hint.__metadata__
                kind, words = types.Array(from_dtype(dtype), axes, "C"), 1 + axes
            fields[name] = (cls._words, kind)
            cls._words += words
        cls._numba_type_ = _StructType(cls.__name__, fields)

    def __init__(self, **values: Any) -> None:
        table = np.zeros(self._words, np.int64)
        vars(self).update(_table=table, _address=table.ctypes.data)
        for name in self._hints.keys() | values.keys():
            setattr(self, name, values[name] if name in values else getattr(type(self), name).default)

    def __setattr__(self, name: str, value: Any) -> None:
        place, kind = self._numba_type_.fields[name]
        table = vars(self)["_table"]
        if isinstance(kind, types.Array):
            value = np.require(value, self._hints[name].__metadata__[0], ["C", "A", "W", "E"])
            if value.ndim != kind.ndim:
                raise TypeError(f"{type(self).__name__}.{name} needs {kind.ndim} axes, not {value.ndim}")
            table[place : place + 1 + value.ndim] = (value.ctypes.data, *value.shape)
        elif isinstance(kind, _StructType):
            table[place] = value._address
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._hints}

    def __setstate__(self, values: dict[str, Any]) -> None:
        Struct.__init__(self, **values)


class _Number:
    """A scalar field. It lives in the table, so that Python sees what a kernel wrote."""

    def __init__(self, place: int, kind: type, default: Any) -> None:
        self.place, self.kind, self.default = place, kind, default
        self.dtype = np.float64 if kind is float else np.int64

    def __get__(self, record: Any, owner: type) -> Any:
        return self if record is None else self.kind(record._table.view(self.dtype)[self.place])

    def __set__(self, record: Any, value: Any) -> None:
        record._table.view(self.dtype)[self.place] = value


class _PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


def _unbox(kind: _StructType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(pointer)


def _slot(context: Any, builder: Any, table: Any, place: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(place)]), context.get_data_type(kind).as_pointer())


def _get_field(context: Any, builder: Any, record: _StructType, table: Any, name: str) -> Any:
    place, kind = record.fields[name]
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _slot(context, builder, table, place, kind))
    data, *shape = (builder.load(builder.gep(table, [_WORD(place + k)])) for k in range(1 + kind.ndim))
    element = context.get_data_type(kind.dtype)
    strides = [_WORD(context.get_abi_sizeof(element))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(data, element.as_pointer())
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (record, given), (table, value) = signature.args, arguments
    place, kind = record.fields[name]
    value = context.cast(builder, value, given, kind)
    context.pack_value(builder, kind, value, _slot(context, builder, table, place, kind))


register_model(_StructType)(_PointerModel)
infer_getattr(_FieldTypes)
unbox(_StructType)(_unbox)
lower_getattr_generic(_StructType)(_get_field)
lower_setattr_generic(_StructType)(_set_field)
