"""Orbitals that were made for one component of a degenerate level, and split it.

Their spaces are averaged over the point group. Unless they are those of a CASCI, a CASSCF for the whole level
then starts from them.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyscf import mcscf

from mradc.active.interface import LEVEL_WIDTH, CasSpace, CasState
from mradc.active.providers import cas_space
from mradc.base.errors import InputError, ReferenceWarning, warn
from mradc.reference.integrals.folded import FoldedHamiltonian
from mradc.reference.orbital_steps import with_cheap_steps
from mradc.reference.symmetry.irreps import label
from mradc.reference.symmetry.point_group import PointGroup

# An averaged occupation this far from 0 and 2 marks an open shell. One f electron gives 1/7.
PARTLY_FILLED = 0.1
# The spaces are told apart by these eigenvalues of one operator. A frozen orbital lies one further out.
_CORE, _ACTIVE, _EXTERNAL = 2.0, 1.0, 0.0
# Spaces that the average turns by less than this angle split no level.
_SYMMETRIC = 1e-3
# In hartree. Orbitals that gain more by breaking the symmetry hold a localised state, and no component.
_MOST_RELAXATION = 0.05
# The density of another configuration differs by 1 or more.
_SAME_CONFIGURATION = 0.5
# To hold whole shells, a space may grow to the CI vectors of (10, 10), or to a few times its own.
_AFFORDABLE_MB, _MOST_GROWTH = 0.51, 4
_SPIN_PENALTY = 1.0  # hartree
_SETTINGS = {"conv_tol": 1e-9, "conv_tol_grad": 3e-5, "chkfile": None, "canonicalization": False}


class OrbitalSource(NamedTuple):
    """What the orbitals came from."""

    mol: Any
    fold: Callable[[np.ndarray, slice], FoldedHamiltonian]  # from all orbitals, and the active range
    mean_field: Callable[[], Any] | None  # with that Hamiltonian; None for the orbitals of a CASCI
    movable: np.ndarray  # marks those that are not frozen


class Component(NamedTuple):
    """A state with M_S = S, and where it lives."""

    folded: FoldedHamiltonian
    space: CasSpace
    vector: np.ndarray

    @property
    def energy(self) -> float:
        return self.folded.core_energy + self.space.measure(self.folded.active_integrals, self.vector)[0]


class _Orbitals(NamedTuple):
    """Orbitals whose spaces hold whole shells. `irreps` is None if PySCF's group does not label them."""

    coefficients: np.ndarray
    active: slice
    frozen: list[int]
    irreps: np.ndarray | None


def in_whole_level(origin: OrbitalSource, given: Component, components: int) -> Component | None:
    """The state in orbitals for its level; None unless that then has more than these `components`."""
    active, own_density = given.folded.active, given.space.density([given.vector])
    if (abs(np.linalg.eigvalsh(own_density) - 1) > 1 - PARTLY_FILLED).all():
        return None
    group = PointGroup(origin.mol, given.folded.integrals.orbitals)
    labels = space_labels(active, origin.movable)
    averaged = group.averaged(np.diag(labels)) if group.has_degeneracy else np.diag(labels)
    if abs(averaged - np.diag(labels)).max() < _SYMMETRIC:
        return None
    orbitals = divided(group, active, labels, averaged)
    grown, space = orbitals.active, grown_space(given, orbitals.active)
    if space is None:
        return None

    density = np.diag(2.0 * (np.arange(len(origin.movable)) < active.start))
    density[active, active] = own_density
    folded = origin.fold(orbitals.coefficients, grown)
    below, level = _matching_level(given, folded, space, _over_active(group, folded, group.averaged(density)))
    if len(level) <= components:
        return None
    if origin.mean_field is not None:
        casscf = averaged_casscf(origin.mean_field(), orbitals, space, below, level)
        if not casscf.converged or np.ptp(casscf.e_states[len(below) :]) > LEVEL_WIDTH:
            return None
        folded, level = origin.fold(np.array(casscf.mo_coeff), grown), casscf.ci[len(below) :]
    whole = Component(folded, space, _most_like(space, level, _over_active(group, folded, density)))
    return if_not_localised(whole, given, len(level))


def if_not_localised(whole: Component, given: Component, count: int) -> Component | None:
    """The state in the orbitals of its level, with a warning, unless it is much the worse for them."""
    if (rise := whole.energy - given.energy) > _MOST_RELAXATION:
        return None
    electrons, orbitals = sum(whole.space.electrons), len(whole.folded.active_integrals.one_body)
    warn(
        ReferenceWarning,
        "the orbitals were made for one component of a degenerate level, so they are averaged over all "
        f"{count}, with {electrons} electrons in {orbitals} active orbitals; that "
        f"changes the reference by {rise:+.1e} hartree, and ensemble=False keeps them as they are",
    )
    return whole


