"""NumPy's NPZ, and the arrays in it or in a MATLAB file as a recording."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from phyauth._errors import DataError
from phyauth._packets import Array, Recording, name_key, numbers
from phyauth._recordings import limits
from phyauth._recordings.clocks import Clock, Schedule
from phyauth._recordings.damage import damage_column
from phyauth._recordings.joining import masked
from phyauth._recordings.notes import listed, quoted
from phyauth._recordings.sources import Input

FORMAT_VERSION = 1

_LABELS = ("attack", "id", "damage")
_ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    RuntimeError,
    OSError,
    ValueError,
)


def open_zip(opened: Input) -> zipfile.ZipFile:
    """An NPZ or an Excel file, once its unpacked size is known to be within the limits."""
    direct = opened.source.path if opened.size is not None and not opened.packed else None
    content = direct or io.BytesIO(opened.whole())
    try:
        archive = zipfile.ZipFile(content)
    except _ZIP_ERRORS:
        raise DataError(
            "It starts like an NPZ or Excel file, but is damaged or cut off. Copy it again."
        ) from None
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_size(unpacked)
    limits.check_ratio(unpacked, opened.size or opened.position)
    return archive


def read_npz(opened: Input, archive: zipfile.ZipFile) -> Recording:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    return from_arrays(opened, {member.filename[:-4]: _load(archive, member) for member in members})


def _load(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    name = quoted(member.filename[:-4])
    try:
        with archive.open(member) as file:
            first = np.lib.format.read_magic(file) == (1, 0)
            shape, _, dtype = (
                np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            )(file)
            if dtype.hasobject:
                raise DataError(
                    f"The array {name} holds Python objects, and loading them could run code. "
                    "Save it as numbers or as text, for example with .astype(str)."
                )
            if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
                raise EOFError
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)
    except DataError:
        raise
    except (*_ZIP_ERRORS, SyntaxError, TokenError, TypeError):
        raise DataError(f"The array {name} is damaged or cut off. Copy the file again.") from None


def from_arrays(opened: Input, given: Mapping[str, Array]) -> Recording:
    options, arrays = opened.options, {name_key(name): array for name, array in given.items()}
    ours = "format_version" in arrays
    if ours:
        _check_version(arrays["format_version"])
    fields: dict[str, Any] = {}
    time = arrays.get(name_key(options.time or "time"), arrays.get("time"))
    for kind in ("reading", "channel"):
        fields |= _values(opened, arrays, kind)
    if not fields:
        raise DataError(
            f"It has no array 'reading' or 'channel', only {listed(given) or 'nothing'}. "
            "Name the ones to use with --readings or --channels."
        )
    count = len(fields.get("reading", fields.get("channel")))
    sensor = arrays.get(name_key(options.sensor or "sensor"), arrays.get("sensor"))
    if sensor is None and options.sensor:
        raise DataError(f"--sensor names {quoted(options.sensor)}, but the arrays are {listed(given)}.")
    sensors = Recording(np.zeros(count), opened.source.stem if sensor is None else _texts(sensor)).sensor
    rows = np.arange(1, count + 1)
    if time is None:
        if options.interval is None:
            raise DataError(
                f"None of the arrays ({listed(given)}) is the time. "
                "Name it with --time, or give the seconds between packets with --interval."
            )
        seconds = Schedule(options.interval).seconds(sensors)
    elif time.dtype.kind in "mM":
        seconds = (time - np.zeros((), time.dtype)).astype("m8[us]") / np.timedelta64(1, "s")
    else:
        seconds = numbers(time, "time")
        if seconds.shape == (count,) and seconds.dtype.kind == "f" and not ours:
            seconds = Clock(opened.notes, "row", options.time_unit).seconds(
                seconds.astype(float), rows, sensors
            )
    fields |= {label: _texts(arrays[label]) for label in _LABELS if label in arrays}
    recording = Recording(seconds, sensors, subcarriers=arrays.get("subcarriers"), **fields)
    faults = dict.fromkeys(np.flatnonzero(~np.isfinite(recording.time)).tolist(), "no time")
    fields["damage"] = damage_column(faults, rows, "row", opened.notes, recording.damage)
    subcarriers = recording.subcarriers
    if subcarriers is not None and (np.diff(subcarriers) < 0).any() and not fields.get("channel_names"):
        order = np.argsort(subcarriers)
        subcarriers, fields["channel"] = subcarriers[order], fields["channel"][..., order]
    return Recording(recording.time, sensors, subcarriers=subcarriers, **fields)


def _check_version(stated: Array) -> None:
    if stated.size != 1 or stated.dtype.kind not in "iuf" or not stated.item() >= 1:
        raise DataError("Its format_version is not a version number.")
    if stated.item() > FORMAT_VERSION:
        raise DataError(
            f"It has format version {stated.item():g}, and this phyauth reads up to {FORMAT_VERSION}. "
            "Upgrade phyauth."
        )


def _values(opened: Input, arrays: Mapping[str, Array], kind: str) -> dict[str, Any]:
    """The array named `kind`, or else the arrays that the options name, side by side."""
    options = opened.options
    wanted: tuple[str, ...] = getattr(options, f"{kind}s")
    chosen = {key: array for key, array in arrays.items() if wanted and options.keeps(key, wanted)}
    names = None
    if kind in arrays and chosen.keys() <= {kind}:
        table = numbers(arrays[kind], kind)
        names = np.atleast_1d(_texts(arrays[f"{kind}_names"])).tolist() if f"{kind}_names" in arrays else None
    elif len(chosen) == 1 and next(iter(chosen.values())).ndim > 1:
        table = numbers(next(iter(chosen.values())), kind)
    elif chosen:
        if len({array.shape for array in chosen.values()}) > 1 or next(iter(chosen.values())).ndim != 1:
            raise DataError(f"The arrays {listed(chosen)} must each have one value for each packet.")
        table, names = np.stack([numbers(array, key) for key, array in chosen.items()], axis=1), list(chosen)
    elif wanted:
        raise DataError(f"--{kind}s names {listed(wanted)}, but the arrays are {listed(arrays)}.")
    else:
        return {}
    table = np.atleast_1d(table)
    limits.check_values(math.prod(table.shape[1:]))
    missing = arrays.get(f"{kind}_missing", np.zeros(table.shape, bool))
    if missing.shape != table.shape or missing.dtype.kind not in "biuf":
        raise DataError(f"{kind}_missing must be true or false for each value, in shape {table.shape}.")
    table = masked(table, (missing != 0) | np.isnan(table) if options.nan_is_missing else missing != 0)
    if names and table.shape[1:] == (len(names),) and not chosen and (wanted or options.ignore):
        kept = [at for at, name in enumerate(names) if options.keeps(name, wanted)]
        table, names = table[:, kept], [names[at] for at in kept]
    return {kind: table, f"{kind}_names": names}


def _texts(array: Array) -> Array:
    if array.dtype.kind == "V" or array.ndim > 1:
        raise DataError(
            f"Names must be a list of texts or numbers, not {array.dtype} in shape {array.shape}."
        )
    if array.dtype.kind == "f" and (np.abs(array) < 2**53).all() and (array % 1 == 0).all():
        array = array.astype(np.int64)  # MATLAB holds sensor 7 as 7.0
    texts = np.strings.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array.astype(str)
    longest = int(np.strings.str_len(texts).max(initial=1))
    if longest > limits.NAME_LENGTH + 1:
        raise DataError(f"A name is longer than the limit of {limits.NAME_LENGTH} characters.")
    return texts.astype(f"U{longest}", copy=False)


def write_npz(recording: Recording, path: Path) -> None:
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "time": recording.time,
        "sensor": recording.sensor,
    }
    for name in ("reading", "channel", "reading_names", "channel_names", "subcarriers", *_LABELS):
        if (value := getattr(recording, name)) is not None:
            arrays[name] = value
            if np.ma.is_masked(value):
                arrays[name], arrays[f"{name}_missing"] = value.filled(np.nan), value.mask
    with path.open("wb") as file:
        np.savez(file, **arrays)
