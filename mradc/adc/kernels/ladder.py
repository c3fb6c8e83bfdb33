"""Integrals with four external indices, which are streamed through the contraction over one pair."""

from collections.abc import Hashable, Iterator
from functools import partial, reduce
from itertools import pairwise
from operator import iadd
from typing import NamedTuple

import numpy as np

from mradc.base import threads
from mradc.base.machine import trim_memory
from mradc.engine.arrays.compiled import compiled
from mradc.engine.arrays.layout import Layout, Stack
from mradc.engine.arrays.products import MULTIPLICATIONS_PER_MOVE, add_product
from mradc.engine.arrays.spreading import pair_map, unique_pairs
from mradc.engine.tensors import packing
from mradc.engine.tensors.contraction import Unformed
from mradc.engine.tensors.program import MB_PER_ELEMENT
from mradc.engine.tensors.tasks import Contribution, Labelled, Labels, Part, Plain, Task, computed
from mradc.reference.integrals.scratch import Shelf, free_megabytes

from .four_external import BlockSource, OrbitalBlock
from .unpacked import contracted_by_orbitals

STORED_SHARE = 0.25  # of max_memory; more than that goes to a temporary file
DISK_SHARE = (
    0.5  # of the free room, up to which a file is better than forming fitted integrals again and again
)
BATCH_SHARE, LARGEST_BATCH_MB = 0.02, 200.0
FEWEST_SLABS = 24  # of a matrix. The zeros that fill a slab up to a rectangle are multiplied too.
MOST_LANES = 8  # that share out the slabs of one matrix, each with a result of its own
SIGNS = (1, -1)  # of the symmetric and the antisymmetric pairs


class _Slab(NamedTuple):
    """Some rows of a lower triangle, up to the diagonal, and their place on the shelf."""

    start: int
    stop: int
    place: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.stop - self.start, self.stop


