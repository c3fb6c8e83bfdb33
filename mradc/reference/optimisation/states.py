"""Which states a CASSCF is optimised for: a whole level, and the neighbours of an open shell's."""

from dataclasses import replace
from typing import Any

import numpy as np

from mradc.active.interface import LEVEL_WIDTH, NEAR_LEVEL_WIDTH, CasSpace
from mradc.base.errors import InputError, ReferenceWarning, warn
from mradc.reference.optimisation import active_space
from mradc.reference.optimisation.candidates import Start
from mradc.reference.optimisation.frontier import NEAR
from mradc.reference.optimisation.keys import ReferenceKeys
from mradc.reference.optimisation.levels import IrrepRoots, StartingStates, grouped, symmetric_spaces
from mradc.reference.optimisation.setup import irrep_id, keep_integrals, mean_field, moved
from mradc.reference.optimisation.solver import (
    Target,
    active_orbitals,
    ci_vectors,
    kept_symmetric,
    run,
    solver_name,
)
from mradc.reference.symmetry.irreps import irrep_names
from mradc.reference.symmetry.point_group import PointGroup

# In hartree, tried in turn. A penalty lifts the higher spins, and must exceed their lead over the wanted one.
_SPIN_PENALTIES = (0.2, 2.0)
# Levels can change places while the orbitals are optimised, and are then chosen again.
_MOST_CROSSINGS = 3
# Orbitals that were made for one state put its neighbours too high, so they are sought this far above it.
_REACH = 3 * NEAR
_MOST_NEAR_STATES = 12
# A singlet has open shells if a natural occupation is this close to 1.
_HALF_FILLED = 0.5


def optimise(job: ReferenceKeys, field: Any, start: Start, followed_ci: np.ndarray | None) -> Any:
    mol, start = field.mol, replace(start, bond_dimension=job.truncation)
    if job.reference_irrep and mol.symmetry:
        start = replace(start, irrep=irrep_id(mol, "reference_irrep", job.reference_irrep))
    target, space = _choose_states(job, field, start, followed_ci), start.space(mol)
    for penalty in _SPIN_PENALTIES:
        solver = _with_neighbours(job, target, penalty)
        if all(_has_own_spin(space, vector) for vector in ci_vectors(solver)):
            return solver
    raise InputError(f"{solver_name(job)} found no state with spin {mol.spin} in this active space")


def _with_neighbours(job: ReferenceKeys, target: Target, penalty: float) -> Any:
    """A singlet takes only true partners: the states that meet as a bond breaks are what a scan is for.

    It has none without open shells, and only its own CASSCF tells of those.
    """
    mol = target.field.mol
    if not job.ensemble or job.casci or job.state_average > 1:
        return _converge_levels(job, target, penalty)
    if mol.spin:
        return _average_with_near_states(job, target, penalty) or _converge_levels(job, target, penalty)
    solver = _converge_levels(job, target, penalty)
    occupations = np.linalg.eigvalsh(solver.fcisolver.make_rdm1(solver.ci, solver.ncas, solver.nelecas))
    if (abs(occupations - 1) > _HALF_FILLED).all():
        return solver
    target = replace(target, start=replace(target.start, orbitals=np.array(solver.mo_coeff)))
    return _average_with_near_states(job, target, penalty, only_partners=True) or solver


def _has_own_spin(space: CasSpace, state: np.ndarray) -> bool:
    try:
        return space.highest_component(state)[0].electrons == space.electrons
    except InputError:
        return False


def _choose_states(job: ReferenceKeys, field: Any, start: Start, followed_ci: np.ndarray | None) -> Target:
    """The lowest states that the job asks for, completed to whole levels."""
    mol = field.mol
    group = PointGroup(mol, start.orbitals)
    keeps_levels = job.ensemble and group.has_degeneracy
    symmetric = symmetric_spaces(group, start, start.orbitals) if keeps_levels else None
    is_followed = followed_ci is not None and job.state_average == 1
    kept = group if symmetric is not None and _has_symmetry(group, start) else None
    own = [IrrepRoots(start.irrep, [] if followed_ci is None else [followed_ci], [1.0])]
    unchanged = Target(field, start, own, start_group=kept)
    if (is_followed and symmetric is None) or _is_plain_closed_shell(job, group, start):
        return unchanged

    trial = (
        unchanged
        if symmetric is None
        else _with_exact_symmetry(job, field, replace(start, orbitals=symmetric), group)
    )
    states = StartingStates(trial.field, trial.start)
    irrep = start.irrep
    if followed_ci is None and not job.reference_irrep and job.state == 0:
        irrep = states.ground_irrep(irrep)
    _check_states_exist(mol, start, irrep, 1)
    roots = states.lowest(1, irrep, symmetric is not None)
    # An average that one level can fill is over that level, whichever irreps its components have.
    if job.state_average > _count(roots) or job.state > 0:
        _check_states_exist(mol, start, irrep, job.state_average)
        roots = states.lowest(job.state_average, irrep, symmetric is not None)
    if _count(roots) == 1 or symmetric is None:
        return unchanged if is_followed else replace(unchanged, roots=roots)
    return replace(trial, roots=roots)


