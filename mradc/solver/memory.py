"""How much memory a solve takes, from its plan, and how many vectors may go through the kernels at once."""

from typing import NamedTuple

from mradc.errors import InputError
from mradc.tensors.program import MB_PER_ELEMENT, Program

from .davidson import GUARDS, subspace_limit
from .problem import Problem

# More vectors than fill this many MB gain nothing from going through the kernels together.
USEFUL_BATCH_MB = 200.0


class Estimate(NamedTuple):
    megabytes: float
    batch: int


def for_roots(problem: Problem, nroots: int) -> Estimate:
    # The roots are taken to spread over the irreps, though not evenly.
    nroots = min(nroots, problem.most_coordinates)
    per_sector = -(-nroots // min(3, len(problem.workspace.reference.irrep_names)))
    # Vectors and images of the subspace, and the block that is on its way through the kernels.
    vectors = 2 * min(subspace_limit(per_sector), problem.most_coordinates) + 3 * (per_sector + GUARDS)
    return _estimate(problem, problem.plan(), vectors, per_sector + GUARDS)


def for_moments(problem: Problem, program: Program, nroots: int) -> Estimate:
    nroots = min(nroots, problem.most_coordinates)
    return _estimate(problem, program, nroots, nroots)


def _estimate(problem: Problem, program: Program, vectors_held: int, vectors_run: int) -> Estimate:
    workspace = problem.workspace
    setup, held, per_vector = program.memory()
    ladder = workspace.four_external
    fixed = workspace.reference.integrals.memory(four_external=ladder.used) + ladder.memory * ladder.used
    fixed += MB_PER_ELEMENT * workspace.space.held_elements
    running = fixed + held + MB_PER_ELEMENT * vectors_held * problem.most_coordinates
    room = min(USEFUL_BATCH_MB, workspace.reference.max_memory - running)
    batch = max(1, int(room / max(per_vector, 1e-3)))
    return Estimate(max(fixed + setup, running + min(batch, vectors_run) * per_vector), batch)


def too_large(megabytes: float, max_memory: float) -> InputError:
    return InputError(
        f"this job needs about {max(megabytes, 1):.0f} MB, more than max_memory = {max_memory:g} MB; "
        "raise max_memory, choose one multiplicity or freeze more of the core"
    )
