"""Keep PySCF's part of a job within its memory limit and its disk, and from evaluating text."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.gto.basis import parse_cp2k, parse_molpro, parse_nwchem, parse_nwchem_ecp
from pyscf.lib.exceptions import BasisNotFoundError

from mradc.base.errors import InputError
from mradc.reference.integrals import ExactIntegrals
from mradc.reference.scratch import require_room

# PySCF sizes its large arrays by its limit, and adds buffers on top. This much is kept back for those.
_RESERVED_SHARE, _MOST_RESERVED_MB = 0.5, 1000.0
# PySCF's CASSCF takes up to this many MB for integrals over the basis, whatever its limit.
_PYSCF_BUFFER_MB = 3000.0
# The share of its limit up to which PySCF keeps integrals in memory.
_PYSCF_SHARE = 0.9
_LEAST_BUFFER_MB = 20.0
# Of a block of three-index factors, while it is transformed.
_FACTOR_COPIES = 4
# The text of an FCIDUMP, its numbers and their indices, as a multiple of the file's size.
_FCIDUMP_COPIES = 4


def pyscf_limit(max_memory: float) -> float:
    """The limit to give PySCF, which counts the whole process, where a job counts only what it adds."""
    room = max_memory - min(_RESERVED_SHARE * max_memory, _MOST_RESERVED_MB)
    return (lib.current_memory()[0] + room) / _PYSCF_SHARE


@contextmanager
def without_evaluation() -> Iterator[None]:
    """PySCF prefers a file in the working folder to its own basis of that name, and evaluates its lines."""
    with ExitStack() as stack:
        for module in (gto.mole, parse_cp2k, parse_molpro, parse_nwchem, parse_nwchem_ecp):
            stack.enter_context(lib.temporary_env(module, DISABLE_EVAL=True))
        try:
            yield
        except BasisNotFoundError as error:
            cause = str(error).splitlines()[0]
            raise InputError(
                f"PySCF could not load a basis ({cause}); a file in the working folder may have its name"
            ) from error


def with_room_for_amplitudes(mp2: Any) -> Any:
    """PySCF's MP2 fails unless its limit holds the amplitudes. The job has checked that its own does."""
    amplitudes = 8e-6 * 3 * (mp2.mol.nelec[0] * mp2.mol.nao) ** 2
    least = lib.current_memory()[0] + amplitudes + _LEAST_BUFFER_MB
    return mp2.set(max_memory=max(mp2.max_memory, least))


