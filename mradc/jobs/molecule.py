"""The PySCF molecule of a job, and its Hartree-Fock solution."""

import sys
import warnings
from typing import Any

import numpy as np
from pyscf import df, gto, lib, scf, symm
from scipy.linalg import polar
from scipy.spatial.distance import cdist

from mradc.errors import InputError, unknown
from mradc.jobs.basis import load_basis, load_ecp
from mradc.jobs.job import Job
from mradc.jobs.resources import pyscf_limit
from mradc.reference.symmetry import abelian_group, irrep_names

MAX_FUNCTIONS = 2000
_GROUPS = ("D2h", "C2h", "C2v", "D2", "Cs", "Ci", "C2", "C1")
_CLOSEST_BOHR = 0.2


def build_molecule(job: Job) -> Any:
    """The molecule in D2h or a subgroup, where it stands in the input."""
    assert job.basis is not None
    symbols = [symbol for symbol, _ in job.geometry]
    elements = list(dict.fromkeys(symbols))
    positions = np.array([position for _, position in job.geometry])
    positions /= lib.param.BOHR if job.unit == "angstrom" else 1
    distances = cdist(positions, positions) + np.diag(np.full(len(symbols), np.inf))
    if distances.min() < _CLOSEST_BOHR:
        first, second = np.unravel_index(distances.argmin(), distances.shape)
        raise InputError(f"atoms {first + 1} and {second + 1} are only {distances.min():.3f} bohr apart")
    ecp = load_ecp(job.ecp, job.basis, elements)
    nelectron = sum(gto.charge(each) - (ecp[each][0] if each in ecp else 0) for each in symbols) - job.charge
    spin = nelectron % 2 if job.spin is None else job.spin
    if nelectron < 1:
        raise InputError(f"a charge of {job.charge} leaves no electrons")
    if (nelectron - spin) % 2 or spin > nelectron:
        raise InputError(f"{nelectron} electrons cannot have spin {spin}, the number of unpaired electrons")

    mol = gto.Mole(atom=list(zip(symbols, positions.tolist(), strict=True)), unit="bohr", ecp=ecp)
    mol.basis = load_basis("basis", job.basis, elements, job.cartesian)
    mol.charge, mol.spin, mol.cart = job.charge, spin, job.cartesian
    if job.max_memory:
        mol.max_memory = pyscf_limit(job.max_memory)
    mol.verbose = 0
    mol.build(dump_input=False, parse_arg=False)
    if mol.nao > MAX_FUNCTIONS:
        raise InputError(f"the basis has {mol.nao} functions; the limit is {MAX_FUNCTIONS}")
    if mol.nelec[0] > mol.nao:
        raise InputError(f"{mol.nao} basis functions cannot hold {nelectron} electrons with spin {spin}")
    mol = _with_symmetry(mol, job.symmetry)
    if job.verbose > lib.logger.NOTE:
        mol.verbose, mol.stdout = job.verbose, sys.stderr
    return mol


def irrep_id(mol: Any, key: str, name: str) -> int:
    """PySCF's id of an irrep of the molecule's group, named in any letter case."""
    group = abelian_group(mol)
    ids = {spelling.lower(): number for number, spelling in irrep_names(group).items()}
    spelling = name.lower().replace("''", '"')
    if spelling not in ids:
        raise unknown(f"{key} of {group}", name, irrep_names(group).values())
    return ids[spelling]


def _with_symmetry(mol: Any, symmetry: bool | str) -> Any:
    group = None
    if isinstance(symmetry, str):
        group = next((each for each in _GROUPS if each.lower() == symmetry.lower()), None)
        if group is None:
            raise unknown("symmetry", symmetry, ("on", "off", *_GROUPS))
    if symmetry is False or group == "C1":
        return mol
    symmetric = mol.copy()
    try:
        symmetric.build(False, False, symmetry=group or True)
        if symmetric.groupname not in _GROUPS:
            symmetric.build(False, False, symmetry=abelian_group(symmetric))
        return mol if symmetric.groupname == "C1" else _symmetrised(symmetric)
    except (RuntimeError, IndexError):
        # PySCF can also find a group and then miss it, in a geometry at the edge of its tolerance.
        if group is not None:
            raise InputError(f"the geometry does not have the symmetry {group}") from None
        return mol


def _symmetrised(mol: Any) -> Any:
    """The molecule with the rounding of its coordinates averaged away, which would spoil the labels."""
    group, top_group, symmetry, origin = mol.groupname, mol.topgroup, mol.symmetry, mol._symm_orig
    axes = polar(mol._symm_axes)[0]
    local = (mol.atom_coords() - origin) @ axes.T
    operations = symm.geom.symm_ops(group)
    images = [np.dot(local, operations[name]) for name in symm.param.OPERATOR_TABLE[group]]
    mean = np.mean([image[cdist(local, image).argmin(axis=1)] for image in images], axis=0)
    if max(abs(mean - local).max(), abs(axes - mol._symm_axes).max()) < 1e-12:
        return mol
    # The axes are set by hand, since detecting the symmetry again could choose others.
    mol.atom = list(zip(mol.elements, (mean @ axes + origin).tolist(), strict=True))
    mol.symmetry = False
    mol.build(False, False)
    mol.groupname, mol.topgroup, mol.symmetry = group, top_group, symmetry
    mol._symm_orig, mol._symm_axes = origin, axes
    mol.symm_orb, mol.irrep_id = symm.symm_adapted_basis(mol, group, origin, axes)
    mol.irrep_name = [symm.irrep_id2name(group, irrep) for irrep in mol.irrep_id]
    return mol


def mean_field(job: Job, mol: Any) -> Any:
    """RHF or ROHF with the job's Hamiltonian, not yet run."""
    field = scf.RHF(mol)
    if job.x2c:
        if mol.has_ecp():
            raise InputError("x2c cannot be combined with core potentials")
        field = field.sfx2c1e()
    if job.density_fit or job.auxbasis:
        elements = list(dict.fromkeys(mol.elements))
        auxbasis = job.auxbasis and load_basis("auxbasis", job.auxbasis, elements, job.cartesian)
        field = field.density_fit(auxbasis=auxbasis or _default_auxbasis(mol))
    return field.set(conv_tol=1e-11, max_cycle=100, chkfile=None)


def _default_auxbasis(mol: Any) -> Any:
    # PySCF warns for each element that its named fitting basis lacks, and then generates one.
    with warnings.catch_warnings(action="ignore"):
        return df.make_auxbasis(mol)


def converge(field: Any, density: np.ndarray | None = None) -> Any:
    """Run the SCF, by second-order steps if plain iterations fail. It may still be unconverged."""
    field.kernel(density)
    if not field.converged:
        newton = field.newton().run(field.mo_coeff, field.mo_occ, conv_tol=1e-9)
        for name in ("converged", "e_tot", "mo_coeff", "mo_energy", "mo_occ"):
            setattr(field, name, getattr(newton, name))
    return field
