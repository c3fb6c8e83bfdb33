"""The Reference: all that the solver knows of the molecule and of its CAS state."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np
from pyscf import lib

from mradc.errors import InputError
from mradc.reference import symmetry
from mradc.reference.canonical import Problem, canonical_fields, warn_of_degeneracy
from mradc.reference.casci import active_electrons
from mradc.reference.fcidump import read_fcidump
from mradc.reference.integrals import ExactIntegrals, Integrals
from mradc.reference.ordering import orbital_order
from mradc.reference.pyscf_objects import pyscf_fields
from mradc.reference.storage import describe_source, restore_source

_FORMAT_VERSION = 1
_DEGENERATE = 1e-5
_REBUILT = ("mol", "mo_coeff", "integrals", "max_memory")


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """A CAS state in canonical orbitals, ordered core, active, external. Energies are in hartree.

    `ci` is the component M_S = S, and `spin` is 2S. `core_hamiltonian` includes the mean field of all
    core orbitals. `orbsym` and `irrep` are PySCF's ids in `group`, whose XOR is their product.
    """

    ncore: int
    ncas: int
    nexternal: int
    nelecas: int
    spin: int
    energy: float
    active_energy: float
    ci: np.ndarray
    core_hamiltonian: np.ndarray
    fock: np.ndarray
    orbital_energies: np.ndarray
    group: str
    orbsym: np.ndarray
    irrep: int
    dipoles: np.ndarray | None
    mol: Any
    mo_coeff: np.ndarray | None
    max_memory: float
    verbose: int
    integrals: Integrals

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __repr__(self) -> str:
        return (
            f"Reference(CAS({self.nelecas}e, {self.ncas}o), {self.ncore} core, {self.nexternal} external, "
            f"multiplicity {self.spin + 1}, {self.irrep_names[self.irrep]} in {self.group}, "
            f"energy {self.energy:.8f})"
        )

    @property
    def irrep_names(self) -> dict[int, str]:
        """The names of the irreps of `group`, by id."""
        return symmetry.irrep_names(self.group)

    def with_memory(self, max_memory: float) -> "Reference":
        """The same state, with integrals that keep their caches within another limit in MB."""
        if max_memory == self.max_memory:
            return self
        integrals = self.integrals.rebased(self.integrals.orbitals, self.ncore + self.ncas, max_memory)
        return replace(self, max_memory=float(max_memory), integrals=integrals)

    @classmethod
    def from_pyscf(cls, obj: Any, state: int | None = None) -> "Reference":
        """From a converged CASSCF, CASCI, RHF or ROHF object, which is left unchanged.

        `state` picks a root of a multi-root or state-averaged object; the default is the lowest.
        """
        return cls(**pyscf_fields(obj, state))

    @classmethod
    def from_fcidump(
        cls, path: str | os.PathLike[str], ncas: int, nelecas: int, dipoles: np.ndarray | None = None
    ) -> "Reference":
        """The lowest CASCI state of spin MS2/2, with the file's orbitals as core, active, external.

        Hartree-Fock orbitals that the file lists irrep by irrep are taken in the order of their energies.
        `dipoles`, of shape (3, NORB, NORB), are the dipole integrals over the orbitals as they are listed.
        """
        for name, count in (("ncas", ncas), ("nelecas", nelecas)):
            if isinstance(count, bool) or not isinstance(count, Integral):
                raise InputError(f"{name} must be an integer, not {count!r}")
        ncas, nelecas = int(ncas), int(nelecas)
        file = read_fcidump(path)
        electrons = active_electrons(ncas, nelecas, file.spin, file.nelec, file.norb)
        if dipoles is not None:
            dipoles = _checked_dipoles(dipoles, file.norb)
        ncore = (file.nelec - nelecas) // 2
        orbitals = np.eye(file.norb)[:, orbital_order(file, ncore, ncas, str(path))]
        integrals = ExactIntegrals(None, file.two_body, orbitals, ncore + ncas, lib.param.MAX_MEMORY)
        problem = Problem.fold(integrals, file.one_body, file.constant, ncore)
        ci, gap = problem.hamiltonian(electrons).lowest()
        if gap < _DEGENERATE:
            warn_of_degeneracy()
        return cls(**canonical_fields(problem, ci, electrons, dipoles, None), verbose=lib.logger.NOTE)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All but the two-electron integrals and the memory limit, as numeric arrays; text as its bytes."""
        values = {
            field.name: getattr(self, field.name) for field in fields(self) if field.name not in _REBUILT
        }
        values["format_version"] = _FORMAT_VERSION
        values["orbitals"] = self.integrals.orbitals
        values["source"] = describe_source(self.mol, self.integrals)
        return {
            name: np.frombuffer(value.encode(), np.uint8) if isinstance(value, str) else np.asarray(value)
            for name, value in values.items()
            if value is not None
        }

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], fcidump: str | os.PathLike[str] | None = None
    ) -> "Reference":
        """The Reference that `to_arrays` stored, bit for bit, under PySCF's default memory limit.

        One from an FCIDUMP needs that file again.
        """
        values: dict[str, Any] = {"dipoles": None}
        for name in arrays:
            array = np.array(arrays[name])
            if array.dtype == np.uint8:
                values[name] = array.tobytes().decode()
            else:
                values[name] = array if array.ndim else array.item()
        if values.pop("format_version", None) != _FORMAT_VERSION:
            raise InputError(f"the stored reference is not of format version {_FORMAT_VERSION}")
        values.pop("max_memory", None)  # older files hold the limit of the run that wrote them
        if set(values) != {field.name for field in fields(cls)} - set(_REBUILT) | {"orbitals", "source"}:
            raise InputError("the stored reference is incomplete")
        orbitals = values.pop("orbitals")
        values["max_memory"] = float(lib.param.MAX_MEMORY)
        file = None if fcidump is None else read_fcidump(fcidump)
        if file is not None and file.norb != len(orbitals):
            raise InputError(f"the stored reference does not come from {fcidump}")
        sizes = (orbitals, values["ncore"] + values["ncas"], values["max_memory"])
        packed = None if file is None else file.two_body
        mol, integrals = restore_source(values.pop("source"), packed, *sizes)
        if file is not None:
            folded = Problem.fold(integrals, file.one_body, file.constant, values["ncore"]).core_hamiltonian
            if abs(orbitals.T @ folded @ orbitals - values["core_hamiltonian"]).max() > 1e-9:
                raise InputError(f"the stored reference does not come from {fcidump}")
        return cls(**values, mol=mol, mo_coeff=None if mol is None else orbitals, integrals=integrals)


def _checked_dipoles(dipoles: Any, norb: int) -> np.ndarray:
    dipoles = np.asarray(dipoles)
    if dipoles.shape != (3, norb, norb):
        raise InputError(f"dipoles must have shape (3, {norb}, {norb}), not {dipoles.shape}")
    if dipoles.dtype.kind not in "fiu" or not np.isfinite(dipoles).all():
        raise InputError("dipoles must be finite real numbers")
    if abs(dipoles - dipoles.transpose(0, 2, 1)).max() > 1e-6:
        raise InputError("dipoles must be three symmetric matrices")
    return dipoles.astype(float)
