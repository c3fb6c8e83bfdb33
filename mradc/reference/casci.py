"""The active space: which ones can exist, and the Hamiltonian H_act on its determinants."""

import numpy as np
from pyscf.fci import cistring, direct_spin1, direct_spin1_symm

from mradc.base.errors import InputError
from mradc.reference.spin import Electrons, ci_shape

# Beyond these, the strings' tables and a few dozen CI vectors no longer fit in a workstation.
MAX_ACTIVE_ORBITALS = 32
MAX_DETERMINANTS = 20_000_000
# Below this many determinants, sorting them by irrep costs more than it saves.
_WORTH_BLOCKING = 2000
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
    """H_act on the determinants with the given alpha and beta electrons. Every product goes through `apply`.

    `orbsym` labels the active orbitals, if the integrals have a point group.
    """

    def __init__(
        self,
        one_body: np.ndarray,
        two_body: np.ndarray,
        electrons: Electrons,
        orbsym: np.ndarray | None = None,
    ) -> None:
        self.ncas = ncas = len(one_body)
        self.one_body = np.ascontiguousarray(one_body)
        self.two_body = two_body
        self.electrons = electrons
        self.orbsym = np.zeros(ncas, dtype=int) if orbsym is None else orbsym
        self.shape = ci_shape(ncas, electrons)
        self.size = self.shape[0] * self.shape[1]
        self.diagonal = np.zeros(1)
        if sum(electrons):
            self.diagonal = direct_spin1.make_hdiag(self.one_body, two_body, ncas, electrons)
        if self.size > 1:
            self._absorbed = direct_spin1.absorb_h1e(self.one_body, two_body, ncas, electrons, 0.5)
            self._links = tuple(cistring.gen_linkstr_index_trilidx(range(ncas), n) for n in electrons)

    def apply(self, ci: np.ndarray, irrep: int | None = None) -> np.ndarray:
        """H_act times a flat vector. Naming the vector's irrep only makes it faster."""
        if self.size == 1:
            return self.diagonal * ci
        arguments = (self._absorbed, ci, self.ncas, self.electrons, self._links)
        if irrep is not None and self.orbsym.any() and self.size > _WORTH_BLOCKING:
            image = direct_spin1_symm.contract_2e(*arguments, self.orbsym, irrep)
        else:
            image = direct_spin1.contract_2e(*arguments)
        return np.asarray(image).ravel()

    def energy(self, ci: np.ndarray) -> float:
        """The expectation value for a normalised vector."""
        return float(ci.ravel() @ self.apply(ci.ravel()))

    def preconditioner(self, energy: float) -> np.ndarray:
        """A positive diagonal that stands in for the inverse of |H_act - energy|."""
        return 1 / np.maximum(abs(self.diagonal - energy), _SMALLEST_DENOMINATOR)
