"""How much memory a solve takes, from its plan, and how many vectors may go through the kernels at once."""

from typing import NamedTuple

from mradc.tensors.program import MB_PER_ELEMENT

from .davidson import GUARDS, subspace_limit
from .problem import USEFUL_BATCH_MB, Problem


class Estimate(NamedTuple):
    megabytes: float
    batch: int


def estimate(problem: Problem, nroots: int) -> Estimate:
    workspace = problem.workspace
    setup, held, per_vector = problem.plan().memory()
    ladder = workspace.four_external
    fixed = workspace.reference.integrals.memory(four_external=ladder.used) + ladder.memory * ladder.used
    fixed += MB_PER_ELEMENT * workspace.space.held_elements
    # The roots are taken to spread over the irreps, though not evenly.
    per_sector = -(-nroots // min(3, len(workspace.reference.irrep_names)))
    # Vectors and images of the subspace, and the block that is on its way through the kernels.
    vectors = 2 * subspace_limit(per_sector) + 3 * (per_sector + GUARDS)
    iterating = fixed + held + MB_PER_ELEMENT * vectors * problem.most_coordinates
    room = min(USEFUL_BATCH_MB, workspace.reference.max_memory - iterating)
    batch = max(1, int(room / max(per_vector, 1e-3)))
    return Estimate(max(fixed + setup, iterating + min(batch, per_sector + GUARDS) * per_vector), batch)
