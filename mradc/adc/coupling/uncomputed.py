"""Pseudostates, which stand for the states that were not computed. They come from response equations."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from mradc.adc.manifolds.manifold import Manifold
from mradc.adc.operators.coordinates import Vector
from mradc.adc.properties.response import PSEUDOSTATE_TOLERANCE, Drive, SpinEquations
from mradc.adc.spectra.eigenstates import Eigenstate
from mradc.adc.spectra.roots import Roots
from mradc.engine.linalg.equations import SHIFTS_TOGETHER
from mradc.engine.spin.coupling import spins_from
from mradc.results.levels import levels

from .spin_orbit import VECTOR, Interaction, coupling_trace


class LevelStates(NamedTuple):
    """States that make up a coupled level, and its energy."""

    energy: float
    states: Sequence[Eigenstate]


class Extension:
    """Gathers pseudostates for an interaction."""

    def __init__(self, interaction: Interaction) -> None:
        self._roots, self._h = interaction.roots, interaction.h
        self._calculation = interaction.roots.calculation
        self._found: dict[int, list[Eigenstate]] = {}  # by spin
        self.converged = True

    def interaction(self) -> Interaction:
        """The computed states come first in it."""
        states = self._roots.states + [state for own in self._found.values() for state in own]
        return Interaction(Roots(self._calculation, self._roots.selection, states), self._h)

    def _add(self, spin: int, equations: SpinEquations, drives: Sequence[Drive]) -> None:
        earlier = self._found.get(spin, ())
        self._found[spin], converged = equations.pseudostates(drives, self._roots.states, earlier)
        self.converged &= converged

    def _add_from_reference(self, spin: int, operator: np.ndarray, rank: int, energies: list[float]) -> None:
        count = len(operator) * len(self._calculation.reference.level) * min(len(energies), SHIFTS_TOGETHER)
        with self._calculation.running():
            equations = SpinEquations(self._calculation, spin, count)
            sources = [vector for *_, vector in equations.moment_vectors(operator, rank)]
            self._add(spin, equations, [Drive(sources, energies)])

    def add_bright(self, position: np.ndarray, states: Sequence[Eigenstate]) -> None:
        """The response of the reference to light, at the energies of some states."""
        energies = [states[level[0]].energy for level in levels(np.array([state.energy for state in states]))]
        self._add_from_reference(self._calculation.reference.spin, position, 0, energies)

    def add_mixed_into_reference(self, spins: Collection[int]) -> None:
        """The static response of the reference to H_SO, in some spins."""
        for spin in sorted(spins):
            self._add_from_reference(spin, self._h, VECTOR, [0.0])

    def add_mixed_into(self, groups: Sequence[LevelStates], tolerance: float = PSEUDOSTATE_TOLERANCE) -> None:
        """The response of each group of states to H_SO, at its energy."""
        calculation, count = self._calculation, len(self._h) * max(len(group.states) for group in groups)
        spins = {
            spin for _, own in groups for state in own for spin in spins_from(state.manifold.spin, VECTOR)
        }
        for spin in sorted(spins):
            with calculation.running():
                equations = SpinEquations(calculation, spin, count)
                if equations.manifold is not None:
                    pairs = zip(groups, self._images(equations.manifold, groups), strict=True)
                    self._add(
                        spin, equations, [Drive(own, [group.energy], tolerance) for group, own in pairs]
                    )

    def _images(self, bra: Manifold, groups: Sequence[LevelStates]) -> list[list[Vector]]:
        """For each group, what the components of H_SO make of its states within one manifold."""
        members = [
            (number, state)
            for number, group in enumerate(groups)
            for state in group.states
            if bra.spin in spins_from(state.manifold.spin, VECTOR)
        ]
        kets = dict.fromkeys(state.manifold for _, state in members)
        traces = {ket: coupling_trace(self._calculation, bra, ket) for ket in kets}
        runner = self._calculation.runner([trace for trace, _ in traces.values()], len(members))
        found: list[list[Vector]] = [[] for _ in groups]
        for ket, (trace, space) in traces.items():
            numbers, vectors = zip(
                *((n, state.vector) for n, state in members if state.manifold is ket), strict=True
            )
            for part in (part for component in self._h for part in space.vectors(component)):
                for number, image in zip(numbers, runner.apply(trace, vectors, [part]), strict=True):
                    found[number].append(image)
        return found
