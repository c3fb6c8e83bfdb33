"""The two ways in which a kernel uses operator strings, each run in batches of determinants.

Both are the product <bra| left right |ket> coefficients with one of the three left open. `left` is
given as its adjoint, which takes the bra to the determinants in the middle.
"""

from collections.abc import Hashable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from mradc.tensors.pairwise import Labels, arranged, pairwise
from mradc.tensors.tasks import BATCH, Part, Task, computed, permutation

from .strings import OperatorString, packed, unpacked

MIDDLE = "D"  # the label of the determinants
BATCH_ELEMENTS = 1 << 19


class Side(NamedTuple):
    """A string with a label for each run. A run of several operators has the tuple of their labels."""

    string: OperatorString
    runs: Labels


def _batches(string: OperatorString, per_determinant: int, elements: int) -> Iterator[slice]:
    rows, columns = string.result_shape
    step = max(1, elements // (per_determinant * columns))
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def _buffer(string: OperatorString, per_determinant: int, elements: int) -> int:
    rows, columns = string.result_shape
    return 3 * min(per_determinant * rows * columns, max(elements, per_determinant * columns))


def spread(labels: Labels) -> Labels:
    return tuple(single for label in labels for single in (label if isinstance(label, tuple) else (label,)))


def _determinants_last(task: Task, labels: Labels) -> tuple[Task, Labels]:
    others = tuple(label for label in labels if label != MIDDLE)
    return task.transposed(permutation(labels, (*others, MIDDLE))), others


def _packed_coefficients(
    task: Task, labels: Labels, target: Labels, orbitals: int, extents: dict[Hashable, int]
) -> Task:
    order = permutation(labels, spread(target))
    lengths = tuple(len(label) if isinstance(label, tuple) else 1 for label in target)
    if max(lengths, default=1) == 1:
        return task.transposed(order)
    shape = [extents[label] for label in target]

    def pack(array: np.ndarray) -> np.ndarray:
        array = arranged(array, order).reshape(
            [orbitals**k if k > 1 else n for k, n in zip(lengths, shape, strict=True)]
        )
        for axis, length in enumerate(lengths):
            array = packed(array, axis, orbitals, length) if length > 1 else array
        return array

    return task.derived.setdefault(("packed", order, lengths), computed(shape, pack, task))


def application(
    left: Side, right: Side, ket: tuple[Task, Labels], coefficients: tuple[Task, Labels] | None
) -> tuple[Part, Labels]:
    """The part that leaves the bra open, and the labels of its result."""
    vectors, vector_labels = _determinants_last(*ket)
    extents = dict(zip(vector_labels, vectors.shape, strict=False))
    for side in (left, right):
        extents |= zip(side.runs, side.string.extents, strict=True)
    gathered = middle = (*vector_labels, *right.runs, MIDDLE)
    inputs: tuple[Task, ...] = (vectors,)
    product = None
    if coefficients:
        task, labels = coefficients
        extents |= zip(labels, task.shape, strict=True)
        summed = tuple(label for label in gathered if spread((label,))[0] in labels)
        closing = tuple(label for label in left.runs if spread((label,))[0] in labels)
        free = tuple(label for label in labels if label not in spread(summed + closing))
        # The determinants of a batch are taken to be many.
        shape = tuple(extents.get(label, BATCH_ELEMENTS) for label in gathered)
        target = free + closing + summed
        product = pairwise(gathered, shape, target, MIDDLE)
        target = tuple(target[axis] for axis in product.minor_order) if product.minor_order else target
        inputs += (_packed_coefficients(task, labels, target, left.string.orbitals, extents),)
        middle = product.result
    kept = tuple(label for label in middle if label not in (*left.runs, MIDDLE))
    order = permutation(middle, (*kept, *left.runs, MIDDLE))
    widest = [[extents[label] for label in labels if label != MIDDLE] for labels in (gathered, middle)]

    def apply(vectors: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        count = 1
        for array, task in zip((vectors, factors), inputs, strict=False):
            count = array.shape[task.shape.index(BATCH)] if array is not None and task.varies else count
        shape = [count if label == BATCH else extents[label] for label in kept]
        total = np.zeros((prod(shape), *left.string.source_shape))
        width = max(prod(count if n == BATCH else n for n in sizes) for sizes in widest)
        gather = right.string.gatherer(vectors)
        for rows in _batches(right.string, width, BATCH_ELEMENTS):
            batch = gather(rows)
            if product and factors is not None:
                batch = product.multiply(arranged(batch, product.major_order), factors)
            left.string.scatter(arranged(batch, order), rows, total)
        return total.reshape(*shape, -1)

    buffer = _buffer(right.string, max(abs(prod(sizes)) for sizes in widest), BATCH_ELEMENTS)
    return Part(apply, inputs, left.string.sign * right.string.sign, buffer=buffer), (*kept, MIDDLE)


def transition(
    left: Side, right: Side, bra: tuple[Task, Labels], ket: tuple[Task, Labels]
) -> tuple[Part, Labels]:
    """The part that leaves the coefficients open, and the labels of its result."""
    sides = []
    for side, (task, labels) in ((left, _determinants_last(*bra)), (right, _determinants_last(*ket))):
        shape = (*task.shape[:-1], *side.string.extents)
        sides.append((abs(prod(shape)), shape, side.string, task, (*labels, *side.runs, MIDDLE)))
    sides.sort(key=lambda side: -side[0])
    (width, shape, major, major_task, major_labels), (_, minor_shape, minor, minor_task, minor_labels) = sides
    product = pairwise(major_labels, (*shape, 1), minor_labels)
    extents = dict(zip(major_labels, shape, strict=False)) | dict(
        zip(minor_labels, minor_shape, strict=False)
    )
    # Each batch adds to the whole result, so a batch should be the larger of the two.
    elements = max(BATCH_ELEMENTS, 4 * abs(prod(extents[label] for label in product.result)))
    symmetric = major == minor and major_task is minor_task

    def contract(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        total = None
        widest = max(
            array.size // array.shape[-1] * prod(s.extents) for array, s in ((first, major), (second, minor))
        )
        gather_one = major.gatherer(first)
        gather_two = None if symmetric else minor.gatherer(second)
        for rows in _batches(major, widest, elements):
            one = gather_one(rows)
            two = gather_two(rows) if gather_two else one
            batch = product.multiply(arranged(one, product.major_order), arranged(two, product.minor_order))
            total = batch if total is None else np.add(total, batch, out=total)
        assert total is not None
        final: list[int] = []
        for axis, label in enumerate(product.result):
            if isinstance(label, tuple):
                total = unpacked(total, axis, major.orbitals, len(label))
            final += [major.orbitals] * len(label) if isinstance(label, tuple) else [total.shape[axis]]
        return total.reshape(final)

    sign = left.string.sign * right.string.sign
    part = Part(contract, (major_task, minor_task), sign, buffer=_buffer(major, width, elements))
    return part, spread(product.result)
