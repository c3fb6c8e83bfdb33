"""From a Hamiltonian and a CAS state to the fields of a Reference: its level, in canonical orbitals."""

from typing import Any

import numpy as np

from mradc.active.interface import LEVEL_WIDTH, CasLevel, CasSpace, Electrons
from mradc.active.providers import space_of
from mradc.base.errors import ReferenceWarning, warn
from mradc.reference.integrals.folded import FoldedHamiltonian
from mradc.reference.integrals.two_electron import Integrals
from mradc.reference.levelling import levelled
from mradc.reference.symmetry.irreps import LabelledOrbitals, is_symmetric, label

# Orbital energies are sorted to this many decimals, so that noise does not order a degenerate shell.
_SORTED_DECIMALS = 10


def canonical_fields(
    folded: FoldedHamiltonian,
    ci: np.ndarray,
    electrons: Electrons,
    dipoles: np.ndarray | None,
    mol: Any,
    width: float | None,
) -> dict[str, Any]:
    """Converge a state with M_S = S, find its level, and make the core and external orbitals canonical.

    `width` is that of the level in hartree, or None for the one state.
    """
    integrals, active = folded.integrals, folded.active
    spin = electrons[0] - electrons[1]
    labelled = _labelled_orbitals(folded, mol)
    space = space_of(ci, labelled.orbsym[active], electrons)
    level, heights = space.level(folded.active_integrals, ci, width), None
    core_hamiltonian, energy = folded.core_hamiltonian, folded.core_energy + level.energy
    if width and width > LEVEL_WIDTH:
        level, heights, potential = _with_near_partners(space, folded, level)
        duals = np.linalg.pinv(integrals.orbitals)[active]
        core_hamiltonian = core_hamiltonian + duals.T @ potential @ duals

    fock = core_hamiltonian + active_field(integrals, active, space.density(level.vectors))
    canonical = canonical_orbitals(fock, labelled, active, level)
    orbitals = canonical.orbitals
    return {
        "ncore": active.start,
        "ncas": active.stop - active.start,
        "nexternal": orbitals.shape[1] - active.stop,
        "nelecas": sum(electrons),
        "spin": spin,
        "mol": mol,
        "max_memory": integrals.max_memory,
        **level_fields(level, canonical, energy, heights),
        **matrix_fields(orbitals, core_hamiltonian, fock, dipoles),
        **orbital_fields(orbitals, integrals, mol),
    }


def _with_near_partners(
    space: CasSpace, folded: FoldedHamiltonian, level: CasLevel
) -> tuple[CasLevel, np.ndarray | None, np.ndarray]:
    """The level, the heights of its states if it is split, and the potential that makes it degenerate."""
    integrals = folded.active_integrals
    energies = np.array([space.measure(integrals, state)[0] for state in level.vectors])
    heights = np.where(abs(energies - energies[0]) > LEVEL_WIDTH, energies - level.energy, 0.0)
    if not heights.any():
        return level, None, np.zeros_like(integrals.one_body)
    distances = ", ".join(dict.fromkeys(f"{height:.4f}" for height in heights if height))
    near = f"a state lies only {distances} hartree from the reference, as beside a conical intersection"
    # With all orbitals active, one component gives full CI.
    is_exact = len(integrals.one_body) == folded.integrals.orbitals.shape[1]
    if not is_exact and not space.bond_dimension and (found := levelled(space, integrals, level)):
        warn(ReferenceWarning, f"{near}, so it counts as part of its level, and is not among the states")
        return found[0], heights, found[1]
    warn(ReferenceWarning, f"{near}, so it has a share in the orbitals")
    return space.level(integrals, level.vectors[0], LEVEL_WIDTH), None, np.zeros_like(integrals.one_body)


def active_field(integrals: Integrals, active: slice, density: np.ndarray) -> np.ndarray:
    """The mean field of the active electrons, over the basis functions."""
    orbitals = integrals.orbitals[:, active]
    density = orbitals @ density @ orbitals.T
    return integrals.mean_field(density) if density.any() else density


def canonical_orbitals(
    fock: np.ndarray, labelled: LabelledOrbitals, active: slice, level: CasLevel
) -> LabelledOrbitals:
    """Diagonalise the core and external blocks, irrep by irrep if the level and its field allow that."""
    if level.irreps is None or not is_symmetric(over(labelled.orbitals, fock), labelled.orbsym):
        labelled = LabelledOrbitals.without_symmetry(labelled.orbitals)
    orbitals, orbsym = np.array(labelled.orbitals, order="C"), labelled.orbsym.copy()
    for space in (slice(active.start), slice(active.stop, None)):
        columns, irreps = orbitals[:, space], orbsym[space]
        energies = np.empty(len(irreps))
        for irrep in np.unique(irreps):
            members = irreps == irrep
            energies[members], rotation = np.linalg.eigh(over(columns[:, members], fock))
            columns[:, members] = columns[:, members] @ rotation
        order = np.lexsort((irreps, energies.round(_SORTED_DECIMALS)))
        orbitals[:, space], orbsym[space] = columns[:, order], irreps[order]
    return LabelledOrbitals(labelled.group, orbitals, orbsym)


def level_fields(
    level: CasLevel, labelled: LabelledOrbitals, energy: float, heights: np.ndarray | None = None
) -> dict[str, Any]:
    """The fields that describe the states and their symmetry."""
    has_irreps = labelled.group != "C1"
    return {
        "energy": energy,
        "active_energy": level.energy,
        "level": level.vectors,
        "level_irreps": level.irreps if has_irreps else np.zeros(len(level.vectors), dtype=int),
        "own_shares": level.own_shares,
        "split_level": heights,
        "group": labelled.group,
        "orbsym": labelled.orbsym,
    }


def matrix_fields(
    orbitals: np.ndarray, core_hamiltonian: np.ndarray, fock: np.ndarray, dipoles: np.ndarray | None
) -> dict[str, Any]:
    """The one-electron fields, carried over to these orbitals."""
    fock = over(orbitals, fock)
    return {
        "core_hamiltonian": over(orbitals, core_hamiltonian),
        "fock": fock,
        "orbital_energies": fock.diagonal().copy(),
        "dipoles": None if dipoles is None else over(orbitals, dipoles),
    }


def orbital_fields(orbitals: np.ndarray, integrals: Integrals, mol: Any) -> dict[str, Any]:
    """The fields that hold the orbitals themselves, given over the basis functions."""
    return {
        "mo_coeff": None if mol is None else orbitals,
        "integrals": integrals.rebased(orbitals, integrals.ninternal, integrals.max_memory),
    }


def over(orbitals: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A symmetric matrix, or a stack of them, over other orbitals, and symmetric to the last bit."""
    matrix = orbitals.T @ matrix @ orbitals
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def _labelled_orbitals(folded: FoldedHamiltonian, mol: Any) -> LabelledOrbitals:
    """In the molecule's group if the orbitals and the Hamiltonian have it, and otherwise in C1."""
    labelled = label(mol, folded.integrals.orbitals, folded.active)
    if (
        labelled is not None
        and is_symmetric(over(labelled.orbitals, folded.core_hamiltonian), labelled.orbsym)
        and is_symmetric(folded.active_integrals.two_body, labelled.orbsym[folded.active])
    ):
        return labelled
    return LabelledOrbitals.without_symmetry(folded.integrals.orbitals)
