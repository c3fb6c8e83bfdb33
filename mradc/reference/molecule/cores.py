"""The shells of an atom that a core potential replaces, and whether a basis can hold the others."""

import json
from functools import lru_cache
from itertools import accumulate
from math import ceil
from typing import Any

import numpy as np
from pyscf import gto, lib, scf
from pyscf.data.elements import CONFIGURATION
from pyscf.data.nist import HARTREE2EV
from scipy.linalg import block_diag

from mradc.base.errors import InputError, InputWarning, warn
from mradc.reference.molecule.basis_library import without_kappa

LETTERS = "spdf"
# A potential replaces whole shells in this order, but may leave the f shell among the valence ones.
CORE_ORDERS = (
    "1s 2s 2p 3s 3p 3d 4s 4p 4d 4f 5s 5p 5d 5f 6s 6p 6d",
    "1s 2s 2p 3s 3p 3d 4s 4p 4d 5s 5p",
)
# Potentials may also hold the open f shell of these elements, on top of this many other electrons.
_OPEN_F_SHELLS = {46: range(58, 71), 78: range(90, 103)}
# An occupied 4f shell needs exponents of 20 or more, and polarisation functions stay below 10.
_TIGHT_F = 15.0
# The share of the exact 1s energy of a one-electron ion that a basis must reach.
# All-electron sets reach 0.95 or more, even STO-2G; valence sets stay below 0.94.
_HOLDS_1S = 0.94
# In eV, of that 1s energy. Without X2C, a contraction that costs this much more than with it moves the
# K edge of the atom by about 2 eV.
_MADE_FOR_X2C = 0.6
# With X2C, one that costs more than this does. Relativistic sets stay below it, or
# below the share of Z⁴ by which the Hamiltonians that they were made for differ from X2C.
_UNFIT_FOR_X2C, _SHARE_OF_Z4 = 10.0, 1e-6
_LINEAR_DEPENDENCE = 1e-10


def capacity(momentum: int) -> int:
    """The electrons of a full shell."""
    return 2 * (2 * momentum + 1)


def is_metal(symbol: str) -> bool:
    """Whether an element is in the d or f block, where s, d and f shells compete."""
    _, p_electrons, d_electrons, f_electrons = CONFIGURATION[gto.charge(symbol)]
    full_d_shells, in_open_d_shell = divmod(d_electrons, capacity(2))
    if in_open_d_shell or f_electrons % capacity(3):
        return True
    # Copper and its kin have a full d shell, but no p electrons beyond it.
    inner_p_electrons = (full_d_shells + 1) * capacity(1)
    return bool(full_d_shells and p_electrons == inner_p_electrons)


def replaced_shells(mol: Any, atom: int) -> list[int]:
    """How many s, p, d and f shells of an atom its core potential replaces."""
    symbol, electrons = mol.elements[atom], mol.atom_nelec_core(atom)
    whole = _whole_shells(electrons)
    for below, charges in _OPEN_F_SHELLS.items():
        may_hold_f = gto.charge(symbol) in charges and 0 < electrons - below < capacity(3)
        # 54 electrons can be xenon's, or 46 and eight f electrons. Only the former needs tight f functions.
        if may_hold_f and (whole is None or radial_functions(mol, atom, 3)[0].max(initial=0) < _TIGHT_F):
            *others, f_shells = _whole_shells(below) or []
            return [*others, f_shells + 1]
    if whole is None:
        raise InputError(f"a core potential of {electrons} electrons replaces no whole shells of {symbol}")
    return whole


def _whole_shells(electrons: int) -> list[int] | None:
    for order in CORE_ORDERS:
        momenta = [LETTERS.index(shell[1]) for shell in order.split()]
        totals = [0, *accumulate(map(capacity, momenta))]
        if electrons in totals:
            replaced = momenta[: totals.index(electrons)]
            return [replaced.count(momentum) for momentum in range(len(LETTERS))]
    return None


def valence_electrons(mol: Any, atom: int) -> list[int]:
    """The s, p, d and f electrons of the neutral atom outside its core potential."""
    electrons = CONFIGURATION[gto.charge(mol.elements[atom])]
    replaced = enumerate(replaced_shells(mol, atom))
    return [max(electrons[momentum] - count * capacity(momentum), 0) for momentum, count in replaced]


def suited_basis(mol: Any, x2c: bool) -> dict[str, Any]:
    """New functions for the elements whose contraction was made for the other Hamiltonian.

    It refuses a basis that cannot hold the core of an atom that has no core potential.
    """
    mended = {}
    for atom in _all_electron_atoms(mol):
        symbol, functions = mol.elements[atom], functions_of(mol, atom)
        _refuse_valence_basis(mol, atom)
        if not _suits_hamiltonian(symbol, functions, x2c):
            highest = np.flatnonzero(CONFIGURATION[gto.charge(symbol)]).max()
            freed = gto.uncontract([shell for shell in functions if shell[0] <= highest])
            mended[symbol] = freed + [shell for shell in functions if shell[0] > highest]
            warn(
                InputWarning,
                f"the {', '.join(LETTERS[: highest + 1])} functions of {symbol} are used uncontracted, "
                f"since their contraction does not suit a job {'with' if x2c else 'without'} x2c",
            )
    return mended


