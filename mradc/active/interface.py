"""What the rest of mradc may ask of CAS states.

A state is an array that only its provider can read. A spin is 2S, and an irrep is PySCF's id.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from mradc.engine.arrays.layout import Axis, Layout, group_order
from mradc.engine.tensors.program import Stages
from mradc.engine.tensors.segments import Segment
from mradc.engine.tensors.tracing import LazyTensor, Tracer

Electrons = tuple[int, int]  # alpha and beta

# In hartree: states this close are degenerate.
DEGENERATE = 1e-6
# In hartree: states of one spin that are this close form the level of a reference. A CASSCF at PySCF's
# default tolerance splits a level by up to a tenth of it.
LEVEL_WIDTH = 1e-4
# In hartree: a partner that shares the orbitals is in the level up to here. MR-ADC on one component would
# misplace it by more than that, and often below the reference.
NEAR_LEVEL_WIDTH = 5e-3


def level_energy(energies: np.ndarray, own: float) -> float:
    """That of the given state, averaged with its true partners, and not with those that are only near."""
    return float(energies[abs(energies - own) <= LEVEL_WIDTH].mean())


def electrons_of(count: int, spin: int) -> Electrons:
    """At M_S = S."""
    return (count + spin) // 2, (count - spin) // 2


@cache
def _strings(orbsym: tuple[int, ...], electrons: int, irrep: int) -> int:
    """How many ways electrons of one spin have to make an irrep."""
    if not orbsym or electrons < 0:
        return int(electrons == irrep == 0)
    return _strings(orbsym[1:], electrons, irrep) + _strings(orbsym[1:], electrons - 1, irrep ^ orbsym[0])


def multiplets(orbsym: tuple[int, ...], electrons: int, spin: int, irrep: int) -> int:
    """How many there are: the determinants at M_S = S, less those at M_S = S + 1."""

    def determinants(alpha: int, beta: int) -> int:
        irreps = range(group_order(np.array([irrep, *orbsym])))
        return sum(_strings(orbsym, alpha, own) * _strings(orbsym, beta, own ^ irrep) for own in irreps)

    if spin < 0:
        return 0
    return determinants(*electrons_of(electrons, spin)) - determinants(*electrons_of(electrons, spin + 2))


class ActiveIntegrals(NamedTuple):
    """H_act, with (pq|rs) in the chemists' order."""

    one_body: np.ndarray
    two_body: np.ndarray


class CasState(NamedTuple):
    """An eigenstate of H_act."""

    energy: float
    irrep: int
    vector: np.ndarray


@dataclass(frozen=True)
class CasLevel:
    """Orthonormal states with M_S = S, and their `level_energy`.

    `irreps` is None if the states mix irreps. `own_shares` expands the user's own state in them.
    """

    vectors: np.ndarray
    energy: float
    irreps: np.ndarray | None
    own_shares: np.ndarray


class GivenState(NamedTuple):
    """A root of a PySCF object, the total energy claimed for it, and its weight in the orbitals."""

    space: "CasSpace"
    vector: np.ndarray
    energy: float
    weight: float = 1.0


class KernelAxes(NamedTuple):
    """How kernels index the level."""

    order: int  # of the point group
    shift: int  # the reference's irrep
    components: dict[int, Segment]  # the axis M for each 2 M_S
    parity: int  # under the exchange of alpha and beta


class KernelContext(NamedTuple):
    """The calculation that the states serve."""

    tracer: Tracer
    stages: Stages | None
    verbose: int


class ListedStates(NamedTuple):
    """The lowest states of one spin and irrep beside the level, with their energies above it."""

    energies: np.ndarray
    vectors: Sequence[np.ndarray]
    beyond: float  # the energy of the next state, roughly; infinite if there is none
    discarded_weight: float = 0.0


