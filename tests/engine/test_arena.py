"""Memory that is used again."""

import numpy as np
import pytest

from mradc.engine.arrays import arena


@pytest.fixture(autouse=True)
def small_arrays_count(monkeypatch):
    monkeypatch.setattr(arena, "SMALLEST", 10)


def test_the_memory_of_an_array_returns_when_its_last_view_dies():
    with arena.Arena(100).in_use():
        first = arena.empty(4, 10)
        first[:] = 7
        address, view = first.ctypes.data, first[1:3].T
        del first
        second = arena.zeros(4, 10)
        assert (view == 7).all() and not np.shares_memory(view, second)
        del view
        third = arena.zeros(3, 10)
    assert third.ctypes.data == address and not third.any()


def test_what_does_not_fit_gets_memory_of_its_own():
    with arena.Arena(100).in_use():
        arrays = [arena.zeros(4, 10) for _ in range(4)]
    for number, array in enumerate(arrays):
        array += number
    assert [np.unique(array).tolist() for array in arrays] == [[0], [1], [2], [3]]
