"""What can be said against a job before the long work, and about its reference after it."""

import warnings
from typing import Any

import numpy as np
from pyscf.fci import direct_spin1

from mradc.base.errors import InputError, MRADCWarning
from mradc.jobs import active_space, shells
from mradc.jobs.job import Job
from mradc.jobs.loading import check_not_overwritten
from mradc.jobs.molecule import build_molecule, irrep_id, mean_field
from mradc.jobs.resources import require_memory_to_read, require_scratch, without_evaluation
from mradc.reference import Reference
from mradc.results import archive, check_output
from mradc.results.files import ARCHIVES, MOLDEN, PICTURES

_METHOD_KEYS = (
    *("method", "kind", "ncvs", "frozen", "ncasci", "amplitudes", "second_order"),
    *("thresholds", "resolvent", "theory", "max_memory"),
)
# An active orbital this close to full or empty does no work there, and may trade places with an inactive one.
_IDLE = 5e-4


def method_options(job: Job, edge: list[int]) -> dict[str, Any]:
    """The keywords of MRADC."""
    options = {name: getattr(job, name) for name in _METHOD_KEYS} | {"edge": edge or None}
    options["theory"] = job.theory and str(job.theory)
    return {name: value for name, value in options.items() if value is not None}


@without_evaluation()
def check_job(job: Job) -> None:
    """Raise InputError for all that is wrong with a job and needs no SCF to be seen."""
    from mradc.calculation.options import resolve

    numbered = [each for each in job.edge if isinstance(each, int)]
    resolve(**method_options(job, numbered or ([0] if job.edge else [])))
    check_outputs(job)
    mol = None if job.fcidump else build_molecule(job)
    if job.irrep:
        irrep_id(mol, "irrep", job.irrep)
    if job.fcidump and job.max_memory:
        require_memory_to_read(job.fcidump, job.max_memory)
    if mol is None:
        if len(numbered) < len(job.edge):
            raise InputError("an FCIDUMP has no atoms, so edge must list core orbitals by number, from 0")
        return
    field = mean_field(job, mol)
    for label in job.edge:
        if isinstance(label, str):
            shells.edge_of(mol, label)
    final = mol.nelectron + {"ip": -1, "ea": 1}.get(job.kind, 0)
    if job.multiplicity and job.kind in ("ee", "ip", "ea") and (final + job.multiplicity) % 2 == 0:
        raise InputError(
            f"the final states have {final} electrons and cannot have multiplicity {job.multiplicity}"
        )
    size = active_space.declared_size(job, mol)
    require_scratch(field, mp2=size is not None and job.start != "hf")
    ncore = mol.nelec[1] if size is None else (mol.nelectron - size[0]) // 2
    needed = job.frozen + max(job.ncvs, max(numbered, default=-1) + 1)
    if needed > ncore:
        named = " and ".join(name for name in ("frozen", "ncvs", "edge") if getattr(job, name))
        raise InputError(f"{named}: {needed} core orbitals are needed, and there are {ncore}")


def check_outputs(job: Job) -> None:
    suffixes = {check_output(path) for path in job.output}
    if job.checkpoint:
        check_output(job.checkpoint, ARCHIVES)
    for path in job.input_files():
        if not path.is_file():
            raise InputError(f"cannot read {path}: no such file")
    check_not_overwritten(job, job.input_files())
    for path in job.output:
        if (
            path != job.checkpoint
            and path.suffix.lower() in ARCHIVES
            and path.exists()
            and path.stat().st_size
        ):
            with archive.reading(path) as file:
                if archive.RESTART in file:
                    raise InputError(
                        f"{path} holds restart data: give it as checkpoint, or choose another name"
                    )
    if suffixes & set(MOLDEN) and (job.fcidump or job.window):
        cause = "an FCIDUMP has no atoms or basis" if job.fcidump else "a window has no single states"
        raise InputError(f"cannot write a Molden file: {cause}")
    if job.fcidump and not job.dipoles and job.kind == "ee" and (job.window or suffixes & set(PICTURES)):
        raise InputError("a spectrum needs strengths, and so dipole integrals: set dipoles")


def edge_orbitals(job: Job, reference: Reference) -> list[int]:
    """The job's edge as indices among the unfrozen core orbitals."""
    edge = {each for each in job.edge if isinstance(each, int)}
    for label in job.edge:
        if isinstance(label, str):
            assert reference.mo_coeff is not None
            core = reference.mo_coeff[:, job.frozen : reference.ncore]
            edge.update(shells.edge_among(reference.mol, label, core))
    return sorted(edge)


def active_occupations(reference: Reference) -> np.ndarray:
    """The natural occupations of the active space, descending."""
    if not reference.nelecas:
        return np.zeros(reference.ncas)
    electrons = (reference.nelecas + reference.spin) // 2, (reference.nelecas - reference.spin) // 2
    return np.linalg.eigvalsh(direct_spin1.make_rdm1(reference.ci, reference.ncas, electrons))[::-1]


def warn_of_idle_orbitals(reference: Reference) -> None:
    """Warn of an optimised active space that looks wrong."""
    occupations = active_occupations(reference)
    idle = [value for value in occupations if value > 2 - _IDLE and reference.ncore]
    idle += [value for value in occupations if value < _IDLE and reference.nexternal]
    if idle:
        warnings.warn(
            f"the active space looks wrong: occupations of {', '.join(f'{abs(n):.5f}' for n in idle)} mark "
            "orbitals that add no correlation, which CASSCF may have traded for the intended ones",
            MRADCWarning,
            stacklevel=2,
        )