def space_labels(active: slice, movable: np.ndarray) -> np.ndarray:
    labels = np.repeat([_CORE, _ACTIVE, _EXTERNAL], np.diff([0, active.start, active.stop, len(movable)]))
    return labels + ~movable * (labels - _ACTIVE)


def divided(group: PointGroup, active: slice, labels: np.ndarray, averaged: np.ndarray) -> _Orbitals:
    """By the eigenvalues of the labels' average. A shell that lies in two spaces becomes active."""
    size = len(labels)
    values, vectors = np.linalg.eigh(-averaged)
    ncore = min(int(np.sum(-values > _CORE - PARTLY_FILLED)), active.start)
    ninternal = max(int(np.sum(-values > _EXTERNAL + PARTLY_FILLED)), active.stop)
    first = min(int(np.sum(labels > _CORE)), ncore)
    end = max(int(np.sum(labels >= _EXTERNAL)), ninternal)
    orbitals, frozen = group.basis @ vectors, [*range(first), *range(end, size)]
    borders = pairwise(sorted({0, first, ncore, ninternal, end, size}))
    spaces = [label(group.mol, orbitals[:, start:stop], slice(0, 0)) for start, stop in borders]
    pure = [space for space in spaces if space is not None]
    if len(pure) < len(spaces):
        return _Orbitals(orbitals, slice(ncore, ninternal), frozen, None)
    irreps = np.concatenate([space.orbsym for space in pure])
    return _Orbitals(np.hstack([space.orbitals for space in pure]), slice(ncore, ninternal), frozen, irreps)


def grown_space(given: Component, active: slice) -> CasSpace | None:
    """None if it is not affordable."""
    alpha, beta = (count + given.folded.active.start - active.start for count in given.space.electrons)
    space = cas_space([0] * (active.stop - active.start), (alpha, beta))
    try:
        fits = space.megabytes() <= max(_AFFORDABLE_MB, _MOST_GROWTH * given.space.megabytes())
    except InputError:
        return None  # it is beyond the provider
    return space if fits else None


def _over_active(group: PointGroup, folded: FoldedHamiltonian, matrix: np.ndarray) -> np.ndarray:
    active = group.over_basis(folded.integrals.orbitals[:, folded.active])
    return active.T @ matrix @ active


def _matching_level(
    given: Component, folded: FoldedHamiltonian, space: CasSpace, density: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The states below a level, and its own. It has this density, and the height of the given state."""
    ground, *_ = given.space.lowest(given.folded.active_integrals)
    height = given.energy - given.folded.core_energy - ground.energy
    states = space.lowest(folded.active_integrals, width=max(height, 0) + _MOST_RELAXATION)

    def misfit(state: CasState) -> float:
        return abs(state.energy - states[0].energy - height)

    for state in sorted(states, key=misfit):
        level = [other.vector for other in states if abs(other.energy - state.energy) < LEVEL_WIDTH]
        if np.linalg.norm(space.density(level) - density) < _SAME_CONFIGURATION:
            return [other.vector for other in states if other.energy <= state.energy - LEVEL_WIDTH], level
    return [], []


def averaged_casscf(
    mean_field: Any,
    orbitals: _Orbitals,
    space: CasSpace,
    below: list[np.ndarray],
    level: list[np.ndarray],
    **settings: float,
) -> Any:
    casscf = mcscf.CASSCF(mean_field, orbitals.active.stop - orbitals.active.start, space.electrons)
    casscf.fcisolver = space.casscf_solver(casscf.fcisolver, len(below) + len(level), None, _SPIN_PENALTY)
    casscf = with_cheap_steps(casscf.state_average_([0] * len(below) + [1 / len(level)] * len(level)))
    casscf.set(ncore=orbitals.active.start, frozen=orbitals.frozen or None, extrasym=orbitals.irreps)
    return casscf.run(orbitals.coefficients, below + level, **_SETTINGS | settings)


def _most_like(space: CasSpace, level: list[np.ndarray], density: np.ndarray) -> np.ndarray:
    """The state of a level whose density has the largest overlap with a given one."""

    def overlap(state: np.ndarray) -> float:
        return float(np.vdot(space.density([state]), density))

    matrix = [[overlap(first + second) - overlap(first - second) for first in level] for second in level]
    return np.tensordot(np.linalg.eigh(matrix)[1][:, -1], level, 1)
