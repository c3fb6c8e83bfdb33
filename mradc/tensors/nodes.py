"""Tensors as lazy nodes. A node makes the task of a block when that block is asked for, and of the blocks
that antisymmetry or the exchange of alpha and beta make equal it computes one."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from itertools import count

import numpy as np

from .pairwise import Labels
from .segments import Key, Segment
from .sparsity import Groups, Keys, flipped, images, interned, joined, surviving_groups
from .tasks import BATCH, Block, Part, Task, permutation

_serials = count()


class Node:
    def __init__(self, keys: Keys, groups: Iterable[Sequence[int]], parity: int, varies: bool) -> None:
        self.keys = keys  # of the blocks that may be nonzero
        self.groups: Groups = tuple(sorted(tuple(sorted(group)) for group in groups if len(group) > 1))
        self.parity = parity  # the factor under exchange of alpha and beta; 0 if it is no symmetry
        self.varies = varies
        self.serial = next(_serials)
        self.keep = False  # whether its blocks outlive a program
        self.uses = 0
        self._blocks: dict[Key, Block | None] = {}

    def make(self, key: Key) -> Block | None:
        raise AssertionError("each kind of node makes its own blocks")

    def block(self, key: Key) -> Block | None:
        if key not in self._blocks:
            self._blocks[key] = self._by_symmetry(key) if key in self.keys else None
        return self._blocks[key]

    def _by_symmetry(self, key: Key) -> Block | None:
        plain, mirror = images(key, self.groups)
        use_mirror = bool(self.parity) and mirror[0] < plain[0]
        if not use_mirror and plain[0] == key:
            made = self.make(key)
            if made and self.keep:
                made.task.keep = True
            return made
        return self._from(*(mirror if use_mirror else plain), use_mirror)

    def _from(self, stored: Key, source: tuple[int, ...], sign: int, mirror: bool) -> Block | None:
        block = self.block(stored)
        if block is None:
            return None
        task = block.task
        for position, axis in enumerate(block.axes):
            if mirror and axis != BATCH and stored[axis].space == "D":
                task = _mirrored(task, position, stored[axis])
        axes = tuple([BATCH if axis == BATCH else source[axis] for axis in block.axes])
        return Block(task, axes, block.factor * sign * (self.parity if mirror else 1))

    def summands(self, key: Key, labels: Labels, rank: int) -> list[Block]:
        """Blocks that add up to one block, for a contraction that sums the labels from `rank` on.

        A block that is its own mirror image can be read in two ways. The labels pick one.
        """
        block = self.block(key)
        if block and self.parity and self.groups:
            plain, mirror = images(key, self.groups)
            if plain[0] == mirror[0] and all(segment.space != "D" for segment in key):
                readings = filter(None, (block, self._from(*mirror, True)))
                return [min(readings, key=lambda reading: stored_labels(reading, labels))]
        return [block] if block else []

    def distinct(self, key: Key, rows: list[Key]) -> tuple[list[tuple[Key, float]], bool]:
        """The terms of a block with their weights. If the block is its own mirror image, then only one of
        each mirrored pair is returned, and the sum is to go through `with_mirror_image`."""
        if not self.parity or len(rows) < 2 or any(segment.spin for segment in key):
            return [(row, 1.0) for row in rows], False
        pairs = [(row, flipped(row)) for row in rows]
        return [(row, 1.0 if row < image else 0.5) for row, image in pairs if row <= image], True

    def with_mirror_image(self, key: Key, block: Block | None) -> Block | None:
        if block is None:
            return None
        image = block.task
        for position, axis in enumerate(block.axes):
            if axis != BATCH:
                image = _mirrored(image, position, key[axis])
        parts = [
            Part(None, (task,), factor, None, self.serial)
            for task, factor in ((block.task, 1), (image, self.parity))
        ]
        return Block(Task(block.task.shape, parts), block.axes, block.factor)


def _mirrored(task: Task, position: int, segment: Segment) -> Task:
    """CI vectors with their alpha and beta strings exchanged."""

    def mirror(array: np.ndarray) -> np.ndarray:
        strings = array.reshape(*array.shape[:position], *segment.shape, -1).swapaxes(position, position + 1)
        alpha, beta = segment.electrons
        return np.multiply(strings, (-1.0) ** (alpha * beta), order="C").reshape(array.shape)

    if task.mirror_of:
        return task.mirror_of
    if "mirror" not in task.derived:
        task.derived["mirror"] = Task(task.shape, [Part(mirror, (task,))])
        task.derived["mirror"].mirror_of = task
    return task.derived["mirror"]


class Leaf(Node):
    def __init__(
        self,
        keys: Iterable[Key],
        make: Callable[[Key], Block | None],
        groups: Iterable[Sequence[int]] = (),
        parity: int = 1,
        varies: bool = False,
    ) -> None:
        super().__init__(interned(frozenset(keys)), groups, parity, varies)
        self._make = make

    def make(self, key: Key) -> Block | None:
        return self._make(key)


def stored_labels(block: Block, labels: Labels) -> Labels:
    return tuple([BATCH if axis == BATCH else labels[axis] for axis in block.axes])


def shape_of(axes: Sequence[Hashable], key: Key) -> list[int]:
    return [BATCH if axis == BATCH else key[axis].size for axis in axes]  # type: ignore[call-overload]


def summed_block(key: Key, parts: Sequence[tuple[Part, Labels]]) -> Block | None:
    """Add up parts. Their labels are the tensor's axes, and most of them need not be transposed."""
    parts = [(part, labels) for part, labels in parts if abs(part.factor) > 1e-14]
    if not parts:
        return None
    first, layout = parts[0]
    if len(parts) == 1 and first.function is None:
        return Block(first.inputs[0], layout, first.factor)  # type: ignore[arg-type]
    if len(parts) > 2:
        layout = Counter(labels for _, labels in parts).most_common(1)[0][0]
    scaled = [
        Part(part.function, part.inputs, part.factor / first.factor, permutation(labels, layout), *part[4:])
        for part, labels in parts
    ]
    return Block(Task(shape_of(layout, key), scaled), layout, first.factor)  # type: ignore[arg-type]


