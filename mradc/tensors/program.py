"""Runs tasks: what does not depend on the inputs once, the rest for each batch of vectors."""

import ctypes
import sys
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from operator import add
from typing import Any, NamedTuple, Protocol

import numpy as np

from . import threads
from .tasks import ON_DEMAND, Part, Task

MB_PER_ELEMENT = 8e-6
# Below this many elements in the mean instruction, threads only wait for the interpreter lock.
PARALLEL_SIZE = 10_000
# How far a worker may run ahead of the oldest unfinished instruction, in elements made and in instructions.
LOOKAHEAD_ELEMENTS, LOOKAHEAD_STEPS = 6_000_000, 4
# By how many elements running ahead may raise the peak, which the memory estimate takes from one thread.
OVERSHOOT = 25_000_000


class Stages(Protocol):
    def load(self, name: str) -> dict[str, np.ndarray] | None: ...

    def save(self, name: str, arrays: dict[str, np.ndarray]) -> None: ...


class Memory(NamedTuple):
    """In MB."""

    setup: float  # the peak while the hoisted tasks run
    held: float  # what stays for the runs
    per_vector: float


class _Instruction(NamedTuple):
    task: Task
    part: Part
    last: bool  # of its task
    released: list[Task]


class Program:
    def __init__(self, outputs: Iterable[Task], stages: Stages | None = None) -> None:
        self.outputs = list(outputs)
        self._stages = stages
        self._hoisted: dict[Task, Any] | None = None
        schedule = self._schedule()
        self._once = [step for step in schedule if not step.task.varies]
        self._each = [step for step in schedule if step.task.varies]
        needed = set(self.outputs)
        for step in reversed(self._once + self._each):
            for task in step.part.inputs:
                if task not in needed:
                    needed.add(task)
                    if task.varies == step.task.varies and not task.keep:
                        step.released.append(task)

    def _schedule(self) -> list[_Instruction]:
        pending: dict[Task, list[Part]] = {}

        def discover(task: Task) -> None:
            if task.stage and task.value is None and self._stages:
                task.value = self._stages.load(task.stage)
            if task.value is None and task not in pending:
                pending[task] = sorted(task.parts, key=lambda part: part.rank)[::-1]
                for part in task.parts:
                    for needed in part.inputs:
                        discover(needed)

        schedule = []

        def run_next_part(task: Task) -> None:
            part = pending[task].pop()
            for needed in part.inputs:
                finish(needed)
            schedule.append(_Instruction(task, part, not pending[task], []))

        def finish(task: Task) -> None:
            while pending.get(task):
                run_next_part(task)

        for task in self.outputs:
            discover(task)
        # What a checkpoint holds comes first and whole, so that its intermediates are gone before the rest.
        for task in [task for task in pending if task.stage]:
            finish(task)
        ranked = [
            (part.rank, task) for task, parts in pending.items() for part in parts if part.rank != ON_DEMAND
        ]
        for rank, task in sorted(ranked, key=lambda entry: entry[0]):
            while pending[task] and pending[task][-1].rank <= rank:
                run_next_part(task)
        for task in self.outputs:
            finish(task)
        return schedule

    def memory(self) -> Memory:
        setup, held = _peak(self._once, with_buffers=True)
        buffer = max([step.part.buffer for step in self._each], default=0)
        per_vector, _ = _peak(self._each, with_buffers=False)
        return Memory(*(MB_PER_ELEMENT * size for size in (setup, held + buffer, per_vector)))

    @property
    def setup_steps(self) -> int:
        return len(self._once)

    def prepare(self, on_step: Callable[[], object] | None = None) -> None:
        if self._hoisted is None:
            self._hoisted = self._execute(self._once, {}, on_step)
            return_free_memory()

    def hoisted(self, task: Task) -> Any:
        """The value of an output that does not depend on the inputs."""
        self.prepare()
        return (self._hoisted or {}).get(task, task.value)

    def run(self, inputs: Mapping[Task, np.ndarray] | None = None) -> list[Any]:
        self.prepare()
        values = self._execute(self._each, {**(self._hoisted or {}), **(inputs or {})}, None)
        return [values.get(task, task.value) for task in self.outputs]

    def _execute(
        self, steps: Sequence[_Instruction], values: dict[Task, Any], on_step: Callable[[], object] | None
    ) -> dict[Task, Any]:
        def compute(step: _Instruction) -> Any:
            function, inputs, _, order = step.part[:4]
            arguments = [values.get(needed, needed.value) for needed in inputs]
            result = function(*arguments) if function else arguments[0]
            return result if order is None else result.transpose(order)

        def store(step: _Instruction, result: Any) -> None:
            task, (function, _, factor, order, *_), last, _ = step
            if task in values:
                _accumulate(values[task], result, factor, disposable=function is not None)
            elif factor != 1:
                values[task] = np.asarray(np.multiply(result, factor, order="C"))
            elif function is None or order is not None:
                values[task] = np.array(result, order="C")
            else:
                values[task] = result
            if last and task.keep:
                task.value = values[task]

        def retire(step: _Instruction) -> None:
            for needed in step.released:
                values.pop(needed, None)
            if step.last and step.task.stage and self._stages:
                self._stages.save(step.task.stage, step.task.value)
            if on_step:
                on_step()

        made = sum(step.task.size + step.part.buffer for step in steps)
        if threads.workers() > 1 and made > PARALLEL_SIZE * len(steps):
            threads.run_overlapped(steps, _waits(steps), _reach(steps), compute, store, retire)
            return values
        for step in steps:
            store(step, compute(step))
            retire(step)
        return values


