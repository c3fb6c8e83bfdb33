"""The matrix M of some spins, as the solvers see it."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from mradc.adc.kernels.evaluator import Evaluator
from mradc.adc.operators.blocks import BlockOperator, Trace, through
from mradc.adc.operators.coordinates import Coordinates, Span, Vector, VectorPart
from mradc.adc.operators.runner import Runner
from mradc.base import threads
from mradc.base.manifest import MatrixForm, Role
from mradc.engine.linalg.matrix import Sector, SectorMatrix, Vectors
from mradc.engine.linalg.stretches import add_scaled
from mradc.engine.tensors.program import Stages
from mradc.engine.tensors.tasks import Task

from . import diagonals
from .casci import CasciMember
from .labels import LabelMember
from .lists import StateList
from .manifold import Manifold, Manifolds


class SecularPlan:
    """The traces of M, made without any arithmetic, so that a job's size is known before it starts."""

    def __init__(
        self,
        evaluator: Evaluator,
        manifolds: Manifolds,
        form: MatrixForm,
        spins: Sequence[int],
        stages: Stages | None,
        with_rough: bool,
        lists: Sequence[StateList] = (),
    ) -> None:
        """Only the eigensolver has a use for the rough traces."""
        self.orders, self.stages = manifolds.blocks.matrix, stages
        listed = {own.spins[0]: own for own in lists}
        self.manifolds = [own for spin in spins if (own := manifolds.of_spin(spin, listed.get(spin))).parts]
        operator = BlockOperator(evaluator, Role.MATRIX, self.kernel_orders, form=form)
        self.traces: dict[Coordinates, Trace] = {}
        # The block of h0, a whole order lower but no higher than first, is the preconditioner.
        in_h0 = [pair for manifold in self.manifolds for pair in product(manifold.h0.parts, repeat=2)]
        self.rough_order = min(1, max((self.order(*pair) or 0 for pair in in_h0), default=0) - 1)
        rough = BlockOperator(evaluator, Role.MATRIX, self._rough_orders, form=form)
        self.rough_traces = {
            manifold.h0: rough.product(manifold.h0, manifold.h0) for manifold in self.manifolds if with_rough
        }
        self.shifts: dict[tuple[int, Span], Task] = {}  # by order
        for manifold in self.manifolds:
            self.traces[manifold.h0] = self._trace(operator, manifold, manifold.h0)
            self.traces[manifold.h1] = self._trace(
                operator, manifold.h0 if self.h1_is_diagonal(manifold) else manifold, manifold.h1
            )
            for member in manifold.h0.parts:
                for order in {0, 1}.intersection(self.kernel_orders(member, member)):
                    found = member.diagonal_shifts(order) if isinstance(member, LabelMember) else {}
                    self.shifts |= {(order, span): task for span, task in found.items()}
        self.bases = [task for manifold in self.manifolds for task in manifold.bases()]
        self._idle: Runner | None = None  # as the memory estimate leaves it

    def runner(self) -> Runner:
        """For all that has not been computed yet."""
        if self._idle is None or not self._idle.program.is_untouched:
            traces = [*self.traces.values(), *self.rough_traces.values()]
            self._idle = Runner(traces, self.stages, [*self.bases, *self.shifts.values()])
        return self._idle

    def prepare(
        self, runner: Runner, on_work: Callable[[int], object] | None = None, only: set[Task] | None = None
    ) -> None:
        """As `Program.prepare`. What is hoisted lives only as long as the caller holds the runner."""
        self._idle = None
        runner.program.prepare(on_work, only)

    def order(self, bra: VectorPart, ket: VectorPart) -> int | None:
        return self.orders[bra.position][ket.position]

    def h1_is_diagonal(self, manifold: Manifold) -> bool:
        return not any(self.kernel_orders(*pair) for pair in product(manifold.h1.parts, repeat=2))

    def kernel_orders(self, bra: VectorPart, ket: VectorPart) -> range:
        """Outside Z, order 0 is known from the bases, but for W."""
        if isinstance(bra, LabelMember) and isinstance(ket, LabelMember):
            has_zeroth = bra.is_joined and bra.label == ket.label
        else:
            has_zeroth = isinstance(bra, CasciMember) and isinstance(ket, CasciMember)
        return through(self.order(bra, ket), 0 if has_zeroth else 1)

    def _rough_orders(self, bra: VectorPart, ket: VectorPart) -> range:
        orders = self.kernel_orders(bra, ket)
        return range(orders.start, min(orders.stop, self.rough_order + 1))

    def _trace(self, operator: BlockOperator, bra: Coordinates, ket: Coordinates) -> Trace:
        """The kernels' blocks, and order 0 between the two levels of one label."""
        trace = operator.product(bra, ket)
        rows, columns = (
            [part for part in side.parts if isinstance(part, LabelMember)] for side in (bra, ket)
        )
        inputs = trace.variables[0].inputs
        for row, column in product(rows, columns):
            if row.level == column.level or self.order(row, column) is None:
                continue
            for ours, theirs in product(row.spans, column.spans):
                if ours.shares_labels(theirs):
                    trace.parts.setdefault(ours, []).append(ours.coupled_to(theirs, inputs[theirs]))
        return trace

    def places(self, runner: Runner, irreps: Sequence[int]) -> list[tuple[Manifold, int]]:
        """The manifolds and irreps that have any coordinate. This computes the bases."""
        self.prepare(runner, only=set(self.bases))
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
        plan.prepare(runner, on_work)
        values = runner.further()

        def shifts_through(highest: int) -> dict[Span, np.ndarray]:
            total: dict[Span, np.ndarray] = {}
            for (order, span), task in plan.shifts.items():
                if order <= highest:
                    total[span] = total.get(span, 0) + values[task]
            return total

        shifts, rough_shifts = shifts_through(1), shifts_through(plan.rough_order)
        for manifold in plan.manifolds:
            shifts |= self._sampled_shifts(manifold)

        def described(place: tuple[Manifold, int]) -> tuple[Sector, np.ndarray]:
            manifold, irrep = place
            zeroth, h0 = diagonals.zeroth_order(manifold, irrep), manifold.h0.size(irrep)
            diagonal, is_diagonal = (
                diagonals.of_kernels(manifold, irrep, shifts),
                plan.h1_is_diagonal(manifold),
            )
            diagonal += zeroth
            sector = Sector(diagonal, h0, is_diagonal, diagonals.compact_marks(manifold, irrep))
            # A block of h1 that is diagonal is left to the solvers, which have that diagonal.
            return sector, zeroth[:h0].copy() if is_diagonal else zeroth

        found = threads.each(described, places)
        self.sectors, self._zeroth = [sector for sector, _ in found], [zeroth for _, zeroth in found]
        self._rough_diagonals = [diagonals.of_kernels(own.h0, irrep, rough_shifts) for own, irrep in places]
        if any(trace.parts for trace in plan.rough_traces.values()):
            self.rough_off_diagonal, self.rough_has_states = self._rough_off_diagonal, plan.rough_order > 0

    def _rough_off_diagonal(self, in_h0: Vectors) -> Vectors:
        images = self._products(in_h0, lambda manifold: self._plan.rough_traces[manifold.h0])
        return {number: images[number] - self._rough_diagonals[number] * in_h0[number] for number in in_h0}

    def on_h0(self, in_h0: Vectors) -> dict[int, np.ndarray]:
        images = self._products(in_h0, lambda manifold: self._plan.traces[manifold.h0])
        for number, vectors in in_h0.items():
            images[number][:, : vectors.shape[1]] += vectors * self._zeroth[number][: vectors.shape[1]]
        return images

    def on_h1(self, in_h1: Vectors) -> dict[int, np.ndarray]:
        images = self._products(in_h1, self._of_h1)
        for number, vectors in in_h1.items():
            manifold, irrep = self.places[number]
            if not self._plan.h1_is_diagonal(manifold):
                h0 = manifold.h0.size(irrep)
                add_scaled(images[number][:, h0:], vectors, self._zeroth[number][h0:])
        return images

    def _of_h1(self, manifold: Manifold) -> Trace:
        return self._plan.traces[manifold.h1]

    def _products(self, vectors: Vectors, trace_of: Callable[[Manifold], Trace]) -> dict[int, np.ndarray]:
        """What the traces give, which is all but the diagonal of order 0."""
        images = {}
        for manifold in self._plan.manifolds:
            trace = trace_of(manifold)
            given, results = [], []
            for number, block in vectors.items():
                own, irrep = self.places[number]
                if own is manifold:
                    images[number] = np.zeros((len(block), trace.target.size(irrep)))
                    given += [Vector(irrep, row) for row in block]
                    results += [Vector(irrep, row) for row in images[number]]
            self._runner.add(trace, results, given)
        return images

    def _sampled_shifts(self, manifold: Manifold) -> dict[Span, np.ndarray]:
        numbers = {irrep: number for number, (other, irrep) in enumerate(self.places) if other is manifold}
        shifted = [member for member in manifold.h1.parts if self._plan.kernel_orders(member, member)]

        def multiply(in_h1: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
            images = self._products({numbers[irrep]: block for irrep, block in in_h1.items()}, self._of_h1)
            return {irrep: images[numbers[irrep]] for irrep in in_h1}

        spans = [span for member in shifted for span in member.spans]
        return diagonals.sampled_shifts(manifold.h1, spans, list(numbers), multiply)
