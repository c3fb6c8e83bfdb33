"""Strengths and radiative rates of spin-orbit coupled states, from the moments of the spin-free ones."""

import numpy as np
from pyscf.data.nist import ALPHA

from . import integrals, operators
from .expectation import within_level
from .spin_orbit import ONE_LEVEL, Interaction


class DipoleTransitions:
    """Between the coupled states and the components of the reference's level, which are the *lower* states.

    Where those were coupled too, they are the coupled states that have most of the level in them.
    """

    def __init__(self, interaction: Interaction) -> None:
        roots, multiplets, vectors = interaction.roots, interaction.multiplets, interaction.vectors
        reference = roots.calculation.reference
        position = integrals.position(reference, "strengths")
        moments = operators.level_moments(roots, position)
        if multiplets.first_root:
            between = np.block(
                [
                    [within_level(roots.calculation, position), moments.swapaxes(1, 2)],
                    [moments, operators.matrix(roots, position)],
                ]
            )
            dipoles = multiplets.spread(between) @ vectors[:, interaction.reference_states]
            lower_energies = interaction.energies[interaction.reference_states]
        else:
            same = np.equal.outer(multiplets.projections, range(-reference.spin, reference.spin + 1, 2))
            dipoles = (moments[:, multiplets.owners][..., None] * same[:, None]).reshape(3, len(vectors), -1)
            lower_energies = np.zeros(dipoles.shape[-1])
        # Both are [coupled state, lower state].
        self._squares = (np.abs(vectors.conj().T @ dipoles) ** 2).sum(axis=0)
        self._gaps = np.subtract.outer(interaction.energies, lower_energies)
        self._gaps[np.abs(self._gaps) < ONE_LEVEL] = 0
        self._is_lowest = lower_energies < lower_energies[0] + ONE_LEVEL

    def strengths(self) -> np.ndarray:
        """Oscillator strengths from the lowest of the lower levels, averaged over its components."""
        return 2 / 3 * (self._gaps * self._squares)[:, self._is_lowest].mean(axis=1)

    def rates(self) -> np.ndarray:
        """Einstein coefficients of emission, summed over the lower states, in atomic units."""
        return 4 / 3 * ALPHA**3 * (np.maximum(self._gaps, 0) ** 3 * self._squares).sum(axis=1)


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
