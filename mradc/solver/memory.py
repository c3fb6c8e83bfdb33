"""How much memory a solve takes, from its plan, and how many vectors may go through the kernels at once."""

from typing import NamedTuple

from mradc.tensors.program import MB_PER_ELEMENT

from .davidson import subspace_limit
from .problem import USEFUL_BATCH_MB, Problem


class Estimate(NamedTuple):
    megabytes: float
    batch: int


def estimate(problem: Problem, nroots: int) -> Estimate:
    workspace = problem.workspace
    setup, held, per_vector = problem.plan().memory()
    ladder = workspace.four_external
    integrals = workspace.reference.integrals.memory(four_external=ladder.used) + ladder.memory * ladder.used
    # Vectors and images of the subspace, and the block that is on its way through the kernels.
    vectors = 2 * subspace_limit(nroots + 2) * subspace_share(problem) + 4 * (nroots + 2)
    iterating = integrals + held + MB_PER_ELEMENT * vectors * problem.most_coordinates
    room = min(USEFUL_BATCH_MB, workspace.reference.max_memory - iterating)
    batch = max(1, int(room / max(per_vector, 1e-3)))
    return Estimate(max(integrals + setup, iterating + min(batch, nroots + 4) * per_vector), batch)


def subspace_share(problem: Problem) -> float:
    """Sectors that hold none of the wanted roots stop growing early."""
    return 1.0 if len(problem.workspace.reference.irrep_names) == 1 else 0.6
