"""One pool of threads for a calculation.

PySCF's OpenMP and the BLAS libraries each spin on the cores after a call, and so slow each other down, and
none shares out the copying between matrix products. So all are held back, and independent pieces of work run
side by side instead, at any depth. PySCF's thread count says how many threads there are.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that compiled code calls, so that it is held back too)
from pyscf import lib
from threadpoolctl import ThreadpoolController

from mradc.base.machine import usable_cores
from mradc.base.queues import Order, Pool, present

PIECE_WORK = 400_000  # elements moved: a shorter piece of an operation does not repay handing it over
LONGEST_TURN = 0.05  # seconds
Item = TypeVar("Item")
Result = TypeVar("Result")
_alone, _turn = threading.RLock(), threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def workers() -> int:
    """How many threads the present piece of work can count on."""
    return present.scope.workers if present.scope else 1


def share() -> float:
    """Of all threads, the part that the present piece of work can count on."""
    return workers() / _all_threads()


def _all_threads() -> int:
    return present.scope.pool.root.workers if present.scope else 1


@contextmanager
def one_pool() -> Iterator[None]:
    if present.scope or lib.num_threads() == 1:
        yield
        return
    # Left to itself, OpenMP counts the cores of the machine and overlooks a quota.
    count = lib.num_threads() if "OMP_NUM_THREADS" in os.environ else min(lib.num_threads(), usable_cores())
    pool = Pool(count)

    def help_out() -> None:
        with lib.with_omp_threads(1):
            pool.serve(pool.root)

    with _blas().limit(limits=1), lib.with_omp_threads(1), ThreadPoolExecutor(count) as helpers:
        try:
            present.scope = pool.root
            for _ in range(count - 1):
                helpers.submit(help_out)
            yield
        finally:
            present.scope = None
            pool.close()


@contextmanager
def alone() -> Iterator[None]:
    """For work that shares a cache or a file. One thread does it at a time, with PySCF's full pool."""
    with _alone, lib.with_omp_threads(max(_all_threads(), lib.num_threads())):
        yield


@contextmanager
def with_all_cores() -> Iterator[None]:
    """As `alone`, for large matrix products whose results the other workers are waiting for."""
    with alone(), _blas().limit(limits=_all_threads() if present.scope else None):
        yield


@contextmanager
def in_turn(is_interpreted: bool) -> Iterator[None]:
    """For many short calls, each of which frees the interpreter lock. Threads that make them at the same time
    would spend longer in waking each other than in the calls. Only speed depends on this."""
    has_turn = is_interpreted and _turn.acquire(timeout=LONGEST_TURN)
    try:
        yield
    finally:
        if has_turn:
            _turn.release()


def each(function: Callable[[Item], Result], items: Sequence[Item], most: int | None = None) -> list[Result]:
    """Independent calls, side by side: all, or at `most` so many. They divide the workers between them."""
    width = min(workers(), len(items), most or len(items))
    if width < 2:
        return [function(item) for item in items]
    results: dict[int, Result] = {}

    def call(number: int) -> None:
        results[number] = function(items[number])

    waits_for_none, any_may_start = [()] * len(items), [len(items)] * len(items)
    run_overlapped(Order(waits_for_none, any_may_start, width), call)
    return [results[number] for number in range(len(items))]


def even_slices(length: int, count: int) -> list[slice]:
    """Of nearly one length: so many, but at least one, and no more than there are items."""
    count = max(1, min(count, length))
    return [slice(length * number // count, length * (number + 1) // count) for number in range(count)]


def in_pieces(function: Callable[..., None], work: int, *arguments: object) -> None:
    """function(*arguments, piece, pieces) for each piece of an operation that moves `work` elements."""
    if work < 2 * PIECE_WORK:
        function(*arguments, 0, 1)
        return
    pieces = min(workers(), work // PIECE_WORK)
    each(lambda piece: function(*arguments, piece, pieces), range(pieces))


def run_overlapped(
    order: Order, run: Callable[[int], None], retire: Callable[[int], None] = lambda number: None
) -> None:
    """Run numbered steps side by side, and retire them in order."""
    assert present.scope, "steps overlap only within one_pool"
    present.scope.pool.complete(present.scope, order, run, retire)
