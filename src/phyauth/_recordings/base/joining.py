"""Recordings one after another, with their columns matched by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phyauth._errors import DataError
from phyauth._packets import Array, Recording, name_key
from phyauth._recordings.base import limits


def masked(values: Array, missing: Array) -> Array:
    """`values` with NaN under a mask where they are missing; a plain array if none are."""
    if not missing.any():
        return values
    return np.ma.masked_array(np.where(missing, np.nan, values), missing)


def join(parts: Sequence[Recording]) -> Recording:
    """A value that one part has and another lacks is missing in the other. Notes and options are dropped."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    fields: dict[str, Any] = {"subcarriers": _common_subcarriers(parts)}
    for kind in ("reading", "channel"):
        fields[kind], fields[f"{kind}_names"] = _join_values(parts, kind)
    for name in ("time", "sensor", "attack", "id", "damage"):
        columns = [getattr(part, name) for part in parts]
        if any(column is not None for column in columns):
            filled = [np.full(len(p), "") if c is None else c for p, c in zip(parts, columns, strict=True)]
            fields[name] = np.concatenate(filled)
    return Recording(**fields)


def _common_subcarriers(parts: Sequence[Recording]) -> Array | None:
    stated = [part.subcarriers for part in parts if part.subcarriers is not None]
    for other in stated[1:]:
        if not np.array_equal(other, stated[0]):
            first, second = (f"{len(s)} from {s[0]} to {s[-1]}" for s in (stated[0], other))
            raise DataError(
                f"The recordings have different subcarriers ({first}, and {second}). "
                "Use captures from one kind of radio, at one bandwidth."
            )
    return stated[0] if stated else None


def _join_values(parts: Sequence[Recording], kind: str) -> tuple[Array | None, list[str] | None]:
    starts = np.cumsum([0, *map(len, parts)])
    present = [
        (slice(start, start + len(part)), getattr(part, kind), getattr(part, f"{kind}_names"))
        for start, part in zip(starts, parts, strict=False)
        if getattr(part, kind) is not None
    ]
    if not present:
        return None, None
    spelling: dict[str, str] = {}
    for _, _, names in present:
        for name in names or ():
            spelling.setdefault(name_key(name), name)
    where = {key: at for at, key in enumerate(spelling)}
    shape = (len(where),) if where else max(table.shape[1:] for _, table, _ in present)
    dtype = np.result_type(*{table.dtype for _, table, _ in present})
    limits.check_values(int(np.prod(shape)))
    if len({table.shape[1:] for _, table, _ in present} | {shape}) > 1 or len(present) < len(parts):
        limits.check_size(int(starts[-1] * np.prod(shape)) * dtype.itemsize)  # sparse parts can multiply

    values, missing = np.empty((starts[-1], *shape), dtype), np.ones((starts[-1], *shape), bool)
    for rows, table, names in present:
        fewer_antennas = table.ndim == 3 and table.shape[2:] == shape[1:]
        if names is None and table.shape[1:] != shape and not fewer_antennas:
            sizes = " and ".join("×".join(map(str, size)) for size in (shape, table.shape[1:]))
            raise DataError(f"The recordings have {kind}s of {sizes} values, which cannot be joined.")
        columns: Any = slice(table.shape[1]) if names is None else [where[name_key(name)] for name in names]
        if columns == list(range(table.shape[1])):
            columns = slice(table.shape[1])
        values[rows, columns], missing[rows, columns] = np.ma.getdata(table), np.ma.getmask(table)
    values[missing] = np.nan
    return np.ma.masked_array(values, missing), list(spelling.values()) or None
