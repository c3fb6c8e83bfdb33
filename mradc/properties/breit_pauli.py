"""The mean-field Breit-Pauli operator, as h[k, p, r] in H_SO = sum of i h[k, p, r] s_k p+ r.

The two-electron part is folded with the spin-averaged density of the reference's level (Hess et al., Chem.
Phys. Lett. 251, 365 (1996); Neese, J. Chem. Phys. 122, 034107 (2005)). Its integrals are contracted as they
are made, so nothing larger than a few matrices over the basis is held.
"""

from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data.nist import ALPHA
from pyscf.fci.direct_spin1 import make_rdm1
from pyscf.scf import jk

from mradc.base.errors import InputError
from mradc.reference import Reference

# Spin-same-orbit gives 1/2 of each exchange term, and spin-other-orbit twice that.
EXCHANGE_SHARE = 1.5


def check_operator_exists(mol: Any) -> None:
    """Raises unless the operator can be made for this molecule. It costs nothing."""
    if mol is None:
        raise InputError(
            "spin-orbit coupling needs the spin-orbit integrals, which an FCIDUMP or a model Hamiltonian "
            "does not hold; in Python, give them as states.spin_orbit(h)"
        )
    with_terms = {row[gto.ATOM_OF] for row in mol._ecpbas if row[gto.SO_TYPE_OF]}
    lacking = {mol.atom_pure_symbol(atom) for atom in _with_potentials(mol) if atom not in with_terms}
    if lacking:
        raise InputError(
            f"the core potential of {', '.join(sorted(lacking))} has no spin-orbit terms, and the coupling "
            "arises in the core that it replaces; use one that has them, such as crenbl, "
            "or an all-electron basis"
        )


def mean_field_operator(reference: Reference) -> np.ndarray:
    """Over the atomic basis. An atom with a core potential brings that potential's spin-orbit terms, which
    stand for both its nucleus and its electrons."""
    check_operator_exists(reference.mol)
    mol, density = reference.mol.copy(), _density(reference)
    replaced = _with_potentials(mol)
    operator = -mol.intor("ECPso") if replaced else np.zeros((3, mol.nao, mol.nao))
    for atom in replaced:
        functions = slice(*mol.aoslice_by_atom()[atom, 2:])
        density[functions] = density[:, functions] = 0
        mol._atm[atom, gto.CHARGE_OF] = 0
    if density.any():
        operator += ALPHA**2 / 2 * (mol.intor("int1e_pnucxp", comp=3) + _screening(mol, density))
    return (operator - operator.swapaxes(1, 2)) / 2


def _with_potentials(mol: Any) -> list[int]:
    """The atoms whose core electrons a potential replaces."""
    return [atom for atom in range(mol.natm) if mol.atom_nelec_core(atom)]


def _screening(mol: Any, density: np.ndarray) -> np.ndarray:
    coulomb, exchange = jk.get_jk(
        mol, [density] * 2, ["ijkl,lk->ij", "ijkl,jk->il"], intor="int2e_p1vxp1", aosym="a4ij", comp=3
    )
    return coulomb - EXCHANGE_SHARE * (exchange - exchange.swapaxes(1, 2))


def _density(reference: Reference) -> np.ndarray:
    """Summed over spins and averaged over the level, over the atomic basis."""
    orbitals = reference.integrals.orbitals
    core = orbitals[:, : reference.ncore]
    density = 2 * core @ core.T
    if reference.nelecas:
        active = orbitals[:, reference.ncore : reference.ncore + reference.ncas]
        electrons = (reference.nelecas + reference.spin) // 2, (reference.nelecas - reference.spin) // 2
        within = np.mean([make_rdm1(ci, reference.ncas, electrons) for ci in reference.level], axis=0)
        density += active @ within @ active.T
    return density
