"""The correlated orbitals by space, and the integrals over them as block-sparse tensors."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np

from mradc.reference import Reference
from mradc.tensors import threads
from mradc.tensors.nodes import Leaf, summed_block
from mradc.tensors.segments import Key, Segment, segment
from mradc.tensors.tasks import Block, Part, Task, computed, constant

from .kernels import Operator

# A range of spatial orbitals: (space, part). The core has a second part if there is an edge.
Range = tuple[str, int]
EDGE = 1


class Orbitals:
    def __init__(self, reference: Reference, frozen: int, edge: Sequence[int]) -> None:
        self.reference = reference
        internal = reference.ncore + reference.ncas
        in_edge = frozen + np.array(sorted(edge), dtype=int)
        ranges = {
            ("c", 0): np.setdiff1d(np.arange(frozen, reference.ncore), in_edge),
            ("c", EDGE): in_edge,
            ("a", 0): np.arange(reference.ncore, internal),
            ("e", 0): np.arange(internal, internal + reference.nexternal),
        }
        self.numbers: dict[Range, np.ndarray] = {name: held for name, held in ranges.items() if len(held)}
        self._coulomb: dict[tuple[Range, ...], Task] = {}

    def ranges(self, space: str) -> list[Range]:
        return [name for name in self.numbers if name[0] == space]

    def segment(self, name: Range, spin: int) -> Segment:
        return segment(*name, spin, (len(self.numbers[name]),))

    def of(self, spin_orbitals: Segment) -> np.ndarray:
        return self.numbers[spin_orbitals.space, spin_orbitals.part]

    def keys(self, operator: Operator, spin: int = 0) -> list[Key]:
        """The blocks of the coefficients of an operator that raises twice M_S by `spin`."""
        axes = [
            [self.segment(r, s) for r in self.ranges(space) for s in (1, -1)] for space in "".join(operator)
        ]
        n = len(operator.upper)
        return [
            key
            for key in product(*axes)
            if sum(s.spin for s in key[:n]) - sum(s.spin for s in key[n:]) == spin
        ]

    def one_body(self, matrix: np.ndarray, operator: Operator) -> Leaf:
        blocks = {key: matrix[np.ix_(*map(self.of, key))] for key in self.keys(operator)}
        return Leaf(
            [key for key in blocks if blocks[key].any()], lambda key: Block(constant(blocks[key]), (0, 1))
        )

    def ones(self, space: str) -> Leaf:
        keys = [(self.segment(name, spin),) for name in self.ranges(space) for spin in (1, -1)]
        return Leaf(keys, lambda key: Block(constant(np.ones(key[0].size)), (0,)))

    def two_body(self, operator: Operator) -> Leaf:
        return Leaf(self.keys(operator), self._antisymmetrised, operator.groups())

    def _antisymmetrised(self, key: Key) -> Block | None:
        """<pq||rs> = (pr|qs) - (ps|qr)"""
        parts = []
        for sign, pairs in ((1.0, ((0, 2), (1, 3))), (-1.0, ((0, 3), (1, 2)))):
            if all(key[p].spin == key[q].spin for p, q in pairs):
                named = [sorted(((key[axis].space, key[axis].part), axis) for axis in pair) for pair in pairs]
                ranges, axes = zip(
                    *(entry for pair in sorted(named, key=_spaces) for entry in pair), strict=True
                )
                if ranges not in self._coulomb:
                    shape = [len(self.numbers[name]) for name in ranges]
                    self._coulomb[ranges] = computed(shape, partial(self._chemist, ranges))
                parts.append((Part(None, (self._coulomb[ranges],), sign), axes))
        return summed_block(key, parts)

    def _chemist(self, ranges: tuple[Range, ...]) -> np.ndarray:
        numbers = [self.numbers[name] for name in ranges]
        slices = [slice(int(held[0]), int(held[-1]) + 1) for held in numbers]
        with threads.alone():
            block = self.reference.integrals.chemist(*slices)
        for axis, held in enumerate(numbers):
            if block.shape[axis] != len(held):
                block = block.take(held - held[0], axis)
        return block


def _spaces(pair: list[tuple[Range, int]]) -> list[Range]:
    return [name for name, _ in pair]