def return_free_memory() -> None:
    """The C library of Linux keeps freed arrays of up to 32 MB, which would count towards the next peak."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _waits(steps: Sequence[_Instruction]) -> list[tuple[list[int], int | None]]:
    """For each instruction, those that complete its inputs, and the one before it on the same task."""
    latest: dict[Task, int] = {}
    waits = []
    for number, step in enumerate(steps):
        waits.append(
            ([latest[needed] for needed in step.part.inputs if needed in latest], latest.get(step.task))
        )
        latest[step.task] = number
    return waits


def _accumulate(total: np.ndarray, term: np.ndarray, factor: float, disposable: bool) -> None:
    if factor == 1:
        total += term
    elif factor == -1:
        total -= term
    elif disposable:
        term *= factor
        total += term
    else:
        total += factor * term


def _needs(steps: Sequence[_Instruction], with_buffers: bool) -> list[int]:
    """The elements that each instruction takes while it runs."""
    return [task.size + part.scratch + part.buffer * with_buffers for task, part, _, _ in steps]


def _held(steps: Sequence[_Instruction]) -> list[int]:
    """The elements alive before each instruction, and after the last."""
    alive: set[Task] = set()
    held = [0]
    for task, _, _, released in steps:
        made = 0 if task in alive else task.size
        alive.add(task)
        held.append(held[-1] + made - sum(needed.size for needed in released if needed in alive))
    return held


def _peak(steps: Sequence[_Instruction], with_buffers: bool) -> tuple[int, int]:
    held = _held(steps)
    return max(map(add, held, _needs(steps, with_buffers)), default=0), held[-1]


def _reach(steps: Sequence[_Instruction]) -> list[int]:
    """For each instruction, the last one that may start before it is finished."""
    held, needs = _held(steps), _needs(steps, with_buffers=True)
    limit = max(map(add, held, needs)) + OVERSHOOT
    taken = list(accumulate(needs, initial=0))
    made = list(accumulate(step.task.size + step.part.buffer for step in steps))
    reach = []
    for number in range(len(steps)):
        useful = max(number + LOOKAHEAD_STEPS, bisect_right(made, made[number] + LOOKAHEAD_ELEMENTS) - 1)
        fitting = bisect_right(taken, taken[number] + limit - held[number]) - 2
        reach.append(min(useful, fitting))
    return reach
