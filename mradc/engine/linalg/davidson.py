"""A block Davidson method for the lowest roots of all sectors together.

A cycle first corrects h0, and then h1 for what the new vectors in h0 make of it. For the price of one
product this folds h1 into h0, exactly so where the block of h1 is diagonal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mradc.base import threads

from . import preconditioner
from .guesses import first_vectors
from .matrix import SectorMatrix, Vectors
from .preconditioner import UNCERTAIN_DIAGONAL, Request
from .subspace import IN_H0, IN_H1, SMALLEST_DENOMINATOR, Subspace

# Roots just above those wanted are refined until they cannot fall among them, judged by SAFETY times the
# perturbative estimate of their fall.
GUARDS, SAFETY = 1, 6.0
KEPT_BEYOND = 3  # Ritz pairs above those wanted that a restart keeps
SMALLEST_GAP = 0.05  # in that estimate
# A state that no guess resembles, such as the partner of a root, can only grow out of the guesses' noise, and
# only in a Ritz vector that lies above it. So each sector refines a sentinel: its lowest Ritz pair that is
# CLEARANCE above the wanted roots. Residual over height bounds what that holds of any state among them.
CLEARANCE, HIDDEN_SHARE = 0.01, 0.01
LOOSEST_TOLERANCE = 1e-4  # a search that stops earlier has not told such a state from the noise
VECTORS_PER_ROOT = 16  # in the bases, if memory allows: more save hardly any cycle
NEGLIGIBLE_SHARE = 0.5  # a part with less of the tolerance in its residual is not corrected
# A residual counts only beyond this multiple of what an asymmetry of the matrix leaves within the space,
# since that leaves about as much outside.
WITH_ASYMMETRY = 2.0


class Root(NamedTuple):
    """An eigenpair, as far as it has converged."""

    energy: float
    residual: float
    sector: int
    vector: np.ndarray
    # To the lowest Ritz value that is not a root. An upper bound, which is sharp where it is small.
    gap: float = np.inf


def useful_capacity(nroots: int) -> int:
    """How many vectors the bases of all sectors together can make use of."""
    return VECTORS_PER_ROOT * (nroots + KEPT_BEYOND)


class _Search:
    """The work on one sector: which Ritz pairs need more of it, and the vectors that they ask for."""

    def __init__(self, subspace: Subspace, guesses: int, tolerance: float, thorough: bool) -> None:
        self.subspace, self._tolerance, self._thorough = subspace, tolerance, thorough
        self.watched = guesses  # how many Ritz pairs may still matter
        self.needed: list[int] = []
        self.norms = np.zeros(0)  # of the residuals of the wanted roots
        self.room_per_root = 0.0  # vectors in a basis
        self.surveyed = False
        self.finished = False

    def survey(self, part: int, wanted: int, ceiling: float) -> list[int]:
        """Judge the Ritz pairs, of which some are among the lowest of all sectors. Returns those of which one
        part is to be corrected."""
        subspace = self.subspace
        if self.finished or (self.surveyed and not self.needed and wanted == len(self.norms)):
            return []
        self.surveyed = True
        sentinel = int(np.searchsorted(subspace.energies, ceiling + CLEARANCE))
        roots = list(range(min(len(subspace.energies), max(wanted + GUARDS, sentinel + 1, self.watched))))
        sums = [
            subspace.residual_sums(level, roots, len(roots) - wanted, SMALLEST_GAP)
            for level in (IN_H0, IN_H1)
        ]
        unavoidable = WITH_ASYMMETRY**2 * subspace.unavoidable_squares(roots)
        sums[IN_H0][0] = np.maximum(sums[IN_H0][0] - unavoidable, 0)
        squares, falls = sums[IN_H0] + sums[IN_H1]
        norms = np.sqrt(squares)
        self.norms = norms[:wanted]

        def matters(root: int) -> bool:
            if root < wanted:
                return norms[root] > self._tolerance
            height = subspace.energies[root] - ceiling
            if self._thorough and root == sentinel and norms[root] > HIDDEN_SHARE * height:
                return True
            return norms[root] > max(height / 2, self._tolerance) and SAFETY * falls[root] > height

        self.needed = [root for root in roots if matters(root)]
        self.watched = max(wanted, max(self.needed, default=-1) + 1)
        if not self.needed and not wanted:
            # The ceiling only falls, so this sector is out for good.
            self.finished = True
            subspace.release()
        elif not self.needed:
            subspace.collapse(len(roots))
        corrected = [
            root for root in self.needed if sums[part][0, root] > (NEGLIGIBLE_SHARE * self._tolerance) ** 2
        ]
        if corrected:
            examined = max(wanted + KEPT_BEYOND, self.watched)
            subspace.make_room(part, examined, corrected, int(self.room_per_root * self.watched))
        return corrected

    def request(self, roots: list[int]) -> Request:
        """For corrections in h0."""
        return Request(
            self.subspace.residuals(IN_H0, roots), self.subspace.gaps(IN_H0, roots, UNCERTAIN_DIAGONAL)
        )

    def new_vectors(self, part: int, roots: list[int], corrections: np.ndarray | None) -> np.ndarray:
        """Without corrections, the residuals are divided by their gaps."""
        subspace = self.subspace
        if corrections is None:
            is_exact = part == IN_H1 and subspace.sector.h1_is_diagonal
            corrections = subspace.preconditioned(
                part, roots, SMALLEST_DENOMINATOR if is_exact else UNCERTAIN_DIAGONAL
            )
        new = subspace.orthonormalised(part, corrections)
        # Where the preconditioner is exact, it gives back the Ritz vectors.
        return new if len(new) else subspace.orthonormalised(part, subspace.residuals(part, roots))

    def next_energy(self) -> float:
        return float(self.subspace.energies[len(self.norms) :].min(initial=np.inf))

    def roots(self, number: int, beyond: float) -> list[Root]:
        chosen = list(range(len(self.norms)))
        vectors = self.subspace.ritz_vectors(chosen) if chosen else np.zeros((0, 0))
        found = zip(self.subspace.energies, self.norms, vectors, strict=False)
        return [
            Root(float(energy), float(norm), number, vector, float(beyond - energy))
            for energy, norm, vector in found
        ]


def lowest_roots(
    matrix: SectorMatrix,
    nroots: int,
    tolerance: float,
    max_cycle: int,
    start: Vectors | None = None,
    on_cycle: Callable[[Callable[[], list[Root]], float], None] | None = None,
    capacity: int | None = None,
    thorough: bool = True,
) -> tuple[list[Root], bool]:
    """The roots, and whether it is settled that no other lies below them.

    `start` has further guesses. `on_cycle` gets a function for the present roots, and their largest residual.
    The bases hold `capacity` vectors in h0 and as many in h1, or the few for each root that a restart keeps.
    A search that is not `thorough` may skip a root, and serves to make a preconditioner.
    """
    if thorough:
        tolerance = min(tolerance, LOOSEST_TOLERANCE)
    in_h0, in_h1 = first_vectors(matrix, nroots, start or {})
    searches = [
        _Search(Subspace(sector), len(in_h0[number]) + len(in_h1[number]), tolerance, thorough)
        for number, sector in enumerate(matrix.sectors)
    ]

    def extend(part: int, new: Vectors) -> bool:
        vectors = {number: block for number, block in new.items() if len(block)}
        images = (matrix.on_h0 if part == IN_H0 else matrix.on_h1)(vectors) if vectors else {}
        threads.each(lambda n: searches[n].subspace.extend(part, vectors[n], images.pop(n)), list(vectors))
        return bool(vectors)

    def corrections(part: int) -> Vectors:
        # Rounding may lift a root above its partner in a finished sector, which can give no root any more.
        unfinished = [(n, search) for n, search in enumerate(searches) if not search.finished]
        energies = sorted((e, n) for n, search in unfinished for e in search.subspace.energies)
        lowest = energies[:nroots]
        counts = np.bincount([number for _, number in lowest], minlength=len(searches)).tolist()
        watched = sum(search.watched for search in searches if search.needed or not search.surveyed)
        for search in searches:
            search.room_per_root = (capacity or useful_capacity(nroots)) / max(watched, 1)
        surveys = threads.each(
            lambda n: searches[n].survey(part, counts[n], lowest[-1][0]), range(len(searches))
        )
        corrected = {number: roots for number, roots in enumerate(surveys) if roots}
        solved: Vectors = {}
        if part == IN_H0 and matrix.rough_off_diagonal and corrected:
            requests = {number: searches[number].request(roots) for number, roots in corrected.items()}
            solved = preconditioner.corrections(requests, matrix.rough_off_diagonal)
        numbers = list(corrected)
        new = threads.each(lambda n: searches[n].new_vectors(part, corrected[n], solved.get(n)), numbers)
        return dict(zip(numbers, new, strict=True))

    def present_roots() -> list[Root]:
        beyond = min(search.next_energy() for search in searches)
        roots = [root for number, search in enumerate(searches) for root in search.roots(number, beyond)]
        return sorted(roots, key=lambda root: root.energy)

    for part, guesses in ((IN_H0, in_h0), (IN_H1, in_h1)):
        extend(part, {n: searches[n].subspace.orthonormalised(part, guesses.pop(n)) for n in list(guesses)})
    for cycle in range(1, max_cycle + 1):
        new_h1 = corrections(IN_H1)
        if on_cycle:
            on_cycle(present_roots, max(search.norms.max(initial=0) for search in searches))
        if not any(search.needed for search in searches):
            return present_roots(), True
        if cycle == max_cycle:
            break
        grown = extend(IN_H1, new_h1)
        del new_h1
        if not extend(IN_H0, corrections(IN_H0)) and not grown:
            return present_roots(), True
    return present_roots(), False
