"""Configuration state functions: an orthonormal basis of CI vectors of pure spin and symmetry."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .space import Sector
from .strings import occupations


@cache
def _spin_functions(open_shells: int, alpha: int) -> dict[int, np.ndarray]:
    """By twice the spin, the eigenvectors of S^2 over the ways to put the alpha spins in the open shells."""
    patterns = occupations(open_shells, alpha)
    # S^2 is a constant plus the sum of all transpositions of two spins.
    square = np.eye(len(patterns)) * open_shells * (4 - open_shells) / 4
    for first in range(open_shells):
        for second in range(first):
            differ = (patterns >> first ^ patterns >> second) & 1
            swapped = patterns ^ differ * (1 << first | 1 << second)
            square[np.arange(len(patterns)), np.searchsorted(patterns, swapped)] += 1
    values, vectors = np.linalg.eigh(square)
    spins = np.rint(np.sqrt(1 + 4 * np.abs(values)) - 1).astype(int)
    return {int(spin): np.ascontiguousarray(vectors[:, spins == spin]) for spin in np.unique(spins)}


class _Shells(NamedTuple):
    """All configurations with one number of open shells."""

    determinants: np.ndarray  # [configuration, pattern of spins]
    signs: np.ndarray
    functions: np.ndarray  # [pattern, spin function]


@cache
def _by_open_shells(orbitals: int, electrons: tuple[int, int]) -> list[tuple[int, np.ndarray, np.ndarray]]:
    alpha, beta = (
        array.ravel() for array in np.meshgrid(*(occupations(orbitals, n) for n in electrons), indexing="ij")
    )
    single = alpha ^ beta
    # The sign that brings (alpha string)(beta string) into the order of the orbitals.
    crossings = sum((alpha >> p & 1) * np.bitwise_count(beta & ((1 << p) - 1)) for p in range(orbitals))
    signs = 1.0 - 2 * (np.zeros_like(alpha) + crossings & 1)
    counts = np.bitwise_count(single)
    order = np.lexsort((alpha, alpha & beta, single))
    chosen = [(int(count), order[counts[order] == count]) for count in np.unique(counts)]
    return [(count, members, signs[members]) for count, members in chosen]


class Configurations:
    def __init__(self, sector: Sector, spin: int) -> None:
        self.size = sector.segment.size
        self._shells = []
        for count, members, signs in _by_open_shells(sector.space.orbitals, sector.segment.electrons):
            functions = _spin_functions(count, (count + sector.segment.spin) // 2).get(spin)
            if functions is not None:
                shape = (-1, len(functions))
                self._shells.append(_Shells(members.reshape(shape), signs.reshape(shape), functions))
        self.irreps = np.concatenate(
            [
                np.repeat(sector.irreps[shells.determinants[:, 0]], shells.functions.shape[1])
                for shells in self._shells
            ]
        )
        # It lacks the exchange between determinants, which is good enough for a preconditioner.
        self.diagonal = np.concatenate(
            [(sector.diagonal[shells.determinants] @ shells.functions**2).ravel() for shells in self._shells]
        )

    def to_determinants(self, coordinates: np.ndarray) -> np.ndarray:
        vectors = np.zeros((len(coordinates), self.size))
        start = 0
        for members, signs, functions in self._shells:
            stop = start + len(members) * functions.shape[1]
            piece = coordinates[:, start:stop].reshape(-1, functions.shape[1]) @ functions.T
            vectors[:, members] = piece.reshape(-1, *members.shape) * signs
            start = stop
        return vectors

    def from_determinants(self, vectors: np.ndarray) -> np.ndarray:
        pieces = [
            (vectors.take(members, axis=1) * signs).reshape(-1, len(functions)) @ functions
            for members, signs, functions in self._shells
        ]
        return np.hstack([piece.reshape(len(vectors), -1) for piece in pieces])
