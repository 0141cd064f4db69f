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
from phyauth._protocol.assembly import Assembly
from phyauth._protocol.recovery import SHIFT
from phyauth._protocol.site import PARTS, Part, Site
from phyauth._tracking import matrices as mx
from phyauth._tracking.tracker import FUSED, PREDICTED, Tracker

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
    from scipy.linalg import expm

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
    z, Z = tracker.z[f, belief], _covariance(tracker.Z[f, belief])
    z, Z = z[:n], Z[:n, :n] if Z.ndim == 2 else Z[:n]
    if (frame := assembly.frames[part][tracker.view_of[link]]) is not None:
        z, Z = frame @ z, mx.congruent(frame, Z)
    if 0 < elapsed < math.inf:
        A = model._dynamics[0]
        F = np.exp(A * elapsed) if A.ndim == 1 else expm(A * elapsed)
        z, Z = mx.dense(F) @ z, mx.plus(model._stationary, mx.congruent(F, mx.plus(Z, -model._stationary)))
    elif belief == FUSED:
        Z = model._stationary
    level = evidence.recent[link, FUSED] if len(evidence.recent) else tracker.mean[link]
    if part == "process" and assembly.engine.recovery.enabled:
        level = level + assembly.engine.recovery.readings[index, FUSED, SHIFT]
    mean = level[: len(seen.mean)] + mx.dense(seen.C) @ z
    arrays = mean, mx.dense(mx.plus(mx.congruent(seen.C, Z), seen.N)), z, mx.dense(Z)
    return Prediction(*(np.array(a.real if model.field == "real" else a + 0j) for a in arrays))


def _covariance(stored: Array) -> Array:
    return stored if len(stored) > 1 else np.asarray(stored[0].real)


def export(assembly: Assembly, sensors: Iterable[int] | None) -> dict[str, bytes]:
    """The records that hold these sensors' state, or all records.

    Filters are stored in the coordinates they run in, so that they come back to the last bit. The whole
    state includes those coordinates, since another release or another LAPACK may choose others.
    """
    records = {}
    if sensors is None:
        sensors = range(len(assembly.engine.logged_in))
        frames = {
            f"{p}/{v}": each for p in PARTS for v, each in enumerate(assembly.frames[p]) if each is not None
        }
        records[_FRAMES] = _pack(frames)
    for sensor in sensors:
        records[f"sensor/{sensor}"] = _pack(_sensor_arrays(assembly, sensor))
        for part, _, f in _filters(assembly, sensor):
            if (key := f"{part}/{f}") not in records:
                records[key] = _pack(_filter_arrays(assembly.evidence(part).tracker, f))
    return records


def restore(assembly: Assembly, records: Mapping[str, bytes]) -> None:
    """Load a whole state, exported from a fusion center of the same site."""
    try:
        frames = _unpack(records[_FRAMES])
        for sensor in range(len(assembly.engine.logged_in)):
            stored = _unpack(records[f"sensor/{sensor}"])
            for name, array in _sensor_arrays(assembly, sensor).items():
                array[...] = stored[name]
            for part, view, f in _filters(assembly, sensor):
                tracker, stored = assembly.evidence(part).tracker, _unpack(records[f"{part}/{f}"])
                _change_frame(stored, frames.get(f"{part}/{view}"), assembly.frames[part][view], tracker)
                for name, array in _filter_arrays(tracker, f).items():
                    array[...] = stored[name]
    except (KeyError, ValueError) as error:
        raise DataError(f"The stored state is damaged, or belongs to another model ({error}).") from None
    assembly.channel_means_changed()


def _filters(assembly: Assembly, sensor: int) -> Iterator[tuple[Part, int, int]]:
    for part in PARTS:
        evidence = assembly.evidence(part)
        for link in range(*evidence.first_link[sensor : sensor + 2]):
            yield part, evidence.tracker.view_of[link], evidence.tracker.filter_of[link]


def _sensor_arrays(assembly: Assembly, sensor: int) -> dict[str, Array]:
    engine, one = assembly.engine, slice(sensor, sensor + 1)
    channel, links = engine.channel, slice(*engine.channel.first_link[sensor : sensor + 2])
    arrays = {
        name: getattr(engine.alarms, name)[one] for name in ("drift", "drift_clock", "burst", "bursting")
    }
    arrays |= {name: getattr(channel, name)[links] for name in ("live", "recent", "packets", "resumed")}
    arrays |= {name: getattr(engine.recovery, name)[one] for name in ("instant", "best", "readings", "trail")}
    arrays |= {f"run_{name}": getattr(engine.runs, name)[one] for name in ("instant", "before", "after")}
    return arrays | {
        "logged_in": engine.logged_in[one],
        "heard": engine.heard[one],
        "mean": channel.tracker.mean[links],
    }


def _filter_arrays(tracker: Tracker, f: int) -> dict[str, Array]:
    return {name: getattr(tracker, name)[f : f + 1] for name in ("clock", "inherited", "z", "Z")}


def _change_frame(stored: dict[str, Array], old: Array | None, new: Array | None, tracker: Tracker) -> None:
    z, Z, n = stored["z"][0], stored["Z"][0], tracker.z.shape[2]
    same_frame = old is new if old is None or new is None else np.array_equal(old, new)
    if same_frame and Z.shape == tracker.Z.shape[1:]:
        return

    def padded(frame: Array | None) -> Array:
        whole = np.eye(n, dtype=complex)
        if frame is not None:
            whole[: len(frame), : len(frame)] = frame
        return whole

    change = np.linalg.solve(padded(new), padded(old))
    moved = [mx.congruent(change, _covariance(each)) for each in Z]
    stored["z"] = z @ change.T
    stored["Z"] = np.array([each if tracker.is_dense else [each.diagonal().real] for each in moved])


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
