"""An edge that the CASSCF has mixed with active orbitals.

It barely fixes the mixing of a nearly full active orbital with the core, and core-valence separation then
loses a part of the hole. For water with CAS(8, 6) that lowers the K edge by 3.5 eV.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mradc.active.interface import LEVEL_WIDTH, NEAR_LEVEL_WIDTH, electrons_of
from mradc.base.errors import ReferenceWarning, warn
from mradc.reference.canonical import canonical_fields
from mradc.reference.idle import nearest_canonical
from mradc.reference.integrals.folded import FoldedHamiltonian
from mradc.reference.state import Reference

EDGE_MIXING = 0.01  # hartree, about 0.3 eV


def with_clean_edge(reference: Reference, edge: Sequence[int]) -> Reference:
    """The reference, or if its `edge` is mixed, the CASCI in orbitals that are rotated to undo that.

    Orbitals without a molecule are part of a model, and stay as they are.
    """
    if reference.mol is None or (mixing := edge_mixing(reference, edge)) <= EDGE_MIXING:
        return reference
    edge, active, integrals = list(edge), reference.active, reference.integrals
    unit = np.eye(len(reference.fock))
    rotation = unit.copy()
    rotation[:, active], rotation[:, edge] = nearest_canonical(unit[:, active], unit[:, edge], reference.fock)
    rotated = integrals.rebased(integrals.orbitals @ rotation, active.stop, integrals.max_memory)
    # The one-electron Hamiltonian is whatever the source had: take the old core out of the folded one.
    core, duals = integrals.orbitals[:, : reference.ncore], np.linalg.pinv(integrals.orbitals)
    density, old = 2 * core @ core.T, duals.T @ reference.core_hamiltonian @ duals
    one_body = old - integrals.mean_field(density)
    constant = reference.energy - reference.active_energy - np.vdot(density, one_body + old) / 2
    folded = FoldedHamiltonian.fold(rotated, one_body, constant, reference.ncore)
    electrons, width = electrons_of(reference.nelecas, reference.spin), None
    if len(reference.level) > 1:
        width = NEAR_LEVEL_WIDTH if reference.level_heights.any() else LEVEL_WIDTH
    dipoles = None if reference.dipoles is None else duals.T @ reference.dipoles @ duals
    fields = canonical_fields(folded, reference.ci, electrons, dipoles, reference.mol, width)
    if reference.split_level is not None and len(fields["level"]) == len(reference.level):
        fields["split_level"] = reference.split_level
    clean = replace(reference, **fields)
    warn(
        ReferenceWarning,
        f"the edge is mixed into the active orbitals, which would lower core states by {mixing:.3f} hartree, "
        f"so it is rotated out; that raises the reference by {clean.energy - reference.energy:.1e} hartree",
    )
    return clean


def edge_mixing(reference: Reference, edge: Sequence[int]) -> float:
    """The most that an orbital energy of the edge would fall, if it could mix with active orbitals."""
    both = [*edge, *range(reference.active.start, reference.active.stop)]
    lowest = np.linalg.eigvalsh(reference.fock[np.ix_(both, both)])[: len(edge)]
    active = np.linalg.eigvalsh(reference.fock[reference.active, reference.active])
    apart = np.sort(np.append(reference.orbital_energies[list(edge)], active))[: len(edge)]
    return float((apart - lowest).max(initial=0))
