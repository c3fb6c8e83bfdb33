"""Tasks on dense arrays, and blocks of tensors as views of their results."""

from collections.abc import Callable, Hashable, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

BATCH = -1  # the axis over trial vectors, and its entry in a shape
ON_DEMAND = -1  # the rank of a part that runs when its result is first needed


class Part(NamedTuple):
    """One contribution to a task: factor * function(*inputs), transposed by `order`."""

    function: Callable[..., Any] | None  # returns a new array; None passes the only input on
    inputs: tuple["Task", ...]
    factor: float = 1.0
    order: tuple[int, ...] | None = None
    rank: int = ON_DEMAND  # parts run in this order where they can, which keeps few results alive
    scratch: int = 0  # elements held while it runs, for each trial vector
    buffer: int = 0  # the same, however many vectors there are


class Task:
    """The sum of its parts. Without parts it is given: a constant, or an input of each run."""

    __slots__ = ("derived", "keep", "mirror_of", "parts", "shape", "size", "stage", "value", "varies")

    def __init__(
        self, shape: Sequence[int], parts: Sequence[Part] = (), keep: bool = False, stage: str = ""
    ) -> None:
        self.shape = tuple(shape)
        self.size = abs(prod(shape))
        self.parts = parts
        self.varies = BATCH in self.shape
        self.keep = keep or bool(stage)  # whether the value outlives the program
        self.stage = stage  # the name under which a checkpoint holds the value
        self.value: Any = None
        self.mirror_of: Task | None = None
        self.derived: dict[Hashable, Task] = {}

    def transposed(self, order: tuple[int, ...] | None) -> "Task":
        """A contiguous copy, shared by all who ask for it."""
        if order is None:
            return self
        if order not in self.derived:
            self.derived[order] = Task(
                [self.shape[axis] for axis in order], [Part(None, (self,), order=order)]
            )
        return self.derived[order]


def constant(value: np.ndarray) -> Task:
    task = Task(value.shape)
    task.value = np.require(value, float, "C")
    return task


def computed(
    shape: Sequence[int], function: Callable[..., Any], *inputs: Task, keep: bool = False, stage: str = ""
) -> Task:
    return Task(shape, [Part(function, inputs)], keep, stage)


class Block(NamedTuple):
    task: Task
    axes: tuple[int, ...]  # for each axis of the array, the axis of the tensor, or BATCH
    factor: float = 1.0

    def view(self, array: np.ndarray) -> np.ndarray:
        """The task's array in the tensor's order of axes, the batch first, without the factor."""
        return array.transpose(np.argsort(self.axes))


def permutation(source: Sequence[Hashable], target: Sequence[Hashable]) -> tuple[int, ...] | None:
    """What transposes an array with the labels `source` into `target`; None if nothing need move."""
    return None if tuple(source) == tuple(target) else tuple(map(source.index, target))
