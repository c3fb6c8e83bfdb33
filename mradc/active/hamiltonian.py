"""H_act on CI vectors, by its nonzero elements.

Its part within one spin is a sparse matrix between strings. The rest is the sum of (pq|rs) E_pq(alpha)
E_rs(beta). For each pq, the alpha strings that it connects are gathered side by side, so that the loop over
the links between beta strings runs on whole rows.
"""

from functools import cache, cached_property

import numpy as np
from pyscf.fci import direct_spin1
from scipy import sparse

from mradc.arrays.compiled import compiled, inlined
from mradc.arrays.lanes import LANES, add_row, all_equal, load, multiply_add, set_row, store
from mradc.arrays.layout import Axis, Stack, irreps_of, layout
from mradc.arrays.permuting import matrix_starts
from mradc.tensors.tasks import Part, Task

from .determinants import ActiveOrbitals, Determinants, spin_strings
from .strings import CHOICE, RESULT, SIGN, SOURCE, Run, alpha_links, beta_links, run_axis

EXCITATION = (Run(True, 1), Run(False, 1))
# At a time, so that they and their image stay in the first- or second-level cache.
GATHERED_ELEMENTS = 1 << 12
PADDING = 2 * LANES
LINKS_PER_MOVE = 4  # that are followed, on whole rows, in the time that moving one element takes


class ActiveHamiltonian:
    """H_act minus a constant, for any number of electrons. The integrals are in the order of the bits."""

    def __init__(
        self, orbitals: ActiveOrbitals, one_body: np.ndarray, two_body: np.ndarray, shift: float = 0.0
    ) -> None:
        self.orbitals, self.shift = orbitals, shift
        self._one_body, self._two_body = np.ascontiguousarray(one_body), np.ascontiguousarray(two_body)
        self.on = cache(self._on)
        self.within_spin = cache(self._within_spin)
        self.diagonal = cache(self._diagonal)

    def _diagonal(self, determinants: Determinants) -> np.ndarray:
        """In PySCF's order."""
        electrons = determinants.alpha, determinants.beta
        if not sum(electrons):
            return np.full(1, -self.shift)
        return (
            direct_spin1.make_hdiag(self._one_body, self._two_body, len(self.orbitals), electrons)
            - self.shift
        )

    def _on(self, determinants: Determinants, inner: tuple[Axis, ...] = ()) -> "HamiltonianAction":
        """For vectors that are arranged as [determinant | inner axes]."""
        return HamiltonianAction(self, determinants, inner)

    @cached_property
    def coulomb(self) -> np.ndarray:
        """[pq, rs], over the orbitals as tensors order them."""
        count = len(self.orbitals)
        return self._two_body[np.ix_(*[self.orbitals.bits] * 4)].reshape(count**2, count**2)

    def _within_spin(self, electrons: int) -> sparse.csr_array:
        """Between the strings of one spin, with half of the constant."""
        orbitals, count = self.orbitals, len(self.orbitals)
        strings = spin_strings(orbitals, electrons)
        total = -self.shift / 2 * sparse.eye_array(len(strings.patterns), format="csr")
        for length in range(1, min(electrons, 2) + 1):
            run = run_axis(orbitals, length)
            if length == 1:
                matrix = self._one_body[np.ix_(*[orbitals.bits[run.choices[:, 0]]] * 2)]
            else:
                (p, q), (r, s) = run.choices.T[:, :, None], run.choices.T
                matrix = (
                    self.coulomb[p * count + r, q * count + s] - self.coulomb[p * count + s, q * count + r]
                )
            irreps = irreps_of(run.axis)
            starts, links, _ = alpha_links(orbitals, electrons, (Run(False, length),))
            places = links[:, RESULT].astype(np.int64) * len(matrix) + links[:, CHOICE], links[:, SOURCE]
            removal = sparse.csr_array(
                (links[:, SIGN], places), ((len(starts) - 1) * len(matrix), total.shape[0])
            )
            allowed = sparse.csr_array(matrix * (irreps[:, None] == irreps))
            total = (
                total + removal.T @ sparse.kron(sparse.eye_array(len(starts) - 1), allowed, "csr") @ removal
            )
        return sparse.csr_array(total)


