"""Finds the kernels of a theory by their keys, and loads their modules."""

import importlib.util
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

import mradc.generated
from mradc.base.manifest import Kernel, Key, Manifest, Module, TheoryEntry

Builder = Callable[..., tuple[Callable[..., tuple[Any, ...]], ...]]


class Library:
    """The kernels of one theory."""

    def __init__(self, manifest: Manifest, folder: Path) -> None:
        self.theory: TheoryEntry = manifest.theory
        self._kernels = {kernel.key: kernel for kernel in manifest.kernels}
        self._folder = folder

    def kernel(self, key: Key) -> Kernel:
        if key not in self._kernels:
            raise KeyError(f"the theory {self.theory.name} has no kernel {key}")
        return self._kernels[key]

    def builder(self, module: Module) -> Builder:
        return _load(self._folder / module.path)


def open_library(theory: str | os.PathLike[str] | None = None) -> Library:
    """The library of the shipped theory, of a theory file, or of a folder of kernels."""
    if theory is None:
        return _shipped()
    folder = Path(theory)
    return Library(msgspec.json.decode((folder / "manifest.json").read_bytes(), type=Manifest), folder)


@cache
def _shipped() -> Library:
    folder = Path(mradc.generated.__file__).parent
    return Library(msgspec.json.decode((folder / "manifest.json").read_bytes(), type=Manifest), folder)


@cache
def _load(path: Path) -> Builder:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.build