def require_scratch(field: Any, mp2: bool) -> None:
    """Refuse a disk without room for the files that this SCF, and an MP2 after it, would write."""
    mol = field.mol
    nao, occupied = mol.nao, mol.nelec[0]
    if hasattr(field, "with_df"):
        factors = df.make_auxmol(mol, field.with_df.auxbasis).nao * nao * (nao + 1) // 2
        if not _fits(field, factors):
            require_room(2 * factors)
    elif mp2 and not _fits(field, nao**4 // 8 + (occupied * nao) ** 2 * 3):
        require_room((4 if mol.spin else 2) * (occupied * nao) ** 2)


def require_memory_to_read(fcidump: Path, max_memory: float) -> None:
    """Refuse an FCIDUMP that would not fit while it is read."""
    megabytes = 1e-6 * _FCIDUMP_COPIES * fcidump.stat().st_size
    if megabytes > max_memory:
        raise InputError(
            f"reading {fcidump} needs about {max(megabytes, 1):.0f} MB, "
            f"more than max_memory = {max_memory:g} MB"
        )


def within_limits(casscf: Any) -> Any:
    """This CASSCF object, changed to transform its integrals within its memory limit and its disk."""
    return lib.set_class(casscf, (_BoundedTransformation, type(casscf)))


def _room(solver: Any) -> float:
    return float(_PYSCF_SHARE * solver.max_memory - lib.current_memory()[0])


def _fits(solver: Any, elements: float) -> bool:
    return 8e-6 * elements < _room(solver)


@dataclass(frozen=True)
class _CasscfIntegrals:
    """What PySCF's CASSCF asks of a transformation, under its names: p is any orbital, c core, a active."""

    vhf_c: np.ndarray
    j_pc: np.ndarray
    k_pc: np.ndarray
    ppaa: np.ndarray
    papa: np.ndarray


class _BoundedTransformation:
    """Mixed into a CASSCF. PySCF's own transformation is used wherever it keeps to the limit."""

    __name_mixin__ = "Bounded"

    def ao2mo(self: Any, mo_coeff: np.ndarray | None = None) -> Any:
        orbitals = self.mo_coeff if mo_coeff is None else mo_coeff
        nao, nmo = orbitals.shape
        pairs, results = nao * (nao + 1) // 2, 2 * (nmo * self.ncas) ** 2
        if getattr(self, "with_df", None):
            factors = self.with_df.get_naoaux() * nmo**2
            if _room(self) < min(8e-6 * _FACTOR_COPIES * factors, _PYSCF_BUFFER_MB):
                return _transformed_factors(self, np.asarray(orbitals))
            require_room(results + factors)
        elif self._scf._eri is None or not _fits(self, results + (self.ncore + self.ncas) * nmo**3 / 2):
            if _room(self) < min(8e-6 * pairs**2, _PYSCF_BUFFER_MB):
                return _transformed(self, np.asarray(orbitals))
            require_room(results + pairs * self.ncas**2)
        return super().ao2mo(orbitals)  # type: ignore[misc]


def _transformed(casscf: Any, orbitals: np.ndarray) -> _CasscfIntegrals:
    ncore, ninternal, nmo = casscf.ncore, casscf.ncore + casscf.ncas, orbitals.shape[1]
    integrals = ExactIntegrals(casscf.mol, casscf._scf._eri, orbitals, ninternal, max(_room(casscf), 0))
    every, active = slice(None), slice(ninternal - casscf.ncas, ninternal)
    coulomb, exchange = np.zeros((2, nmo, ncore))
    core_field = np.zeros((nmo, nmo))
    for index in range(ncore):
        one = slice(index, index + 1)
        direct = integrals.chemist(one, one, every, every)[0, 0]
        crossed = integrals.chemist(one, every, one, every)[0, :, 0]
        coulomb[:, index], exchange[:, index] = direct.diagonal(), crossed.diagonal()
        core_field += 2 * direct - crossed
    blocks = integrals.chemist(every, every, active, active), integrals.chemist(every, active, every, active)
    return _CasscfIntegrals(core_field, coulomb, exchange, *blocks)


def _transformed_factors(casscf: Any, orbitals: np.ndarray) -> _CasscfIntegrals:
    ncore, ncas, nmo = casscf.ncore, casscf.ncas, orbitals.shape[1]
    core, active = slice(ncore), slice(ncore, ncore + ncas)
    coulomb, exchange = np.zeros((2, nmo, ncore))
    core_field = np.zeros((nmo, nmo))
    ppaa, papa = np.zeros((nmo, nmo, ncas, ncas)), np.zeros((nmo, ncas, nmo, ncas))
    batch = max(_room(casscf), _LEAST_BUFFER_MB) / (8e-6 * _FACTOR_COPIES * len(orbitals) ** 2)
    for packed in casscf.with_df.loop(max(1, int(batch))):
        factors = orbitals.T @ lib.unpack_tril(packed) @ orbitals
        diagonals, to_core = factors.diagonal(axis1=1, axis2=2), factors[:, :, core]
        coulomb += diagonals.T @ diagonals[:, core]
        exchange += (to_core**2).sum(axis=0)
        core_field += 2 * np.tensordot(diagonals[:, core].sum(axis=1), factors, 1)
        core_field -= np.tensordot(to_core, to_core, ((0, 2), (0, 2)))
        ppaa += np.tensordot(factors, factors[:, active, active], (0, 0))
        papa += np.tensordot(factors[:, :, active], factors[:, :, active], (0, 0))
    return _CasscfIntegrals(core_field, coulomb, exchange, ppaa, papa)
