"""The strengths of all states within an energy window, from the moment vectors."""

import warnings

import numpy as np

from mradc.errors import MRADCWarning
from mradc.progress import step

from . import lanczos
from .moments import Moments, Spins
from .problem import Problem

MAX_STEPS = 10_000


def bright_spins(reference_spin: int, kind: str) -> list[int]:
    return [reference_spin] if kind == "ee" else [reference_spin - 1, reference_spin + 1]


def window_sticks(problem: Problem, grid: np.ndarray, half_width: float) -> lanczos.Sticks:
    reference, stages = problem.workspace.reference, problem.workspace.stages
    stage = f"window {grid[0]!r} {grid[-1]!r} {len(grid)} {half_width!r}"
    if stages and (saved := stages.load(stage)):
        return saved["energies"], saved["strengths"]
    if not problem.dimension:
        return np.zeros(0), np.zeros(0)
    excites = problem.workspace.options.kind == "ee"
    moments = Moments(problem)
    probes: dict[Spins, np.ndarray]
    if excites:
        probes = {(problem.projection, spin, spin): np.asarray(reference.dipoles) for spin in (1, -1)}
    else:
        units = np.eye(len(moments.components) * len(reference.fock))
        probes = dict(zip(moments.components, np.hsplit(units, len(moments.components)), strict=True))
    sectors = [
        (sector.coordinates, 2 / 3 if excites else (sector.spin + 1) / (reference.spin + 1))
        for sector in problem.sectors
    ]
    starts = moments.vectors(probes)
    with step("Lanczos chains", reference.verbose) as bar:
        sticks, converged = lanczos.spectral_sticks(
            problem.multiply, sectors, starts, grid, half_width, excites, MAX_STEPS, bar.update
        )
    problem.release()
    if not converged:
        message = f"the spectrum did not converge in {MAX_STEPS} Lanczos steps; raise the broadening"
        warnings.warn(message, MRADCWarning, stacklevel=3)
    elif stages:
        stages.save(stage, {"energies": sticks[0], "strengths": sticks[1]})
    return sticks
