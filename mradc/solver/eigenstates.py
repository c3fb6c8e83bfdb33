"""Finds the lowest roots of a problem, with progress and restart."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mradc.progress import step

from .davidson import Root, lowest_roots
from .members import CasciMember
from .problem import Problem, Sector

SAVE_EVERY = 60.0  # seconds


def eigenstates(
    problem: Problem, sectors: Sequence[Sector], selection: dict[str, Any]
) -> dict[str, np.ndarray]:
    stages = problem.workspace.stages
    stage = "roots " + " ".join(
        f"{name}={selection[name]}" for name in ("nroots", "multiplicity", "irrep", "tol")
    )
    saved = _restored(problem, stages.load(stage)) if stages else None
    if saved is not None and saved["settled"]:
        return saved
    start = (
        []
        if saved is None
        else [saved["vectors"][saved["sectors"] == n][:, s.coordinates] for n, s in enumerate(sectors)]
    )
    diagonal = problem.diagonal()
    last_saved = time.monotonic()
    with step("Eigensolver", problem.workspace.reference.verbose) as bar:

        def on_cycle(roots: Callable[[], list[Root]], residual: float) -> None:
            nonlocal last_saved
            bar.update(1, note=f"largest residual {residual:.1e}")
            if stages and time.monotonic() - last_saved > SAVE_EVERY:
                stages.save(stage, _portable(problem, _arrays(problem, sectors, roots(), settled=False)))
                last_saved = time.monotonic()

        coordinates = [sector.coordinates for sector in sectors]
        limits = (selection[name] for name in ("nroots", "tol", "max_cycle"))
        roots, settled = lowest_roots(
            problem.multiply,
            diagonal,
            coordinates,
            *limits,
            start=start,
            compact=problem.compact(),
            on_cycle=on_cycle,
        )  # type: ignore[misc]
    problem.release()
    found = _arrays(problem, sectors, roots, settled)
    if stages:
        stages.save(stage, _portable(problem, found))
    return found


def _portable(problem: Problem, found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The bases of the labels are saved, but that of Z is made anew, and rounding may rotate its degenerate
    levels. So Z is saved in determinants."""
    return found | {
        f"casci{span.spin}": span.member.bases[span.spin].to_determinants(span.of(found["vectors"]))
        for span in problem.spans
        if isinstance(span.member, CasciMember)
    }


def _restored(problem: Problem, saved: dict[str, np.ndarray] | None) -> dict[str, np.ndarray] | None:
    if saved is None or saved["vectors"].shape[1] != problem.dimension:
        return None
    vectors = saved["vectors"].copy()
    for span in problem.spans:
        if isinstance(span.member, CasciMember):
            vectors[:, span.where] = span.member.bases[span.spin].from_determinants(
                saved[f"casci{span.spin}"]
            )
    return saved | {"vectors": vectors}


def _arrays(
    problem: Problem, sectors: Sequence[Sector], roots: Sequence[Root], settled: bool
) -> dict[str, np.ndarray]:
    vectors = np.zeros((len(roots), problem.dimension))
    for vector, root in zip(vectors, roots, strict=True):
        # The sign of an eigenvector is arbitrary; this one does not depend on the path of the iteration.
        leading = np.argmax(np.abs(root.vector) > 0.9 * np.abs(root.vector).max())
        vector[sectors[root.sector].coordinates] = root.vector * np.sign(root.vector[leading])
    return {
        "vectors": vectors,
        "energies": np.array([root.energy for root in roots]),
        "residuals": np.array([root.residual for root in roots]),
        "sectors": np.array([root.sector for root in roots]),
        "spins": np.array([sectors[root.sector].spin for root in roots]),
        "irreps": np.array([sectors[root.sector].irrep for root in roots]),
        "settled": np.array(settled),
    }
