"""The magnetic moment over the coupled states, and the spin Hamiltonian of their lowest multiplet."""

import numpy as np
from scipy.linalg import block_diag, polar

from mradc.adc.properties import integrals, operators
from mradc.engine.spin.coupling import spins_from
from mradc.results.additions.magnetism import FREE_G, Magnetism
from mradc.results.levels import are_degenerate

from .coupled_strengths import between_all
from .spin_orbit import NEARLY_ONE_LEVEL, VECTOR, Interaction
from .uncomputed import Extension, LevelStates

SAME_COUPLED_LEVEL = 2e-6  # hartree, or 0.4 cm-1: far below the fine structure of boron
LEAST_SHARE = 0.5  # that a spin multiplet must keep of its coupled states
LEAST_TRACE = 0.1  # of the spin-free level, in a coupled state that counts as coming from it


def spin_matrices(spin: int) -> np.ndarray:
    """[xyz, M, M'] from M = S down, for a spin 2S."""
    m = np.arange(spin, -spin - 1, -2) / 2
    raising = np.diag(np.sqrt(m[0] * (m[0] + 1) - m[1:] * (m[1:] + 1)), 1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])


class GroundMultiplet:
    """The coupled states that the multiplet `own` has become: the reference, or else the lowest root.

    With orbital degeneracy, or once the coupling has dissolved it, the lowest coupled level that comes from
    it takes its place. Only the `kept` multiplets are coupled, by default all.
    """

    def __init__(self, interaction: Interaction, own: int, kept: np.ndarray | None = None) -> None:
        multiplets = interaction.multiplets
        self._rows = (
            np.arange(len(multiplets.owners)) if kept is None else np.flatnonzero(kept[multiplets.owners])
        )
        matrix = np.diag(multiplets.energies[multiplets.owners]) + interaction.coupling
        self.energies, self._vectors = np.linalg.eigh(matrix[np.ix_(self._rows, self._rows)])
        self._spin = multiplets.spins[own]
        projections = self._vectors[multiplets.owners[self._rows] == own]
        self.states = np.argsort(-np.linalg.norm(projections, axis=0))[: self._spin + 1]
        self._projections = projections[:, self.states]
        level = are_degenerate(multiplets.energies)[own]
        self.is_spin = level.sum() == 1 and np.linalg.norm(self._projections, -2) ** 2 > LEAST_SHARE
        if not self.is_spin:
            shares = (abs(self._vectors[level[multiplets.owners[self._rows]]]) ** 2).sum(axis=0)
            lowest = self.energies[np.argmax(shares > LEAST_TRACE)]
            self.states = np.flatnonzero(abs(self.energies - lowest) < SAME_COUPLED_LEVEL)

    def zero_field_tensor(self) -> np.ndarray | None:
        """The traceless D of S.D.S that is nearest to des Cloizeaux's effective Hamiltonian."""
        if not self.is_spin or self._spin < 2:
            return None
        rotation = polar(self._projections)[0]
        effective = (
            rotation * (self.energies[self.states] - self.energies[self.states].mean()) @ rotation.conj().T
        )
        spin = spin_matrices(self._spin)
        products = (spin[:, None] @ spin + spin @ spin[:, None]) / 2
        # The five traceless products are orthogonal, and have one norm.
        return np.einsum("abij,ji->ab", products, effective).real / (2 * np.linalg.norm(products[0, 1]) ** 2)

    def transformed(self, operator: np.ndarray) -> np.ndarray:
        """From the components of all multiplets to the coupled states."""
        return self._vectors.conj().T @ operator[:, self._rows[:, None], self._rows] @ self._vectors

    def squared_g(self, moments: np.ndarray) -> np.ndarray:
        """g times its transpose, for the pseudospin that has as many components."""
        own, size = self.transformed(moments)[:, self.states[:, None], self.states], len(self.states)
        if size == 1:
            return np.full((3, 3), np.nan)
        return np.einsum("aij,bji->ab", own, own).real * 12 / (size * (size**2 - 1))


def magnetism(interaction: Interaction) -> Magnetism:
    """With half of the computed states, with all of them, and with all that the method has."""
    computed = interaction.multiplets
    calculation = interaction.roots.calculation
    rotation = integrals.rotation(calculation.reference, "magnetic properties")
    # A list of CASCI states has no sum over all states.
    has_all = computed.first_root or calculation.has_core_hole or not calculation.correlated.is_listed
    whole, converged = _with_all_states(interaction) if has_all else (interaction, True)
    multiplets = whole.multiplets
    if computed.first_root:
        orbital = between_all(whole.roots, rotation, -1)
    else:
        orbital = operators.matrix(whole.roots, rotation)
    spins = [spin_matrices(spin) for spin in multiplets.spins]
    spin = np.array([block_diag(*(own[axis] for own in spins)) for axis in range(3)])
    moments = 1j * multiplets.spread(orbital) - FREE_G * spin  # -(L + g S), with L = -i r x nabla

    is_computed = np.arange(len(multiplets)) < len(computed)
    is_low = multiplets.energies < np.median(interaction.roots.energies) + NEARLY_ONE_LEVEL
    is_low[: computed.first_root] = True
    choices = {int(kept.sum()) - computed.first_root: kept for kept in (is_computed & is_low, is_computed)}
    grounds = [GroundMultiplet(whole, computed.lowest, kept) for kept in choices.values()]
    counts = [str(count) for count in choices]
    if has_all:
        grounds.append(GroundMultiplet(whole, computed.lowest))
        counts.append("all")
    tensors = [ground.zero_field_tensor() for ground in grounds]
    return Magnetism(
        energies=grounds[-1].energies,
        moments=grounds[-1].transformed(moments),
        components=len(grounds[-1].states),
        state_counts=np.array(counts),
        squared_g=np.array([ground.squared_g(moments) for ground in grounds]),
        zero_field_tensors=np.array(
            [np.full((3, 3), np.nan) if tensor is None else tensor for tensor in tensors]
        ),
        converged=bool(converged and interaction.roots.converged.all()),
    )


def _with_all_states(interaction: Interaction) -> tuple[Interaction, bool]:
    """With pseudostates for those that were not computed, from the response of the lowest level to H_SO.

    Sums over states converge slowly. This makes g exact in first order of the coupling, and D in second.
    """
    roots, extension = interaction.roots, Extension(interaction)
    if interaction.multiplets.first_root:
        extension.add_mixed_into_reference(spins_from(roots.calculation.reference.spin, VECTOR))
    else:
        lowest = roots.energies.min()
        level = [state for state in roots.states if state.energy < lowest + NEARLY_ONE_LEVEL]
        extension.add_mixed_into([LevelStates(lowest, level)])
    return extension.interaction(), extension.converged
