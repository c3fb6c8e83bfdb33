"""A block Davidson method for the lowest roots of a matrix that is block diagonal in known sectors.

Each sector keeps a subspace of its own. Sectors share no coordinate, so one product with the matrix
serves a vector from each of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

NOISE = 0.2  # in each guess, so that no symmetry that we do not know of is left out
# Roots just above those wanted are refined until they cannot fall among them, judged by SAFETY times the
# perturbative estimate of their fall. The first of them must also reach GUARD_RESIDUAL.
GUARDS, SAFETY, GUARD_RESIDUAL = 3, 6.0, 0.05
SPARE_GUESSES = 6  # beyond two for each root
# Compact states relax more than diffuse ones, by up to REACH hartrees. So they get guesses of their own.
REACH, SPARE_COMPACT_GUESSES = 0.7, 4
LINEAR_DEPENDENCE = 1e-7
SMALLEST_DENOMINATOR = 1e-3
SUBSPACE_PER_ROOT, SMALLEST_SUBSPACE = 5, 20


class Root(NamedTuple):
    energy: float
    residual: float
    sector: int
    vector: np.ndarray  # over the coordinates of its sector


def subspace_limit(nroots: int) -> int:
    return max(SMALLEST_SUBSPACE, SUBSPACE_PER_ROOT * (nroots + GUARDS))


@dataclass
class _Subspace:
    coordinates: np.ndarray
    diagonal: np.ndarray
    limit: int

    def __post_init__(self) -> None:
        self.limit = min(self.limit, len(self.diagonal))
        self._vectors, self._images = (np.empty((0, len(self.diagonal))) for _ in range(2))
        self.size = 0
        self.watched = 0  # how many Ritz pairs may still matter
        self.matrix = np.zeros((0, 0))
        self.energies, self.rotation = np.zeros(0), np.zeros((0, 0))
        self._previous = self.rotation

    def orthonormalised(self, candidates: np.ndarray) -> np.ndarray:
        basis = self._vectors[: self.size]
        candidates /= np.maximum(np.linalg.norm(candidates, axis=1, keepdims=True), 1e-300)
        for threshold in (LINEAR_DEPENDENCE**2, 0.25):
            candidates -= (candidates @ basis.T) @ basis
            values, vectors = np.linalg.eigh(candidates @ candidates.T)
            kept = values > threshold
            candidates = (vectors[:, kept] / np.sqrt(values[kept])).T @ candidates
            if not kept.any() or values[kept].min() > 0.1:
                break
        return candidates[: len(self.diagonal) - self.size]

    def make_room(self, found: int, wanted: int, new: int) -> None:
        """Restart from the lowest Ritz vectors and those of the cycle before."""
        limit = min(self.limit, max(subspace_limit(found), 3 * wanted + 1))
        if self.size + new <= limit or self.limit == len(self.diagonal):
            return
        previous = np.zeros((self.size, min(wanted, self._previous.shape[1])))
        previous[: len(self._previous)] = self._previous[:, :wanted]
        kept, _ = np.linalg.qr(np.hstack([self.rotation[:, : wanted + 1], previous])[:, : limit - new])
        for store in (self._vectors, self._images):
            store[: kept.shape[1]] = kept.T @ store[: self.size]
        self.size, self.matrix, self.rotation = (
            kept.shape[1],
            kept.T @ self.matrix @ kept,
            kept.T @ self.rotation,
        )

    def extend(self, vectors: np.ndarray, images: np.ndarray) -> None:
        old, self.size = self.size, self.size + len(vectors)
        for store, rows in ((self._vectors, vectors), (self._images, images)):
            # Grown in place as needed, since a cluster's limit on virtual memory counts unused rows too.
            # No view of a store outlives a method.
            store.resize((max(self.size, len(store)), store.shape[1]), refcheck=False)
            store[old : self.size] = rows
        matrix = np.zeros((self.size, self.size))
        matrix[:old, :old] = self.matrix
        matrix[old:] = images @ self._vectors[: self.size].T
        self.matrix = np.tril(matrix) + np.tril(matrix, -1).T
        self._previous = self.rotation
        self.energies, self.rotation = np.linalg.eigh(self.matrix)

    def ritz_vectors(self, count: int) -> np.ndarray:
        return self.rotation[:, :count].T @ self._vectors[: self.size]

    def residuals(self, count: int) -> np.ndarray:
        rotation = self.rotation[:, :count].T
        residuals = rotation @ self._images[: self.size]
        residuals -= (self.energies[:count, None] * rotation) @ self._vectors[: self.size]
        return residuals

    def corrections(self, residuals: np.ndarray, energies: np.ndarray) -> np.ndarray:
        gaps = np.abs(self.diagonal - energies[:, None])
        return residuals / np.maximum(gaps, SMALLEST_DENOMINATOR, out=gaps)


def lowest_roots(
    multiply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    sectors: Sequence[np.ndarray],
    nroots: int,
    tolerance: float,
    max_cycle: int,
    start: Sequence[np.ndarray] = (),
    compact: np.ndarray | None = None,
    on_cycle: Callable[[Callable[[], list[Root]], float], None] | None = None,
) -> tuple[list[Root], bool]:
    """The roots, and whether it is settled that no other lies below them.

    Each sector lists its coordinates in ascending order, and `start` has guesses by sector.
    `compact` marks coordinates whose diagonal may lie far above their roots.
    """
    chosen = _leading_coordinates(diagonal, sectors, nroots, compact)
    limit = 3 * (nroots + max(2 * nroots + SPARE_GUESSES, *map(len, chosen))) + 1
    subspaces = [_Subspace(sector, diagonal[sector], limit) for sector in sectors]
    new = _guesses(subspaces, chosen, start)
    for subspace, vectors in zip(subspaces, new, strict=True):
        subspace.watched = len(vectors)
    for _ in range(max_cycle):
        merged = np.zeros((max(map(len, new)), len(diagonal)))
        for subspace, vectors in zip(subspaces, new, strict=True):
            merged[: len(vectors), subspace.coordinates] = vectors
        merged = multiply(merged)
        for subspace, vectors in zip(subspaces, new, strict=True):
            if len(vectors):
                subspace.extend(vectors, merged[: len(vectors)].take(subspace.coordinates, axis=1))
        del merged
        order = sorted((e, n) for n, subspace in enumerate(subspaces) for e in subspace.energies)[:nroots]
        counts = np.bincount([n for _, n in order], minlength=len(subspaces))
        surveys = [_Survey(*entry, order[-1][0], tolerance) for entry in zip(subspaces, counts, strict=True)]
        norms = [survey.norms for survey in surveys]
        room = max(len(survey.needed) for survey in surveys)
        new = [survey.new_vectors(room) for survey in surveys]
        del surveys
        if on_cycle:
            on_cycle(partial(_roots, subspaces, norms), max(norm.max(initial=0) for norm in norms))
        if not any(map(len, new)):
            break
    return _roots(subspaces, norms), not any(map(len, new))


def _roots(subspaces: Sequence[_Subspace], norms: Sequence[np.ndarray]) -> list[Root]:
    roots = []
    for number, (subspace, residuals) in enumerate(zip(subspaces, norms, strict=True)):
        vectors = subspace.ritz_vectors(len(residuals))
        energies = np.diag(subspace.rotation.T @ subspace.matrix @ subspace.rotation)
        roots += [
            Root(float(e), float(r), number, v) for e, r, v in zip(energies, residuals, vectors, strict=False)
        ]
    return sorted(roots, key=lambda root: root.energy)


def _leading_coordinates(
    diagonal: np.ndarray, sectors: Sequence[np.ndarray], nroots: int, compact: np.ndarray | None
) -> list[np.ndarray]:
    """For each sector, the places in it that get a guess, lowest first."""

    def lowest(coordinates: np.ndarray, count: int) -> np.ndarray:
        return coordinates[np.argsort(diagonal[coordinates], kind="stable")[:count]]

    most = 2 * nroots + SPARE_GUESSES
    candidates = [lowest(sector, most) for sector in sectors]
    leading = lowest(np.concatenate(candidates), most)
    wanted = np.zeros(len(diagonal), bool)
    wanted[leading] = True
    if compact is not None:
        reached = compact & (diagonal <= diagonal[leading[-1]] + REACH)
        extra = [lowest(sector[reached[sector]], most) for sector in sectors]
        wanted[lowest(np.concatenate(extra), nroots + SPARE_COMPACT_GUESSES)] = True
        wanted[np.concatenate([own[:1] for own in extra])] = True
        candidates = list(map(np.union1d, candidates, extra))
    # A product costs the same whether or not every sector has a vector in it.
    count = max(2, *(np.sum(wanted[own]) for own in candidates))
    chosen = [lowest(own[np.lexsort((diagonal[own], ~wanted[own]))[:count]], count) for own in candidates]
    return list(map(np.searchsorted, sectors, chosen))


def _guesses(
    subspaces: Sequence[_Subspace], chosen: Sequence[np.ndarray], start: Sequence[np.ndarray]
) -> list[np.ndarray]:
    random = np.random.default_rng(0)
    guesses = []
    for number, (subspace, where) in enumerate(zip(subspaces, chosen, strict=True)):
        vectors = random.standard_normal((len(where), len(subspace.diagonal)))
        vectors /= (subspace.diagonal - subspace.diagonal[where[0]] + 0.2) ** 3
        vectors *= NOISE / np.linalg.norm(vectors, axis=1, keepdims=True)
        vectors[np.arange(len(where)), where] = 1.0
        guesses.append(subspace.orthonormalised(np.vstack([start[number], vectors]) if start else vectors))
    return guesses


class _Survey:
    """Which Ritz pairs of a sector need more work, and which could use it."""

    def __init__(self, subspace: _Subspace, wanted: int, ceiling: float, tolerance: float) -> None:
        self.subspace = subspace
        watched = min(subspace.size, max(wanted + GUARDS, subspace.watched))
        self.residuals, energies = subspace.residuals(watched), subspace.energies[:watched]
        norms = np.sqrt(np.einsum("ni,ni->n", self.residuals, self.residuals))
        self.norms = norms[:wanted]
        needed: list[int] = []
        useful: list[int] = []
        for root in np.flatnonzero(norms > tolerance).tolist():
            if root < wanted:
                needed.append(root)
                continue
            gaps = np.maximum(np.abs(subspace.diagonal - energies[root]), 0.05)
            fall = min(2 * norms[root], SAFETY * self.residuals[root] @ (self.residuals[root] / gaps))
            if energies[root] - fall < ceiling or (root == wanted and norms[root] > GUARD_RESIDUAL):
                needed.append(root)
            elif energies[root] - 2 * norms[root] < ceiling:
                useful.append(root)
        self.needed, self.useful = needed, useful
        subspace.watched = max(needed + useful, default=-1) + 1

    def new_vectors(self, room: int) -> np.ndarray:
        subspace, chosen = self.subspace, (self.needed + self.useful)[:room]
        residuals = self.residuals[chosen]
        if not chosen:
            return residuals
        subspace.make_room(len(self.norms), len(self.residuals), len(chosen))
        new = subspace.orthonormalised(subspace.corrections(residuals, subspace.energies[chosen]))
        # Where the preconditioner is exact, it gives back the Ritz vectors.
        return new if len(new) else subspace.orthonormalised(residuals)
