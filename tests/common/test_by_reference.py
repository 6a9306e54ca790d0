import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from popray.common.by_reference import by_reference
from popray.common.compiled import inner


@by_reference
class Scaled(NamedTuple):
    values: np.ndarray
    factor: float


@by_reference
class Pair(NamedTuple):
    source: Scaled
    target: Scaled


@inner
def scaled(one, index):
    return one.factor * one.values[index]


@numba.njit(_nrt=False)
def add(pair):
    for index in range(len(pair.source.values)):
        pair.target.values[index] += scaled(pair.source, index)
    return pair.target.factor


def test_compiled_code_reads_nested_members_and_writes_to_their_arrays():
    target = np.zeros(3)
    assert add(Pair(Scaled(np.array([1.0, 2, 3]), 2.0), Scaled(target, 7.0))) == 7
    assert add(Pair(Scaled(np.array([1.0, 1]), 10.0), Scaled(target, 8.0))) == 8
    assert target.tolist() == [12, 14, 6]


def test_members_of_other_types_get_code_of_their_own():
    for dtype in (np.float64, np.int32):
        target = np.zeros(2)
        add(Pair(Scaled(np.array([1, 2], dtype), 3.0), Scaled(target, 0.0)))
        assert target.tolist() == [3, 6]


def test_a_call_keeps_no_reference_to_the_arrays():
    values = np.ones(2)
    pair = Pair(Scaled(values, 0.0), Scaled(values, 0.0))
    add(pair)
    before = sys.getrefcount(values), sys.getrefcount(pair.source)
    add(pair)
    assert (sys.getrefcount(values), sys.getrefcount(pair.source)) == before


@pytest.mark.parametrize("function", [lambda one: one.missing, lambda one: one[0]], ids=["name", "index"])
def test_only_the_members_can_be_read_and_only_by_name(function):
    with pytest.raises(numba.TypingError):
        numba.njit(function)(Scaled(np.ones(1), 1.0))
