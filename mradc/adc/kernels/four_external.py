"""Where the integrals with four external indices come from, one orbital at a time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mradc.base import threads
from mradc.engine.arrays.layout import Axis, irreps_of, ranks
from mradc.engine.arrays.spreading import unique_pairs
from mradc.engine.tensors.program import MB_PER_ELEMENT
from mradc.engine.tensors.tasks import Task
from mradc.reference.integrals.external import pair_count, pair_numbers
from mradc.reference.integrals.two_electron import ExactIntegrals

BLOCKS_SHARE, FRUGAL_SHARE = 0.2, 0.02  # of max_memory, for the blocks that are made side by side


class OrbitalBlock(NamedTuple):
    """For one orbital a, and no b, c or d beyond it: (ac|bd) is `values[starts[b, d] + columns[c]]`."""

    values: np.ndarray
    starts: np.ndarray
    columns: np.ndarray


Taker = Callable[[int, OrbitalBlock], None]


class BlockSource(Protocol):
    """If it is `frugal`, it keeps on disk what it can."""

    def deliver(self, take: Taker, frugal: bool) -> None:
        """Call `take` with each orbital and its block, in any order and from any thread."""

    def megabytes(self, frugal: bool) -> float:
        """While it delivers, with as much again as the blocks for what is made of them."""


class TransformedBlocks:
    """From exact integrals over the basis."""

    def __init__(self, integrals: ExactIntegrals, orbitals: slice) -> None:
        self._integrals, self._orbitals, self._count = integrals, orbitals, orbitals.stop - orbitals.start

    def deliver(self, take: Taker, frugal: bool) -> None:
        with threads.with_all_cores():
            for a, block in enumerate(self._integrals.external_blocks(self._orbitals, frugal)):
                take(a, OrbitalBlock(block.ravel(), pair_numbers(a + 1) * (a + 1), np.arange(a + 1)))

    def megabytes(self, frugal: bool) -> float:
        return MB_PER_ELEMENT * self._count**3 + self._integrals.external_memory(self._count, frugal)


class FactorBlocks:
    """From the factors L[P | p, q] of fitted integrals. Only what the point group allows is multiplied."""

    def __init__(self, factors: Task, max_memory: float) -> None:
        self._factors, self._max_memory = factors, max_memory
        self._axis: Axis = factors.layout.columns[0]
        count = sum(self._axis)
        self._block_megabytes = 2 * MB_PER_ELEMENT * count * pair_count(count) / len(self._axis)

    def _side_by_side(self, frugal: bool) -> int:
        room = (FRUGAL_SHARE if frugal else BLOCKS_SHARE) * self._max_memory
        return max(1, min(threads.workers(), int(room / self._block_megabytes)))

    def megabytes(self, frugal: bool) -> float:
        return MB_PER_ELEMENT * self._factors.size / 2 + self._side_by_side(frugal) * self._block_megabytes

    def deliver(self, take: Taker, frugal: bool) -> None:
        axis, count, irreps = self._axis, sum(self._axis), irreps_of(self._axis)
        first, second = unique_pairs(axis, 1)
        pair_irreps = np.bitwise_xor.outer(irreps, irreps)
        of_irreps = [np.flatnonzero(pair_irreps[first, second] == irrep) for irrep in range(len(axis))]
        columns, rows = ranks((axis, axis), len(axis)).reshape(count, count), np.zeros((count, count), int)
        packed = []  # by irrep, [unique pair, P]
        for own, matrix in zip(
            of_irreps, self._factors.layout.matrices(self._factors.value.data[0]), strict=True
        ):
            packed.append(matrix.T[columns[first[own], second[own]]])
            rows[first[own], second[own]] = rows[second[own], first[own]] = np.arange(len(own))
        within_irrep = ranks((axis,), len(axis)).astype(int)

        def make(a: int) -> None:
            # The pairs ascend, so those of a are the last of those that it meets.
            starts, stops = np.array([np.searchsorted(first[own], [a, a + 1]) for own in of_irreps]).T
            widths = stops - starts
            ends = np.cumsum(stops * widths)
            values = np.empty(ends[-1])
            for factors, start, stop, block in zip(
                packed, starts, stops, np.split(values, ends[:-1]), strict=True
            ):
                np.matmul(factors[:stop], factors[start:stop].T, out=block.reshape(stop, stop - start))
            addresses = (ends - stops * widths)[pair_irreps] + rows * widths[pair_irreps]
            take(a, OrbitalBlock(values, addresses, within_irrep))

        threads.each(make, range(count)[::-1], self._side_by_side(frugal))