def unsuited_contractions(mol: Any, x2c: bool) -> dict[str, str]:
    """The fault of each label of an atom whose basis `suited_basis` would mend. It refuses as that does."""
    faults = {}
    for atom in _all_electron_atoms(mol):
        _refuse_valence_basis(mol, atom)
        if not _suits_hamiltonian(mol.elements[atom], functions_of(mol, atom), x2c):
            faults[mol.atom_symbol(atom)] = (
                f"the contraction of the basis of {mol.elements[atom]} does not suit a reference "
                f"{'with' if x2c else 'without'} x2c, so its core levels can be many eV off: put 'unc-' "
                "before the name of the basis, or choose one that was made for this Hamiltonian"
            )
    return faults


def distinct_atoms(mol: Any) -> list[int]:
    """One atom for each label, such as "C" or in a user's own molecule "C1". Ghosts are left out."""
    by_label = {mol.atom_symbol(atom): atom for atom in range(mol.natm)}
    return [atom for atom in by_label.values() if mol.atom_charge(atom) and mol.atom_nshells(atom)]


def functions_of(mol: Any, atom: int) -> list[Any]:
    """The basis of an atom's label, or else that of its element."""
    return mol._basis.get(mol.atom_symbol(atom)) or mol._basis[mol.elements[atom]]


def _all_electron_atoms(mol: Any) -> list[int]:
    """Hydrogen and helium have no core, and a potential of no electrons still smooths the nucleus."""
    with_potential = set(mol._ecpbas[:, gto.ATOM_OF])
    return [atom for atom in distinct_atoms(mol) if mol.atom_charge(atom) > 2 and atom not in with_potential]


def _refuse_valence_basis(mol: Any, atom: int) -> None:
    symbol = mol.elements[atom]
    if _lacks_core_shells(mol, atom) or not _holds_1s(symbol, functions_of(mol, atom)):
        raise InputError(
            f"the basis of {symbol} cannot hold its core electrons: it is a valence basis, and its core "
            "potential is not known; name one with ecp, or choose an all-electron basis"
        )


def _suits_hamiltonian(symbol: str, functions: list[Any], x2c: bool) -> bool:
    plain, with_x2c = _contraction_losses(symbol, functions)
    if x2c:
        return with_x2c <= max(_UNFIT_FOR_X2C, _SHARE_OF_Z4 * gto.charge(symbol) ** 4)
    return plain <= with_x2c + _MADE_FOR_X2C


def is_relativistic(mol: Any, atom: int) -> bool:
    """Whether the basis of an all-electron atom suits a relativistic Hamiltonian clearly better."""
    symbol = mol.elements[atom]
    return symbol not in mol._ecp and not _suits_hamiltonian(symbol, functions_of(mol, atom), x2c=False)


def _lacks_core_shells(mol: Any, atom: int) -> bool:
    """Whether some momentum has too few functions for the occupied shells below its outermost one."""
    functions = np.zeros(lib.param.L_MAX, dtype=int)
    for shell in mol.atom_shell_ids(atom):
        functions[mol.bas_angular(shell)] += mol.bas_nctr(shell)
    # A lone atom may be a highly charged ion.
    electrons = CONFIGURATION[min(gto.charge(mol.elements[atom]), mol.nelectron)]
    occupied = [ceil(count / capacity(momentum)) for momentum, count in enumerate(electrons)]
    return any(have < need - 1 for have, need in zip(functions, occupied, strict=False))


def radial_functions(mol: Any, atom: int, momentum: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct exponents of an atom's shells, and each function over those normalised primitives."""
    shells = [shell for shell in mol.atom_shell_ids(atom) if mol.bas_angular(shell) == momentum]
    if not shells:
        return np.zeros(0), np.zeros((0, 0))
    exponents, places = np.unique(
        np.concatenate([mol.bas_exp(shell) for shell in shells]), return_inverse=True
    )
    repeated = block_diag(*(mol.bas_ctr_coeff(shell) for shell in shells))
    return exponents, np.eye(len(exponents))[:, places] @ repeated


def _holds_1s(symbol: str, functions: list[Any]) -> bool:
    charge, light = gto.charge(symbol), lib.param.LIGHT_SPEED
    exact = np.array([-(charge**2) / 2, light * np.sqrt(light**2 - charge**2) - light**2])
    return bool((_energies_of_1s(symbol, functions) / exact).max() >= _HOLDS_1S)


def _contraction_losses(symbol: str, functions: list[Any]) -> list[float]:
    """In eV: how far the contraction raises the 1s energy, without X2C and with it."""
    losses = _energies_of_1s(symbol, functions) - _energies_of_1s(symbol, gto.uncontract(functions))
    return (HARTREE2EV * losses).tolist()


def _energies_of_1s(symbol: str, functions: list[Any]) -> np.ndarray:
    """Of the one-electron ion, without relativity and with X2C."""
    s_shells = without_kappa([shell for shell in functions if shell[0] == 0])
    return (
        _lowest_energies(symbol, json.dumps(s_shells, default=lambda value: value.tolist()))
        if s_shells
        else np.zeros(2)
    )


@lru_cache
def _lowest_energies(symbol: str, basis_as_json: str) -> np.ndarray:
    """Every reference asks for these, and so does every point of a scan."""
    plain = scf.hf.RHF(gto.M(atom=symbol, basis={symbol: json.loads(basis_as_json)}, spin=None, verbose=0))
    orthonormal = scf.addons.canonical_orth_(plain.get_ovlp(), _LINEAR_DEPENDENCE)
    hamiltonians = np.array([plain.get_hcore(), plain.sfx2c1e().get_hcore()])
    return np.linalg.eigvalsh(orthonormal.T @ hamiltonians @ orthonormal)[:, 0]
