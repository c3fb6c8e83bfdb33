"""The active space of one reference: its Hamiltonian, its symmetry and the components of its multiplet."""

from functools import cached_property
from math import sqrt

import numpy as np
from pyscf.fci import cistring, direct_spin0, direct_spin1

from mradc.reference import Reference
from mradc.reference.symmetry import determinant_irreps
from mradc.tensors import threads
from mradc.tensors.segments import Segment, determinants

from .strings import OperatorString, Run

DENSE_LIMIT, DENSE_PER_MB = 7_000_000, 2500  # elements, and elements for each MB of max_memory
DENSE_PER_VECTOR = 300_000
NEGLIGIBLE = 1e-24  # the relative weight below which a vector has no part in an irrep
ANNIHILATOR = (Run(False, 1),)


class ActiveSpace:
    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.orbitals = reference.ncas
        self._slice = slice(reference.ncore, reference.ncore + reference.ncas)
        self.orbital_irreps = reference.orbsym[self._slice]
        self._sectors: dict[Segment, Sector] = {}

    @cached_property
    def integrals(self) -> tuple[np.ndarray, np.ndarray]:
        one_body = np.array(self.reference.core_hamiltonian[self._slice, self._slice])
        return one_body, self.reference.integrals.chemist(*[self._slice] * 4)

    def segment(self, electrons: int, spin: int) -> Segment | None:
        return determinants(self.orbitals, (electrons + spin) // 2, (electrons - spin) // 2)

    def sector(self, segment: Segment) -> "Sector":
        if segment not in self._sectors:
            self._sectors[segment] = Sector(self, segment)
        return self._sectors[segment]

    @property
    def held_elements(self) -> int:
        """What the sectors that have been asked for will hold."""
        return sum(sector.dense_elements for sector in self._sectors.values() if sector.in_use)

    @cached_property
    def components(self) -> dict[int, tuple[Segment, np.ndarray]]:
        """The reference by twice its M_S, with the phases that the lowering operator gives."""
        spin, vector = self.reference.spin, np.array(self.reference.ci, dtype=float).ravel()
        components: dict[int, tuple[Segment, np.ndarray]] = {}
        for m in range(spin, -spin - 1, -2):
            segment = self.segment(self.reference.nelecas, m)
            assert segment is not None
            if components:
                vector = self._lowered(*components[m + 2], segment) / sqrt((spin - m) * (spin + m + 2) / 4)
            components[m] = segment, vector
        return components

    def _lowered(self, segment: Segment, vector: np.ndarray, lower: Segment) -> np.ndarray:
        removal = OperatorString(self.orbitals, segment.electrons, ANNIHILATOR, ())
        addition = OperatorString(self.orbitals, lower.electrons, (), ANNIHILATOR)
        rows = slice(0, removal.result_shape[0])
        total = np.zeros((1, *lower.shape))
        addition.scatter(removal.gatherer(vector)(rows), rows, total)
        return addition.sign * total.ravel()

    def one_body(self, matrix: np.ndarray, vectors: np.ndarray, segment: Segment) -> np.ndarray:
        """The sum of matrix[p, q] p+ q over both spins, on vectors[n, determinant]."""
        total = np.zeros((len(vectors), *segment.shape))
        for runs in ((ANNIHILATOR, ()), ((), ANNIHILATOR)):
            string = OperatorString(self.orbitals, segment.electrons, *runs)
            rows = slice(0, string.result_shape[0])
            if rows.stop:
                string.scatter(matrix @ string.gatherer(vectors)(rows), rows, total)
        return total.reshape(vectors.shape)


class Sector:
    """H_act - E_act on the determinants with given numbers of alpha and beta electrons."""

    def __init__(self, space: ActiveSpace, segment: Segment) -> None:
        self.space, self.segment = space, segment
        self.shift = space.reference.active_energy
        self.in_use = False  # whether a plan applies H_act here

    @cached_property
    def irreps(self) -> np.ndarray:
        return np.ravel(determinant_irreps(self.space.orbital_irreps, self.segment.electrons))

    @cached_property
    def diagonal(self) -> np.ndarray:
        if not self.segment.part:
            return np.full(1, -self.shift)
        return (
            direct_spin1.make_hdiag(*self.space.integrals, self.space.orbitals, self.segment.electrons)
            - self.shift
        )

    @cached_property
    def dense_elements(self) -> int:
        """The size of the matrix of H_act, by irreps, or 0 if that is too large to be worth holding."""
        elements = sum(len(members) ** 2 for members in self._members)
        return elements if elements <= min(DENSE_LIMIT, DENSE_PER_MB * self.space.reference.max_memory) else 0

    def hamiltonian(self, vectors: np.ndarray) -> np.ndarray:
        """On vectors[..., determinant]."""
        stack = vectors.reshape(-1, self.segment.size)
        # For a few vectors, reading the matrix takes longer than PySCF's direct product.
        if len(stack) * DENSE_PER_VECTOR < self.dense_elements or not self.dense_elements:
            return self._by_irreps(stack).reshape(vectors.shape)
        pieces = [
            stack.take(m, axis=1) @ matrix for m, matrix in zip(self._members, self._matrices, strict=True)
        ]
        return np.hstack(pieces).take(self._unsorting, axis=1).reshape(vectors.shape)

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        if self.segment.size == 1:
            return [self.diagonal.reshape(1, 1)]
        matrices = []
        for members in self._members:
            # PySCF builds the matrix for the determinants with the lowest diagonal elements.
            diagonal = np.full(self.segment.size, np.inf)
            diagonal[members] = self.diagonal[members]
            arguments = self.space.orbitals, self.segment.electrons, diagonal, len(members)
            chosen, matrix = direct_spin1.pspace(*self.space.integrals, *arguments)
            matrices.append(matrix[np.ix_(np.argsort(chosen), np.argsort(chosen))])
        return matrices

    @cached_property
    def _unsorting(self) -> np.ndarray:
        return np.argsort(np.concatenate(self._members))

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.irreps == irrep) for irrep in np.unique(self.irreps)]

    def _by_irreps(self, stack: np.ndarray) -> np.ndarray:
        """H_act does not mix irreps, so vectors of different irreps go through it as one."""
        if len(stack) == 1 or len(self._members) == 1:
            return self._each(stack)
        pieces = [stack.take(members, axis=1) for members in self._members]
        weights = np.array([np.einsum("nd,nd->n", piece, piece) for piece in pieces])
        present = [np.flatnonzero(row > NEGLIGIBLE * weights.max()) for row in weights]
        merged = np.zeros((max(map(len, present)), stack.shape[1]))
        for members, piece, chosen in zip(self._members, pieces, present, strict=True):
            merged[: len(chosen), members] = piece[chosen]
        del pieces
        merged = self._each(merged)
        result = np.zeros(stack.shape)
        for members, chosen in zip(self._members, present, strict=True):
            result[np.ix_(chosen, members)] = merged[: len(chosen)].take(members, axis=1)
        return result

    @cached_property
    def _solver_input(self) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        orbitals, electrons = self.space.orbitals, self.segment.electrons
        links = tuple(cistring.gen_linkstr_index_trilidx(range(orbitals), count) for count in electrons)
        return direct_spin1.absorb_h1e(*self.space.integrals, orbitals, electrons, 0.5), links

    def _each(self, stack: np.ndarray) -> np.ndarray:
        integrals, links = self._solver_input
        orbitals, electrons = self.space.orbitals, self.segment.electrons
        result = np.multiply(stack, -self.shift, order="C")

        def add(number: int) -> None:
            vector = stack[number].reshape(self.segment.shape)
            # A symmetric vector, such as that of a singlet, takes half the work.
            if self.segment.spin == 0 and np.abs(vector - vector.T).max() <= 1e-13 * np.abs(vector).max():
                # PySCF symmetrises these integrals in place, and other threads are reading them.
                image = direct_spin0.contract_2e(integrals.copy(), vector, orbitals, electrons, links[0])
            else:
                image = direct_spin1.contract_2e(integrals, vector, orbitals, electrons, links)
            result[number] += image.ravel()

        threads.each(add, range(len(stack)))
        return result
