"""The two ways in which operator strings are used, each run in batches of determinants.

Both are the product <bra| left right |ket> coefficients with one of the three left open. `left` is
given as its adjoint, which takes the bra to the determinants in the middle.
"""

from collections.abc import Hashable, Iterator, Mapping
from functools import lru_cache
from math import prod
from typing import NamedTuple

from mradc.arrays.layout import CACHED, Axis, Layout, Stack, layout, product_irreps
from mradc.arrays.products import product
from mradc.arrays.spreading import IndexMap, Spreading, index_map, kept_axis, outer_map, unchanged
from mradc.tensors.pairwise import MULTIPLICATIONS_PER_MOVE
from mradc.tensors.tasks import Contribution, Labelled, Labels, Part, Task, rearrangement

from .determinants import ActiveOrbitals, Determinants
from .gathering import Gathering, gathering
from .strings import OperatorString, run_axis

MIDDLE = "D"  # the label of the determinants
BATCH_ELEMENTS = 1 << 17  # a batch fits the second-level cache


class LabelledString(NamedTuple):
    """A string with a label for each run. A run of several operators has the tuple of their labels."""

    string: OperatorString
    runs: Labels


def spread(labels: Labels) -> Labels:
    """The labels of the single operators."""
    return tuple(single for label in labels for single in (label if isinstance(label, tuple) else (label,)))


