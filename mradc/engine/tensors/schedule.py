"""The order in which the parts of tasks run, and what that order holds in memory."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .layouts import with_fewer_copies
from .tasks import ON_DEMAND, Part, Plain, Task

# How far each worker may run ahead of the oldest unfinished instruction: elements made, and instructions.
LOOKAHEAD_ELEMENTS, LOOKAHEAD_STEPS = 3_000_000, 2
# By how many elements running ahead may raise the peak, which the memory estimate takes from one thread.
OVERSHOOT = 15_000_000


class Instruction(NamedTuple):
    """One part of a task, in its place."""

    task: Task
    part: Part
    last: bool  # of its task
    released: list[Task]  # the inputs that no later instruction reads


def ordered(outputs: Sequence[Task], restore: Callable[[Task], None], runs: int) -> list[Instruction]:
    """All that the outputs need and that has no value, after `restore` has had the chance to give one."""
    pending = _pending(outputs, restore, runs)
    schedule = []

    def run_next_part(task: Task) -> None:
        part = pending[task].pop()
        for needed in part.inputs:
            finish(needed)
        schedule.append(Instruction(task, part, not pending[task], []))

    def finish(task: Task) -> None:
        while pending.get(task):
            run_next_part(task)

    # What a checkpoint holds comes first and whole, so that its intermediates are gone before the rest.
    for task in [task for task in pending if task.stage]:
        finish(task)
    ranked = [
        (part.rank, task) for task, parts in pending.items() for part in parts if part.rank != ON_DEMAND
    ]
    for rank, task in sorted(ranked, key=lambda entry: entry[0]):
        while pending[task] and pending[task][-1].rank <= rank:
            run_next_part(task)
    for task in outputs:
        finish(task)
    return schedule


def _pending(outputs: Sequence[Task], restore: Callable[[Task], None], runs: int) -> dict[Task, list[Part]]:
    """The parts of each task, the first to run last. A task that only one sum reads adds straight to that."""
    uses = Counter(outputs)
    found: dict[Task, Sequence[Part]] = {}

    def discover(task: Task) -> None:
        if task.stage and task.value is None:
            restore(task)
        if task.value is None and task not in found:
            found[task] = task.parts
            for part in task.parts:
                for needed in part.inputs:
                    uses[needed] += 1
                    discover(needed)

    def is_passing(term: Task, total: Task, among: Collection[Task]) -> bool:
        return uses[term] == 1 and term in among and _adds_to(term, total)

    def spliced(task: Task) -> list[Part]:
        parts = []
        for part in found.pop(task):
            if part.function is None and is_passing(part.inputs[0], task, found):
                parts += [inner.within(part) for inner in spliced(part.inputs[0])]
            else:
                parts.append(part)
        return _merged(parts) if len(parts) > 1 else parts

    for task in outputs:
        discover(task)
    pending = {}
    for task in list(found):
        if task in found:
            pending[task] = spliced(task)
    relaid = with_fewer_copies(pending, outputs, lambda term, total: is_passing(term, total, pending), runs)
    return {task: sorted(parts, key=lambda part: part.rank)[::-1] for task, parts in relaid.items()}


def _merged(parts: list[Part]) -> list[Part]:
    """Parts that differ only in their factors run once."""
    alike: dict[tuple[Any, ...], Part] = {}
    for part in parts:
        earlier = alike.get(part[:2])
        alike[part[:2]] = earlier._replace(factor=earlier.factor + part.factor) if earlier else part
    return list(alike.values())


def _adds_to(term: Task, total: Task) -> bool:
    """Whether the parts of one task could add to another in its place."""
    return (
        bool(term.parts)
        and not term.keep
        and term.varies == total.varies
        and not isinstance(term.parts[0].function, Plain)
    )


def needed_for(outputs: Iterable[Task], steps: Sequence[Instruction]) -> list[Instruction]:
    needed = set(outputs)
    chosen = []
    for step in reversed(steps):
        if step.task in needed:
            needed.update(step.part.inputs)
            chosen.append(step._replace(released=[]))
    return chosen[::-1]


def mark_last_uses(steps: Sequence[Instruction], lasting: Iterable[Task]) -> None:
    seen = set(lasting)
    for step in reversed(steps):
        for task in step.part.inputs:
            if task not in seen:
                seen.add(task)
                if task.varies == step.task.varies and not task.keep:
                    step.released.append(task)


def waits(steps: Sequence[Instruction], stretches: Sequence[range]) -> list[set[int]]:
    """For each stretch of instructions, those that complete its inputs or add to its tasks before it."""
    latest: dict[Task, int] = {}
    earlier = []
    for place, stretch in enumerate(stretches):
        own = steps[stretch.start : stretch.stop]
        earlier.append(
            {latest[task] for step in own for task in (*step.part.inputs, step.task) if task in latest}
        )
        for step in own:
            latest[step.task] = place
    return earlier


def reached(reach: Sequence[int], stretches: Sequence[range]) -> list[int]:
    """From `HeldElements.reach`: for each stretch, the last one that may start before it is finished."""
    starts = [stretch.start for stretch in stretches]
    return (np.searchsorted(starts, [reach[stretch[-1]] for stretch in stretches], "right") - 1).tolist()


class HeldElements:
    """The elements that some instructions hold, as what all vectors share and what each adds."""

    def __init__(self, steps: Sequence[Instruction]) -> None:
        made, freed, alive = [[0] * len(steps), [0] * len(steps)], [[0] * len(steps), [0] * len(steps)], set()
        for number, (task, _, _, released) in enumerate(steps):
            if task not in alive:
                alive.add(task)
                made[task.batched][number] = task.size
            for needed in released:
                if needed in alive:
                    freed[needed.batched][number] += needed.size
        self._made, self._freed = np.array(made, float), np.array(freed, float)
        self._buffers = np.array([step.part.buffer for step in steps], float)

    def _along(self, vectors: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Before each instruction and after the last: all that has been made, and what is alive. The peak."""
        made, freed = (
            np.cumsum(np.append(0, fixed + vectors * each)) for fixed, each in (self._made, self._freed)
        )
        return made, made - freed, float(np.max(made[1:] - freed[:-1] + self._buffers, initial=0))

    def peak(self, vectors: int = 1) -> tuple[int, int]:
        """The most elements that are alive at once, and those that are at the end."""
        _, held, most = self._along(vectors)
        return int(most), int(held[-1])

    def reach(self, vectors: int, share: float, workers: int) -> list[int]:
        """For each instruction, the last one that may start before it is finished. Runs that go side by side
        each have a `share` of the overshoot."""
        made, held, most = self._along(vectors)
        numbers = np.arange(len(self._buffers))
        useful = np.searchsorted(made, made[1:] + workers * LOOKAHEAD_ELEMENTS, "right") - 2
        useful = np.maximum(useful, numbers + workers * LOOKAHEAD_STEPS)
        fitting = np.searchsorted(made, made[:-1] + most + share * OVERSHOOT - held[:-1], "right") - 2
        return np.maximum(numbers, np.minimum(useful, fitting)).tolist()
