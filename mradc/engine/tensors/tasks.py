"""Tasks, which are computations on arrays that have not run yet, and blocks of tensors as their results."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mradc.engine.arrays.layout import CACHED, Layout, Stack, layout
from mradc.engine.arrays.permuting import Permutation, permutation

Labels = tuple[Hashable, ...]  # a name for each axis of an array
Pairs = tuple[tuple[int, int], ...]
ON_DEMAND = -1  # the rank of a part that runs when its result is first needed
NEGLIGIBLE = 1e-14  # a sum of exact weights that is zero but for rounding
# Terms that need the same permutation are added up before it, unless that holds one more array of this size.
LARGEST_PARTIAL_SUM = 2_000_000


class Exchange(NamedTuple):
    """Exchanging the axes within all of these pairs at once multiplies an array by this sign."""

    pairs: Pairs
    sign: int


class Part(NamedTuple):
    """One contribution to a task. `function(total, factor, *inputs)` adds to `total`, or makes it if it is
    None."""

    function: Callable[..., Any] | None  # None adds the only input as it is
    inputs: tuple["Task", ...]
    factor: float = 1.0
    rank: int = ON_DEMAND  # parts run in this order where they can, which keeps few results alive
    buffer: int = 0  # elements held while it runs, however many vectors there are
    work: int = 0  # about the elements that it touches beyond its result, for each vector
    streamed: int = 0  # elements outside of any task that it reads once for each batch of vectors

    def within(self, outer: "Part") -> "Part":
        """For a part of the task that `outer` adds: the same, added straight to where that goes."""
        rank = outer.rank if self.rank == ON_DEMAND else self.rank
        return Part(self.function, self.inputs, self.factor * outer.factor, rank, *self[4:])


class Task:
    """The sum of its parts. Without parts it is given: a constant, or an input of each run."""

    __slots__ = (
        "antisymmetric",
        "batched",
        "derived",
        "exchange",
        "keep",
        "layout",
        "mirror_of",
        "parts",
        "size",
        "stage",
        "value",
        "varies",
    )

    def __init__(self, shape: Layout | int, parts: Sequence[Part] = (), batched: bool = False) -> None:
        """A value that is not an array has a number of elements in place of a layout."""
        self.parts = parts
        self.batched = self.varies = batched  # whether it holds an array for each vector; is made in each run
        for part in parts:
            for needed in part.inputs:
                self.batched |= needed.batched
                self.varies |= needed.varies
        self.layout: Layout
        if isinstance(shape, Layout):
            self.layout = shape
            shape = shape.largest if self.batched else shape.sizes[0]
        self.size = shape
        self.keep = False  # whether the value outlives the program
        self.stage = ""  # the name under which a checkpoint holds the value
        self.value: Any = None
        self.mirror_of: Task | None = None
        self.antisymmetric: Pairs = ()  # pairs of axes, as far as they are known
        self.exchange: Exchange | None = None
        self.derived: dict[Hashable, Any] = {}

    def shared(self, name: Hashable, make: Callable[[], Any]) -> Any:
        """What is derived from this task, made once for all who ask."""
        if name not in self.derived:
            self.derived[name] = make()
        return self.derived[name]


def constant(shape: Layout, dense: np.ndarray) -> Task:
    task = Task(shape)
    task.value = shape.symmetric(dense)
    return task


@dataclass(frozen=True)
class Plain:
    """The function of a task's only part, which adds to nothing."""

    function: Callable[..., Any]

    def __call__(self, total: None, factor: float, *inputs: Any) -> Any:
        return self.function(*inputs)


def computed(
    shape: Layout | int,
    function: Callable[..., Any],
    *inputs: Task,
    keep: bool = False,
    stage: str = "",
    buffer: int = 0,
) -> Task:
    task = Task(shape, [Part(Plain(function), inputs, buffer=buffer)])
    task.keep, task.stage = keep or bool(stage), stage
    return task


