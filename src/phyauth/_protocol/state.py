"""A fusion center's state, outside the kernels: as predictions for the user, and as records to store."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from phyauth._errors import DataError
from phyauth._packets import Array
from phyauth._protocol import codes
from phyauth._protocol.alarms import FLOOD, Alarms
from phyauth._protocol.assembly import Assembly
from phyauth._protocol.recovery import SHIFT
from phyauth._protocol.site import PARTS, Part, Site
from phyauth._tracking import matrices as mx
from phyauth._tracking.bank import Bank
from phyauth._tracking.tracker import FUSED, PREDICTED

_FRAMES = "frames"


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a filter expects at some time, in the model's own coordinates.

    Attributes:
        mean: of an honest packet's (cleaned) values, mean + Cẑ.
        covariance: of those values, CẐCᴴ + N.
        state: ẑ.
        state_covariance: Ẑ.
    """

    mean: Array
    covariance: Array
    state: Array
    state_covariance: Array


def predict(assembly: Assembly, site: Site, part: Part, index: int, time: float) -> Prediction:
    sensor, evidence = site.sensors[index], assembly.evidence(part)
    model, tracker = site._model(part, sensor), evidence.tracker
    if model is None:
        raise DataError(f"The site has no {part} to predict.")
    links = np.arange(*evidence.first_link[index : index + 2])
    link = links[tracker.clock[tracker.filter_of[links]].argmax()]
    f, n, seen = tracker.filter_of[link], model.size or 0, model._observation(sensor)
    elapsed, inherited = time - tracker.clock[f], tracker.inherited[f]
    if not (elapsed >= 0 or inherited):
        raise DataError(
            f"The filter has already reached time {tracker.clock[f]}, and cannot go back to {time}."
        )
    belief = PREDICTED if elapsed == 0 and not inherited else FUSED
    z, Z = tracker.z[f, belief], assembly.banks[part].covariances(f)[belief]
    z, Z = z[:n], Z[:n, :n] if Z.ndim == 2 else Z[:n]
    if (frame := assembly.banks[part].views[tracker.view_of[link]].frame) is not None:
        z, Z = frame @ z, mx.congruent(frame, Z)
    if 0 < elapsed < math.inf:
        F, Q = model._transition(elapsed)
        z, Z = mx.dense(F) @ z, mx.plus(mx.congruent(F, Z), Q)
    elif belief == FUSED:
        Z = model._stationary
    level = evidence.recent[link, FUSED] if len(evidence.recent) else tracker.mean[link]
    if part == "process" and assembly.engine.recovery.enabled:
        level = level + assembly.engine.recovery.readings[index, FUSED, SHIFT]
    mean = level[: len(seen.mean)] + mx.dense(seen.C) @ z
    arrays = mean, mx.dense(mx.plus(mx.congruent(seen.C, Z), seen.N)), z, mx.dense(Z)
    return Prediction(*(np.array(a.real if model.field == "real" else a + 0j) for a in arrays))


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
            for v, each in enumerate(assembly.banks[p].frames)
            if each is not None
        }
        records[_FRAMES] = _pack(frames)
    for sensor in sensors:
        records[f"sensor/{sensor}"] = _pack(_sensor_arrays(assembly, sensor))
        for part, _, f in _filters(assembly, sensor):
            if (key := f"{part}/{f}") not in records:
                records[key] = _pack(_filter_arrays(assembly.banks[part], f))
    return records


def restore(assembly: Assembly, records: Mapping[str, bytes]) -> None:
    """Load a whole state, exported from a fusion center of the same site."""
    try:
        frames = _unpack(records[_FRAMES])
        for sensor in range(len(assembly.engine.logged_in)):
            stored = _unpack(records[f"sensor/{sensor}"])
            arrays = _sensor_arrays(assembly, sensor)
            if "burst" in stored:
                stored |= _alarms_of_version_1(stored, assembly.engine.alarms)
            for name, array in arrays.items():
                array[...] = stored[name]
            for part, view, f in _filters(assembly, sensor):
                bank, stored = assembly.banks[part], _unpack(records[f"{part}/{f}"])
                _restore_filter(bank, f, stored, frames.get(f"{part}/{view}"), bank.views[view].frame)
    except (KeyError, ValueError) as error:
        raise DataError(f"The stored state is damaged, or belongs to another model ({error}).") from None


def _alarms_of_version_1(stored: Mapping[str, Array], alarms: Alarms) -> dict[str, Any]:
    """It had the flood's sum and those of the drift, and only `burst` stayed open."""
    sums, tripped = np.zeros(alarms.sums.shape[1]), np.zeros(alarms.sums.shape[1], bool)
    sums[FLOOD], tripped[FLOOD] = stored["burst"].item(), stored["bursting"].item()
    sums[len(sums) - stored["drift"].size :] = stored["drift"][0]
    is_open = int(tripped[FLOOD]) << codes.BURST
    return {"sums": sums, "tripped": tripped, "was_refused": False, "due": 0, "open": is_open}


def _filters(assembly: Assembly, sensor: int) -> Iterator[tuple[Part, int, int]]:
    for part in PARTS:
        evidence = assembly.evidence(part)
        for link in range(*evidence.first_link[sensor : sensor + 2]):
            yield part, evidence.tracker.view_of[link], evidence.tracker.filter_of[link]


def _sensor_arrays(assembly: Assembly, sensor: int) -> dict[str, Array]:
    engine, one = assembly.engine, slice(sensor, sensor + 1)
    channel, links = engine.channel, slice(*engine.channel.first_link[sensor : sensor + 2])
    alarms = ("sums", "tripped", "was_refused", "drift_clock", "due", "open")
    arrays = {name: getattr(engine.alarms, name)[one] for name in alarms}
    arrays |= {name: getattr(channel, name)[links] for name in ("live", "recent", "packets", "resumed")}
    arrays |= {name: getattr(engine.recovery, name)[one] for name in ("instant", "best", "readings", "trail")}
    arrays |= {f"run_{name}": getattr(engine.runs, name)[one] for name in ("instant", "before", "after")}
    return arrays | {
        "logged_in": engine.logged_in[one],
        "heard": engine.heard[one],
        "mean": channel.tracker.mean[links],
    }


def _filter_arrays(bank: Bank, f: int) -> dict[str, Array]:
    """A diagonal Ẑ is stored as a matrix of one row."""
    arrays = {name: getattr(bank.tracker, name)[f : f + 1] for name in ("clock", "inherited", "z")}
    Z = bank.covariances(f)
    return arrays | {"Z": Z.reshape(1, 2, -1, Z.shape[-1])}


def _restore_filter(
    bank: Bank, f: int, stored: dict[str, Array], old: Array | None, new: Array | None
) -> None:
    tracker, z, Z = bank.tracker, stored["z"][0], stored["Z"][0]
    Z = Z if Z.shape[1] > 1 else Z[:, 0].real

    def padded(frame: Array | None) -> Array:
        whole = np.eye(tracker.z.shape[2], dtype=complex)
        if frame is not None:
            whole[: len(frame), : len(frame)] = frame
        return whole

    if not (old is new if old is None or new is None else np.array_equal(old, new)):
        change = np.linalg.solve(padded(new), padded(old))
        z, Z = z @ change.T, np.array([mx.congruent(change, each) for each in Z])
    tracker.clock[f], tracker.inherited[f] = stored["clock"].item(), stored["inherited"].item()
    tracker.z[f] = z
    bank.set_covariances(f, Z)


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
