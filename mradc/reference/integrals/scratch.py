"""Temporary files of integrals, in PySCF's folder. Their room is claimed before anything is written."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from errno import EINVAL, EIO, ENOSPC, EOPNOTSUPP
from math import prod
from typing import IO, Self

import numpy as np
from pyscf import lib

from mradc.base.errors import InputError

_BYTES_PER_ELEMENT = 8
# For the headers and the padded chunks of an HDF5 file.
_SLACK_FACTOR, _SLACK_BYTES = 1.1, 2**16
_DIRECT_BYTES = 3_200_000_000


class Shelf:
    """Room for some floats, in memory or in a temporary file. Places count floats. Threads may share it."""

    def __init__(self, elements: int, in_memory: bool) -> None:
        self._held = np.empty(elements if in_memory else 0)
        self._file = None if in_memory else temporary_file(elements)
        if self._file:
            weakref.finalize(self, self._file.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._held = np.empty(0)
        if self._file:
            self._file.close()

    def put(self, place: int, array: np.ndarray) -> None:
        if self._file is None:
            self.get(place, array.shape)[...] = array
            return
        _transfer(os.pwritev, self._file, place, np.ascontiguousarray(array))

    def get(self, place: int, shape: tuple[int, ...]) -> np.ndarray:
        """It may be a view."""
        if self._file is None:
            return self._held[place : place + prod(shape)].reshape(shape)
        array = np.empty(shape)
        _transfer(os.preadv, self._file, place, array)
        return array


def _transfer(call: Callable[..., int], file: IO[bytes], place: int, array: np.ndarray) -> None:
    """One call may move only a part."""
    content, done = array.reshape(-1).view(np.uint8), 0
    while done < len(content):
        moved = call(file.fileno(), [content[done:]], _BYTES_PER_ELEMENT * place + done)
        if not moved:
            raise OSError(EIO, "a temporary file of integrals ends too soon")
        done += moved


def temporary_file(elements: int) -> IO[bytes]:
    """An open, nameless file with room for this many floats. A full disk is an InputError."""
    folder, size = lib.param.TMPDIR, max(_BYTES_PER_ELEMENT * elements, 1)
    file = None
    try:
        file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        if shutil.disk_usage(folder).free < size:
            raise OSError(ENOSPC, os.strerror(ENOSPC))
        file.truncate(size)
        _allocate(file, size)
    except OSError as error:
        if file is not None:
            file.close()
        raise InputError(
            f"cannot write {size / 1e6:.3g} MB of temporary integrals to {folder}: {error.strerror}; "
            "set PYSCF_TMPDIR to a folder with room, or raise max_memory"
        ) from None
    return file


def free_megabytes() -> float:
    """Nothing, if there is no such folder."""
    folder = lib.param.TMPDIR
    return shutil.disk_usage(folder).free / 1e6 if os.access(folder, os.W_OK) else 0.0


def require_room(elements: int) -> None:
    """Call this before PySCF writes that many floats: HDF5 can crash the process when a write fails."""
    temporary_file(int(_SLACK_FACTOR * elements) + _SLACK_BYTES // _BYTES_PER_ELEMENT).close()


def require_address_space() -> None:
    """Call this before PySCF's direct Coulomb and exchange build, which ends the process if it finds none."""
    try:
        np.empty(_DIRECT_BYTES, np.uint8)
    except MemoryError:
        raise InputError(
            f"without stored integrals, PySCF reserves {_DIRECT_BYTES / 1e9:g} GB of address space, which "
            "this process cannot have; raise ulimit -v, or set density_fit"
        ) from None


def _allocate(file: IO[bytes], size: int) -> None:
    """Only this shows a quota, but not every system offers it."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (EINVAL, EOPNOTSUPP):
            raise