class HamiltonianAction:
    """The Hamiltonian on one kind of vectors."""

    def __init__(
        self, hamiltonian: ActiveHamiltonian, determinants: Determinants, inner: tuple[Axis, ...]
    ) -> None:
        self._hamiltonian, self._determinants = hamiltonian, determinants
        self.layout = layout((determinants.axis,), inner, hamiltonian.orbitals.order)

    def part(self, vectors: Task, rank: int) -> Part:
        determinants, count = self._determinants, len(self._hamiltonian.orbitals)
        alpha, beta = (n * (count - n + 1) for n in (determinants.alpha, determinants.beta))
        moves = 2 * alpha + alpha * beta // (self.layout.order * LINKS_PER_MOVE)
        return Part(self, (vectors,), rank=rank, work=vectors.size * moves)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        hamiltonian, determinants = self._hamiltonian, self._determinants
        orbitals = hamiltonian.orbitals
        alpha, beta = determinants.strings
        counts = np.array([self.layout.row_counts, self.layout.column_counts, beta.axis])
        _, links, pair_irreps = alpha_links(orbitals, determinants.alpha, EXCITATION)
        groups = links[:, CHOICE] * orbitals.order + (alpha.irreps[links[:, RESULT]] ^ orbitals.shift)
        order = np.argsort(groups, kind="stable")
        # The links within beta have no alpha operator. They are one more group, which joins each string to
        # itself.
        numbers = np.argsort(alpha.irreps ^ orbitals.shift, kind="stable")
        unchanged = np.column_stack([numbers, numbers, numbers, np.ones_like(numbers)]).astype(np.int32)
        groups = np.concatenate(
            [groups[order], len(pair_irreps) * orbitals.order + (alpha.irreps ^ orbitals.shift)[numbers]]
        )
        alpha_starts = np.searchsorted(groups, np.arange((len(pair_irreps) + 1) * orbitals.order + 1))
        in_alpha, in_beta = (
            hamiltonian.within_spin(determinants.alpha),
            hamiltonian.within_spin(determinants.beta).tocoo(),
        )
        ones = np.ones(in_beta.nnz, np.int32)
        beta_table = np.column_stack(
            [beta.within_irrep[in_beta.row], np.arange(in_beta.nnz), beta.within_irrep[in_beta.col], ones]
        )
        beta_starts = np.searchsorted(beta.irreps[in_beta.row], np.arange(orbitals.order + 1))
        return (
            counts,
            determinants.row_starts,
            alpha.irreps ^ orbitals.shift,
            *(in_alpha.indptr.astype(np.int64), in_alpha.indices.astype(np.int64), in_alpha.data),
            *(alpha_starts, np.vstack([links[order], unchanged]), pair_irreps, hamiltonian.coulomb),
            *beta_links(orbitals, determinants.beta, EXCITATION)[:2],
            *(beta_starts, beta_table.astype(np.int32), in_beta.data),
        )

    def __call__(self, total: Stack | None, factor: float, vectors: Stack) -> Stack:
        total = self.layout.zeros(vectors.irreps) if total is None else total
        _multiply(vectors.data, total.data, vectors.irreps, factor, *self._tables)
        return total

    def times(self, vectors: np.ndarray, irrep: int) -> np.ndarray:
        """On vectors[n, determinant of one irrep]. They go through side by side, as an inner axis."""
        inner = tuple(len(vectors) * (other == 0) for other in range(self.layout.order))
        counts, *tables = self._tables
        side_by_side = np.array(vectors.T, float, order="C").reshape(1, -1)
        images = np.zeros_like(side_by_side)
        _multiply(
            side_by_side, images, np.array([irrep]), 1.0, np.array([counts[0], inner, counts[2]]), *tables
        )
        return np.ascontiguousarray(images.reshape(vectors.shape[::-1]).T)


