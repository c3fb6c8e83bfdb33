"""Spin-adapted products of creators and annihilators.

A multiplet is an array [component, slot, slot, ...]. Its components run from M = S down to -S, and in each
slot position 0 is alpha and 1 is beta. Spins are given as 2S throughout.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import combinations_with_replacement, product
from math import factorial, prod, sqrt

import numpy as np
from scipy import sparse

from .kernels import Operator
from .orbitals import Orbitals, Range

# An annihilator of beta raises M_S.
SPINORS = {True: np.eye(2), False: np.array([[0.0, 1.0], [-1.0, 0.0]])}
SINGLET = np.ones(1)


@cache
def clebsch_gordan(first: int, second: int, total: int) -> np.ndarray:
    """[component of the total, of the first, of the second], by Racah's formula."""
    a, b, c = (first + second - total) // 2, (first - second + total) // 2, (second - first + total) // 2
    triangle = Fraction((total + 1) * factorial(a) * factorial(b) * factorial(c), factorial(a + b + c + 1))
    table = np.zeros((total + 1, first + 1, second + 1))
    for i, j in product(range(first + 1), range(second + 1)):
        k = i + j - a
        if 0 <= k <= total:
            norm = prod(map(factorial, (i, first - i, j, second - j, k, total - k)))
            terms = ((n, a - n, i - n, second - j - n, b - i + n, j - a + n) for n in range(a + 1))
            series = sum(Fraction((-1) ** t[0], prod(map(factorial, t))) for t in terms if min(t) >= 0)
            table[k, i, j] = sqrt(triangle * norm) * series
    return table


def spins_from(first: int, second: int) -> range:
    return range(abs(first - second), first + second + 1, 2)


