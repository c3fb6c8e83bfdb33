"""The product of two arrays over their rows or their columns: one matrix product for each irrep."""

from functools import lru_cache

import numpy as np

from .compiled import DOUBLE, blas_arguments, compiled, matrix_product
from .layout import CACHED, Layout, Stack, layout, product_irreps
from .permuting import matrix_starts


class MatrixProduct:
    """The columns of `left` are summed with the rows of `right`, after any transposition.

    Arrays are multiplied pair by pair, and a single one meets all of the other stack. Made by `product`.
    """

    def __init__(self, left: Layout, left_transposed: bool, right: Layout, right_transposed: bool) -> None:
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

    def __call__(self, total: Stack | None, factor: float, left: Stack, right: Stack) -> Stack:
        add = total is not None
        if total is None:
            total = self.target.empty(product_irreps(left.irreps, right.irreps))
        _multiply(left.data, left.irreps, right.data, right.irreps, total.data, self._shape, factor, add)
        return total


@lru_cache(CACHED)
def product(left: Layout, left_transposed: bool, right: Layout, right_transposed: bool) -> MatrixProduct:
    return MatrixProduct(left, left_transposed, right, right_transposed)


@compiled
def _multiply(
    left: np.ndarray,
    left_irreps: np.ndarray,
    right: np.ndarray,
    right_irreps: np.ndarray,
    result: np.ndarray,
    shape: np.ndarray,
    factor: float,
    add: bool,
) -> None:
    rows, summed, columns = shape[0], shape[1], shape[2]
    left_transposed, right_transposed = shape[3, 0] != 0, shape[4, 0] != 0
    group, room = len(rows), blas_arguments()
    left_starts, right_starts = np.empty(group, np.int64), np.empty(group, np.int64)
    vectors, together = len(result), 1
    # Without symmetry the vectors are further rows of one matrix, and the other is read only once.
    if group == 1 and len(right) == 1 and (rows[0] == 1 or not left_transposed):
        vectors, together, left_transposed = 1, len(result), False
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
            if m and n and k:
                first = i * left.shape[1] + left_starts[summed_irrep if left_transposed else row_irrep]
                second = j * right.shape[1] + right_starts[column_irrep if right_transposed else summed_irrep]
                matrix_product(
                    room,
                    (m, k, n),
                    (np.intp(left.ctypes.data) + DOUBLE * first, left_transposed),
                    (np.intp(right.ctypes.data) + DOUBLE * second, right_transposed),
                    np.intp(result.ctypes.data) + DOUBLE * start,
                    factor,
                    add,
                )
            elif not add:
                flat = result.reshape(-1)
                for element in range(start, start + m * n):
                    flat[element] = 0.0
            start += m * n
