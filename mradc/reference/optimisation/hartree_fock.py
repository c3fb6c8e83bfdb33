"""The Hartree-Fock ground configuration of a job's spin.

An SCF ends in whatever configuration its guess leads to. So other configurations are started too, and the
lowest is tested for stability. A solution that is lower only by breaking the symmetry is not taken.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data.elements import CONFIGURATION
from pyscf.scf import stability

from mradc.reference.molecule import cores
from mradc.reference.molecule.cores import is_metal
from mradc.reference.molecule.shells import FreeAtom
from mradc.reference.optimisation.candidates import shells_by_energy
from mradc.reference.symmetry.point_group import PointGroup

Determinant = tuple[np.ndarray, np.ndarray]
"""Orbitals, and their occupations of 2, 1 or 0."""

_SOLUTION = ("converged", "e_tot", "mo_coeff", "mo_energy", "mo_occ")
# In hartree: a solution replaces another only if it is lower by more than the convergence can explain.
_LOWER = 1e-6
_MOST_ROUNDS = 5
# A start is first relaxed this far, and finished only if it may then be lower than the best solution.
_ROUGH = {"conv_tol": 1e-5, "max_cycle": 20, "conv_check": False}
_MAY_BE_LOWER = 1e-5
# Newton steps end in rounding noise at a tighter tolerance.
_NEWTON_TOLERANCE = 1e-9
# Swaps are sought among this many full and empty orbitals next to the open shells.
_FULL_WINDOW, _EMPTY_WINDOW = 6, 6
# FeO needs more than eight.
_MOST_SWAPS = 20
_MOST_PROMOTED = 2
# The hartrees that a swap can regain by relaxing. Compact d and f shells relax much further than others.
_RELAXATION, _RELAXATION_OF_METALS = 0.1, 0.4
# Determinants of different configurations are orthogonal, and one that only broke its symmetry is not.
_SAME_CONFIGURATION = 0.3
_UNEQUAL = 0.05  # the occupations within a shell


def converge(field: Any, density: np.ndarray | None = None) -> Any:
    """Run the SCF: to the solution next to `density`, or to the ground one. It may still be unconverged."""
    field.kernel(density)
    _finish_by_newton(field)
    if density is None and field.mol.nelectron > 1:
        _descend(field)
    return field


def _finish_by_newton(field: Any) -> None:
    if not field.converged:
        adopt(field, _minimised(field, field.mo_coeff, field.mo_occ))


def _minimised(field: Any, orbitals: np.ndarray, occupations: np.ndarray) -> Any:
    return field.newton().run(orbitals, occupations, conv_tol=_NEWTON_TOLERANCE)


def adopt(field: Any, solution: Any) -> None:
    """Take over a solution, with its orbitals in the order full, open, empty, as PySCF's MP2 needs them."""
    for name in _SOLUTION:
        setattr(field, name, getattr(solution, name))
    order = np.argsort(-field.mo_occ, kind="stable")
    field.mo_occ = field.mo_occ[order]
    field.mo_energy, field.mo_coeff = field.canonicalize(np.array(field.mo_coeff)[:, order], field.mo_occ)


def _descend(field: Any) -> None:
    group = PointGroup(field.mol, field.mo_coeff)
    is_atom = field.mol.natm == 1
    if is_atom:
        _try_starts(field, group, _atomic_configurations(field))
    for _ in range(_MOST_ROUNDS):
        swapped = not is_atom and _try_starts(field, group, _swaps(field))
        if not swapped and not _follow_instability(field, group):
            return


def _try_starts(field: Any, group: PointGroup, starts: Iterator[Determinant]) -> bool:
    """Move to the lowest solution that any start leads to. Says whether there was a lower one."""
    trials = [_relaxed(field, start, **_ROUGH) for start in starts]
    moved = False
    for trial in sorted(trials, key=lambda solution: solution.e_tot):
        margin = _MAY_BE_LOWER if trial.converged else _RELAXATION
        if trial.e_tot < field.e_tot - _MAY_BE_LOWER or (
            not (trial.converged and field.converged) and trial.e_tot < field.e_tot + margin
        ):
            solution = _relaxed(field, (trial.mo_coeff, trial.mo_occ)) if trial.converged else trial
            _finish_by_newton(solution)
            moved |= _take_if_better(field, group, solution)
    return moved


def _relaxed(field: Any, start: Determinant, **settings: Any) -> Any:
    """An SCF that keeps the configuration, by filling the orbitals that are most like those of the start."""
    orbitals, occupations = start
    dual = np.array(orbitals).T @ field.get_ovlp()
    alpha, beta = field.mol.nelec

    def most_overlap(_: np.ndarray, current: np.ndarray) -> np.ndarray:
        weights = (dual @ current) ** 2
        occupied = np.argsort(-weights[occupations > 0].sum(axis=0))[:alpha]
        full = occupied[np.argsort(-weights[occupations == 2].sum(axis=0)[occupied])[:beta]]
        return np.bincount(np.concatenate([occupied, full]), minlength=current.shape[1]).astype(float)

    trial = field.copy().set(**settings)
    trial.mo_coeff, trial.get_occ = None, most_overlap
    trial.kernel(field.make_rdm1(orbitals, occupations))
    del trial.get_occ
    return trial


