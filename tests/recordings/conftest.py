import pytest

from phyauth._recordings import read, reader
from phyauth._recordings.base import sources


@pytest.fixture
def load(tmp_path):
    """Read this text or these bytes from a file whose name says nothing of the format."""

    def load(content, name="capture.log", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return load


@pytest.fixture
def small_blocks(monkeypatch):
    """Make a file of a few kilobytes span many blocks."""
    monkeypatch.setattr(sources, "CHUNK_BYTES", 4096)
    monkeypatch.setattr(reader, "CHUNK_BYTES", 4096)
