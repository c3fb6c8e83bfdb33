"""Tensors as lazy nodes. A node makes the task of a block when that block is asked for, and of the blocks
that antisymmetry or the exchange of alpha and beta make equal it computes one."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import count

import numpy as np

from .pairwise import Labels, arranged, pairwise
from .segments import Key, Segment
from .tasks import BATCH, Block, Part, Task, permutation

Groups = tuple[tuple[int, ...], ...]
Keys = frozenset[Key]
# A fixed operand above this many elements is not copied into a second layout if that can be avoided.
LARGE = 4_000_000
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
        stored, source, sign, flipped = _representative(key, self.groups, bool(self.parity))
        if stored == key:
            made = self.make(key)
            if made and self.keep:
                made.task.keep = True
            return made
        block = self.block(stored)
        if block is None:
            return None
        task = block.task
        for position, axis in enumerate(block.axes):
            if flipped and axis != BATCH and stored[axis].space == "D":
                task = _mirrored(task, position, stored[axis])
        axes = tuple([BATCH if axis == BATCH else source[axis] for axis in block.axes])
        return Block(task, axes, block.factor * sign * (self.parity if flipped else 1))


def sign_of(order: Sequence[int]) -> int:
    return (-1) ** sum(left > right for n, left in enumerate(order) for right in order[n + 1 :])


@lru_cache(maxsize=1 << 16)
def _representative(key: Key, groups: Groups, may_flip: bool) -> tuple[Key, tuple[int, ...], int, bool]:
    candidates = []
    for flipped in (False, True)[: 1 + may_flip]:
        image = [segment.flipped for segment in key] if flipped else key
        source = list(range(len(key)))
        for group in groups:
            for position, axis in zip(group, sorted(group, key=image.__getitem__), strict=True):
                source[position] = axis
        candidates.append((tuple(image[axis] for axis in source), tuple(source), sign_of(source), flipped))
    return min(candidates, key=lambda candidate: candidate[0])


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


@lru_cache(maxsize=1 << 12)
def interned(keys: Keys) -> Keys:
    return keys


@lru_cache(maxsize=1 << 14)
def joined(
    operands: tuple[tuple[Labels, Keys], ...], result: Labels
) -> tuple[Keys, dict[Key, list[tuple[Key, ...]]]]:
    """The blocks of a product, each with the combinations of the operands' blocks that it sums."""
    rows: list[tuple[dict[Hashable, Segment], tuple[Key, ...]]] = [({}, ())]
    for labels, keys in operands:
        common = [label for label in dict.fromkeys(labels) if rows and label in rows[0][0]]
        matching: dict[Key, list[tuple[dict[Hashable, Segment], Key]]] = {}
        for key in sorted(keys):
            named = dict(zip(labels, key, strict=True))
            if all(named[label] == segment for label, segment in zip(labels, key, strict=True)):
                matching.setdefault(tuple(named[label] for label in common), []).append((named, key))
        rows = [
            (known | named, (*chosen, key))
            for known, chosen in rows
            for named, key in matching.get(tuple(known[label] for label in common), ())
        ]
    table: dict[Key, list[tuple[Key, ...]]] = {}
    for known, chosen in rows:
        table.setdefault(tuple(known[label] for label in result), []).append(chosen)
    return interned(frozenset(table)), table


def surviving_groups(operands: Iterable[tuple[Labels, Groups]], result: Labels) -> list[list[int]]:
    return [
        [result.index(labels[axis]) for axis in group if labels[axis] in result]
        for labels, groups in operands
        for group in groups
    ]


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
        for (source,) in self.table[key]:
            if block := self.node.block(source):
                same = (block.task, stored_labels(block, self.labels))
                merged[same] = merged.get(same, 0) + block.factor
        parts = []
        for (task, labels), factor in merged.items():
            kept = tuple(dict.fromkeys(labels))
            function = None if kept == labels else partial(_diagonal, labels, kept)
            parts.append((Part(function, (task,), factor), kept))
        return summed_block(key, parts)


def _diagonal(labels: tuple[int, ...], kept: tuple[int, ...], array: np.ndarray) -> np.ndarray:
    return np.einsum(array, labels, kept).copy()


def renumbered(first_summed: int, *operands: Labels) -> list[Labels]:
    """Name the summed labels by their first appearance, so that equal products look equal."""
    names: dict[Hashable, int] = {}
    return [
        tuple(
            [
                label if label < first_summed else names.setdefault(label, first_summed + len(names))  # type: ignore[operator]
                for label in labels
            ]
        )
        for labels in operands
    ]


class Contraction(Node):
    """Labels below `rank` are the axes of the result, and the others are summed."""

    def __init__(
        self, first: Node, first_labels: Labels, second: Node, second_labels: Labels, rank: int
    ) -> None:
        self.operands = (first, first_labels), (second, second_labels)
        result = tuple(range(rank))
        keys, self.table = joined(((first_labels, first.keys), (second_labels, second.keys)), result)
        groups = surviving_groups([(first_labels, first.groups), (second_labels, second.groups)], result)
        super().__init__(keys, groups, first.parity * second.parity, first.varies or second.varies)

    def make(self, key: Key) -> Block | None:
        (first, first_labels), (second, second_labels) = self.operands
        spaces = [segment.space for segment in key]
        last = spaces.index("D") if "D" in spaces else None
        merged: dict[tuple[Task, Task, Labels, Labels], float] = {}
        for first_key, second_key in self.table[key]:
            a = first.block(first_key)
            b = a and second.block(second_key)
            if a and b:
                tasks = a.task, b.task
                if last is None and a.task.mirror_of and b.task.mirror_of:
                    tasks = a.task.mirror_of, b.task.mirror_of
                one, two = renumbered(
                    len(key), stored_labels(a, first_labels), stored_labels(b, second_labels)
                )
                same = (*tasks, one, two)
                merged[same] = merged.get(same, 0) + a.factor * b.factor
        return summed_block(key, [self._part(*same, factor, last) for same, factor in merged.items()])

    def _part(
        self, a: Task, b: Task, a_labels: Labels, b_labels: Labels, factor: float, last: int | None
    ) -> tuple[Part, Labels]:
        # A fixed operand is laid out once, so the one that varies keeps its layout unless the other is large.
        if (b.size > LARGE or b.varies, b.size) > (a.size > LARGE or a.varies, a.size):
            a, b, a_labels, b_labels = b, a, b_labels, a_labels
        major_order, minor_order, multiply, labels = pairwise(a_labels, a.shape, b_labels, last)
        if b.varies and not a.varies:
            a, major_order = a.transposed(major_order), None
        if a.varies and not b.varies:
            b, minor_order = b.transposed(minor_order), None

        def function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return multiply(arranged(x, major_order), arranged(y, minor_order))

        scratch = a.size * bool(major_order) + b.size * bool(minor_order)
        return Part(function, (a, b), factor, None, self.serial, scratch), labels
