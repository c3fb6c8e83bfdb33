"""What a stored calculation depends on, and how two such descriptions differ."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mradc.base.manifest import SAFE_SUFFIX, TheoryEntry
from mradc.calculation.options import Options
from mradc.kernels.library import open_library
from mradc.reference import Reference
from mradc.results.files import json_text

# The arrays of a Reference that depend on the choice of orbitals.
PHASED = ("level", "core_hamiltonian", "fock", "orbital_energies", "orbsym", "dipoles")
# Release 0.1 knew a theory by the SHA-256 of its folder's code, which is longer than a theory's digest.
_CODE_DIGEST_LENGTH = 64
_LONGEST_QUOTED = 40  # characters


def identity(reference: Reference, options: Options, theory: TheoryEntry) -> dict[str, Any]:
    """What the solver's stages depend on, down to the phases of the orbitals, in JSON's types."""
    settings = {name: value for name, value in asdict(options).items() if name != "max_memory"}
    described = {"options": settings, "reference": _fingerprint(reference)}
    if options.theory:
        described["theory"] = theory.digest
    return json.loads(json_text(described))


def calculation_difference(stored: dict[str, Any], given: dict[str, Any]) -> str | None:
    """How two identities differ, in words. A theory counts by its content, wherever it lies."""
    if stored == given:
        return None
    paths = [Path(each["options"]["theory"]) for each in (stored, given) if each["options"].get("theory")]
    return difference(_comparable(_with_safe_cuts(stored, given), paths), _comparable(given, paths))


def difference(stored: Any, given: Any, where: str = "") -> str | None:
    """The first place where two JSON values differ, in words."""
    if stored == given:
        return None
    if isinstance(stored, dict) and isinstance(given, dict):
        # A key that one side lacks is like None, so a later release may add options that default to it.
        found = (difference(stored.get(key), given.get(key), key) for key in stored | given)
        return next(filter(None, found), None)
    if max(len(repr(stored)), len(repr(given))) > _LONGEST_QUOTED:
        return f"its {where or 'input'} differs"
    return f"its {where or 'input'} is {stored!r}, not {given!r}"


def _with_safe_cuts(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1 had no safe cuts, and its job is the same job with them.

    None of that release's solver stages is used again, so nothing that was cut there is mixed in.
    """
    options = stored["options"]
    if "ensemble" in options:
        return stored
    safe = {name: cut for name, cut in given["options"]["thresholds"].items() if name.endswith(SAFE_SUFFIX)}
    return stored | {"options": options | {"thresholds": safe | options["thresholds"]}}


def _comparable(described: dict[str, Any], paths: list[Path]) -> dict[str, Any]:
    """`ensemble` acts through the reference alone, and the path of a theory through its digest."""
    theory = described.get("theory")
    if theory and len(theory) == _CODE_DIGEST_LENGTH:
        folder = next((path for path in paths if _code_digest(path) == theory), None)
        theory = theory if folder is None else open_library(folder).theory.digest
    return described | {
        "theory": theory,
        "options": described["options"] | {"theory": None, "ensemble": None},
    }


def _code_digest(folder: Path) -> str | None:
    if not (folder / "__init__.py").is_file():
        return None
    return hashlib.sha256(
        b"".join(source.read_bytes() for source in sorted(folder.rglob("*.py")))
    ).hexdigest()


def _fingerprint(reference: Reference) -> str:
    digest = hashlib.sha256()
    for name in PHASED:
        if getattr(reference, name) is not None:
            digest.update(np.ascontiguousarray(getattr(reference, name)).tobytes())
    return digest.hexdigest()
