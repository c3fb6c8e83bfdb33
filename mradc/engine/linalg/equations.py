"""Solves (matrix - shift) x = source, for real or complex shifts.

All sources and shifts of a sector share one real search space. As in the Davidson method, h0 and h1
are corrected in turn, which folds h1 into h0.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .matrix import Sector, SectorMatrix, Vectors
from .subspace import IN_H0, IN_H1, SMALLEST_DENOMINATOR, Subspace

POLE_WIDTH = 3e-6  # wide enough for an eigenvalue that was rounded to four decimals in eV
SETTLED_POLE = 1e-4  # the residual below which a Ritz value counts as an eigenvalue
SHIFTS_TOGETHER = 4
# A basis holds this many vectors for each real equation, or more while that is below SMALL_BASIS elements.
FEWEST_PER_EQUATION, MOST_VECTORS, SMALL_BASIS = 6, 400, 20_000_000


class OnPole(ArithmeticError):
    """A shift equals an eigenvalue whose vector has a share in a source."""

    def __init__(self, number: int, eigenvalue: float) -> None:
        super().__init__(f"shift {number} lies on the eigenvalue {eigenvalue}")
        self.number, self.eigenvalue = number, eigenvalue


class Solution(NamedTuple):
    """For one shift: vectors[n, coordinate] by sector, like the sources."""

    vectors: dict[int, np.ndarray]
    converged: bool


def solution_limit(equations: int, size: int) -> int:
    return max(FEWEST_PER_EQUATION * equations, min(MOST_VECTORS, SMALL_BASIS // size))


class _Equations(Subspace):
    """The search space of one sector, with the best solutions within it."""

    def __init__(self, sector: Sector, sources: np.ndarray, tolerance: float) -> None:
        super().__init__(sector)
        self._sources, self._tolerance = sources, tolerance
        self.residual_norms = [np.inf, np.inf]  # the largest of each part, when it was last looked at

    def _solve(self, shifts: dict[int, complex]) -> np.ndarray:
        """The coefficients [shift, source, basis vector] that leave no residual within the space."""
        pairs = zip(self._parts, self._bases, strict=True)
        shares = (
            np.hstack([self._sources[:, part] @ basis.vectors.T for part, basis in pairs]) @ self._rotation
        )
        gaps = self.energies - np.array(list(shifts.values()))[:, None]
        for row, root in np.argwhere(np.abs(gaps) < POLE_WIDTH).tolist():
            if np.abs(shares[:, root]).max() <= self._tolerance:
                gaps[row, root] = np.inf  # no source reaches it
            elif (
                np.linalg.norm(np.hstack([self.residuals(part, [root]) for part in (IN_H0, IN_H1)]))
                < SETTLED_POLE
            ):
                raise OnPole(list(shifts)[row], float(self.energies[root]))
            else:
                gaps[row, root] = POLE_WIDTH
        rows, inverse = self._rows(IN_H0), 1 / gaps[..., None]
        asymmetry = self._rotation[rows].T @ self._asymmetry @ self._rotation[rows]
        solved = np.linalg.solve(np.eye(len(asymmetry)) + inverse * asymmetry, inverse * shares.T)
        return solved.swapaxes(1, 2) @ self._rotation.T

    def _combined(self, part: int, coefficients: np.ndarray) -> np.ndarray:
        own, vectors = coefficients[:, self._rows(part)], self._bases[part].vectors
        # Part by part, since NumPy would make a complex copy of the basis.
        return own.real @ vectors + 1j * (own.imag @ vectors) if np.iscomplexobj(own) else own @ vectors

    def _residuals(self, part: int, coefficients: np.ndarray, shift: complex) -> np.ndarray:
        def shifted(real: np.ndarray) -> np.ndarray:
            by_part = [real[:, self._rows(level)] for level in (IN_H0, IN_H1)]
            return self._shifted(part, by_part, np.full((len(real), 1), shift.real))

        residuals = shifted(coefficients.real) - self._sources[:, self._parts[part]]
        if shift.imag:
            return residuals + 1j * (
                shifted(coefficients.imag) - shift.imag * self._combined(part, coefficients)
            )
        return residuals

    def corrections(self, part: int, shifts: dict[int, complex]) -> np.ndarray:
        """New orthonormal vectors for one part. There are none once its residuals are small."""
        coefficients = self._solve(shifts)
        self.residual_norms[part] = 0.0
        plain, preconditioned = [], []
        for own, shift in zip(coefficients, shifts.values(), strict=True):
            residuals = self._residuals(part, own, shift)
            norms = np.linalg.norm(residuals, axis=1)
            self.residual_norms[part] = max(self.residual_norms[part], norms.max())
            gaps = self.sector.diagonal[self._parts[part]] - shift
            gaps[np.abs(gaps) < SMALLEST_DENOMINATOR] = SMALLEST_DENOMINATOR
            plain.append(residuals[norms > self._tolerance])
            preconditioned.append(plain[-1] / gaps)
        candidates = _real_rows(np.vstack(preconditioned))
        if not len(candidates):
            return candidates
        self._make_room(part, _real_rows(np.concatenate(coefficients)).T, len(candidates), shifts)
        new = self.orthonormalised(part, candidates)
        return new if len(new) else self.orthonormalised(part, _real_rows(np.vstack(plain)))

    def _make_room(self, part: int, solutions: np.ndarray, new: int, shifts: dict[int, complex]) -> None:
        """If a basis is full, keep the solutions, those of the cycle before, and the nearest Ritz vectors."""
        rows, limit = self._rows(part), solution_limit(solutions.shape[1], self.sector.size)
        earlier, self._previous[part] = self._previous[part], solutions
        if len(self._bases[part]) + new > limit:
            distances = np.abs(self.energies[:, None] - list(shifts.values())).min(axis=1)
            needed = np.hstack([solutions, earlier, self._rotation[:, np.argsort(distances)]])
            self._keep(part, np.linalg.qr(needed[rows, : limit // 2])[0])
            self.energies, self._rotation = np.linalg.eigh(self._matrix)

    def vectors(self, number: int, shift: complex) -> np.ndarray:
        (coefficients,) = self._solve({number: shift})
        return np.hstack([self._combined(part, coefficients) for part in (IN_H0, IN_H1)])


def _real_rows(rows: np.ndarray) -> np.ndarray:
    return np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


def solutions(
    matrix: SectorMatrix,
    sources: Vectors,
    shifts: Sequence[complex],
    tolerance: float,
    max_cycle: int,
    on_cycle: Callable[[float], object] | None = None,
) -> Iterator[Solution]:
    """For each shift in turn. `tolerance` bounds the residuals, and `on_cycle` gets the largest.

    Later shifts start from the space of earlier ones, so neighbours should follow each other.
    """
    spaces = {n: _Equations(matrix.sectors[n], block, tolerance) for n, block in sources.items()}

    def improve(part: int, group: dict[int, complex]) -> bool:
        new = {n: block for n, space in spaces.items() if len(block := space.corrections(part, group))}
        images = (matrix.on_h0 if part == IN_H0 else matrix.on_h1)(new) if new else {}
        for number, block in new.items():
            spaces[number].extend(part, block, images.pop(number))
        return bool(new)

    def largest_residual() -> float:
        return max((max(space.residual_norms) for space in spaces.values()), default=0.0)

    numbered = list(enumerate(shifts))
    for start in range(0, len(numbered), SHIFTS_TOGETHER):
        group, settled = dict(numbered[start : start + SHIFTS_TOGETHER]), False
        for _ in range(max_cycle):
            if settled := not any([improve(IN_H0, group), improve(IN_H1, group)]):
                break
            if on_cycle:
                on_cycle(largest_residual())
        for number, shift in group.items():
            vectors = {n: space.vectors(number, shift) for n, space in spaces.items()}
            yield Solution(vectors, settled and largest_residual() <= tolerance)