class PairIntegrals:
    """(ac|bd), as matrices between the symmetric pairs ab and cd, and between the antisymmetric ones.

    Each matrix is L plus its transpose, where L has no c beyond a. Only L is stored.
    """

    def __init__(self, shape: Layout, source: BlockSource, max_memory: float) -> None:
        self._source, self._max_memory, self._axis = source, max_memory, shape.axes[0]
        count = sum(self._axis)
        batch = min(BATCH_SHARE * max_memory, LARGEST_BATCH_MB) / MB_PER_ELEMENT
        self._step = max(1, min(count // FEWEST_SLABS, int(batch * shape.order / count**3)))
        # By sign and irrep: the pairs, and a slab for each `step` of their first orbitals.
        self._pairs = {
            (sign, irrep): pairs for sign in SIGNS for irrep, pairs in enumerate(self._by_irrep(sign))
        }
        self.slabs: dict[tuple[int, int], list[_Slab]] = {}
        self.elements = 0
        for matrix, (first, _) in self._pairs.items():
            ends = np.searchsorted(first, range(0, count + self._step, self._step)).tolist()
            self.slabs[matrix] = []
            for start, stop in pairwise(ends):
                self.slabs[matrix].append(_Slab(start, stop, self.elements))
                self.elements += (stop - start) * stop
        self._is_frugal = False
        self.fits_disk = MB_PER_ELEMENT * self.elements <= DISK_SHARE * free_megabytes()
        self.task = computed(0, self._shelved, keep=True)

    @property
    def in_memory(self) -> bool:
        fits = MB_PER_ELEMENT * self.elements <= STORED_SHARE * self._max_memory
        return fits and not self._is_frugal

    def prefer_disk(self) -> None:
        self._is_frugal |= self.task.value is None

    def _by_irrep(self, sign: int) -> list[np.ndarray]:
        (counts,) = pair_map(self._axis, sign).narrow
        pieces = np.split(unique_pairs(self._axis, sign), np.cumsum(counts)[:-1], axis=1)
        return list(map(np.ascontiguousarray, pieces))

    @property
    def megabytes(self) -> tuple[float, float]:
        """While they are made, and what stays."""
        held = MB_PER_ELEMENT * self.elements * self.in_memory
        return held + self._source.megabytes(self._is_frugal), held

    def _shelved(self) -> Shelf:
        shelf = Shelf(self.elements, self.in_memory)

        def take(a: int, block: OrbitalBlock) -> None:
            for (sign, irrep), pairs in self._pairs.items():
                start, stop = np.searchsorted(pairs[0], [a, a + 1]).tolist()
                if stop > start:
                    slab = self.slabs[sign, irrep][a // self._step]
                    rows = np.zeros((stop - start, slab.stop))
                    _fill_rows(rows, *block, pairs[0, :stop], pairs[1, :stop], sign)
                    shelf.put(slab.place + (start - slab.start) * slab.stop, rows)

        self._source.deliver(take, self._is_frugal)
        trim_memory()
        return shelf

    def shares(self, shelf: Shelf) -> Iterator[np.ndarray]:
        """For each orbital a, its rows of L as [b, c, d], without the normalisation of the pairs."""
        for a in range(sum(self._axis)):
            share = np.zeros((a + 1,) * 3)
            for (sign, irrep), pairs in self._pairs.items():
                start, stop = np.searchsorted(pairs[0], [a, a + 1]).tolist()
                if stop > start:
                    slab = self.slabs[sign, irrep][a // self._step]
                    rows = shelf.get(slab.place + (start - slab.start) * slab.stop, (stop - start, slab.stop))
                    b, (c, d) = pairs[1, start:stop, None], pairs[:, :stop]
                    values = rows[:, :stop] * _spread_weights(a, b) * _spread_weights(c, d)
                    share[b, c, d] += values
                    share[b, d, c] += sign * values
            yield share


def _spread_weights(first: int | np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of a normalised pair, on each of its two orders. If those are the same, each gets half."""
    return np.where(first == second, 0.5, np.sqrt(0.5))


def is_ladder(labels: Labels, other: Labelled) -> bool:
    """Whether an array meets (pq|rs) in one index of each electron."""
    return all(len(set(pair) & set(other.labels)) == 1 for pair in (labels[:2], labels[2:]))


class StoredLadder(Unformed):
    """The contractions of (ac|bd), of which that with an array over c and d is the quick one."""

    def __init__(self, shape: Layout, source: BlockSource, max_memory: float) -> None:
        super().__init__(shape)
        self.stored, self._axis = PairIntegrals(shape, source, max_memory), shape.axes[0]
        self._used = False

    @property
    def megabytes(self) -> tuple[float, float]:
        return self.stored.megabytes if self._used else (0.0, 0.0)

    def contracted(self, labels: Labels, other: Labelled, factor: float, rank: int) -> list[Contribution]:
        self._used = True
        if not is_ladder(labels, other):
            integrals = Labelled(self, self.layout, labels)
            image = contracted_by_orbitals(integrals, self.stored.task, self.stored.shares, other)
            return [Contribution.of(image, factor, rank)]
        (a, c), (b, d) = (sorted(pair, key=other.labels.__contains__) for pair in (labels[:2], labels[2:]))
        is_antisymmetric = {c, d} in map(set, packing.pairs_of(other))
        # For a singlet, the symmetry of this pair settles that of the other.
        linked = packing.linked_pair(other, (c, d))
        contributions = []
        for sign in SIGNS[is_antisymmetric:]:
            narrow = packing.collected(other, (c, d), sign)
            if linked:
                pair, axis, relative = linked
                image = self._image(packing.collected(narrow, pair, sign * relative), c, a, sign)
                image = packing.spread(image, pair, axis, sign * relative, 1.0, rank).alone()
            else:
                image = self._image(narrow, c, a, sign)
            contributions.append(packing.spread(image, (a, b), self._axis, sign, factor, rank))
        return contributions

    def _image(self, narrow: Labelled, summed: Hashable, kept: Hashable, sign: int) -> Labelled:
        rest = tuple(label for label in narrow.labels if label != summed)
        given, shape, _ = narrow.arranged((summed,), rest)
        work = self.stored.elements * max(shape.column_counts) // MULTIPLICATIONS_PER_MOVE
        part = Part(
            Plain(partial(self._multiply, sign, shape)),
            (given, self.stored.task),
            work=work,
            streamed=self.stored.elements,
        )
        return Labelled(Task(shape, [part]), shape, (kept, *rest))

    def _multiply(self, sign: int, shape: Layout, packed: Stack, shelf: Shelf) -> Stack:
        result = shape.empty(packed.irreps)
        given, made = (
            [shape.matrices(*row) for row in zip(*stack, strict=True)] for stack in (packed, result)
        )

        # All vectors go through a slab together, so that it is read once.
        joined = threads.each(lambda irrep: np.hstack([own[irrep] for own in given]), range(shape.order))
        works = [len(vectors) * vectors.size for vectors in joined]
        lanes = [min(-(-work * threads.workers() // max(sum(works), 1)), MOST_LANES) for work in works]
        dealt = [(irrep, lane) for irrep, count in enumerate(lanes) for lane in range(count)]

        def through(irrep: int, lane: int) -> np.ndarray:
            vectors, image = joined[irrep], np.zeros_like(joined[irrep])
            for slab in self.stored.slabs[sign, irrep][::-1][lane :: lanes[irrep]]:
                if slab.stop > slab.start:
                    lower, rows = shelf.get(slab.place, slab.shape), slice(slab.start, slab.stop)
                    add_product(image[rows], lower, False, vectors[: slab.stop])
                    add_product(image[: slab.stop], lower, True, vectors[rows])
            return image

        dealt.sort(key=lambda pair: -works[pair[0]] / lanes[pair[0]])
        images = dict(zip(dealt, threads.each(lambda pair: through(*pair), dealt), strict=True))

        def gather(irrep: int) -> None:
            image = reduce(iadd, (images.pop((irrep, lane)) for lane in range(lanes[irrep])))
            ends = np.cumsum([matrices[irrep].shape[1] for matrices in made])
            for matrices, piece in zip(made, np.split(image, ends[:-1], axis=1), strict=True):
                matrices[irrep][...] = piece

        threads.each(gather, np.flatnonzero(lanes).tolist())
        return result


@compiled
def _fill_rows(
    rows: np.ndarray,
    values: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    sign: int,
) -> None:
    """The rows of L for one orbital a. Their pairs ab are the last of the pairs cd."""
    own = len(first) - len(rows)
    for row in range(len(rows)):
        a, b = first[own + row], second[own + row]
        of_b, norm = starts[b], np.sqrt(0.5) if a == b else 1.0
        for pair in range(len(first)):
            c, d = np.uint64(first[pair]), np.uint64(second[pair])
            both = values[np.uint64(of_b[d] + columns[c])] + sign * values[np.uint64(of_b[c] + columns[d])]
            rows[row, pair] = both * (norm * np.sqrt(0.5) if c == d else norm)
        for pair in range(own, len(first)):
            rows[row, pair] /= 2  # the transpose of L has these columns too
