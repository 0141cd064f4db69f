"""Records of arrays and numbers that Python builds and kernels use through one pointer.

Numba's own choices cost more than a whole decision: a named tuple is copied, field by field, at every call,
and a jitclass cannot be cached. Here Python owns the arrays and keeps their addresses in a table, so
kernels neither copy nor count references.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias, dataclass_transform, get_type_hints

import numpy as np
from numpy.typing import NDArray

# Field types. The number is the count of axes.
Bool1: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 1]
Bool2: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 2]
Bool3: TypeAlias = Annotated[NDArray[np.bool_], np.bool_, 3]
Int1: TypeAlias = Annotated[NDArray[np.int64], np.int64, 1]
Int2: TypeAlias = Annotated[NDArray[np.int64], np.int64, 2]
Int3: TypeAlias = Annotated[NDArray[np.int64], np.int64, 3]
Small1: TypeAlias = Annotated[NDArray[np.int32], np.int32, 1]
Single1: TypeAlias = Annotated[NDArray[np.float32], np.float32, 1]
Single3: TypeAlias = Annotated[NDArray[np.float32], np.float32, 3]
Real1: TypeAlias = Annotated[NDArray[np.float64], np.float64, 1]
Real2: TypeAlias = Annotated[NDArray[np.float64], np.float64, 2]
Real3: TypeAlias = Annotated[NDArray[np.float64], np.float64, 3]
Real4: TypeAlias = Annotated[NDArray[np.float64], np.float64, 4]
Complex1: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 1]
Complex2: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 2]
Complex3: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 3]
Complex4: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 4]


_SCALARS = (float, int, bool)


class _Filled(NamedTuple):
    axes: tuple[int | str, ...]
    value: complex


def full(*axes: int | str, of: complex = 0) -> Any:
    """An array field's default. Each axis is a length, or the name of the field that holds one."""
    return _Filled(axes, of)


@dataclass_transform(kw_only_default=True)
class Struct:
    """Subclass it and annotate the fields. Kernels may set numbers and write into arrays.

    Its methods may be kernels too. A caller is compiled for each class that it is given, with that class's
    methods, so a site pays only for its own kinds of evidence.

    `_state` names the arrays that outlast a packet. Every other field is a constant or scratch space.
    """

    _state: ClassVar[tuple[str, ...]] = ()
    _hints: ClassVar[dict[str, Any]]
    _places: ClassVar[dict[str, int]]  # of the fields in the table
    _words: ClassVar[int]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls, include_extras=True)
        cls._hints = {name: hint for name, hint in hints.items() if not name.startswith("_")}
        cls._places, cls._words = {}, 0
        for name, hint in cls._hints.items():
            if hint in _SCALARS:
                default = getattr(cls, name, None)
                setattr(cls, name, _Number(cls._words, hint, getattr(default, "default", default)))
            cls._places[name] = cls._words
            cls._words += 1 if isinstance(hint, type) else 1 + hint.__metadata__[1]

    def __init__(self, **values: Any) -> None:
        table = np.zeros(self._words, np.int64)
        vars(self).update(_table=table, _address=table.ctypes.data)
        defaults = {name: getattr(type(self), name) for name in self._hints.keys() - values.keys()}
        values |= {name: each.default for name, each in defaults.items() if isinstance(each, _Number)}
        for name, each in defaults.items():
            if isinstance(each, _Filled):
                shape = [values[axis] if isinstance(axis, str) else axis for axis in each.axes]
                values[name] = np.zeros(
                    shape, self._hints[name].__metadata__[0]
                )  # untouched, it costs nothing
                if each.value:
                    values[name].fill(each.value)
        for name in self._hints.keys() | values.keys():
            setattr(self, name, values[name])

    def __setattr__(self, name: str, value: Any) -> None:
        place, hint, table = self._places[name], self._hints[name], vars(self)["_table"]
        if not isinstance(hint, type):
            dtype, axes = hint.__metadata__
            # np.require is slow, even where it has nothing to do.
            if not (type(value) is np.ndarray and value.dtype == dtype and value.flags.carray):
                value = np.require(value, dtype, ["C", "A", "W", "E"])
            if value.ndim != axes:
                raise TypeError(f"{type(self).__name__}.{name} needs {axes} axes, not {value.ndim}")
            table[place : place + 1 + axes] = (value.ctypes.data, *value.shape)
        elif hint not in _SCALARS:
            table[place] = value._address
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._hints}

    def __setstate__(self, values: dict[str, Any]) -> None:
        Struct.__init__(self, **values)

    def state(self, rows: slice = slice(None)) -> dict[str, NDArray[Any]]:
        """Views of its state, whose first axis is the same for all. A struct in it gives its own, by path."""
        views: dict[str, NDArray[Any]] = {}
        for name in self._state:
            if isinstance(value := getattr(self, name), Struct):
                views |= {f"{name}.{inner}": view for inner, view in value.state(rows).items()}
            else:
                views[name] = value[rows]
        return views

    def all_state(self) -> Iterator[NDArray[Any]]:
        """The state of this record, and of all those in it."""
        for name in self._hints:
            if isinstance(value := getattr(self, name), Struct):
                yield from value.all_state()
            elif name in self._state:
                yield value


class _Number:
    """A scalar field. It lives in the table, so that Python sees what a kernel wrote."""

    def __init__(self, place: int, kind: type, default: Any) -> None:
        self.place, self.default = place, default
        self.kind = np.float64 if kind is float else kind  # which divides by zero as a kernel's float does
        self.dtype = np.float64 if kind is float else np.int64

    def __get__(self, record: Any, owner: type) -> Any:
        return self if record is None else self.kind(record._table.view(self.dtype)[self.place])

    def __set__(self, record: Any, value: Any) -> None:
        record._table.view(self.dtype)[self.place] = value
