"""Output files: checked before the work starts, and replaced all at once or not at all."""

import glob
import json
import math
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mradc.base.errors import InputError

PathLike = str | os.PathLike[str]

ARCHIVES = (".h5", ".hdf5")
PICTURES = (".png", ".svg", ".pdf")
TABLES = (".json", ".csv", ".txt")
MOLDEN, CUBE = (".molden",), (".cube",)
_TAG_BYTES = 4  # random, in the name of a scratch file, so that two writers never share one


def check_writable(path: PathLike) -> Path:
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    folder = target.resolve().parent
    if not folder.is_dir():
        raise InputError(f"cannot write {target}: there is no folder {target.parent}")
    if not os.access(folder, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"cannot write {target}: permission denied")
    return target


def check_output(
    path: PathLike, suffixes: Iterable[str] = ARCHIVES + TABLES + PICTURES + MOLDEN + CUBE
) -> str:
    """The suffix of `path` in lower case, if such a file can be written there."""
    suffix = Path(path).suffix.lower()
    known = tuple(suffixes)
    if suffix not in known:
        raise InputError(f"cannot write {path}: the name must end in one of {', '.join(known)}")
    check_writable(path)
    return suffix


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file beside `path`, which takes its place only if the block succeeds."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(_TAG_BYTES)}.part")
    try:
        yield scratch
        _flush(scratch)
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        # The error of a full disk names no file, or the scratch file.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        scratch.unlink(missing_ok=True)
    # Some network file systems cannot flush a folder.
    with suppress(OSError):
        _flush(target.parent)


def save_each(paths: Iterable[PathLike], save: Callable[[Any], object]) -> None:
    """Call `save` for each path. One that fails costs no other, and one InputError then names them all."""
    failures = []
    for path in paths:
        try:
            save(path)
        except Exception as error:  # matplotlib alone raises half a dozen kinds
            failures.append(f"{path} was not written: {getattr(error, 'strerror', None) or error}")
    if failures:
        raise InputError(" ".join("; ".join(failures).split()))


def remove_leftovers(path: PathLike) -> None:
    """Delete the scratch files of writes to `path` that were killed."""
    target = Path(path).resolve()
    for scratch in target.parent.glob(f".{glob.escape(target.name)}.{'[0-9a-f]' * 2 * _TAG_BYTES}.part"):
        scratch.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text.rstrip("\n") + "\n", encoding="utf-8", errors="backslashreplace")


def write_table(path: PathLike, result: Any) -> None:
    """Write any result as CSV, JSON or its printed table, as the suffix says."""
    suffix = check_output(path, TABLES)
    if suffix == ".csv":
        write_text(path, result.to_dataframe().to_csv(index=False))
    else:
        write_text(path, result.to_json() if suffix == ".json" else result.table())


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where NaN is null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def json_text(value: Any) -> str:
    return json.dumps(plain(value), indent=1, allow_nan=False)
