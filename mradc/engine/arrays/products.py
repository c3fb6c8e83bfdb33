"""The product of two arrays over their rows or their columns: one matrix product for each irrep."""

from functools import lru_cache

import numpy as np

from mradc.base import threads
from mradc.base.threads import in_pieces

from .compiled import DOUBLE, blas_arguments, compiled, inlined, matrix_product
from .lanes import add_row, set_row
from .layout import CACHED, SYMMETRIC, Layout, Stack, layout, product_irreps
from .permuting import matrix_starts

# A single operand is multiplied with all of the other stack at once, and so is read only once, if it is this
# many times larger than what must be copied for each of them.
JOINING_RATIO = 2
MULTIPLICATIONS_PER_MOVE = 30  # what a matrix product does in the time that moving one element takes


class MatrixProduct:
    """The columns of `left` are summed with the rows of `right`, after any transposition.

    Arrays are multiplied pair by pair, and a single one meets all of the other stack. Made by `product`.
    """

    def __init__(self, left: Layout, left_transposed: bool, right: Layout, right_transposed: bool) -> None:
        self.operands, self.transposed = (left, right), (left_transposed, right_transposed)
        self.target = layout(
            left.columns if left_transposed else left.rows,
            right.rows if right_transposed else right.columns,
            left.order,
        )
        summed = left.row_counts if left_transposed else left.column_counts
        counts = [self.target.row_counts, summed, self.target.column_counts]
        self._shape = np.array([*counts, [left_transposed] * left.order, [right_transposed] * left.order])
        self.multiplications = sum(
            rows * inner * columns for rows, inner, columns in zip(*counts, strict=True)
        )
        moved = left.largest + right.largest + self.target.largest
        self._work = moved + self.multiplications // MULTIPLICATIONS_PER_MOVE
        self._joins = [
            single.largest > JOINING_RATIO * (other.largest + self.target.largest)
            for single, other in ((left, right), (right, left))
        ]

    def __call__(self, total: Stack | None, factor: float, left: Stack, right: Stack) -> Stack:
        add = total is not None
        if total is None:
            total = self.target.empty(product_irreps(left.irreps, right.irreps))
        counts = len(left.irreps), len(right.irreps)
        if counts[0] == counts[1] or not self._joins[counts[0] > 1]:
            in_pieces(_multiply, self._work * max(counts), left, right, total.data, self._shape, factor, add)
            return total

        def joined(rows: slice) -> None:
            stacks = left.rows(rows), right.rows(rows), total.data[rows]
            in_pieces(_multiply_joined, self._work * len(stacks[2]), *stacks, self._shape, factor, add)

        # The threads share out the irreps, and those that are left over the vectors.
        vectors, most = max(counts), threads.workers() // self.target.order
        groups = min(most, self._work * vectors // threads.PIECE_WORK, vectors // 2)
        threads.each(joined, threads.even_slices(vectors, groups))
        return total


@lru_cache(CACHED)
def product(left: Layout, left_transposed: bool, right: Layout, right_transposed: bool) -> MatrixProduct:
    return MatrixProduct(left, left_transposed, right, right_transposed)


def add_product(total: np.ndarray, left: np.ndarray, left_transposed: bool, right: np.ndarray) -> None:
    """For plain C-ordered matrices. NumPy would make a copy of the size of `total`."""
    shapes = [layout((matrix.shape[:1],), (matrix.shape[1:],), 1) for matrix in (left, right)]
    stacks = [Stack(matrix.reshape(1, -1), SYMMETRIC) for matrix in (total, left, right)]
    product(shapes[0], left_transposed, shapes[1], False)(stacks[0], 1.0, *stacks[1:])


@compiled
def _multiply(
    lefts: Stack,
    rights: Stack,
    result: np.ndarray,
    shape: np.ndarray,
    factor: float,
    add: bool,
    piece: int,
    pieces: int,
) -> None:
    """The matrices are dealt out to the pieces, and are cut if they are too few."""
    (left, left_irreps), (right, right_irreps) = lefts, rights
    rows, summed, columns, left_transposed, right_transposed = _unpacked(shape)
    group, room = len(rows), blas_arguments()
    left_starts, right_starts = np.empty(group, np.int64), np.empty(group, np.int64)
    vectors, together = len(result), 1
    # Without symmetry the vectors are further rows of one matrix, and the other is read only once.
    if group == 1 and len(right) == 1 and (rows[0] == 1 or not left_transposed):
        vectors, together, left_transposed = 1, len(result), False
    cuts, dealt = -(-pieces // (vectors * max(1, group // 2))), 0
    for vector in range(vectors):
        i, j = min(vector, len(left) - 1), min(vector, len(right) - 1)
        left_shape = (summed, rows) if left_transposed else (rows, summed)
        right_shape = (columns, summed) if right_transposed else (summed, columns)
        matrix_starts(*left_shape, left_irreps[i], left_starts)
        matrix_starts(*right_shape, right_irreps[j], right_starts)
        start = vector * result.shape[1]
        for row_irrep in range(group):
            summed_irrep = row_irrep ^ left_irreps[i]
            column_irrep = summed_irrep ^ right_irreps[j]
            m, k, n = together * rows[row_irrep], summed[summed_irrep], columns[column_irrep]
            cut = (piece - dealt) % pieces
            dealt += cuts * (m * n > 0)
            if m and n and k and cut < cuts:
                first = i * left.shape[1] + left_starts[summed_irrep if left_transposed else row_irrep]
                second = j * right.shape[1] + right_starts[column_irrep if right_transposed else summed_irrep]
                operands = (
                    (np.intp(left.ctypes.data) + DOUBLE * first, left_transposed),
                    (np.intp(right.ctypes.data) + DOUBLE * second, right_transposed),
                )
                target = np.intp(result.ctypes.data) + DOUBLE * start
                matrix_product(room, (m, k, n), *operands, target, factor, add, cut, cuts)
            elif not k and not add and not cut:
                flat = result.reshape(-1)
                for element in range(start, start + m * n):
                    flat[element] = 0.0
            start += m * n


@compiled
def _multiply_joined(
    lefts: Stack,
    rights: Stack,
    result: np.ndarray,
    shape: np.ndarray,
    factor: float,
    add: bool,
    piece: int,
    pieces: int,
) -> None:
    """One product for each matrix of the single operand, with its partners in the stack side by side."""
    rows, summed, columns, left_transposed, right_transposed = _unpacked(shape)
    group, room, many_left = len(rows), blas_arguments(), len(lefts.irreps) > 1
    (stack, irreps), singles = (lefts, rights) if many_left else (rights, lefts)
    single, single_irrep = singles.data[0], singles.irreps[0]
    single_free, stack_free = (columns, rows) if many_left else (rows, columns)
    # Whether the summed index runs over the rows, as they are stored.
    single_summed_first = not right_transposed if many_left else left_transposed
    stack_summed_first = left_transposed if many_left else not right_transposed
    starts = np.empty(group, np.int64)
    for irrep in range(piece, group, pieces):
        free_irrep = irrep ^ single_irrep
        k, free, wide = summed[irrep], single_free[free_irrep], 0
        for own in irreps:
            wide += stack_free[irrep ^ own]
        if not free or not wide:
            continue
        # One array that is read to the end: numba frees one of which only the address is still in use.
        scratch = np.empty((k + free) * wide) if k else np.zeros(free * wide)
        joined, products = scratch[: k * wide], scratch[k * wide :]
        done = np.int64(0)  # for a literal, each function that takes it is compiled again
        for number, own in enumerate(irreps):
            width = stack_free[irrep ^ own]
            if stack_summed_first:
                matrix_starts(summed, stack_free, own, starts)
                _copy(joined, done, wide, stack[number], starts[irrep], width, k, width, np.bool_(False))
            else:
                matrix_starts(stack_free, summed, own, starts)
                set_row(joined, done * k, stack[number], starts[irrep ^ own], width * k, 1.0)
            done += width
        if single_summed_first:
            matrix_starts(summed, single_free, single_irrep, starts)
        else:
            matrix_starts(single_free, summed, single_irrep, starts)
        fixed = np.intp(single.ctypes.data) + DOUBLE * starts[irrep if single_summed_first else free_irrep]
        first, second = (
            (np.intp(joined.ctypes.data), fixed) if many_left else (fixed, np.intp(joined.ctypes.data))
        )
        if k:
            sizes = (wide, k, free) if many_left else (free, k, wide)
            target = np.intp(products.ctypes.data)
            operands = (first, left_transposed), (second, right_transposed)
            matrix_product(room, sizes, *operands, target, factor, np.bool_(False), np.int64(0), np.int64(1))
        done = np.int64(0)
        for number, own in enumerate(irreps):
            width = stack_free[irrep ^ own]
            matrix_starts(rows, columns, own ^ single_irrep, starts)
            if many_left:
                _copy(
                    result[number], starts[irrep ^ own], free, products, done * free, free, width, free, add
                )
            else:
                _copy(result[number], starts[free_irrep], width, products, done, wide, free, width, add)
            done += width


@compiled
def _unpacked(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool, bool]:
    """The numbers of rows, summed indices and columns by irrep, and whether each operand is transposed."""
    return shape[0], shape[1], shape[2], shape[3, 0] != 0, shape[4, 0] != 0


@inlined
def _copy(
    target: np.ndarray,
    to: int,
    target_pitch: int,
    source: np.ndarray,
    at: int,
    source_pitch: int,
    rows: int,
    length: int,
    add: bool,
) -> None:
    for row in range(rows):
        if add:
            add_row(target, to + row * target_pitch, source, at + row * source_pitch, length, 1.0)
        else:
            set_row(target, to + row * target_pitch, source, at + row * source_pitch, length, 1.0)
