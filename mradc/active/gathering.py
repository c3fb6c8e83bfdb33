"""An operator string on CI vectors, and its transpose, for a range of the resulting alpha strings at a time.

CI vectors are arranged as [outer axes, determinant | inner axes], and the result as
[outer axes, determinant | the orbitals of each run, inner axes]. So it need never be held whole.
"""

from functools import cached_property, lru_cache

import numpy as np

from mradc.arrays.compiled import compiled
from mradc.arrays.layout import CACHED, Axis, Layout, Stack, fused, irreps_of, layout
from mradc.arrays.permuting import matrix_starts

from .strings import CHOICE, RESULT, SIGN, SOURCE, OperatorString, alpha_links, beta_links

# The rows of the table of counts, each by irrep.
_VECTOR_ROWS, _INNER, _COLUMNS, _SOURCES, _BETA_RESULTS = range(5)


class Gathering:
    """One string on vectors with given further axes. Made by `gathering`."""

    def __init__(self, string: OperatorString, outer: tuple[Axis, ...], inner: tuple[Axis, ...]) -> None:
        result = string.result
        assert result is not None
        self.string, self.result, self._outer, self._inner = string, result, outer, inner
        self._order = string.source.orbitals.order
        self.vectors = layout((*outer, string.source.axis), inner, self._order)
        self._columns = string.axes + inner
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
        shape, bounds = self._of_rows(rows)
        gathered = shape.empty(vectors.irreps)
        _follow_links(vectors.data, gathered.data, vectors.irreps, bounds, *self._tables, 1.0, True)
        return gathered

    def scatter(self, gathered: Stack, rows: range, vectors: Stack, factor: float) -> None:
        """The transpose of `gather`, added to the vectors."""
        _follow_links(
            vectors.data, gathered.data, gathered.irreps, self._of_rows(rows)[1], *self._tables, factor, False
        )


@lru_cache(CACHED // 4)
def gathering(string: OperatorString, outer: tuple[Axis, ...], inner: tuple[Axis, ...]) -> Gathering:
    return Gathering(string, outer, inner)


@compiled
def _follow_links(
    vectors: np.ndarray,
    gathered: np.ndarray,
    irreps: np.ndarray,
    bounds: np.ndarray,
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
    gathers: bool,
) -> None:
    """`bounds` has the first and the last alpha string, and the result's number of rows of each irrep."""
    order = counts.shape[1]
    inner_irreps = np.flatnonzero(counts[_INNER])
    # Where the present row begins in each matrix of the vectors and of the result.
    vector_at, gathered_at = np.empty(order, np.int64), np.empty(order, np.int64)
    for number in range(len(irreps)):
        irrep, vector, result = irreps[number], vectors[number], gathered[number]
        matrix_starts(counts[_VECTOR_ROWS], counts[_INNER], irrep, vector_at)
        matrix_starts(bounds[2:], counts[_COLUMNS], irrep, gathered_at)
        for outer_irrep in outer_irreps:
            for string in range(bounds[0], bounds[1]):
                for beta_irrep in range(order):
                    row_irrep = outer_irrep ^ alpha_irreps[string] ^ beta_irrep
                    column_irrep = row_irrep ^ irrep
                    width, first = counts[_COLUMNS, column_irrep], gathered_at[row_irrep]
                    gathered_at[row_irrep] += width * counts[_BETA_RESULTS, beta_irrep]
                    if gathered_at[row_irrep] == first:
                        continue
                    if gathers:
                        for element in range(first, gathered_at[row_irrep]):
                            result[np.uint64(element)] = 0.0
                    for link in range(alpha_starts[string], alpha_starts[string + 1]):
                        choice = alpha[link, CHOICE]
                        remaining = column_irrep ^ alpha_choice_irreps[choice]
                        origin = first + alpha_columns[column_irrep, choice]
                        weight = factor * alpha[link, SIGN]
                        for inner_irrep in inner_irreps:
                            group = beta_irrep * order + (remaining ^ inner_irrep)
                            run, own = counts[_INNER, inner_irrep], inner_irrep ^ irrep
                            source = vector_at[own] + run * row_starts[own ^ outer_irrep, alpha[link, SOURCE]]
                            for other in range(
                                np.uint64(beta_starts[group]), np.uint64(beta_starts[group + 1])
                            ):
                                column = beta_columns[np.uint64(remaining), np.uint32(beta[other, CHOICE])]
                                i = source + run * beta[other, SOURCE]
                                j = origin + width * beta[other, RESULT] + column
                                sign = weight * beta[other, SIGN]
                                if run == 1 and gathers:
                                    result[np.uint64(j)] = sign * vector[np.uint64(i)]
                                elif run == 1:
                                    vector[np.uint64(i)] += sign * result[np.uint64(j)]
                                elif gathers:
                                    for n in range(run):
                                        result[np.uint64(j + n)] = sign * vector[np.uint64(i + n)]
                                else:
                                    for n in range(run):
                                        vector[np.uint64(i + n)] += sign * result[np.uint64(j + n)]
            for own in range(order):
                vector_at[own] += counts[_SOURCES, own ^ outer_irrep] * counts[_INNER, own ^ irrep]
