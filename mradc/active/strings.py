"""Strings of creators and annihilators on CI vectors, for all their orbital indices at once."""

from functools import cache, lru_cache
from itertools import combinations, permutations
from math import comb, prod
from typing import NamedTuple

import numpy as np
from pyscf.fci import cistring
from scipy import sparse

from mradc.tensors.nodes import sign_of


class Run(NamedTuple):
    """Adjacent creators, or annihilators, of one spin. They share one axis over ascending orbitals."""

    creates: bool
    length: int


@cache
def occupations(orbitals: int, electrons: int) -> np.ndarray:
    """The strings of one spin as bit patterns, in PySCF's order, which is ascending."""
    return np.asarray(cistring.make_strings(range(orbitals), electrons), dtype=np.int64)


@lru_cache(maxsize=256)
def _table(orbitals: int, electrons: int, runs: tuple[Run, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each choice of orbitals and each resulting string: the string that it comes from, and the sign."""
    after = electrons + sum(run.length if run.creates else -run.length for run in runs)
    strings = occupations(orbitals, after)[None, :]
    signs = np.ones(strings.shape)
    for run in runs:
        chosen = np.array(list(combinations(range(orbitals), run.length)), dtype=np.int64)
        strings, signs = strings[:, None, :], signs[:, None, :]
        for bits in 1 << chosen.T[:, :, None]:
            possible = (strings & bits != 0) == run.creates
            signs = signs * possible * (1.0 - 2 * (np.bitwise_count(strings & (bits - 1)) & 1))
            strings = strings ^ bits
        strings, signs = strings.reshape(-1, strings.shape[-1]), signs.reshape(-1, strings.shape[-1])
    return np.searchsorted(occupations(orbitals, electrons), strings) * (signs != 0), signs


@lru_cache(maxsize=4096)
def _summation(
    orbitals: int, electrons: int, runs: tuple[Run, ...], start: int, stop: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """The transpose of a table for some of its strings: the strings reached, and the matrix that sums."""
    sources, signs = (array[:, start:stop].ravel() for array in _table(orbitals, electrons, runs))
    columns = np.flatnonzero(signs)
    reached, rows = np.unique(sources[columns], return_inverse=True)
    return reached, sparse.csr_array((signs[columns], (rows, columns)), shape=(len(reached), len(signs)))


class OperatorString(NamedTuple):
    """(alpha runs)(beta runs) on determinants with the given numbers of electrons.

    Results are made for a range of alpha strings at a time, so that they need never be held whole.
    """

    orbitals: int
    electrons: tuple[int, int]
    alpha: tuple[Run, ...]
    beta: tuple[Run, ...]

    @property
    def extents(self) -> tuple[int, ...]:
        return tuple(comb(self.orbitals, run.length) for run in self.alpha + self.beta)

    @property
    def source_shape(self) -> tuple[int, int]:
        return comb(self.orbitals, self.electrons[0]), comb(self.orbitals, self.electrons[1])

    @property
    def result_shape(self) -> tuple[int, int]:
        """(0, 0) if the string annihilates every determinant."""
        alpha, beta = (
            count + sum(run.length if run.creates else -run.length for run in runs)
            for count, runs in zip(self.electrons, (self.alpha, self.beta), strict=True)
        )
        if min(alpha, beta) < 0 or max(alpha, beta) > self.orbitals or 0 in self.extents:
            return 0, 0
        return comb(self.orbitals, alpha), comb(self.orbitals, beta)

    @property
    def sign(self) -> int:
        """From moving the beta operators past the alpha electrons. `gather` and `scatter` leave it out."""
        return (-1) ** (self.electrons[0] * sum(run.length for run in self.beta))

    def gather(self, vectors: np.ndarray, rows: slice) -> np.ndarray:
        """[..., determinant] -> [..., orbitals of each run, determinant of the given alpha strings]"""
        stack = vectors.reshape(-1, *self.source_shape)
        if self.alpha:
            sources, signs = _table(self.orbitals, self.electrons[0], self.alpha)
            stack = stack.take(sources[:, rows], axis=1)
            stack *= signs[:, rows, None]
        else:
            stack = stack[:, None, rows]
        if self.beta:
            sources, signs = _table(self.orbitals, self.electrons[1], self.beta)
            stack = np.multiply(stack.take(sources, axis=3).swapaxes(2, 3), signs[:, None, :], order="C")
        return stack.reshape(*vectors.shape[:-1], *self.extents, -1)

    def scatter(self, gathered: np.ndarray, rows: slice, total: np.ndarray) -> None:
        """The transpose of `gather`, added to total[vector, alpha string, beta string]."""
        alpha_size = prod(self.extents[: len(self.alpha)])
        columns = self.result_shape[1]
        stack = gathered.reshape(len(total), alpha_size, -1, rows.stop - rows.start, columns)
        if self.beta:
            reached, matrix = _summation(self.orbitals, self.electrons[1], self.beta, 0, columns)
            summed = np.zeros((total.shape[2], stack.size // matrix.shape[1]))
            summed[reached] = matrix @ stack.transpose(2, 4, 1, 3, 0).reshape(matrix.shape[1], -1)
            by_rows = summed.T
        else:
            by_rows = stack.transpose(1, 2, 3, 0, 4)
        if self.alpha:
            reached, matrix = _summation(self.orbitals, self.electrons[0], self.alpha, rows.start, rows.stop)
            by_rows = matrix @ by_rows.reshape(matrix.shape[1], -1)
            total[:, reached] += by_rows.reshape(-1, len(total), total.shape[2]).swapaxes(0, 1)
        else:
            total[:, rows] += by_rows.reshape(-1, len(total), total.shape[2]).swapaxes(0, 1)


@cache
def _orderings(orbitals: int, length: int) -> list[tuple[np.ndarray, int]]:
    ascending = np.array(list(combinations(range(orbitals), length)), dtype=np.int64).reshape(-1, length)
    strides = orbitals ** np.arange(length)[::-1]
    return [(ascending[:, order] @ strides, sign_of(order)) for order in permutations(range(length))]


def packed(array: np.ndarray, axis: int, orbitals: int, length: int) -> np.ndarray:
    """Coefficients of a run, from an axis over all orbitals**length choices to one over ascending ones."""
    (first, _), *others = _orderings(orbitals, length)
    total = array.take(first, axis)
    for positions, sign in others:
        (np.add if sign > 0 else np.subtract)(total, array.take(positions, axis), out=total)
    return total


def unpacked(array: np.ndarray, axis: int, orbitals: int, length: int) -> np.ndarray:
    """The transpose of `packed`."""
    sources, signs = np.zeros(orbitals**length, int), np.zeros(orbitals**length)
    for positions, sign in _orderings(orbitals, length):
        sources[positions], signs[positions] = np.arange(len(positions)), sign
    result = array.take(sources, axis)
    result *= signs.reshape(-1, *[1] * (array.ndim - axis - 1))
    return result
