"""Names of states and orbitals, with the angular momentum of linear molecules and atoms.

The solver works in an abelian point group, where Sigma+ and half of Delta share an irrep. Angular
momentum is measured instead, and a state that has no sharp value keeps the name of its irrep.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from mradc.calculation.roots import Roots
from mradc.reference import Reference

_LINEAR = ("Sigma", "Pi", "Delta", "Phi", "Gamma")
_ATOMIC = ("S", "P", "D", "F", "G", "H", "I")

_OFF_AXIS_BOHR = 1e-4
# A rotation that leaks more than this out of the core, active or external space is no symmetry.
_LEAK = 0.3
# Squares of neighbouring momenta differ by at least 1.
_SHARP = 0.1


class Names:
    """Term symbols and orbital labels for one Reference."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        active_end = reference.ncore + reference.ncas
        self._spaces = (
            slice(0, reference.ncore),
            slice(reference.ncore, active_end),
            slice(active_end, None),
        )
        self._orbsym = np.asarray(reference.orbsym)
        rotations = _rotations(reference.mol, reference.mo_coeff)
        self._is_atom = len(rotations) == 3
        self._letters = _ATOMIC if self._is_atom else _LINEAR
        self._orbital_momenta = [
            self._momentum(square) if rotations else None
            for square in sum(((g**2).sum(axis=0) for g in rotations), np.zeros(len(self._orbsym)))
        ]
        within = [self._within_spaces(g) for g in rotations]
        closed = all(np.linalg.norm(g - w, 2) < _LEAK for g, w in zip(rotations, within, strict=True))
        self._generators = within if closed else []

    def terms(self, roots: Roots) -> list[str]:
        squares = roots.squared_generators(self._generators) if self._generators else None
        # Rotating a reference such as Pi leads out of the space of the operators, and only the CASCI
        # part of a state is then measured in full.
        measured = (roots.weights["active"] > 0.5) | self._reference_is_invariant()
        terms = []
        for state, irrep in enumerate(roots.irreps.tolist()):
            momentum = self._momentum(squares[state]) if squares is not None and measured[state] else None
            name = None if momentum is None else self._spatial_term(momentum, irrep)
            terms.append(f"{roots.multiplicities[state]}{name or self._reference.irrep_names[irrep]}")
        return terms

    def orbitals(self) -> list[str]:
        """A label for each orbital. The members of a degenerate shell share theirs."""
        energies = self._reference.orbital_energies
        indices = np.arange(len(energies))
        labels = [str(index + 1) for index in indices]
        seen: Counter[str] = Counter()
        # Angular names are all or nothing where it matters, or the shells would be miscounted.
        occupied = self._orbital_momenta[: self._spaces[1].stop]
        momenta = self._orbital_momenta if None not in occupied else [None] * len(labels)
        for space in self._spaces:
            for index in indices[space][np.argsort(energies[space], kind="stable")]:
                name, size, first = self._shell(momenta[index], int(self._orbsym[index]))
                if name:
                    labels[index] = f"{first + seen[name] // size}{name}"
                    seen[name] += 1
        return labels

    def _shell(self, momentum: int | None, irrep: int) -> tuple[str, int, int]:
        """The name of a kind of shell, its number of orbitals and the number that its first one gets."""
        if momentum is None:
            has_symmetry = self._reference.group != "C1"
            return (self._reference.irrep_names[irrep].lower() if has_symmetry else ""), 1, 1
        letter = self._letters[momentum].lower()
        if self._is_atom:
            return letter, 2 * momentum + 1, momentum + 1
        return letter + self._parity(irrep), 2 if momentum else 1, 1

    def _reference_is_invariant(self) -> bool:
        from pyscf.fci.direct_nosym import contract_1e

        reference, active = self._reference, self._spaces[1]
        if not reference.nelecas or len(reference.level) > 1:
            return True
        electrons = (reference.nelecas + reference.spin) // 2, (reference.nelecas - reference.spin) // 2
        blocks = (generator[active, active].copy() for generator in self._generators)
        rotated = [contract_1e(block, reference.ci, reference.ncas, electrons) for block in blocks]
        return bool(np.sum(np.square(rotated)) < _SHARP)

    def _within_spaces(self, generator: np.ndarray) -> np.ndarray:
        kept = np.zeros_like(generator)
        for space in self._spaces:
            kept[space, space] = generator[space, space]
        return kept

    def _momentum(self, square: float) -> int | None:
        for momentum in range(len(self._letters)):
            if abs(square - momentum * (momentum + self._is_atom)) < _SHARP:
                return momentum
        return None

    def _parity(self, irrep: int) -> str:
        last = self._reference.irrep_names[irrep][-1]
        return f"_{last}" if last in "gu" else ""

    def _spatial_term(self, momentum: int, irrep: int) -> str | None:
        letter, parity = self._letters[momentum], self._parity(irrep)
        if self._is_atom:
            return letter + ("o" if parity == "_u" else "")
        # Every sigma orbital is even under reflection in a plane through the axis, and the rotation
        # about the axis is odd. That fixes the sign in any subgroup and any orientation.
        plus = _products(self._irreps_of_orbitals(0))
        generator = np.abs(self._generators[0])
        p, q = np.unravel_index(generator.argmax(), generator.shape)
        rotation = int(self._orbsym[p] ^ self._orbsym[q]) if generator[p, q] > _LEAK else None
        even = plus | {label ^ (rotation or 0) for label in plus}
        odd = {label ^ pi for label in even for pi in self._irreps_of_orbitals(1)}
        if irrep not in (odd if momentum % 2 else even):
            return None
        if momentum or rotation in plus:
            return letter + parity
        return letter + parity + ("+" if irrep in plus else "-")

    def _irreps_of_orbitals(self, momentum: int) -> set[int]:
        pairs = zip(self._orbsym.tolist(), self._orbital_momenta, strict=True)
        return {irrep for irrep, found in pairs if found == momentum}


def _products(irreps: Iterable[int]) -> set[int]:
    products = {0}
    for irrep in irreps:
        products |= {product ^ irrep for product in products}
    return products


def _rotations(mol: Any, mo_coeff: np.ndarray | None) -> list[np.ndarray]:
    """Generators over the orbitals: three for an atom, one for a linear molecule, else none."""
    if mol is None or mo_coeff is None:
        return []
    centre = mol.atom_coords().mean(axis=0)
    _, extents, axes = np.linalg.svd(mol.atom_coords() - centre)
    if mol.natm > 1:
        if extents[1] > _OFF_AXIS_BOHR:
            return []
        axes = axes[:1]
    # with_common_origin writes into the molecule, which belongs to the caller.
    shifted = mol.copy()
    shifted.set_common_origin(centre)
    about_xyz = shifted.intor("int1e_cg_irxp", comp=3)
    generators = [mo_coeff.T @ np.tensordot(axis, about_xyz, 1) @ mo_coeff for axis in axes]
    return [(g - g.T) / 2 for g in generators]
