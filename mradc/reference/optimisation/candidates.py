"""Orbitals from which an active space is chosen, and the start that they make for a CASSCF."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import symm

from mradc.active.interface import CasSpace, electrons_of
from mradc.active.providers import cas_space
from mradc.reference.optimisation.keys import ReferenceKeys

# The classes of Hartree-Fock orbitals, which are never mixed. The last three are also their occupations.
FROZEN, FULL, OPEN, EMPTY = 3, 2, 1, 0
# In hartree: orbitals whose energies are this close form a shell.
_SHELL_WIDTH = 2e-3
# Values are rounded before they are sorted, so that noise does not order a degenerate shell.
DIGITS = 9


@dataclass(frozen=True)
class Start:
    """Orbitals, the size of the active space, the irrep of the state, and how many orbitals stay fixed."""

    orbitals: np.ndarray
    ncas: int
    nelecas: int
    irrep: int
    frozen: int
    # Orbitals that followed one state hide its neighbours, so this many states are taken to be near.
    near_states: int = 1
    choice: str = ""  # what cas = "auto" has to say of them
    bond_dimension: int | None = None  # if DMRG finds the states

    def explained(self, choice: str) -> "Start":
        return replace(self, choice=choice)

    def active(self, mol: Any) -> slice:
        ncore = (mol.nelectron - self.nelecas) // 2
        return slice(ncore, ncore + self.ncas)

    def space(self, mol: Any) -> CasSpace:
        orbsym = orbital_irreps(mol, self.orbitals[:, self.active(mol)])
        return cas_space(orbsym, electrons_of(self.nelecas, mol.spin), self.bond_dimension)


def shells_by_energy(numbers: np.ndarray, energies: np.ndarray) -> list[list[int]]:
    borders = np.flatnonzero(abs(np.diff(energies)) > _SHELL_WIDTH) + 1
    return [shell.tolist() for shell in np.split(numbers, borders)]


@dataclass(frozen=True)
class Candidates:
    """Orbitals to choose from, over those of Hartree-Fock, with the values that order each class."""

    vectors: np.ndarray
    orbsym: np.ndarray
    classes: np.ndarray
    ranks: np.ndarray
    fock: np.ndarray

    def shells(self, numbers: np.ndarray) -> list[list[int]]:
        """Some of the candidates, in their order, with neighbours of one energy together."""
        vectors = self.vectors[:, numbers]
        energies = np.einsum("pi,pi->i", vectors, self.fock @ vectors)
        return shells_by_energy(numbers, energies)

    def ranked_by(self, operator: np.ndarray) -> "Candidates":
        """Diagonalise within each irrep and class; the largest eigenvalues of a class come first."""
        vectors, values = self.vectors.copy(), np.empty(len(self.orbsym))
        for irrep, kind in set(zip(self.orbsym, self.classes, strict=True)):
            members = (self.orbsym == irrep) & (self.classes == kind)
            values[members], rotation = np.linalg.eigh(vectors[:, members].T @ operator @ vectors[:, members])
            vectors[:, members] = vectors[:, members] @ rotation
        order = np.lexsort((self.orbsym, -values.round(DIGITS), -self.classes))
        return Candidates(
            vectors[:, order], self.orbsym[order], self.classes[order], values[order], self.fock
        )

    def freezing(self, job: ReferenceKeys, field: Any, eligible: Any = True) -> "Candidates":
        """With those of the eligible full orbitals that the job freezes kept out of all later mixing."""
        classes, full = self.classes.copy(), np.flatnonzero(eligible & (self.classes == FULL))
        classes[full[job.frozen_among(field.mol, field.mo_coeff @ self.vectors[:, full])]] = FROZEN
        return replace(self, classes=classes)


def orbital_irreps(mol: Any, orbitals: np.ndarray) -> np.ndarray:
    """PySCF's ids of orbitals. Raises ValueError if they are not symmetric."""
    if not mol.symmetry:
        return np.zeros(orbitals.shape[1], dtype=int)
    return np.asarray(symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, np.array(orbitals)))
