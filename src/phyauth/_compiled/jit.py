"""How kernels are compiled, and where the machine code is kept."""

import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_PACKAGES = ("_compiled", "_quadform", "_tracking", "_thresholds", "_protocol", "_fitting")

# Every fast-math flag except those that assume there is no NaN or infinity, which would undo the checks.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call. It makes no arrays, so it counts no references."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """A kernel that makes arrays, or is handed new ones."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel that is compiled as part of its caller.

    Numba optimises each kernel together with all that it calls, so a thin one near the top of the call tree
    would have nearly everything compiled once more.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk with every kernel that it uses."""
    folder = _cache_folder()
    if folder is None:
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@contextmanager
def announced_if_slow() -> Iterator[None]:
    """Surrounds a call of the decision kernel, and logs a warning before the one that compiles it."""
    folder = _cache_folder()
    is_first = folder is not None and not (folder / "ready").exists()
    if is_first:
        logging.getLogger("phyauth").warning(
            "Compiling the kernels for this machine. It happens once, and takes about half a minute."
        )
    yield
    if folder is not None and is_first:
        (folder / "ready").touch()


@cache
def _cache_folder() -> Path | None:
    """A folder outside the install, which may be read-only.

    It is named after all kernel sources, because Numba alone notices a change only in the entry point's file.
    """
    package = Path(__file__).parent.parent
    digest = hashlib.sha256(f"{package} {sys.version} {numba.__version__}".encode())
    for name in _KERNEL_PACKAGES:
        for path in sorted((package / name).glob("*.py")):
            source = path.read_bytes()
            if b"_compiled" in source:
                digest.update(source)
    user = os.getuid() if hasattr(os, "getuid") else None
    for root in (
        os.environ.get("PHYAUTH_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"),
        platformdirs.user_cache_dir("phyauth"),
        Path(tempfile.gettempdir(), f"phyauth-{user}"),
    ):
        if root and _is_ours(Path(root), user):
            folder = Path(root, digest.hexdigest()[:16])
            folder.mkdir(exist_ok=True)
            return folder
    return None


def _is_ours(folder: Path, user: int | None) -> bool:
    """The cache holds code that we will run, so a folder that somebody else made will not do."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(folder, os.W_OK) and user in (None, folder.lstat().st_uid)
    except OSError:
        return False
