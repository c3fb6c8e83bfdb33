"""Orbitals that describe a transition, and Molden files of them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mradc.results.files import PathLike, replacing

# Below this squared norm the moments are the small tail of a state that moves several electrons.
_ONE_ELECTRON = 0.05
_LEADING_SHARE = 0.1
_LEADING_COUNT = 3


class Transition(NamedTuple):
    """An electron leaves `source` and enters `target`. Ionisation has no target, attachment no source."""

    source: str | None
    target: str | None
    share: float

    def __str__(self) -> str:
        return f"{self.source or ''} -> {self.target or ''}".strip() + f" ({self.share:.2f})"


class NaturalTransitionOrbitals(NamedTuple):
    """Pairs of hole and particle orbitals, in columns, by falling weight."""

    weights: np.ndarray
    holes: np.ndarray
    particles: np.ndarray


def leading_transitions(
    moments: np.ndarray, kind: str, labels: Sequence[str], same_spin: bool
) -> list[Transition]:
    """The largest shares of one state's squared moments, summed over degenerate shells."""
    squares = moments**2
    if kind == "ee" and same_spin:
        # Without a spin flip the diagonal moves no electron. It is what a double excitation leaves.
        np.fill_diagonal(squares, 0)
    if squares.sum() < _ONE_ELECTRON:
        return []
    squares /= squares.sum()
    shares: dict[tuple[str | None, str | None], float] = defaultdict(float)
    for position in np.argwhere(squares > 1e-6):
        source = None if kind == "ea" else labels[position[-1]]
        target = None if kind == "ip" else labels[position[0]]
        shares[source, target] += float(squares[tuple(position)])
    ranked = sorted(shares.items(), key=lambda item: -round(item[1], 6))[:_LEADING_COUNT]
    ranked = ranked[:1] + [item for item in ranked[1:] if item[1] >= _LEADING_SHARE]
    return [Transition(source, target, share) for (source, target), share in ranked]


def natural_transition_orbitals(density: np.ndarray) -> NaturalTransitionOrbitals:
    """The singular vectors of <n| p+ q |0>. A state that no one-electron operator reaches has none."""
    particles, values, holes = np.linalg.svd(density)
    kept = values > 1e-6
    weights = values[kept] ** 2
    return NaturalTransitionOrbitals(weights / weights.sum(), holes[kept].T, particles[:, kept])


@dataclass(frozen=True)
class OrbitalBasis:
    """Enough of the molecule to draw orbitals, in a form that can be stored."""

    molecule: str
    mo_coeff: np.ndarray

    @classmethod
    def of(cls, reference: Any) -> "OrbitalBasis":
        from mradc.reference.storage import describe_source

        return cls(describe_source(reference.mol, reference.integrals), reference.mo_coeff)

    def write_molden(self, path: PathLike, orbitals: Sequence[tuple[str, float, float, np.ndarray]]) -> None:
        """Each orbital is a label, an energy, an occupation and coefficients over the canonical MOs."""
        from pyscf.tools import molden

        from mradc.reference.storage import restore_source

        mol, _ = restore_source(self.molecule, None, self.mo_coeff, ninternal=0, max_memory=0)
        labels, energies, occupations, vectors = zip(*orbitals, strict=True)
        coefficients = self.mo_coeff @ np.column_stack(vectors)
        with replacing(path) as scratch:
            molden.from_mo(mol, str(scratch), coefficients, symm=labels, ene=energies, occ=occupations)
