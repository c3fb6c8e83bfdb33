"""The public entry point: a reference and options in, states or a spectrum out."""

from concurrent.futures import Executor
from copy import copy
from dataclasses import fields
from functools import partial
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from mradc.adc.correlated.reference import CorrelatedReference
from mradc.adc.coupling.coupled import coupled_states
from mradc.adc.coupling.edges import roots_for_window
from mradc.adc.coupling.spin_orbit import operator_over_orbitals
from mradc.adc.operators.memory import footprint, too_large
from mradc.adc.operators.runner import Runner
from mradc.adc.options import LAST_POSITIONAL, MethodKeys, Options, resolve
from mradc.adc.properties import expectation, integrals, response
from mradc.adc.spectra import lists
from mradc.adc.spectra.calculation import Calculation
from mradc.adc.spectra.checks import check_orbital_counts, warn_about_roots, with_clean_frozen_core
from mradc.adc.spectra.cluster import ClusterMatrix
from mradc.adc.spectra.eigenstates import Selection
from mradc.adc.spectra.moments import planned_moments
from mradc.adc.spectra.roots import Roots
from mradc.adc.spectra.window import window_sticks
from mradc.base import threads, values
from mradc.base.errors import ConvergenceWarning, InputError, merged, recording
from mradc.base.executors import check_executor
from mradc.base.machine import within_limit
from mradc.base.manifest import MANIFOLD_CUT
from mradc.engine.linalg import lanczos
from mradc.interface.supplier import Supplier, identity
from mradc.reference import Reference
from mradc.reference.edge import with_clean_edge
from mradc.reference.ground import warn_unless_ground_state
from mradc.reference.relativity import check_edge_basis
from mradc.reference.state import in_own_orbitals
from mradc.results import Checkpoint, Spectrum, States
from mradc.results.additions.coupled import MEAN_FIELD
from mradc.results.files import PathLike
from mradc.results.spectra.kinds import SpectrumKind
from mradc.results.spectra.spectrum import BROADENING, POINTS, even_grid
from mradc.results.states.operators import checked_frequencies
from mradc.results.storage.resuming import SolverStages, holds_one_component, resumed_reference


def _signature() -> Signature:
    """That of MRADC: the reference, the declared options, and the keywords that are no options."""
    last = list(MethodKeys.entries()).index(LAST_POSITIONAL)
    parameters = [Parameter("reference", Parameter.POSITIONAL_OR_KEYWORD)]
    for place, option in enumerate(fields(MethodKeys)):
        passed = Parameter.KEYWORD_ONLY if place > last else Parameter.POSITIONAL_OR_KEYWORD
        parameters.append(Parameter(option.name, passed, default=option.default, annotation=option.type))
    parameters += [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in ("state", "checkpoint", "executor")
    ]
    return Signature(parameters)


