"""Runs traces on vectors, in batches that fit the memory."""

from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from operator import xor
from typing import Any

from mradc.base import threads
from mradc.engine.tensors.layouts import MANY_RUNS
from mradc.engine.tensors.program import MB_PER_ELEMENT, Program, Stages
from mradc.engine.tensors.tasks import Task

from .blocks import Trace
from .coordinates import Vector

# Vectors that go through the kernels together share the reading of what is hoisted. More of them than fill
# this many MB, this share of what is hoisted, or as much as is streamed, gain nothing.
USEFUL_BATCH_MB, USEFUL_BATCH_SHARE = 100.0, 0.2
LARGEST_BATCH = 256
# More batches side by side would wait for the interpreter lock. Further threads work within the batches.
MOST_BATCHES = 8
STREAMED_VECTORS = 2  # what streams more than so many vectors hold runs one batch at a time, to read it once


class Runner:
    """Some traces, which share all that they hoist. `further` are fixed tasks that are wanted too; those
    that a checkpoint holds are computed first."""

    def __init__(
        self,
        traces: Iterable[Trace],
        stages: Stages | None,
        further: Iterable[Task] = (),
        runs: int = MANY_RUNS,
    ) -> None:
        self._tasks = {trace: trace.tasks() for trace in traces}
        self._further = list(further)
        outputs: dict[Hashable, Iterable[Task]] = {
            trace: tasks.values() for trace, tasks in self._tasks.items()
        }
        self.program = Program({None: self._further, **outputs}, stages, runs)
        self._per_vector = {trace: self.program.run_megabytes(trace, 1) for trace in self._tasks}
        self._streamed = {trace: self.program.streamed_megabytes(trace) for trace in self._tasks}
        self._room = float("inf")  # the MB that the batches may take together

    def further(self) -> dict[Task, Any]:
        return dict(zip(self._further, self.program.run(None), strict=True))

    def limit_batches(self, spare: float) -> None:
        """To so many MB beyond what one vector at a time takes."""
        self._room = max(self._per_vector.values(), default=0.0) + spare

    def megabytes(self, count: int) -> float:
        """At the peak of a run on so many vectors."""
        plans = {trace: self._plan(trace, count) for trace in self._tasks}
        return max(
            (together * self.program.run_megabytes(trace, size) for trace, (size, together) in plans.items()),
            default=0.0,
        )

    def _plan(self, trace: Trace, count: int) -> tuple[int, int]:
        """The largest size of a batch, and how many run side by side."""
        per_vector = max(self._per_vector[trace], MB_PER_ELEMENT)
        useful_batches = min(self.program.useful_batches(trace, count), MOST_BATCHES)
        together = max(1, int(min(threads.workers(), useful_batches, count, self._room / per_vector)))
        if self._streamed[trace] > max(USEFUL_BATCH_MB, STREAMED_VECTORS * per_vector):
            together = 1
        hoisted = self.program.setup_megabytes[1]
        useful = max(USEFUL_BATCH_MB, USEFUL_BATCH_SHARE * hoisted, self._streamed[trace] / together)
        most = max(1, int(min(LARGEST_BATCH, min(useful, self._room / together) / per_vector)))
        rounds = -(-count // (most * together))
        return -(-count // (rounds * together)), together

    def apply(self, trace: Trace, *variables: Sequence[Vector]) -> list[Vector]:
        """Vector by vector. A single one meets all of the other variable."""
        count = max(map(len, variables))
        irreps = [reduce(xor, (given[n % len(given)].irrep for given in variables)) for n in range(count)]
        results = [trace.target.zero(irrep) for irrep in irreps]
        self.add(trace, results, *variables)
        return results

    def add(self, trace: Trace, results: Sequence[Vector], *variables: Sequence[Vector]) -> None:
        if not results or not self._tasks[trace]:
            return
        self.program.prepare()
        for variable, vectors in zip(trace.variables, variables, strict=True):
            for irrep in {vector.irrep for vector in vectors}:
                variable.coordinates.size(irrep)  # makes its bases, before the threads would race to

        def run(batch: slice) -> None:
            inputs: dict[Task, object] = {}
            for variable, vectors in zip(trace.variables, variables, strict=True):
                chosen = vectors if len(vectors) == 1 else vectors[batch]
                inputs |= {
                    task: variable.coordinates.stack(span, chosen) for span, task in variable.inputs.items()
                }
            stacks = self.program.run(trace, inputs, len(results[batch]))
            for span, stack in zip(self._tasks[trace], stacks, strict=True):
                trace.target.add(span, stack.data, results[batch])

        size, together = self._plan(trace, len(results))
        rounds = -(-len(results) // (size * together))
        threads.each(run, threads.even_slices(len(results), rounds * together), together)