def relaxed_solution(field: Any, start: Determinant) -> Any:
    """A copy of the mean field, at the solution of another configuration."""
    solution = field.copy()
    adopt(solution, _relaxed(field, start))
    return solution


def _follow_instability(field: Any, group: PointGroup) -> bool:
    if not field.converged or not field.get_grad(field.mo_coeff, field.mo_occ).any():
        return False
    analyse = stability.rohf_internal if field.mol.spin else stability.rhf_internal
    orbitals, stable = analyse(field, return_status=True, nroots=1)
    if stable:
        return False
    solution = _minimised(field, orbitals, field.mo_occ)
    polished = _relaxed(field, (solution.mo_coeff, solution.mo_occ))
    is_polished = polished.converged and polished.e_tot < solution.e_tot + _LOWER
    return _take_if_better(field, group, polished if is_polished else solution)


def _take_if_better(field: Any, group: PointGroup, solution: Any) -> bool:
    if not solution.converged:
        return False
    if field.converged and (solution.e_tot > field.e_tot - _LOWER or _only_breaks(group, field, solution)):
        return False
    adopt(field, solution)
    return True


def is_symmetric(group: PointGroup, field: Any) -> bool:
    """Whether a solution has the full symmetry of the nuclei, as no component of a degenerate level has."""
    orbitals = group.over_basis(field.mo_coeff)
    return group.keeps((orbitals * field.mo_occ) @ orbitals.T)


def _only_breaks(group: PointGroup, old: Any, new: Any) -> bool:
    """Whether the new solution owes its lower energy to giving up the symmetry of the old one."""
    if not old.mol.spin and not group.has_degeneracy and _splits_a_shell(group, old, new):
        return True
    if not is_symmetric(group, old) or is_symmetric(group, new):
        return False
    if old.mol.spin == 0 and old.mol.natm > 1:
        return True  # closed shells that fill half of a degenerate pair are a mixture of states, as in C2
    overlap = group.over_basis(old.mo_coeff).T @ group.over_basis(new.mo_coeff)
    spins = (overlap[np.ix_(old.mo_occ > least, new.mo_occ > least)] for least in (0, 1))
    return all(np.linalg.svd(overlap)[1].min() > _SAME_CONFIGURATION for overlap in spins if overlap.size)


def _splits_a_shell(group: PointGroup, old: Any, new: Any) -> bool:
    """Whether it fills orbitals unequally that were degenerate, though no symmetry of the nuclei says so."""
    window = frontier_window(old)
    overlap = group.over_basis(old.mo_coeff[:, window]).T @ group.over_basis(new.mo_coeff)
    density = (overlap * new.mo_occ) @ overlap.T
    shells = shells_by_energy(np.arange(len(window)), old.mo_energy[window])
    return any(np.ptp(np.linalg.eigvalsh(density[np.ix_(own, own)])) > _UNEQUAL for own in shells)


class Frontier:
    """The energies of determinants that differ from a given one only within a few of its orbitals."""

    def __init__(self, field: Any, start: Determinant, window: np.ndarray) -> None:
        orbitals, occupations = np.array(start[0]), start[1]
        chosen = orbitals[:, window]
        spins = np.array([occupations > 0, occupations > 1], dtype=float)
        densities = [(orbitals * occupations) @ orbitals.T for occupations in spins]
        densities += [np.outer(orbital, orbital) for orbital in chosen.T]
        coulomb, exchange = (
            np.einsum("npi,pi->ni", potential @ chosen, chosen)
            for potential in field.get_jk(dm=np.array(densities))
        )
        one_body = np.einsum("pi,pi->i", field.get_hcore() @ chosen, chosen)
        self._spins = spins[:, window]
        self._fock = one_body + coulomb[:2].sum(axis=0) - exchange[:2]
        self._coulomb, self._exchange = coulomb[2:], exchange[2:]

    def rise(self, occupations: np.ndarray) -> float:
        """The change of the energy if the window has these occupations, before the orbitals relax."""
        change = np.array([occupations > 0, occupations > 1]) - self._spins
        total = change.sum(axis=0)
        repulsion = total @ self._coulomb @ total - np.sum((change @ self._exchange) * change)
        return float(np.sum(change * self._fock) + repulsion / 2)


def frontier_window(field: Any, full: int = _FULL_WINDOW, empty: int = _EMPTY_WINDOW) -> np.ndarray:
    """The numbers of the open shells, and of the full and empty orbitals next to them."""
    alpha, beta = field.mol.nelec
    order = np.lexsort((field.mo_energy, -field.mo_occ))
    return order[max(beta - full, 0) : alpha + empty]


