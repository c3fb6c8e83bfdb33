"""Runs instructions: large ones side by side, and small ones that follow each other as one step."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np

from mradc.base import threads
from mradc.base.queues import Order
from mradc.engine.arrays.permuting import permutation

from . import schedule
from .schedule import Instruction
from .tasks import Plain, Task

INSTRUCTION_WORK = 5_000  # the elements that could be moved in the time that starting an instruction takes
SMALL_WORK = 50_000  # an instruction with less takes no longer than handing over the interpreter lock
MERGED_WORK = 4_000_000  # the most of one step of small instructions


def work_of(step: Instruction) -> int:
    return INSTRUCTION_WORK + step.task.size + step.part.work


class InstructionList:
    """Instructions in order, ready to run."""

    def __init__(self, steps: list[Instruction], lasting: Iterable[Task] | None = None) -> None:
        """Without the tasks that are to last, the steps know already what they release."""
        self.steps = steps
        if lasting is not None:
            schedule.mark_last_uses(steps, lasting)
        self._stretches = cache(self._cut)

    @cached_property
    def usage(self) -> schedule.HeldElements:
        return schedule.HeldElements(self.steps)

    @cached_property
    def _functions(self) -> list[Callable[..., Any]]:
        def as_it_is(task: Task) -> Callable[..., Any]:
            return permutation(task.layout, task.layout, tuple(range(len(task.layout.axes))))

        return [step.part.function or as_it_is(step.task) for step in self.steps]

    @cached_property
    def _works(self) -> np.ndarray:
        """For each vector. That of a plain function is not known."""
        works = [
            SMALL_WORK if isinstance(s.part.function, Plain) else s.task.size + s.part.work
            for s in self.steps
        ]
        return np.array(works, float)

    @cached_property
    def interpreted_share(self) -> float:
        """The time that starting the instructions takes, over that of their work on one vector."""
        return INSTRUCTION_WORK * len(self.steps) / max(float(self._works.sum()), 1.0)

    def _cut(self, vectors: int) -> tuple[list[range], list[bool]]:
        """Into steps, and whether each is of small instructions."""
        is_small = vectors * self._works < SMALL_WORK
        filled = np.cumsum(vectors * self._works + INSTRUCTION_WORK) // MERGED_WORK
        continues = is_small[1:] & is_small[:-1] & (filled[1:] == filled[:-1])
        starts = [0, *(np.flatnonzero(~continues) + 1).tolist()]
        return list(map(range, starts, [*starts[1:], len(self.steps)])), is_small[starts].tolist()

    def run(
        self, values: dict[Task, Any], vectors: int, after: Callable[[Instruction], None] | None = None
    ) -> None:
        steps, functions, known = self.steps, self._functions, values.get

        def compute(number: int) -> None:
            task, part, last, _ = steps[number]
            arguments = [known(needed, needed.value) for needed in part.inputs]
            values[task] = functions[number](known(task), float(part.factor), *arguments)
            if last and task.keep:
                task.value = values[task]

        def retire(number: int) -> None:
            for needed in steps[number].released:
                values.pop(needed, None)
            if after:
                after(steps[number])

        if not steps:
            return
        stretches, are_small = self._stretches(vectors)

        def run_stretch(place: int, *actions: Callable[[int], None]) -> None:
            with threads.in_turn(are_small[place]):
                for number in stretches[place]:
                    for action in actions:
                        action(number)

        def retire_stretch(place: int) -> None:
            for number in stretches[place]:
                retire(number)

        if threads.workers() > 1 and not all(are_small):
            reach = self.usage.reach(vectors, threads.share(), threads.workers())
            order = Order(schedule.waits(steps, stretches), schedule.reached(reach, stretches))
            threads.run_overlapped(order, lambda place: run_stretch(place, compute), retire_stretch)
            return
        for place in range(len(stretches)):
            run_stretch(place, compute, retire)
