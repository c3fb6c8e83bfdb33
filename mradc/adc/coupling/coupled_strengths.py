"""Strengths and radiative rates of spin-orbit coupled states, from the moments of the spin-free ones."""

import numpy as np
from pyscf.data.nist import ALPHA
from scipy.optimize import linear_sum_assignment

from mradc.adc.properties import integrals, operators
from mradc.adc.properties.expectation import within_level
from mradc.adc.spectra.roots import Roots
from mradc.engine.spin.coupling import spins_from
from mradc.results.levels import DEGENERATE, levels

from .spin_orbit import VECTOR, Interaction
from .uncomputed import Extension, LevelStates

# In hartree: a root with a larger element of H_SO gets the higher orders. They change the rates of
# formaldehyde (3e-4) by 0.4%, and those of HCl (1.3e-3) by 9%.
STRONG_COUPLING = 5e-4
# The first round finds the states that mix into a level, and the second those that mix into them.
ROUNDS, LEADING_WEIGHT = 2, 1e-3
HIGHER_ORDER_TOLERANCE = 1e-3  # of their response, which only corrects a rate
EMITTING_LEVELS = 6  # so many spin-forbidden levels get the higher orders, since each adds dozens of states


class DipoleTransitions:
    """Between the coupled states and the components of the reference's level, which are the *lower* states.

    Where those were coupled too, they are the coupled states that have most of the level in them.
    """

    def __init__(self, interaction: Interaction) -> None:
        roots, multiplets = interaction.roots, interaction.multiplets
        reference, self.converged = roots.calculation.reference, True
        position = integrals.position(reference, "strengths")
        if multiplets.first_root:
            extended, self.converged = _with_lenders(interaction, position)
            numbers, lower = _counterparts(interaction, extended), interaction.reference_states
            # A rate goes as the cube of the energy, so that must not depend on the computed states either.
            vectors, energies = extended.vectors[:, numbers], extended.energies[numbers]
            dipoles = extended.multiplets.spread(between_all(extended.roots, position)) @ vectors[:, lower]
            lower_energies = interaction.energies[lower]
            self._gaps = np.subtract.outer(energies, energies[lower])
        else:
            vectors, moments = interaction.vectors, operators.level_moments(roots, position)
            same = np.equal.outer(multiplets.projections, range(-reference.spin, reference.spin + 1, 2))
            dipoles = (moments[:, multiplets.owners][..., None] * same[:, None]).reshape(3, len(vectors), -1)
            lower_energies = np.zeros(dipoles.shape[-1])
            self._gaps = np.subtract.outer(interaction.energies, lower_energies)
        # Like the gaps, it is [coupled state, lower state].
        self._squares = (np.abs(vectors.conj().T @ dipoles) ** 2).sum(axis=0)
        self._gaps[np.abs(self._gaps) < DEGENERATE] = 0
        self._is_lowest = lower_energies < lower_energies[0] + DEGENERATE

    def strengths(self) -> np.ndarray:
        """Oscillator strengths from the lowest of the lower levels, averaged over its components."""
        return 2 / 3 * (self._gaps * self._squares)[:, self._is_lowest].mean(axis=1)

    def rates(self) -> np.ndarray:
        """Einstein coefficients of emission, summed over the lower states, in atomic units."""
        return 4 / 3 * ALPHA**3 * (np.maximum(self._gaps, 0) ** 3 * self._squares).sum(axis=1)


def _with_lenders(interaction: Interaction, position: np.ndarray) -> tuple[Interaction, bool]:
    """The interaction with pseudostates for all states that were not computed, and whether those converged.

    A spin-forbidden line borrows in first order in two ways, and both sums converge slowly. Its upper state
    mixes with the bright states, which is the dipole's response at its energy. And the reference mixes with
    the states of its spin, which is the static response to H_SO. Under strong coupling the higher orders
    count too, and they need the dark states that mix into the roots.
    """
    roots, multiplets = interaction.roots, interaction.multiplets
    own_spin = roots.calculation.reference.spin
    reached = set(spins_from(own_spin, VECTOR))
    numbers = np.flatnonzero(np.isin(roots.multiplicities - 1, list(reached - {own_spin})))
    forbidden = [roots.states[number] for number in numbers]
    if not forbidden:
        return interaction, True
    extension, spins = Extension(interaction), {state.manifold.spin for state in forbidden}
    extension.add_bright(position, forbidden)
    extension.add_mixed_into_reference(spins)
    extended = extension.interaction()
    owners = extended.multiplets.owners - multiplets.first_root
    if np.abs(extended.coupling[np.isin(owners, numbers)]).max() > STRONG_COUPLING:
        emitting = [multiplets.first_root + numbers[level] for level in levels(roots.energies[numbers])]
        chosen = [np.arange(multiplets.first_root), *emitting[:EMITTING_LEVELS]]
        extension.add_mixed_into_reference(reached - spins)
        for _ in range(ROUNDS):
            extension.add_mixed_into(_leading_states(interaction, extended, chosen), HIGHER_ORDER_TOLERANCE)
            extended = extension.interaction()
    return extended, extension.converged


def _leading_states(
    interaction: Interaction, extended: Interaction, chosen: list[np.ndarray]
) -> list[LevelStates]:
    """For some spin-free levels, the roots and pseudostates with a large weight in their coupled states."""
    multiplets = interaction.multiplets
    weights = extended.weights[_counterparts(interaction, extended), multiplets.first_root :]
    groups = []
    for level in chosen:
        largest = weights[np.isin(interaction.parents, level)].max(axis=0)
        states = [extended.roots.states[number] for number in np.flatnonzero(largest > LEADING_WEIGHT)]
        groups.append(LevelStates(multiplets.energies[level[0]], states))
    return [group for group in groups if group.states]


def _counterparts(interaction: Interaction, extended: Interaction) -> np.ndarray:
    """For each coupled state, the number of the one in the extended interaction that is most like it."""
    overlaps = interaction.vectors.conj().T @ extended.vectors[: len(interaction.vectors)]
    return linear_sum_assignment(np.abs(overlaps) ** 2, maximize=True)[1]


def between_all(roots: Roots, operator: np.ndarray, symmetry: int = 1) -> np.ndarray:
    """[xyz, multiplet, multiplet] of a symmetric or antisymmetric operator, the reference's level first."""
    moments = operators.level_moments(roots, operator)
    return np.block(
        [
            [within_level(roots.calculation, operator), symmetry * moments.swapaxes(1, 2)],
            [moments, operators.matrix(roots, operator)],
        ]
    )


def spectroscopic_factors(interaction: Interaction) -> np.ndarray:
    """Averaged over the components of the uncoupled reference.

    Summed over those and over the spins of the probe, components of different S or M do not interfere.
    """
    multiplets, vectors = interaction.multiplets, interaction.vectors
    moments = interaction.roots.moments.reshape(len(multiplets), -1)
    spins = np.array(multiplets.spins)
    # The moments are scaled to give the factor of a whole multiplet.
    products = moments @ moments.T * np.equal.outer(spins, spins) / (spins + 1)
    return np.einsum("an,an->n", vectors.conj(), multiplets.spread(products) @ vectors).real
