"""Copies an array into another order of its axes, or another split into rows and columns."""

from functools import cached_property, lru_cache
from math import prod

import numpy as np

from mradc.base.threads import in_pieces

from .compiled import compiled, inlined
from .layout import (
    CACHED,
    COLUMN_COUNTS,
    COMPLETIONS,
    EXTENTS,
    ROW_AXES,
    ROW_COUNTS,
    STARTS,
    SYMMETRIC,
    Layout,
    Stack,
    by_irrep,
    irreps_of,
    ranks,
)
from .tiles import LENGTH, NEW_STRIDE, OLD_STRIDE, copy_block, tile_room

# Small arrays fall into blocks of a few elements, so a list of addresses is faster than a loop over blocks.
LISTED_ELEMENTS = 20_000  # an address has 16 bits
# Larger ones with blocks below this size look addresses up in tables over their rows and columns, if these
# are short.
SMALL_BLOCK, TABLE_LENGTH = 300, 30_000


class Permutation:
    """Axis n of the target is axis `order[n]` of the source. Made by `permutation`."""

    def __init__(self, source: Layout, target: Layout, order: tuple[int, ...]) -> None:
        self.source, self.target, self.order = source, target, order
        self._order = np.array(order, np.int64)
        self.is_identity = same_storage(source, target, order)
        self._listed = source.order > 1 and source.largest <= LISTED_ELEMENTS
        self._addresses: dict[bool, np.ndarray] = {}
        self._sizes = np.array(source.sizes)
        blocks = prod(source.order - axis.count(0) for axis in source.axes) / source.order
        longest = max(
            sum(counts) for shape in (source, target) for counts in (shape.row_counts, shape.column_counts)
        )
        self._tabled = not self._listed and source.largest < SMALL_BLOCK * blocks and longest <= TABLE_LENGTH

    @cached_property
    def _lookup(self) -> tuple[np.ndarray, ...]:
        """For the target's rows and columns: what each adds to the C-order number of the source's row, and
        column."""
        source, target, split = self.source, self.target, len(self.source.rows)
        lengths = [sum(axis) for axis in source.axes]
        strides = [
            (prod(lengths[n + 1 : split]), 0) if n < split else (0, prod(lengths[n + 1 :]))
            for n in range(len(lengths))
        ]
        shares = []
        for axes, numbers in (
            (target.rows, self._order[: len(target.rows)]),
            (target.columns, self._order[len(target.rows) :]),
        ):
            total = np.zeros((1, 2), np.int32)
            for number in numbers:
                total = (total[:, None] + np.outer(np.arange(lengths[number]), strides[number])).reshape(
                    -1, 2
                )
            shares.append(total[np.concatenate(by_irrep(axes, source.order))].astype(np.uint32))
        counts = np.array([source.row_counts, source.column_counts, target.row_counts, target.column_counts])
        return (
            counts,
            *shares,
            irreps_of(*source.rows),
            ranks(source.rows, source.order),
            ranks(source.columns, source.order),
        )

    def __call__(self, total: Stack | None, factor: float, source: Stack) -> Stack:
        add = total is not None
        if total is None:
            total = self.target.empty(source.irreps)
        arrays = source.data, total.data, source.irreps
        if self.is_identity:
            in_pieces(_scale, source.data.size, *arrays, self._sizes, factor, add)
        elif self._listed:
            _by_list(*arrays, self._listing(source.irreps is SYMMETRIC), self._sizes, factor, add)
        elif self._tabled:
            _by_tables(*arrays, *self._lookup, factor, add)
        else:
            in_pieces(_permute, source.data.size, *arrays, *self._tables, factor, add)
        return total

    @property
    def _tables(self) -> tuple[np.ndarray, ...]:
        return self.source.table, self.target.table, self._order

    def _listing(self, is_symmetric: bool) -> np.ndarray:
        """[irrep, element of the target]: its address in the source, for the first irrep or for all."""
        if is_symmetric not in self._addresses:
            irreps = np.arange(1 if is_symmetric else self.source.order)
            numbers = np.tile(np.arange(float(self.source.largest)), (len(irreps), 1))
            moved = np.zeros_like(numbers)
            _permute(numbers, moved, irreps, *self._tables, 1.0, False, 0, 1)
            self._addresses[is_symmetric] = moved.astype(np.uint16)
        return self._addresses[is_symmetric]


