"""Temporary files of integrals, in PySCF's folder. Their room is claimed before anything is written."""

import os
import shutil
import tempfile
from errno import EINVAL, ENOSPC, EOPNOTSUPP
from typing import IO

from pyscf import lib

from mradc.base.errors import InputError

_BYTES_PER_ELEMENT = 8
# For the headers and the padded chunks of an HDF5 file.
_SLACK_FACTOR, _SLACK_BYTES = 1.1, 2**16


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


def require_room(elements: int) -> None:
    """Call this before PySCF writes that many floats: HDF5 can crash the process when a write fails."""
    temporary_file(int(_SLACK_FACTOR * elements) + _SLACK_BYTES // _BYTES_PER_ELEMENT).close()


def _allocate(file: IO[bytes], size: int) -> None:
    """Only this shows a quota, but not every system offers it."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
    except OSError as error:
        if error.errno not in (EINVAL, EOPNOTSUPP):
            raise
