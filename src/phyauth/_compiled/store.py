"""Where machine code is kept: outside the install, which may be read-only."""

import hashlib
import os
import re
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"from phyauth\.?([\w.]*) import (\([^)]*\)|.*)")
_CHECKSUM = hashlib.sha256().digest_size


def path_of(modules: tuple[str, ...], variant: str) -> Path | None:
    """Named after all that the code depends on. None if no folder can be had."""
    digest = hashlib.sha256(f"{variant} {sys.version} {llvmlite.__version__}".encode())
    for source in _sources(modules).values():
        digest.update(source)
    user = os.getuid() if hasattr(os, "getuid") else None
    for root in (
        os.environ.get("PHYAUTH_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"),
        platformdirs.user_cache_dir("phyauth"),
        Path(tempfile.gettempdir(), f"phyauth-{user}"),
    ):
        if root and _is_ours(Path(root), user):
            return Path(root, f"{digest.hexdigest()[:32]}.kernel")
    return None


def read(path: Path | None) -> bytes:
    """Empty unless it is there, and whole."""
    try:
        stored = path.read_bytes() if path else b""
    except OSError:
        return b""
    return stored[_CHECKSUM:] if hashlib.sha256(stored[_CHECKSUM:]).digest() == stored[:_CHECKSUM] else b""


def write(path: Path | None, code: bytes) -> None:
    """A full disk costs only the wait, next time."""
    if path:
        with suppress(OSError):
            path.write_bytes(hashlib.sha256(code).digest() + code)


def _is_ours(folder: Path, user: int | None) -> bool:
    """The cache holds code that we will run, so a folder that somebody else made will not do."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(folder, os.W_OK) and user in (None, folder.lstat().st_uid)
    except OSError:
        return False


@cache
def _sources(modules: tuple[str, ...]) -> dict[Path, bytes]:
    """Every file whose code or constants can end up in these modules' kernels."""
    sources, paths = {}, [Path(str(sys.modules[each].__file__)) for each in modules]
    for path in paths:
        if path not in sources:
            sources[path] = path.read_bytes()
            paths += [home for line in _IMPORT.findall(sources[path]) for home in _homes(*line)]
    return sources


@cache
def _homes(module: bytes, names: bytes) -> list[Path]:
    """The files from which one line imports."""
    home = _PACKAGE.joinpath(*module.decode().split("."))
    if not home.is_dir():
        return [home.with_suffix(".py")]
    modules = (home / f"{name.decode()}.py" for name in re.findall(rb"\w+", re.sub(rb" as \w+", b"", names)))
    return [each if each.is_file() else home / "__init__.py" for each in modules]
