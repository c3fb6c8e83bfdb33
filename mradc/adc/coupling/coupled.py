"""Spin-orbit coupling of roots, as a result."""

from dataclasses import replace
from functools import partial

import numpy as np

from mradc.adc.properties.terms import Names
from mradc.adc.spectra.roots import Roots
from mradc.adc.spectra.strengths import has_strengths
from mradc.results.additions.coupled import MEAN_FIELD, REFERENCE, CoupledStates
from mradc.results.spectra.kinds import SpectrumKind

from .coupled_strengths import DipoleTransitions, spectroscopic_factors
from .edges import closed_interaction, hole_labels
from .magnetism import GroundMultiplet, magnetism
from .spin_orbit import Interaction, whole_levels

ATOMIC_TIME = 2.4188843265857e-17  # seconds, CODATA 2018


def coupled_states(roots: Roots, h: np.ndarray, operator: str, in_window: bool = False) -> CoupledStates:
    """For h over the canonical orbitals. The roots of a window include all that mix into its lines."""
    closes_edge = operator == MEAN_FIELD and not in_window
    interaction = closed_interaction(roots, h) if closes_edge else Interaction(whole_levels(roots), h)
    coupled = _with_strengths(roots, interaction, operator)
    return coupled.supplied_by(partial(magnetism, interaction))


def _with_strengths(roots: Roots, interaction: Interaction, operator: str) -> CoupledStates:
    calculation, whole = roots.calculation, interaction.roots
    kind = SpectrumKind.of(calculation.options.kind, calculation.kind)
    count = interaction.multiplets.first_root
    coupled = CoupledStates(
        title=f"{kind.heading(vars(calculation.options))} with spin-orbit coupling",
        operator=operator,
        kind=kind.name,
        kind_title=kind.title,
        probe=kind.to_arrays()["probe"],
        energies=interaction.energies,
        origin=float(interaction.energies[interaction.reference_states[0]]) if count else 0.0,
        weights=interaction.weights,
        parents=interaction.parents,
        reference_count=count,
        spin_free_energies=interaction.multiplets.energies,
        spin_free_terms=np.array([REFERENCE] * count + Names(calculation.reference).terms(whole)),
        converged=whole.converged[: len(roots.states)] & whole.converged[len(roots.states) :].all(),
        zero_field_tensor=GroundMultiplet(interaction, interaction.multiplets.lowest).zero_field_tensor(),
        holes=hole_labels(interaction),
    )
    if not kind.absorbs:
        return replace(coupled, strengths=spectroscopic_factors(interaction))
    if not has_strengths(calculation):
        return coupled
    transitions = DipoleTransitions(interaction)
    # A core hole decays by the Auger effect, or to states that are not here.
    rates = transitions.rates() / ATOMIC_TIME if count else None
    converged = coupled.converged & transitions.converged
    return replace(coupled, strengths=transitions.strengths(), rates=rates, converged=converged)
