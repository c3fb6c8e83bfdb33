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
    core, plain = orbitals[:, : reference.ncore], mol.intor("int1e_kin") + mol.intor("int1e_nuc")
    expected = orbitals.T @ (plain + reference.integrals.mean_field(2 * core @ core.T)) @ orbitals
    change = orbitals.T @ (SpinFreeX2CHelper(mol).get_hcore() - plain) @ orbitals
    change -= np.eye(len(change)) * change.diagonal().mean()
    return bool(np.vdot(reference.core_hamiltonian - expected, change) > np.vdot(change, change) / 2)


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
