"""What one determinant lacks: partners that are as low as it, and pairs that are strongly correlated."""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from pyscf import mp

from mradc.reference.molecule.cores import is_metal
from mradc.reference.optimisation.candidates import orbital_irreps
from mradc.reference.optimisation.hartree_fock import (
    Frontier,
    adopt,
    frontier_window,
    is_symmetric,
    relaxed_solution,
)
from mradc.reference.resources import with_room_for_amplitudes
from mradc.reference.symmetry.point_group import PointGroup
from mradc.reference.whole_level import PARTLY_FILLED

# In hartree, about 0.27 eV: a state this close to the reference has a say in its orbitals.
NEAR = 0.01
# In hartree: how far from the solution its partners may lie. Hartree-Fock exaggerates the splitting of a
# level by a distortion.
_BY_DISTORTION = 0.02
# In hartree. Solutions that are further apart than the first, and whose correlation energies differ by the
# second, are close only by chance, as in CN. No small active space would put them in their order.
_SURELY_PARTNERS, _OTHER_CORRELATION = 0.002, 0.01
# In hartree: how far above the lowest solution that of the ground state may lie.
_MISJUDGED = 0.05
# MP2 overdoes the differences between correlation energies. With all of it, P2+ gets the wrong state.
_SHARE_OF_MP2 = 2 / 3
# In hartree: what a partner may lie higher before its orbitals relax. A hole that sits on one atom, as in
# ClO, relaxes further. So the lowest swap, and any as low, may reach the second.
_UNRELAXED, _FURTHEST_UNRELAXED, _AS_LOW = 0.12, 0.3, 0.02
# The full and the empty orbitals among which partners are sought.
_RADICALS_WINDOW, _SINGLETS_WINDOW = (6, 8), (2, 4)
# A pair is strongly correlated if it spends more than this share in its second orbital. That of F2 has
# 0.06, and that of ozone 0.11.
_STRONG_PAIR = 0.085
# Such a pair has a larger amplitude than this at first order.
_LEAST_AMPLITUDE = 0.04


class Ensemble:
    """A Hartree-Fock solution with its partners, whether symmetry or only their energy makes them that.

    Matrices are over the orbitals of that solution.
    """

    def __init__(self, field: Any) -> None:
        self.group = PointGroup(field.mol, field.mo_coeff)
        self._is_component = self.group.has_degeneracy and not is_symmetric(self.group, field)
        correlation = cache(_correlation_energy)
        self.solutions = [field] + [
            other
            for other in _other_solutions(field, self.group, _BY_DISTORTION)
            if abs(other.e_tot - field.e_tot) < _SURELY_PARTNERS
            or abs(correlation(other) - correlation(field)) < _OTHER_CORRELATION
        ]

    @property
    def has_partners(self) -> bool:
        return self._is_component or len(self.solutions) > 1

    def mean(self, matrix_of: Callable[[Any], np.ndarray]) -> np.ndarray:
        """The average of a matrix that each solution has over its own orbitals."""
        matrices = []
        for solution in self.solutions:
            orbitals = self.group.over_basis(np.array(solution.mo_coeff))
            matrices.append(orbitals @ matrix_of(solution) @ orbitals.T)
        mean = np.mean(matrices, axis=0)
        return self.group.averaged(mean) if self.group.has_degeneracy else mean

    def density(self) -> np.ndarray:
        return self.mean(lambda solution: np.diag(solution.mo_occ))


def take_correlated_ground(field: Any) -> None:
    """Move a radical's SCF to the solution that is lowest with correlation. For N2+ that is not its own.

    MP2 is no judge of metals.
    """
    if not field.mol.spin or any(map(is_metal, field.mol.elements)):
        return
    others = _other_solutions(field, PointGroup(field.mol, field.mo_coeff), _MISJUDGED)
    if not others:
        return
    own = _correlation_energy(field)
    gains = {other: _correlation_energy(other) - own for other in others}
    energies = {field: field.e_tot} | {
        other: other.e_tot + _SHARE_OF_MP2 * gain
        for other, gain in gains.items()
        if gain < -_OTHER_CORRELATION
    }
    if (lowest := min(energies, key=energies.__getitem__)) is not field:
        adopt(field, lowest)


def _correlation_energy(field: Any) -> float:
    alpha, beta = field.mol.nelec
    if not beta or alpha == len(field.mo_occ):
        return 0.0  # PySCF's MP2 needs full and empty orbitals of either spin
    return float(with_room_for_amplitudes(mp.MP2(field)).kernel(with_t2=False)[0])


