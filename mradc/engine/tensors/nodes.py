"""Tensors as lazy nodes. A node makes the task of a block when that block is asked for, and of the blocks
that antisymmetry or the exchange of alpha and beta make equal it computes one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import count

from mradc.engine.arrays.spreading import Spreading, unchanged

from .segments import Key, Segment
from .sparsity import Groups, Keys, antisymmetric_pairs, flipped, images, interned, joined
from .tasks import Block, Contribution, Exchange, Labelled, Labels, Part, Task, summed_block

_serials = count()


class Node(ABC):
    """A tensor whose blocks are made on demand."""

    def __init__(self, keys: Keys, groups: Iterable[Sequence[int]], parity: int, varies: bool) -> None:
        self.keys = keys  # of the blocks that may be nonzero
        self.groups: Groups = tuple(sorted(tuple(sorted(group)) for group in groups if len(group) > 1))
        self.parity = parity  # the factor under exchange of alpha and beta; 0 if it is no symmetry
        self.varies = varies
        self.serial = next(_serials)
        self.keep = False  # whether its blocks outlive a program
        self.uses = 0
        self._blocks: dict[Key, Block | None] = {}

    @abstractmethod
    def make(self, key: Key) -> Block | None:
        """A block that no symmetry gives from another; None if it vanishes."""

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
            if made and self.groups:
                self._note_symmetries(key, made)
            return made
        return self._from(*(mirror if use_mirror else plain), use_mirror)

    def _note_symmetries(self, key: Key, block: Block) -> None:
        task = block.task
        task.antisymmetric = task.antisymmetric or antisymmetric_pairs(key, self.groups, block.axes)
        image, source, sign = images(key, self.groups)[1]
        if self.parity and image == key and len(block.axes) == 4 and all(source[n] != n for n in block.axes):
            partners = [block.axes.index(source[axis]) for axis in block.axes]
            pairs = tuple((n, partner) for n, partner in enumerate(partners) if n < partner)
            if all(partners[second] == first for first, second in pairs):
                task.exchange = Exchange(pairs, sign * self.parity)

    def _from(self, stored: Key, source: tuple[int, ...], sign: int, mirror: bool) -> Block | None:
        block = self.block(stored)
        if block is None:
            return None
        task = _mirrored(block, stored) if mirror else block.task
        axes = tuple([source[axis] for axis in block.axes])
        return Block(task, axes, block.factor * sign * (self.parity if mirror else 1))

    def summands(self, key: Key, labels: Labels, rank: int) -> list[Block]:
        """Blocks that add up to one block, for a contraction that sums the labels from `rank` on.

        A block that is its own mirror image can be read in two ways. That with the free axes first is taken,
        so that products share its copies.
        """
        block = self.block(key)
        if block and self.parity and self.groups:
            plain, mirror = images(key, self.groups)
            if plain[0] == mirror[0] and not any(segment.determinants for segment in key):

                def lateness(reading: Block) -> tuple[list[bool], list[Hashable]]:
                    own = [labels[axis] for axis in reading.axes]
                    return [label not in range(rank) for label in own], own

                return [min(filter(None, (block, self._from(*mirror, True))), key=lateness)]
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
        image = _mirrored(block, key)
        if image is block.task:
            return block._replace(factor=block.factor * (1 + self.parity))
        parts = [Part(None, (block.task,), 1, self.serial), Part(None, (image,), self.parity, self.serial)]
        return Block(Task(block.task.layout, parts), block.axes, block.factor)


def _mirrored(block: Block, key: Key) -> Task:
    """The block's task, with the alpha and beta strings of any CI vectors exchanged."""
    for position, axis in enumerate(block.axes):
        if key[axis].determinants:
            task = block.task
            return task.mirror_of or task.shared("mirror", lambda: _exchanged(task, position, key[axis]))  # noqa: B023
    return block.task


def _exchanged(task: Task, position: int, segment: Segment) -> Task:
    shape = task.layout
    labels = tuple(range(len(shape.axes)))
    vectors = Labelled(task, shape, labels).arranged(labels[:position] + labels[position + 1 :], (position,))
    exchange = Spreading(unchanged(vectors.layout.rows), segment.determinants.exchange, shape.order)
    image = vectors._replace(task=Task(vectors.layout, [Part(exchange.spread, (vectors.task,))]))
    restored = image.arranged(labels[: len(shape.rows)], labels[len(shape.rows) :]).task
    restored.layout, restored.mirror_of = shape, task
    return restored


class Leaf(Node):
    """A tensor whose blocks come from a function."""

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


class Sum(Node):
    """Terms are (weight, node, labels), where the labels give the sum's axis for each axis of the node."""

    def __init__(
        self, terms: Sequence[tuple[float, Node, tuple[int, ...]]], groups: Groups | None = None
    ) -> None:
        assert len({node.varies for _, node, _ in terms}) == 1, "a kernel is linear in its arguments"
        self.terms = terms
        for _, node, _ in terms:
            node.uses += 1
        axes = tuple(range(len(terms[0][2])))
        keys = {joined(((labels, node.keys),), axes)[0] for _, node, labels in terms}
        parities = {node.parity for _, node, _ in terms}
        parity = parities.pop() if len(parities) == 1 else 0
        groups = self._common_groups(axes) if groups is None else groups
        super().__init__(interned(frozenset().union(*keys)), groups, parity, terms[0][1].varies)

    def _common_groups(self, axes: tuple[int, ...]) -> Groups:
        """Axes are antisymmetric if they share a group in every term."""
        homes: list[list[int]] = [[] for _ in axes]
        for _, node, labels in self.terms:
            home = {labels[axis]: labels[group[0]] for group in node.groups for axis in group}
            for axis in axes:
                homes[axis].append(home.get(axis, axis))
        return tuple({tuple(other for other in axes if homes[other] == homes[axis]) for axis in axes})

    def make(self, key: Key) -> Block | None:
        merged: dict[Labelled, tuple[float, int]] = {}
        for weight, node, labels in self.terms:
            block = node.block(tuple([key[axis] for axis in labels]))
            if block:
                array = block.labelled(labels)
                factor = weight * block.factor + (merged[array][0] if array in merged else 0)
                # A term that serves only this sum is added at once, and need not be held.
                rank = node.serial if node.uses == 1 and not isinstance(node, Leaf) else self.serial
                merged[array] = factor, rank
        return summed_block([Contribution.of(array, *scaled) for array, scaled in merged.items()])
