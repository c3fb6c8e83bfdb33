"""The Reference: all that the solver knows of the molecule and of its CAS state."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec

import numpy as np
from pyscf import lib

from mradc.active.interface import LEVEL_WIDTH, ActiveIntegrals, CasLevel, CasSpace, electrons_of
from mradc.active.providers import (
    BOND_DIMENSION,
    FULL_CI,
    SOLVERS,
    active_electrons,
    cas_space,
    space_of,
    truncation,
)
from mradc.base import values as to
from mradc.base.errors import Caveats, InputError, caveats_from_json, caveats_to_json, merged, recording
from mradc.base.migrations import REFERENCE_VERSION, current_reference
from mradc.reference import canonical
from mradc.reference.canonical import canonical_fields
from mradc.reference.integrals.folded import FoldedHamiltonian
from mradc.reference.integrals.two_electron import ExactIntegrals, Integrals
from mradc.reference.sources.fcidump import read_fcidump
from mradc.reference.sources.ordering import orbital_order
from mradc.reference.sources.pyscf_objects import pyscf_fields
from mradc.reference.storage import (
    describe_source,
    restore_origin,
    restore_source,
)
from mradc.reference.symmetry.irreps import LabelledOrbitals, irrep_names

# In hartree: a file gives a stored core Hamiltonian again, but for rounding.
_SAME_HAMILTONIAN = 1e-9
# Dipole integrals may have been printed with six decimals.
_DIPOLE_ASYMMETRY = 1e-6
# The fields that are not stored.
_REBUILT = ("mol", "mo_coeff", "integrals", "max_memory")


Arguments = ParamSpec("Arguments")


def keeps_warnings(build: Callable[Arguments, "Reference"]) -> Callable[Arguments, "Reference"]:
    """The Reference that `build` returns holds all that was said meanwhile."""

    @wraps(build)
    def recorded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> "Reference":
        with recording() as said:
            reference = build(*arguments, **keywords)
        return replace(reference, warnings=merged(said, reference.warnings))

    return recorded


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """A CAS state, or a degenerate level of them, in canonical orbitals ordered core, active, external.

    `level` holds the orthonormal CI vectors [g, alpha strings, beta strings] with M_S = S, and `spin` is 2S.
    With DMRG, it holds matrix product states in a private form.
    `own_shares` expands the state that was given in them. The energies, in hartree, are that state's, and
    `fock` is an average over the level. `core_hamiltonian` includes the mean field of all core orbitals.
    `orbsym` and `level_irreps` are PySCF's ids in `group`, whose XOR is their product. `warnings` were given
    while it was built, and every result on it inherits them. `choice` says what cas = "auto" chose, and why.
    """

    ncore: int
    ncas: int
    nexternal: int
    nelecas: int
    spin: int
    energy: float
    active_energy: float
    level: np.ndarray
    level_irreps: np.ndarray
    own_shares: np.ndarray
    core_hamiltonian: np.ndarray
    fock: np.ndarray
    orbital_energies: np.ndarray
    group: str
    orbsym: np.ndarray
    dipoles: np.ndarray | None
    mol: Any
    mo_coeff: np.ndarray | None
    max_memory: float
    verbose: int
    integrals: Integrals
    warnings: Caveats = ()
    choice: str = ""
    # The `level_heights` of a level that a potential in `core_hamiltonian` has made degenerate.
    split_level: np.ndarray | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        irreps = " + ".join(self.irrep_names[irrep] for irrep in self.level_irreps)
        return (
            f"Reference(CAS({self.nelecas}e, {self.ncas}o), {self.ncore} core, {self.nexternal} external, "
            f"multiplicity {self.spin + 1}, {irreps} in {self.group}, "
            f"energy {self.energy:.8f})"
        )

    @property
    def ci(self) -> np.ndarray:
        """The first component of the level: the state that was given, if that is of one irrep."""
        return self.level[0]

    @property
    def irrep(self) -> int:
        """The irrep of `ci`."""
        return int(self.level_irreps[0])

    @property
    def irrep_names(self) -> dict[int, str]:
        """The names of the irreps of `group`, by id."""
        return irrep_names(self.group)

    @property
    def active(self) -> slice:
        """The numbers of the active orbitals."""
        return slice(self.ncore, self.ncore + self.ncas)

    @property
    def space(self) -> CasSpace:
        """What reads the states of `level`."""
        return space_of(self.ci, self.orbsym[self.active], electrons_of(self.nelecas, self.spin))

    @property
    def active_integrals(self) -> ActiveIntegrals:
        """Those of H_act."""
        two_body = self.integrals.within(self.integrals.orbitals[:, self.active])
        return ActiveIntegrals(self.core_hamiltonian[self.active, self.active], two_body)

    @property
    def level_heights(self) -> np.ndarray:
        """The energy of each state of `level` above the reference. It is zero but for near partners."""
        return np.zeros(len(self.level)) if self.split_level is None else self.split_level

    def with_memory(self, max_memory: float) -> "Reference":
        """The same state, with integrals that keep their caches within another limit in MB."""
        if max_memory == self.max_memory:
            return self
        integrals = self.integrals.rebased(self.integrals.orbitals, self.ncore + self.ncas, max_memory)
        return replace(self, max_memory=float(max_memory), integrals=integrals)

    def one_component(self) -> "Reference":
        """The given state alone, with the Fock matrix of its own density, as `ensemble=False` makes it."""
        if len(self.level) == 1:
            return self
        active, orbitals = self.active, self.integrals.orbitals
        state = self._own_state()
        field = canonical.active_field(self.integrals, active, self.space.density(state.vectors))
        fock = self.core_hamiltonian + canonical.over(orbitals, field)
        unrotated = LabelledOrbitals(self.group, np.eye(len(fock)), self.orbsym)
        rotated = canonical.canonical_orbitals(fock, unrotated, active, state)
        return replace(
            self,
            **canonical.level_fields(state, rotated, self.energy - self.active_energy + state.energy),
            **canonical.matrix_fields(rotated.orbitals, self.core_hamiltonian, fock, self.dipoles),
            **canonical.orbital_fields(orbitals @ rotated.orbitals, self.integrals, self.mol),
        )

    def _own_state(self) -> CasLevel:
        state = np.tensordot(self.own_shares, self.level, 1)
        energy, _ = self.space.measure(self.active_integrals, state)
        irrep, is_pure = self.space.irrep(state)
        return CasLevel(state[None], energy, np.array([irrep]) if is_pure else None, np.ones(1))

    @classmethod
    @keeps_warnings
    def from_pyscf(cls, obj: Any, state: int | None = None, ensemble: bool = True) -> "Reference":
        """From a converged CASSCF, CASCI, RHF or ROHF object, which is left unchanged.

        `state` picks a root of a multi-root or state-averaged object; the default is the lowest.
        A spatially degenerate state brings its whole level, unless `ensemble` is False. Orbitals that were
        made for one component, as those of ROHF are, are then averaged over it.
        """
        _check_ensemble(ensemble)
        return cls(**pyscf_fields(obj, state, ensemble, averages=True))

    @classmethod
    @keeps_warnings
    def from_fcidump(
        cls,
        path: str | os.PathLike[str],
        ncas: int,
        nelecas: int,
        dipoles: np.ndarray | None = None,
        ensemble: bool = True,
        solver: str = FULL_CI,
        bond_dimension: int = BOND_DIMENSION,
    ) -> "Reference":
        """The lowest CASCI state of spin MS2/2, with the file's orbitals as core, active, external.

        Hartree-Fock orbitals that the file lists irrep by irrep are taken in the order of their energies.
        `dipoles`, of shape (3, NORB, NORB), are the dipole integrals over the orbitals as they are listed.
        A spatially degenerate state brings its whole level, unless `ensemble` is False.
        `solver` and `bond_dimension` are those of a job.
        """
        _check_ensemble(ensemble)
        kept = truncation(to.choice(SOLVERS)("solver", solver), to.from_one("bond_dimension", bond_dimension))
        for name, count in (("ncas", ncas), ("nelecas", nelecas)):
            if isinstance(count, bool) or not isinstance(count, Integral):
                raise InputError(f"{name} must be an integer, not {count!r}")
        ncas, nelecas = int(ncas), int(nelecas)
        file = read_fcidump(path)
        electrons = active_electrons(ncas, nelecas, file.spin, file.nelec, file.norb, kept)
        if dipoles is not None:
            dipoles = _checked_dipoles(dipoles, file.norb)
        ncore = (file.nelec - nelecas) // 2
        orbitals = np.eye(file.norb)[:, orbital_order(file, ncore, ncas, str(path))]
        integrals = ExactIntegrals(None, file.two_body, orbitals, ncore + ncas, lib.param.MAX_MEMORY)
        folded = FoldedHamiltonian.fold(integrals, file.one_body, file.constant, ncore)
        (ground,) = cas_space([0] * ncas, electrons, kept).lowest(folded.active_integrals)
        values = canonical_fields(
            folded, ground.vector, electrons, dipoles, None, LEVEL_WIDTH if ensemble else None
        )
        return cls(**values, verbose=lib.logger.NOTE)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """All but the two-electron integrals and the memory limit, as numeric arrays; text as its bytes."""
        values = {name: getattr(self, name) for name in self._stored_fields()}
        values["format_version"] = REFERENCE_VERSION
        values["warnings"] = caveats_to_json(self.warnings)
        values["choice"] = self.choice or None
        values["orbitals"] = self.integrals.orbitals
        values["source"] = describe_source(self.mol, self.integrals)
        return {name: _as_array(value) for name, value in values.items() if value is not None}

    @classmethod
    def _stored_fields(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name not in _REBUILT]

    @classmethod
    def from_arrays(
        cls, arrays: Mapping[str, np.ndarray], fcidump: str | os.PathLike[str] | None = None
    ) -> "Reference":
        """The Reference that `to_arrays` stored, bit for bit, under PySCF's default memory limit.

        One from an FCIDUMP needs that file again. One of format version 1 is a single component.
        """
        values: dict[str, Any] = {"dipoles": None, "choice": "", "split_level": None}
        values |= {name: _from_array(array) for name, array in current_reference(arrays).items()}
        del values["format_version"]
        values["warnings"] = caveats_from_json(values["warnings"])
        if set(values) != {*cls._stored_fields(), "orbitals", "source"}:
            raise InputError("the stored reference is incomplete")
        orbitals = values.pop("orbitals")
        values["max_memory"] = float(lib.param.MAX_MEMORY)
        file = None if fcidump is None else read_fcidump(fcidump)
        if file is not None and file.norb != len(orbitals):
            raise InputError(f"the stored reference does not come from {fcidump}")
        sizes = (orbitals, values["ncore"] + values["ncas"], values["max_memory"])
        packed = None if file is None else file.two_body
        mol, integrals = restore_source(values.pop("source"), packed, *sizes)
        if mol is not None and values["dipoles"] is not None:
            restore_origin(mol, orbitals, values["dipoles"])
        if file is not None:
            folded = FoldedHamiltonian.fold(integrals, file.one_body, file.constant, values["ncore"])
            difference = canonical.over(orbitals, folded.core_hamiltonian) - values["core_hamiltonian"]
            if abs(difference).max() > _SAME_HAMILTONIAN:
                raise InputError(f"the stored reference does not come from {fcidump}")
        return cls(**values, mol=mol, mo_coeff=None if mol is None else orbitals, integrals=integrals)


@keeps_warnings
def in_own_orbitals(source: Any, state: int | None, ensemble: bool) -> Reference:
    """As `Reference.from_pyscf`, for a job's own object. Orbitals that split a level stay as they are."""
    width = vars(source).get("level_width", LEVEL_WIDTH)
    return Reference(**pyscf_fields(source, state, ensemble, averages=False, width=width))


def _as_array(value: Any) -> np.ndarray:
    return np.frombuffer(value.encode(), np.uint8) if isinstance(value, str) else np.asarray(value)


def _from_array(stored: np.ndarray) -> Any:
    array = np.array(stored)
    if array.dtype == np.uint8:
        return array.tobytes().decode()
    return array if array.ndim else array.item()


def _check_ensemble(ensemble: Any) -> None:
    if not isinstance(ensemble, (bool, np.bool_)):
        raise InputError(f"ensemble must be True or False, not {ensemble!r}")


def _checked_dipoles(dipoles: Any, norb: int) -> np.ndarray:
    dipoles = np.asarray(dipoles)
    if dipoles.shape != (3, norb, norb):
        raise InputError(f"dipoles must have shape (3, {norb}, {norb}), not {dipoles.shape}")
    if dipoles.dtype.kind not in "fiu" or not np.isfinite(dipoles).all():
        raise InputError("dipoles must be finite real numbers")
    if abs(dipoles - dipoles.transpose(0, 2, 1)).max() > _DIPOLE_ASYMMETRY:
        raise InputError("dipoles must be three symmetric matrices")
    return dipoles.astype(float)
