import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag

from mradc.solver.davidson import lowest_roots


def symmetric(random, diagonal, coupling):
    matrix = coupling * random.standard_normal((len(diagonal),) * 2)
    return matrix + matrix.T + np.diag(diagonal)


def solve(matrix, sectors, nroots, max_cycle=300):
    return lowest_roots(lambda vectors: vectors @ matrix, np.diag(matrix), sectors, nroots, 1e-7, max_cycle)


@pytest.mark.parametrize("nroots", [1, 2, 5, 12])
def test_the_lowest_roots_of_all_sectors_with_true_residuals(nroots):
    random = np.random.default_rng(nroots)
    sizes = [1, 3, 150, 400]
    matrix = block_diag(*(symmetric(random, random.uniform(0.2, 5, size), 0.01) for size in sizes))
    sectors = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    roots, settled = solve(matrix, sectors, nroots)
    assert settled
    assert [root.energy for root in roots] == pytest.approx(np.linalg.eigvalsh(matrix)[:nroots], abs=1e-10)
    for root in roots:
        block = matrix[np.ix_(sectors[root.sector], sectors[root.sector])]
        residual = np.linalg.norm(block @ root.vector - root.energy * root.vector)
        assert root.residual == pytest.approx(residual, abs=1e-12)
        assert residual <= 1e-7


def test_a_root_of_a_symmetry_that_no_guess_has_is_found():
    random = np.random.default_rng(0)
    hidden = np.diag(np.linspace(1.0, 1.5, 60)) - 0.02
    matrix = block_diag(symmetric(random, np.linspace(0.3, 3, 200), 0.005), hidden)
    exact = np.linalg.eigvalsh(matrix)[:3]
    assert exact[0] == pytest.approx(np.linalg.eigvalsh(hidden)[0])
    roots, _ = solve(matrix, [np.arange(len(matrix))], 3)
    assert [root.energy for root in roots] == pytest.approx(exact, abs=1e-10)


def test_too_few_cycles_are_reported():
    matrix = symmetric(np.random.default_rng(0), np.linspace(0, 3, 300), 0.02)
    roots, settled = solve(matrix, [np.arange(300)], 2, max_cycle=2)
    assert not settled
    assert min(root.residual for root in roots) > 1e-7


def test_no_memory_is_reserved_for_vectors_that_are_never_made():
    size, count = 160_000, 8
    diagonal = np.linspace(0.2, 50, size)
    sectors = [np.arange(first, size, count) for first in range(count)]
    tracemalloc.start()
    try:
        roots, settled = lowest_roots(lambda vectors: vectors * diagonal, diagonal, sectors, 16, 1e-3, 100)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert settled
    assert [root.energy for root in roots] == pytest.approx(diagonal[:16], abs=1e-4)
    # Room for all 16 roots in every sector would be over 300 vectors.
    assert peak < 120 * diagonal.nbytes
