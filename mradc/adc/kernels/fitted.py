"""Density-fitted integrals. A block with three or four external indices stays a product of its two
factors."""

from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple

import numpy as np

from mradc.base import threads
from mradc.base.machine import trim_memory
from mradc.engine.arrays.layout import SYMMETRIC, Axis, Layout, Stack, by_irrep, layout
from mradc.engine.arrays.products import MULTIPLICATIONS_PER_MOVE
from mradc.engine.tensors.contraction import Unformed
from mradc.engine.tensors.pairwise import contracted
from mradc.engine.tensors.program import MB_PER_ELEMENT
from mradc.engine.tensors.segments import Key, Segment, stored_axes
from mradc.engine.tensors.tasks import Contribution, Labelled, Labels, Part, Task, computed
from mradc.reference.integrals.two_electron import FittedIntegrals

from .four_external import BlockSource, FactorBlocks
from .ladder import StoredLadder, is_ladder
from .repulsion import Coulomb, external_count

AUXILIARY = "auxiliary"  # the label of the fitting functions
# Of the largest eigenvalue: below it, a fitting function has no part in the pairs of an irrep.
NEGLIGIBLE_WEIGHT = 1e-14
SLICE_ELEMENTS = 8_000_000  # of an intermediate that is made, used and dropped slice by slice
PAIRS_AT_ONCE = 4096  # of the factors, that one thread takes
VECTORS_AT_ONCE = 6  # that are taken to share a slice of integrals, when routes are compared


class Slice(NamedTuple):
    """Some indices of one irrep, on an axis that stands alone in the rows of an array."""

    irrep: int
    start: int
    stop: int

    def layout(self, whole: Layout) -> Layout:
        axis = tuple(self.stop - self.start if irrep == self.irrep else 0 for irrep in range(whole.order))
        return layout((axis,), whole.columns, whole.order)

    def _views(self, whole: Layout, stack: Stack) -> list[np.ndarray]:
        rows = slice(self.start, self.stop)
        return [whole.matrices(*row)[self.irrep][rows].reshape(-1) for row in zip(*stack, strict=True)]

    def take(self, whole: Layout, stack: Stack) -> Stack:
        taken = self.layout(whole).empty(stack.irreps)
        for row, view in zip(taken.data, self._views(whole, stack), strict=True):
            row[: len(view)] = view
        return taken

    def put(self, whole: Layout, total: Stack | None, factor: float, stack: Stack) -> Stack:
        total = whole.zeros(stack.irreps) if total is None else total
        for row, view in zip(stack.data, self._views(whole, total), strict=True):
            view += factor * row[: len(view)]
        return total

    def of(self, array: Labelled, label: Hashable) -> Labelled:
        whole = array.arranged((label,), _without(array.labels, label))
        shape = self.layout(whole.layout)
        return Labelled(computed(shape, partial(self.take, whole.layout), whole.task), shape, whole.labels)


def _slices(axis: Axis, elements: float) -> list[Slice]:
    """For an intermediate of that many elements in all."""
    step = max(1, int(sum(axis) * SLICE_ELEMENTS / max(elements, 1)))
    return [
        Slice(irrep, start, min(start + step, count))
        for irrep, count in enumerate(axis)
        for start in range(0, count, step)
    ]


def _without(labels: Labels, label: Hashable) -> Labels:
    return tuple(other for other in labels if other != label)


def _made_in_each_run(array: Labelled, varies: bool) -> Labelled:
    """A slice that a trial vector meets would else be hoisted, and with it all the others."""
    array.task.varies |= varies
    return array


class _Factorised(Unformed):
    """(pq|rs) as the sum over P of L[P, p, q] L[P, r, s]."""

    def __init__(self, shape: Layout, factors: tuple[Task, Task], ladder: StoredLadder | None) -> None:
        self._factors, self._ladder = factors, ladder
        super().__init__(shape, [_formed(factors, shape)])

    def contracted(self, labels: Labels, other: Labelled, factor: float, rank: int) -> list[Contribution]:
        """By the cheapest route: through either factor first, or through slices of the integrals. Trial
        vectors come many times, so for them the integrals are formed once, if memory or disk holds them."""
        if (
            self._ladder
            and other.task.varies
            and is_ladder(labels, other)
            and (self._ladder.stored.in_memory or self._ladder.stored.fits_disk)
        ):
            return self._ladder.contracted(labels, other, factor, rank)
        first, second = _named(self._factors, labels)
        sizes = {
            label: sum(axis)
            for array in (first, second, other)
            for label, axis in zip(array.labels, array.layout.axes, strict=True)
        }
        route = _Routes(other, sizes, factor, rank)
        costs = [
            route.cost_through(first, second),
            route.cost_through(second, first),
            route.cost_by_slices(first, second),
        ]
        best = costs.index(min(costs))
        if best == 2:
            return route.by_slices(first, second)
        return route.through(first, second) if best == 0 else route.through(second, first)


def _named(factors: tuple[Task, Task], labels: Labels) -> list[Labelled]:
    pairs = zip(factors, (labels[:2], labels[2:]), strict=True)
    return [Labelled(task, task.layout, (AUXILIARY, *pair)) for task, pair in pairs]


def _formed(factors: tuple[Task, Task], shape: Layout) -> Part:
    labels, split = tuple(range(len(shape.axes))), len(shape.rows)
    first, second = _named(factors, labels)
    return Part(None, (contracted(first, second).alone().arranged(labels[:split], labels[split:]).task,))


