"""An edge that spin-orbit coupling splits: the states that it mixes, and the hole of each coupled state."""

from dataclasses import replace
from typing import Any

import numpy as np

from mradc.adc.spectra.calculation import Calculation
from mradc.adc.spectra.eigenstates import Selection
from mradc.adc.spectra.roots import Roots, at_most, up_to
from mradc.base.errors import InputError, InputWarning, warn
from mradc.reference.molecule import cores, shells
from mradc.results.units import HARTREE_EV

from .spin_orbit import NEARLY_ONE_LEVEL, SPIN_MATRICES, Interaction, whole_levels, with_neighbours, within

LEAST_MARGIN = 0.04  # hartree: a line this far above a window still has a tail in it
ONE_SHELL = 0.2  # hartree: orbitals of an edge that lie this close are of one shell
FIRST_COUNT = 16
LEAST_SPLITTING = 1e-3  # hartree: an edge with less, such as a K edge, is not split
WIDEST_MULTIPLET = 0.75  # hartree: the states of one configuration lie closer than this
CLOSED = 0.97  # the share of a state's squared coupling that must be with states at hand
SHELL_NAMES = "KLMNOP"


def roots_for_window(calculation: Calculation, h: np.ndarray, high: float) -> Roots:
    """All roots that the coupling can bring to `high` or below, and at least one."""
    top = high + max(LEAST_MARGIN, edge_splitting(calculation, h))
    roots = up_to(calculation, Selection(nroots=FIRST_COUNT), top)
    if roots.energies[0] > top:
        first = roots.energies[0] * HARTREE_EV
        warn(
            InputWarning,
            f"the window ends below every state: before coupling, the first is at {first:.1f} eV",
        )
    return _below(roots, max(top, roots.energies[0]) + NEARLY_ONE_LEVEL)


def _below(roots: Roots, top: float) -> Roots:
    inside = Roots(
        roots.calculation, roots.selection, [state for state in roots.states if state.energy < top]
    )
    inside.settled = roots.settled
    inside.converged &= roots.settled
    return inside


def closed_interaction(roots: Roots, h: np.ndarray) -> Interaction:
    """That of the roots, with as many further states as a split edge mixes into them.

    H_SO turns a hole within its shell, so its square averages over any multiplet as over the shell's
    spinors. What the states at hand lack of that sum rule is coupling to others. States that were added, and
    lack their own partners, are left out of the result.
    """
    calculation, interaction = roots.calculation, Interaction(whole_levels(roots), h)
    if not calculation.has_core_hole:
        return interaction
    spinors = _spinor_energies(h, _highest_shell(calculation))
    if np.ptp(spinors) < LEAST_SPLITTING:
        return interaction
    reach, count = np.clip(np.ptp(spinors), LEAST_MARGIN, WIDEST_MULTIPLET), len(roots.states)

    def closed(interaction: Interaction) -> np.ndarray:
        owners, squares = interaction.multiplets.owners, (np.abs(interaction.coupling) ** 2).sum(axis=0)
        return np.bincount(owners, squares) / np.bincount(owners) > CLOSED * np.mean(spinors**2)

    selection, highest = replace(roots.selection, multiplicity=None, irrep=None), roots.energies[-1]
    while not closed(interaction)[:count].all():
        selection = replace(selection, nroots=max(2 * selection.nroots, len(spinors)))
        more = at_most(calculation, selection)
        # The last level may be cut, and is then left out.
        top = more.energies[-1] + more.states[-1].gap - NEARLY_ONE_LEVEL
        if top > highest + NEARLY_ONE_LEVEL:
            interaction = Interaction(with_neighbours(roots, _below(more, top), np.inf), h)
        if top > highest + reach or len(more.states) < selection.nroots:
            break
    is_asked = within(interaction.multiplets.energies, NEARLY_ONE_LEVEL, roots)
    return interaction.of_parents(is_asked | closed(interaction))


def _highest_shell(calculation: Calculation) -> np.ndarray:
    """Of the edge. Its holes are those of the lowest states."""
    edge = np.array(calculation.options.edge_orbitals)
    energies = calculation.reference.orbital_energies[edge]
    return edge[energies > energies.max() - ONE_SHELL]


def edge_splitting(calculation: Calculation, h: np.ndarray) -> float:
    edge = np.array(calculation.options.edge_orbitals)
    return float(np.ptp(_spinor_energies(h, edge))) if len(edge) else 0.0


def _spinor_energies(h: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(sum(map(np.kron, 1j * h[:, orbitals[:, None], orbitals], SPIN_MATRICES)))


def hole_labels(interaction: Interaction) -> np.ndarray | None:
    """Such as L3 and L2, for the highest shell of the edge if that is split. Deeper holes have no label.

    The coupling in a core shell far exceeds that outside, so a state's own H_SO tells the j of its hole.
    """
    calculation = interaction.roots.calculation
    reference = calculation.reference
    if not calculation.has_core_hole or reference.mo_coeff is None:
        return None
    edge = np.array(calculation.options.edge_orbitals)
    binding = -reference.orbital_energies[edge]
    in_shell = np.isin(edge, _highest_shell(calculation))
    principal, momentum = _shell(reference.mol, reference.mo_coeff[:, edge[binding.argmin()]])
    if not momentum or in_shell.sum() % (2 * momentum + 1):
        return None
    spinors = _spinor_energies(interaction.h, edge[in_shell])
    own = (interaction.vectors.conj() * (interaction.coupling @ interaction.vectors)).real.sum(axis=0)
    has_higher_j = own < -(spinors[0] + spinors[-1]) / 2
    labels = np.array([f"{SHELL_NAMES[principal - 1]}{2 * momentum + higher}" for higher in has_higher_j])
    border = (binding.min() + binding[~in_shell].min(initial=np.inf)) / 2
    return np.where(interaction.energies < border, labels, "")


def _shell(mol: Any, orbital: np.ndarray) -> tuple[int, int]:
    """The n and l of a core orbital. An s orbital, or one that is no atomic one, has l = 0."""
    atom, _, name, _ = mol.ao_labels(fmt=False)[np.argmax(orbital * (mol.intor("int1e_ovlp") @ orbital))]
    momentum = cores.LETTERS.find(name[-1])
    for principal in range(momentum + 1, len(SHELL_NAMES) + 1) if momentum > 0 else ():
        try:
            named = shells.named_orbitals(mol, "edge", f"{mol.elements[atom]} {principal}{name[-1]}")
        except InputError:
            continue  # a core potential replaces that shell, or the atom has none such
        if shells.projector(mol, named, orbital[:, None]).item() > 0.5:
            return principal, momentum
    return 1, 0
