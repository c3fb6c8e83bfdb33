"""The matrix M of one method and some spins in an orthonormal basis: its layout and its product."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mradc.progress import step
from mradc.tensors.program import Program, return_free_memory
from mradc.tensors.tasks import Task
from mradc.tensors.tracing import Tensor

from .kernels import Z
from .members import LabelMember, Member, members_of
from .workspace import FORWARD, TRANSPOSED, Workspace

if TYPE_CHECKING:
    from mradc.calculation import MRADC


PROBED_ELEMENTS, MOST_PROBES = 200_000, 16


class Span(NamedTuple):
    """The coordinates of one channel of one member."""

    member: Member
    name: Any
    spin: int
    where: slice
    shape: tuple[int, ...]

    def of(self, vectors: np.ndarray) -> np.ndarray:
        return vectors[:, self.where].reshape(len(vectors), *self.shape)


class Sector(NamedTuple):
    spin: int
    irrep: int
    coordinates: np.ndarray


def batches(count: int, most: int) -> Iterator[slice]:
    """As few as may be, and of equal size."""
    size = -(-count // -(-count // most))
    return (slice(start, start + size) for start in range(0, count, size))


class Problem:
    """Made without any arithmetic, so that its size is known before the work starts."""

    def __init__(self, workspace: Workspace, spins: Collection[int] | None, projection: int) -> None:
        self.workspace, self.projection = workspace, projection
        options, tables = workspace.options, workspace.kernels.tables
        self.table = tables.METHODS[options.method]["kinds"][options.kind]
        self.members = members_of(workspace, self.table, projection)
        self.all_spins = sorted({spin for member in self.members for spin in member.spins})
        self.spins = [spin for spin in self.all_spins if spins is None or spin in spins]
        creators, annihilators = tables.PROBES[options.kind]
        electrons = workspace.reference.nelecas + creators - annihilators
        parities = {workspace.parity(spin, electrons) for spin in self.spins}
        self.parity = parities.pop() if projection == 0 and len(parities) == 1 else 0
        for member in self.members:
            member.select(self.spins)
        self.tensors = {member.code: member.tensors(self.parity) for member in self.members}
        self.batch, self.megabytes = 1, 0.0  # set from the memory that there is

    @property
    def most_coordinates(self) -> int:
        """About the dimension before overlap eigenvalues are cut."""
        return sum(task.size for member in self.members for task in member.inputs.values())

    def order(self, bra: Member, ket: Member) -> int:
        """The highest order of a block, or -1 if the method leaves it out."""
        order = self.table[bra.code]["matrix"][list(self.table).index(ket.code)]
        return -1 if order is None else order

    @cached_property
    def _products(self) -> dict[tuple[str, Hashable], Task]:
        products: dict[tuple[str, Hashable], Task] = {}
        for bra in self.members:
            results = {code: Tensor() for code in self.tensors[bra.code]}
            for order in range(max(self.order(bra, ket) for ket in self.members) + 1):
                kets: dict[str, Tensor] = {}
                for ket in self.members:
                    for code, tensor in (
                        self.tensors[ket.code].items() if self.order(bra, ket) >= order else ()
                    ):
                        kets[code] = kets.get(code, Tensor()) + tensor
                for row in results:
                    for column, tensor in kets.items():
                        results[row] += self._block(order, row, column, tensor) if tensor else Tensor()
            products |= {(bra.code, name): task for name, task in bra.projected(results).items()}
        return products

    def _block(self, order: int, row: str, column: str, vector: Tensor) -> Tensor:
        name, direction = f"matrix{order}_{row}__{column}", FORWARD
        if name not in self.workspace.kernels:
            name, direction = f"matrix{order}_{column}__{row}", TRANSPOSED
        return self.workspace.run(name, {column: vector}, direction).get(row, Tensor())

    @cached_property
    def _diagonal_shifts(self) -> dict[tuple[str, Hashable], Task]:
        return {
            (member.code, name): task
            for member in self.members
            if isinstance(member, LabelMember) and self.order(member, member) > 0
            for name, task in member.diagonal_shifts().items()
        }

    def prerequisites(self) -> list[Task]:
        return [task for member in self.members for task in member.prerequisites()]

    def plan(self) -> Program:
        """All that a solve computes and has not yet computed."""
        outputs = [*self._products.values(), *self._diagonal_shifts.values(), *self.prerequisites()]
        return Program(outputs, self.workspace.stages)

    @cached_property
    def _layout(self) -> tuple[list[Span], np.ndarray, list[Sector]]:
        with step("Orthogonalising the manifold", self.workspace.reference.verbose):
            Program(self.prerequisites(), self.workspace.stages).prepare()
            pieces = [(member, piece) for member in self.members for piece in member.pieces()]
        spans, start = [], 0
        for member, piece in pieces:
            spans.append(
                Span(
                    member,
                    piece.name,
                    piece.spin,
                    slice(start, start + piece.diagonal.size),
                    piece.diagonal.shape,
                )
            )
            start += piece.diagonal.size
        diagonal = np.concatenate([np.zeros(0), *(piece.diagonal.ravel() for _, piece in pieces)])
        labels = np.concatenate(
            [np.zeros(0, np.int16), *((8 * p.spin + p.irreps).astype(np.int16).ravel() for _, p in pieces)]
        )
        present = np.flatnonzero(np.bincount(labels))
        return (
            spans,
            diagonal,
            [Sector(*divmod(int(label), 8), np.flatnonzero(labels == label)) for label in present],
        )

    @property
    def spans(self) -> list[Span]:
        return self._layout[0]

    @property
    def sectors(self) -> list[Sector]:
        return self._layout[2]

    @property
    def dimension(self) -> int:
        return len(self._layout[1])

    @cached_property
    def _program(self) -> Program:
        self._layout  # noqa: B018  (the bases come first, and are then not planned again)
        program = self.plan()
        with step(
            "Amplitudes and intermediates", self.workspace.reference.verbose, program.setup_steps
        ) as bar:
            program.prepare(bar.update)
        return program

    def release(self) -> None:
        """Drop the intermediates."""
        vars(self).pop("_program", None)
        return_free_memory()

    def diagonal(self) -> np.ndarray:
        """An approximation, for guesses and as a preconditioner."""
        diagonal = self._layout[1].copy()
        for span in self.spans:
            task = self._diagonal_shifts.get((span.member.code, span.name))
            if task:
                diagonal[span.where] += self._program.hoisted(task).ravel()
        return diagonal + self._probed_shifts()

    def compact(self) -> np.ndarray:
        """Which coordinates are of the lowest level and have no electron in an external orbital."""
        marks = np.zeros(self.dimension, bool)
        for span in self.spans:
            marks[span.where] = span.member.compact
        return marks

    def _probed_shifts(self) -> np.ndarray | float:
        """What first order adds to the diagonal of h1, where a method has it: hartrees, for core holes.

        The exact diagonal would need arrays over a label and six active indices. So it is sampled with random
        signs, and smoothed into one term each for the particles, the holes and the active vector.
        """
        spans = [
            s for s in self.spans if s.member.level and self.order(s.member, s.member) > 0 and all(s.shape)
        ]
        if not spans:
            return 0.0
        signs = np.zeros((int(np.clip(PROBED_ELEMENTS // self.dimension, 1, MOST_PROBES)), self.dimension))
        random = np.random.default_rng(0)
        for span in spans:
            signs[:, span.where] = random.choice((-1.0, 1.0), signs[:, span.where].shape)
        samples = signs * (self.multiply(signs) - self._zeroth_order(signs))
        shifts = np.zeros(self.dimension)
        for span in spans:
            block = span.of(samples)
            means = [block.mean(axes, keepdims=True) for axes in ((0, 2, 3), (0, 1, 3), (0, 1, 2))]
            shifts[span.where] = np.ravel(sum(means) - 2 * block.mean())
        return shifts

    def inputs(self, vectors: np.ndarray) -> dict[Task, np.ndarray]:
        return {span.member.inputs[span.name]: span.of(vectors) for span in self.spans}

    def multiply(self, vectors: np.ndarray) -> np.ndarray:
        """M times vectors[n, coordinate]."""
        result = self._zeroth_order(vectors)
        for batch in batches(len(vectors), self.batch):
            images = dict(zip(self._products, self._program.run(self.inputs(vectors[batch])), strict=False))
            self.add(result[batch], images)
        return result

    def add(self, vectors: np.ndarray, images: Mapping[tuple[str, Hashable], np.ndarray]) -> None:
        for span in self.spans:
            if (span.member.code, span.name) in images:
                vectors[:, span.where] += images[span.member.code, span.name].reshape(len(vectors), -1)

    def _zeroth_order(self, vectors: np.ndarray) -> np.ndarray:
        """Outside Z it is diagonal in this basis, but for the coupling of the two levels of one label."""
        result = vectors * self._layout[1]
        lower: dict[Hashable, Span] = {}
        for span in sorted(self.spans, key=lambda span: span.member.level):
            partner = lower.setdefault(span.name, span)
            if span.member.code == Z:
                result[:, span.where] = 0
            elif partner is not span and self.order(partner.member, span.member) >= 0:
                coupling = span.member.basis(span.name)["coupling"]  # type: ignore[union-attr]
                result[:, span.where] += (partner.of(vectors) @ coupling).reshape(len(vectors), -1)
                result[:, partner.where] += (span.of(vectors) @ coupling.T).reshape(len(vectors), -1)
        return result


def dense_matrix(calculation: "MRADC", multiplicity: int) -> tuple[np.ndarray, dict[str, slice]]:
    """All of M for one multiplicity, and where each member lies in it. For checks on small systems."""
    problem = calculation._problem([multiplicity - 1], nroots=1)
    slices: dict[str, slice] = {}
    for span in problem.spans:
        slices[span.member.code] = slice(slices.get(span.member.code, span.where).start, span.where.stop)
    size = problem.dimension
    return problem.multiply(np.eye(size)) if size else np.zeros((0, 0)), slices
