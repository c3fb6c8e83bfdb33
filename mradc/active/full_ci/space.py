"""Full CI as a `CasSpace`. A state is PySCF's CI vector, [alpha string, beta string]."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
from pyscf import fci

from mradc.base.errors import InputError
from mradc.engine.arrays.layout import group_order
from mradc.engine.linalg.davidson import Root

from ..interface import (
    LEVEL_WIDTH,
    ActiveIntegrals,
    CasLevel,
    CasState,
    Electrons,
    KernelAxes,
    KernelContext,
    KernelStates,
    multiplets,
)
from . import spin
from .configurations import Configurations
from .determinants import ActiveOrbitals, Determinants
from .eigensolver import converged, lowest_states
from .hamiltonian import ActiveHamiltonian
from .level import RESIDUAL, check_residual, level_among
from .vectors import KernelVectors

# Beyond these, the strings' tables and a few dozen CI vectors no longer fit in a workstation.
MAX_ACTIVE_ORBITALS = 32
MAX_DETERMINANTS = 20_000_000
# Residuals: enough to tell states apart, and enough to tell which is the lowest.
_ROUGH, _ROUGHEST = 1e-5, 1e-4
# The weight of other irreps that convergence errors may leave in a CI vector.
_IMPURITY = 1e-6
# In a larger space than this, a spin and irrep is searched only if its lowest determinant is at most _REACH
# hartree above the leading one of the state.
_ALWAYS_SEARCHED, _REACH = 2000, 0.2
_CASSCF_SETTINGS = {"conv_tol": 1e-12, "max_cycle": 300}


class _Functions:
    """H_act on the configuration state functions of one irrep whose spin is the M_S of some determinants."""

    def __init__(self, hamiltonian: ActiveHamiltonian, determinants: Determinants, irrep: int) -> None:
        self.irrep, self._determinants = irrep, determinants
        self._functions, self._action = Configurations(determinants, irrep), hamiltonian.on(determinants)
        self.energies = self._functions.diagonal(hamiltonian.diagonal(determinants))

    def hamiltonian(self, coordinates: np.ndarray) -> np.ndarray:
        if not self._determinants.alpha:
            return self.energies * coordinates
        images = self._action.times(self._functions.to_determinants(coordinates), self.irrep)
        return self._functions.from_determinants(images)

    def coordinates(self, state: np.ndarray) -> np.ndarray:
        return self._functions.from_determinants(
            state.ravel()[None, self._determinants.positions_of(self.irrep)]
        )

    def state(self, coordinates: np.ndarray) -> np.ndarray:
        state = np.zeros(self._determinants.shape)
        state.flat[self._determinants.positions_of(self.irrep)] = self._functions.to_determinants(
            coordinates[None]
        )
        return state


@dataclass(frozen=True)
class FullCI:
    """`CasSpace` describes the methods."""

    orbsym: tuple[int, ...]
    electrons: Electrons
    bond_dimension = None

    @cached_property
    def _determinants(self) -> Determinants:
        orbitals = ActiveOrbitals(self.orbsym, group_order(np.array([0, *self.orbsym])))
        return Determinants(orbitals, *self.electrons)

    @property
    def _irreps(self) -> list[int]:
        return np.flatnonzero(self._determinants.axis).tolist()

    @property
    def shape(self) -> tuple[int, int]:
        alpha, beta = self.electrons
        return comb(len(self.orbsym), alpha), comb(len(self.orbsym), beta)

    def with_more_spin(self, steps: int) -> "FullCI | None":
        """With so many beta electrons turned into alpha ones, if they can be."""
        electrons = self.electrons[0] + steps, self.electrons[1] - steps
        return (
            replace(self, electrons=electrons)
            if self._determinants.orbitals.determinants(*electrons)
            else None
        )

    def count(self, irrep: int) -> int:
        return multiplets(self.orbsym, sum(self.electrons), self.electrons[0] - self.electrons[1], irrep)

    def megabytes(self) -> float:
        size = self.shape[0] * self.shape[1]
        if len(self.orbsym) > MAX_ACTIVE_ORBITALS or size > MAX_DETERMINANTS:
            raise InputError(
                f"the active space of {sum(self.electrons)} electrons in {len(self.orbsym)} orbitals is "
                f"beyond the limit of {MAX_ACTIVE_ORBITALS} orbitals and {MAX_DETERMINANTS:,} determinants "
                'for full CI; set solver = "dmrg"'
            )
        return 8e-6 * size

    def discarded_weight(self, states: np.ndarray | Sequence[np.ndarray]) -> float:
        return 0.0

    def determinant(self, irrep: int) -> np.ndarray:
        state = np.zeros(self.shape)
        state.flat[
            self._determinants.positions_of(irrep if irrep in self._irreps else self._irreps[0])[0]
        ] = 1
        return state

    def lowest(
        self,
        integrals: ActiveIntegrals,
        count: int = 1,
        irrep: int | None = None,
        width: float = 0.0,
        energy: float = -np.inf,
    ) -> list[CasState]:
        sectors = self._sectors(self._hamiltonian(integrals), self._irreps if irrep is None else [irrep])
        roots = lowest_states(sectors, count, _ROUGH, width, energy)
        if not converged(roots[:1], _ROUGH):
            raise InputError("the CASCI ground state of this active space did not converge")
        return _as_states(sectors, roots)

    def level(self, integrals: ActiveIntegrals, state: np.ndarray, width: float | None) -> CasLevel:
        hamiltonian = self._hamiltonian(integrals)
        irrep, is_pure = self.irrep(state)
        irreps = self._irreps
        if is_pure:
            irreps = self._irreps_near(hamiltonian, self._leading(hamiltonian, state)) if width else [irrep]
        sectors = self._sectors(hamiltonian, irreps)
        start = {number: sector.coordinates(state) for number, sector in enumerate(sectors)}
        start = {number: guess for number, guess in start.items() if np.sum(guess**2) > _IMPURITY}
        # The state's energy may miss that of its eigenstate by some of a level's width.
        energy = self._measure(hamiltonian, state)[0]
        roots = lowest_states(sectors, 1, RESIDUAL, LEVEL_WIDTH + max(width or 0, LEVEL_WIDTH), energy, start)
        check_residual(max(root.residual for root in roots))
        return level_among(_as_states(sectors, roots), state, is_pure, width)

    def ground_energy(self, integrals: ActiveIntegrals, state: np.ndarray) -> float:
        hamiltonian = self._hamiltonian(integrals)
        leading, sectors = self._leading(hamiltonian, state), []
        for space in filter(None, map(self.with_more_spin, (0, 1, -1))):
            if space.electrons[0] >= space.electrons[1]:
                sectors += space._sectors(hamiltonian, space._irreps_near(hamiltonian, leading))
        return lowest_states(sectors, 1, _ROUGHEST)[0].energy

    def _hamiltonian(self, integrals: ActiveIntegrals) -> ActiveHamiltonian:
        return ActiveHamiltonian(self._determinants.orbitals, *integrals)

    def _sectors(self, hamiltonian: ActiveHamiltonian, irreps: list[int]) -> list[_Functions]:
        return [_Functions(hamiltonian, self._determinants, irrep) for irrep in irreps if self.count(irrep)]

    def _leading(self, hamiltonian: ActiveHamiltonian, state: np.ndarray) -> float:
        """The energy of the determinant with the most weight."""
        return float(hamiltonian.diagonal(self._determinants)[abs(state).argmax()])

    def _irreps_near(self, hamiltonian: ActiveHamiltonian, leading: float) -> list[int]:
        diagonal = hamiltonian.diagonal(self._determinants)
        ceiling = leading + _REACH if len(diagonal) > _ALWAYS_SEARCHED else np.inf
        return [n for n in self._irreps if diagonal[self._determinants.positions_of(n)].min() < ceiling]

    def measure(self, integrals: ActiveIntegrals, state: np.ndarray) -> tuple[float, float]:
        return self._measure(self._hamiltonian(integrals), state)

    def _measure(self, hamiltonian: ActiveHamiltonian, state: np.ndarray) -> tuple[float, float]:
        if state.size == 1:
            return float(hamiltonian.diagonal(self._determinants)[0]), 0.0
        vector, image = state.ravel(), np.zeros(state.size)
        for irrep in self._irreps:
            positions = self._determinants.positions_of(irrep)
            image[positions] = hamiltonian.on(self._determinants).times(vector[None, positions], irrep)[0]
        energy = float(vector @ image)
        return energy, float(np.linalg.norm(image - energy * vector))

    def irrep(self, state: np.ndarray) -> tuple[int, bool]:
        weights = {n: np.sum(state.ravel()[self._determinants.positions_of(n)] ** 2) for n in self._irreps}
        main = max(weights, key=weights.__getitem__)
        return main, bool(weights[main] >= 1 - _IMPURITY)

    def highest_component(self, state: np.ndarray) -> tuple["FullCI", np.ndarray]:
        plain = Determinants(ActiveOrbitals((0,) * len(self.orbsym)), *self.electrons)
        highest, determinants = spin.highest_component(state, plain)
        return replace(self, electrons=(determinants.alpha, determinants.beta)), highest

    def density(self, states: np.ndarray | Sequence[np.ndarray]) -> np.ndarray:
        ncas = len(self.orbsym)
        if not sum(self.electrons):
            return np.zeros((ncas, ncas))
        return np.mean([fci.direct_spin1.make_rdm1(state, ncas, self.electrons) for state in states], axis=0)

    def pair_density(self, state: np.ndarray) -> np.ndarray:
        return fci.direct_spin1.make_rdm12(state, len(self.orbsym), self.electrons)[1]

    def representation(self, states: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        images = [fci.addons.transform_ci(state, self.electrons, rotation) for state in states]
        return np.einsum("gab,hab->gh", states, images)

    def leak(self, states: np.ndarray, operator: np.ndarray) -> float:
        if states[0].size == 1:
            return 0.0
        sizes = len(self.orbsym), self.electrons
        images = np.array(
            [fci.direct_nosym.contract_1e(operator.copy(), state, *sizes).ravel() for state in states]
        )
        members = states.reshape(len(states), -1)
        return float(np.linalg.norm(images - images @ members.T @ members, axis=1).max())

    def casscf_solver(self, default: Any, count: int, irrep: int | None, penalty: float) -> Any:
        solver = (fci.direct_spin1 if irrep is None else fci.direct_spin1_symm).FCI(default.mol)
        solver.__dict__.update(default.__dict__)
        solver.set(nroots=count, wfnsym=irrep, **_CASSCF_SETTINGS)
        total_spin = (self.electrons[0] - self.electrons[1]) / 2
        if self.with_more_spin(1):
            fci.addons.fix_spin_(solver, shift=penalty, ss=total_spin * (total_spin + 1))
        return solver

    def for_kernels(
        self, integrals: ActiveIntegrals, level: CasLevel, axes: KernelAxes, context: KernelContext
    ) -> KernelStates:
        highest = Determinants(ActiveOrbitals(self.orbsym, axes.order, axes.shift), *self.electrons)
        return KernelVectors(highest, integrals, level, axes, context)


def _as_states(sectors: list[_Functions], roots: Sequence[Root]) -> list[CasState]:
    return [
        CasState(root.energy, sectors[root.sector].irrep, sectors[root.sector].state(root.vector))
        for root in roots
    ]
