import copy

import numpy as np
import pytest

from phyauth._compiled import Struct, entry_point, kernel, specialised
from phyauth._compiled.jit import IS_COMPILED
from phyauth._compiled.struct import Complex2, Real1


class Inner(Struct):
    table: Complex2


class Outer(Struct):
    count: int = 0
    ready: bool = False
    weights: Real1
    inner: Inner


@entry_point
def touch(outer):
    outer.count += 1
    outer.ready = True
    outer.inner.table[1, 2] = outer.weights[1] * 1j


def test_kernels_and_python_see_the_same_record_and_a_copy_is_apart():
    outer = Outer(weights=np.array([1.0, 7.0]), inner=Inner(table=np.zeros((2, 3))))
    twin = copy.deepcopy(outer)
    touch(outer)
    assert (outer.count, outer.ready, outer.inner.table[1, 2]) == (1, True, 7j)
    assert (twin.count, twin.ready, twin.inner.table.any()) == (0, False, False)


def test_an_array_with_the_wrong_axes_never_reaches_a_kernel():
    with pytest.raises(TypeError, match="needs 2 axes"):
        Inner(table=np.zeros(3))


def test_a_kernel_that_raises_is_never_taken_to_have_finished():
    @entry_point
    def choose(values, index):
        values[0] = (1.0, 2.0)[index]

    with pytest.raises((RuntimeError, IndexError)):
        choose(np.zeros(1), 2)


@kernel
def corner(inner: Inner) -> complex:
    return inner.table[0, 0]


def count_or_look(outer, looks):
    outer.count += int(corner(outer.inner).real) if looks else 1


@pytest.mark.skipif(not IS_COMPILED, reason="is about machine code")
def test_a_kernel_that_was_left_out_fails_if_it_is_called_after_all():
    outer = Outer(weights=np.zeros(1), inner=Inner(table=np.ones((1, 1))))
    lean = specialised(count_or_look, outer, rest=1, unused=(Inner,))
    lean(0)
    assert outer.count == 1
    with pytest.raises(RuntimeError, match="A kernel has failed"):
        lean(1)


def test_an_array_with_gaps_never_reaches_a_kernel():
    @entry_point
    def first(values):
        values[0] = 1.0

    with pytest.raises(TypeError, match="C order"):
        first(np.zeros(4)[::2])