def _swaps(field: Any) -> Iterator[Determinant]:
    """The lowest determinants in which two frontier orbitals have traded their occupations."""
    mol, occupations = field.mol, field.mo_occ
    window = frontier_window(field)
    frontier = Frontier(field, (field.mo_coeff, occupations), window)
    # Swaps that the symmetry makes equivalent have one energy, and so one entry.
    by_rise = {}
    for first, second in combinations(window, 2):
        swapped = occupations.copy()
        swapped[[first, second]] = occupations[[second, first]]
        if occupations[first] != occupations[second]:
            by_rise[round(frontier.rise(swapped[window]), 5)] = swapped
    limit = _RELAXATION_OF_METALS if any(map(is_metal, mol.elements)) else _RELAXATION
    for rise in sorted(by_rise)[:_MOST_SWAPS]:
        if rise < limit:
            yield field.mo_coeff, by_rise[rise]


def _atomic_configurations(field: Any) -> Iterator[Determinant]:
    """For each way to share an atom's electrons among its valence shells, the lowest determinant."""
    mol = field.mol
    symbol = mol.elements[0]
    for electrons in _sharings(mol):
        orbitals, momenta, places = _atomic_orbitals(field, FreeAtom(mol, symbol, electrons))
        sizes = np.array([cores.capacity(momentum) for momentum in momenta])
        in_shell = np.clip(np.array(electrons)[momenta] - places * sizes, 0, sizes)
        if not np.isclose(np.sum(2 * in_shell / sizes), mol.nelectron):
            continue  # the basis has no room for this configuration
        occupations = np.where(in_shell == sizes, 2.0, 0.0)
        window = np.flatnonzero((in_shell > 0) & (in_shell < sizes))
        shells = [in_shell[window][momenta[window] == momentum] for momentum in np.unique(momenta[window])]
        fillings = [np.concatenate([[], *filling]) for filling in product(*map(_fillings, shells))]
        fillings = [filling for filling in fillings if np.sum(filling == 1) == mol.spin]
        if len(fillings) > 1:
            fillings = [min(fillings, key=Frontier(field, (orbitals, occupations), window).rise)]
        if fillings:
            occupations[window] = fillings[0]
            yield orbitals, occupations


def _sharings(mol: Any) -> list[list[int]]:
    """Numbers of s, p, d and f electrons: those of the atom or ion, with a few in other shells."""
    symbol = mol.elements[0]
    neutral = cores.valence_electrons(mol, 0)
    sizes = [cores.capacity(momentum) for momentum in range(len(neutral))]
    # For each momentum, the valence shell is the outermost one that the neutral atom uses.
    closed = [max(count - 1, 0) // size * size for count, size in zip(neutral, sizes, strict=True)]
    if is_metal(symbol):
        # Palladium leaves its valence s shell empty. Below that, there is one more s shell than p shells.
        inner = CONFIGURATION[gto.charge(symbol)][1] // cores.capacity(1) + 1
        closed[0] = 2 * (inner - cores.replaced_shells(mol, 0)[0])
    ranges = [range(low, low + size + 1) for low, size in zip(closed, sizes, strict=True)]
    # An electron that moves changes two counts.
    reach = abs(mol.charge) + 2 * _MOST_PROMOTED
    sharings = []
    for electrons in product(*ranges):
        moved = np.subtract(electrons, neutral)
        if (
            sum(electrons) == mol.nelectron
            and abs(moved).sum() <= reach
            and _is_likely(symbol, neutral, moved)
        ):
            sharings.append(list(electrons))
    return sharings


def _is_likely(symbol: str, neutral: list[int], moved: np.ndarray) -> bool:
    """Metals trade electrons among s, d and f, and other elements between s and p."""
    if is_metal(symbol):
        return bool(moved[1] == 0 and (neutral[3] % 14 > 0 or moved[3] == 0))
    return not moved[2:].any()


def _fillings(shell: np.ndarray) -> list[tuple[int, ...]]:
    """The occupations of an open shell, which has one entry with its number of electrons for each orbital."""
    return [filling for filling in product((2, 1, 0), repeat=len(shell)) if sum(filling) == shell[0]]


def _atomic_orbitals(field: Any, atom: FreeAtom) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A free atom's orbitals over the job's basis, with the momentum of each and its shell's place."""
    mol = field.mol
    harmonics = mol.cart2sph_coeff() if mol.cart else np.eye(mol.nao)
    shell_momenta = mol._bas[:, gto.ANG_OF]
    of_function = np.repeat(shell_momenta, (2 * shell_momenta + 1) * mol._bas[:, gto.NCTR_OF])
    orbitals, momenta, places = [], [], []
    for momentum, radial in enumerate(atom.radial):
        size = 2 * momentum + 1
        orbitals.append(harmonics[:, of_function == momentum] @ np.kron(radial, np.eye(size)))
        momenta += [momentum] * size * radial.shape[1]
        places += np.repeat(range(radial.shape[1]), size).tolist()
    return np.hstack(orbitals), np.array(momenta), np.array(places)
