"""The cost model that plans are chosen by, and the cost polynomial of a plan."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from math import factorial, prod

from mradc.base.manifest import ACTIVE, COMPONENTS, CORE, EXTERNAL

from .steps import DETERMINANTS, Axis, Step, String, Value, in_order

# All in units of one multiply-add inside a matrix product.
MOVE = 30.0  # to read, write or transpose one element
CALL = 1e6  # to make the calls of one step
HAMILTONIAN = 1000.0  # to apply H_act, per determinant
SYMMETRY = 0.25  # what is left of a step on fixed CI vectors, which the runtime packs across irreps
SIZE_NAMES = {CORE: "core", ACTIVE: "act", EXTERNAL: "ext", "D": "det"}


@dataclass(frozen=True)
class Profile:
    """The job that a plan is tuned for. Orbital counts are raised by half, for the spin blocks."""

    core: float = 12
    external: float = 150
    active: float = 12
    determinants: float = 4000
    calls: float = 60  # how often the part that varies is run
    ci_vectors: float = 150 * 12  # the most that an intermediate should hold
    passing_vectors: float = 0  # or this many, if it is dropped before the first trial vector

    def runs(self, kind: str, varies: bool, largest_vectors: float) -> float:
        """How often the cost of a step is paid, given the size of its largest operand of CI vectors."""
        if varies:
            return self.calls
        return SYMMETRY if kind not in ("einsum", "sum") and largest_vectors > self.determinants else 1

    def size(self, axes: Iterable[Axis]) -> float:
        extent = {
            CORE: self.core,
            EXTERNAL: self.external,
            ACTIVE: self.active,
            COMPONENTS: 1,
            "D": self.determinants,
        }
        return prod(extent[space] for space, _ in axes)

    def excess(self, axes: Iterable[Axis], passing: bool = False) -> float:
        """A penalty for holding an intermediate: infinite if it is not allowed, 0 if it is small."""
        held = list(axes)
        spaces = Counter(space for space, _ in held)
        if spaces[ACTIVE] > (3 if spaces["D"] else 6):
            return float("inf")
        vectors = max(self.ci_vectors, passing * self.passing_vectors)
        limit = vectors * self.determinants if spaces["D"] else 1.5 * (self.core * self.external) ** 2
        size = self.size(held)
        return 1e3 * MOVE * self.calls * size if size > limit else 0.0

    def string_size(self, string: String) -> float:
        """Only unique combinations of adjacent creators, or annihilators, are formed."""
        runs = [len(list(run)) for _, run in groupby(creates for creates, _ in string)]
        return self.active ** len(string) / prod(map(factorial, runs))


ITERATED = Profile()
# Without Z, work on CI vectors can be hoisted whole, by way of a vector for each label and ket string.
CONTRACTED = Profile(passing_vectors=150 * 12**2)
# For active spaces so large that no CI vector can be kept for each operator of the manifold.
LEAN = Profile(determinants=400_000, ci_vectors=150)
# For a property, which is applied to a few states and a few operators.
OCCASIONAL = Profile(calls=15)
RUN_ONCE = Profile(calls=2)


def loops(step: Step) -> set[Axis]:
    """The axes that a step loops over."""
    return {*step.axes, *(axis for value in step.operands for axis in value.axes)} | {
        axis for _, axis in step.left + step.right
    }


def powers(step: Step) -> dict[str, int]:
    """The cost of a step as powers of the numbers of core, active and external orbitals and determinants."""
    spaces = Counter(space for space, _ in loops(step))
    spaces[ACTIVE] += 4 * (step.kind == "hamiltonian")
    return {size: spaces[space] for space, size in SIZE_NAMES.items() if spaces[space]}


def monomial(step: Step) -> str:
    return " ".join(space if n == 1 else f"{space}^{n}" for space, n in powers(step).items()) or "1"


def polynomial(steps: Iterable[Step]) -> dict[str, int]:
    """How many of the steps have each cost."""
    counts = Counter(monomial(step) for step in steps if step.operands and step.kind != "sum")
    return dict(sorted(counts.items()))


def step_cost(step: Step, profile: Profile) -> float:
    if not step.operands:
        return 0.0
    moved = profile.size(step.axes) + sum(profile.size(value.axes) for value in step.operands)
    work = profile.size(loops(step)) * (HAMILTONIAN if step.kind == "hamiltonian" else 1)
    bra = step.operands[0].axes if step.kind == "transition" else step.axes
    for string, vectors in ((step.left, bra), (step.right, step.operands[-1].axes)):
        work *= profile.string_size(string) / profile.active ** len(string)
        moved += profile.size(vectors) * profile.string_size(string) * bool(string)
    largest = max(profile.size(value.axes) * (DETERMINANTS in value.axes) for value in step.operands)
    return (CALL + work + MOVE * moved) * profile.runs(step.kind, step.varies, largest)


def plan_cost(values: Iterable[Value], profile: Profile) -> float:
    return sum(step_cost(step, profile) for step in in_order(values))
