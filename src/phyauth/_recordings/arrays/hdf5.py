"""HDF5, which MATLAB v7.3 files are too. It is decoded in a process of its own, which damage may crash."""

import io
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from phyauth._errors import DataError, MissingExtraError
from phyauth._packets import Array, Recording
from phyauth._recordings.arrays.named import from_arrays, with_fields_apart
from phyauth._recordings.base import limits
from phyauth._recordings.base.notes import listed
from phyauth._recordings.base.sources import Input

_EXIT_REFUSED = 3  # the child's output is then a message, and not arrays
_MOST_ARRAYS = 10_000
_PATIENCE = 600  # seconds; damage can also send the library round in circles


def read_hdf5(opened: Input) -> Recording:
    if not find_spec("h5py"):
        raise MissingExtraError("Reading an HDF5 or MATLAB v7.3 file", "hdf5")
    damaged = DataError("It is a damaged or cut-off HDF5 or MATLAB file. Copy or save it again.")
    try:
        command = [sys.executable, "-P", "-m", __name__]
        child = subprocess.run(command, input=opened.whole(), capture_output=True, timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        raise damaged from None
    if child.returncode:
        raise DataError(child.stdout.decode()) if child.returncode == _EXIT_REFUSED else damaged
    output = io.BytesIO(child.stdout)
    paths, left_out = np.load(output).tolist(), np.load(output).tolist()
    if left_out:
        opened.notes.say(f"left out {listed(left_out)}, which hold neither plain numbers nor names")
    # An array goes by its own name, and by its whole path only where two share one.
    leaves = [path.rpartition("/")[2] for path in paths]
    uses = Counter(leaves)
    names = [leaf if uses[leaf] == 1 else path for path, leaf in zip(paths, leaves, strict=True)]
    return from_arrays(opened, with_fields_apart({name: np.load(output) for name in names}))


def _decoded(data: bytes) -> dict[str, Array | None]:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        datasets = {}
        for path, dataset in _datasets(file, ""):
            datasets[path] = dataset
            if len(datasets) > _MOST_ARRAYS:
                raise DataError(f"It has more than {_MOST_ARRAYS:,} arrays. Stack the packets in one.")
        size = sum(dataset.nbytes for dataset in datasets.values() if dataset is not None)
        limits.check_size(size)
        limits.check_ratio(size, len(data))
        return {path: None if each is None else _array(each) for path, each in datasets.items()}


def _datasets(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """None stands for a link, or for values that are kept elsewhere: a recording may not name other files."""
    import h5py

    if prefix.count("/") > limits.NESTING:
        raise DataError(f"It is nested deeper than the limit of {limits.NESTING} levels.")
    for name in group:
        if name.startswith("#"):  # MATLAB's store for the contents of cells
            continue
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Group):
            yield from _datasets(item, f"{prefix}{name}/")
        else:
            yield prefix + name, item if _is_stored_here(item) else None


def _is_stored_here(item: Any) -> bool:
    import h5py

    return (
        isinstance(item, h5py.Dataset) and item.shape is not None and not (item.external or item.is_virtual)
    )


def _array(dataset: Any) -> Array | None:
    import h5py

    kind = dataset.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if h5py.check_string_dtype(dataset.dtype):
        return np.array(dataset.asstr(errors="replace")[()], str)
    if kind == "cell":
        return _cell_texts(dataset)
    if dataset.dtype.hasobject or "MATLAB_object_decode" in dataset.attrs or "MATLAB_empty" in dataset.attrs:
        return None
    array = np.asarray(dataset[()])
    if (parts := array.dtype.names) in (("real", "imag"), ("re", "im")):
        array = array[parts[0]] + 1j * array[parts[1]]
    if kind == "char":
        return np.array([_text(row) for row in np.atleast_2d(array.T)]).squeeze()
    return array.T.squeeze() if kind else array  # MATLAB stores the axes in reverse, and has no vectors


def _cell_texts(dataset: Any) -> Array | None:
    texts = []
    for reference in dataset[()].ravel():
        cell = dataset.file[reference]
        if (
            not _is_stored_here(cell)
            or cell.attrs.get("MATLAB_class") != b"char"
            or cell.size > limits.LINE_BYTES
        ):
            return None
        texts.append("" if "MATLAB_empty" in cell.attrs else _text(cell[()]))
    return np.array(texts, str)


def _text(codes: Array) -> str:
    return (
        codes.ravel()[: 2 * limits.NAME_LENGTH].astype("<u2").tobytes().decode("utf-16-le", "replace").strip()
    )


def _main() -> None:
    try:
        found = _decoded(sys.stdin.buffer.read())
    except DataError as error:
        sys.stdout.buffer.write(str(error).encode())
        sys.exit(_EXIT_REFUSED)
    arrays = {path: array for path, array in found.items() if array is not None}
    output = io.BytesIO()
    for array in (np.array([*arrays], str), np.array(sorted(found.keys() - arrays), str), *arrays.values()):
        np.save(output, array, allow_pickle=False)
    sys.stdout.buffer.write(output.getbuffer())


if __name__ == "__main__":
    _main()