@lru_cache(CACHED)
def permutation(source: Layout, target: Layout, order: tuple[int, ...]) -> Permutation:
    return Permutation(source, target, order)


def same_storage(source: Layout, target: Layout, order: tuple[int, ...]) -> bool:
    """Whether no element moves."""

    def groups(numbers: tuple[int, ...], split: int) -> list[list[int]]:
        halves = [numbers] if source.order == 1 else [numbers[:split], numbers[split:]]
        kept = [[n for n in half if n in source.placed] for half in halves]
        return [half for half in kept if half]

    return groups(tuple(range(len(order))), len(source.rows)) == groups(order, len(target.rows))


@compiled
def _scale(
    source: np.ndarray,
    target: np.ndarray,
    irreps: np.ndarray,
    sizes: np.ndarray,
    factor: float,
    add: bool,
    piece: int,
    pieces: int,
) -> None:
    for vector in range(len(irreps)):
        size = sizes[irreps[vector]]
        start, stop = size * piece // pieces, size * (piece + 1) // pieces
        old, new = source[vector, start:stop], target[vector, start:stop]
        if add:
            for n in range(len(new)):
                new[n] += factor * old[n]
        else:
            for n in range(len(new)):
                new[n] = factor * old[n]


@compiled
def _by_list(
    source: np.ndarray,
    target: np.ndarray,
    irreps: np.ndarray,
    addresses: np.ndarray,
    sizes: np.ndarray,
    factor: float,
    add: bool,
) -> None:
    for vector in range(len(irreps)):
        old, new, listed = source[vector], target[vector], addresses[irreps[vector]]
        if add:
            for n in range(sizes[irreps[vector]]):
                new[n] += factor * old[listed[n]]
        else:
            for n in range(sizes[irreps[vector]]):
                new[n] = factor * old[listed[n]]


@compiled
def _by_tables(
    source: np.ndarray,
    target: np.ndarray,
    irreps: np.ndarray,
    counts: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    row_irreps: np.ndarray,
    row_ranks: np.ndarray,
    column_ranks: np.ndarray,
    factor: float,
    add: bool,
) -> None:
    old_rows, old_columns, new_rows, new_columns = counts[0], counts[1], counts[2], counts[3]
    starts, row_addresses = np.empty(len(old_rows), np.int64), np.empty(len(row_ranks), np.int64)
    for vector in range(len(irreps)):
        irrep, old, new = irreps[vector], source[vector], target[vector]
        matrix_starts(old_rows, old_columns, irrep, starts)
        for row, own in enumerate(row_irreps):
            row_addresses[row] = starts[own] + row_ranks[row] * old_columns[own ^ irrep]
        at, first_row = np.uint64(0), 0
        for own in range(len(new_rows)):
            first = 0
            for earlier in range(own ^ irrep):
                first += new_columns[earlier]
            for row in range(first_row, first_row + new_rows[own]):
                to_row, to_column = rows[row, 0], rows[row, 1]
                for column in range(np.uint64(first), np.uint64(first + new_columns[own ^ irrep])):
                    address = (
                        row_addresses[to_row + columns[column, 0]]
                        + column_ranks[to_column + columns[column, 1]]
                    )
                    value = factor * old[np.uint64(address)]
                    new[at] = new[at] + value if add else value
                    at += np.uint64(1)
            first_row += new_rows[own]


@inlined
def matrix_starts(rows: np.ndarray, columns: np.ndarray, irrep: int, starts: np.ndarray) -> None:
    """Where the matrix of each irrep of the rows begins, given the numbers of rows and columns."""
    start = 0
    for own in range(len(rows)):
        starts[own] = start
        start += rows[own] * columns[own ^ irrep]


