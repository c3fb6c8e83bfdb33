"""Spin-orbit coupling by state interaction: the matrix over all spin components, and its eigenstates.

Kernels give one element for each pair of multiplets. The Wigner-Eckart theorem gives the others:
<S M| T_m |S' M'> is <S' M'; k m | S M> times a *reduced* element, for an operator of spin rank k.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from math import sqrt
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from mradc.adc.manifolds.manifold import Manifold
from mradc.adc.operators.blocks import BlockOperator, Trace, through
from mradc.adc.operators.probes import OperatorSpace, ReferenceSpace, spin_ranks
from mradc.adc.properties.integrals import over_orbitals
from mradc.adc.spectra.calculation import Calculation
from mradc.adc.spectra.moments import ONE_ELECTRON, Moments
from mradc.adc.spectra.roots import Roots, up_to
from mradc.base.errors import InputError
from mradc.base.manifest import Role
from mradc.base.progress import step
from mradc.engine.spin.coupling import clebsch_gordan, coefficient, projections, spins_from
from mradc.reference import Reference
from mradc.results.levels import are_degenerate

from .breit_pauli import mean_field_operator

VECTOR = 2  # the spin rank of H_SO, as 2k
SPIN_MATRICES = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
# [k, m]: the spin matrix k as a sum of the components m of the multiplet, which are orthonormal.
CARTESIAN = np.einsum("kst,mst->km", SPIN_MATRICES, spin_ranks(ONE_ELECTRON)[VECTOR])
NEARLY_ONE_LEVEL = 1e-4  # hartree: a rounded geometry splits a level by this, and the coupling is larger
SAME_ORBITAL_ENERGY = 1e-7  # hartree: closer than the 1s orbitals of equivalent atoms, which only look alike
ASYMMETRY = 1e-6  # of the largest integral: they may have been printed with few digits


def operator_over_orbitals(reference: Reference, h: Any) -> np.ndarray:
    """A user's integrals, checked, or for None the mean-field operator."""
    if h is None:
        with step("Spin-orbit integrals", reference.verbose):
            return over_orbitals(reference, mean_field_operator(reference))
    if np.iscomplexobj(h) and np.imag(h).any():
        raise InputError("h must be real: the operator is i h, so divide imaginary integrals by i")
    operator = over_orbitals(reference, h, "h")
    if operator.shape[:-2] != (3,):
        raise InputError(f"h must be three matrices, for x, y and z, and its shape is {np.shape(h)}")
    if np.abs(operator + operator.swapaxes(1, 2)).max() > ASYMMETRY * np.abs(operator).max():
        raise InputError("h must be antisymmetric, so that i h is Hermitian")
    return (operator - operator.swapaxes(1, 2)) / 2


class Multiplets:
    """The spin-free states that are coupled: those of the reference's level if they join, then the roots.

    The components of each run from M = S down to -S.
    """

    def __init__(self, roots: Roots) -> None:
        calculation = roots.calculation
        reference = calculation.reference
        joins = calculation.probe == ONE_ELECTRON and not calculation.has_core_hole
        self.first_root = len(reference.level) if joins else 0
        self.spins = [reference.spin] * self.first_root + (roots.multiplicities - 1).tolist()
        self.owners = np.repeat(np.arange(len(self.spins)), np.add(self.spins, 1))  # of each component
        self.projections = np.concatenate([projections(spin) for spin in self.spins])  # as 2M
        self.energies = np.concatenate([reference.level_heights if joins else [], roots.energies])
        self.lowest = 0 if joins else int(self.energies.argmin())  # the reference, wherever it lies

    def __len__(self) -> int:
        return len(self.spins)

    def spread(self, matrix: np.ndarray) -> np.ndarray:
        """A spin-free operator over the components, from [..., multiplet, multiplet]."""
        same = np.equal.outer(self.projections, self.projections)
        return matrix[..., self.owners[:, None], self.owners] * same


