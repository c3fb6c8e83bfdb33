"""Whether a reference is relativistic, and whether the basis of its edge agrees with that."""

from collections.abc import Sequence

import numpy as np
from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper

from mradc.base.errors import InputError
from mradc.reference.molecule.cores import unsuited_contractions
from mradc.reference.state import Reference

_ON_AN_ATOM = 0.1  # of the edge's orbitals, summed: with more on an atom, its core is ionised


def has_x2c(reference: Reference) -> bool:
    """Whether its core Hamiltonian is nearer to that of X2C than to the plain one, a constant field aside."""
    mol, orbitals = reference.mol, reference.integrals.orbitals
    if mol.has_ecp():
        return False
    hamiltonians = [mol.intor("int1e_kin") + mol.intor("int1e_nuc"), SpinFreeX2CHelper(mol).get_hcore()]
    plain, x2c = np.einsum("pi,hpi->hi", orbitals, hamiltonians @ orbitals)
    # The orbitals on which the two differ most and least. A whole mean field would be PySCF's direct one.
    changes = x2c - plain
    low, high = (_bare_element(reference, p) - plain[p] for p in (changes.argmin(), changes.argmax()))
    return bool(high - low > np.ptp(changes) / 2)


def _bare_element(reference: Reference, orbital: int) -> float:
    """A diagonal element of the core Hamiltonian, without the field of the core."""
    own, core = slice(orbital, orbital + 1), slice(0, reference.ncore)
    coulomb = reference.integrals.chemist(own, own, core, core)[0, 0]
    exchange = reference.integrals.chemist(own, core, own, core)[0, :, 0]
    return float(reference.core_hamiltonian[orbital, orbital] - np.trace(2 * coulomb - exchange))


def check_edge_basis(reference: Reference, edge: Sequence[int]) -> None:
    """A job mends such a basis. A user's own orbitals are converged in it already."""
    mol = reference.mol
    if mol is None or mol._pseudo or not edge:
        return
    orbitals = reference.integrals.orbitals[:, list(edge)]
    populations = np.vecdot(orbitals, mol.intor_symmetric("int1e_ovlp") @ orbitals)
    ionised = [
        mol.atom_symbol(atom)
        for atom, (*_, start, stop) in enumerate(mol.aoslice_by_atom())
        if populations[start:stop].sum() > _ON_AN_ATOM
    ]
    faults = {
        x2c: [fault for label, fault in unsuited_contractions(mol, x2c).items() if label in ionised]
        for x2c in (False, True)
    }
    if any(faults.values()) and (found := faults[has_x2c(reference)]):
        raise InputError(found[0])
