"""One method and kind on a correlated reference: its manifolds, and M over them."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property

import numpy as np

from mradc.adc.correlated.bases import OverlapCut
from mradc.adc.correlated.reference import CorrelatedReference
from mradc.adc.manifolds.lists import CasciLists, StateList
from mradc.adc.manifolds.manifold import Manifold, Manifolds
from mradc.adc.manifolds.secular import SecularMatrix, SecularPlan
from mradc.adc.operators.blocks import Trace
from mradc.adc.operators.memory import Footprint, fitting_runner, too_large
from mradc.adc.operators.runner import Runner
from mradc.adc.options import Options, highest_order
from mradc.base.errors import InputError
from mradc.base.manifest import MANIFOLD_CUT
from mradc.base.progress import step
from mradc.engine.linalg.matrix import SectorMatrix
from mradc.engine.tensors.program import Stages

from .memory import solver_footprint

LARGE_ACTIVE_SPACE = 10  # orbitals; from here on, CI vectors take most of the memory


class Calculation:
    """What the solves and properties of one spectrum share. Nothing is computed until it is asked for."""

    def __init__(
        self,
        correlated: CorrelatedReference,
        options: Options,
        stages: Stages | None = None,
        core: "Calculation | None" = None,
        shared_out: Callable[..., SectorMatrix] | None = None,
    ) -> None:
        """A valence partner has options without an edge, and the calculation with the edge as its `core`.
        `shared_out` makes M for a cluster."""
        self.shared_out = shared_out
        self.core, self.has_core_hole = core, bool(options.core_holes)
        self.correlated, self.options, self.stages = correlated, options, stages
        self.reference, self.running = correlated.reference, correlated.running
        theory = correlated.library.theory
        self.method, self.kind = theory.methods[options.method], theory.kinds[options.kind]
        self.blocks, self.probe = self.method.kinds[options.kind], self.kind.probe
        self._plans: dict[tuple[object, ...], SecularPlan] = {}
        self._lists = cache(self._new_lists)
        self._listed_roots: int | None = None  # for which the lists are chosen, if not for those asked
        # An operator is made once, so that the memory estimate and each of its uses share one plan.
        self.shared = cache(lambda operator, *arguments: operator(self, *arguments))

    def with_thresholds(self, thresholds: dict[str, float], nroots: int) -> "Calculation":
        """Any list keeps the states that this calculation has for so many roots."""
        options = self.options.replace(thresholds=thresholds)
        core = self.core and self.core.with_thresholds(thresholds, nroots)
        correlated = core.correlated if core else CorrelatedReference(self.reference, options)
        other = Calculation(correlated, options, core=core, shared_out=self.shared_out)
        other._casci_lists, other._listed_roots = self._casci_lists, nroots
        return other

    @cached_property
    def manifolds(self) -> Manifolds:
        scheme = self.correlated.choices.scheme
        cut = OverlapCut(self.options.thresholds[MANIFOLD_CUT], smooth=bool(scheme and scheme.smooth))
        evaluator, ncasci = self.correlated.evaluator, self.options.ncasci
        return Manifolds(
            evaluator, self.blocks, self.probe, cut, ncasci, self.has_core_hole, self._casci_lists
        )

    @cached_property
    def _casci_lists(self) -> CasciLists | None:
        if not self.correlated.is_listed:
            return None
        electrons = self.reference.nelecas + self.probe.electrons
        return CasciLists(self.correlated.tensors, electrons, self.options.casci_states)

    def lists(
        self, spins: Sequence[int], irreps: Iterable[int] | None, nroots: int, to_solve: bool = True
    ) -> tuple[StateList, ...]:
        """One for each spin, if Z is a list. Unless they are `to_solve`, they have only their usual sizes."""
        return self._lists(
            tuple(spins), tuple(self._relative(irreps)), self._listed_roots or nroots, to_solve
        )

    def _new_lists(
        self, spins: tuple[int, ...], irreps: tuple[int, ...], nroots: int, to_solve: bool
    ) -> tuple[StateList, ...]:
        if self._casci_lists is None or self.has_core_hole:
            return ()
        sectors = (self._casci_lists.found if to_solve else self._casci_lists.expected)(spins, irreps, nroots)
        electrons = self.reference.nelecas + self.probe.electrons
        return tuple(
            StateList(self.correlated.tensors, electrons, *own, irreps)
            for own in sectors.items()
            if own[0] in self._casci_lists.spins
        )

    def _relative(self, irreps: Iterable[int] | None) -> Sequence[int]:
        """All irreps, or some by the reference's own numbers for them, as counted from the reference's."""
        orbitals = self.correlated.tensors.orbitals
        order, shift = orbitals.order, orbitals.shift
        return range(order) if irreps is None else [irrep ^ shift for irrep in irreps if irrep < order]

    def spins(self, multiplicity: int | None) -> list[int]:
        """Those of the manifold, as 2S: all, or the one of a multiplicity."""
        if multiplicity is None:
            return self.manifolds.spins
        spin = multiplicity - 1
        electrons = 2 * self.reference.ncore + self.reference.nelecas + self.probe.electrons
        if (spin - electrons) % 2 or spin > electrons:
            raise InputError(f"a state of {electrons} electrons cannot have multiplicity {multiplicity}")
        return [spin] if spin in self.manifolds.spins else []

    def planned(
        self, spins: Sequence[int], nroots: int, with_rough: bool = False, lists: Sequence[StateList] = ()
    ) -> tuple[SecularPlan, Runner, Footprint]:
        """M within max_memory: by the usual kernels if they fit, and else by the lean ones."""
        needs = []
        for lean in (False,) if self.correlated.is_listed else (False, True):
            request = tuple(spins), lean, with_rough, *lists
            if request not in self._plans:
                evaluator = self.correlated.lean_evaluator if lean else self.correlated.evaluator
                self._plans[request] = SecularPlan(
                    evaluator, self.manifolds, self.method.form, spins, self.stages, with_rough, lists
                )
            plan = self._plans[request]
            runner = plan.runner()
            needed = solver_footprint(self.correlated.tensors, plan, runner, nroots)
            if needed.peak <= self.reference.max_memory:
                return plan, runner, needed
            needs.append(needed.peak)
        raise too_large(min(needs), self.reference.max_memory, self._advice())

    def _advice(self) -> str:
        """What else would save memory."""
        if self.correlated.is_listed:
            return "" if self.has_core_hole else "lower casci_states, choose one irrep"
        return "set casci_states" if self.reference.ncas >= LARGE_ACTIVE_SPACE else ""

    def places(
        self, plan: SecularPlan, irreps: Iterable[int] | None = None, runner: Runner | None = None
    ) -> list[tuple[Manifold, int]]:
        """The sectors of M, for all irreps or for some, by the reference's own numbers for them.

        Given the runner that is to go on with M, the work on the bases is shared with that.
        """
        with step("Orthogonalising the manifold", self.reference.verbose):
            return plan.places(runner or Runner([], self.stages, plan.bases), self._relative(irreps))

    def matrix(
        self, plan: SecularPlan, runner: Runner, places: Sequence[tuple[Manifold, int]]
    ) -> SectorMatrix:
        """This runs all that M hoists, and the result holds it."""

        def make() -> SecularMatrix:
            with step(
                "Amplitudes and intermediates", self.reference.verbose, runner.program.setup_work
            ) as bar:
                return SecularMatrix(plan, runner, places, bar.update)

        return self.shared_out(self, plan, places, make) if self.shared_out else make()

    def runner(self, traces: Iterable[Trace], vectors: int) -> Runner:
        """For any other operator, on so many vectors at a time. It raises if that does not fit max_memory."""
        return fitting_runner(self.correlated.tensors, Runner(traces, self.stages, runs=vectors), vectors)

    @property
    def reference_densities(self) -> np.ndarray:
        """Through the order of the method's properties."""
        return self.correlated.densities(self.method.expectation_order)

    def correlation_energy(self) -> float | None:
        """None below second order."""
        return self.correlated.energy(2) if highest_order(self.blocks) >= 2 else None
