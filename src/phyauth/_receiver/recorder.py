"""A file of the packets as they are published, which is whole up to its last line at every moment."""

import os
from pathlib import Path

from phyauth._errors import DataError


class Recorder:
    """An existing recording is continued, so that a restart loses nothing."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() != ".jsonl":
            raise DataError(
                f"{path} would hold JSON Lines. End its name in .jsonl, and convert it afterwards."
            )
        self._path, self._file = path, path.open("a+b", buffering=0)
        if self._file.seekable() and self._file.seek(0, os.SEEK_END):
            self._file.seek(-1, os.SEEK_END)
            if self._file.read(1) != b"\n":  # a power cut left half a line
                self.write(b"")

    def write(self, message: bytes) -> None:
        line = message + b"\n"
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            raise DataError(f"Cannot write {self._path}: {error.strerror}.") from None

    def close(self) -> None:
        self._file.close()
