"""Eigenvectors of M, and what follows from them. `States` presents these to the user."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mradc.options import highest_order
from mradc.progress import step
from mradc.solver.members import LabelMember
from mradc.solver.moments import Moments, spin_reduced
from mradc.solver.problem import Problem, Span
from mradc.tensors import threads
from mradc.tensors.program import Program
from mradc.tensors.tracing import without_collection

if TYPE_CHECKING:
    from mradc.calculation import MRADC


class Roots:
    def __init__(
        self,
        calculation: "MRADC",
        problem: Problem,
        selection: dict[str, Any],
        found: Mapping[str, np.ndarray],
    ) -> None:
        self.calculation, self.selection = calculation, selection
        self._problem, self._vectors = problem, found["vectors"]
        self.energies, self.residuals, self.irreps = found["energies"], found["residuals"], found["irreps"]
        self.multiplicities = found["spins"] + 1
        self.settled = bool(found["settled"])  # whether the eigensolver ended by itself
        self.converged = (self.residuals <= selection["tol"]) & self.settled
        self.weights = {name: np.zeros(len(self.energies)) for name in ("active", "single", "double")}
        self.spin_square = np.zeros(len(self.energies))
        for span in problem.spans:
            weight = np.sum(self._vectors[:, span.where] ** 2, axis=1)
            self.weights[span.member.character] += weight
            self.spin_square += weight * span.spin * (span.spin + 2) / 4

    def correlation_energy(self) -> float | None:
        workspace = self._problem.workspace
        if highest_order(workspace.kernels.tables, workspace.options.method, workspace.options.kind) < 2:
            return None
        node = workspace.tracer.node(workspace.kept(workspace.value("energy2")))
        block = node and node.block(())
        return float(block.factor * Program([block.task], workspace.stages).run()[0]) if block else 0.0

    def moments(self) -> np.ndarray:
        return self._moments

    @cached_property
    def _moments(self) -> np.ndarray:
        workspace = self._problem.workspace
        stage = f"moments {self.selection}"
        saved = workspace.stages and self.converged.all() and workspace.stages.load(stage)
        if saved:
            return saved["moments"]
        with (
            step("Transition moments", workspace.reference.verbose),
            threads.one_pool(),
            without_collection(),
        ):
            moments = Moments(self._problem)
            densities = moments.densities(self._vectors)
            shape = (len(self.energies), *[len(workspace.reference.fock)] * moments.rank)
            reduced = (
                spin_reduced(densities, self.multiplicities - 1, workspace.reference.spin)
                if densities
                else np.zeros(shape)
            )
        if workspace.stages and self.converged.all():
            workspace.stages.save(stage, {"moments": reduced})
        return reduced

    def overlap(self, other: "Roots") -> np.ndarray:
        """With the roots of a calculation that differs only in its thresholds."""
        total = np.zeros((len(self.energies), len(other.energies)))
        partners: dict[object, list[Span]] = {}
        for span in other._problem.spans:
            partners.setdefault(_place(span), []).append(span)
        for span in self._problem.spans:
            for partner in partners.get(_place(span), ()):
                ours, theirs = span.of(self._vectors), partner.of(other._vectors)
                total += span.member.overlaps(span.name, ours, partner.member, theirs)  # type: ignore[arg-type]
        return total

    def squared_generator(self, generator: np.ndarray) -> np.ndarray:
        """The expectation value of -G^2, for G = sum of generator[p, q] p+ q, which rotates orbitals within
        their spaces. With the generator of rotations about an axis, that is the squared angular momentum.

        It is a lower bound if G does not annihilate the reference.
        """
        spans = [span for span in self._problem.spans if 0 not in span.shape]
        return np.sum(
            [s.member.squared_generator(generator, s.name, s.of(self._vectors)) for s in spans], axis=0
        )


def _place(span: Span) -> object:
    if isinstance(span.member, LabelMember):
        return span.member.group.operators[0].label, span.member.group.channels.index(span.name)
    return span.name