@inlined
def _locate(table: np.ndarray, starts: np.ndarray, block: np.ndarray, strides: np.ndarray) -> int:
    """The address of the block that has the given irrep on each axis. Its strides are filled in."""
    rank = len(block)
    row_axes = table[rank, ROW_AXES, 0]
    address, remaining, width = 0, 0, 1
    for axis in range(rank - 1, -1, -1):
        if axis == row_axes - 1:
            width, remaining = table[rank, COLUMN_COUNTS, remaining], 0
        strides[axis] = width * table[axis, COMPLETIONS, remaining]
        remaining ^= block[axis]
        address += width * table[axis, STARTS + remaining, block[axis]]
    return address + (starts[remaining] if row_axes else 0)


@compiled
def _permute(
    source: np.ndarray,
    target: np.ndarray,
    irreps: np.ndarray,
    source_table: np.ndarray,
    target_table: np.ndarray,
    order: np.ndarray,
    factor: float,
    add: bool,
    piece: int,
    pieces: int,
) -> None:
    rank, group = len(order), source_table.shape[2]
    old_starts, new_starts = np.empty(group, np.int64), np.empty(group, np.int64)
    block, old_block = np.empty(rank, np.int64), np.empty(rank, np.int64)
    old_strides, new_strides = np.empty(rank, np.int64), np.empty(rank, np.int64)
    loops, offsets = tile_room(rank)
    for vector in range(len(irreps)):
        # The pieces are equal stretches of the whole stack, so that they share few pages of memory.
        low = max(piece * len(irreps) - vector * pieces, 0)
        high = min((piece + 1) * len(irreps) - vector * pieces, pieces)
        if low >= high:
            continue
        irrep, rounding = irreps[vector], 0
        matrix_starts(source_table[rank, ROW_COUNTS], source_table[rank, COLUMN_COUNTS], irrep, old_starts)
        matrix_starts(target_table[rank, ROW_COUNTS], target_table[rank, COLUMN_COUNTS], irrep, new_starts)
        old, new = source[vector], target[vector]
        # Depth first through the irreps of all axes but the last, whose irrep then follows.
        depth, remaining = 0, irrep
        block[0] = -1
        while depth >= 0:
            if depth == rank - 1:
                block[depth] = remaining
                if target_table[depth, EXTENTS, remaining]:
                    for axis in range(rank):
                        old_block[order[axis]] = block[axis]
                    old_at = _locate(source_table, old_starts, old_block, old_strides)
                    new_at = _locate(target_table, new_starts, block, new_strides)
                    count = _loops(target_table, block, order, old_strides, new_strides, loops)
                    copy_block(
                        (old, old_at),
                        (new, new_at),
                        loops[:count],
                        offsets,
                        factor,
                        add,
                        (low, high, pieces, rounding),
                    )
                    rounding = (rounding + 1) % pieces  # small blocks are dealt out whole
                depth -= 1
                continue
            own = block[depth]
            if own >= 0:
                remaining ^= own
            own += 1
            while own < group and not target_table[depth, EXTENTS, own]:
                own += 1
            if own == group:
                depth -= 1
            else:
                block[depth] = own
                remaining ^= own
                depth += 1
                block[depth] = -1


@inlined
def _loops(
    table: np.ndarray,
    block: np.ndarray,
    order: np.ndarray,
    old_strides: np.ndarray,
    new_strides: np.ndarray,
    loops: np.ndarray,
) -> int:
    """The loops over one block, the target's fastest first. Those that follow each other are merged."""
    count = 0
    for axis in range(len(block) - 1, -1, -1):
        length, old, new = table[axis, EXTENTS, block[axis]], old_strides[order[axis]], new_strides[axis]
        if length == 1:
            continue
        inner = loops[count - 1, LENGTH] if count else 0
        if (
            count
            and old == inner * loops[count - 1, OLD_STRIDE]
            and new == inner * loops[count - 1, NEW_STRIDE]
        ):
            loops[count - 1, LENGTH] *= length
        else:
            loops[count, LENGTH], loops[count, OLD_STRIDE], loops[count, NEW_STRIDE] = length, old, new
            count += 1
    return count
