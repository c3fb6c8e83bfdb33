"""Block-sparse contractions against dense spin-orbital arrays."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from explicit.blocks import as_dense, as_lazy, random_dense
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import lib

from mradc.base import threads
from mradc.base.manifest import EXTERNAL
from mradc.engine.tensors import instructions, schedule
from mradc.engine.tensors.program import Program, evaluated
from mradc.engine.tensors.segments import segment
from mradc.engine.tensors.tasks import computed
from mradc.engine.tensors.tracing import LazyTensor, Tracer

# The number of orbitals in each irrep, for groups of every order.
AXES = [(3,), (2, 1), (1, 0, 2, 1), (1, 0, 0, 1, 0, 1, 1, 0)]


def two_body(random, parity, axis=AXES[1]):
    """Antisymmetric and spin-conserving, and even, odd or neither when alpha and beta are exchanged."""
    spins = [segment(EXTERNAL, 0, spin, axis) for spin in (1, -1)]
    keys = [key for key in product(spins, repeat=4) if key[0].spin + key[1].spin == key[2].spin + key[3].spin]
    dense = random_dense(random, keys)
    dense = dense - dense.swapaxes(0, 1)
    dense = dense - dense.swapaxes(2, 3)
    dense = dense + parity * np.roll(dense, sum(axis), axis=(0, 1, 2, 3))
    return dense, as_lazy(dense, keys, [(0, 1), (2, 3)], parity)


@st.composite
def contractions(draw):
    summed = draw(st.integers(1, 4))
    first, second = "abcd", "abcd"[:summed] + "efgh"[summed:]
    result = first[summed:] + second[summed:]
    first, second, result, other = (
        "".join(draw(st.permutations(x))) for x in (first, second, result, result)
    )
    return f"{first},{second}->{result}", f"{first},{second}->{other}"


@settings(max_examples=100, deadline=None, derandomize=True)
@given(contractions(), st.sampled_from([1, -1, 0]), st.sampled_from([1, -1]), st.sampled_from(AXES))
def test_sums_of_contractions_equal_dense_ones(subscripts, first_parity, second_parity, axis):
    random, tracer = np.random.default_rng(0), Tracer()
    (a, lazy_a), (b, lazy_b) = two_body(random, first_parity, axis), two_body(random, second_parity, axis)
    expected = np.einsum(subscripts[0], a, b) - 0.5 * np.einsum(subscripts[1], b, a)
    lazy = tracer.einsum(subscripts[0], lazy_a, lazy_b) - 0.5 * tracer.einsum(subscripts[1], lazy_b, lazy_a)
    np.testing.assert_allclose(as_dense(tracer, lazy, expected.shape), expected, atol=1e-10)


@pytest.mark.parametrize("axis", AXES, ids=str)
@pytest.mark.parametrize("subscripts", ["abab->ab", "abcb->acb", "abcb->ca", "abab->b", "abab->"])
def test_diagonals_and_traces(subscripts, axis):
    tracer = Tracer()
    dense, lazy = two_body(np.random.default_rng(0), 1, axis)
    expected = np.einsum(subscripts, dense)
    assert expected.any()
    found = as_dense(tracer, tracer.einsum(subscripts, lazy), expected.shape)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_equal_blocks_are_computed_once():
    tracer = Tracer()
    _, lazy = two_body(np.random.default_rng(0), 1)
    node = tracer.node(tracer.einsum("abcd,cdef->abef", lazy, lazy))
    assert len(node.keys) == 6
    assert len({node.block(key).task for key in node.keys}) == 2


def chain(tracer):
    random = np.random.default_rng(1)
    tensors = [two_body(random, 1)[1] for _ in range(4)]
    total = LazyTensor()
    for a, b, c in product(tensors, repeat=3):
        total += tracer.einsum("abcd,cedf->aebf", tracer.einsum("abcd,cdef->abef", a, b), c)
    return total


@pytest.mark.parametrize("small", [0, 60], ids=["each alone", "small ones merged"])
def test_threads_give_the_same_bits(small, monkeypatch):
    monkeypatch.setattr(instructions, "SMALL_WORK", small)
    results = []
    for count in (1, 3):
        with lib.with_omp_threads(count), threads.one_pool():
            assert threads.workers() == count
            tracer = Tracer()
            results.append(as_dense(tracer, chain(tracer), [6] * 4))
    assert results[0].any()
    assert np.array_equal(*results)


def test_an_error_in_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(instructions, "SMALL_WORK", 0)
    tasks = [computed(2, lambda: np.ones(2)), computed(2, lambda: np.ones(3).reshape(2))]
    with lib.with_omp_threads(2), threads.one_pool(), pytest.raises(ValueError, match="reshape"):
        evaluated(tasks)


def test_threads_do_not_raise_the_peak_beyond_the_estimate(monkeypatch):
    monkeypatch.setattr(schedule, "OVERSHOOT", 0)
    size = 1_000_000
    large = [computed(size, lambda: np.ones(size)) for _ in range(8)]
    sums = Program({"sums": [computed(1, lambda array: array.sum(keepdims=True), task) for task in large]})
    tracemalloc.start()
    with lib.with_omp_threads(4), threads.one_pool():
        results = sums.run("sums")
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    assert np.concatenate(results).tolist() == [size] * 8
    assert peak == pytest.approx(sums.setup_megabytes[0], rel=0.3)
