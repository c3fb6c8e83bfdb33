"""The matrix M of some spins, as the solvers see it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from mradc.base.manifest import Role
from mradc.linalg.matrix import Sector, SectorMatrix, Vectors
from mradc.tensors.program import Stages
from mradc.tensors.tasks import Task

from .casci import CasciMember
from .coordinates import Coordinates, Span, Vector, VectorPart
from .evaluator import Evaluator
from .labels import FormSpan, LabelMember
from .manifolds import Manifold, Manifolds
from .operators import BlockOperator, Trace, through
from .runner import Runner

# The diagonal of h1 is sampled with as many vectors as have this many elements, and at most that many.
PROBED_ELEMENTS, MOST_PROBES = 200_000, 16


class SecularPlan:
    """The traces of M, made without any arithmetic, so that a job's size is known before it starts."""

    def __init__(
        self, evaluator: Evaluator, manifolds: Manifolds, spins: Sequence[int], stages: Stages | None
    ) -> None:
        self.orders, self.stages = manifolds.blocks.matrix, stages
        self.manifolds = [manifolds.of_spin(spin) for spin in spins]
        operator = BlockOperator(evaluator, Role.MATRIX, self._kernel_orders)
        self.traces: dict[Coordinates, Trace] = {}
        self.shifts: dict[Span, Task] = {}
        for manifold in self.manifolds:
            self.traces[manifold.head] = self._trace(operator, manifold, manifold.head)
            self.traces[manifold.tail] = self._trace(
                operator, manifold.head if self.tail_is_diagonal(manifold) else manifold, manifold.tail
            )
            for member in manifold.head.parts:
                if isinstance(member, LabelMember) and self.order(member, member):
                    self.shifts |= member.diagonal_shifts()
        self.bases = [task for manifold in self.manifolds for task in manifold.bases()]

    def runner(self) -> Runner:
        """For all that has not been computed yet."""
        return Runner(self.traces.values(), self.stages, [*self.bases, *self.shifts.values()])

    def order(self, bra: VectorPart, ket: VectorPart) -> int | None:
        return self.orders[bra.position][ket.position]

    def tail_is_diagonal(self, manifold: Manifold) -> bool:
        return not any(self.order(*pair) for pair in product(manifold.tail.parts, repeat=2))

    def _kernel_orders(self, bra: VectorPart, ket: VectorPart) -> range:
        """Outside Z, order 0 keeps the label, and is known from the bases."""
        is_casci = isinstance(bra, CasciMember) and isinstance(ket, CasciMember)
        return through(self.order(bra, ket), 0 if is_casci else 1)

    def _trace(self, operator: BlockOperator, bra: Coordinates, ket: Coordinates) -> Trace:
        trace = operator.product(bra, ket)
        for row, column in product(bra.parts, ket.parts):
            if (
                isinstance(row, LabelMember)
                and isinstance(column, LabelMember)
                and row.level != column.level
                and self.order(row, column) is not None
            ):
                for ours, theirs in product(row.spans, column.spans):
                    if ours.shares_labels(theirs):
                        trace.parts.setdefault(ours, []).append(
                            ours.coupled_to(theirs, trace.variables[0].inputs[theirs])
                        )
        return trace

    def places(self, runner: Runner, irreps: Sequence[int]) -> list[tuple[Manifold, int]]:
        """The manifolds and irreps that have any coordinate. This computes the bases."""
        runner.program.prepare(only=set(self.bases))
        return [(manifold, irrep) for manifold in self.manifolds for irrep in irreps if manifold.size(irrep)]


