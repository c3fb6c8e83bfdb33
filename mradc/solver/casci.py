"""Coordinates for the Z manifold: the CI vectors of one spin, without the reference."""

from collections.abc import Mapping

import numpy as np

from mradc.active.configurations import Configurations
from mradc.active.space import Sector
from mradc.errors import InputError

from .davidson import lowest_roots

DEGENERATE = 1e-6  # hartree
TOLERANCE = 1e-9
# H_act is diagonalised among the lowest functions of each irrep, as a preconditioner. This bounds the
# number of functions, and that number times the determinants.
MOST_DIAGONALISED, DIAGONALISATION_BUDGET = 200, 600_000


class CasciBasis:
    """Configuration state functions, reflected so that one is the reference, which is then left out."""

    def __init__(self, sector: Sector, spin: int, reference: np.ndarray | None) -> None:
        self._functions = Configurations(sector, spin)
        self._sector = sector
        self.irreps, self.diagonal = self._functions.irreps, self._functions.diagonal.copy()
        self._reflection: tuple[int, np.ndarray] | None = None
        self._rotations: list[tuple[np.ndarray, np.ndarray]] = []
        self._states: np.ndarray | None = None
        if reference is not None:
            normal = self._functions.from_determinants(reference[None])[0]
            leading = int(np.argmax(np.round(np.abs(normal), 8)))
            normal[leading] += np.sign(normal[leading])
            self._reflection = leading, normal * np.sqrt(2) / np.linalg.norm(normal)
            self.irreps, self.diagonal = np.delete(self.irreps, leading), np.delete(self.diagonal, leading)

    def to_determinants(self, coordinates: np.ndarray) -> np.ndarray:
        vectors = coordinates.copy() if self._states is None else coordinates @ self._states
        for members, rotation in self._rotations:
            vectors[:, members] = vectors[:, members] @ rotation.T
        if self._reflection:
            leading, normal = self._reflection
            vectors = np.insert(vectors, leading, 0.0, axis=1)
            vectors -= np.outer(vectors @ normal, normal)
        return self._functions.to_determinants(vectors)

    def from_determinants(self, determinants: np.ndarray) -> np.ndarray:
        vectors = self._functions.from_determinants(determinants)
        if self._reflection:
            leading, normal = self._reflection
            vectors = np.delete(vectors - np.outer(vectors @ normal, normal), leading, axis=1)
        for members, rotation in self._rotations:
            vectors[:, members] = vectors[:, members] @ rotation
        return vectors if self._states is None else vectors @ self._states.T

    def hamiltonian(self, coordinates: np.ndarray) -> np.ndarray:
        return self.from_determinants(self._sector.hamiltonian(self.to_determinants(coordinates)))

    def by_irrep(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.irreps == irrep) for irrep in np.unique(self.irreps)]

    def diagonalise_lowest(self) -> None:
        count = min(MOST_DIAGONALISED, DIAGONALISATION_BUDGET // self._sector.segment.size)
        chosen = [
            members[np.argsort(self.diagonal[members], kind="stable")[:count]] for members in self.by_irrep()
        ]
        if count < 2 or not chosen:
            return
        units = np.zeros((max(map(len, chosen)), len(self.diagonal)))
        for members in chosen:
            units[np.arange(len(members)), members] = 1.0
        images = self.hamiltonian(units)
        for members in chosen:
            self.diagonal[members], rotation = np.linalg.eigh(images[: len(members), members])
            self._rotations.append((members, rotation))

    def restrict(self, states: np.ndarray, energies: np.ndarray) -> None:
        """Keep only the span of some orthonormal states, each of one irrep."""
        self.irreps = self.irreps[np.argmax(np.abs(states), axis=1)] if len(states) else self.irreps[:0]
        self._states, self.diagonal = states, energies


def keep_lowest_multiplets(bases: Mapping[int, CasciBasis], count: int) -> None:
    """Restrict the bases of all spins to the lowest CASCI states, with the last degenerate level whole."""
    ends = np.cumsum([0, *(len(basis.diagonal) for basis in bases.values())])
    spans = [(basis, slice(*span)) for basis, *span in zip(bases.values(), ends, ends[1:], strict=False)]
    if count >= ends[-1]:
        return
    sectors = [(basis, span, members) for basis, span in spans for members in basis.by_irrep()]
    sector = spans[0][0]._sector

    def multiply(vectors: np.ndarray) -> np.ndarray:
        images = sector.hamiltonian(
            np.sum([basis.to_determinants(vectors[:, span]) for basis, span in spans], axis=0)
        )
        return np.hstack([basis.from_determinants(images) for basis, _ in spans])

    diagonal = np.concatenate([basis.diagonal for basis in bases.values()])
    coordinates = [members + span.start for _, span, members in sectors]
    asked, kept = count, []
    while count and asked < ends[-1]:
        asked = min(asked + 5, ends[-1])
        roots, settled = lowest_roots(multiply, diagonal, coordinates, asked, TOLERANCE, 500)
        if not settled:
            raise InputError(f"the {count} lowest CASCI states did not converge; leave ncasci out")
        kept = [root for root in roots if root.energy <= roots[count - 1].energy + DEGENERATE]
        if len(kept) < len(roots):
            break
    for basis, _ in spans:
        own = [root for root in kept if sectors[root.sector][0] is basis]
        states = np.zeros((len(own), len(basis.diagonal)))
        for state, root in zip(states, own, strict=True):
            state[sectors[root.sector][2]] = root.vector
        basis.restrict(states, np.array([root.energy for root in own]))
