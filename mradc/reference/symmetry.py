"""Point-group labels of orbitals and CI vectors, and the signs of a spatially degenerate state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import symm
from pyscf.fci import cistring, direct_nosym

from mradc.reference.spin import Electrons

FORBIDDEN = 1e-8
_ABELIAN_SUBGROUP = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}


@dataclass(frozen=True)
class Labels:
    """Orbitals that each belong to one irrep of an Abelian group, and the irrep of the state."""

    group: str
    orbitals: np.ndarray
    orbsym: np.ndarray
    irrep: int


def abelian_group(mol: Any) -> str:
    """D2h or the subgroup of it whose labels a molecule's orbitals get."""
    if mol is None or not mol.symmetry:
        return "C1"
    return _ABELIAN_SUBGROUP.get(mol.groupname, mol.groupname)


def irrep_names(group: str) -> dict[int, str]:
    """The irreps by PySCF's ids, whose XOR is their product."""
    return {int(number): name for name, number in symm.param.IRREP_ID_TABLE[group].items()}


def label(
    mol: Any, orbitals: np.ndarray, active: slice, ci: np.ndarray, electrons: Electrons
) -> Labels | None:
    """Labels measured on the orbitals and the CI vector; None if these do not have the symmetry.

    Core and external orbitals may be mixed among themselves, as localised ones are.
    """
    group = abelian_group(mol)
    if group == "C1":
        return None
    # An operator whose eigenvalue is the irrep. The last digit of an id maps it onto the subgroup.
    ids = np.repeat(np.array(mol.irrep_id) % 10, [block.shape[1] for block in mol.symm_orb])
    adapted = np.hstack(mol.symm_orb)
    image = adapted @ (ids[:, None] * np.linalg.solve(adapted, orbitals))
    operator = orbitals.T @ mol.intor_symmetric("int1e_ovlp") @ image
    rotation = np.eye(len(operator))
    for space in (slice(active.start), slice(active.stop, None)):
        rotation[space, space] = np.linalg.eigh(operator[space, space])[1]
    operator = rotation.T @ operator @ rotation
    orbsym = np.rint(operator.diagonal()).astype(int)
    if abs(operator - np.diag(orbsym)).max() > 1e-6:
        return None
    irreps = determinant_irreps(orbsym[active], electrons)
    weights = np.bincount(irreps.ravel(), ci.ravel() ** 2)
    if weights.max() < 1 - 1e-6:
        return None
    return Labels(group, orbitals @ rotation, orbsym, int(weights.argmax()))


def determinant_irreps(orbsym: np.ndarray, electrons: Electrons) -> np.ndarray:
    """The irrep of each determinant, in the shape of a CI vector."""
    per_spin = []
    for count in electrons:
        strings = cistring.make_strings(range(len(orbsym)), count)
        irreps = np.zeros(len(strings), dtype=np.int8)
        for orbital, irrep in enumerate(orbsym):
            irreps[(strings >> orbital) & 1 == 1] ^= int(irrep)
        per_spin.append(irreps)
    return per_spin[0][:, None] ^ per_spin[1]


def is_symmetric(tensor: np.ndarray, orbsym: np.ndarray) -> bool:
    """Whether the elements that the labels forbid vanish."""
    product = np.zeros((), dtype=int)
    for _ in range(tensor.ndim):
        product = product[..., None] ^ orbsym
    return bool(abs(tensor[product != 0]).max(initial=0) < FORBIDDEN)


def breaks_symmetry(
    mol: Any, density: np.ndarray, active_orbitals: np.ndarray, ci: np.ndarray, electrons: Electrons
) -> bool:
    """Whether a state lacks a rotational symmetry of its nuclei, as one of a degenerate level does.

    Its electron cloud is then not round where the nuclei are, or it has angular momentum (a Delta state).
    """
    charges = mol.atom_charges()
    # Ghost atoms count a little: their basis functions lower the symmetry too.
    weights = charges + 0.1
    centre = weights @ mol.atom_coords() / weights.sum()
    positions = mol.atom_coords() - centre
    moments, axes = np.linalg.eigh(positions.T @ (weights[:, None] * positions))
    tolerance = 1e-4
    equal = np.diff(moments) < tolerance * np.maximum(moments[1:], 1)
    pairs = [axes[:, n : n + 2] for n in np.flatnonzero(equal)]
    if not pairs:
        return False
    with mol.with_common_origin(centre):
        cloud = np.einsum("xpq,pq->x", mol.intor_symmetric("int1e_rr"), density).reshape(3, 3)
        rotations = mol.intor("int1e_cg_irxp", comp=3)
    round_spaces = [axes] if len(pairs) == 2 else pairs
    if any(np.ptp(np.linalg.eigvalsh(space.T @ cloud @ space)) > 0.02 for space in round_spaces):
        return True
    if moments[1] > tolerance or ci.size == 1:
        return False
    for axis in axes.T if moments[2] < tolerance else axes.T[2:]:
        generator = active_orbitals.T @ np.tensordot(axis, rotations, 1) @ active_orbitals
        if np.linalg.norm(direct_nosym.contract_1e(generator, ci, len(generator), electrons)) > 0.7:
            return True
    return False
