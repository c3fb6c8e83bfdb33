"""Exact integrals with four external indices, which are streamed through the contraction over one pair."""

import weakref
from collections.abc import Iterator
from functools import cached_property, partial
from typing import IO

import numpy as np

from mradc.arrays.layout import Layout, Stack, by_irrep
from mradc.arrays.spreading import Spreading, index_map, unchanged
from mradc.base import threads
from mradc.base.machine import release_memory
from mradc.reference.integrals import Integrals
from mradc.reference.scratch import temporary_file
from mradc.spin.sides import Side, sides
from mradc.tensors.contraction import Unformed
from mradc.tensors.pairwise import MULTIPLICATIONS_PER_MOVE
from mradc.tensors.program import MB_PER_ELEMENT
from mradc.tensors.segments import Segment
from mradc.tensors.tasks import Contribution, Labelled, Labels, Part, Task

STORED_SHARE = 0.25  # of max_memory; more than that goes to a temporary file
BATCH_SHARE, LARGEST_BATCH_MB = 0.02, 200.0
# Rows of the matrix of one side and irrep: which of them, and the array or else its place in the file.
Slab = tuple[Side, int, slice, np.ndarray | int]


class StoredLadder(Unformed):
    """(ac|bd), as matrices between the symmetric pairs ab and cd, and between the antisymmetric ones."""

    def __init__(self, shape: Layout, external: Segment, integrals: Integrals, orbitals: slice) -> None:
        super().__init__(shape)
        self._integrals, self._orbitals = integrals, orbitals
        # The block of mixed spins holds the symmetric pairs as singlets, and the antisymmetric ones as
        # triplets.
        self._pairs = sides([external], 2, True)
        self._elements = sum(count**2 for side in self._pairs for count in side.axes[0])
        count = orbitals.stop - orbitals.start
        self._batch_mb = min(BATCH_SHARE * integrals.max_memory, LARGEST_BATCH_MB)
        self._in_memory = MB_PER_ELEMENT * self._elements <= STORED_SHARE * integrals.max_memory
        batch = np.clip(self._batch_mb, MB_PER_ELEMENT * count**3, MB_PER_ELEMENT * count**4)
        self.megabytes = MB_PER_ELEMENT * self._elements * self._in_memory + 2 * batch
        self.used = False
        self._file: IO[bytes] | None = None

    def contracted(self, labels: Labels, other: Labelled, factor: float, rank: int) -> list[Contribution]:
        pairs = [sorted(pair, key=other.labels.__contains__) for pair in (labels[:2], labels[2:])]
        kept, summed = zip(*pairs, strict=True)
        if any(label in other.labels for label in kept) or not set(summed) <= set(other.labels):
            raise AssertionError("four-external integrals are contracted over one pair")
        self.used = True
        rest = tuple(label for label in other.labels if label not in summed)
        wide = other.arranged(summed, rest)
        contributions = []
        for side in self._pairs:
            (block,) = side.blocks(0)
            unpacking = index_map(side.axes, wide.layout.rows, block.sources, block.weights)
            spreading = Spreading(unpacking, unchanged(wide.layout.columns), wide.layout.order)
            narrow = spreading.narrow
            packed = Task(narrow, [Part(spreading.collect, (wide.task,))])
            work = self._elements * max(narrow.column_counts) // MULTIPLICATIONS_PER_MOVE
            image = Task(narrow, [Part(partial(self._multiply, side, narrow), (packed,), work=work)])
            contributions.append(
                Contribution(Part(spreading.spread, (image,), factor, rank), spreading.wide, kept + rest)
            )
        return contributions

    def _multiply(self, side: Side, shape: Layout, total: None, factor: float, packed: Stack) -> Stack:
        result = shape.empty(packed.irreps)
        given, made = (
            [shape.matrices(*row) for row in zip(*stack, strict=True)] for stack in (packed, result)
        )
        for irrep, rows, slab in self._stream(side):
            # All vectors go through a slab together, so that it is read once.
            image = slab @ np.hstack([matrices[irrep] for matrices in given])
            ends = np.cumsum([matrices[irrep].shape[1] for matrices in made])
            for matrices, piece in zip(made, np.split(image, ends[:-1], axis=1), strict=True):
                matrices[irrep][rows] = piece
        return result

    def _stream(self, wanted: Side) -> Iterator[tuple[int, slice, np.ndarray]]:
        with threads.alone():
            slabs = self._slabs
        for side, irrep, rows, place in slabs:
            if side is wanted:
                yield (
                    irrep,
                    rows,
                    place if isinstance(place, np.ndarray) else self._read(place, rows, side.axes[0][irrep]),
                )

    def _read(self, place: int, rows: slice, columns: int) -> np.ndarray:
        assert self._file is not None
        with threads.alone():
            self._file.seek(place)
            return np.fromfile(self._file, count=(rows.stop - rows.start) * columns).reshape(-1, columns)

    @cached_property
    def _slabs(self) -> list[Slab]:
        if not self._in_memory:
            self._file = temporary_file(self._elements)
            weakref.finalize(self, self._file.close)
        slabs: list[Slab] = []
        for start, stop, block in self._integrals.external_rows(self._orbitals, self._batch_mb):
            for side in self._pairs:
                for irrep, members in enumerate(by_irrep(side.axes, self.layout.order)):
                    rows, slab = self._slab(side, side.orbitals[:, members], start, stop, block)
                    if slab.size and self._file:
                        slabs.append((side, irrep, rows, self._file.tell()))
                        slab.tofile(self._file)
                    elif slab.size:
                        slabs.append((side, irrep, rows, slab))
        self._integrals.release("external")
        release_memory()
        return slabs

    @staticmethod
    def _slab(
        side: Side, pairs: np.ndarray, start: int, stop: int, block: np.ndarray
    ) -> tuple[slice, np.ndarray]:
        """From block[a - start, c, b, d], for the pairs of one irrep, which ascend in their first orbital."""
        rows = slice(*np.searchsorted(pairs[0], [start, stop]))
        (a, b), (c, d) = pairs[:, rows, None], pairs
        slab = block[a - start, c, b, d] + (-1 if side.spin else 1) * block[a - start, d, b, c]
        norms = np.where(c == d, np.sqrt(0.5), 1.0)
        return rows, slab * norms * norms[rows, None]
