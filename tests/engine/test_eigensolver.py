"""The eigensolver and the Lanczos chains against dense matrices."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag

from mradc.engine.linalg import lanczos
from mradc.engine.linalg.davidson import lowest_roots
from mradc.engine.linalg.matrix import PlainMatrix, Sector, SectorMatrix

H1_BLOCKS = ["none", "full", "diagonal"]


def symmetric(random, diagonal, coupling):
    matrix = coupling * random.standard_normal((len(diagonal),) * 2)
    return matrix + matrix.T + np.diag(diagonal)


class DenseSectors(SectorMatrix):
    """Dense blocks, of which the first third is h0 if there is an h1."""

    def __init__(self, blocks, h1_block):
        self.blocks, self.sectors = [block.copy() for block in blocks], []
        for block in self.blocks:
            h0 = len(block) if h1_block == "none" else len(block) // 3
            if h1_block == "diagonal":
                block[h0:, h0:] = np.diag(np.diag(block)[h0:])
            self.sectors.append(Sector(np.diag(block), h0, h1_block == "diagonal"))

    def on_h0(self, in_h0):
        return {n: vectors @ self.blocks[n][: self.sectors[n].h0_size] for n, vectors in in_h0.items()}

    def on_h1(self, given):
        images = {}
        for number, vectors in given.items():
            sector = self.sectors[number]
            columns = sector.h0_size if sector.h1_is_diagonal else sector.size
            images[number] = vectors @ self.blocks[number][sector.h0_size :, :columns]
        return images

    def eigenvalues(self):
        return np.linalg.eigvalsh(block_diag(*self.blocks))


def random_sectors(seed, h1_block):
    """The smallest sector has no h0, and the lowest roots lie in h0 and in h1."""
    random = np.random.default_rng(seed)
    return DenseSectors(
        [symmetric(random, random.uniform(0.2, 5, n), 0.01) for n in (1, 3, 150, 400)], h1_block
    )


def assert_lowest_roots(matrix, nroots, **options):
    roots, settled = lowest_roots(matrix, nroots, 1e-7, 300, **options)
    assert settled
    assert [root.energy for root in roots] == pytest.approx(matrix.eigenvalues()[:nroots], abs=1e-10)
    for root in roots:
        residual = np.linalg.norm(matrix.blocks[root.sector] @ root.vector - root.energy * root.vector)
        assert root.residual == pytest.approx(residual, abs=1e-12)
        assert residual <= 1e-7


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
@pytest.mark.parametrize("nroots", [1, 2, 5, 12])
def test_the_lowest_roots_of_all_sectors_with_true_residuals(nroots, h1_block):
    assert_lowest_roots(random_sectors(nroots, h1_block), nroots)


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
def test_the_smallest_bases_give_the_same_roots(h1_block):
    assert_lowest_roots(random_sectors(0, h1_block), 4, capacity=1)


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
def test_every_root(h1_block):
    random = np.random.default_rng(0)
    assert_lowest_roots(DenseSectors([symmetric(random, np.ones(n), 0.3) for n in (2, 7, 12)], h1_block), 21)


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
def test_degenerate_levels_within_a_sector_are_whole(h1_block):
    block = symmetric(np.random.default_rng(0), np.linspace(0.3, 3, 90), 0.01)
    assert_lowest_roots(DenseSectors([np.kron(block, np.eye(3))], h1_block), 9)


@pytest.mark.parametrize(
    ("h1_block", "position"), [("none", 200), ("full", 200), ("full", 20), ("diagonal", 20)]
)
def test_a_root_of_a_symmetry_that_no_guess_has_is_found(h1_block, position):
    """The hidden block lies in h0, or in h1."""
    hidden = np.diag(np.linspace(1.0, 1.5, 60)) - 0.02
    matrix = block_diag(symmetric(np.random.default_rng(0), np.linspace(0.3, 3, 200), 0.005), hidden)
    order = np.insert(np.arange(200), position, np.arange(200, 260))
    sectors = DenseSectors([matrix[np.ix_(order, order)]], h1_block)
    assert sectors.eigenvalues()[0] == pytest.approx(np.linalg.eigvalsh(hidden)[0])
    assert_lowest_roots(sectors, 3)


@pytest.mark.parametrize("tolerance", [0.1, 1e-4])
@pytest.mark.parametrize("nroots", [3, 4, 9])
@pytest.mark.parametrize("size", [20, 80])
def test_both_partners_of_a_level_that_no_guess_resembles_are_found(size, nroots, tolerance):
    """The level lies at 0.11, among the other roots, and its diagonal elements begin at 0.7."""
    diagonal = np.linspace(0.7, 1.2, size)
    hidden = np.diag(diagonal) - 1 / np.sum(1 / (diagonal - 0.11))
    plain = symmetric(np.random.default_rng(size), np.linspace(0.1, 2, 200), 0.003)
    matrix = DenseSectors([block_diag(plain, hidden, hidden)], "none")
    roots, settled = lowest_roots(matrix, nroots, tolerance, 300)
    assert settled
    assert [root.energy for root in roots] == pytest.approx(matrix.eigenvalues()[:nroots], abs=1e-5)


def with_rough_states(matrix, rough):
    """The matrix, with the blocks of h0 of a rough one."""
    blocks = [
        (block - np.diag(np.diag(block)))[: s.h0_size, : s.h0_size]
        for block, s in zip(rough, matrix.sectors, strict=True)
    ]
    matrix.rough_off_diagonal = lambda in_h0: {n: vectors @ blocks[n] for n, vectors in in_h0.items()}
    matrix.rough_has_states = True
    return matrix


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
@pytest.mark.parametrize("nroots", [1, 5, 12])
def test_guesses_from_a_rough_matrix_give_the_same_roots(nroots, h1_block):
    matrix = random_sectors(nroots, h1_block)
    assert_lowest_roots(with_rough_states(matrix, matrix.blocks), nroots)


def test_guesses_from_a_rough_matrix_save_products():
    random, counts = np.random.default_rng(0), []
    blocks = [symmetric(random, np.linspace(0.3, 3, 200), 0.02) for _ in range(3)]
    rough = [block + symmetric(random, np.zeros(200), 0.001) for block in blocks]
    for has_states in (False, True):
        matrix, given = with_rough_states(DenseSectors(blocks, "none"), rough), []
        matrix.rough_has_states = has_states

        def counting(in_h0, multiply=matrix.on_h0, given=given):
            given.extend(map(len, in_h0.values()))
            return multiply(in_h0)

        matrix.on_h0 = counting
        assert_lowest_roots(matrix, 6)
        counts.append(sum(given))
    assert counts[1] < 0.9 * counts[0]


@pytest.mark.parametrize("nroots", [3, 4, 9])
@pytest.mark.parametrize("size", [20, 80])
def test_a_level_that_the_rough_matrix_lacks_is_found(size, nroots):
    diagonal = np.linspace(0.7, 1.2, size)
    hidden = np.diag(diagonal) - 1 / np.sum(1 / (diagonal - 0.11))
    plain = symmetric(np.random.default_rng(size), np.linspace(0.1, 2, 200), 0.003)
    matrix = DenseSectors([block_diag(plain, hidden, hidden)], "none")
    rough = block_diag(plain, np.zeros((2 * size, 2 * size)))
    roots, settled = lowest_roots(with_rough_states(matrix, [rough]), nroots, 1e-4, 300)
    assert settled
    assert [root.energy for root in roots] == pytest.approx(matrix.eigenvalues()[:nroots], abs=1e-5)


def test_too_few_cycles_are_reported():
    matrix = DenseSectors([symmetric(np.random.default_rng(0), np.linspace(0, 3, 300), 0.02)], "full")
    roots, settled = lowest_roots(matrix, 2, 1e-7, 2)
    assert not settled
    assert min(root.residual for root in roots) > 1e-7


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
def test_a_search_goes_on_from_given_vectors(h1_block):
    matrix = random_sectors(0, h1_block)
    roots, _ = lowest_roots(matrix, 3, 1e-9, 300)
    start = {n: np.array([r.vector for r in roots if r.sector == n]) for n in {root.sector for root in roots}}
    again, _ = lowest_roots(matrix, 3, 1e-7, 1, start)
    assert [root.energy for root in again] == pytest.approx(matrix.eigenvalues()[:3], abs=1e-10)


def test_no_memory_is_reserved_for_vectors_that_are_never_made():
    size, count = 160_000, 8
    diagonal = np.linspace(0.2, 50, size)
    diagonals = [diagonal[first::count] for first in range(count)]
    matrix = PlainMatrix(diagonals, lambda number, vectors: vectors * diagonals[number])
    tracemalloc.start()
    try:
        roots, settled = lowest_roots(matrix, 16, 1e-3, 100)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert settled
    assert [root.energy for root in roots] == pytest.approx(diagonal[:16], abs=1e-4)
    # Room for all 16 roots in every sector would be over 300 vectors.
    assert peak < 120 * diagonal.nbytes


@pytest.mark.parametrize("h1_block", H1_BLOCKS)
def test_lanczos_chains_give_the_broadened_sum_over_all_roots(h1_block):
    matrix, random = random_sectors(0, h1_block), np.random.default_rng(1)
    starts = {n: random.standard_normal((2, len(block))) for n, block in enumerate(matrix.blocks)}
    grid, width = np.linspace(0.5, 2, 100), 0.05
    expected = np.zeros_like(grid)
    for number, block in enumerate(matrix.blocks):
        energies, vectors = np.linalg.eigh(block)
        weights = energies * np.square(starts[number] @ vectors).sum(axis=0)
        expected += width / np.pi / ((grid[:, None] - energies) ** 2 + width**2) @ weights
    sticks, converged = lanczos.spectral_sticks(matrix, starts, grid, width, True, 2000, lambda: None)
    assert converged
    np.testing.assert_allclose(lanczos.lorentzians(grid, sticks, width), expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("error", [0.0, 0.003, 1.0])
def test_a_rough_matrix_saves_cycles_if_it_is_good_and_never_changes_a_root(error):
    random = np.random.default_rng(0)
    matrix = DenseSectors([symmetric(random, np.linspace(0.3, 3, n), 0.03) for n in (2, 200)], "none")

    def cycles():
        residuals = []
        assert_lowest_roots(matrix, 3, on_cycle=lambda _, residual: residuals.append(residual))
        return len(residuals)

    plain = cycles()
    rough = [block + symmetric(random, np.zeros(len(block)), error) for block in matrix.blocks]
    for block in rough:
        np.fill_diagonal(block, 0)
    matrix.rough_off_diagonal = lambda in_h0: {n: vectors @ rough[n] for n, vectors in in_h0.items()}
    assert cycles() < (plain if error < 1 else 300)


@pytest.mark.parametrize("size", [1e-5, 1e-3])
def test_a_slightly_asymmetric_matrix_has_the_roots_of_its_symmetric_part(size):
    random, diagonal = np.random.default_rng(0), np.linspace(0.2, 20, 400)
    coupling, noise = random.standard_normal((2, 400, 400)) / 20
    symmetric = np.diag(diagonal) + 0.05 * (coupling + coupling.T)
    whole = symmetric + size * (noise - noise.T)
    roots, settled = lowest_roots(PlainMatrix([diagonal], lambda _, rows: rows @ whole.T), 4, 1e-7, 60)
    assert settled and max(root.residual for root in roots) <= 1e-7
    exact = np.linalg.eigvalsh(symmetric)[:4]
    assert [root.energy for root in roots] == pytest.approx(exact, abs=10 * size**2)
