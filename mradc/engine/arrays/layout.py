"""How an array that has one irrep is stored.

The indices of an axis are sorted by irrep, and irreps are numbered so that XOR multiplies them. The axes of
an array form two groups, its rows and its columns. For each irrep of the rows there is one dense matrix, and
these follow each other. Within a group, the tuples of indices that have one irrep are in C order.
"""

from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

Axis = tuple[int, ...]  # the number of indices of each irrep
CACHED = 1 << 14  # layouts, and operations between them: several large jobs' worth

# The records of a layout's table. There is one for each axis, and a last one for the whole.
EXTENTS, COMPLETIONS, STARTS = 0, 1, 2
ROW_COUNTS, COLUMN_COUNTS, ROW_AXES = 0, 1, 2

SYMMETRIC = np.zeros(1, np.int64)  # the irreps of an array that is the same for all vectors


class Stack(NamedTuple):
    """Arrays of one layout, one in each row of `data`. A row may be longer than its irrep needs."""

    data: np.ndarray
    irreps: np.ndarray

    def rows(self, chosen: slice) -> "Stack":
        """Some of the arrays. A single one stands for all."""
        return self if len(self.irreps) == 1 else Stack(self.data[chosen], self.irreps[chosen])


def product_irreps(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if first is SYMMETRIC:
        return second
    return first if second is SYMMETRIC else first ^ second


def group_order(irreps: np.ndarray) -> int:
    """Of the smallest group that has all these irreps."""
    return 1 << int(irreps.max(initial=0)).bit_length()


def axis_of(irreps: np.ndarray, order: int) -> Axis:
    """The axis whose indices have these irreps, in a group of that order."""
    return tuple(np.bincount(irreps, minlength=order).tolist())


def irreps_of(*axes: Axis) -> np.ndarray:
    """The irrep of each tuple of indices, in C order."""
    of_axes = (np.repeat(np.arange(len(axis), dtype=np.int8), axis) for axis in axes)
    return reduce(np.bitwise_xor.outer, of_axes, np.zeros((), np.int8)).ravel()


@lru_cache(CACHED)
def fused(axes: tuple[Axis, ...], order: int) -> Axis:
    """How many tuples of indices have each irrep."""
    if not axes:
        return (1,) + (0,) * (order - 1)
    rest = fused(axes[1:], order)
    return tuple(sum(n * rest[irrep ^ own] for own, n in enumerate(axes[0])) for irrep in range(order))


def by_irrep(axes: tuple[Axis, ...], order: int) -> list[np.ndarray]:
    """For each irrep, the positions in C order of the tuples that have it."""
    return np.split(np.argsort(irreps_of(*axes), kind="stable"), np.cumsum(fused(axes, order))[:-1])


def ranks(axes: tuple[Axis, ...], order: int) -> np.ndarray:
    """For each tuple of indices, in C order, its number among those of its irrep."""
    numbers = np.zeros(max(1, sum(fused(axes, order))), np.int32)
    for positions in by_irrep(axes, order):
        numbers[positions] = np.arange(len(positions))
    return numbers


@lru_cache(CACHED)
def _record(axes: tuple[Axis, ...], order: int) -> np.ndarray:
    """Of the first axis. STARTS + r is where each of its irreps starts among the tuples of irrep r."""
    completions = np.array(fused(axes[1:], order))
    irreps = np.arange(order)
    lengths = np.array(axes[0]) * completions[irreps[:, None] ^ irreps]
    return np.vstack([axes[0], completions, np.cumsum(lengths, axis=1) - lengths])


class Layout:
    """The axes of the rows and of the columns, in a point group of some order. Made by `layout`."""

    def __init__(self, rows: tuple[Axis, ...], columns: tuple[Axis, ...], order: int) -> None:
        self.rows, self.columns, self.order = rows, columns, order
        self.axes = rows + columns
        self.row_counts, self.column_counts = fused(rows, order), fused(columns, order)
        self.sizes = fused((self.row_counts, self.column_counts), order)  # by the irrep of the array
        self.largest = max(self.sizes)

    @cached_property
    def placed(self) -> tuple[int, ...]:
        """The axes whose place matters. One with a single, totally symmetric index can stand anywhere."""
        return tuple(n for n, axis in enumerate(self.axes) if not sum(axis) == axis[0] == 1)

    @cached_property
    def table(self) -> np.ndarray:
        """All that compiled code needs to find an element."""
        whole = np.zeros((STARTS + self.order, self.order), np.int64)
        whole[ROW_COUNTS], whole[COLUMN_COUNTS] = self.row_counts, self.column_counts
        whole[ROW_AXES] = len(self.rows)
        tails = [group[n:] for group in (self.rows, self.columns) for n in range(len(group))]
        return np.array([*(_record(tail, self.order) for tail in tails), whole])

    def empty(self, irreps: np.ndarray) -> Stack:
        width = self.sizes[0] if irreps is SYMMETRIC else self.largest
        return Stack(np.empty((len(irreps), width)), irreps)

    def zeros(self, irreps: np.ndarray) -> Stack:
        width = self.sizes[0] if irreps is SYMMETRIC else self.largest
        return Stack(np.zeros((len(irreps), width)), irreps)

    def matrices(self, data: np.ndarray, irrep: int = 0) -> list[np.ndarray]:
        """Views of one array's matrices, by the irrep of their rows."""
        views, start = [], 0
        for own, rows in enumerate(self.row_counts):
            columns = self.column_counts[own ^ irrep]
            views.append(data[start : start + rows * columns].reshape(rows, columns))
            start += rows * columns
        return views

    def _places(self, irrep: int) -> list[tuple[np.ndarray, ...]]:
        rows, columns = by_irrep(self.rows, self.order), by_irrep(self.columns, self.order)
        return [np.ix_(rows[own], columns[own ^ irrep]) for own in range(self.order)]

    def _as_matrix(self, dense: np.ndarray) -> np.ndarray:
        return dense.reshape(sum(self.row_counts), sum(self.column_counts))

    def packed(self, dense: np.ndarray, irrep: int = 0) -> np.ndarray:
        """The part of a dense array that has one irrep."""
        if self.order == 1:
            return np.array(dense, float, order="C").ravel()
        matrix = self._as_matrix(dense)
        return np.concatenate([matrix[place].ravel() for place in self._places(irrep)], dtype=float)

    def symmetric(self, dense: np.ndarray) -> Stack:
        return Stack(self.packed(dense)[None], SYMMETRIC)

    def stacked(self, dense: np.ndarray, irreps: np.ndarray) -> Stack:
        """From dense[n, ...], of which each is taken to have its irrep."""
        stack = self.zeros(irreps)
        for row, array, irrep in zip(stack.data, dense, irreps, strict=True):
            row[: self.sizes[irrep]] = self.packed(array, irrep)
        return stack

    def dense(self, data: np.ndarray, irrep: int = 0) -> np.ndarray:
        dense = np.zeros([sum(axis) for axis in self.axes])
        if self.order == 1:
            return data.reshape(dense.shape)
        matrix = self._as_matrix(dense)
        for place, values in zip(self._places(irrep), self.matrices(data, irrep), strict=True):
            matrix[place] = values
        return dense

    def addresses(self, indices: list[np.ndarray]) -> np.ndarray:
        """Where some allowed elements of a totally symmetric array are, given their indices on each axis."""
        rows, irrep = self._ranks(indices, 0, len(self.rows))
        columns, _ = self._ranks(indices, len(self.rows), len(self.axes))
        widths = np.array(self.column_counts)
        sizes = widths * self.row_counts
        return (np.cumsum(sizes) - sizes)[irrep] + rows * widths[irrep] + columns

    def _ranks(self, indices: list[np.ndarray], first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        rank = remaining = np.zeros((), np.int64)
        for number in reversed(range(first, stop)):
            record, index = self.table[number], indices[number]
            own = irreps_of(self.axes[number])[index]
            within = index - (np.cumsum(record[EXTENTS]) - record[EXTENTS])[own]
            rank = rank + record[STARTS + (remaining ^ own), own] + within * record[COMPLETIONS, remaining]
            remaining = remaining ^ own
        return rank, remaining


@lru_cache(CACHED)
def layout(rows: tuple[Axis, ...], columns: tuple[Axis, ...], order: int) -> Layout:
    return Layout(rows, columns, order)