class Interaction:
    """The eigenstates of the spin-free energies plus H_SO, for h[3, p, r] over the reference's orbitals."""

    def __init__(self, roots: Roots, h: np.ndarray) -> None:
        self.roots, self.h, self.multiplets = roots, h, Multiplets(roots)
        calculation = roots.calculation
        with step("Spin-orbit coupling", calculation.reference.verbose), calculation.running():
            self.coupling = _over_components(self.multiplets, _reduced_elements(roots, self.multiplets, h))
        diagonal = np.diag(self.multiplets.energies[self.multiplets.owners])
        self.energies, self.vectors = np.linalg.eigh(diagonal + self.coupling)

    @property
    def weights(self) -> np.ndarray:
        """[coupled state, multiplet]"""
        members = self.multiplets.owners[:, None] == np.arange(len(self.multiplets))
        return np.abs(self.vectors.T) ** 2 @ members

    @cached_property
    def parents(self) -> np.ndarray:
        """A multiplet for each coupled state: 2S + 1 go to each, such that their weights in it are
        largest."""
        owners = self.multiplets.owners
        return owners[linear_sum_assignment(self.weights[:, owners], maximize=True)[1]]

    def of_parents(self, chosen: np.ndarray) -> "Interaction":
        """With only the coupled states of the multiplets that are marked, and the rest of their levels."""
        part, kept = copy(self), are_degenerate(self.energies)[:, chosen[self.parents]].any(axis=1)
        part.energies, part.vectors = self.energies[kept], self.vectors[:, kept]
        part.parents = self.parents[kept]
        return part

    @property
    def reference_states(self) -> np.ndarray:
        """The coupled states that the components of the reference's level have become, in ascending order."""
        return np.flatnonzero(self.parents < self.multiplets.first_root)


def _over_components(multiplets: Multiplets, reduced: np.ndarray) -> np.ndarray:
    """H_SO from reduced[k, bra, ket], of which only the part with the later multiplet as the bra is read."""
    spins, owners = np.array(multiplets.spins), multiplets.owners
    matrix = np.zeros((len(owners),) * 2, complex)
    for bra, ket in product(set(multiplets.spins), repeat=2):
        if bra in spins_from(ket, VECTOR):
            own, table = reduced[:, spins == bra][:, :, spins == ket], clebsch_gordan(ket, VECTOR, bra)
            place = np.ix_(spins[owners] == bra, spins[owners] == ket)
            matrix[place] = 1j * sum(map(np.kron, own, np.moveaxis(table @ CARTESIAN.T, -1, 0)))
    lower = np.tril(matrix, -1)
    return lower + lower.conj().T + np.diag(matrix.diagonal().real)


def _reduced_elements(roots: Roots, multiplets: Multiplets, h: np.ndarray) -> np.ndarray:
    first = multiplets.first_root
    reduced = np.zeros((3, len(multiplets), len(multiplets)))
    reduced[:, first:, first:] = _between_roots(roots, h)
    if first:
        reduced[:, first:, :first] = _from_reference(roots, h)
        reduced[:, :first, :first] = _within_level(roots.calculation, h)
    return reduced


def coupling_trace(calculation: Calculation, bra: Manifold, ket: Manifold) -> tuple[Trace, OperatorSpace]:
    """H_SO between the highest components of two manifolds, and the space that takes its integrals."""
    orders = calculation.blocks.properties
    space = OperatorSpace(
        calculation.correlated.tensors, ONE_ELECTRON, VECTOR, projection=bra.spin - ket.spin
    )
    operator = BlockOperator(
        calculation.correlated.evaluator,
        Role.PROPERTY,
        lambda row, column: through(orders[row.position][column.position]),
        space,
        spin_free=False,
    )
    return operator.product(bra, ket), space


