"""Model files: the archive that `fit` writes, and the TOML that a person does."""

import io
import os
import tempfile
from pathlib import Path

from phyauth._errors import DataError, ModelError
from phyauth._model.site import Site
from phyauth._model_files.archive import fingerprint, read_archive, write_archive
from phyauth._recordings import atomic_output
from phyauth._recordings.base.options import Options
from phyauth._recordings.base.sources import Source

__all__ = ["archive_bytes", "fingerprint", "from_archive_bytes", "load_model", "save_model"]


def load_model(path: str | os.PathLike[str]) -> Site:
    """Read a model that `fit` or `save_model` wrote, or one written by hand in TOML. It runs no code."""
    try:
        with Source(Path(path)).open(Options.of({})) as opened:
            if opened.head.startswith(b"PK\x03\x04"):
                return read_archive(opened)
            from phyauth._model_files.handwritten import read_toml

            return read_toml(opened)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    except DataError as error:
        raise ModelError(str(error)) from None


def save_model(site: Site, path: str | os.PathLike[str]) -> None:
    """Write a site, under any file name. The file appears whole or not at all."""
    with atomic_output(path) as draft:
        write_archive(site, draft)


def archive_bytes(site: Site) -> bytes:
    write_archive(site, file := io.BytesIO())
    return file.getvalue()


def from_archive_bytes(archive: bytes) -> Site:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model").write_bytes(archive)
        return load_model(Path(folder, "model"))
