"""Restart data: the finished stages of one job, in the file that also takes its results."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mradc import __version__
from mradc.errors import InputError
from mradc.results import archive
from mradc.results.files import ARCHIVES, PathLike, check_output, json_text


class Checkpoint:
    """Named stages in an HDF5 file. Each save replaces the file at once, so a kill cannot damage it.

    `job` says what the data belong to, in JSON's types. A file that says otherwise is refused.
    """

    def __init__(self, path: PathLike, job: Mapping[str, Any] | None = None) -> None:
        check_output(path, ARCHIVES)
        # A later change of the working directory must not move the file.
        self.path = Path(path).absolute()
        self._claims: dict[str, Any] = {} if job is None else {"job": json.loads(json_text(dict(job)))}
        self._check()

    def stages(self) -> list[str]:
        """The names saved so far."""
        if not self._exists():
            return []
        with archive.reading(self.path) as file:
            return [stage.attrs["name"] for stage in file.get(archive.RESTART, {}).values()]

    def load(self, name: str) -> archive.Arrays | None:
        self._check()
        if not self._exists():
            return None
        with archive.reading(self.path) as file:
            stage = file.get(f"{archive.RESTART}/{archive.link_name(name)}")
            return None if stage is None else archive.get(stage)

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        # Checked each time, as another job may have taken the name since.
        self._check()
        with archive.writing(self.path, keep=True) as file:
            for key, claim in self._claims.items():
                archive.put_json(file, key, claim)
            if archive.RESTART not in file:
                file.create_group(archive.RESTART, track_order=True)
            archive.put(file[archive.RESTART], archive.link_name(name), arrays).attrs["name"] = name

    def _exists(self) -> bool:
        return self.path.exists() and self.path.stat().st_size > 0

    def _check(self) -> None:
        if not self._exists():
            return
        with archive.reading(self.path) as file:
            stored = {key: archive.get_json(file, key) for key in self._claims}
            has_stages = archive.RESTART in file
        for key, claim in self._claims.items():
            if stored[key] is not None:
                self._refuse_if(archive.difference(stored[key], claim))
            elif key == "job" or not has_stages:
                self._refuse_if("it does not name this one")

    def _refuse_if(self, cause: str | None) -> None:
        if cause:
            raise InputError(
                f"{self.path} belongs to a different job ({cause}): remove it or choose another name"
            )


class _SolverStages(Checkpoint):
    """The solver's stages. Their layout is private to a release, so another release redoes them."""

    def __init__(self, checkpoint: Checkpoint, calculation: dict[str, Any]) -> None:
        self.path = checkpoint.path
        self._claims = checkpoint._claims | {"calculation": calculation}
        self._check()

    def load(self, name: str) -> archive.Arrays | None:
        return super().load(f"{__version__} {name}")

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        super().save(f"{__version__} {name}", arrays)


def identity(reference: Any, options: Any) -> dict[str, Any]:
    """What the solver's stages depend on, down to the phases of the orbitals."""
    settings = {name: value for name, value in asdict(options).items() if name != "max_memory"}
    described = {"options": settings, "reference": _fingerprint(reference)}
    if settings.get("theory"):
        sources = sorted(Path(settings["theory"]).rglob("*.py"))
        described["theory"] = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    return json.loads(json_text(described))


def resume(checkpoint: Checkpoint | PathLike, reference: Any, options: Any) -> tuple[Any, Checkpoint]:
    """The reference to go on with, and the store for the solver's stages."""
    if not isinstance(checkpoint, Checkpoint):
        checkpoint = Checkpoint(checkpoint)
    return reference, _SolverStages(checkpoint, identity(reference, options))


def _fingerprint(reference: Any) -> str:
    digest = hashlib.sha256()
    for array in (reference.core_hamiltonian, reference.fock, reference.ci):
        digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()