def coupled(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Every multiplet in the product of two, by ascending spin."""
    spins = len(first) - 1, len(second) - 1
    outer = np.moveaxis(np.multiply.outer(first, second), first.ndim, 1)
    return [np.tensordot(clebsch_gordan(*spins, total), outer, 2) for total in spins_from(*spins)]


@dataclass(frozen=True, eq=False)
class Side:
    """None, one or two creators (or annihilators) in given ranges of orbitals.

    Two in one range have a spatial function that is symmetric (singlet) or antisymmetric (triplet), and is
    stored for unique pairs. Its multiplets carry the root of 2 that makes unique operators orthonormal.
    """

    ranges: tuple[Range, ...]
    numbers: tuple[np.ndarray, ...]  # the orbitals of each range
    symmetry: int
    multiplets: tuple[np.ndarray, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.numbers))

    @cached_property
    def positions(self) -> np.ndarray:
        """Of the stored elements, within all of them."""
        if not self.symmetry:
            return np.arange(prod(self.shape))
        return np.ravel_multi_index(np.tril_indices(self.shape[0], min(self.symmetry, 0)), self.shape)

    @property
    def size(self) -> int:
        return len(self.positions)

    def each(self, values: np.ndarray) -> list[np.ndarray]:
        """A property of the orbitals, for each operator of each stored element."""
        places = np.unravel_index(self.positions, self.shape) if self.shape else ()
        return [values[numbers[place]] for numbers, place in zip(self.numbers, places, strict=True)]

    def energies(self, orbital_energies: np.ndarray) -> np.ndarray:
        return np.sum([np.zeros(self.size), *self.each(orbital_energies)], axis=0)

    def irreps(self, orbital_irreps: np.ndarray) -> np.ndarray:
        return np.bitwise_xor.reduce([np.zeros(self.size, int), *self.each(orbital_irreps)], axis=0)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        first, second = np.unravel_index(self.positions, self.shape)
        mirrored = np.ravel_multi_index((second, first), self.shape)
        sources, weights = np.zeros(prod(self.shape), int), np.zeros(prod(self.shape))
        for places, sign in ((mirrored, self.symmetry), (self.positions, 1)):
            sources[places] = np.arange(self.size)
            weights[places] = np.where(first == second, 1.0, sign * sqrt(0.5))
        return sources, weights, mirrored, np.where(first == second, 0.5, sqrt(0.5))

    def unpacked(self, array: np.ndarray, axis: int) -> np.ndarray:
        if not self.symmetry:
            return array
        sources, weights, _, _ = self._pairs
        result = array.take(sources, axis)
        result *= weights.reshape(-1, *[1] * (array.ndim - axis - 1))
        return result

    def packed(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The transpose of `unpacked`."""
        if not self.symmetry:
            return array
        _, _, mirrored, weights = self._pairs
        result = array.take(self.positions, axis)
        (np.add if self.symmetry > 0 else np.subtract)(result, array.take(mirrored, axis), out=result)
        result *= weights.reshape(-1, *[1] * (array.ndim - axis - 1))
        return result

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """`unpacked` as a matrix."""
        if not self.symmetry:
            return sparse.eye_array(self.size, format="csr")
        sources, weights, _, _ = self._pairs
        return sparse.csr_array(
            (weights, (np.arange(len(sources)), sources)), shape=(len(sources), self.size)
        )

    def rotated(self, generator: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
        """The commutator of a one-particle operator with each operator in turn, summed."""
        full = self.unpacked(array, axis)
        spread = full.reshape(*full.shape[:axis], *self.shape, *full.shape[axis + 1 :])
        total = np.zeros(spread.shape)
        for slot, numbers in enumerate(self.numbers, axis):
            total += np.moveaxis(
                np.tensordot(generator[np.ix_(numbers, numbers)], spread, (1, slot)), 0, slot
            )
        return self.packed(total.reshape(full.shape), axis)


@dataclass(frozen=True, eq=False)
class Form:
    """Creators and annihilators of one spatial form, with all the multiplets that go with it."""

    upper: Side
    lower: Side
    multiplets: tuple[np.ndarray, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return self.upper.size, self.lower.size

    @property
    def ranges(self) -> tuple[Range, ...]:
        return self.upper.ranges + self.lower.ranges

    def energies(self, orbital_energies: np.ndarray) -> np.ndarray:
        return self.upper.energies(orbital_energies)[:, None] - self.lower.energies(orbital_energies)

    def irreps(self, orbital_irreps: np.ndarray) -> np.ndarray:
        return self.upper.irreps(orbital_irreps)[:, None] ^ self.lower.irreps(orbital_irreps)

    @cached_property
    def spin_blocks(self) -> list[tuple[tuple[int, ...], float]]:
        """The spins of the slots in each block that antisymmetry does not repeat, and the share of its
        elements that are unique. Blocks of mixed spins, which are the cheapest to compute, come first."""
        pairs = [at for side, at in ((self.upper, 0), (self.lower, len(self.upper.ranges))) if side.symmetry]
        blocks = [
            (spins, 0.5 ** sum(spins[at] == spins[at + 1] for at in pairs))
            for spins in product((0, 1), repeat=len(self.ranges))
            if all(spins[at] <= spins[at + 1] for at in pairs)
        ]
        return sorted(blocks, key=lambda block: -block[1])


def _sides(orbitals: Orbitals, spaces: str, creates: bool) -> list[Side]:
    spinor = SPINORS[creates]
    sides = []
    for ranges in combinations_with_replacement(orbitals.ranges(spaces[:1]), len(spaces)):
        numbers = tuple(orbitals.numbers[name] for name in ranges)
        multiplets = [[SINGLET], [spinor], coupled(spinor, spinor)][len(ranges)]
        if len(ranges) == 2 and ranges[0] == ranges[1]:
            sides += [
                Side(ranges, numbers, sign, (sqrt(2) * m,))
                for sign, m in zip((1, -1), multiplets, strict=True)
            ]
        else:
            sides.append(Side(ranges, numbers, 0, tuple(multiplets)))
    return [side for side in sides if side.size]


def forms(orbitals: Orbitals, operator: Operator) -> list[Form]:
    """For an operator whose creators are of one space, and whose annihilators are too."""
    return [
        Form(
            upper,
            lower,
            tuple(m for pair in product(upper.multiplets, lower.multiplets) for m in coupled(*pair)),
        )
        for upper in _sides(orbitals, operator.upper, True)
        for lower in _sides(orbitals, operator.lower, False)
    ]
