"""From a Hamiltonian and a CAS state to the fields of a Reference."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf.fci import direct_spin1

from mradc.errors import MRADCWarning
from mradc.reference import symmetry
from mradc.reference.casci import ActiveHamiltonian
from mradc.reference.integrals import Integrals
from mradc.reference.spin import Electrons


@dataclass(frozen=True)
class Problem:
    """A Hamiltonian with its core folded in. Matrices are over the basis of `integrals.orbitals`."""

    integrals: Integrals
    active: slice
    core_energy: float
    core_hamiltonian: np.ndarray
    active_two_body: np.ndarray

    @classmethod
    def fold(cls, integrals: Integrals, one_body: np.ndarray, constant: float, ncore: int) -> "Problem":
        """Fold the first `ncore` orbitals into the one-body part and the constant."""
        active = slice(ncore, integrals.ninternal)
        core = integrals.orbitals[:, :ncore]
        density = 2 * core @ core.T
        folded = one_body + integrals.mean_field(density) if ncore else one_body
        two_body = np.zeros((0, 0, 0, 0))
        if active.stop > ncore:
            two_body = integrals.within(integrals.orbitals[:, active])
        return cls(
            integrals, active, float(constant + np.vdot(density, one_body + folded) / 2), folded, two_body
        )

    @property
    def active_one_body(self) -> np.ndarray:
        orbitals = self.integrals.orbitals[:, self.active]
        return orbitals.T @ self.core_hamiltonian @ orbitals

    def hamiltonian(self, electrons: Electrons) -> ActiveHamiltonian:
        """H_act for these alpha and beta electrons."""
        return ActiveHamiltonian(self.active_one_body, self.active_two_body, electrons)

    def energy(self, ci: np.ndarray, electrons: Electrons) -> float:
        """The total energy of a normalised CI vector."""
        return self.core_energy + self.hamiltonian(electrons).energy(ci)


def canonical_fields(
    problem: Problem, ci: np.ndarray, electrons: Electrons, dipoles: np.ndarray | None, mol: Any
) -> dict[str, Any]:
    """Converge a CI vector with M_S = S, then diagonalise the core and external blocks of its Fock matrix."""
    integrals, active = problem.integrals, problem.active
    ncas = active.stop - active.start
    nmo = integrals.orbitals.shape[1]
    labels = _checked_labels(problem, ci, electrons, mol)
    hamiltonian = problem.hamiltonian(electrons)
    if labels is None:
        active_energy, ci = hamiltonian.refine(ci)
    else:
        allowed = symmetry.determinant_irreps(labels.orbsym[active], electrons) == labels.irrep
        active_energy, ci = hamiltonian.refine(ci * allowed, labels.orbsym[active], labels.irrep)

    active_orbitals, core = integrals.orbitals[:, active], integrals.orbitals[:, : active.start]
    density = np.zeros_like(problem.core_hamiltonian)
    fock = problem.core_hamiltonian
    if sum(electrons):
        density = active_orbitals @ direct_spin1.make_rdm1(ci, ncas, electrons) @ active_orbitals.T
        fock = fock + integrals.mean_field(density)
    if labels is None or not (
        symmetry.is_symmetric(_over(labels.orbitals, fock), labels.orbsym)
        and abs(ci[~allowed]).max(initial=0) < symmetry.FORBIDDEN
    ):
        labels = symmetry.Labels("C1", integrals.orbitals, np.zeros(nmo, dtype=int), 0)
    if mol is not None and symmetry.breaks_symmetry(
        mol, density + 2 * core @ core.T, active_orbitals, ci, electrons
    ):
        warn_of_degeneracy()

    orbitals, orbsym = _diagonalise(fock, labels, active)
    fock = _over(orbitals, fock)
    return {
        "ncore": active.start,
        "ncas": ncas,
        "nexternal": nmo - active.stop,
        "nelecas": sum(electrons),
        "spin": electrons[0] - electrons[1],
        "energy": problem.core_energy + active_energy,
        "active_energy": active_energy,
        "ci": ci,
        "core_hamiltonian": _over(orbitals, problem.core_hamiltonian),
        "fock": fock,
        "orbital_energies": fock.diagonal().copy(),
        "group": labels.group,
        "orbsym": orbsym,
        "irrep": labels.irrep,
        "dipoles": None if dipoles is None else _over(orbitals, dipoles),
        "mol": mol,
        "mo_coeff": None if mol is None else orbitals,
        "max_memory": integrals.max_memory,
        "integrals": integrals.rebased(orbitals, active.stop, integrals.max_memory),
    }


def warn_of_degeneracy() -> None:
    """Say what one state of a degenerate level does to a spectrum."""
    warnings.warn(
        "the reference is spatially degenerate, or its active space splits a degenerate shell: it breaks "
        "the symmetry, so degenerate levels split, and a degenerate partner shows up as a state near zero",
        MRADCWarning,
        stacklevel=2,
    )


def _over(orbitals: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    matrix = orbitals.T @ matrix @ orbitals
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def _checked_labels(
    problem: Problem, ci: np.ndarray, electrons: Electrons, mol: Any
) -> symmetry.Labels | None:
    labels = symmetry.label(mol, problem.integrals.orbitals, problem.active, ci, electrons)
    if (
        labels is not None
        and symmetry.is_symmetric(_over(labels.orbitals, problem.core_hamiltonian), labels.orbsym)
        and symmetry.is_symmetric(problem.active_two_body, labels.orbsym[problem.active])
    ):
        return labels
    return None


def _diagonalise(fock: np.ndarray, labels: symmetry.Labels, active: slice) -> tuple[np.ndarray, np.ndarray]:
    orbitals, orbsym = np.array(labels.orbitals, order="C"), labels.orbsym.copy()
    for space in (slice(active.start), slice(active.stop, None)):
        columns, irreps = orbitals[:, space], orbsym[space]
        energies = np.empty(len(irreps))
        for irrep in np.unique(irreps):
            members = irreps == irrep
            energies[members], rotation = np.linalg.eigh(_over(columns[:, members], fock))
            columns[:, members] = columns[:, members] @ rotation
        # Rounding keeps noise from deciding the order within a degenerate level.
        order = np.lexsort((irreps, energies.round(10)))
        orbitals[:, space], orbsym[space] = columns[:, order], irreps[order]
    return orbitals, orbsym
