"""Run MR-ADC and reduce its states to the few numbers that the studies keep."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import mcscf
from pyscf.data.nist import HARTREE2EV

import mradc
from validation.matching import Root
from validation.run import Record

# Energies are second order in the residual: this is good to about 0.001 eV.
RESIDUAL = 1e-3


def one_electron_character(states: Any, reference: Any) -> tuple[np.ndarray, np.ndarray]:
    """The share and growth of `Root`, from the transition densities."""
    densities = states._moments
    mol, orbitals = reference.mol, reference.mo_coeff
    with mol.with_common_origin(np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())):
        size = orbitals.T @ mol.intor("int1e_r2") @ orbitals
    norms = np.einsum("npq,npq->n", densities, densities)
    growth = np.einsum("npq,npq->n", densities, size @ densities - densities @ size) / (norms + 1e-12)
    # A pure single excitation has a squared norm of 2 as a singlet and 3 as a triplet.
    return norms / np.where(states.multiplicities == 1, 2, 3), growth


def roots_of(calculation: Any, selection: Sequence[Any], character: bool, tol: float) -> list[Root]:
    multiplicity, count, *irrep = selection
    states = calculation.kernel(count, multiplicity=multiplicity, irrep=irrep[0] if irrep else None, tol=tol)
    if not states.converged.all():
        raise RuntimeError(f"{np.sum(~states.converged)} roots of {list(selection)} did not converge")
    columns = [
        states.multiplicities.tolist(),
        list(states.irreps),
        np.round(states.energies * HARTREE2EV, 7).tolist(),
    ]
    if character:
        share, growth = one_electron_character(states, calculation.reference)
        columns += [share.round(2).tolist(), growth.round(1).tolist(), states.strengths.round(4).tolist()]
    return [Root(*row) for row in zip(*columns, strict=True)]


def solve(
    reference: Any,
    selections: Sequence[Sequence[Any]],
    character: bool = False,
    tol: float = RESIDUAL,
    **options: Any,
) -> Record:
    """A selection is (multiplicity, roots), or (multiplicity, roots, irrep), which replaces that irrep."""
    calculation = mradc.MRADC(reference, **options)
    roots: list[Root] = []
    for selection in selections:
        roots = [root for root in roots if [root.multiplicity, root.irrep] != [selection[0], *selection[2:]]]
        roots += roots_of(calculation, selection, character, tol)
    return {"roots": [[value for value in root if value is not None] for root in roots]}


def stored_roots(record: Record | None) -> list[Root]:
    return [Root(*row) for row in record["roots"]] if record else []


def without_external_orbitals(state: Any) -> Any:
    """The same CASCI with nothing above the active space, so that low MR-ADC(0) roots are CASCI states."""
    bare = mcscf.CASCI(state._scf, state.ncas, state.nelecas)
    bare.fcisolver = state.fcisolver
    bare.kernel(state.mo_coeff[:, : state.ncore + state.ncas], ci0=state.ci)
    return bare