def view(shape: Layout, function: Callable[[Any], Stack], whole: Task) -> Task:
    """A part of another task's value, which takes no memory of its own."""
    task = computed(shape, function, whole)
    task.size = 0
    return task


class Labelled(NamedTuple):
    """A task with a name for each axis. `layout` may differ from the task's where that moves no element."""

    task: Task
    layout: Layout
    labels: Labels

    def arranged(self, rows: Labels, columns: Labels) -> "Labelled":
        move = rearrangement(self.layout, self.labels, rows, columns)
        task = self.task
        if not move.is_identity:
            task = task.shared(move, lambda: Task(move.target, [Part(move, (self.task,))]))
        return Labelled(task, move.target, rows + columns)


@lru_cache(4 * CACHED)
def rearrangement(source: Layout, labels: Labels, rows: Labels, columns: Labels) -> Permutation:
    order = tuple(map(labels.index, rows + columns))
    axes = tuple(source.axes[axis] for axis in order)
    return permutation(source, layout(axes[: len(rows)], axes[len(rows) :], source.order), order)


class Contribution(NamedTuple):
    """A part, with the layout and the labels of what it gives."""

    part: Part
    layout: Layout
    labels: Labels

    @classmethod
    def of(cls, array: Labelled, factor: float, rank: int = ON_DEMAND) -> "Contribution":
        return cls(Part(None, (array.task,), factor, rank), array.layout, array.labels)

    def alone(self) -> Labelled:
        return Labelled(Task(self.layout, [self.part]), self.layout, self.labels)


def added(contributions: Sequence[Contribution], rows: Labels, columns: Labels) -> Labelled:
    """Their sum, in a given arrangement."""
    by_move: dict[Permutation, list[Part]] = {}
    for part, shape, labels in contributions:
        by_move.setdefault(rearrangement(shape, labels, rows, columns), []).append(part)
    parts = []
    for move, alike in by_move.items():
        if move.is_identity:
            parts += alike
            continue
        for group in [alike] if move.source.largest <= LARGEST_PARTIAL_SUM else [[part] for part in alike]:
            if len(group) == 1 and group[0].function is None:
                parts.append(group[0]._replace(function=move))
            else:
                parts.append(Part(move, (Task(move.source, group),), rank=max(part.rank for part in group)))
    return Labelled(Task(move.target, parts), move.target, rows + columns)


class Block(NamedTuple):
    """One spin block of a tensor."""

    task: Task
    axes: tuple[int, ...]  # for each axis of the array, the axis of the tensor
    factor: float = 1.0

    def labelled(self, labels: Sequence[Hashable]) -> Labelled:
        """With the given name for each axis of the tensor, and without the factor."""
        return Labelled(self.task, self.task.layout, tuple([labels[axis] for axis in self.axes]))

    def dense(self, value: Stack) -> np.ndarray:
        """The task's value in the tensor's order of axes, without the factor."""
        return self.task.layout.dense(value.data[0]).transpose(np.argsort(self.axes))


def summed_block(contributions: Sequence[Contribution]) -> Block | None:
    """Their labels are the axes of the tensor. The sum is arranged as most of them are."""
    contributions = [
        contribution for contribution in contributions if abs(contribution.part.factor) > NEGLIGIBLE
    ]
    if not contributions:
        return None
    first, shape, labels = contributions[0]
    if len(contributions) == 1 and first.function is None and first.inputs[0].layout is shape:
        return Block(first.inputs[0], labels, first.factor)  # type: ignore[arg-type]
    if len(contributions) == 1:
        return Block(Task(shape, [first]), labels)  # type: ignore[arg-type]
    if len(contributions) > 2:
        shape, labels = Counter(contribution[1:] for contribution in contributions).most_common(1)[0][0]
    total = added(contributions, labels[: len(shape.rows)], labels[len(shape.rows) :])
    return Block(total.task, labels)  # type: ignore[arg-type]
