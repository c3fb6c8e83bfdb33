"""DMRG as a `CasSpace`. A state is the array of an `Mps`, and stands for its whole multiplet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyscf import mcscf

from mradc.base.errors import InputError
from mradc.engine.arrays.layout import group_order

from ..interface import (
    ActiveIntegrals,
    CasLevel,
    CasState,
    Electrons,
    GivenState,
    KernelAxes,
    KernelContext,
    KernelStates,
    level_energy,
    multiplets,
)
from .casscf import DmrgSolver, pair_densities
from .densities import excitations
from .eigensolver import DmrgSearch, SectorSearch
from .kernels import KernelMps
from .states import Lattice, Mps, stacked
from .worker import Quanta

LEAST_ORBITALS = 4  # fewer leave no room for a sweep
MOST_ORBITALS = 32  # beyond these, one block of a 3-RDM takes over 8 GB
_MOST_DISCARDED = 0.01  # beyond this, denominators turn negative, and spectra are far off
_FILLED_SHARE = 0.2  # of the elements of a site's tensor, by symmetry


@lru_cache(1)
def _remembered(space: "Dmrg", one_body: bytes, two_body: bytes) -> DmrgSearch:
    """A job asks several questions of its start orbitals."""
    size = len(space.orbsym)
    arrays = (np.frombuffer(data).reshape((size,) * rank) for data, rank in ((one_body, 2), (two_body, 4)))
    return DmrgSearch(ActiveIntegrals(*arrays), space.orbsym, space.bond_dimension)


@dataclass(frozen=True)
class Dmrg:
    """`CasSpace` describes the methods."""

    orbsym: tuple[int, ...]
    electrons: Electrons
    bond_dimension: int

    def _read(self, state: np.ndarray) -> Mps:
        return Mps.from_array(state).named(self.orbsym)

    def _quanta(self, irrep: int, more_spin: int = 0) -> Quanta:
        return Quanta(sum(self.electrons), self.electrons[0] - self.electrons[1] + more_spin, irrep)

    def _sectors(self, search: DmrgSearch, more_spins: Sequence[int] = (0,)) -> list[SectorSearch]:
        irreps = range(group_order(np.array(self.orbsym)))
        return [search.sector(self._quanta(irrep, more)) for more in more_spins for irrep in irreps]

    def count(self, irrep: int) -> int:
        return multiplets(self.orbsym, *self._quanta(irrep))

    def megabytes(self) -> float:
        if len(self.orbsym) > MOST_ORBITALS:
            raise InputError(
                f"{len(self.orbsym)} active orbitals are beyond the limit of {MOST_ORBITALS} for DMRG"
            )
        return 8e-6 * _FILLED_SHARE * 4 * len(self.orbsym) * self.bond_dimension**2

    def discarded_weight(self, states: np.ndarray | Sequence[np.ndarray]) -> float:
        return max(Mps.from_array(state).discarded_weight for state in states)

    def determinant(self, irrep: int) -> np.ndarray:
        """It has no files, and serves only to plan a job."""
        lattice = Lattice(self.orbsym, np.eye(len(self.orbsym)))
        return Mps(lattice, self._quanta(irrep), self.bond_dimension, 0.0, 0.0, "", {}).to_array()

    def lowest(
        self,
        integrals: ActiveIntegrals,
        count: int = 1,
        irrep: int | None = None,
        width: float = 0.0,
        energy: float = -np.inf,
    ) -> list[CasState]:
        search = _remembered(self, *(array.tobytes() for array in integrals))
        sectors = self._sectors(search) if irrep is None else [search.sector(self._quanta(irrep))]
        found = search.lowest(sectors, count, width, energy)
        return [CasState(state.energy, state.quanta.irrep, state.to_array()) for state in found]

    def level(self, integrals: ActiveIntegrals, state: np.ndarray, width: float | None) -> CasLevel:
        given = self._read(state)
        if given.discarded_weight > _MOST_DISCARDED:
            raise InputError(
                f"DMRG has discarded a weight of {given.discarded_weight:.1e} from the reference, which is "
                "then no eigenstate; raise bond_dimension"
            )
        search = DmrgSearch(integrals, self.orbsym, self.bond_dimension, given)
        if search.can_start_from(given):
            own = search.continued(given, [])
            search.sector(own.quanta).climb(own)
        else:  # the orbitals have another point group now
            below = search.lowest(self._sectors(search), 1, 10 * given.discarded_weight + 1e-6, given.energy)
            own = min(below, key=lambda other: abs(other.energy - given.energy))
        members = [own]
        if width is not None:
            near = search.lowest(self._sectors(search), 1, width, own.energy)
            members += [other for other in near if other is not own and other.energy >= own.energy - width]
        energy = level_energy(np.array([one.energy for one in members]), own.energy)
        irreps = np.array([one.quanta.irrep for one in members])
        return CasLevel(stacked(members), energy, irreps, np.eye(len(members))[0])

    def ground_energy(self, integrals: ActiveIntegrals, state: np.ndarray) -> float:
        own = self._read(state)
        search = DmrgSearch(integrals, self.orbsym, self.bond_dimension, own)
        search.sector(own.quanta).climb(own)
        return search.lowest(self._sectors(search, (0, 2, -2)), 1)[0].energy

    def measure(self, integrals: ActiveIntegrals, state: np.ndarray) -> tuple[float, float]:
        """The residual is only estimated, as the root of the discarded weight."""
        own = Mps.from_array(state)
        one_body, two_body = pair_densities(own)
        energy = np.vdot(integrals.one_body, one_body) + np.vdot(integrals.two_body, two_body) / 2
        return float(energy), own.discarded_weight**0.5

    def irrep(self, state: np.ndarray) -> tuple[int, bool]:
        own = self._read(state)
        return (own.quanta.irrep, True) if own.lattice.orbsym == self.orbsym else (0, not any(self.orbsym))

    def highest_component(self, state: np.ndarray) -> tuple["Dmrg", np.ndarray]:
        return self, state

    def density(self, states: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        return np.mean([excitations(own, own, 1) for own in map(Mps.from_array, states)], axis=0)

    def pair_density(self, state: np.ndarray) -> np.ndarray:
        return pair_densities(Mps.from_array(state))[1]

    def representation(self, states: np.ndarray, rotation: np.ndarray) -> None:
        """A rotation that mixes all sites is beyond a matrix product state."""

    def leak(self, states: np.ndarray, operator: np.ndarray) -> float:
        members = [Mps.from_array(state) for state in states]
        squares = [
            np.einsum("qp,pqrs,rs", operator, excitations(ket, ket, 2), operator)
            - sum(np.vdot(operator, excitations(bra, ket, 1)) ** 2 for bra in members)
            for ket in members
        ]
        return float(np.sqrt(max(0.0, *squares)))

    def casscf_solver(self, default: Any, count: int, irrep: int | None, penalty: float) -> Any:
        return DmrgSolver(default.mol, self.electrons, irrep, count, self.bond_dimension)

    def for_kernels(
        self, integrals: ActiveIntegrals, level: CasLevel, axes: KernelAxes, context: KernelContext
    ) -> KernelStates:
        states = [self._read(state) for state in level.vectors]
        if states[0].lattice.orbsym != self.orbsym:
            raise InputError("the DMRG state and its orbitals differ in their point group; turn symmetry off")
        return KernelMps(integrals, states, level.energy, axes, context)


def bond_dimension_of(state: np.ndarray) -> int | None:
    """None if DMRG has not made it."""
    return Mps.from_array(state).bond_dimension if state.ndim == 1 else None


def given_states(source: Any) -> list[GivenState] | None:
    """Every root of a CASSCF or CASCI object, if DMRG has found them."""
    solver = getattr(source.fcisolver, "fcisolvers", [source.fcisolver])[0]
    if not isinstance(solver, DmrgSolver):
        return None
    if isinstance(source, mcscf.addons.StateAverageMCSCF):
        roots = zip(source.ci, source.e_states, source.weights, strict=True)
    else:
        roots = zip([source.ci], [source.e_tot], [1.0], strict=True)
    return [
        GivenState(
            Dmrg(Mps.from_array(vector).lattice.orbsym, solver.nelec, solver.bond_dimension), vector, *rest
        )
        for vector, *rest in roots
    ]
