"""The orbitals that a CASSCF starts from, ordered core, active, external."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, mp, symm

from mradc.errors import InputError, MRADCWarning
from mradc.jobs.job import Job
from mradc.jobs.molecule import irrep_id
from mradc.jobs.resources import with_room_for_amplitudes
from mradc.reference.casci import active_electrons
from mradc.reference.symmetry import abelian_group, irrep_names

_AO_LABEL = re.compile(r"(?:([0-9]+) +)?([A-Za-z]{1,2}) +([1-7][spdf][xyz0-9^+-]*)")


@dataclass(frozen=True)
class Start:
    """Orbitals, the size of the active space, and the irrep of the state."""

    orbitals: np.ndarray
    ncas: int
    nelecas: int
    irrep: int


def declared_size(job: Job, mol: Any) -> tuple[int, int] | None:
    """Active electrons and orbitals, checked, where the job fixes them before any orbital is known."""
    for key in ("active_irreps", "core_irreps"):
        _by_irrep(mol, key, getattr(job, key))
    if job.reference_irrep:
        irrep_id(mol, "reference_irrep", job.reference_irrep)
    size = job.cas
    if job.avas:
        _atomic_orbitals(job, mol)
    elif job.active_orbitals:
        if max(job.active_orbitals) > mol.nao:
            raise InputError(
                f"active_orbitals has {max(job.active_orbitals)}, and there are {mol.nao} orbitals"
            )
        held = sum((n <= mol.nelec[0]) + (n <= mol.nelec[1]) for n in job.active_orbitals)
        size = held, len(job.active_orbitals)
        if not set(range(mol.nelec[1] + 1, mol.nelec[0] + 1)) <= set(job.active_orbitals):
            raise InputError(
                f"active_orbitals must include the open shells, {mol.nelec[1] + 1} to {mol.nelec[0]}"
            )
    elif job.active_irreps:
        nelecas = mol.nelectron - 2 * sum((job.core_irreps or {}).values())
        size = job.cas[0] if job.cas and job.core_irreps is None else nelecas, sum(job.active_irreps.values())
    if size is not None:
        _check_size(job, mol, size, mol.nao)
        alpha, beta = mol.nelec
        # The amplitudes, in three spin blocks for an open shell, and as much again to make them.
        megabytes = 16e-6 * (3 if mol.spin else 1) * (alpha * (mol.nao - beta)) ** 2
        if size[1] and _starts_from_mp2(job) and megabytes > (job.max_memory or mol.max_memory):
            raise InputError(
                f"MP2 start orbitals need {megabytes:.0f} MB; raise max_memory, or set start to hf"
            )
    return size


def _starts_from_mp2(job: Job) -> bool:
    return job.start == "mp2" or not (job.start or job.avas or job.active_orbitals or job.casci)


def _check_size(job: Job, mol: Any, size: tuple[int, int], nmo: int) -> None:
    if job.cas and size != job.cas:
        raise InputError(
            f"cas asks for {job.cas[0]} electrons in {job.cas[1]} orbitals, "
            f"but the chosen orbitals give {size[0]} in {size[1]}"
        )
    active_electrons(size[1], size[0], mol.spin, mol.nelectron, nmo)


def _by_irrep(mol: Any, key: str, counts: dict[str, int] | None) -> Counter[int]:
    return Counter({irrep_id(mol, f"irrep in {key}", name): count for name, count in (counts or {}).items()})


def orbital_irreps(mol: Any, orbitals: np.ndarray) -> np.ndarray:
    """PySCF's ids of orbitals. Raises ValueError if they are not symmetric."""
    if not mol.symmetry:
        return np.zeros(orbitals.shape[1], dtype=int)
    return np.asarray(symm.label_orb_symm(mol, mol.irrep_id, mol.symm_orb, np.array(orbitals)))