@lru_cache(CACHED // 4)
def _unpacking(orbitals: ActiveOrbitals, axes: tuple[Axis | int, ...]) -> IndexMap:
    """For axes that stay as they are, and for runs, which are given by their lengths."""
    narrow, wide, pieces = [], [], []
    for axis in axes:
        if isinstance(axis, int):
            run = run_axis(orbitals, axis)
            narrow.append(run.axis)
            wide += [orbitals.axis] * axis
            pieces.append((run.sources, run.signs, len(run.choices)))
        else:
            narrow.append(axis)
            wide.append(axis)
            pieces.append(kept_axis(axis))
    if len(narrow) == len(wide):
        return unchanged(tuple(wide))
    return index_map(tuple(narrow), tuple(wide), *outer_map(pieces))


def unpacking(
    orbitals: ActiveOrbitals, rows: Labels, columns: Labels, axes: Mapping[Hashable, Axis]
) -> Spreading:
    """From an array whose runs are over ascending orbitals to one with an axis for each operator."""
    groups = (
        tuple(len(label) if isinstance(label, tuple) else axes[label] for label in group)
        for group in (rows, columns)
    )
    return _spreading(orbitals, *groups)


@lru_cache(CACHED // 4)
def _spreading(
    orbitals: ActiveOrbitals, rows: tuple[Axis | int, ...], columns: tuple[Axis | int, ...]
) -> Spreading:
    return Spreading(_unpacking(orbitals, rows), _unpacking(orbitals, columns), orbitals.order)


def _row_batches(determinants: Determinants, elements: int, budget: int) -> list[range]:
    """Ranges of alpha strings, for an array of that many elements in all."""
    strings = determinants.shape[0]
    step = max(1, strings * budget // max(elements, 1))
    return [range(start, min(start + step, strings)) for start in range(0, strings, step)]


def _vector_batches(count: int, elements: int) -> Iterator[slice]:
    step = max(1, BATCH_ELEMENTS // max(elements, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def _whole(gatherer: Gathering) -> int:
    return gatherer.gathered(range(gatherer.result.shape[0])).largest


class Application:
    """Leaves the bra open: gathers, multiplies by the coefficients if there are any, and scatters.

    The attributes say how the operands are to be arranged, and how the result is.
    """

    def __init__(
        self,
        left: LabelledString,
        right: LabelledString,
        vectors: tuple[Layout, Labels],
        coefficients: tuple[Layout, Labels] | None,
    ) -> None:
        given = coefficients[1] if coefficients else ()
        axes = dict(zip(vectors[1], vectors[0].axes, strict=True))
        axes |= zip(given, coefficients[0].axes if coefficients else (), strict=True)
        for side in (left, right):
            axes |= zip(side.runs, side.string.axes, strict=True)
        inner = tuple(label for label in vectors[1] if label in given or label in left.runs)
        outer = tuple(label for label in vectors[1] if label not in inner and label != MIDDLE)
        self.vector_groups = (*outer, MIDDLE), inner
        self._gathered = (*outer, MIDDLE, *right.runs, *inner)
        self._summed = tuple(label for label in self._gathered if spread((label,))[0] in given)
        self._passing = tuple(label for label in self._gathered if label not in self._summed)
        closing = tuple(label for label in left.runs if spread((label,))[0] in given)
        self._opened = closing + tuple(
            label for label in given if label not in spread(self._summed + closing)
        )
        self.coefficient_groups = spread(self._summed), spread(self._opened)
        self.packing = coefficients and unpacking(
            right.string.source.orbitals, self._summed, self._opened, axes
        )
        kept = tuple(
            label for label in self._passing + self._opened if label not in (*outer, MIDDLE, *left.runs)
        )
        self._scattered = (*outer, MIDDLE), left.runs + kept
        self.labels = (*outer, MIDDLE, *kept)

        outer_axes = tuple(axes[label] for label in outer)
        self._right = gathering(right.string, outer_axes, tuple(axes[label] for label in inner))
        self._left = gathering(left.string, outer_axes, tuple(axes[label] for label in kept))
        self.layout = self._left.vectors
        self._sign = left.string.sign * right.string.sign
        widest = max(_whole(self._left), _whole(self._right))
        self._batches = _row_batches(self._right.result, widest, BATCH_ELEMENTS)
        self._elements = -(-widest // len(self._batches))
        self.buffer = 3 * self._elements
        summed = prod(sum(axes[label]) for label in self._summed) // self.layout.order
        self.work = _whole(self._right) + _whole(self._left) * (1 + summed // MULTIPLICATIONS_PER_MOVE)

    def __call__(
        self, total: Stack | None, factor: float, vectors: Stack, coefficients: Stack | None = None
    ) -> Stack:
        irreps = product_irreps(vectors.irreps, coefficients.irreps) if coefficients else vectors.irreps
        total = self.layout.zeros(irreps) if total is None else total
        for rows in self._batches:
            shape, labels = self._right.gathered(rows), self._gathered
            before, multiply = None, None
            if self.packing:
                before = rearrangement(shape, labels, self._passing, self._summed)
                multiply = product(before.target, False, self.packing.narrow, False)
                shape, labels = multiply.target, self._passing + self._opened
            after = rearrangement(shape, labels, *self._scattered)
            gathered = None
            for chosen in _vector_batches(len(irreps), self._elements):
                if gathered is None or len(vectors.irreps) > 1:
                    gathered = self._right.gather(vectors.rows(chosen), rows)
                    gathered = before(None, 1.0, gathered) if before and not before.is_identity else gathered
                middle = gathered
                if multiply and coefficients:
                    middle = multiply(None, 1.0, gathered, coefficients.rows(chosen))
                middle = middle if after.is_identity else after(None, 1.0, middle)
                self._left.scatter(middle, rows, total.rows(chosen), factor * self._sign)
        return total


class Overlaps:
    """Leaves the coefficients open: gathers on both sides, and sums over the determinants in the middle."""

    def __init__(self, bra: Gathering, ket: Gathering) -> None:
        self._bra, self._ket = bra, ket
        whole = [side.gathered(range(side.result.shape[0])) for side in (bra, ket)]
        self.layout = layout(whole[0].columns, whole[1].columns, whole[0].order)
        widest = max(shape.largest for shape in whole)
        # Each batch adds to the whole result, so a batch should be the larger of the two.
        self._batches = _row_batches(ket.result, widest, max(BATCH_ELEMENTS, self.layout.largest))
        self._elements = -(-widest // len(self._batches))
        self.buffer = 2 * self._elements
        self.work = (
            2 * widest + product(whole[0], True, whole[1], False).multiplications // MULTIPLICATIONS_PER_MOVE
        )

    def __call__(self, total: Stack | None, factor: float, bra: Stack, ket: Stack) -> Stack:
        irreps = product_irreps(bra.irreps, ket.irreps)
        total = self.layout.zeros(irreps) if total is None else total
        factor *= self._bra.string.sign * self._ket.string.sign
        for rows in self._batches:
            multiply = product(self._bra.gathered(rows), True, self._ket.gathered(rows), False)
            left = right = None
            for chosen in _vector_batches(len(irreps), self._elements):
                if left is None or len(bra.irreps) > 1:
                    left = self._bra.gather(bra.rows(chosen), rows)
                if bra is ket and self._bra is self._ket:
                    right = left
                elif right is None or len(ket.irreps) > 1:
                    right = self._ket.gather(ket.rows(chosen), rows)
                multiply(total.rows(chosen), factor, left, right)
        return total


applications = lru_cache(CACHED // 4)(Application)
_overlaps = lru_cache(CACHED // 4)(Overlaps)


def application(
    left: LabelledString, right: LabelledString, ket: Labelled, coefficients: Labelled | None
) -> Contribution:
    plan = applications(left, right, ket[1:], coefficients and coefficients[1:])
    inputs = [ket.arranged(*plan.vector_groups).task]
    if coefficients and plan.packing:
        packing, task = plan.packing, coefficients.arranged(*plan.coefficient_groups).task
        if not packing.is_identity:
            task = task.shared(packing, lambda: Task(packing.narrow, [Part(packing.collect, (task,))]))
        inputs.append(task)
    return Contribution(
        Part(plan, tuple(inputs), buffer=plan.buffer, work=plan.work), plan.layout, plan.labels
    )


def transition(left: LabelledString, right: LabelledString, bra: Labelled, ket: Labelled) -> Contribution:
    outer = tuple(label for label in ket.labels if label in bra.labels and label != MIDDLE)
    axes: dict[Hashable, Axis] = {}
    tasks, gatherers, groups = [], [], []
    for side, vectors in ((left, bra), (right, ket)):
        inner = tuple(label for label in vectors.labels if label not in (*outer, MIDDLE))
        vectors = vectors.arranged((*outer, MIDDLE), inner)
        tasks.append(vectors.task)
        gatherers.append(gathering(side.string, vectors.layout.rows[:-1], vectors.layout.columns))
        groups.append(side.runs + inner)
        axes |= zip(groups[-1], side.string.axes + vectors.layout.columns, strict=True)
    plan = _overlaps(*gatherers)
    part = Part(plan, tuple(tasks), buffer=plan.buffer, work=plan.work)
    spreading = unpacking(right.string.source.orbitals, groups[0], groups[1], axes)
    if not spreading.is_identity:
        part = Part(spreading.spread, (Task(plan.layout, [part]),))
    return Contribution(part, spreading.wide, spread(groups[0] + groups[1]))
