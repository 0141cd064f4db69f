import copy

import numba
import numpy as np
import pytest

import phyauth
from phyauth._center.decide import decide
from phyauth._compiled import Struct, jit
from phyauth._compiled.internals import IS_COMPILED
from phyauth._compiled.struct import Complex2, Real1
from phyauth._quadform import contour
from phyauth._quadform.form import empty_form


class Inner(Struct):
    table: Complex2


class Outer(Struct):
    count: int = 0
    ready: bool = False
    weights: Real1
    inner: Inner


@numba.njit
def touch(outer):
    outer.count += 1
    outer.ready = True
    outer.inner.table[1, 2] = outer.weights[-1] * 1j


def test_kernels_and_python_see_the_same_record_and_a_copy_is_apart():
    outer = Outer(weights=np.array([1.0, 7.0]), inner=Inner(table=np.zeros((2, 3))))
    twin = copy.deepcopy(outer)
    touch(outer)
    assert (outer.count, outer.ready, outer.inner.table[1, 2]) == (1, True, 7j)
    assert (twin.count, twin.ready, twin.inner.table.any()) == (0, False, False)


def test_an_array_with_the_wrong_axes_never_reaches_a_kernel():
    with pytest.raises(TypeError, match="needs 2 axes"):
        Inner(table=np.zeros(3))


@pytest.mark.skipif(not IS_COMPILED, reason="looks at machine code")
def test_the_loop_over_terms_is_vector_code():
    block = numba.njit(contour._transform_block.py_func)
    block.compile((empty_form(1, 1e-7)._numba_type_, numba.int64))
    code = block.inspect_llvm(block.signatures[0])
    assert "fmul contract <16 x double>" in code


def test_the_cache_moves_on_from_a_folder_that_cannot_be_made(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PHYAUTH_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(jit.platformdirs, "user_cache_dir", lambda name: str(tmp_path / "user"))
    assert jit._cache_folder.__wrapped__(decide.__module__).parent == tmp_path / "user"


def test_the_cache_is_keyed_by_all_that_a_kernel_is_made_of(monkeypatch):
    names = {path.name for path in jit._sources(decide.__module__)}
    assert {"decide.py", "_codes.py", "struct.py", "lanes.py", "contour.py", "jit.py"} <= names
    before = jit._cache_folder.__wrapped__(decide.__module__)
    monkeypatch.setattr(phyauth, "__version__", "0.0.0")
    assert jit._cache_folder.__wrapped__(decide.__module__) != before