def choose(job: Job, field: Any) -> Start:
    """The job's active space among the Hartree-Fock orbitals, or among combinations of them."""
    mol = field.mol
    order = np.lexsort((field.mo_energy.round(9), -field.mo_occ))
    orbitals, occupations = np.array(field.mo_coeff)[:, order], field.mo_occ[order]
    orbsym, ranks = orbital_irreps(mol, orbitals), field.mo_energy[order]
    irrep = int(np.bitwise_xor.reduce(orbsym[occupations == 1]))
    size = declared_size(job, mol)
    if job.avas:
        weight = _atomic_weight(job, mol, orbitals)
        orbitals, orbsym, ranks = _eigenorbitals(weight, orbitals, orbsym, occupations)
        active = np.flatnonzero((ranks >= job.avas_threshold) | (occupations == 1))
        size = int(occupations[active].sum()), len(active)
        if not len(active):
            raise InputError(f"no orbital has a weight of {job.avas_threshold} on the avas labels")
    assert size is not None
    _check_size(job, mol, size, len(order))
    ncore = (mol.nelectron - size[0]) // 2
    if _starts_from_mp2(job):
        density = _mp2_density(field)[np.ix_(order, order)]
        orbitals, orbsym, ranks = _eigenorbitals(density, orbitals, orbsym, occupations)
    if job.active_irreps:
        core, active = _pick_by_irrep(job, mol, orbsym, ncore)
    else:
        if not job.avas:
            listed = np.sort(job.active_orbitals) - 1
            active = listed if job.active_orbitals else np.arange(ncore, ncore + size[1])
        if active.max() >= len(order):
            raise InputError(f"active_orbitals has {active.max() + 1}, and there are {len(order)} orbitals")
        core = np.setdiff1d(np.arange(len(order)), active)[:ncore]
    external = np.setdiff1d(np.arange(len(order)), np.concatenate([core, active]))
    _warn_of_split_shell(ranks, occupations, active)
    return Start(orbitals[:, np.concatenate([core, active, external])], size[1], size[0], irrep)


def _warn_of_split_shell(ranks: np.ndarray, occupations: np.ndarray, active: np.ndarray) -> None:
    others = np.setdiff1d(np.arange(len(ranks)), active)
    equal = np.isclose(ranks[active, None], ranks[others], rtol=1e-9, atol=0)
    if (equal & (occupations[active, None] == occupations[others])).any():
        message = "the active space takes only part of a degenerate shell of orbitals; include all of it"
        warnings.warn(message, MRADCWarning, stacklevel=2)


def _mp2_density(field: Any) -> np.ndarray:
    nmo = len(field.mo_occ)
    if field.mol.nelec[1] == 0 or field.mol.nelec[0] == nmo:
        # Without a pair to correlate, the orbital energies give the only order there is.
        return -np.diag(field.mo_energy)
    solver = with_room_for_amplitudes(mp.MP2(field))
    if field.mol.spin:
        # Converting ROHF clears the flag, and MP2 would iterate. Diagonal denominators do for a start.
        solver._scf.converged = True
    density = np.asarray(solver.run().make_rdm1())
    return density.reshape(-1, nmo, nmo).sum(axis=0)