class Sum(Node):
    """Terms are (weight, node, labels), where the labels give the sum's axis for each axis of the node."""

    def __init__(
        self, terms: Sequence[tuple[float, Node, tuple[int, ...]]], groups: Groups | None = None
    ) -> None:
        self.terms = terms
        for _, node, _ in terms:
            node.uses += 1
        axes = tuple(range(len(terms[0][2])))
        keys = {joined(((labels, node.keys),), axes)[0] for _, node, labels in terms}
        if groups is None:
            homes: list[list[int]] = [[] for _ in axes]
            for _, node, labels in terms:
                home = {labels[axis]: labels[group[0]] for group in node.groups for axis in group}
                for axis in axes:
                    homes[axis].append(home.get(axis, axis))
            groups = tuple({tuple(other for other in axes if homes[other] == homes[axis]) for axis in axes})
        parities = {node.parity for _, node, _ in terms}
        parity = parities.pop() if len(parities) == 1 else 0
        super().__init__(interned(frozenset().union(*keys)), groups, parity, terms[0][1].varies)

    def make(self, key: Key) -> Block | None:
        merged: dict[tuple[Task, Labels], Part] = {}
        for weight, node, labels in self.terms:
            block = node.block(tuple([key[axis] for axis in labels]))
            if block:
                same = (block.task, stored_labels(block, labels))
                factor = weight * block.factor + (merged[same].factor if same in merged else 0)
                # A term that serves only this sum is added at once, and need not be held.
                rank = node.serial if node.uses == 1 and not isinstance(node, Leaf) else self.serial
                merged[same] = Part(None, (block.task,), factor, None, rank)
        return summed_block(key, [(part, labels) for (_, labels), part in merged.items()])


class Diagonal(Node):
    """One operand with repeated labels: a diagonal, or a trace over the components of the multiplet."""

    def __init__(self, node: Node, labels: Labels, result: Labels) -> None:
        self.node, self.labels = node, labels
        keys, self.table = joined(((labels, node.keys),), result)
        once = tuple(label if labels.count(label) == 1 else None for label in labels)
        super().__init__(keys, surviving_groups([(once, node.groups)], result), node.parity, node.varies)

    def make(self, key: Key) -> Block | None:
        merged: dict[tuple[Task, Labels], float] = {}
        for source in self.table[key]:
            if block := self.node.block(source):
                same = (block.task, stored_labels(block, self.labels))
                merged[same] = merged.get(same, 0) + block.factor
        parts = []
        for (task, labels), factor in merged.items():
            kept = tuple(dict.fromkeys(labels))
            function = None if kept == labels else partial(_diagonal, labels, kept)
            parts.append((Part(function, (task,), factor), kept))
        return summed_block(key, parts)


def _diagonal(labels: tuple, kept: tuple, array: np.ndarray) -> np.ndarray:
    return np.einsum(array, labels, kept).copy()