def _between_roots(roots: Roots, h: np.ndarray) -> np.ndarray:
    """[k, bra, ket]. Nothing is subtracted, since the reference's average of H_SO vanishes."""
    calculation, numbers = roots.calculation, roots.by_manifold()
    traces = {}
    for ket, bra in combinations_with_replacement(sorted(numbers, key=lambda manifold: manifold.spin), 2):
        if bra.spin in spins_from(ket.spin, VECTOR):
            trace, space = coupling_trace(calculation, bra, ket)
            traces[trace] = bra, ket, space
    runner = calculation.runner(traces, 2 * len(roots.states))
    reduced = np.zeros((3, len(roots.states), len(roots.states)))
    for (trace, (bra, ket, space)), axis in product(traces.items(), range(3)):
        highest = coefficient(ket.spin, ket.spin, VECTOR, bra.spin - ket.spin, bra.spin)
        # Hermiticity, for the element with the spins the other way round.
        reverse = -((-1) ** ((bra.spin - ket.spin) // 2)) * sqrt((bra.spin + 1) / (ket.spin + 1))
        rows = {number: roots.states[number].vector for number in numbers[bra]}
        for part in space.vectors(h[axis]):
            reached = {row.irrep ^ part.irrep for row in rows.values()}
            columns = [number for number in numbers[ket] if roots.states[number].vector.irrep in reached]
            if not columns:
                continue
            images = runner.apply(trace, [roots.states[number].vector for number in columns], [part])
            for (row, vector), (column, image) in product(rows.items(), zip(columns, images, strict=True)):
                if vector.irrep == image.irrep:
                    reduced[axis, row, column] = vector.values @ image.values / highest
                    reduced[axis, column, row] = reverse * reduced[axis, row, column]
    return reduced


def _from_reference(roots: Roots, h: np.ndarray) -> np.ndarray:
    """[k, root, state of the level]"""
    calculation = roots.calculation
    traces = {}
    for manifold, numbers in roots.by_manifold().items():
        if manifold.spin in spins_from(calculation.reference.spin, VECTOR):
            moments = Moments(calculation, manifold, VECTOR)
            traces[moments.to_probes] = moments.probes, numbers
    runner = calculation.runner(traces, len(roots.states))
    reduced = np.zeros((3, len(roots.states), len(calculation.reference.level)))
    for trace, (probes, numbers) in traces.items():
        images = runner.apply(trace, [roots.states[number].vector for number in numbers])
        for number, image in zip(numbers, images, strict=True):
            reduced[:, number] = np.einsum("kpq,gpq->kg", h, probes.dense(image))
    return reduced


def _within_level(calculation: Calculation, h: np.ndarray) -> np.ndarray:
    """[k, bra, ket]: between the states of the reference's level."""
    spin, count = calculation.reference.spin, len(calculation.reference.level)
    if not spin:
        return np.zeros((3, count, count))
    level = ReferenceSpace(calculation.correlated.tensors)
    probes = OperatorSpace(calculation.correlated.tensors, ONE_ELECTRON, VECTOR, spin)
    orders = through(calculation.method.expectation_order)
    operator = BlockOperator(calculation.correlated.evaluator, Role.EXPECTATION, lambda *_: orders)
    trace = operator.product(probes.coordinates, level.coordinates)
    images = calculation.runner([trace], count).apply(trace, level.states())
    return np.einsum("kpq,ngpq->kng", h, np.array([probes.dense(image) for image in images]))


def whole_levels(roots: Roots) -> Roots:
    """The roots, and after them the rest of any level that `nroots` or `irrep` cut.

    Coupling mixes the states of a level in first order, so part of one gives wrong splittings.
    """
    calculation, selection = roots.calculation, roots.selection
    lacks_irreps = selection.irrep is not None and _has_degenerate_irreps(calculation)
    if roots.states[-1].gap > NEARLY_ONE_LEVEL and not lacks_irreps:
        return roots
    count, top = len(roots.states), roots.energies[-1] + NEARLY_ONE_LEVEL
    more = up_to(calculation, replace(selection, nroots=count + max(count // 2, 2), irrep=None), top)
    return with_neighbours(roots, more, NEARLY_ONE_LEVEL)


def within(energies: np.ndarray, width: float, roots: Roots) -> np.ndarray:
    return np.abs(energies[:, None] - roots.energies).min(axis=1) < width


def with_neighbours(roots: Roots, more: Roots, width: float) -> Roots:
    """From `more`: first the roots themselves, and then all that lie within a width of one."""
    own = linear_sum_assignment(roots.overlap(more) ** 2, maximize=True)[1].tolist()
    partners = [n for n in np.flatnonzero(within(more.energies, width, roots)).tolist() if n not in own]
    whole = Roots(roots.calculation, roots.selection, [more.states[number] for number in own + partners])
    whole.converged &= more.settled
    return whole


def _has_degenerate_irreps(calculation: Calculation) -> bool:
    """Whether orbitals of two irreps are degenerate, which shows more symmetry than the abelian group."""
    reference = calculation.reference
    blocks = (reference.orbsym == irrep for irrep in np.unique(reference.orbsym))
    energies = np.concatenate([np.linalg.eigvalsh(reference.fock[np.ix_(own, own)]) for own in blocks])
    order = np.argsort(energies)
    differ = np.diff(np.sort(reference.orbsym)[order]) != 0
    return bool((differ & (np.diff(energies[order]) < SAME_ORBITAL_ENERGY)).any())
