"""How much memory a job takes, from its plan."""

from typing import NamedTuple

from mradc.base.errors import InputError
from mradc.kernels.runner import Runner
from mradc.kernels.secular import SecularPlan
from mradc.kernels.tensors import ReferenceTensors
from mradc.linalg.davidson import GUARDS, basis_limit
from mradc.tensors.program import MB_PER_ELEMENT

SECTORS_WITH_ROOTS = 3  # the roots are taken to spread over the irreps, though not evenly
TRANSIENT_COPIES = 3  # of the new vectors of a cycle: residuals, corrections and images


class Footprint(NamedTuple):
    """In MB."""

    setup: float  # the peak while the hoisted tasks run
    running: float

    @property
    def peak(self) -> float:
        return max(self)


def solver_megabytes(plan: SecularPlan, order: int, nroots: int) -> tuple[float, int]:
    """What the eigensolver holds, and how many vectors it multiplies at a time."""
    sizes = [
        (manifold.most(irrep), manifold.tail.most(irrep), plan.tail_is_diagonal(manifold))
        for manifold in plan.manifolds
        for irrep in range(order)
    ]
    sizes = sorted((entry for entry in sizes if entry[0]), reverse=True)
    busy = sizes[: min(SECTORS_WITH_ROOTS, nroots)]
    elements, vectors = float(sum(size for size, *_ in sizes)), 0
    for size, tail, is_diagonal in busy:
        watched = min(size, -(-(nroots + GUARDS) // len(busy)))
        # A head has its image, and a tail its image too, unless that is known.
        each = (2 * size - tail) + tail * (1 if is_diagonal else 2)
        elements += min(size, basis_limit(watched, size)) * each + TRANSIENT_COPIES * watched * size
        vectors += watched
    return MB_PER_ELEMENT * elements, max(vectors, 1)


def footprint(tensors: ReferenceTensors, runner: Runner, beside: float, vectors: int) -> Footprint:
    """With `beside` MB held while so many vectors are run. This also tells the runner what room it has."""
    setup, held = runner.program.setup_megabytes()
    fixed = tensors.coulomb.megabytes()
    runner.room = tensors.reference.max_memory - fixed - held - beside
    return Footprint(fixed + setup, fixed + held + beside + runner.megabytes(vectors))


def too_large(megabytes: float, max_memory: float) -> InputError:
    return InputError(
        f"this job needs about {max(megabytes, 1):.0f} MB, more than max_memory = {max_memory:g} MB; "
        "raise max_memory, choose one multiplicity or freeze more of the core"
    )
