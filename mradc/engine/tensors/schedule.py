"""The order in which the parts of tasks run, and what that order holds in memory."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import accumulate
from operator import add
from typing import Any, NamedTuple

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


def _held(steps: Sequence[Instruction], vectors: int) -> tuple[list[int], list[int]]:
    """The elements alive before each instruction and after the last, and those that each takes as it runs."""
    alive: dict[Task, int] = {}
    held, needs = [0], []
    for task, part, _, released in steps:
        made = 0 if task in alive else task.size * (vectors if task.batched else 1)
        alive.setdefault(task, made)
        needs.append(made + part.buffer)
        held.append(held[-1] + made - sum(alive.get(needed, 0) for needed in released))
    return held, needs


def peak(steps: Sequence[Instruction], vectors: int = 1) -> tuple[int, int]:
    """The most elements that are alive at once, and those that are at the end."""
    held, needs = _held(steps, vectors)
    return max(map(add, held, needs), default=0), held[-1]


def waits(steps: Sequence[Instruction]) -> list[set[int]]:
    """For each instruction, those that complete its inputs, and the one before it on the same task."""
    latest: dict[Task, int] = {}
    earlier = []
    for number, step in enumerate(steps):
        earlier.append({latest[task] for task in (*step.part.inputs, step.task) if task in latest})
        latest[step.task] = number
    return earlier


def reach(steps: Sequence[Instruction], vectors: int = 1, share: float = 1.0, workers: int = 2) -> list[int]:
    """For each instruction, the last one that may start before it is finished. Runs that go side by side
    each have a `share` of the overshoot."""
    held, needs = _held(steps, vectors)
    limit = max(map(add, held, needs)) + share * OVERSHOOT
    made = [need - step.part.buffer for need, step in zip(needs, steps, strict=True)]
    taken = list(accumulate(made, initial=0))
    last = []
    for number in range(len(steps)):
        useful = max(
            number + workers * LOOKAHEAD_STEPS,
            bisect_right(taken, taken[number + 1] + workers * LOOKAHEAD_ELEMENTS) - 2,
        )
        fitting = bisect_right(taken, taken[number] + limit - held[number]) - 2
        last.append(max(number, min(useful, fitting)))
    return last
