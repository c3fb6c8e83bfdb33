"""Products with M on an executor, by sector and by batch of trial vectors.

Each worker makes its own copy of M and keeps it between batches, so that only vectors travel.
"""

import os
import pickle
import socket
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mradc import __version__
from mradc.adc.correlated.bases import Arrays
from mradc.adc.correlated.reference import CorrelatedReference
from mradc.adc.manifolds.manifold import Manifold
from mradc.adc.manifolds.secular import SecularMatrix, SecularPlan
from mradc.adc.options import Options
from mradc.base.errors import InputError
from mradc.base.executors import Failure, TaskRunner
from mradc.base.progress import note, step
from mradc.engine.linalg.matrix import SectorMatrix, Vectors
from mradc.reference import Reference

from .calculation import Calculation

# An executor does not tell its size, so this many tasks ask who is there. A cycle seldom has more vectors.
ROLL_CALL = 32
YIELD = 0.05  # seconds for which such a task holds its worker, so that the next goes to another
Place = tuple[Manifold, int]


class Portable(NamedTuple):
    """Vectors of one sector. Rounding may give Z another basis on another processor, so it goes as states."""

    coordinates: np.ndarray
    casci: np.ndarray | None

    @classmethod
    def of(cls, place: Place, vectors: np.ndarray) -> "Portable":
        return cls(vectors, place[0].casci_states(vectors, place[1]))

    def at(self, place: Place) -> np.ndarray:
        return place[0].with_casci_states(self.coordinates, self.casci, place[1])


@dataclass(frozen=True)
class Blueprint:
    """All that a worker needs to make M. It serves as the stages too, so that the bases are the same."""

    reference: Reference
    options: Options
    core: Options | None
    sectors: Sequence[tuple[int, int]]  # spin and irrep
    bases: dict[str, Arrays]
    release: str = __version__

    def load(self, name: str) -> Arrays | None:
        return self.bases.get(name)

    def save(self, name: str, arrays: Arrays) -> None:
        """Only the calculation itself writes a checkpoint."""

    def made(self) -> tuple[Calculation, SecularMatrix]:
        if self.release != __version__:
            raise InputError(f"a worker has mradc {__version__}, not {self.release}")
        correlated = CorrelatedReference(self.reference, self.core or self.options)
        calculation = Calculation(correlated, self.options, self)
        with calculation.running():
            plan, runner, _ = calculation.planned(sorted({spin for spin, _ in self.sectors}), nroots=1)
            calculation.places(plan, [], runner)
            places = [(calculation.manifolds.of_spin(spin), irrep) for spin, irrep in self.sectors]
            return calculation, SecularMatrix(plan, runner, places)


class _Worker:
    """A process that computes products. It holds one M, since each may take all of max_memory."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.matrices: dict[str, tuple[Calculation, SecularMatrix]] = {}

    def holds(self, ticket: str, blueprint: bytes | None) -> bool:
        if ticket not in self.matrices and blueprint:
            self.matrices.clear()
            self.matrices[ticket] = pickle.loads(blueprint).made()
        return ticket in self.matrices


_worker = _Worker()


def _name() -> tuple[str, int]:
    time.sleep(YIELD)
    return socket.gethostname(), os.getpid()


def _prepare(ticket: str, blueprint: bytes) -> bool:
    with _worker.lock:
        return _worker.holds(ticket, blueprint)


def _release(ticket: str) -> None:
    _worker.matrices.pop(ticket, None)
    time.sleep(YIELD)


def _product(
    ticket: str, blueprint: bytes | None, number: int, given: Portable | np.ndarray
) -> Portable | None:
    """On vectors in h0, or on an array of some in h1. None from a worker that lacks the blueprint."""
    with _worker.lock:
        if not _worker.holds(ticket, blueprint):
            return None
        calculation, matrix = _worker.matrices[ticket]
        place = matrix.places[number]
        with calculation.running():
            if isinstance(given, Portable):
                return Portable.of(place, matrix.on_h0({number: given.at(place)})[number])
            return Portable.of(place, matrix.on_h1({number: given})[number])


def _start_all(executor: Executor, task: Callable[[], object], count: int) -> list[Callable[[], object]]:
    runner = TaskRunner(executor)
    return [runner.start(task, retry=False) for _ in range(count)]


class ClusterMatrix(SectorMatrix):
    """M, of which this process has a copy too: for the preconditioner, and for a batch that is lost."""

    def __init__(
        self,
        executor: Executor,
        calculation: Calculation,
        plan: SecularPlan,
        places: Sequence[Place],
        make_own: Callable[[], SecularMatrix],
    ) -> None:
        self._executor, self._verbose, self._ticket = (
            executor,
            calculation.reference.verbose,
            uuid.uuid4().hex,
        )
        blueprint = Blueprint(
            replace(calculation.reference, verbose=0),
            calculation.options,
            calculation.core.options if calculation.core else None,
            [(manifold.spin, irrep) for manifold, irrep in places],
            {task.stage: task.value for task in plan.bases},
        )
        self._blueprint = pickle.dumps(blueprint)
        names = {answer() for answer in _start_all(executor, _name, ROLL_CALL)}
        self._workers = max(1, sum(not isinstance(name, Failure) for name in names))
        note(self._verbose, f"Workers: {self._workers}")
        preparing = _start_all(executor, partial(_prepare, self._ticket, self._blueprint), self._workers)
        release = partial(_release, self._ticket)
        weakref.finalize(self, _start_all, executor, release, 2 * self._workers).atexit = False
        self._own = make_own()
        self.sectors, self.rough_off_diagonal = self._own.sectors, self._own.rough_off_diagonal
        self.rough_has_states = self._own.rough_has_states
        with step("Waiting for the workers", self._verbose):
            failures = [failure for answer in preparing if isinstance(failure := answer(), Failure)]
        if len(failures) == self._workers:
            raise InputError(f"no worker could set up the calculation: {failures[0].message}")

    def on_h0(self, in_h0: Vectors) -> dict[int, np.ndarray]:
        return self._products(in_h0, self._own.on_h0, Portable.of)

    def on_h1(self, in_h1: Vectors) -> dict[int, np.ndarray]:
        return self._products(in_h1, self._own.on_h1, lambda place, vectors: vectors)

    def _products(
        self,
        vectors: Vectors,
        here: Callable[[Vectors], Vectors],
        packed: Callable[[Place, np.ndarray], Portable | np.ndarray],
    ) -> dict[int, np.ndarray]:
        runner, places = TaskRunner(self._executor), self._own.places
        size = max(1, -(-sum(map(len, vectors.values())) // self._workers))
        batches = [
            (number, batch)
            for number, block in vectors.items()
            for batch in np.array_split(block, max(1, -(-len(block) // size)))
        ]

        def start(number: int, batch: np.ndarray, blueprint: bytes | None) -> Callable[[], object]:
            task = partial(_product, self._ticket, blueprint, number, packed(places[number], batch))
            return runner.start(task, retry=False)

        images: dict[int, list[np.ndarray]] = {number: [] for number in vectors}
        for (number, batch), answer in zip(batches, [start(*batch, None) for batch in batches], strict=True):
            image = answer() or start(number, batch, self._blueprint)()
            if isinstance(image, Failure):
                note(self._verbose, f"a batch is computed here instead: {image.message}")
            images[number].append(
                image.at(places[number]) if isinstance(image, Portable) else here({number: batch})[number]
            )
        return {number: np.concatenate(parts) for number, parts in images.items()}
