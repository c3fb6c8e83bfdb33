"""This process on its machine: the cores that it may use, and the memory that it can give back."""

import ctypes
import gc
import math
import os
from contextlib import suppress
from pathlib import Path

_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """The cores that a batch system, `taskset` or a container leaves us; a node may have many more."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # The layouts of Linux control groups, versions 2 and 1.
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((_CONTROL_GROUPS / name).read_text() for name in names).split())
        except (OSError, ValueError):
            continue  # no such file, or "max" for no quota
        if quota > 0:
            return min(allowed, math.ceil(quota / period))
    return allowed


def release_memory() -> None:
    """Free what a finished step left in cycles, as PySCF's solvers do, and hand it back to the system."""
    gc.collect()
    trim_memory()


def trim_memory() -> None:
    """The C library keeps freed arrays of up to 32 MB, which would count towards the next peak."""
    with suppress(AttributeError, OSError, TypeError):  # only glibc has this, and needs it
        ctypes.CDLL(None).malloc_trim(0)
