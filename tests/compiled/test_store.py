import os
import subprocess
import sys

import pytest

from phyauth._center.decide import decide
from phyauth._compiled import jit, store
from phyauth._compiled.jit import IS_COMPILED
from phyauth._evidence.csi.modes import CsiLinks

MODULES = (decide.__module__,)
PROGRAM = """
import sys
import numpy as np
from phyauth._compiled import specialised
from phyauth._method.filter.linalg import copy

target = np.zeros(int(sys.argv[1]))
specialised(copy, np.full(1, 2.0), target)()
print(target[0], "numba" in sys.modules)
"""


def run(folder, length=1, **settings):
    settings = os.environ | {"PHYAUTH_CACHE_DIR": str(folder)} | settings
    done = subprocess.run([sys.executable, "-c", PROGRAM, str(length)], env=settings, capture_output=True)
    return done.stdout.decode().split() or done.stderr.decode()


@pytest.mark.skipif(not IS_COMPILED, reason="is about machine code")
def test_stored_code_runs_without_the_compiler_and_is_made_anew_if_it_is_damaged(tmp_path):
    assert run(tmp_path) == ["2.0", "True"]
    assert run(tmp_path) == ["2.0", "False"]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert run(tmp_path) == ["2.0", "True"]


def test_a_wrong_index_is_an_error_when_bounds_are_checked(tmp_path):
    assert "A kernel has failed" in run(tmp_path, 0, NUMBA_BOUNDSCHECK="1")


def test_the_cache_moves_on_from_a_folder_that_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PHYAUTH_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(store.platformdirs, "user_cache_dir", lambda name: str(tmp_path / "user"))
    assert store.path_of(MODULES, "").parent == tmp_path / "user"


@pytest.mark.skipif(not IS_COMPILED, reason="is about machine code")
def test_the_key_covers_the_class_of_an_argument_that_the_entry_point_never_imports(monkeypatch):
    class KeyedError(Exception):
        pass

    def path_of(modules, variant):
        raise KeyedError({path.name for path in store._sources(modules)})

    monkeypatch.setattr(store, "path_of", path_of)
    with pytest.raises(KeyedError, match=r"modes\.py"):
        jit._loaded.__wrapped__(decide, (CsiLinks,), ())


def test_the_cache_is_keyed_by_all_that_a_kernel_is_made_of(monkeypatch):
    names = {path.name for path in store._sources(MODULES)}
    assert {
        "decide.py",
        "_codes.py",
        "struct.py",
        "lanes.py",
        "contour.py",
        "pipeline.py",
        "arrays.py",
    } <= names
    before = store.path_of(MODULES, "")
    assert store.path_of(MODULES, "another kind") != before
    monkeypatch.setattr(store.llvmlite, "__version__", "0.0.0")
    assert store.path_of(MODULES, "") != before
