"""Runs tasks: what does not depend on the inputs once, the rest for each batch of vectors."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import cached_property
from math import sqrt
from typing import Any, Protocol

import numpy as np

from mradc.base.machine import trim_memory

from . import schedule
from .instructions import InstructionList, work_of
from .layouts import MANY_RUNS
from .schedule import Instruction
from .tasks import Task

MB_PER_ELEMENT = 8e-6


class Stages(Protocol):
    """Where finished stages of a job are saved."""

    def load(self, name: str) -> dict[str, np.ndarray] | None: ...

    def save(self, name: str, arrays: dict[str, np.ndarray]) -> None: ...


class Program:
    """Several lists of outputs, each under a name, that share what does not depend on the inputs."""

    def __init__(
        self, outputs: Mapping[Hashable, Iterable[Task]], stages: Stages | None = None, runs: int = MANY_RUNS
    ) -> None:
        """Layouts are chosen for about `runs` vectors in all."""
        self._outputs = {name: list(tasks) for name, tasks in outputs.items()}
        self._stages = stages
        self._hoisted: dict[Task, Any] = {}
        self._done = 0  # of the hoisted instructions
        everything = [task for tasks in self._outputs.values() for task in tasks]
        steps = schedule.ordered(everything, self._restore, runs)
        varying = [step for step in steps if step.task.varies]
        self._each = {
            name: InstructionList(schedule.needed_for(tasks, varying), tasks)
            for name, tasks in self._outputs.items()
        }
        read_later = [task for step in varying for task in step.part.inputs]
        self._once = InstructionList(
            [step for step in steps if not step.task.varies], everything + read_later
        )

        self.instructions = len(steps)

    def _restore(self, task: Task) -> None:
        task.value = self._stages.load(task.stage) if self._stages else None

    @cached_property
    def setup_megabytes(self) -> tuple[float, float]:
        """The peak while the hoisted tasks run, and what stays of them."""
        most, held = self._once.usage.peak()
        return MB_PER_ELEMENT * most, MB_PER_ELEMENT * held

    def run_megabytes(self, name: Hashable, vectors: int) -> float:
        return MB_PER_ELEMENT * self._each[name].usage.peak(vectors)[0]

    def useful_batches(self, name: Hashable, vectors: int) -> float:
        """Batches that run side by side share out the work, but each starts all instructions, and only one
        thread can do that at a time. The sum of the two times is least for this many."""
        return sqrt(vectors / (self._each[name].interpreted_share or 1.0))

    def streamed_megabytes(self, name: Hashable) -> float:
        return MB_PER_ELEMENT * max((step.part.streamed for step in self._each[name].steps), default=0)

    @property
    def is_untouched(self) -> bool:
        """Whether neither this nor another program has run any of its tasks since it was made."""
        return not self._done and all(step.task.value is None for step in self._once.steps)

    @property
    def setup_work(self) -> int:
        return sum(map(work_of, self._once.steps[self._done :]))

    def prepare(
        self, on_work: Callable[[int], object] | None = None, only: Collection[Task] | None = None
    ) -> None:
        """Run the hoisted tasks that have not run: all, or those up to the last that completes one of
        `only`."""
        steps = self._once.steps
        stop = (
            len(steps)
            if only is None
            else max((n + 1 for n, step in enumerate(steps) if step.task in only), default=0)
        )

        def after(step: Instruction) -> None:
            if step.last and step.task.stage and self._stages:
                self._stages.save(step.task.stage, step.task.value)
            if on_work:
                on_work(work_of(step))

        if stop > self._done:
            InstructionList(steps[self._done : stop]).run(self._hoisted, 1, after)
            self._done = stop
            trim_memory()

    def run(self, name: Hashable, inputs: Mapping[Task, Any] | None = None, vectors: int = 1) -> list[Any]:
        self.prepare()
        values = {**self._hoisted, **(inputs or {})}
        self._each[name].run(values, vectors)
        return [values.get(task, task.value) for task in self._outputs[name]]


class Subprogram:
    """Outputs that one task computes many times, for one vector each. That task takes `fixed`, all that they
    hoist, among its inputs, so that its own program makes them and counts their memory."""

    def __init__(self, outputs: Iterable[Task]) -> None:
        self._outputs = list(outputs)
        steps = [
            step for step in schedule.ordered(self._outputs, lambda _: None, MANY_RUNS) if step.task.varies
        ]
        self._each = InstructionList(steps, self._outputs)
        self.fixed = list(
            dict.fromkeys(task for step in steps for task in step.part.inputs if not task.varies)
        )
        self.peak = self._each.usage.peak()[0]  # in elements

    def run(self, fixed: Iterable[Any], inputs: Mapping[Task, Any]) -> list[Any]:
        values = dict(zip(self.fixed, fixed, strict=True)) | dict(inputs)
        self._each.run(values, 1)
        return [values[task] for task in self._outputs]


def evaluated(tasks: Iterable[Task], stages: Stages | None = None) -> list[Any]:
    """The values of tasks that need no input."""
    return Program({None: tasks}, stages).run(None)