def _other_solutions(field: Any, group: PointGroup, reach: float) -> list[Any]:
    """Those within reach in which an open shell, or a singlet's pair, has traded places with an orbital that
    is no image of it."""
    if field.mol.natm == 1 or not field.mol.nelectron:
        return []
    moved, sizes = (1, _RADICALS_WINDOW) if field.mol.spin else (2, _SINGLETS_WINDOW)
    bound = _with_bound_empties(field)
    orbitals, occupations, window = bound.mo_coeff, field.mo_occ, frontier_window(bound, *sizes)
    frontier = Frontier(field, (orbitals, occupations), window)
    is_shared = np.zeros(len(occupations), bool)
    if group.has_degeneracy:
        own = group.over_basis(orbitals)
        averaged = (own.T @ group.averaged(np.diag(occupations)) @ own).diagonal()
        is_shared = abs(averaged - occupations) > PARTLY_FILLED
    swaps = []
    for pair in map(list, combinations(window, 2)):
        if np.ptp(occupations[pair]) == moved and not is_shared[pair].all():
            swapped = occupations.copy()
            swapped[pair] = occupations[pair[::-1]]
            swaps.append((frontier.rise(swapped[window]), swapped))
    lowest = min((rise for rise, _ in swaps), default=0)
    limit = np.clip(lowest + _AS_LOW, _UNRELAXED, _FURTHEST_UNRELAXED if field.mol.spin else _UNRELAXED)
    solutions = [relaxed_solution(field, (orbitals, swapped)) for rise, swapped in swaps if rise < limit]
    return [other for other in solutions if other.converged and abs(other.e_tot - field.e_tot) < reach]


def _with_bound_empties(field: Any) -> Any:
    """A copy whose empty orbitals are those for an electron from the open shell, or from the highest pair.

    Its own are for a further electron, and spread a partner of that shell over many diffuse ones.
    """
    orbitals, energies, empty = np.array(field.mo_coeff), np.array(field.mo_energy), field.mo_occ == 0
    holes = orbitals[:, field.mo_occ == 1 if field.mol.spin else frontier_window(field, 1, 0)]
    coulomb, exchange = field.get_jk(dm=holes @ holes.T / holes.shape[1])
    fock = np.diag(energies) - orbitals.T @ (coulomb - exchange) @ orbitals
    irreps = orbital_irreps(field.mol, orbitals)
    for irrep in set(irreps[empty]):
        own = empty & (irreps == irrep)
        energies[own], rotation = np.linalg.eigh(fock[np.ix_(own, own)])
        orbitals[:, own] = orbitals[:, own] @ rotation
    return field.copy().set(mo_coeff=orbitals, mo_energy=energies)


def strong_pairs(field: Any) -> np.ndarray:
    """Over the Hartree-Fock orbitals, the sum of the projectors on those that strongly correlated pairs use.

    Each full orbital near the gap is tried with the empty one that correlates it best, in a CI of two
    determinants.
    """
    orbitals, occupations, energies = np.array(field.mo_coeff), field.mo_occ, field.mo_energy
    units, projector = np.eye(len(energies)), np.zeros((len(energies),) * 2)
    full = [number for number in frontier_window(field) if occupations[number] == 2]
    empty = occupations == 0
    if not full or not empty.any():
        return projector
    exchanges = field.get_k(dm=np.einsum("pi,qi->ipq", orbitals[:, full], orbitals[:, full]))
    for number, exchange in zip(full, orbitals.T @ exchanges @ orbitals, strict=True):
        gaps = np.maximum(energies[empty] - energies[number], NEAR)
        amplitudes, vectors = np.linalg.eigh(exchange[np.ix_(empty, empty)] / np.add.outer(gaps, gaps))
        if amplitudes[-1] < _LEAST_AMPLITUDE:
            continue
        partner = units[:, empty] @ vectors[:, -1]
        if _share_of_partner(field, number, orbitals @ partner, partner @ exchange @ partner) > _STRONG_PAIR:
            # Orbitals that are as good, by symmetry or nearly, come with it.
            equals = units[:, empty] @ vectors[:, amplitudes > 0.95 * amplitudes[-1]]
            projector += np.outer(units[number], units[number]) + equals @ equals.T
    if not field.mol.spin and not projector.any():
        # The lowest orbital may be near enough in energy to make up for a weak coupling, as in a carbene.
        bound = _with_bound_empties(field)
        (lowest,) = bound.mo_coeff[:, frontier_window(bound, 0, 1)].T
        if _share_of_partner(field, full[-1], lowest, lowest @ exchanges[-1] @ lowest) > _STRONG_PAIR:
            partner = orbitals.T @ field.get_ovlp() @ lowest
            projector += np.outer(units[full[-1]], units[full[-1]]) + np.outer(partner, partner)
    return projector


def _share_of_partner(field: Any, number: int, partner: np.ndarray, coupling: float) -> float:
    determinant = np.column_stack([field.mo_coeff, partner]), np.append(field.mo_occ, 0)
    rise = Frontier(field, determinant, np.array([number, -1])).rise(np.array([0, 2]))
    return float(np.linalg.eigh([[0, coupling], [coupling, rise]])[1][1, 0] ** 2)
