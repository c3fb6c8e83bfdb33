"""Every operation on symmetry-blocked arrays against NumPy on dense ones."""

from itertools import permutations

import numpy as np
import pytest
from pyscf import lib

from mradc.base import threads
from mradc.engine.arrays import permuting, products
from mradc.engine.arrays.layout import irreps_of, layout
from mradc.engine.arrays.spreading import Spreading, index_map, unchanged

CASES = [(order, seed) for order in (1, 2, 4, 8) for seed in range(12)]


@pytest.fixture(autouse=True, params=[1, 7], ids=["whole", "in pieces"])
def pieces(request, monkeypatch):
    monkeypatch.setattr(threads, "PIECE_WORK", 1)
    with lib.with_omp_threads(request.param), threads.one_pool():
        yield


def random_axes(random, order, count):
    extents = random.integers(0, {1: 7, 2: 5}.get(order, 3), (count, order))
    extents[np.arange(count), random.integers(order, size=count)] += 1
    return tuple(map(tuple, extents.tolist()))


def random_stack(random, shape, irreps):
    stack = shape.stacked(random.standard_normal([len(irreps), *map(sum, shape.axes)]), irreps)
    return stack, dense(shape, stack)


def dense(shape, stack):
    return np.array([shape.dense(row, irrep) for row, irrep in zip(*stack, strict=True)])


@pytest.mark.parametrize(("order", "seed"), CASES)
def test_permutations(order, seed, monkeypatch):
    monkeypatch.setattr(permuting, "LISTED_ELEMENTS", 2**16 * (seed % 3 == 0))
    monkeypatch.setattr(permuting, "SMALL_BLOCK", 10**6 * (seed % 3 == 1))
    random = np.random.default_rng(seed)
    axes = random_axes(random, order, random.integers(1, 6))
    moved = tuple(random.permutation(len(axes)).tolist())
    before, after = random.integers(len(axes) + 1, size=2)
    source = layout(axes[:before], axes[before:], order)
    target = layout(tuple(axes[n] for n in moved[:after]), tuple(axes[n] for n in moved[after:]), order)
    stack, array = random_stack(random, source, random.integers(order, size=3))
    permute = permuting.Permutation(source, target, moved)
    result = permute(permute(None, 2.0, stack), -0.5, stack)
    np.testing.assert_allclose(dense(target, result), 1.5 * array.transpose(0, *np.add(moved, 1)))


@pytest.mark.parametrize("lengths", [(37, 41, 35), (3, 67, 5, 70), (2, 2, 3, 300, 9), (61, 15, 63)], ids=str)
def test_permutations_of_axes_that_end_within_a_tile(lengths):
    array = np.random.default_rng(0).random(lengths)
    source = layout(tuple((length,) for length in lengths), (), 1)
    for moved in permutations(range(len(lengths))):
        target = layout(tuple(source.axes[n] for n in moved), (), 1)
        result = permuting.Permutation(source, target, moved)(None, 1.0, source.symmetric(array))
        assert np.array_equal(result.data[0], array.transpose(moved).ravel())


@pytest.mark.parametrize("joining_ratio", [0, np.inf])
@pytest.mark.parametrize(("order", "seed"), CASES)
def test_products(order, seed, joining_ratio, monkeypatch):
    monkeypatch.setattr(products, "JOINING_RATIO", joining_ratio)
    random = np.random.default_rng(seed)
    rows, summed, columns = (random_axes(random, order, n) for n in random.integers(3, size=3))
    flips = random.integers(2, size=2).astype(bool).tolist()
    counts = [(5, 1), (1, 5), (3, 3)][seed % 3]
    shapes, stacks, matrices = [], [], []
    for groups, flip, count in zip([(rows, summed), (summed, columns)], flips, counts, strict=True):
        shapes.append(layout(*(groups[::-1] if flip else groups), order))
        stack, array = random_stack(random, shapes[-1], random.integers(order, size=count))
        matrix = array.reshape(count, sum(shapes[-1].row_counts), -1)
        stacks.append(stack)
        matrices.append(matrix.swapaxes(1, 2) if flip else matrix)
    multiply = products.MatrixProduct(shapes[0], flips[0], shapes[1], flips[1])
    result = dense(multiply.target, multiply(multiply(None, 2.0, *stacks), -0.5, *stacks))
    np.testing.assert_allclose(result.ravel(), 1.5 * np.matmul(*matrices).ravel(), atol=1e-12)


@pytest.mark.parametrize(("order", "seed"), CASES)
def test_spreading_and_its_transpose(order, seed):
    random = np.random.default_rng(seed)
    maps, matrices = [], []
    for changes in (seed % 3 != 0, seed % 3 != 1):
        narrow, wide = random_axes(random, order, 1), random_axes(random, order, 2)
        allowed = irreps_of(*wide)[:, None] == irreps_of(*narrow)
        sources = np.argmax(allowed * random.random(allowed.shape), axis=1)
        weights = random.standard_normal(len(allowed)) * allowed.any(axis=1)
        maps.append(index_map(narrow, wide, sources, weights) if changes else unchanged(wide))
        matrices.append(
            np.eye(allowed.shape[1])[sources] * weights[:, None] if changes else np.eye(len(allowed))
        )
    spreading, irreps = Spreading(*maps, order), random.integers(order, size=2)
    matrix = np.kron(*matrices)
    stack, array = random_stack(random, spreading.narrow, irreps)
    result = dense(spreading.wide, spreading.spread(None, 2.0, stack))
    np.testing.assert_allclose(result.reshape(2, -1), 2 * array.reshape(2, -1) @ matrix.T, atol=1e-12)
    stack, array = random_stack(random, spreading.wide, irreps)
    result = dense(spreading.narrow, spreading.collect(None, 2.0, stack))
    np.testing.assert_allclose(result.reshape(2, -1), 2 * array.reshape(2, -1) @ matrix, atol=1e-12)


@pytest.mark.parametrize(("order", "seed"), CASES)
def test_addresses(order, seed):
    random = np.random.default_rng(seed)
    axes = random_axes(random, order, 4)
    shape = layout(axes[: seed % 5], axes[seed % 5 :], order)
    stack, (array,) = random_stack(random, shape, np.zeros(1, int))
    indices = np.nonzero(array)
    np.testing.assert_array_equal(stack.data[0, shape.addresses(list(indices))], array[indices])
