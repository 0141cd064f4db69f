"""A fusion center's state, as records to store."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from phyauth._center import migration
from phyauth._center.assembly import Assembly
from phyauth._center.readings.modelled import Readings
from phyauth._errors import DataError
from phyauth._evidence.filtered import Filtered
from phyauth._method.filter.packing import Filters
from phyauth._model import Site
from phyauth._model import matrices as mx
from phyauth._model.learnt import Part
from phyauth._packets import Array

_FRAMES = "frames"


def export(assembly: Assembly, sensors: Iterable[int] | None) -> dict[str, bytes]:
    """The records that hold these sensors' state, or all records.

    Filters are stored in the coordinates they run in, so that they come back to the last bit. The whole
    state includes those coordinates, since another release or another LAPACK may choose others.
    """
    records = {}
    if sensors is None:
        sensors = range(assembly.engine.sensors)
        frames = {
            f"{part}/{index}": view.frame
            for part, filters in assembly.filters.items()
            for index, view in enumerate(filters.views)
            if view.frame is not None
        }
        records[_FRAMES] = _pack(frames)
    for sensor in sensors:
        records[f"sensor/{sensor}"] = _pack(_sensor_arrays(assembly, sensor))
        for part, key, _, f in _filters(assembly, sensor):
            if key not in records:
                records[key] = _pack(_filter_arrays(assembly.filters[part], f))
    return records


def restore(assembly: Assembly, site: Site, records: Mapping[str, bytes]) -> None:
    """Load a whole state, exported from a fusion center of the same site."""
    try:
        frames, restored, first_mode = _unpack(records[_FRAMES]), set(), 0
        for sensor in range(assembly.engine.sensors):
            given, arrays = _unpack(records[f"sensor/{sensor}"]), _sensor_arrays(assembly, sensor)
            modes = [_unpack(records[f"channel/{first_mode + k}"]) for k in range(len(given.get("live", ())))]
            stored = migration.current(given, arrays, site, sensor, modes)
            first_mode += len(modes)
            for name, array in arrays.items():
                # Other settings may have had no use for a part of the readings' state, which starts afresh.
                if not name.startswith("reading.") or (array.size and stored.get(name, array[:0]).size):
                    array[...] = stored[name]
            for part, key, view, f in _filters(assembly, sensor):
                if key not in restored:
                    # Without camps, a process has one filter, which all its sensors have moved.
                    record = _unpack(records.get(key) or records[key.split("/step")[0]])
                    _restore_filter(assembly.filters[part], f, view, record, frames.get(f"{part}/{view}"))
                    restored.add(key)
        if isinstance(reading := assembly.reading, Readings):
            if "burst" in given:  # in format 1, all sensors of a process kept its time
                settled = reading.bank.settled[reading.bank.filter_of[reading.first_port[:-1]]]
                reading.clocks.stamp[:] = reading.clocks.shared[:] = settled
            reading.clocks.settle()
    except (KeyError, ValueError, IndexError) as error:
        raise DataError(f"The stored state is damaged, or belongs to another model ({error}).") from None


def _filters(assembly: Assembly, sensor: int) -> Iterator[tuple[Part, str, int, int]]:
    for part, filters in assembly.filters.items():
        evidence = assembly.evidence(part)
        assert isinstance(evidence, Filtered)
        for port in range(*evidence.first_port[sensor : sensor + 2]):
            bank = filters.bank
            yield part, f"{part}/{filters.names[port]}", bank.view_of[port], bank.filter_of[port]


def _sensor_arrays(assembly: Assembly, sensor: int) -> dict[str, Array]:
    one, evidence = slice(sensor, sensor + 1), {"reading": assembly.reading, "channel": assembly.channel}
    return assembly.engine.state(one) | {
        f"{kind}.{name}": array for kind, each in evidence.items() for name, array in each.state(one).items()
    }


def _filter_arrays(filters: Filters, f: int) -> dict[str, Array]:
    """A diagonal Ẑ is stored as a matrix of one row."""
    arrays = {name: getattr(filters.bank, name)[f : f + 1] for name in ("settled", "clock", "inherited", "z")}
    Z = filters.covariances(f)
    return arrays | {"Z": Z.reshape(1, 2, -1, Z.shape[-1])}


def _restore_filter(filters: Filters, f: int, view: int, stored: dict[str, Array], old: Array | None) -> None:
    bank, new, z, Z = filters.bank, filters.views[view].frame, stored["z"][0], stored["Z"][0]
    Z = Z if Z.shape[1] > 1 else Z[:, 0].real

    def padded(frame: Array | None) -> Array:
        whole = np.eye(bank.z.shape[2], dtype=complex)
        if frame is not None:
            whole[: len(frame), : len(frame)] = frame
        return whole

    if not (old is new if old is None or new is None else np.array_equal(old, new)):
        change = np.linalg.solve(padded(new), padded(old))
        z, Z = z @ change.T, np.array([mx.congruent(change, each) for each in Z])
    bank.clock[f], bank.inherited[f] = stored["clock"].item(), stored["inherited"].item()
    bank.settled[f] = stored.get("settled", np.where(stored["inherited"], -np.inf, stored["clock"])).item()
    bank.z[f] = z
    filters.set_covariances(f, Z)


def _pack(arrays: Mapping[str, Array]) -> bytes:
    """One line of JSON with each array's name, type and shape, then their bytes."""
    header = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    return b"".join([json.dumps(header).encode(), b"\n", *(array.tobytes() for array in arrays.values())])


def _unpack(record: bytes) -> dict[str, Any]:
    header, _, body = record.partition(b"\n")
    arrays, offset = {}, 0
    for name, kind, shape in json.loads(header):
        arrays[name] = np.frombuffer(body, kind, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    return arrays