class MRADC:
    """One MR-ADC method on one reference, which is a PySCF object or a `Reference`.

    `state` picks a root of a PySCF object, and `checkpoint` is a file or a `Checkpoint` to resume from.
    An `executor`, such as that of a Dask cluster, shares the products with M.
    docs/options.md describes the other options.
    """

    __signature__ = _signature()

    def __init__(
        self,
        reference: Any,
        *ordered: Any,
        state: int | None = None,
        checkpoint: Checkpoint | PathLike | None = None,
        executor: Executor | None = None,
        **named: Any,
    ) -> None:
        check_executor(executor)
        self._executor = executor
        MethodKeys.check_names(named, "option")
        given = self.__signature__.bind(reference, *ordered, **named).arguments
        del given["reference"]
        # Defaults stay unresolved here, so that `replace` with another method takes that method's.
        self._given = MethodKeys(**given)
        options = resolve(self._given)
        # One component does not know its partners, which `replace` may ask for.
        self._whole = None if options.ensemble else (reference, state)
        if checkpoint is not None and not isinstance(checkpoint, Checkpoint):
            checkpoint = Checkpoint(checkpoint)
        self.checkpoint = checkpoint
        with recording() as said:
            reference = _as_reference(reference, state, options.ensemble, checkpoint)
            if reference.space.bond_dimension:
                options = lists.for_dmrg(self._given, options)
            check_orbital_counts(reference, options)
            self.options = options = with_clean_frozen_core(reference, options)
            if checkpoint is not None:
                reference = resumed_reference(checkpoint, reference)
            self._unlimited = reference
            check_edge_basis(reference, options.edge_orbitals)
            reference = with_clean_edge(reference, options.edge_orbitals)
        self.reference: Reference = reference.with_memory(
            options.max_memory or within_limit(reference.max_memory)
        )
        self._core: MRADC | None = None  # that of which this is the valence partner
        stages = self._stages(options)
        correlated = CorrelatedReference(self.reference, options, stages)
        if correlated.is_listed:
            lists.check_method(options)
            lists.refuse_executor(executor)
        correlated.warnings = merged(correlated.warnings, said)
        shared_out = None if executor is None else partial(ClusterMatrix, executor)
        self._calculation = Calculation(correlated, options, stages, shared_out=shared_out)

    def _stages(self, options: Options, core: Options | None = None) -> SolverStages | None:
        if self.checkpoint is None:
            return None
        described = identity(self.reference, options, core)
        described["options"]["theory"] = None  # it counts by its content, wherever it lies
        return SolverStages.of(self.checkpoint, described)

    def valence(self, method: str | None = None) -> "MRADC":
        """The partner of a calculation with an edge: its amplitudes, and all states without a hole there.

        Its method is by default the one that was named for this calculation, or else that of valence spectra.
        """
        core, own = self._calculation, self.options
        if not core.has_core_hole:
            raise InputError("only a calculation with an edge has a valence partner: set ncvs or edge")
        cuts = {name: cut for name, cut in own.thresholds.items() if name != MANIFOLD_CUT}
        partner = copy(self)
        partner._core, partner._given = self, self._given.replace(method=method or self._given.method)
        shared = {
            "frozen": own.frozen,
            "amplitudes": own.amplitudes,
            "second_order": own.second_order,
            "thresholds": (self._given.thresholds or {}) | cuts,
        }
        partner.options = options = resolve(partner._given.replace(ncvs=0, edge=None, **shared))
        if options.amplitudes != own.amplitudes:
            raise InputError(f"{options.method} cannot share the amplitudes of {own.method}: one has none")
        theory = core.correlated.library.theory
        needed = self._given.second_order or theory.methods[options.method].second_order
        if not set(theory.second_order[needed]) <= set(theory.second_order[own.second_order]):
            raise InputError(
                f'{options.method} needs more amplitudes than {own.method} has: set second_order="{needed}"'
            )
        partner._calculation = Calculation(
            core.correlated, options, self._stages(options, own), core, core.shared_out
        )
        return partner

    def replace(self, **options: Any) -> "MRADC":
        """A calculation on the same reference with some options changed.

        If those leave the amplitudes as they are, as another `kind` does, the two calculations share them,
        unless one has a checkpoint.
        """
        if self._core:
            method = options.pop("method", self._given.method)
            return self._core.replace(**options).valence(method)
        options = self._given.values_of(MethodKeys) | {"executor": self._executor} | options
        if self._whole and options["ensemble"]:
            reference, state = self._whole
            return MRADC(reference, state=state, **options)
        other = MRADC(self._unlimited, **options)
        other._whole = self._whole or other._whole
        correlated = self._calculation.correlated
        is_same_level = options["ensemble"] == self.options.ensemble
        # A checkpoint holds the amplitudes of its own calculation.
        is_in_memory = self.checkpoint is None and other.checkpoint is None
        if is_same_level and is_in_memory and correlated.has_same_amplitudes(other._calculation.correlated):
            other._calculation = Calculation(
                correlated, other.options, shared_out=other._calculation.shared_out
            )
        return other

    def kernel(
        self,
        nroots: int = Selection.nroots,
        multiplicity: int | None = Selection.multiplicity,
        irrep: str | None = Selection.irrep,
        tol: float = Selection.tol,
        max_cycle: int = Selection.max_cycle,
    ) -> States:
        """The lowest states, of one multiplicity and irrep if those are given. `tol` bounds the residuals."""
        wanted = Selection(
            nroots=nroots, multiplicity=multiplicity, irrep=irrep, tol=tol, max_cycle=max_cycle
        )
        with recording() as said:
            roots = Roots(self._calculation, wanted.within(self._calculation))
            warn_about_roots(roots)
        states = Supplier(roots, lambda: self.valence()._calculation).states()
        return states.keep([*self._calculation.correlated.warnings, *said])

    def spectrum(
        self,
        window: tuple[float, float],
        broadening: float = BROADENING,
        points: int = POINTS,
        spin_orbit: bool = False,
    ) -> Spectrum:
        """The strengths of all states, each spread into a Lorentzian of half-width `broadening`, within a
        window (both in hartree). The states below the window are not computed.

        With `spin_orbit` they are: all states up to a little above the window are found and coupled.
        """
        broadening = values.positive("broadening", broadening)
        grid = even_grid(window, points, broadening)
        if values.switch("spin_orbit", spin_orbit):
            with recording() as said:
                h = operator_over_orbitals(self.reference, None)
                roots = roots_for_window(self._calculation, h, grid[-1])
                warn_about_roots(roots)
                coupled = coupled_states(roots, h, MEAN_FIELD, in_window=True)
            return coupled.keep([*self._calculation.correlated.warnings, *said]).spectrum(
                broadening, window, points
            )
        with recording() as said, self._calculation.running():
            warn_unless_ground_state(self.reference)
            lists.warn_of_small_bond_dimension(self.reference.space.discarded_weight(self.reference.level))
            sticks = window_sticks(self._calculation, grid, broadening)
        kind = SpectrumKind.of(self.options.kind, self._calculation.kind)
        return Spectrum(
            grid,
            lanczos.lorentzians(grid, sticks, broadening),
            kind,
            broadening,
            *lanczos.lines(sticks, grid[0], grid[-1]),
            title=kind.heading(vars(self.options)),
            converged=not any(text.category is ConvergenceWarning for text in said),
        ).keep([*self._calculation.correlated.warnings, *said])

    def expectation(self, q: Any) -> np.ndarray:
        """<q> of the correlated reference's electrons, frozen ones included, averaged over its level.

        q[..., p, r] are integrals over the atomic basis, or over the orbitals of an FCIDUMP.
        """
        return expectation.expectation(self._calculation, integrals.over_orbitals(self.reference, q))[()]

    def dipole_moment(self) -> np.ndarray:
        """That of the correlated reference, with the nuclei, in atomic units."""
        return expectation.dipole_moment(self._calculation)

    def polarisability(self, omega: Any = 0.0) -> np.ndarray:
        """[..., 3, 3] in atomic units, at one frequency in hartree or at an array of them.

        An imaginary part damps it, and makes the result complex.
        """
        return response.polarisability(self._calculation, checked_frequencies(omega)).tensors

    def memory_estimate(
        self, nroots: int = Selection.nroots, multiplicity: int | None = None, irrep: str | None = None
    ) -> float:
        """The MB that the states and their strengths will add to this process, at the peak.

        It raises if that exceeds max_memory.
        """
        calculation = self._calculation
        wanted = Selection(nroots=nroots, multiplicity=multiplicity, irrep=irrep).within(calculation)
        with calculation.running():
            spins = calculation.spins(wanted.multiplicity)
            plan, _, solving = calculation.planned(
                spins, wanted.nroots, True, wanted.lists(calculation, to_solve=False)
            )
            moments = Runner(
                planned_moments(calculation, plan.manifolds), calculation.stages, runs=wanted.nroots
            )
            megabytes = max(
                solving.peak, footprint(calculation.correlated.tensors, moments, 0.0, wanted.nroots).peak
            )
        if megabytes > self.reference.max_memory:
            raise too_large(megabytes, self.reference.max_memory)
        return megabytes


def _as_reference(given: Any, state: int | None, ensemble: bool, checkpoint: Checkpoint | None) -> Reference:
    if not isinstance(given, Reference):
        build = in_own_orbitals if holds_one_component(checkpoint) else Reference.from_pyscf
        with threads.one_pool():
            return build(given, state, ensemble)
    if state is not None:
        raise InputError("state picks a root of a PySCF object; a Reference is one state already")
    return given if ensemble else given.one_component()
