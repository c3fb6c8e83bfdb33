"""Any spin-free one-electron operator between states, and between them and the reference.

Operators are integrals [..., p, q] over the canonical orbitals.
"""

from collections.abc import Iterator, Sequence
from math import sqrt

import numpy as np

from mradc.base.errors import InputError
from mradc.base.manifest import Role
from mradc.base.progress import step
from mradc.calculation.calculation import Calculation
from mradc.calculation.roots import Roots
from mradc.kernels.coordinates import Vector, VectorPart
from mradc.kernels.manifolds import Manifold
from mradc.kernels.operators import BlockOperator, through
from mradc.kernels.probes import ONE_ELECTRON, SPIN_SUM, OperatorSpace

from .expectation import mean_densities


class PropertyMatrix:
    """B, the matrix of q - <q> over one manifold."""

    def __init__(self, calculation: Calculation, manifold: Manifold) -> None:
        self._calculation, self._manifold = calculation, manifold
        self._space = OperatorSpace(calculation.tensors, ONE_ELECTRON, rank=0)
        self._operator = BlockOperator(calculation.evaluator, Role.PROPERTY, self._orders, self._space)
        # The members are orthonormal, so <q> is subtracted on the diagonal alone, through each one's order.
        means = mean_densities(calculation)
        self._means = {member: means[self._orders(member, member)].sum(axis=0) for member in manifold.parts}

    def _orders(self, bra: VectorPart, ket: VectorPart) -> range:
        return through(self._calculation.blocks.properties[bra.position][ket.position])

    def _places(self, member: VectorPart, irrep: int) -> list[slice]:
        return [self._manifold.where(span, irrep) for span in member.spans]

    def densities(self, bras: Sequence[Vector], kets: Sequence[Vector]) -> np.ndarray:
        """[pair, p, q]: the element of B for p+ q, between each bra and its ket."""
        trace = self._operator.density(self._manifold, self._manifold)
        found = self._calculation.runner([trace], len(bras)).apply(trace, bras, kets)
        densities = SPIN_SUM * np.array([self._space.dense(each) for each in found])
        for density, bra, ket in zip(densities, bras, kets, strict=True):
            for member, mean in self._means.items() if bra.irrep == ket.irrep else ():
                density -= mean * sum(
                    bra.values[at] @ ket.values[at] for at in self._places(member, bra.irrep)
                )
        return densities

    def images(self, operators: np.ndarray, kets: Sequence[Vector]) -> Iterator[tuple[int, list[Vector]]]:
        """The number of an operator, and its B times each ket: once for each irrep that the operator has."""
        trace = self._operator.product(self._manifold, self._manifold)
        runner = self._calculation.runner([trace], len(kets))
        for number, operator in enumerate(operators):
            for part in self._space.vectors(SPIN_SUM * operator):
                images = runner.apply(trace, kets, [part])
                for member, mean in self._means.items() if not part.irrep else ():
                    value = np.vdot(mean, operator)
                    for image, ket in zip(images, kets, strict=True):
                        for at in self._places(member, ket.irrep):
                            image.values[at] -= value * ket.values[at]
                yield number, images

    def elements(self, operators: np.ndarray, vectors: Sequence[Vector]) -> np.ndarray:
        """[operator, bra, ket]: by a product for each operator and ket, or by a density for each pair, if
        those are fewer."""
        elements = np.zeros((len(operators), len(vectors), len(vectors)))
        if 2 * len(operators) > len(vectors):
            bras, kets = (side.tolist() for side in np.triu_indices(len(vectors)))
            densities = self.densities([vectors[n] for n in bras], [vectors[n] for n in kets])
            elements[:, kets, bras] = np.tensordot(operators, densities, ((1, 2), (2, 1)))
            elements[:, bras, kets] = np.tensordot(operators, densities, ((1, 2), (1, 2)))
            return elements
        for number, images in self.images(operators, vectors):
            elements[number] += [[overlap(bra, image) for image in images] for bra in vectors]
        return elements


def overlap(bra: Vector, ket: Vector) -> float:
    return bra.values @ ket.values if bra.irrep == ket.irrep else 0.0


def matrix(roots: Roots, operator: np.ndarray) -> np.ndarray:
    """[..., n, m] = <n| q - <q> |m>, between like spin components. It vanishes between different spins."""
    calculation, count = roots.calculation, len(roots.states)
    operators = operator.reshape(-1, *operator.shape[-2:])
    elements = np.zeros((len(operators), count, count))
    with step("Matrix between states", calculation.reference.verbose), calculation.running():
        for manifold, numbers in roots.by_manifold().items():
            vectors = [roots.states[number].vector for number in numbers]
            rows, columns = np.ix_(numbers, numbers)
            elements[:, rows, columns] = PropertyMatrix(calculation, manifold).elements(operators, vectors)
    return elements.reshape(*operator.shape[:-2], count, count)


def difference_densities(roots: Roots) -> np.ndarray:
    """[n, p, q]: the density of each state, less that of the reference."""
    calculation = roots.calculation
    densities = np.zeros((len(roots.states), *calculation.reference.fock.shape))
    with step("Densities of the states", calculation.reference.verbose), calculation.running():
        for manifold, numbers in roots.by_manifold().items():
            vectors = [roots.states[number].vector for number in numbers]
            densities[numbers] = PropertyMatrix(calculation, manifold).densities(vectors, vectors)
    return densities


def require_excitations(calculation: Calculation, purpose: str) -> None:
    if calculation.probe != ONE_ELECTRON:
        raise InputError(
            f"{purpose} need a kind that keeps the number of electrons, "
            f'and "{calculation.options.kind}" is {calculation.kind.title}'
        )


def level_moments(roots: Roots, operator: np.ndarray, purpose: str = "moments") -> np.ndarray:
    """[..., n, g] = <n| q |g>, from each state of the reference's level. It vanishes for other spins."""
    require_excitations(roots.calculation, purpose)
    reference = roots.calculation.reference
    moments = np.zeros((*operator.shape[:-2], len(roots.states), len(reference.level)))
    same_spin = roots.multiplicities == reference.spin + 1
    if same_spin.any():
        densities = sqrt(len(reference.level)) * roots.moments[same_spin]
        moments[..., same_spin, :] = np.tensordot(operator, densities, ((-2, -1), (-2, -1)))
    return moments
