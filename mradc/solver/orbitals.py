"""The correlated orbitals by space, and the integrals over them as block-sparse tensors."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby, product

import numpy as np

from mradc.reference import Reference
from mradc.tensors import threads
from mradc.tensors.nodes import Leaf, summed_block
from mradc.tensors.pairwise import Labels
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
        if "".join(operator).count("e") == 3:
            return _ThreeExternal(self, operator)
        return Leaf(self.keys(operator), self.antisymmetrised, operator.groups())

    def antisymmetrised(self, key: Key) -> Block | None:
        blocks = self.direct_and_exchange(key)
        return summed_block(key, [(Part(None, (task,), sign), axes) for task, axes, sign in blocks])

    def direct_and_exchange(self, key: Key) -> list[Block]:
        """<pq||rs> = (pr|qs) - (ps|qr)"""
        blocks = []
        for sign, pairs in ((1.0, ((0, 2), (1, 3))), (-1.0, ((0, 3), (1, 2)))):
            if all(key[p].spin == key[q].spin for p, q in pairs):
                named = [sorted(((key[n].space, key[n].part), n) for n in pair) for pair in pairs]
                ranges, axes = zip(*(end for pair in sorted(named, key=_spaces) for end in pair), strict=True)
                if ranges not in self._coulomb:
                    shape = [len(self.numbers[name]) for name in ranges]
                    self._coulomb[ranges] = computed(shape, partial(self._chemist, ranges))
                blocks.append(Block(self._coulomb[ranges], axes, sign))
        return blocks

    def _chemist(self, ranges: tuple[Range, ...]) -> np.ndarray:
        numbers = [self.numbers[name] for name in ranges]
        slices = [slice(int(held[0]), int(held[-1]) + 1) for held in numbers]
        with threads.alone():
            block = self.reference.integrals.chemist(*slices)
        for axis, held in enumerate(numbers):
            if block.shape[axis] != len(held):
                block = block.take(held - held[0], axis)
        return block


class _ThreeExternal(Leaf):
    """The largest integrals that are held. Every spin block is contracted from the one array (ia|bc)."""

    def __init__(self, orbitals: Orbitals, operator: Operator) -> None:
        super().__init__(orbitals.keys(operator), orbitals.antisymmetrised, operator.groups())
        self._orbitals = orbitals

    def summands(self, key: Key, labels: Labels, rank: int) -> list[Block]:
        def in_one_run(axes: tuple[int, ...]) -> tuple[bool, list[bool]]:
            summed = [labels[axis] not in range(rank) for axis in axes]
            return sum(is_summed for is_summed, _ in groupby(summed)) == 1, summed

        # b and c may be exchanged, so that the summed axes lie together and nothing need be copied.
        return [
            block._replace(axes=max(block.axes, (*block.axes[:2], *block.axes[:1:-1]), key=in_one_run))
            for block in self._orbitals.direct_and_exchange(key)
        ]


def _spaces(pair: list[tuple[Range, int]]) -> list[Range]:
    return [name for name, _ in pair]
