"""The quicker compiler gives what Python gives, and leaves numba as it was."""

import pickle
import sys

import numba
import numpy as np
import pytest
from numba.core import codegen, lowering

from pfpipe.precompute.compiling.cache import KernelCache
from pfpipe.precompute.jit import inlined, kernel


@pytest.fixture(autouse=True)
def _always_compile(monkeypatch):
    monkeypatch.setattr(KernelCache, "load_overload", lambda *_: None)
    monkeypatch.setattr(KernelCache, "save_overload", lambda *_: None)


@inlined
def corner(cube, at):
    return cube[at, -1, at]


@kernel
def shuffle(cube, strided, whole, places):
    for k in range(len(places)):
        i = places[k]
        whole[-1 - k, np.uint8(k)] = cube[i, -2, np.uint64(k)] + strided[k, i] + corner(cube, i)
    cube[0, 1] = corner(cube, 1)
    return cube[1][2, -3]


def test_indices_of_every_kind_reach_the_same_elements_as_in_numpy(monkeypatch):
    def arguments():
        cube = np.random.default_rng(0).uniform(0, 100, (3, 4, 5))
        return cube, cube[2].T.copy()[::2], np.zeros((4, 3), np.int16), np.int32([2, -3, 1])

    compiled, plain = arguments(), arguments()
    found = shuffle(*compiled)
    monkeypatch.setitem(globals(), "corner", corner.py_func)
    assert found == shuffle.py_func(*plain)
    for ours, theirs in zip(compiled, plain, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@kernel
def pick(nested, number):
    kept = nested[1]
    for _ in range(number):
        kept = (2.0, kept[1], (kept[2][0].copy(), 3))
    return kept


def test_arrays_within_tuples_keep_their_count_of_references():
    passed, dropped = np.ones(3), np.ones((2, 2))
    before = sys.getrefcount(passed), sys.getrefcount(dropped)
    result = pick((1, (0.5, passed, (dropped, 4))), 2)
    assert result[1] is passed
    assert sys.getrefcount(passed) == before[0] + 1
    del result
    assert (sys.getrefcount(passed), sys.getrefcount(dropped)) == before


@kernel
def collatz(number):
    steps = highest = 0
    while number != 1:
        if number % 2:
            number = 3 * number + 1
        else:
            number //= 2
        for _ in range(2):  # blocks that mention neither, and only pass their values on
            steps += 1
        if number > highest:
            highest = number
    return steps // 2, highest


def test_a_variable_that_is_assigned_again_has_its_last_value():
    assert collatz(27) == (111, 9232)


def test_numba_is_restored_after_an_error_and_may_call_a_kernel():
    with pytest.raises(numba.TypingError):
        corner("no array", 0)
    assert codegen.JITCPUCodegen._library_class is codegen.JITCodeLibrary
    assert lowering.Lower.lower_getitem.__module__ == lowering.__name__
    assert numba.njit(lambda cube: 2 * corner(cube, 0))(np.ones((1, 1, 1))) == 2


def test_a_kernel_is_pickled_by_its_name():
    from pfpipe.precompute.table.hermite import evaluate

    assert pickle.loads(pickle.dumps(evaluate)) is evaluate
