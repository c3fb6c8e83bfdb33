"""An operator string on CI vectors, and its transpose, for a range of the resulting alpha strings at a time.

CI vectors are arranged as [outer axes, determinant | inner axes], and the result as
[outer axes, determinant | the orbitals of each run, inner axes]. So it need never be held whole.
"""

from functools import cached_property, lru_cache

import numpy as np

from mradc.arrays.compiled import compiled, inlined
from mradc.arrays.lanes import add_row, dot_rows, set_row
from mradc.arrays.layout import CACHED, Axis, Layout, Stack, fused, irreps_of, layout
from mradc.arrays.permuting import matrix_starts

from .strings import CHOICE, RESULT, SIGN, SOURCE, OperatorString, alpha_links, beta_links

# The rows of the table of counts, each by irrep.
_VECTOR_ROWS, _INNER, _COLUMNS, _SOURCES, _BETA_RESULTS = range(5)
# What is done along the links: the first two copy, and the others say which array of a product is wanted.
GATHER, SCATTER, RESULTS, VECTORS, COEFFICIENTS = range(5)


class Gathering:
    """One string on vectors with given further axes. Made by `gathering`."""

    def __init__(self, string: OperatorString, outer: tuple[Axis, ...], inner: tuple[Axis, ...]) -> None:
        result = string.result
        assert result is not None
        self.string, self.result, self._outer, self._inner = string, result, outer, inner
        self._order = string.source.orbitals.order
        self.vectors = layout((*outer, string.source.axis), inner, self._order)
        self._columns = string.axes + inner
        self._column_counts = np.array(fused(self._columns, self._order))
        self._gathered: dict[range, tuple[Layout, np.ndarray]] = {}

    def gathered(self, rows: range) -> Layout:
        """The layout of the result for some alpha strings."""
        return self._of_rows(rows)[0]

    def _of_rows(self, rows: range) -> tuple[Layout, np.ndarray]:
        if rows not in self._gathered:
            shape = layout((*self._outer, self.result.axis_of_rows(rows)), self._columns, self._order)
            self._gathered[rows] = shape, np.array([rows.start, rows.stop, *shape.row_counts])
        return self._gathered[rows]

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        string, order = self.string, self._order
        source, orbitals = string.source, string.source.orbitals
        alpha = alpha_links(orbitals, source.alpha, string.alpha)
        beta = beta_links(orbitals, source.beta, string.beta)
        alpha_results, beta_results = self.result.strings
        columns = fused(self._columns, order)
        counts = np.array(
            [self.vectors.row_counts, self.vectors.column_counts, columns, source.axis, beta_results.axis]
        )

        def column_starts(links: np.ndarray, later: tuple[Axis, ...]) -> np.ndarray:
            lengths = np.array(fused(later, order))[np.arange(order)[:, None] ^ links]
            return np.cumsum(lengths, axis=1) - lengths

        return (
            counts,
            irreps_of(*self._outer),
            alpha_results.irreps ^ orbitals.shift,
            source.row_starts,
            *alpha,
            column_starts(alpha.choice_irreps, self._columns[len(string.alpha) :]),
            beta.starts,
            beta.table,
            column_starts(beta.choice_irreps, self._inner),
        )

    def gather(self, vectors: Stack, rows: range) -> Stack:
        gathered = self.gathered(rows).empty(vectors.irreps)
        self._run(GATHER, rows, self._column_counts, vectors, gathered, vectors, 1.0)
        return gathered

    def scatter(self, gathered: Stack, rows: range, vectors: Stack, factor: float) -> None:
        """The transpose of `gather`, added to the vectors."""
        self._run(SCATTER, rows, self._column_counts, vectors, gathered, vectors, factor)

    def contract(
        self, wanted: int, vectors: Stack, results: Stack, coefficients: Stack, further: Axis, factor: float
    ) -> None:
        """For results = (what `gather` gives) coefficients, which has further columns: add to one of the
        three what the other two make of it. Only the nonzero elements are visited, and nothing is
        gathered."""
        self._run(
            wanted, range(self.result.shape[0]), np.array(further), vectors, results, coefficients, factor
        )

    def _run(
        self,
        mode: int,
        rows: range,
        widths: np.ndarray,
        vectors: Stack,
        results: Stack,
        coefficients: Stack,
        factor: float,
    ) -> None:
        stacks = (*vectors, *results, *coefficients)
        _follow_links(mode, *stacks, self._of_rows(rows)[1], widths, *self._tables, factor)