class _Routes:
    """The ways to contract two factors with another array. Costs are in multiplications, as if without
    symmetry."""

    def __init__(self, other: Labelled, sizes: Mapping[Hashable, int], factor: float, rank: int) -> None:
        self._other, self._sizes, self._factor, self._rank = other, sizes, factor, rank
        self._order = other.layout.order

    def _size(self, labels: set[Hashable]) -> float:
        return float(prod(self._sizes[label] for label in labels))

    def _step(self, first: set[Hashable], second: set[Hashable]) -> float:
        moved = self._size(first ^ second) * self._order
        return self._size(first | second) + MULTIPLICATIONS_PER_MOVE * moved

    def cost_through(self, first: Labelled, second: Labelled) -> float:
        near, far, other = set(first.labels), set(second.labels), set(self._other.labels)
        return self._step(near, other) + self._step(far, near ^ other)

    def cost_by_slices(self, first: Labelled, second: Labelled) -> float:
        near, far = set(first.labels), set(second.labels)
        shared_by = VECTORS_AT_ONCE if self._other.task.varies else 1
        return self._step(near, far) / shared_by + self._step(near ^ far, set(self._other.labels))

    def through(self, first: Labelled, second: Labelled) -> list[Contribution]:
        elements = self._size(set(first.labels) ^ set(self._other.labels)) / self._order
        pairs = [(first, second)]
        if elements > SLICE_ELEMENTS:
            pieces = _slices(first.layout.rows[0], elements)
            pairs = [(self._fixed_slice(piece, first), self._fixed_slice(piece, second)) for piece in pieces]
        return [
            contracted(contracted(self._other, near).alone(), far, self._factor, self._rank)
            for near, far in pairs
        ]

    @staticmethod
    def _fixed_slice(piece: Slice, factor: Labelled) -> Labelled:
        task = factor.task.shared(piece, lambda: piece.of(factor, AUXILIARY).task)
        return Labelled(task, task.layout, factor.labels)

    def by_slices(self, first: Labelled, second: Labelled) -> list[Contribution]:
        other, varies = self._other, self._other.task.varies
        label = second.labels[-1]
        whole_axis = second.layout.axes[-1]
        elements = self._size(set(first.labels) ^ set(second.labels)) / self._order
        contributions = []
        for piece in _slices(whole_axis, elements):
            integrals = contracted(first, _made_in_each_run(piece.of(second, label), varies)).alone()
            if label in other.labels:
                contributions.append(contracted(integrals, piece.of(other, label), self._factor, self._rank))
                continue
            result = contracted(integrals, other).alone()
            result = result.arranged((label,), _without(result.labels, label))
            whole = layout((whole_axis,), result.layout.columns, self._order)
            part = Part(partial(piece.put, whole), (result.task,), self._factor, self._rank)
            contributions.append(Contribution(part, whole, result.labels))
        return contributions


def _stretches(factors: np.ndarray) -> list[slice]:
    return threads.even_slices(factors.shape[1], factors.shape[1] // PAIRS_AT_ONCE)


def _overlaps(factors: np.ndarray) -> np.ndarray:
    return np.sum(threads.each(lambda own: factors[:, own] @ factors[:, own].T, _stretches(factors)), axis=0)


def _rotated(rotation: np.ndarray, factors: np.ndarray) -> np.ndarray:
    rotated = np.empty((len(rotation), factors.shape[1]))
    threads.each(lambda own: np.matmul(rotation, factors[:, own], out=rotated[:, own]), _stretches(factors))
    return rotated


class FittedCoulomb(Coulomb):
    """Holds the factors, over fitting functions that have been rotated so that each has one irrep."""

    integrals: FittedIntegrals

    def _own_megabytes(self) -> float:
        held = sum(task.size for task in self._factors.values())
        return MB_PER_ELEMENT * held + self.integrals.own_memory

    def _four_external(self, external: Segment) -> BlockSource:
        return FactorBlocks(self._factors[external, external], self.integrals.max_memory)

    def _make(self, ranges: Key) -> Task:
        shape, factors = self.layout(ranges), (self._factors[ranges[:2]], self._factors[ranges[2:]])
        if external_count(ranges) >= 3:
            return _Factorised(shape, factors, self._ladder if external_count(ranges) == 4 else None)
        return Task(shape, [_formed(factors, shape)])

    @cached_property
    def _factors(self) -> dict[Key, Task]:
        order = self.orbitals.order
        factors: dict[Key, Task] = {}
        pair: Key
        pieces: dict[Key, list[np.ndarray]] = {}
        with threads.alone():
            for pair in combinations_with_replacement(self.slices, 2):
                dense = self.integrals.factors(*map(self.slices.__getitem__, pair))
                dense = dense.reshape(len(dense), -1)
                pieces[pair] = (
                    [dense]
                    if order == 1
                    else threads.each(partial(dense.take, axis=1), by_irrep(stored_axes(pair), order))
                )
                del dense
            self.integrals.release()

        def keep_needed_functions(irrep: int) -> None:
            values, vectors = np.linalg.eigh(sum(_overlaps(own[irrep]) for own in pieces.values()))
            rotation = vectors[:, values > NEGLIGIBLE_WEIGHT * max(values[-1], 1.0)].T
            for own in pieces.values():
                own[irrep] = _rotated(rotation, own[irrep])

        threads.each(keep_needed_functions, range(order if order > 1 else 0))
        for pair in list(pieces):
            matrices = pieces.pop(pair)
            factors[pair] = Task(layout((tuple(map(len, matrices)),), stored_axes(pair), order))
            factors[pair].value = Stack(
                np.concatenate([matrix.ravel() for matrix in matrices])[None], SYMMETRIC
            )
        trim_memory()
        return factors
