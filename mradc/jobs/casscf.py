"""The converged CASSCF of a job."""

from dataclasses import asdict
from typing import Any

import numpy as np
from pyscf import fci, mcscf
from threadpoolctl import threadpool_limits

from mradc.errors import InputError
from mradc.jobs import active_space
from mradc.jobs.active_space import Start
from mradc.jobs.job import Job
from mradc.jobs.molecule import build_molecule, converge, irrep_id, mean_field
from mradc.jobs.resources import within_limits
from mradc.progress import step
from mradc.reference import Reference
from mradc.reference.spin import ci_shape, excess_spin
from mradc.reference.symmetry import determinant_irreps, irrep_names

_START = "start orbitals"


def build_casscf(job: Job, guess: Reference | None = None, checkpoint: Any = None) -> Any:
    """A converged PySCF CASSCF; a CASCI if the job says so; Hartree-Fock if it has no active space.

    `guess` is the Reference of the same job at a nearby geometry, whose orbitals are followed.
    """
    if job.fcidump is not None:
        raise InputError("a job on an FCIDUMP has no molecule to run CASSCF on")
    mol = build_molecule(job)
    size = active_space.declared_size(job, mol)
    if guess is not None and (guess.mol is None or guess.mol.ao_labels() != mol.ao_labels()):
        raise InputError("the guess has other atoms or another basis than this job")
    # PySCF's own threads do the work here, and NumPy's would only compete with them.
    with threadpool_limits(1, user_api="blas"):
        field = mean_field(job, mol)
        if not job.avas and (size is None or size[1] == 0):
            return _hartree_fock(job, field, guess)
        if guess is None or job.casci:
            return _optimise(job, field, _fresh_start(job, field, guess, checkpoint), None)
        try:
            start = _followed_start(job, field, guess)
        except ValueError:
            # The symmetry is higher here than it was there, and the old orbitals do not have it.
            field = mean_field(job, build_molecule(job.replace(symmetry=False)))
            start = _followed_start(job, field, guess)
        return _optimise(job, field, start, np.array(guess.ci) if job.state_average == 1 else None)


def _hartree_fock(job: Job, field: Any, guess: Reference | None, strict: bool = True) -> Any:
    density = None
    if guess is not None and guess.mo_coeff is not None:
        alpha, beta = (guess.mo_coeff[:, :count] for count in field.mol.nelec)
        density = alpha @ alpha.T + beta @ beta.T
    with step("Hartree-Fock", job.verbose):
        converge(field, density)
    if strict and not field.converged:
        raise InputError("Hartree-Fock did not converge; check the geometry, unit, charge and spin")
    return field


def _fresh_start(job: Job, field: Any, guess: Reference | None, checkpoint: Any) -> Start:
    saved = None if checkpoint is None else checkpoint.load(_START)
    if saved is not None:
        if not hasattr(field, "with_df") and field._is_mem_enough():
            field._eri = field.mol.intor("int2e", aosym="s8")  # as the SCF would have left it
        return Start(saved["orbitals"], int(saved["ncas"]), int(saved["nelecas"]), int(saved["irrep"]))
    _hartree_fock(job, field, guess)
    with step("start orbitals", job.verbose):
        start = active_space.choose(job, field)
    if checkpoint is not None:
        checkpoint.save(_START, asdict(start))
    return start


def _followed_start(job: Job, field: Any, guess: Reference) -> Start:
    orbitals = active_space.followed(guess, _hartree_fock(job, field, guess, strict=False))
    orbsym = active_space.orbital_irreps(field.mol, orbitals)[guess.ncore : guess.ncore + guess.ncas]
    electrons = (guess.nelecas + guess.spin) // 2, (guess.nelecas - guess.spin) // 2
    irrep = determinant_irreps(orbsym, electrons).flat[abs(guess.ci).argmax()]
    return Start(orbitals, guess.ncas, guess.nelecas, int(irrep))


def _optimise(job: Job, field: Any, start: Start, ci: np.ndarray | None) -> Any:
    mol = field.mol
    electrons = (start.nelecas + mol.spin) // 2, (start.nelecas - mol.spin) // 2
    irrep = start.irrep
    if job.reference_irrep and mol.symmetry:
        irrep = irrep_id(mol, "reference_irrep", job.reference_irrep)
    _check_states_exist(job, mol, start, electrons, irrep)
    name = "CASCI" if job.casci else "CASSCF"
    # A penalty lifts the higher spins; it must exceed their lead over the wanted state.
    for penalty in (0.2, 2.0):
        solver = _solver(job, field, start.ncas, electrons, irrep, penalty)
        with step(name, job.verbose) as bar:
            if not job.casci:
                solver.callback = lambda state: bar.update(1, note=f"{state['e_tot']:.8f}")
            solver.kernel(start.orbitals, ci)
            if not solver.converged and not job.casci:
                # A restart renews the step size, which shrinks to nothing on a flat surface.
                solver.set(conv_tol=1e-9, conv_tol_grad=1e-4).kernel(solver.mo_coeff, solver.ci)
            solver.callback = None
        if not np.all(solver.converged):
            raise InputError(f"{name} did not converge; try another active space, or other start orbitals")
        vectors = np.reshape(solver.ci, (-1, *ci_shape(start.ncas, electrons)))
        if all(np.linalg.norm(excess_spin(vector, start.ncas, electrons)) < 1e-2 for vector in vectors):
            return solver
    raise InputError(f"{name} found no state with spin {mol.spin} in this active space")


def _solver(job: Job, field: Any, ncas: int, electrons: tuple[int, int], irrep: int, penalty: float) -> Any:
    mol = field.mol
    solver = (mcscf.CASCI if job.casci else mcscf.CASSCF)(field, ncas, electrons)
    if mol.symmetry:
        solver.fcisolver.wfnsym = irrep
    solver.fcisolver.set(conv_tol=1e-12, max_cycle=300)
    if electrons[1] and electrons[0] < ncas:
        fci.addons.fix_spin_(solver.fcisolver, shift=penalty, ss=mol.spin / 2 * (mol.spin / 2 + 1))
    if job.state_average > 1:
        solver = solver.state_average_([1 / job.state_average] * job.state_average)
    if not job.casci:
        within_limits(solver).set(conv_tol=1e-10, conv_tol_grad=1e-5, max_cycle_macro=100, chkfile=None)
    return solver


def _check_states_exist(job: Job, mol: Any, start: Start, electrons: tuple[int, int], irrep: int) -> None:
    ncore = (mol.nelectron - start.nelecas) // 2
    orbsym = active_space.orbital_irreps(mol, start.orbitals[:, ncore : ncore + start.ncas])
    # The multiplets of spin S are the determinants at M_S = S less those at M_S = S + 1.
    count = np.sum(determinant_irreps(orbsym, electrons) == irrep)
    if electrons[1] and electrons[0] < start.ncas:
        count -= np.sum(determinant_irreps(orbsym, (electrons[0] + 1, electrons[1] - 1)) == irrep)
    if count < job.state_average:
        name = irrep_names(mol.groupname)[irrep]
        raise InputError(
            f"the active space holds {count} states with spin {mol.spin} and irrep {name}, "
            f"and the reference needs {job.state_average}"
        )