@lru_cache(CACHED // 4)
def gathering(string: OperatorString, outer: tuple[Axis, ...], inner: tuple[Axis, ...]) -> Gathering:
    return Gathering(string, outer, inner)


@compiled
def _follow_links(
    mode: int,
    vectors: np.ndarray,
    vector_irreps: np.ndarray,
    results: np.ndarray,
    result_irreps: np.ndarray,
    coefficients: np.ndarray,
    coefficient_irreps: np.ndarray,
    bounds: np.ndarray,
    widths: np.ndarray,
    counts: np.ndarray,
    outer_irreps: np.ndarray,
    alpha_irreps: np.ndarray,
    row_starts: np.ndarray,
    alpha_starts: np.ndarray,
    alpha: np.ndarray,
    alpha_choice_irreps: np.ndarray,
    alpha_columns: np.ndarray,
    beta_starts: np.ndarray,
    beta: np.ndarray,
    beta_columns: np.ndarray,
    factor: float,
) -> None:
    """`bounds` has the first and the last alpha string, and then the results' number of rows of each irrep.
    `widths` has their number of columns."""
    order = counts.shape[1]
    inner_irreps = np.flatnonzero(counts[_INNER])
    # Where the present row begins in each matrix of the vectors and the results, and where each matrix does.
    vector_at, result_at, coefficient_at = (
        np.empty(order, np.int64),
        np.empty(order, np.int64),
        np.empty(order, np.int64),
    )
    for number in range(max(len(vectors), len(results), len(coefficients))):
        v, r, c = (
            min(number, len(vectors) - 1),
            min(number, len(results) - 1),
            min(number, len(coefficients) - 1),
        )
        irrep, vector, result, coefficient = vector_irreps[v], vectors[v], results[r], coefficients[c]
        matrix_starts(counts[_VECTOR_ROWS], counts[_INNER], irrep, vector_at)
        matrix_starts(bounds[2:], widths, result_irreps[r], result_at)
        matrix_starts(counts[_COLUMNS], widths, coefficient_irreps[c], coefficient_at)
        for outer_irrep in outer_irreps:
            for string in range(bounds[0], bounds[1]):
                for beta_irrep in range(order):
                    row_irrep = outer_irrep ^ alpha_irreps[string] ^ beta_irrep
                    column_irrep = row_irrep ^ irrep
                    width, first = widths[row_irrep ^ result_irreps[r]], result_at[row_irrep]
                    result_at[row_irrep] += width * counts[_BETA_RESULTS, beta_irrep]
                    if result_at[row_irrep] == first:
                        continue
                    if mode == GATHER:
                        for element in range(first, result_at[row_irrep]):
                            result[np.uint64(element)] = 0.0
                    for link in range(np.uint64(alpha_starts[string]), np.uint64(alpha_starts[string + 1])):
                        choice = np.uint32(alpha[link, CHOICE])
                        remaining = column_irrep ^ alpha_choice_irreps[choice]
                        for inner_irrep in inner_irreps:
                            group = np.uint64(beta_irrep * order + (remaining ^ inner_irrep))
                            start, stop = beta_starts[group], beta_starts[group + np.uint64(1)]
                            if start == stop:
                                continue
                            run, own = counts[_INNER, inner_irrep], inner_irrep ^ irrep
                            source = (
                                vector_at[own]
                                + run * row_starts[own ^ outer_irrep, np.uint32(alpha[link, SOURCE])]
                            )
                            for other in range(np.uint64(start), np.uint64(stop)):
                                column = (
                                    alpha_columns[column_irrep, choice]
                                    + beta_columns[remaining, np.uint32(beta[other, CHOICE])]
                                )
                                at, row = (
                                    source + run * beta[other, SOURCE],
                                    first + width * beta[other, RESULT],
                                )
                                weight = factor * (alpha[link, SIGN] * beta[other, SIGN])
                                if mode <= SCATTER:
                                    _copy(mode, vector, at, result, row + column, run, weight)
                                else:
                                    matrix = coefficient_at[column_irrep] + width * column
                                    _multiply(
                                        mode, vector, at, result, row, coefficient, matrix, run, width, weight
                                    )
            for own in range(order):
                vector_at[own] += counts[_SOURCES, own ^ outer_irrep] * counts[_INNER, own ^ irrep]


@inlined
def _copy(
    mode: int, vector: np.ndarray, at: int, result: np.ndarray, to: int, run: int, weight: float
) -> None:
    if run == 1 and mode == GATHER:
        result[np.uint64(to)] = weight * vector[np.uint64(at)]
    elif run == 1:
        vector[np.uint64(at)] += weight * result[np.uint64(to)]
    elif mode == GATHER:
        set_row(result, to, vector, at, run, weight)
    else:
        add_row(vector, at, result, to, run, weight)


@inlined
def _multiply(
    mode: int,
    vector: np.ndarray,
    at: int,
    result: np.ndarray,
    row: int,
    coefficient: np.ndarray,
    matrix: int,
    run: int,
    width: int,
    weight: float,
) -> None:
    """Between a run of the vector, a row of the result, and a matrix [run, width] of the coefficients."""
    for element in range(np.uint64(at), np.uint64(at + run)):
        if mode == RESULTS:
            add_row(result, row, coefficient, matrix, width, weight * vector[element])
        elif mode == VECTORS:
            vector[element] += weight * dot_rows(result, row, coefficient, matrix, width)
        else:
            add_row(coefficient, matrix, result, row, width, weight * vector[element])
        matrix += width
