"""The active space: which ones can exist, and the Hamiltonian H_act on its determinants."""

import numpy as np

from mradc.active.determinants import ActiveOrbitals, Determinants
from mradc.active.hamiltonian import ActiveHamiltonian
from mradc.arrays.layout import group_order
from mradc.base.errors import InputError
from mradc.reference.spin import Electrons, ci_shape

# Beyond these, the strings' tables and a few dozen CI vectors no longer fit in a workstation.
MAX_ACTIVE_ORBITALS = 32
MAX_DETERMINANTS = 20_000_000
# In hartree: the least that a preconditioner divides by, about the correlation energy of an active space.
_SMALLEST_DENOMINATOR = 0.1


def active_electrons(ncas: int, nelecas: int, spin: int, nelectron: int, nmo: int) -> Electrons:
    """The alpha and beta electrons of an active space at M_S = S, if that space can exist."""
    name = f"impossible active space of {nelecas} electrons in {ncas} orbitals"
    ncore, odd = divmod(nelectron - nelecas, 2)
    faults = (
        (ncas < 0 or nelecas < 0, "a count is negative"),
        (nelecas > 2 * ncas, f"they hold at most {2 * ncas}"),
        (ncore < 0, f"there are only {nelectron} electrons"),
        (odd, f"it leaves an odd number of the {nelectron} electrons for the core"),
        (ncore + ncas > nmo, f"with {ncore} core orbitals it needs {ncore + ncas}, and there are {nmo}"),
        (spin > min(nelecas, 2 * ncas - nelecas), f"it cannot hold {spin} unpaired electrons"),
    )
    for fault, cause in faults:
        if fault:
            raise InputError(f"{name}: {cause}")
    electrons = (nelecas + spin) // 2, (nelecas - spin) // 2
    if ncas > MAX_ACTIVE_ORBITALS or np.prod(ci_shape(ncas, electrons), dtype=float) > MAX_DETERMINANTS:
        raise InputError(
            f"the active space of {nelecas} electrons in {ncas} orbitals is beyond the limit of "
            f"{MAX_ACTIVE_ORBITALS} orbitals and {MAX_DETERMINANTS:,} determinants"
        )
    return electrons


class CasciHamiltonian:
    """The runtime's H_act for one number of alpha and beta electrons, on CI vectors as PySCF orders them.

    `orbsym` labels the active orbitals, if the integrals have a point group.
    """

    def __init__(
        self,
        one_body: np.ndarray,
        two_body: np.ndarray,
        electrons: Electrons,
        orbsym: np.ndarray | None = None,
    ) -> None:
        self.ncas = len(one_body)
        self.one_body, self.two_body, self.electrons = one_body, two_body, electrons
        self.orbsym = np.zeros(self.ncas, dtype=int) if orbsym is None else orbsym
        orbitals = ActiveOrbitals(tuple(self.orbsym.tolist()), group_order(self.orbsym))
        self._determinants = Determinants(orbitals, *electrons)
        self.shape = self._determinants.shape
        self.size = self.shape[0] * self.shape[1]
        hamiltonian = ActiveHamiltonian(orbitals, one_body, two_body)
        self.diagonal = hamiltonian.diagonal(self._determinants)
        self._action = hamiltonian.on(self._determinants)

    def apply(self, ci: np.ndarray, irrep: int | None = None) -> np.ndarray:
        """H_act times a flat vector. Naming the vector's irrep only makes it faster."""
        if self.size == 1:
            return self.diagonal * ci
        image = np.zeros(self.size)
        for own in np.flatnonzero(self._determinants.axis).tolist() if irrep is None else [irrep]:
            positions = self._determinants.positions_of(own)
            image[positions] = self._action.times(ci[None, positions], own)[0]
        return image

    def energy(self, ci: np.ndarray) -> float:
        """The expectation value for a normalised vector."""
        return float(ci.ravel() @ self.apply(ci.ravel()))

    def preconditioner(self, energy: float) -> np.ndarray:
        """A positive diagonal that stands in for the inverse of |H_act - energy|."""
        return 1 / np.maximum(abs(self.diagonal - energy), _SMALLEST_DENOMINATOR)
