"""One pool of threads for a calculation.

PySCF's OpenMP and NumPy's BLAS each spin on the cores after a call, and so slow each other down, and
neither shares out the copying between matrix products. So both are held back, and independent
instructions of a program run side by side instead. PySCF's thread count says how many threads there are.
"""

import heapq
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from pyscf import lib
from threadpoolctl import ThreadpoolController

MOST_WORKERS = 4  # more would wait for the interpreter lock; further threads go to BLAS
Step = TypeVar("Step")
_threads = 1
_alone = threading.RLock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def workers() -> int:
    return min(_threads, MOST_WORKERS)


@contextmanager
def _libraries(count: int) -> Iterator[None]:
    with _blas().limit(limits=count), lib.with_omp_threads(count):
        yield


@contextmanager
def one_pool() -> Iterator[None]:
    global _threads
    if _threads > 1 or lib.num_threads() == 1:
        yield
        return
    _threads = lib.num_threads()
    try:
        with _libraries(_threads // workers()):
            yield
    finally:
        _threads = 1


@contextmanager
def alone() -> Iterator[None]:
    """For work that shares a cache or a file. One thread does it at a time, with PySCF's full pool."""
    with _alone, lib.with_omp_threads(max(_threads, lib.num_threads())):
        yield


def each(function: Callable[[Step], object], items: Sequence[Step]) -> None:
    """Independent calls, side by side."""
    if workers() == 1 or len(items) < 2:
        for item in items:
            function(item)
    else:
        count = len(items)
        run_overlapped(
            items, [([], None)] * count, [count] * count, function, lambda *_: None, lambda _: None
        )


def run_overlapped(
    steps: Sequence[Step],
    waits: Sequence[tuple[Sequence[int], int | None]],
    reach: Sequence[int],
    compute: Callable[[Step], Any],
    store: Callable[[Step, Any], None],
    retire: Callable[[Step], None],
) -> None:
    """`store(step, compute(step))` for each step, with the same result as in order, and `retire` in order.

    `waits` has, for each step, those to be stored before it is computed, and one to be stored before it is.
    `reach` has the last step that may start while this one is the oldest unfinished.
    """
    followers: list[list[int]] = [[] for _ in steps]
    successor: dict[int, int] = {}
    missing = [len(inputs) for inputs, _ in waits]
    for number, (inputs, previous) in enumerate(waits):
        for needed in inputs:
            followers[needed].append(number)
        if previous is not None:
            successor[previous] = number
    ready = [number for number, count in enumerate(missing) if not count]
    stored = [False] * len(steps)
    parked: dict[int, Any] = {}
    failures: list[BaseException] = []
    oldest = 0
    changed = threading.Condition()

    def may_start() -> bool:
        return bool(ready) and ready[0] <= reach[oldest]

    def advance(number: int) -> None:
        nonlocal oldest
        results = [compute(steps[number])]
        previous = waits[number][1]
        with changed:
            if previous is not None and not stored[previous]:
                parked[number] = results.pop()
        while results:
            store(steps[number], results.pop())
            with changed:
                stored[number] = True
                for follower in followers[number]:
                    missing[follower] -= 1
                    if not missing[follower]:
                        heapq.heappush(ready, follower)
                while oldest < len(steps) and stored[oldest]:
                    retire(steps[oldest])
                    oldest += 1
                number = successor.get(number, -1)
                if number in parked:
                    results.append(parked.pop(number))
                changed.notify_all()

    def work(library_threads: int) -> None:
        lib.num_threads(library_threads)
        try:
            while True:
                with changed:
                    changed.wait_for(lambda: failures or oldest == len(steps) or may_start())
                    if failures or oldest == len(steps):
                        return
                    number = heapq.heappop(ready)
                advance(number)
        except BaseException as failure:
            stop(failure)

    def stop(failure: BaseException) -> None:
        with changed:
            failures.append(failure)
            changed.notify_all()

    pool = [threading.Thread(target=work, args=(_threads // workers(),)) for _ in range(workers())]
    for thread in pool:
        thread.start()
    try:
        for thread in pool:
            thread.join()
    except KeyboardInterrupt as interrupt:
        stop(interrupt)
    if failures:
        raise failures[0]
