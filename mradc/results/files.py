"""Output files: checked before the work starts, and replaced all at once or not at all."""

import json
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mradc.base.errors import InputError
from mradc.base.replacing import check_writable, replacing

PathLike = str | os.PathLike[str]

ARCHIVES = (".h5", ".hdf5")
PICTURES = (".png", ".svg", ".pdf")
TABLES = (".json", ".csv", ".txt")
MOLDEN, CUBE = (".molden",), (".cube",)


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


def write_frames_beside(path: PathLike, frames: Mapping[str, Any]) -> None:
    """Write x_NAME.csv beside x.csv, for each DataFrame by its name."""
    target = Path(path)
    for name, frame in frames.items():
        write_text(target.with_stem(f"{target.stem}_{name}"), frame.to_csv(index=False))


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
