"""The search space of one sector: separate bases for h0 and for h1."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mradc.base.machine import prefer_large_pages

from .matrix import Sector
from .stretches import assign, by_stretches, combine_in_place, overlaps, squares

LINEAR_DEPENDENCE = 1e-7  # of a new vector's norm
WELL_CONDITIONED = 0.1  # an overlap above which one round of orthogonalisation is enough
SURVIVING = 0.25  # of its squared norm, a vector must keep in a second round, or it was only rounding
SMALLEST_DENOMINATOR = 1e-3
IN_H0, IN_H1 = 0, 1


def _columns(vectors: np.ndarray, own: slice) -> np.ndarray:
    return vectors[:, own]


class _Basis:
    """Orthonormal vectors over one part of a sector, with their products with the matrix."""

    def __init__(self, length: int, image_length: int) -> None:
        self.vectors, self.images = np.empty((0, length)), np.empty((0, image_length))

    def __len__(self) -> int:
        return len(self.vectors)

    def orthonormalised(self, candidates: np.ndarray) -> np.ndarray:
        """They are overwritten."""
        norms = np.sqrt(squares(candidates))
        scales = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
        for threshold in (LINEAR_DEPENDENCE**2, SURVIVING):
            if len(self):
                self._project_out(candidates)
            values, vectors = np.linalg.eigh(overlaps(candidates, candidates) * np.outer(scales, scales))
            kept = values > threshold
            candidates = combine_in_place(
                vectors[:, kept].T * scales / np.sqrt(values[kept])[:, None], candidates
            )
            scales = np.ones(len(candidates))
            if not kept.any() or values[kept].min() > WELL_CONDITIONED:
                break
        return candidates[: self.vectors.shape[1] - len(self)]

    def _project_out(self, candidates: np.ndarray) -> None:
        shares = overlaps(candidates, self.vectors)
        assign(candidates, lambda own: candidates[:, own] - shares @ self.vectors[:, own])

    def extend(self, vectors: np.ndarray, images: np.ndarray) -> None:
        old = len(self)
        for store, rows in ((self.vectors, vectors), (self.images, images)):
            # In place, so that a store is never held twice. No view of one outlives a method.
            store.flags.writeable = False  # or NumPy would fill the new rows with zeros, on one thread
            store.resize((old + len(rows), store.shape[1]), refcheck=False)
            store.flags.writeable = True
            prefer_large_pages(store.ctypes.data, store.nbytes)
            assign(store[old:], partial(_columns, rows))

    def rotate(self, kept: np.ndarray) -> None:
        for store in (self.vectors, self.images):
            combine_in_place(kept.T, store)
            store.resize((kept.shape[1], store.shape[1]), refcheck=False)


class Subspace:
    """The matrix within the space, and its Ritz pairs. Coefficients run over the basis of h0, then of h1."""

    def __init__(self, sector: Sector) -> None:
        self.sector = sector
        self._parts = slice(sector.h0_size), slice(sector.h0_size, None)
        h1 = sector.size - sector.h0_size
        self._bases = (
            _Basis(sector.h0_size, sector.size),
            _Basis(h1, sector.h0_size if sector.h1_is_diagonal else sector.size),
        )
        # The block of h0 may be slightly asymmetric. `_matrix` is the symmetric part, and this the rest.
        self._matrix = self._asymmetry = np.zeros((0, 0))
        self.energies, self._rotation = np.zeros(0), np.zeros((0, 0))
        self._previous = [self._rotation] * 2  # the Ritz vectors at the last correction of each part

    def _rows(self, part: int) -> slice:
        in_h0 = len(self._bases[IN_H0])
        return slice(in_h0, len(self._matrix)) if part == IN_H1 else slice(0, in_h0)

    def orthonormalised(self, part: int, candidates: np.ndarray) -> np.ndarray:
        return self._bases[part].orthonormalised(candidates)

    def extend(self, part: int, vectors: np.ndarray, images: np.ndarray) -> None:
        in_h0, in_h1 = self._bases
        places = [self._rows(part).stop] * len(vectors)
        self._bases[part].extend(vectors, images)
        on_h0, on_h1 = (images[:, where] for where in self._parts)
        if part == IN_H0:
            with_h1 = overlaps(vectors, in_h1.images[:, self._parts[IN_H0]])
        elif self.sector.h1_is_diagonal:
            diagonal = self.sector.diagonal[self._parts[IN_H1]]
            with_h1 = by_stretches(
                lambda own: vectors[:, own] * diagonal[own] @ in_h1.vectors[:, own].T, len(diagonal)
            )
        else:
            with_h1 = overlaps(on_h1, in_h1.vectors)
        with_h0, new = overlaps(on_h0, in_h0.vectors), slice(places[0], places[0] + len(vectors))
        if part == IN_H0:
            half = (overlaps(vectors, in_h0.images[:, self._parts[IN_H0]]) - with_h0) / 2
            self._asymmetry = np.pad(self._asymmetry, (0, len(vectors)))
            self._asymmetry[new], self._asymmetry[:, new] = half, -half.T
            with_h0 += half
        rows = np.hstack([with_h0, with_h1])
        self._matrix = np.insert(np.insert(self._matrix, places, 0.0, axis=0), places, 0.0, axis=1)
        self._matrix[new], self._matrix[:, new] = rows, rows.T
        self._previous = [np.insert(earlier, places, 0.0, axis=0) for earlier in self._previous]
        self.energies, self._rotation = np.linalg.eigh(self._matrix)

    def make_room(self, part: int, examined: int, corrected: list[int], limit: int) -> None:
        """For the corrections of some roots. If the basis is full, keep only what the examined Ritz vectors
        have in it, and what the corrected ones had before their last correction."""
        basis, rows = self._bases[part], self._rows(part)
        if len(basis) + len(corrected) > limit and limit < basis.vectors.shape[1]:
            previous = self._previous[part]
            earlier = previous[rows, [root for root in corrected if root < previous.shape[1]]]
            needed = np.hstack([self._rotation[rows, :examined], earlier])
            if needed.shape[1] < len(basis):
                self._keep(part, np.linalg.qr(needed)[0])
        self._previous[part] = self._rotation

    def collapse(self, count: int) -> None:
        """Keep only what the lowest Ritz vectors need."""
        for part, basis in enumerate(self._bases):
            if len(basis) > count:
                self._keep(part, np.linalg.qr(self._rotation[self._rows(part), :count])[0])
        self.energies, self._rotation = self.energies[:count], self._rotation[:, :count]

    def _keep(self, part: int, kept: np.ndarray) -> None:
        rows = self._rows(part)
        self._bases[part].rotate(kept)
        if part == IN_H0:
            self._asymmetry = kept.T @ self._asymmetry @ kept
        unit = np.eye(len(self._matrix))
        change = np.hstack([unit[:, : rows.start], unit[:, rows] @ kept, unit[:, rows.stop :]])
        self._matrix = change.T @ self._matrix @ change
        self._previous = [change.T @ earlier for earlier in self._previous]
        self._rotation = change.T @ self._rotation

    def release(self) -> None:
        """For a sector that has no wanted root, and is searched no further."""
        for basis in self._bases:
            basis.rotate(np.zeros((len(basis), 0)))

    def _coefficients(self, roots: list[int]) -> list[np.ndarray]:
        return [self._rotation[self._rows(part), roots].T for part in (IN_H0, IN_H1)]

    def ritz_vectors(self, roots: list[int]) -> np.ndarray:
        return np.hstack(
            [c @ basis.vectors for c, basis in zip(self._coefficients(roots), self._bases, strict=True)]
        )

    def residuals(self, part: int, roots: list[int]) -> np.ndarray:
        return self._shifted(part, self._coefficients(roots), self.energies[roots, None])

    def unavoidable_squares(self, roots: list[int]) -> np.ndarray:
        """Of the residuals: what the asymmetry leaves within the space, where no new vector can lower it."""
        return np.square(self._asymmetry @ self._rotation[self._rows(IN_H0), roots]).sum(axis=0)

    def residual_sums(self, part: int, roots: list[int], guards: int, smallest: float) -> np.ndarray:
        """Without holding the residuals: [2, root], their squares, and for the last `guards` of them the
        squares over the gaps."""
        energies, diagonal = self.energies[roots, None], self.sector.diagonal[self._parts[part]]
        residuals_of = self._shifting(part, self._coefficients(roots), energies)
        last = slice(len(roots) - guards, None)

        def sums(own: slice) -> np.ndarray:
            residuals, found = residuals_of(own), np.zeros((2, len(roots)))
            found[0] = np.vecdot(residuals, residuals)
            gaps = _gaps(diagonal[own], energies[last], smallest)
            found[1, last] = np.vecdot(residuals[last], np.divide(residuals[last], gaps, out=gaps))
            return found

        return by_stretches(sums, len(diagonal))

    def preconditioned(self, part: int, roots: list[int], smallest: float) -> np.ndarray:
        """The residuals over the gaps."""
        energies, diagonal = self.energies[roots, None], self.sector.diagonal[self._parts[part]]
        residuals_of = self._shifting(part, self._coefficients(roots), energies)
        corrections = np.empty((len(roots), len(diagonal)))
        return assign(corrections, lambda own: residuals_of(own) / _gaps(diagonal[own], energies, smallest))

    def gaps(self, part: int, roots: list[int], smallest: float) -> np.ndarray:
        return _gaps(self.sector.diagonal[self._parts[part]], self.energies[roots, None], smallest)

    def _shifted(self, part: int, coefficients: list[np.ndarray], energies: np.ndarray) -> np.ndarray:
        """One part of (matrix - energy) times each of some vectors of the space."""
        images = np.empty((len(energies), self._bases[part].vectors.shape[1]))
        return assign(images, self._shifting(part, coefficients, energies))

    def _shifting(
        self, part: int, coefficients: list[np.ndarray], energies: np.ndarray
    ) -> Callable[[slice], np.ndarray]:
        """Gives any stretch of `_shifted`."""
        (in_h0, in_h1), where, (of_h0, of_h1) = self._bases, self._parts[part], coefficients
        vectors, diagonal = self._bases[part].vectors, self.sector.diagonal[where]
        times_energies = energies * coefficients[part]

        def stretch(own: slice) -> np.ndarray:
            images = of_h0 @ in_h0.images[:, where][:, own]
            if part == IN_H1 and self.sector.h1_is_diagonal:
                images += (diagonal[own] - energies) * (of_h1 @ vectors[:, own])
            else:
                images += of_h1 @ in_h1.images[:, where][:, own]
                images -= times_energies @ vectors[:, own]
            return images

        return stretch


def _gaps(diagonal: np.ndarray, energies: np.ndarray, smallest: float) -> np.ndarray:
    gaps = diagonal - energies
    return np.maximum(np.abs(gaps, out=gaps), smallest, out=gaps)
