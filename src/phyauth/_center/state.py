"""A fusion center's state, as records to store."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from phyauth import _codes as codes
from phyauth._center.assembly import Assembly
from phyauth._center.former_links import carry_over
from phyauth._center.readings import Readings
from phyauth._errors import DataError
from phyauth._guards.alarms import FLOOD, Alarms
from phyauth._method.filter.packing import Filters
from phyauth._model import Site
from phyauth._model import matrices as mx
from phyauth._model.learnt import PARTS, Part
from phyauth._packets import Array

_FRAMES = "frames"


def export(assembly: Assembly, sensors: Iterable[int] | None) -> dict[str, bytes]:
    """The records that hold these sensors' state, or all records.

    Filters are stored in the coordinates they run in, so that they come back to the last bit. The whole
    state includes those coordinates, since another release or another LAPACK may choose others.
    """
    records = {}
    if sensors is None:
        sensors = range(len(assembly.engine.logged_in))
        frames = {
            f"{p}/{v}": each
            for p in PARTS
            for v, each in enumerate(assembly.filters[p].frames)
            if each is not None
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
        frames, restored, first_port = _unpack(records[_FRAMES]), set(), 0
        for sensor in range(len(assembly.engine.logged_in)):
            stored = _unpack(records[f"sensor/{sensor}"])
            arrays = _sensor_arrays(assembly, sensor)
            if is_version_1 := "burst" in stored:
                stored |= _alarms_of_version_1(stored, assembly.engine.alarms)
                stored |= _readings_of_version_1(stored, assembly.engine.readings.stored(sensor))
            if "live" in stored and assembly.engine.channels.has_links:
                ports = range(first_port, first_port := first_port + len(stored["live"]))
                filters_1 = [_unpack(records[f"channel/{port}"]) for port in ports]
                carry_over(assembly.engine.channels.links, site, sensor, stored, filters_1)
                stored |= assembly.engine.channels.stored(sensor)
            for name, array in arrays.items():
                array[...] = stored[name]
            for part, key, view, f in _filters(assembly, sensor):
                # A state from without witnesses has one filter for a process, which all sensors have moved.
                if key not in restored and (key in records or "/level" not in key):
                    filters, stored = (
                        assembly.filters[part],
                        _unpack(records.get(key) or records[key.split("/step")[0]]),
                    )
                    _restore_filter(
                        filters, f, stored, frames.get(f"{part}/{view}"), filters.views[view].frame
                    )
                    restored.add(key)
            if is_version_1 and assembly.engine.readings.evidence.tracked:
                _clock_of_version_1(assembly.engine.readings, sensor)
        assembly.engine.readings.clocks.settle()
    except (KeyError, ValueError) as error:
        raise DataError(f"The stored state is damaged, or belongs to another model ({error}).") from None


def _alarms_of_version_1(stored: Mapping[str, Array], alarms: Alarms) -> dict[str, Any]:
    """It had the flood's sum and those of the drift, and only `burst` stayed open."""
    sums, tripped = np.zeros(alarms.sums.shape[1]), np.zeros(alarms.sums.shape[1], bool)
    sums[FLOOD], tripped[FLOOD] = stored["burst"].item(), stored["bursting"].item()
    sums[len(sums) - stored["drift"].size :] = stored["drift"][0]
    is_open = int(tripped[FLOOD]) << codes.BURST
    return {
        "sums": sums,
        "tripped": tripped,
        "was_refused": False,
        "was_strange": False,
        "due": 0,
        "open": is_open,
    }


def _readings_of_version_1(stored: Mapping[str, Array], fresh: dict[str, Array]) -> dict[str, Array]:
    """It had trails in place of witnesses. The jumps that they had followed are the last of their rows."""
    return fresh | {"shift": stored["readings"][:, :, -1]} if len(stored["readings"]) else fresh


def _clock_of_version_1(readings: Readings, sensor: int) -> None:
    """All sensors of a process kept its time."""
    bank, clocks = readings.evidence.bank, readings.clocks
    f = bank.filter_of[readings.evidence.first_port[sensor]]
    clocks.stamp[sensor] = clocks.shared[sensor] = bank.settled[f]


def _filters(assembly: Assembly, sensor: int) -> Iterator[tuple[Part, str, int, int]]:
    for part in PARTS:
        evidence = assembly.evidence(part)
        for port in range(*evidence.first_port[sensor : sensor + 2]):
            yield (
                part,
                f"{part}/{assembly.filters[part].names[port]}",
                evidence.bank.view_of[port],
                evidence.bank.filter_of[port],
            )


def _sensor_arrays(assembly: Assembly, sensor: int) -> dict[str, Array]:
    engine, one = assembly.engine, slice(sensor, sensor + 1)
    return (
        engine.state(one)
        | engine.alarms.state(one)
        | engine.readings.stored(sensor)
        | engine.channels.stored(sensor)
    )


def _filter_arrays(filters: Filters, f: int) -> dict[str, Array]:
    """A diagonal Ẑ is stored as a matrix of one row."""
    arrays = {name: getattr(filters.bank, name)[f : f + 1] for name in ("settled", "clock", "inherited", "z")}
    Z = filters.covariances(f)
    return arrays | {"Z": Z.reshape(1, 2, -1, Z.shape[-1])}


def _restore_filter(
    filters: Filters, f: int, stored: dict[str, Array], old: Array | None, new: Array | None
) -> None:
    bank, z, Z = filters.bank, stored["z"][0], stored["Z"][0]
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
