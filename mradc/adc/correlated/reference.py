"""A reference with its amplitudes: what calculations of several kinds and methods share."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from threading import RLock

import numpy as np

from mradc.adc.kernels.evaluator import Evaluator
from mradc.adc.kernels.orbitals import Orbitals
from mradc.adc.kernels.tensors import ReferenceTensors
from mradc.adc.operators.memory import fitting_runner
from mradc.adc.operators.runner import Runner
from mradc.adc.options import Options
from mradc.adc.theory.library import open_library
from mradc.base import threads
from mradc.base.errors import AccuracyWarning, merged, recording
from mradc.base.machine import without_collection
from mradc.base.manifest import ACTIVE, CORE, EXTERNAL, MANIFOLD_CUT, Key, Role
from mradc.base.progress import step
from mradc.engine.tensors.program import Stages, evaluated
from mradc.reference import Reference

from .amplitudes import AmplitudeChoices, Amplitudes
from .densities import ReferenceDensities


class CorrelatedReference:
    """exp(T - T+)|0>. Nothing is computed until a kernel reads it, and then only once."""

    def __init__(self, reference: Reference, options: Options, stages: Stages | None = None) -> None:
        self.reference, self._stages = reference, stages
        unfrozen = reference.ncore - len(options.frozen_orbitals)
        sizes = {CORE: unfrozen, ACTIVE: reference.ncas, EXTERNAL: reference.nexternal}
        empty = "".join(space for space, size in sizes.items() if not size)
        self.is_listed = bool(options.casci_states or reference.space.bond_dimension)
        self.library = open_library(options.theory, empty, reference.verbose, self.is_listed)
        theory = self.library.theory
        self.choices = AmplitudeChoices(
            None if options.amplitudes is None else theory.schemes[options.amplitudes],
            theory.second_order[options.second_order],
            {name: cut for name, cut in options.thresholds.items() if name != MANIFOLD_CUT},
            options.resolvent,
        )
        self._frozen, self._edge = options.frozen_orbitals, options.core_holes
        self._in_use = RLock()
        self.densities = cache(self._densities)
        self.warnings = reference.warnings  # and later those of the amplitudes

    def has_same_amplitudes(self, other: "CorrelatedReference") -> bool:
        """For one on the same reference. The edge counts, since it cuts the core into blocks."""

        def deciding(side: CorrelatedReference) -> tuple[object, ...]:
            return (
                side.library.theory.digest,
                side.choices,
                side.is_listed,
                side._frozen,
                side._edge,
                side.reference.max_memory,
            )

        return deciding(self) == deciding(other)

    @cached_property
    def tensors(self) -> ReferenceTensors:
        return ReferenceTensors(Orbitals(self.reference, self._frozen, self._edge), self._stages)

    @cached_property
    def evaluator(self) -> Evaluator:
        """Runs any kernel, with the amplitudes."""
        return Amplitudes(Evaluator(self.library, self.tensors), self.choices).evaluator

    @cached_property
    def lean_evaluator(self) -> Evaluator:
        return self.evaluator.lean()

    @contextmanager
    def running(self) -> Iterator[None]:
        """To be entered around any work. Calculations in several threads take turns."""
        with self._in_use, threads.one_pool(), without_collection(), recording() as said:
            try:
                yield
            finally:  # later results do not compute the amplitudes again
                doubts = [text for text in said if text.category is AccuracyWarning]
                self.warnings = merged(self.warnings, doubts)

    def _densities(self, highest_order: int) -> np.ndarray:
        """As `ReferenceDensities.by_order` gives them."""
        with step("Density of the reference", self.reference.verbose), self.running():
            densities = ReferenceDensities(self.evaluator, highest_order)
            runner = Runner(densities.traces, self._stages, runs=len(self.reference.level))
            return densities.by_order(fitting_runner(self.tensors, runner, len(self.reference.level)))

    def energy(self, order: int) -> float:
        """<0| Ht |0> of one order."""
        with self.running():
            tracer = self.tensors.tracer
            node = tracer.node(tracer.kept(self.evaluator.value(Key(Role.ENERGY, order))))
            block = node and node.block(())
            return float(block.factor * evaluated([block.task], self._stages)[0].data[0, 0]) if block else 0.0
