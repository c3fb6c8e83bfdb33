"""This process on its machine: the cores that it may use, and the memory that it can give back."""

import atexit
import ctypes
import gc
import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache

import proclimits

_PROGRAM_MB = 400  # Python with its libraries and compiled loops, which no estimate counts
_MANY_OBJECTS = 10_000
_is_command = ContextVar("is_command", default=False)


def usable_cores() -> int:
    """The cores that a batch system, `taskset` or a container leaves us; a node may have many more."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, math.ceil(proclimits.get_cpu_limit() or allowed))


def within_limit(megabytes: float, processes: int = 1) -> float:
    """A default for max_memory, lowered to one process's share of what its control group allows."""
    budget = proclimits.get_memory_budget()
    if budget is None:
        return megabytes
    share = budget.limit / 1e6 / processes
    return min(megabytes, math.floor(max(share - _PROGRAM_MB, share / 4)))


@contextmanager
def without_collection() -> Iterator[None]:
    """Importing and planning make a great many small objects and little garbage, so the collector would
    only cost time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if _is_command.get() and not gc.get_freeze_count():
                # This makes them old unseen. A command calls `release_memory` for each job, which sees them.
                gc.freeze()
                gc.unfreeze()
            elif gc.get_count()[0] > _MANY_OBJECTS:
                gc.collect(1)  # sees them once, and not again in each generation
            gc.enable()


@contextmanager
def as_command() -> Iterator[None]:
    """Spares a command the collector's time."""
    _leave_quickly()
    token = _is_command.set(True)
    try:
        yield
    finally:
        _is_command.reset(token)


@cache
def _leave_quickly() -> None:
    """At its exit Python would take seconds to free a plan, object by object."""

    def abandon_objects() -> None:
        # Of all that a job leaves, only PySCF's named temporary files need more than the system does.
        for holder in gc.get_referrers(tempfile._TemporaryFileWrapper):
            if isinstance(holder, tempfile._TemporaryFileWrapper):
                with suppress(OSError):
                    holder.close()
        gc.freeze()

    atexit.register(abandon_objects)


def release_memory() -> None:
    """Free what a finished step left in cycles, as PySCF's solvers do, and hand it back to the system."""
    gc.collect()
    trim_memory()


def prefer_large_pages(address: int, size: int) -> None:
    """For the bytes of an array that grows in place. NumPy asks for them only when it makes one, and
    touching small pages takes longer than filling them."""
    offset = address % mmap.PAGESIZE
    with suppress(AttributeError, OSError, TypeError):  # only Linux has them
        start, length = ctypes.c_void_p(address - offset), ctypes.c_size_t(size + offset)
        ctypes.CDLL(None).madvise(start, length, mmap.MADV_HUGEPAGE)


def trim_memory() -> None:
    """The C library keeps freed arrays of up to 32 MB, which would count towards the next peak."""
    with suppress(AttributeError, OSError, TypeError):  # only glibc has this, and needs it
        ctypes.CDLL(None).malloc_trim(0)
