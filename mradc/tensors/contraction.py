"""The contraction of two block-sparse tensors, as matrix products of their distinct blocks."""

from collections.abc import Hashable, Sequence
from itertools import product

from .nodes import Node, stored_labels, summed_block
from .pairwise import Labels, pairwise
from .segments import Key
from .sparsity import joined, surviving_groups
from .tasks import Block, Part, Task, permutation

# A fixed operand above this many elements is not copied into a second layout if that can be avoided.
LARGE = 2_000_000
Operand = tuple[Task, Labels]


def renumbered(first_summed: int, *operands: Labels) -> list[Labels]:
    """Name the summed labels by their first appearance, so that equal products look equal."""
    names: dict[Hashable, int] = {}
    return [
        tuple([n if n < first_summed else names.setdefault(n, first_summed + len(names)) for n in labels])  # type: ignore[operator]
        for labels in operands
    ]


def added(terms: Sequence[tuple[Operand, float]], rank: int) -> tuple[Operand, float]:
    """One operand for a linear combination of several with the same labels, and its factor."""
    (task, labels), scale = terms[0]
    if len(terms) > 1:
        parts = [
            Part(None, (t,), factor / scale, permutation(own, labels), rank) for (t, own), factor in terms
        ]
        identity = tuple((part.inputs, part.factor, part.order) for part in parts)
        task = task.derived.setdefault(identity, Task(task.shape, parts))
    return (task, labels), scale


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
        rows, halved = self.distinct(key, self.table[key])
        products: dict[tuple[Operand, Operand], float] = {}
        for row, weight in rows:
            firsts = first.summands(row[: len(first_labels)], first_labels, len(key))
            seconds = firsts and second.summands(row[len(first_labels) :], second_labels, len(key))
            for a, b in product(firsts, seconds):
                operands = [
                    (a.task, stored_labels(a, first_labels)),
                    (b.task, stored_labels(b, second_labels)),
                ]
                if last is None and a.task.mirror_of and b.task.mirror_of:
                    operands = [(a.task.mirror_of, operands[0][1]), (b.task.mirror_of, operands[1][1])]
                # The larger operand names the summed labels: the others are added up before they meet it.
                (large, large_labels), (small, small_labels) = (
                    operands[::-1] if _larger(b.task, a.task) else operands
                )
                large_labels, small_labels = renumbered(len(key), large_labels, small_labels)
                same = (large, large_labels), (small, small_labels)
                products[same] = products.get(same, 0) + weight * a.factor * b.factor
        partners: dict[Operand, list[tuple[Operand, float]]] = {}
        for (larger, smaller), factor in products.items():
            if abs(factor) > 1e-14:
                partners.setdefault(larger, []).append((smaller, factor))
        parts = [self._part(larger, *added(terms, self.serial), last) for larger, terms in partners.items()]
        block = summed_block(key, parts)
        return self.with_mirror_image(key, block) if halved else block

    def _part(self, major: Operand, minor: Operand, factor: float, last: int | None) -> tuple[Part, Labels]:
        # A fixed operand is laid out once, so the one that varies keeps its layout unless the other is large.
        if minor[0].varies and major[0].size <= LARGE:
            major, minor = minor, major
        plan = pairwise(major[1], major[0].shape, minor[1], last)
        inputs = major[0].transposed(plan.major_order), minor[0].transposed(plan.minor_order)
        return Part(plan.multiply, inputs, factor, None, self.serial), plan.result


def _larger(first: Task, second: Task) -> bool:
    """Adding up fixed operands is paid once, so one that varies counts for several."""
    return first.size * (1 + 7 * first.varies) > second.size * (1 + 7 * second.varies)