class CasSpace(Protocol):
    """The states of some alpha and beta electrons in the active orbitals. A provider implements this."""

    @property
    def electrons(self) -> Electrons: ...

    @property
    def bond_dimension(self) -> int | None:
        """None if the states are exact."""

    def count(self, irrep: int) -> int:
        """How many states of this irrep have S = M_S."""

    def megabytes(self) -> float:
        """What one state takes. It raises InputError if the space is beyond the provider."""

    def discarded_weight(self, states: np.ndarray | Sequence[np.ndarray]) -> float:
        """The most that truncation has taken from one of some states."""

    def determinant(self, irrep: int) -> np.ndarray:
        """Some state of this irrep that costs nothing to make."""

    def lowest(
        self,
        integrals: ActiveIntegrals,
        count: int = 1,
        irrep: int | None = None,
        width: float = 0.0,
        energy: float = -np.inf,
    ) -> list[CasState]:
        """The `count` lowest states with S = M_S, and all up to `width` above them or above `energy`."""

    def level(self, integrals: ActiveIntegrals, state: np.ndarray, width: float | None) -> CasLevel:
        """A state with S = M_S, converged, with all within `width` of it if that is given."""

    def ground_energy(self, integrals: ActiveIntegrals, state: np.ndarray) -> float:
        """The lowest energy of any irrep, with the spin of a state or the next one on either side."""

    def measure(self, integrals: ActiveIntegrals, state: np.ndarray) -> tuple[float, float]:
        """The energy of a state, and the norm of its residual."""

    def irrep(self, state: np.ndarray) -> tuple[int, bool]:
        """The irrep with the most weight in a state, and whether it is the only one."""

    def highest_component(self, state: np.ndarray) -> tuple["CasSpace", np.ndarray]:
        """That with M_S = S of a state's multiplet. It raises InputError if the state has no sharp spin."""

    def density(self, states: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        """The spin-summed 1-RDM, averaged over some states."""

    def pair_density(self, state: np.ndarray) -> np.ndarray:
        """The spin-summed 2-RDM, in the order of the integrals."""

    def representation(self, states: np.ndarray, rotation: np.ndarray) -> np.ndarray | None:
        """The matrix over some states of a rotation of the orbitals, if the provider can find it."""

    def leak(self, states: np.ndarray, operator: np.ndarray) -> float:
        """The largest norm of what a one-electron operator takes from one of some states out of them all."""

    def casscf_solver(self, default: Any, count: int, irrep: int | None, penalty: float) -> Any:
        """A `fcisolver` for PySCF, like its default one. `penalty` lifts higher spins, in hartree."""

    def for_kernels(
        self, integrals: ActiveIntegrals, level: CasLevel, axes: KernelAxes, context: KernelContext
    ) -> "KernelStates":
        """A level, sorted by its irreps, which count from the reference's, as kernels use it."""


class KernelStates(Protocol):
    """The states behind the axis D of the kernels. Irreps count from the reference's, and energies too."""

    operations: Any  # what a kernel calls `active`: apply, transition, hamiltonian and merged
    level: LazyTensor  # [M, D]

    def resolved(
        self, segment: Segment, irrep: int, sources: np.ndarray, shifts: np.ndarray, method: str, name: str
    ) -> np.ndarray:
        """(H_act + shifts[n])^-1 sources[n]. `name` is that of the class of amplitudes, for errors."""

    def manifold(self, electrons: int, count: int | None, dear: bool) -> "CasManifold":
        """Z: all states of so many electrons, or the `count` lowest multiplets.

        `dear` says that a product with M costs far more than one with H_act.
        """

    def lowest(self, electrons: int, spin: int, irrep: int, count: int) -> ListedStates:
        """So many states for a list, and the rest of the last one's level."""

    def listed(self, index: Segment, parity: int, vectors: Sequence[np.ndarray]) -> LazyTensor:
        """Such states as [I, D], sorted by irrep. They are not read while a job is only planned."""


class CasManifold(Protocol):
    """The states that Z leads to."""

    electrons: int

    @property
    def spins(self) -> list[int]: ...

    def axis(self, spin: int) -> Axis:
        """The size of the basis in each irrep."""

    def in_kernels(self, spin: int) -> tuple[Segment, Layout]:
        """The axis D, and the layout of a vector over it."""

    def basis(self, spin: int, irrep: int) -> "CasBasis": ...


class CasBasis(Protocol):
    """Orthonormal states of one spin and irrep. Those that are `alive` are coordinates of the manifold."""

    alive: np.ndarray
    diagonal: np.ndarray  # of H_act, roughly

    def to_states(self, coordinates: np.ndarray) -> np.ndarray:
        """[n, D] from [n, basis]."""

    def from_states(self, vectors: np.ndarray) -> np.ndarray:
        """The transpose of `to_states`."""
