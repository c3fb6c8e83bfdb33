"""A radical's orbitals that were made for one state, where another is as low and no symmetry says so."""

import numpy as np

from mradc.active.interface import NEAR_LEVEL_WIDTH, CasSpace
from mradc.reference.integrals.folded import FoldedHamiltonian
from mradc.reference.symmetry.point_group import PointGroup
from mradc.reference.whole_level import (
    Component,
    OrbitalSource,
    averaged_casscf,
    divided,
    grown_space,
    if_not_localised,
    space_labels,
)

# In hartree: how high the first partner may lie in the orbitals of the given state, and others above that.
_REACH, _AS_LOW = 0.06, 0.015
# Most states that low are no partners, which a rough CASSCF shows.
_ROUGH = {"conv_tol": 1e-4, "conv_tol_grad": 1e-2, "max_cycle_macro": 5}
# In hartree. A state that lies higher above the lowest was meant to be an excited one.
_LOWEST = 1e-3


def in_near_level(origin: OrbitalSource, given: Component, components: int) -> Component | None:
    """The state in orbitals that it shares with its partners; None unless these add to its `components`."""
    spin = given.space.electrons[0] - given.space.electrons[1]
    if origin.mean_field is None or not spin:
        return None
    active, moved = given.folded.active, _swaps(origin, given)
    if not moved.any() and not _partners(given, given.folded, given.space, components):
        return None
    labels = space_labels(active, origin.movable)
    group = PointGroup(origin.mol, given.folded.integrals.orbitals)
    orbitals = divided(group, active, labels, np.diag(labels) + moved)
    space = grown_space(given, orbitals.active)
    if space is None:
        return None
    folded = origin.fold(orbitals.coefficients, orbitals.active)
    states = _partners(given, folded, space, components)
    if not states:
        return None
    rough = averaged_casscf(origin.mean_field(), orbitals, space, [], states, **_ROUGH)
    if np.ptp(rough.e_states) > 2 * NEAR_LEVEL_WIDTH:
        return None
    casscf = averaged_casscf(origin.mean_field(), orbitals, space, [], states)
    if not casscf.converged or np.ptp(casscf.e_states) > NEAR_LEVEL_WIDTH:
        return None
    folded = origin.fold(np.array(casscf.mo_coeff), orbitals.active)
    lowest = Component(folded, space, casscf.ci[np.argmin(casscf.e_states)])
    return if_not_localised(lowest, given, len(states))


def _partners(given: Component, folded: FoldedHamiltonian, space: CasSpace, known: int) -> list[np.ndarray]:
    """The `known` states of the given one's level and the next, if those may be partners; else none."""
    states = space.lowest(folded.active_integrals, width=_REACH)
    if not states[known:] or given.energy - folded.core_energy - states[0].energy > _LOWEST:
        return []
    return [state.vector for state in states if state.energy < states[known].energy + _AS_LOW]


def _swaps(origin: OrbitalSource, given: Component) -> np.ndarray:
    """What makes those orbitals active that can trade places with an open shell at little cost."""
    assert origin.mean_field is not None
    orbitals, active = given.folded.integrals.orbitals, given.folded.active
    occupations, natural = np.linalg.eigh(given.space.density([given.vector]))
    is_open = abs(occupations - 1) < 1 / 2
    shells, paired = (
        np.eye(len(origin.movable))[:, active] @ natural[:, is_open],
        orbitals[:, active] @ natural,
    )
    densities = [np.outer(shell, shell) for shell in (orbitals @ shells).T]
    densities.append(paired * (occupations - is_open) @ paired.T)
    potentials = origin.mean_field().get_jk(dm=np.array(densities))
    coulomb, exchange = (orbitals.T @ own @ orbitals for own in potentials)
    beta = orbitals.T @ given.folded.core_hamiltonian @ orbitals + coulomb.sum(axis=0) - exchange[-1] / 2
    alpha, numbers = beta - exchange[:-1].sum(axis=0), np.flatnonzero(origin.movable)
    moved = np.zeros_like(beta)
    # A beta electron leaves the core for an open shell, or an alpha electron leaves that.
    for sign, fock, others in (
        (-1, beta, numbers[numbers < active.start]),
        (1, alpha, numbers[numbers >= active.stop]),
    ):
        block, weights = np.ix_(others, others), np.zeros((len(others),) * 2)
        for shell, attraction in zip(shells.T, coulomb - exchange, strict=False):
            rises, vectors = np.linalg.eigh(sign * fock[block] - attraction[block])
            low = vectors[:, rises - sign * shell @ fock @ shell < _REACH]
            weights += low @ low.T
        values, vectors = np.linalg.eigh(weights)
        moved[block] = sign * vectors[:, values > 0.5] @ vectors[:, values > 0.5].T
    return moved
