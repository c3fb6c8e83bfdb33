"""Block-sparse contractions against dense spin-orbital arrays."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import lib

from mradc.tensors import program, threads
from mradc.tensors.nodes import Leaf
from mradc.tensors.program import Program
from mradc.tensors.segments import segment
from mradc.tensors.tasks import Block, computed, constant
from mradc.tensors.tracing import Tensor, Tracer

SIZE = 3
SPINS = [segment("a", 0, spin, (SIZE,)) for spin in (1, -1)]


def where(key):
    return tuple(slice(0, SIZE) if axis.spin > 0 else slice(SIZE, None) for axis in key)


def two_body(random, parity):
    """Antisymmetric, spin-conserving, and even or odd when alpha and beta are exchanged."""
    dense = np.zeros([2 * SIZE] * 4)
    keys = [key for key in product(SPINS, repeat=4) if key[0].spin + key[1].spin == key[2].spin + key[3].spin]
    for key in keys:
        dense[where(key)] = random.standard_normal([SIZE] * 4)
    dense = dense - dense.swapaxes(0, 1)
    dense = dense - dense.swapaxes(2, 3)
    dense = dense + parity * np.roll(dense, SIZE, axis=(0, 1, 2, 3))
    leaf = Leaf(keys, lambda key: Block(constant(dense[where(key)]), (0, 1, 2, 3)), [(0, 1), (2, 3)], parity)
    return dense, Tensor.of(leaf)


def evaluated(tracer, tensor, rank):
    dense = np.zeros([2 * SIZE] * rank)
    node = tracer.node(tensor)
    blocks = [(key, block) for key in product(SPINS, repeat=rank) if (block := node.block(key))]
    for (key, block), array in zip(blocks, Program(block.task for _, block in blocks).run(), strict=True):
        dense[where(key)] = block.factor * block.view(array)
    return dense


@st.composite
def contractions(draw):
    summed = draw(st.integers(1, 4))
    first, second = "abcd", "abcd"[:summed] + "efgh"[summed:]
    result = first[summed:] + second[summed:]
    first, second, result, other = (
        "".join(draw(st.permutations(x))) for x in (first, second, result, result)
    )
    return f"{first},{second}->{result}", f"{first},{second}->{other}"


@settings(max_examples=150, deadline=None, derandomize=True)
@given(contractions(), st.sampled_from([1, -1, 0]), st.sampled_from([1, -1]))
def test_sums_of_contractions_equal_dense_ones(subscripts, first_parity, second_parity):
    random, tracer = np.random.default_rng(0), Tracer()
    (a, lazy_a), (b, lazy_b) = two_body(random, first_parity), two_body(random, second_parity)
    expected = np.einsum(subscripts[0], a, b) - 0.5 * np.einsum(subscripts[1], b, a)
    lazy = tracer.einsum(subscripts[0], lazy_a, lazy_b) - 0.5 * tracer.einsum(subscripts[1], lazy_b, lazy_a)
    np.testing.assert_allclose(evaluated(tracer, lazy, expected.ndim), expected, atol=1e-10)


def test_equal_blocks_are_computed_once():
    tracer = Tracer()
    _, lazy = two_body(np.random.default_rng(0), 1)
    node = tracer.node(tracer.einsum("abcd,cdef->abef", lazy, lazy))
    assert len(node.keys) == 6
    assert len({node.block(key).task for key in node.keys}) == 2


def chain(tracer):
    random = np.random.default_rng(1)
    tensors = [two_body(random, 1)[1] for _ in range(4)]
    total = Tensor()
    for a, b, c in product(tensors, repeat=3):
        total += tracer.einsum("abcd,cedf->aebf", tracer.einsum("abcd,cdef->abef", a, b), c)
    return total


def test_threads_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(program, "PARALLEL_SIZE", 0)
    results = []
    for count in (1, 3):
        with lib.with_omp_threads(count), threads.one_pool():
            assert threads.workers() == count
            tracer = Tracer()
            results.append(evaluated(tracer, chain(tracer), 4))
    assert results[0].any()
    assert np.array_equal(*results)


def test_an_error_in_a_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(program, "PARALLEL_SIZE", 0)
    tasks = [computed((2,), lambda: np.ones(2)), computed((2,), lambda: np.ones(3).reshape(2))]
    with lib.with_omp_threads(2), threads.one_pool(), pytest.raises(ValueError, match="reshape"):
        Program(tasks).run()


def test_threads_do_not_raise_the_peak_beyond_the_estimate(monkeypatch):
    monkeypatch.setattr(program, "OVERSHOOT", 0)
    size = 1_000_000
    large = [computed((size,), lambda: np.ones(size)) for _ in range(8)]
    sums = Program([computed((1,), lambda array: array.sum(keepdims=True), task) for task in large])
    tracemalloc.start()
    with lib.with_omp_threads(4), threads.one_pool():
        results = sums.run()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    assert np.concatenate(results).tolist() == [size] * 8
    assert peak == pytest.approx(sums.memory().setup, rel=0.3)
