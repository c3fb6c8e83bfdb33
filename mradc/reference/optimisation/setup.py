"""The PySCF molecule of a job, with its symmetry and its Hamiltonian."""

import sys
from typing import Any

import numpy as np
from pyscf import gto, lib, scf, symm
from scipy.linalg import polar
from scipy.spatial.distance import cdist

from mradc.base.errors import InputError, unknown
from mradc.reference.integrals.scratch import require_address_space
from mradc.reference.molecule.basis import load_basis, load_ecp, warn_of_cartesian_basis
from mradc.reference.molecule.cores import suited_basis
from mradc.reference.molecule.fitting import fitting_basis
from mradc.reference.optimisation.fitted_exchange import with_cheap_exchange
from mradc.reference.optimisation.keys import ReferenceKeys
from mradc.reference.resources import pyscf_limit
from mradc.reference.sources.molden import read_molden
from mradc.reference.symmetry.irreps import abelian_group, irrep_names

MAX_FUNCTIONS = 2000
_GROUPS = ("D2h", "C2h", "C2v", "D2", "Cs", "Ci", "C2", "C1")
_CLOSEST_BOHR = 0.2
# Coordinates that are symmetric to this many bohr are left as they are.
_ROUNDING_BOHR = 1e-12
# Without an active space, the ADC inherits the error of the SCF, so this is tighter than PySCF's default.
_SCF_SETTINGS = {"conv_tol": 1e-11, "max_cycle": 100, "chkfile": None}


def build_molecule(job: ReferenceKeys) -> Any:
    """The molecule in D2h or a subgroup, where it stands in the input."""
    symbols = [symbol for symbol, _ in job.geometry]
    elements = list(dict.fromkeys(symbols))
    positions = np.array([position for _, position in job.geometry])
    positions /= lib.param.BOHR if job.unit == "angstrom" else 1
    _check_distances(positions)
    ecp = load_ecp(job.ecp, job.basis or {}, elements)
    in_potentials = sum(ecp[symbol][0] for symbol in symbols if symbol in ecp)
    nelectron = sum(map(gto.charge, symbols)) - in_potentials - job.charge
    spin = _checked_spin(job, nelectron)

    mol = gto.Mole(atom=list(zip(symbols, positions.tolist(), strict=True)), unit="bohr", ecp=ecp)
    if job.basis is not None:
        mol.basis = load_basis("basis", job.basis, elements)
    elif job.molden is not None:
        mol.basis = read_molden(job.molden).basis
    mol.charge, mol.spin, mol.cart = job.charge, spin, job.cartesian
    if job.max_memory:
        mol.max_memory = pyscf_limit(job.max_memory)
    mol.verbose = 0
    mol.build(dump_input=False, parse_arg=False)
    if job.x2c and ecp:
        raise InputError("x2c cannot be combined with core potentials")
    if mended := suited_basis(mol, job.x2c):
        named = mol.basis if isinstance(mol.basis, dict) else dict.fromkeys(elements, mol.basis)
        mol.build(False, False, basis=named | mended)
    if job.basis and not job.cartesian:
        warn_of_cartesian_basis(job.basis, mol)
    if mol.nao > MAX_FUNCTIONS:
        raise InputError(f"the basis has {mol.nao} functions; the limit is {MAX_FUNCTIONS}")
    if mol.nelec[0] > mol.nao:
        raise InputError(f"{mol.nao} basis functions cannot hold {nelectron} electrons with spin {spin}")
    mol = _with_symmetry(mol, job.symmetry)
    if job.verbose > lib.logger.NOTE:
        mol.verbose, mol.stdout = job.verbose, sys.stderr
    return mol


def _check_distances(positions: np.ndarray) -> None:
    distances = cdist(positions, positions)
    np.fill_diagonal(distances, np.inf)
    if distances.min() < _CLOSEST_BOHR:
        first, second = np.unravel_index(distances.argmin(), distances.shape)
        raise InputError(f"atoms {first + 1} and {second + 1} are only {distances.min():.3f} bohr apart")


def _checked_spin(job: ReferenceKeys, nelectron: int) -> int:
    spin = nelectron % 2 if job.spin is None else job.spin
    if nelectron < 1:
        raise InputError(f"a charge of {job.charge} leaves no electrons")
    if (nelectron - spin) % 2 or spin > nelectron:
        raise InputError(f"{nelectron} electrons cannot have spin {spin}, the number of unpaired electrons")
    return spin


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
        group = next((name for name in _GROUPS if name.lower() == symmetry.lower()), None)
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
    origin, axes = mol._symm_orig, polar(mol._symm_axes)[0]
    local = (mol.atom_coords() - origin) @ axes.T
    operations = symm.geom.symm_ops(mol.groupname)
    images = [np.dot(local, operations[name]) for name in symm.param.OPERATOR_TABLE[mol.groupname]]
    mean = np.mean([image[cdist(local, image).argmin(axis=1)] for image in images], axis=0)
    if max(abs(mean - local).max(), abs(axes - mol._symm_axes).max()) < _ROUNDING_BOHR:
        return mol
    return moved(mol, mean @ axes + origin)


def moved(mol: Any, coordinates: np.ndarray) -> Any:
    """A copy at slightly different coordinates, in bohr, which must have its group on the same axes."""
    copy = mol.copy()
    copy.atom = list(zip(mol.elements, coordinates.tolist(), strict=True))
    copy.build(False, False, symmetry=False)
    if mol.symmetry:
        # The axes are set by hand, since detecting the symmetry again could choose others.
        origin, axes = mol._symm_orig, polar(mol._symm_axes)[0]
        copy.groupname, copy.topgroup, copy.symmetry = mol.groupname, mol.topgroup, mol.symmetry
        copy._symm_orig, copy._symm_axes = origin, axes
        copy.symm_orb, copy.irrep_id = symm.symm_adapted_basis(copy, mol.groupname, origin, axes)
        copy.irrep_name = [symm.irrep_id2name(mol.groupname, irrep) for irrep in copy.irrep_id]
    return copy


def mean_field(job: ReferenceKeys, mol: Any) -> Any:
    """RHF or ROHF with the job's Hamiltonian, not yet run."""
    field = scf.RHF(mol)
    if job.x2c:
        field = field.sfx2c1e()
    if job.density_fit or job.auxbasis:
        field = with_cheap_exchange(field.density_fit(auxbasis=fitting_basis(mol, job.auxbasis)))
    elif not field._is_mem_enough():
        require_address_space()
    return field.set(**_SCF_SETTINGS)


def keep_integrals(field: Any) -> Any:
    """Store the two-electron integrals in a mean field that was not run, as its SCF would have."""
    if not hasattr(field, "with_df") and field._is_mem_enough():
        field._eri = field.mol.intor("int2e", aosym="s8")
    return field
