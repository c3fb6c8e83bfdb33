"""The molecule's Hamiltonian with its core orbitals folded into a constant and a one-body field."""

from dataclasses import dataclass

import numpy as np

from mradc.reference.casci import CasciHamiltonian
from mradc.reference.integrals import Integrals
from mradc.reference.spin import Electrons


@dataclass(frozen=True)
class FoldedHamiltonian:
    """A Hamiltonian with its core folded in. Matrices are over the basis of `integrals.orbitals`."""

    integrals: Integrals
    active: slice
    core_energy: float
    core_hamiltonian: np.ndarray
    active_two_body: np.ndarray

    @classmethod
    def fold(
        cls, integrals: Integrals, one_body: np.ndarray, constant: float, ncore: int
    ) -> "FoldedHamiltonian":
        """Fold the first `ncore` orbitals into the one-body part and the constant."""
        active = slice(ncore, integrals.ninternal)
        core = integrals.orbitals[:, :ncore]
        density = 2 * core @ core.T
        folded = one_body + integrals.mean_field(density) if ncore else one_body
        two_body = np.zeros((0, 0, 0, 0))
        if active.stop > ncore:
            two_body = integrals.within(integrals.orbitals[:, active])
        core_energy = float(constant + np.vdot(density, one_body + folded) / 2)
        return cls(integrals, active, core_energy, folded, two_body)

    @property
    def active_one_body(self) -> np.ndarray:
        """The one-body part of H_act."""
        orbitals = self.integrals.orbitals[:, self.active]
        return orbitals.T @ self.core_hamiltonian @ orbitals

    def hamiltonian(self, electrons: Electrons, orbsym: np.ndarray | None = None) -> CasciHamiltonian:
        """H_act for these alpha and beta electrons."""
        return CasciHamiltonian(self.active_one_body, self.active_two_body, electrons, orbsym)

    def energy(self, ci: np.ndarray, electrons: Electrons) -> float:
        """The total energy of a normalised CI vector."""
        return self.core_energy + self.hamiltonian(electrons).energy(ci)
