"""Strings of creators and annihilators on CI vectors, for all their orbital indices at once."""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import combinations, permutations
from math import comb, prod
from typing import NamedTuple

import numpy as np
from pyscf.fci import cistring
from scipy import sparse

from mradc.tensors.sparsity import sign_of

BETA_FIRST_LIMIT = 2_000_000  # elements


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
    signs: np.ndarray = np.ones(strings.shape)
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


@lru_cache(maxsize=256)
def _sources_inverted(orbitals: int, electrons: int, runs: tuple[Run, ...]) -> tuple[np.ndarray, ...]:
    """For each source string (a column): the choices of orbitals, the results and the signs, 0-padded."""
    sources, signs = _table(orbitals, electrons, runs)
    choices, results = np.nonzero(signs)
    order = np.argsort(sources[choices, results], kind="stable")
    choices, results = choices[order], results[order]
    columns = sources[choices, results]
    places = np.arange(len(columns)) - np.searchsorted(columns, columns)
    tables = []
    for values in (choices, results, signs[choices, results]):
        tables.append(np.zeros((places.max(initial=0) + 1, comb(orbitals, electrons)), values.dtype))
        tables[-1][places, columns] = values
    return tuple(tables)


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
        """From moving the beta operators past the alpha electrons. Gathering and scattering leave it out."""
        return (-1) ** (self.electrons[0] * sum(run.length for run in self.beta))

    def gatherer(self, vectors: np.ndarray) -> Callable[[slice], np.ndarray]:
        """For vectors[..., determinant]: a function from rows to [..., orbitals of each run, determinant]."""
        stack = vectors.reshape(-1, *self.source_shape)
        shape = (*vectors.shape[:-1], *self.extents, -1)
        beta_size = prod(self.extents[len(self.alpha) :])
        if not (self.alpha and self.beta and stack.size * beta_size <= BETA_FIRST_LIMIT):
            return lambda rows: self._beta(self._alpha(stack, rows)).reshape(shape)
        # Whole rows are copied much faster than single elements, so the alpha step should be the larger.
        halfway = self._beta(stack[:, None]).reshape(len(stack), beta_size * stack.shape[1], -1)
        sources, signs = _table(self.orbitals, self.electrons[0], self.alpha)
        offsets = stack.shape[1] * np.arange(beta_size)[:, None]

        def gather(rows: slice) -> np.ndarray:
            gathered = halfway.take(sources[:, None, rows] + offsets, axis=1)
            gathered *= signs[:, None, rows, None]
            return gathered.reshape(shape)

        return gather

    def _alpha(self, stack: np.ndarray, rows: slice) -> np.ndarray:
        if not self.alpha:
            return stack[:, None, rows]
        sources, signs = _table(self.orbitals, self.electrons[0], self.alpha)
        stack = stack.take(sources[:, rows], axis=1)
        stack *= signs[:, rows, None]
        return stack

    def _beta(self, stack: np.ndarray) -> np.ndarray:
        if not self.beta:
            return stack
        sources, signs = _table(self.orbitals, self.electrons[1], self.beta)
        return np.multiply(stack.take(sources, axis=3).swapaxes(2, 3), signs[:, None, :], order="C")

    def scatter(self, gathered: np.ndarray, rows: slice, total: np.ndarray) -> None:
        """The transpose of gathering, added to total[vector, alpha string, beta string]."""
        count, columns = rows.stop - rows.start, self.result_shape[1]
        stack: np.ndarray = gathered.reshape(len(total) * prod(self.extents[: len(self.alpha)]), -1)
        if self.beta:
            choices, strings, signs = _sources_inverted(self.orbitals, self.electrons[1], self.beta)
            positions = (choices * count * columns + strings)[:, None] + columns * np.arange(count)[:, None]
            stack = np.einsum("nvrk,vk->nrk", stack.take(positions, axis=1), signs)
        stack = stack.reshape(len(total), -1, total.shape[2])
        if self.alpha:
            reached, matrix = _summation(self.orbitals, self.electrons[0], self.alpha, rows.start, rows.stop)
            summed = matrix @ stack.swapaxes(0, 1).reshape(matrix.shape[1], -1)
            total[:, reached] += summed.reshape(-1, len(total), total.shape[2]).swapaxes(0, 1)
        else:
            total[:, rows] += stack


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
