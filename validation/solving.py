"""Run MR-ADC and reduce its states to the few numbers that the studies keep."""

from collections.abc import Collection, Sequence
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
    densities = states.to_arrays()["moments"]
    mol, orbitals = reference.mol, reference.mo_coeff
    with mol.with_common_origin(np.average(mol.atom_coords(), axis=0, weights=mol.atom_charges())):
        size = orbitals.T @ mol.intor("int1e_r2") @ orbitals
    norms = np.einsum("npq,npq->n", densities, densities)
    growth = np.einsum("npq,npq->n", densities, size @ densities - densities @ size) / (norms + 1e-12)
    # A pure single excitation has a squared norm of 2 as a singlet and 3 as a triplet.
    return norms / np.where(states.multiplicities == 1, 2, 3), growth


def roots_of(calculation: Any, selection: Sequence[Any], measured: Collection[str], tol: float) -> list[Root]:
    multiplicity, count, *irrep = selection
    states = calculation.kernel(count, multiplicity=multiplicity, irrep=irrep[0] if irrep else None, tol=tol)
    if not states.converged.all():
        raise RuntimeError(f"{np.sum(~states.converged)} roots of {list(selection)} did not converge")
    columns = {
        "multiplicity": states.multiplicities.tolist(),
        "irrep": list(states.irreps),
        "energy": np.round(states.energies * HARTREE2EV, 7).tolist(),
    }
    if "character" in measured:
        share, growth = one_electron_character(states, calculation.reference)
        columns |= {"share": share.round(2).tolist(), "growth": growth.round(1).tolist()}
    if "strength" in measured:
        columns["strength"] = states.strengths.round(4).tolist()
    if "term" in measured:
        columns["term"] = [term.replace("_", "") for term in states.terms]
    return [Root(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def solve(
    reference: Any,
    selections: Sequence[Sequence[Any]],
    measured: Collection[str] = (),
    tol: float = RESIDUAL,
    **options: Any,
) -> Record:
    """A selection is (multiplicity, roots), or (multiplicity, roots, irrep), which replaces that irrep.

    `measured` names what is kept beside the energies: any of "character", "strength" and "term".
    """
    calculation = mradc.MRADC(reference, **options)
    roots: list[Root] = []
    for selection in selections:
        roots = [root for root in roots if [root.multiplicity, root.irrep] != [selection[0], *selection[2:]]]
        roots += roots_of(calculation, selection, measured, tol)
    return {
        "roots": [list(root) if measured else [root.multiplicity, root.irrep, root.energy] for root in roots]
    }


def stored_roots(record: Record | None) -> list[Root]:
    return [Root(*row) for row in record["roots"]] if record else []


def without_external_orbitals(state: Any) -> Any:
    """The same CASCI with nothing above the active space, so that low MR-ADC(0) roots are CASCI states."""
    bare = mcscf.CASCI(state._scf, state.ncas, state.nelecas)
    bare.fcisolver = state.fcisolver
    bare.kernel(state.mo_coeff[:, : state.ncore + state.ncas], ci0=state.ci)
    return bare
