"""Run PySCF's CASSCF or CASCI for given states, with orbital steps that keep their level whole."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyscf import lib, mcscf

from mradc.active.interface import CasSpace
from mradc.base.errors import InputError
from mradc.base.progress import step
from mradc.reference.optimisation.candidates import Start
from mradc.reference.optimisation.keys import ReferenceKeys
from mradc.reference.optimisation.levels import IrrepRoots, symmetric_spaces
from mradc.reference.orbital_steps import with_cheap_steps
from mradc.reference.symmetry.point_group import PointGroup

_ORBITAL_SETTINGS: dict[str, Any] = {
    "conv_tol": 1e-10,
    "conv_tol_grad": 1e-5,
    "max_cycle_macro": 100,
    "chkfile": None,
}
_FIRST_PASS_SETTINGS = {"conv_tol": 1e-4, "conv_tol_grad": 1e-2}
_NOISE_SHARE = 0.3  # of the discarded weight for the energy, and of its root for the gradient
_RESTART_SETTINGS = {"conv_tol": 1e-9, "conv_tol_grad": 1e-4}


@dataclass(frozen=True)
class Target:
    """What a CASSCF is run for. `group` is set if its orbitals must keep levels degenerate.

    `start_group` is set if the start orbitals have its symmetry, to be kept for as long as the state has it.
    """

    field: Any
    start: Start
    roots: list[IrrepRoots]
    group: PointGroup | None = None
    start_group: PointGroup | None = None


def solver_name(job: ReferenceKeys) -> str:
    return "CASCI" if job.casci else "CASSCF"


def ci_vectors(solver: Any) -> list[np.ndarray]:
    return list(solver.ci) if isinstance(solver.ci, list | tuple) else [solver.ci]


def active_orbitals(group: PointGroup, start: Start, orbitals: np.ndarray) -> np.ndarray:
    return group.over_basis(np.asarray(orbitals)[:, start.active(group.mol)])


def kept_symmetric(group: PointGroup, start: Start, orbitals: np.ndarray) -> np.ndarray:
    symmetric = symmetric_spaces(group, start, orbitals)
    if symmetric is None:
        raise InputError("the orbitals lost the symmetry of the degenerate level; try another active space")
    return symmetric


def run(job: ReferenceKeys, target: Target, penalty: float) -> Any:
    solver = _solver(job, target, penalty)
    vectors = [vector for root in target.roots for vector in root.vectors]
    ci = vectors if len(vectors) > 1 else next(iter(vectors), None)
    with step(solver_name(job), job.verbose) as bar:
        if job.casci:
            solver.kernel(target.start.orbitals, ci)
            return solver
        rotation = _Rotation(solver.rotate_mo, target)

        def follow(state: dict[str, Any]) -> None:
            # That of the last exact step. The approximate ones after it drift from the symmetry.
            rotation.density = state["casdm1_last"]
            bar.update(1, note=f"{state['e_tot']:.8f}")

        solver._keys = solver._keys | {"rotate_mo"}  # or PySCF reports it as a misspelt attribute
        solver.callback, solver.rotate_mo = follow, rotation
        orbitals, space = target.start.orbitals, target.start.space(target.field.mol)
        if space.bond_dimension:
            orbitals, ci = _as_far_as_truncation_allows(solver, space, orbitals, ci)
        solver.kernel(orbitals, ci)
        if not solver.converged:
            rotation.target = replace(target, start_group=None)
            # A restart renews the step size, which shrinks to nothing on a flat surface.
            looser = {name: max(getattr(solver, name), least) for name, least in _RESTART_SETTINGS.items()}
            solver.set(**looser).kernel(solver.mo_coeff, solver.ci)
        solver.callback = None
        del solver.rotate_mo
    return solver


def _as_far_as_truncation_allows(
    solver: Any, space: CasSpace, orbitals: np.ndarray, ci: Any
) -> tuple[Any, Any]:
    """Orbitals and states from a first pass, whose discarded weight sets the solver's tolerances."""
    solver.set(**_FIRST_PASS_SETTINGS).kernel(orbitals, ci)
    weight = space.discarded_weight(ci_vectors(solver))
    for name, attainable in (("conv_tol", weight), ("conv_tol_grad", weight**0.5)):
        setattr(solver, name, max(_ORBITAL_SETTINGS[name], _NOISE_SHARE * attainable))
    return solver.mo_coeff, solver.ci


@dataclass
class _Rotation:
    """PySCF's orbital step, projected so that no level splits. `density` is that of the active orbitals.

    Left alone, a weakly occupied shell can give up one orbital for another that correlates a little more.
    """

    rotate: Any
    target: Target
    density: Any = None

    def __call__(self, orbitals: np.ndarray, *arguments: Any) -> np.ndarray:
        rotated = self.rotate(orbitals, *arguments)
        start, group, start_group = self.target.start, self.target.group, self.target.start_group
        symmetric = None
        if group is not None:
            symmetric = kept_symmetric(group, start, rotated)
        elif start_group is not None and self._is_symmetric_state(start_group, orbitals):
            symmetric = symmetric_spaces(start_group, start, rotated)
        return rotated if symmetric is None else lib.tag_array(symmetric, **getattr(rotated, "__dict__", {}))

    def _is_symmetric_state(self, group: PointGroup, orbitals: np.ndarray) -> bool:
        active = active_orbitals(group, self.target.start, orbitals)
        return group.keeps(active @ self.density @ active.T)


def _solver(job: ReferenceKeys, target: Target, penalty: float) -> Any:
    mol, space = target.field.mol, target.start.space(target.field.mol)
    solver = (mcscf.CASCI if job.casci else mcscf.CASSCF)(target.field, target.start.ncas, space.electrons)
    ci_solvers = [
        space.casscf_solver(
            solver.fcisolver, len(roots.weights), roots.irrep if mol.symmetry else None, penalty
        )
        for roots in target.roots
    ]
    solver.fcisolver = ci_solvers[0]
    weights = np.concatenate([roots.weights for roots in target.roots])
    weights = (weights / weights.sum()).tolist()
    if len(ci_solvers) > 1:
        solver = mcscf.state_average_mix(solver, ci_solvers, weights)
    elif len(weights) > 1:
        solver = solver.state_average_(weights)
    if not job.casci:
        with_cheap_steps(solver).set(frozen=target.start.frozen or None, **_ORBITAL_SETTINGS)
    return solver
