"""The options of a calculation, checked and completed from the tables of the theory."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from mradc.base.errors import InputError, unknown
from mradc.base.manifest import BlocksEntry, TheoryEntry
from mradc.kernels.library import open_library

RESOLVENTS = ("linear", "imaginary-time")


@dataclass(frozen=True)
class Options:
    method: str
    kind: str
    ncvs: int
    edge: tuple[int, ...] | None
    frozen: int
    ncasci: int | None
    amplitudes: str | None  # None if the method has T = 0
    second_order: str
    thresholds: dict[str, float]
    max_memory: float | None
    resolvent: str
    theory: str | None
    ensemble: bool


def whole_number(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive number, not {value!r}")
    return float(value)


def choice(name: str, value: Any, known: Collection[str]) -> str:
    """One of the known names, given in any letter case."""
    for candidate in known:
        if isinstance(value, str) and candidate.lower() == value.strip().lower():
            return candidate
    raise unknown(name, value, known)


def resolve(
    method: str = "mr-adc(1)",
    kind: str = "ee",
    ncvs: int = 0,
    edge: Iterable[int] | None = None,
    frozen: int = 0,
    ncasci: int | None = None,
    amplitudes: str | None = None,
    second_order: str = "core-external",
    thresholds: Mapping[str, float] | None = None,
    max_memory: float | None = None,
    resolvent: str = "linear",
    theory: str | os.PathLike[str] | None = None,
    ensemble: bool = True,
    **others: Any,
) -> Options:
    """Check all that can be checked without a reference."""
    for name in others:
        raise unknown("option", name, [field.name for field in fields(Options)])
    if not isinstance(ensemble, bool):
        raise InputError(f"ensemble must be True or False, not {ensemble!r}")
    if theory is not None and not isinstance(theory, str | os.PathLike):
        raise InputError(f"theory must be the path of a theory file or of its kernels, not {theory!r}")
    folder = None if theory is None else os.path.abspath(theory)
    tables = open_library(folder).theory
    method, kind = choice("method", method, tables.methods), choice("kind", kind, tables.kinds)
    declared = tables.methods[method]
    scheme = _scheme(tables, method, kind, amplitudes)
    ncvs, in_edge = whole_number("ncvs", ncvs), _edge(edge)
    if in_edge and ncvs:
        raise InputError("give either ncvs or edge, not both")
    if (ncvs or in_edge) and not tables.kinds[kind].probe.lower:
        raise InputError(
            f'{"ncvs" if ncvs else "edge"} does not go with kind "{kind}": attachment makes no core hole'
        )
    if (ncvs or in_edge) and ncasci is not None:
        raise InputError(
            "ncasci does not go with core-valence separation (ncvs or edge), which has no CASCI states"
        )
    defaults = tables.schemes[scheme].thresholds if scheme else {}
    known = {name for entry in tables.schemes.values() for name in entry.thresholds} | {"h"}
    return Options(
        method,
        kind,
        ncvs,
        in_edge,
        whole_number("frozen", frozen),
        None if ncasci is None else whole_number("ncasci", ncasci),
        scheme,
        choice("second_order", second_order, tables.second_order),
        defaults | {"h": declared.overlap_cut} | _thresholds(thresholds, sorted(known)),
        None if max_memory is None else positive_number("max_memory", max_memory),
        choice("resolvent", resolvent, RESOLVENTS),
        folder,
        ensemble,
    )


def highest_order(blocks: BlocksEntry) -> int:
    return max(order or 0 for orders in (blocks.moments, *blocks.matrix) for order in orders)


def _scheme(tables: TheoryEntry, method: str, kind: str, amplitudes: str | None) -> str | None:
    default = tables.methods[method].amplitudes
    scheme = default if amplitudes is None else choice("amplitudes", amplitudes, tables.schemes)
    if default is None or scheme is None:
        return None
    if highest_order(tables.methods[method].kinds[kind]) > tables.schemes[scheme].highest_order:
        raise InputError(f'amplitudes="{scheme}" does not reach the order of {method}; use "{default}"')
    return scheme


def _edge(edge: Iterable[int] | None) -> tuple[int, ...] | None:
    if edge is None:
        return None
    if isinstance(edge, str) or not isinstance(edge, Iterable) or getattr(edge, "ndim", 1) != 1:
        raise InputError(f"edge must be a list of core orbitals, not {edge!r}")
    orbitals = sorted(whole_number("each orbital of edge", orbital) for orbital in edge)
    if not orbitals or len(set(orbitals)) < len(orbitals):
        raise InputError(f"edge must name at least one core orbital, and each only once, not {orbitals}")
    return tuple(orbitals)


def _thresholds(given: Mapping[str, float] | None, known: Collection[str]) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"thresholds must be a mapping with any of {', '.join(known)}, not {given!r}")
    for name, value in given.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
            name = choice("threshold", name, known)
            raise InputError(f"the threshold {name} must be at least 0 and below 1, not {value!r}")
    return {choice("threshold", name, known): float(value) for name, value in given.items()}
