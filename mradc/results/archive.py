"""The HDF5 file that holds results and restart data. docs/long-jobs.md gives its layout."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np

from mradc import __version__
from mradc.errors import InputError
from mradc.results.files import PathLike, json_text, remove_leftovers, replacing

FORMAT_VERSION = 1
RESULTS = "results"
RESTART = "restart"

Arrays = dict[str, np.ndarray]


@contextmanager
def reading(path: PathLike) -> Iterator[h5py.File]:
    """Open one of our files. Any other, or a damaged one, is an InputError."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    if not h5py.is_hdf5(path):
        raise InputError(f"{path} is not an mradc file: it is not HDF5")
    try:
        # Files are replaced, never changed, so they need no lock, which many cluster disks lack.
        with h5py.File(path, "r", locking=False) as file:
            if str(file.attrs.get("format")) != "mradc":
                raise InputError(f"{path} is not an mradc file")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this mradc reads "
                    f"up to {FORMAT_VERSION}: upgrade mradc"
                )
            yield file
    except (OSError, KeyError, RuntimeError, json.JSONDecodeError) as error:
        raise InputError(f"cannot read {path}, which may be damaged: {error}") from error


@contextmanager
def writing(path: PathLike, keep: bool) -> Iterator[h5py.File]:
    """Write a new file, or with `keep` a copy of the present one, and then put it in place."""
    remove_leftovers(path)
    with replacing(path) as scratch:
        if keep and Path(path).exists():
            shutil.copyfile(path, scratch)
        with h5py.File(scratch, "a", libver="v110", locking=False) as file:
            file.attrs.update(format="mradc", format_version=FORMAT_VERSION, mradc_version=__version__)
            yield file


def link_name(name: str) -> str:
    """Any text as the name of one HDF5 link, which cannot hold a slash."""
    return quote(name, safe=" =,:+-()[]'")


def put(parent: h5py.Group, name: str, arrays: Mapping[str, Any]) -> h5py.Group:
    if name in parent:
        del parent[name]
    group = parent.create_group(name, track_order=True)
    for key, value in arrays.items():
        array = np.asarray(value)
        if array.dtype.kind == "U":
            group.create_dataset(link_name(key), data=array.astype(object), dtype=h5py.string_dtype())
        else:
            # The checksum turns a flipped bit into an error instead of a wrong answer.
            checked = array.ndim > 0 and array.size > 0 and array.dtype.kind != "O"
            group.create_dataset(link_name(key), data=array, fletcher32=checked)
    return group


def get(group: h5py.Group) -> Arrays:
    arrays = {}
    for key, dataset in group.items():
        if isinstance(dataset, h5py.Dataset):
            is_text = dataset.dtype.kind == "O"
            arrays[unquote(key)] = np.array(dataset.asstr()[()], dtype=str) if is_text else dataset[...]
    return arrays


def put_json(file: h5py.File, name: str, value: Any) -> None:
    if name not in file:
        file[name] = json_text(value)


def get_json(file: h5py.File, name: str) -> Any:
    return json.loads(file[name][()]) if name in file else None


def difference(stored: Any, given: Any, where: str = "") -> str | None:
    """The first place where two JSON values differ, in words."""
    if stored == given:
        return None
    if isinstance(stored, dict) and isinstance(given, dict):
        # A key that one side lacks is like None, so a later release may add options that default to it.
        found = (difference(stored.get(key), given.get(key), key) for key in stored | given)
        return next(filter(None, found), None)
    if max(len(repr(stored)), len(repr(given))) > 40:
        return f"its {where or 'input'} differs"
    return f"its {where or 'input'} is {stored!r}, not {given!r}"


def save_results(path: PathLike, kind: str, arrays: Mapping[str, Any], calculation: Any = None) -> None:
    """Write results. Restart data of the same calculation stay; those of another are not overwritten."""
    keep = False
    if Path(path).is_file() and Path(path).stat().st_size:
        with reading(path) as file:
            keep = RESTART in file
            stored = get_json(file, "calculation") if keep else None
        cause = difference(stored, calculation) if stored and calculation else None
        if cause:
            raise InputError(f"{path} holds restart data of a different job ({cause}): choose another name")
    with writing(path, keep) as file:
        if calculation:
            put_json(file, "calculation", calculation)
        put(file, RESULTS, arrays).attrs["type"] = kind