def _has_symmetry(group: PointGroup, start: Start) -> bool:
    """Whether the nuclei have the symmetry exactly, and the active space holds whole shells."""
    active = active_orbitals(group, start, start.orbitals)
    return group.keeps(active @ active.T) and group.exact_coordinates() is None


def _is_plain_closed_shell(job: ReferenceKeys, group: PointGroup, start: Start) -> bool:
    """Whether the job is for the one state next to a closed-shell determinant that has the full symmetry."""
    if group.mol.spin or job.state_average > 1 or job.reference_irrep or start.irrep:
        return False
    occupied = group.over_basis(start.orbitals[:, : group.mol.nelec[0]])
    return not group.has_degeneracy or group.keeps(2 * occupied @ occupied.T)


def _count(roots: list[IrrepRoots]) -> int:
    return sum(weight > 0 for of_irrep in roots for weight in of_irrep.weights)


def _with_exact_symmetry(job: ReferenceKeys, field: Any, start: Start, group: PointGroup) -> Target:
    """Rounded coordinates split a level in first order, so they are moved to the symmetric geometry."""
    coordinates = group.exact_coordinates()
    if coordinates is not None:
        field = keep_integrals(mean_field(job, moved(field.mol, coordinates)))
        orbitals = active_space.orthonormalised(start.orbitals, field.get_ovlp())
        group = PointGroup(field.mol, orbitals)
        start = replace(start, orbitals=kept_symmetric(group, start, orbitals))
    return Target(field, start, [], group)


def _average_with_near_states(
    job: ReferenceKeys, target: Target, penalty: float, only_partners: bool = False
) -> Any:
    """The CASSCF for a level and the states within NEAR of it; None if there are none.

    Their weights fall smoothly from 1 to 0 with their distance, so that a curve has no step.
    """
    own = target.roots[0].irrep
    near = StartingStates(target.field, target.start).within(target.start.near_states, _REACH, own)
    if not _count(target.roots) < _count(near) <= _MOST_NEAR_STATES or near[0].irrep != own:
        return None
    target = replace(target, roots=near, group=target.group or target.start_group)
    solver = run(job, target, penalty)
    energies = np.array(solver.e_states)
    gaps = abs(energies - (energies[0] if job.reference_irrep else energies.min()))
    if not solver.converged or (gaps[0] == 0 and gaps[1:].min() > NEAR):
        return None
    if gaps.max() > LEVEL_WIDTH:
        if only_partners:
            return None
        weights = np.cos(np.pi / 2 * gaps / NEAR) ** 2 * (gaps < NEAR)
        start = replace(target.start, orbitals=np.array(solver.mo_coeff))
        irreps = [roots.irrep for roots in near for _ in roots.weights]
        solver = run(
            job, replace(target, start=start, roots=grouped(irreps, solver.ci, weights, own)), penalty
        )
    if not solver.converged:
        return None
    gaps = abs(np.array(solver.e_states) - solver.e_states[np.argmax(solver.weights)])
    if (is_neighbour := (gaps > NEAR_LEVEL_WIDTH) & (gaps < NEAR)).any():  # the Reference names nearer ones
        warn(
            ReferenceWarning,
            f"a state lies only {gaps[is_neighbour].min():.4f} hartree from the reference, as beside a "
            "conical intersection, so it has a share in the orbitals",
        )
    solver._keys, solver.level_width = solver._keys | {"level_width"}, NEAR_LEVEL_WIDTH
    return solver


def _converge_levels(job: ReferenceKeys, target: Target, penalty: float) -> Any:
    for _ in range(_MOST_CROSSINGS):
        solver = run(job, target, penalty)
        if target.group is not None and not _holds_whole_levels(solver, target):
            start = replace(target.start, orbitals=np.array(solver.mo_coeff), irrep=target.roots[0].irrep)
            target = _choose_states(job, target.field, start, None)
        elif np.all(solver.converged):
            return solver
        else:
            break
    raise InputError(f"{solver_name(job)} did not converge; try another active space or other start orbitals")


def _holds_whole_levels(solver: Any, target: Target) -> bool:
    start = replace(target.start, orbitals=np.array(solver.mo_coeff))
    averaged = np.array(solver.e_states)[np.array(solver.weights) > 0]
    return StartingStates(target.field, start).count_at(averaged) <= len(averaged)


def _check_states_exist(mol: Any, start: Start, irrep: int, needed: int) -> None:
    count = start.space(mol).count(irrep)
    if count < needed:
        name = irrep_names(mol.groupname)[irrep]
        raise InputError(
            f"the active space holds {count} states with spin {mol.spin} and irrep {name}, "
            f"and the reference needs {needed}"
        )