@compiled
def _multiply(
    vectors: np.ndarray,
    images: np.ndarray,
    irreps: np.ndarray,
    factor: float,
    counts: np.ndarray,
    row_starts: np.ndarray,
    alpha_irreps: np.ndarray,
    in_alpha_starts: np.ndarray,
    in_alpha_sources: np.ndarray,
    in_alpha: np.ndarray,
    alpha_starts: np.ndarray,
    alpha: np.ndarray,
    pair_irreps: np.ndarray,
    coulomb: np.ndarray,
    beta_starts: np.ndarray,
    beta: np.ndarray,
    in_beta_starts: np.ndarray,
    in_beta_links: np.ndarray,
    in_beta: np.ndarray,
) -> None:
    determinants, inner, strings = counts[0], counts[1], counts[2]
    order = len(inner)
    starts = np.empty(order, np.int64)
    room = max(GATHERED_ELEMENTS, strings.max() * inner.max()) + strings.max() * PADDING
    # Rows are padded to whole registers. What stands there is not used, but must not be NaN, which is slow.
    gathered, product = np.zeros(room), np.empty(room)
    for number in range(len(irreps)):
        matrix_starts(determinants, inner, irreps[number], starts)
        for irrep in range(order):
            run = inner[irrep ^ irreps[number]]
            if not run or not determinants[irrep]:
                continue
            vector, image, rows = (
                vectors[number, starts[irrep] :],
                images[number, starts[irrep] :],
                row_starts[irrep],
            )
            for string in range(len(alpha_irreps)):
                length = run * strings[irrep ^ alpha_irreps[string]]
                for link in range(in_alpha_starts[string], in_alpha_starts[string + 1]):
                    source = run * rows[in_alpha_sources[link]]
                    add_row(image, run * rows[string], vector, source, length, factor * in_alpha[link])
            for group in range(len(alpha_starts) - 1):
                pair, beta_irrep = group // order, group % order ^ irrep
                if pair < len(pair_irreps):
                    own = beta_irrep * order + pair_irreps[pair]
                    links, weights = beta[beta_starts[own] : beta_starts[own + 1]], coulomb[pair]
                    sources = strings[beta_irrep ^ pair_irreps[pair]]
                else:
                    links = in_beta_links[in_beta_starts[beta_irrep] : in_beta_starts[beta_irrep + 1]]
                    weights, sources = in_beta, strings[beta_irrep]
                results = strings[beta_irrep]
                if not len(links):
                    continue
                step = max(1, (GATHERED_ELEMENTS // max(sources, results)) // run)
                for first in range(alpha_starts[group], alpha_starts[group + 1], step):
                    chosen = alpha[first : min(first + step, alpha_starts[group + 1])]
                    width = -(-len(chosen) * run // PADDING) * PADDING
                    for n in range(len(chosen)):
                        _take_rows(
                            gathered, n * run, width, vector, run * rows[chosen[n, SOURCE]], sources, run
                        )
                    _sparse_product(links, weights, gathered, product, results, width)
                    for n in range(len(chosen)):
                        weight = factor * chosen[n, SIGN]
                        _put_rows(
                            product,
                            n * run,
                            width,
                            image,
                            run * rows[chosen[n, RESULT]],
                            results,
                            run,
                            weight,
                        )


@inlined
def _sparse_product(
    links: np.ndarray, weights: np.ndarray, rows: np.ndarray, product: np.ndarray, count: int, width: int
) -> None:
    """The links are sorted by their result, whose row is added up in registers, four at a time if it is
    long."""
    stop = 0
    for result in range(count):
        start = stop
        while stop < len(links) and links[np.uint64(stop), RESULT] == result:
            stop += 1
        column = 0
        while column + 4 * LANES <= width:
            first = second = third = fourth = all_equal(0.0)
            for link in range(np.uint64(start), np.uint64(stop)):
                weight = all_equal(links[link, SIGN] * weights[np.uint32(links[link, CHOICE])])
                at = width * links[link, SOURCE] + column
                first = multiply_add(weight, load(rows, at), first)
                second = multiply_add(weight, load(rows, at + LANES), second)
                third = multiply_add(weight, load(rows, at + 2 * LANES), third)
                fourth = multiply_add(weight, load(rows, at + 3 * LANES), fourth)
            for total in (first, second, third, fourth):
                store(product, width * result + column, total)
                column += LANES
        while column < width:
            first = second = all_equal(0.0)
            for link in range(np.uint64(start), np.uint64(stop)):
                weight = all_equal(links[link, SIGN] * weights[np.uint32(links[link, CHOICE])])
                at = width * links[link, SOURCE] + column
                first = multiply_add(weight, load(rows, at), first)
                second = multiply_add(weight, load(rows, at + LANES), second)
            for total in (first, second):
                store(product, width * result + column, total)
                column += LANES


@inlined
def _take_rows(
    gathered: np.ndarray, column: int, width: int, vector: np.ndarray, at: int, rows: int, run: int
) -> None:
    if run == 1:
        for row in range(rows):
            gathered[np.uint64(column + row * width)] = vector[np.uint64(at + row)]
    else:
        for row in range(rows):
            set_row(gathered, column + row * width, vector, at + row * run, run, 1.0)


@inlined
def _put_rows(
    product: np.ndarray,
    column: int,
    width: int,
    image: np.ndarray,
    at: int,
    rows: int,
    run: int,
    weight: float,
) -> None:
    if run == 1:
        for row in range(rows):
            image[np.uint64(at + row)] += weight * product[np.uint64(column + row * width)]
    else:
        for row in range(rows):
            add_row(image, at + row * run, product, column + row * width, run, weight)
