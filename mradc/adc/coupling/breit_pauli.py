"""The mean-field Breit-Pauli operator, as h[k, p, r] in H_SO = sum of i h[k, p, r] s_k p+ r.

The two-electron part is folded with the spin-averaged density of the reference's level (Hess et al., Chem.
Phys. Lett. 251, 365 (1996); Neese, J. Chem. Phys. 122, 034107 (2005)). Its integrals are contracted as they
are made, a block at a time.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.ao2mo.outcore import balance_partition
from pyscf.data.nist import ALPHA
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper

from mradc.adc.properties.potentials import replaced_atoms, spin_orbit_potentials
from mradc.base.errors import InputError
from mradc.reference import Reference
from mradc.reference.relativity import has_x2c

# Spin-same-orbit gives 1/2 of each exchange term, and spin-other-orbit twice that.
EXCHANGE_SHARE = 1.5
_BLOCK_ELEMENTS = 4e6  # of the two-electron integrals that are held at a time


def check_operator_exists(mol: Any) -> None:
    """Raises unless the operator can be made for this molecule. It costs nothing."""
    if mol is None:
        raise InputError(
            "spin-orbit coupling needs the spin-orbit integrals, which an FCIDUMP or a model Hamiltonian "
            "does not hold; in Python, give them as states.spin_orbit(h)"
        )
    spin_orbit_potentials(mol)


def mean_field_operator(reference: Reference) -> np.ndarray:
    """Over the atomic basis. An atom with a core potential brings that potential's spin-orbit terms, which
    stand for both its nucleus and its electrons."""
    check_operator_exists(reference.mol)
    mol, density = reference.mol.copy(), _density(reference)
    replaced = replaced_atoms(mol)
    operator = np.zeros((3, mol.nao, mol.nao))
    if replaced:
        functions = {"basis": mol._basis, "cart": mol.cart, "ecp": spin_orbit_potentials(mol)}
        operator -= gto.M(atom=mol._atom, unit="bohr", spin=None, verbose=0, **functions).intor("ECPso")
    for atom in replaced:
        own = slice(*mol.aoslice_by_atom()[atom, 2:])
        density[own] = density[:, own] = 0
        mol._atm[atom, gto.CHARGE_OF] = 0
    if density.any():
        nuclear = _x2c_nuclear(mol) if has_x2c(reference) else mol.intor("int1e_pnucxp", comp=3)
        operator += ALPHA**2 / 2 * (nuclear + _screening(mol, density))
    return (operator - operator.swapaxes(1, 2)) / 2


def _x2c_nuclear(mol: Any) -> np.ndarray:
    """The nuclear term acts on the small component, which X2C folds into the large one."""
    x2c = SpinFreeX2CHelper(mol)
    primitives = x2c.get_xmol()[0]
    return x2c.picture_change((None, primitives.intor("int1e_pnucxp", comp=3)))


def _screening(mol: Any, density: np.ndarray) -> np.ndarray:
    """From blocks of (ij|kl), which is antisymmetric in ij. PySCF's driver would reserve gigabytes."""
    coulomb, exchange = np.zeros((2, 3, mol.nao, mol.nao))
    starts, widest = mol.ao_loc, max(int(np.sqrt(_BLOCK_ELEMENTS / 3) / mol.nao), 1)
    blocks = [shells[:2] for shells in balance_partition(starts, widest)]
    for column_shells, row_shells in combinations_with_replacement(blocks, 2):
        rows, columns = (slice(*starts[list(shells)]) for shells in (row_shells, column_shells))
        shells = (*row_shells, *column_shells, 0, mol.nbas, 0, mol.nbas)
        packed = mol.intor("int2e_p1vxp1", comp=3, aosym="s2kl", shls_slice=shells)
        block = lib.unpack_tril(packed.reshape(-1, packed.shape[-1])).reshape(
            *packed.shape[:3], *density.shape
        )
        coulomb[:, rows, columns] = np.tensordot(block, density, 2)
        exchange[:, rows] += np.einsum("xijkl,jk->xil", block, density[columns])
        if rows != columns:
            coulomb[:, columns, rows] = -coulomb[:, rows, columns].swapaxes(1, 2)
            exchange[:, columns] -= np.einsum("xijkl,ik->xjl", block, density[rows])
    return coulomb - EXCHANGE_SHARE * (exchange - exchange.swapaxes(1, 2))


def _density(reference: Reference) -> np.ndarray:
    """Summed over spins and averaged over the level, over the atomic basis."""
    orbitals = reference.integrals.orbitals
    core, active = orbitals[:, : reference.ncore], orbitals[:, reference.active]
    return 2 * core @ core.T + active @ reference.space.density(reference.level) @ active.T