class SecularMatrix(SectorMatrix):
    """M with a sector for each of some places. It holds what the kernels hoist."""

    def __init__(
        self,
        plan: SecularPlan,
        runner: Runner,
        places: Sequence[tuple[Manifold, int]],
        on_work: Callable[[int], object] | None = None,
    ) -> None:
        self._plan, self._runner, self.places = plan, runner, places
        runner.program.prepare(on_work)
        self._zeroth = [
            manifold.joined(
                {span: span.energies(irrep) for span in manifold.spans if isinstance(span, FormSpan)}, irrep
            ).values
            for manifold, irrep in places
        ]

    @cached_property
    def sectors(self) -> list[Sector]:  # type: ignore[override]
        values = self._runner.further()
        sampled = self._sampled_shifts()
        sectors = []
        for number, (manifold, irrep) in enumerate(self.places):
            shifts = {
                span: values[task] for span, task in self._plan.shifts.items() if span in manifold.spans
            }
            arrays = {
                span: span.layout.packed(dense, irrep)
                for span, dense in (shifts | sampled.get(manifold, {})).items()
            }
            arrays |= {
                span: span.basis(irrep).diagonal for span in manifold.spans if isinstance(span, CasciMember)
            }
            diagonal = manifold.joined(arrays, irrep).values + self._zeroth[number]
            marks = {
                span: np.ones(span.layout.sizes[irrep])
                for member in manifold.parts
                if member.compact
                for span in member.spans
            }
            compact = manifold.head.joined(marks, irrep).values > 0
            is_diagonal = self._plan.tail_is_diagonal(manifold)
            if is_diagonal:
                self._zeroth[number] = self._zeroth[number][: len(compact)].copy()
            sectors.append(Sector(diagonal, len(compact), is_diagonal, compact))
        return sectors

    def on_heads(self, heads: Vectors) -> dict[int, np.ndarray]:
        images = self._products(heads, lambda manifold: manifold.head)
        for number, vectors in heads.items():
            images[number][:, : vectors.shape[1]] += vectors * self._zeroth[number][: vectors.shape[1]]
        return images

    def on_tails(self, tails: Vectors) -> dict[int, np.ndarray]:
        images = self._products(tails, lambda manifold: manifold.tail)
        for number, vectors in tails.items():
            manifold, irrep = self.places[number]
            if not self._plan.tail_is_diagonal(manifold):
                head = manifold.head.size(irrep)
                images[number][:, head:] += vectors * self._zeroth[number][head:]
        return images

    def _products(self, vectors: Vectors, part: Callable[[Manifold], Coordinates]) -> dict[int, np.ndarray]:
        """What the traces give, which is all but the diagonal of order 0."""
        images = {}
        for manifold in self._plan.manifolds:
            trace = self._plan.traces[part(manifold)]
            given, results = [], []
            for number, block in vectors.items():
                own, irrep = self.places[number]
                if own is manifold:
                    images[number] = np.zeros((len(block), trace.target.size(irrep)))
                    given += [Vector(irrep, row) for row in block]
                    results += [Vector(irrep, row) for row in images[number]]
            self._runner.add(trace, results, given)
        return images

    def _sampled_shifts(self) -> dict[Manifold, dict[Span, np.ndarray]]:
        """What first order adds to the diagonal of h1, where a method has it: hartrees, for core holes.

        The exact diagonal would need arrays over a label and six active indices. So it is sampled with random
        signs, and smoothed into one term each for the particles, the holes and the active vector.
        """
        random = np.random.default_rng(0)
        shifts = {}
        for manifold in self._plan.manifolds:
            own = {
                n: irrep
                for n, (other, irrep) in enumerate(self.places)
                if other is manifold and manifold.tail.size(irrep)
            }
            spans = [
                span
                for member in manifold.tail.parts
                if self._plan.order(member, member)
                for span in member.spans
            ]
            if not own or not spans:
                continue
            count = int(
                np.clip(PROBED_ELEMENTS // sum(map(manifold.tail.size, own.values())), 1, MOST_PROBES)
            )
            signs = {
                number: random.choice((-1.0, 1.0), (count, manifold.tail.size(irrep)))
                for number, irrep in own.items()
            }
            images = self._products(signs, lambda each: each.tail)
            samples = [
                Vector(own[n], np.mean(signs[n] * images[n][:, -signs[n].shape[1] :], axis=0)) for n in own
            ]
            shifts[manifold] = {span: _smoothed(manifold.tail, span, samples) for span in spans}
        return shifts


def _smoothed(coordinates: Coordinates, span: Span, samples: list[Vector]) -> np.ndarray:
    def dense(vectors: list[Vector]) -> np.ndarray:
        return sum(span.layout.dense(coordinates.array(span, vector), vector.irrep) for vector in vectors)  # type: ignore[return-value]

    values, counts = dense(samples), dense([Vector(irrep, np.ones(len(row))) for irrep, row in samples])
    overall = values.sum() / max(counts.sum(), 1)
    smoothed = np.full(values.shape, overall)
    for axis in range(values.ndim):
        others = tuple(other for other in range(values.ndim) if other != axis)
        smoothed += (values - overall * counts).sum(others, keepdims=True) / np.maximum(
            counts.sum(others, keepdims=True), 1
        )
    return smoothed