def _eigenorbitals(
    operator: np.ndarray, orbitals: np.ndarray, orbsym: np.ndarray, occupations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Diagonalise within each irrep and Hartree-Fock occupation; the largest eigenvalues come first."""
    orbitals, values = orbitals.copy(), np.empty(len(orbsym))
    for irrep, occupation in set(zip(orbsym, occupations, strict=True)):
        members = np.flatnonzero((orbsym == irrep) & (occupations == occupation))
        values[members], rotation = np.linalg.eigh(operator[np.ix_(members, members)])
        orbitals[:, members] = orbitals[:, members] @ rotation
    order = np.lexsort((orbsym, -values.round(10), -occupations))
    return orbitals[:, order], orbsym[order], values[order]


def _pick_by_irrep(job: Job, mol: Any, orbsym: np.ndarray, ncore: int) -> tuple[np.ndarray, np.ndarray]:
    wanted = _by_irrep(mol, "active_irreps", job.active_irreps)
    inactive = _by_irrep(mol, "core_irreps", job.core_irreps)
    if job.core_irreps is None:
        # The highest occupied orbitals of the active irreps leave the core.
        inactive, room = Counter(orbsym[: mol.nelec[0]].tolist()), wanted.copy()
        for irrep in orbsym[: mol.nelec[0]][::-1]:
            if inactive.total() > ncore and room[irrep]:
                inactive[irrep] -= 1
                room[irrep] -= 1
        if inactive.total() != ncore:
            raise InputError("active_irreps has too few occupied orbitals for the electrons of cas")
    core: list[int] = []
    active: list[int] = []
    for irrep, name in irrep_names(abelian_group(mol)).items():
        members = np.flatnonzero(orbsym == irrep)
        end = inactive[irrep] + wanted[irrep]
        if end > len(members):
            raise InputError(
                f"the core and active spaces need {end} {name} orbitals, and there are {len(members)}"
            )
        core += members[: inactive[irrep]].tolist()
        active += members[inactive[irrep] : end].tolist()
    return np.array(sorted(core), dtype=int), np.array(sorted(active), dtype=int)


def minimal_basis(mol: Any) -> Any:
    """The molecule in a basis of atomic orbitals."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return gto.M(atom=mol._atom, unit="bohr", basis="minao", ecp=mol._ecp, spin=None, verbose=0)
    except RuntimeError:
        raise InputError(
            "atomic orbital labels are not available for every element of this molecule"
        ) from None


def labelled_functions(minimal: Any, key: str, label: str) -> list[int]:
    """The functions that a label such as "C 2pz", or "0 C 2pz" for one atom, names."""
    match = _AO_LABEL.fullmatch(label.lower())
    found = [
        index
        for index, (atom, symbol, shell, component) in enumerate(minimal.ao_labels(fmt=False))
        if match
        and int(match[1] or atom) == atom
        and match[2] == symbol.lower()
        and match[3] in (shell, shell + component)
    ]
    if not found:
        raise InputError(
            f"{key} label {label!r} names no atomic orbital of this molecule; write it as 'C 2p'"
        )
    return found


def _atomic_orbitals(job: Job, mol: Any) -> tuple[Any, list[int]]:
    minimal = minimal_basis(mol)
    return minimal, sorted(
        {index for label in job.avas for index in labelled_functions(minimal, "avas", label)}
    )


def projector(minimal: Any, functions: list[int], mol: Any, orbitals: np.ndarray) -> np.ndarray:
    """The projector on some atomic orbitals, over molecular ones."""
    cross = gto.intor_cross("int1e_ovlp_cart" if mol.cart else "int1e_ovlp_sph", minimal, mol)
    if mol.cart:
        cross = minimal.cart2sph_coeff().T @ cross
    cross = cross[functions] @ orbitals
    overlap = minimal.intor_symmetric("int1e_ovlp")[np.ix_(functions, functions)]
    return cross.T @ np.linalg.solve(overlap, cross)


def _atomic_weight(job: Job, mol: Any, orbitals: np.ndarray) -> np.ndarray:
    return projector(*_atomic_orbitals(job, mol), mol, orbitals)


def followed(previous: Any, field: Any) -> np.ndarray:
    """The orbitals of a Reference at a nearby geometry, moved with the atoms and made orthonormal."""
    mol, overlap = field.mol, field.get_ovlp()
    done = np.zeros((mol.nao, 0))
    for space in np.split(previous.mo_coeff, [previous.ncore, previous.ncore + previous.ncas], axis=1)[:2]:
        space = space - done @ (done.T @ overlap @ space)
        values, vectors = np.linalg.eigh(space.T @ overlap @ space)
        done = np.hstack([done, space @ (vectors / np.sqrt(values)) @ vectors.T])
    complete = np.array(field.mo_coeff)
    shared = complete.T @ overlap @ done
    orbsym = orbital_irreps(mol, complete)
    rest = _eigenorbitals(shared @ shared.T, complete, orbsym, np.zeros(len(orbsym)))[0]
    return np.hstack([done, rest[:, done.shape[1] :]])
