"""The public entry point: a reference and options in, states or a spectrum out."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mradc.base import threads
from mradc.base.errors import InputError
from mradc.calculation.calculation import Calculation
from mradc.calculation.checks import check_orbital_counts, warn_about_roots, warn_of_frozen_mixing
from mradc.calculation.eigenstates import Selection
from mradc.calculation.memory import footprint, too_large
from mradc.calculation.moments import planned_moments
from mradc.calculation.options import positive_number, resolve, whole_number
from mradc.calculation.roots import Roots
from mradc.calculation.window import window_sticks
from mradc.kernels.runner import Runner
from mradc.linalg import lanczos
from mradc.reference import Reference
from mradc.results import Spectrum, States
from mradc.results.report import title
from mradc.results.restart import resume


class MRADC:
    """One MR-ADC method on one reference. docs/options.md describes each option."""

    def __init__(
        self,
        reference: Any,
        method: str = "mr-adc(1)",
        kind: str = "ee",
        ncvs: int = 0,
        frozen: int = 0,
        ncasci: int | None = None,
        amplitudes: str | None = None,
        second_order: str = "core-external",
        thresholds: Mapping[str, float] | None = None,
        max_memory: float | None = None,
        *,
        state: int | None = None,
        edge: Iterable[int] | None = None,
        theory: str | os.PathLike[str] | None = None,
        resolvent: str = "linear",
        checkpoint: Any = None,
        ensemble: bool = True,
        **unknown_options: Any,
    ) -> None:
        self.options = options = resolve(
            method,
            kind,
            ncvs,
            edge,
            frozen,
            ncasci,
            amplitudes,
            second_order,
            thresholds,
            max_memory,
            resolvent,
            theory,
            ensemble,
            **unknown_options,
        )
        # Defaults stay unresolved here, so that `replace` with another method takes that method's.
        self._given: dict[str, Any] = vars(options) | {
            "amplitudes": amplitudes,
            "thresholds": thresholds and dict(thresholds),
        }
        if not isinstance(reference, Reference):
            with threads.one_pool():
                reference = Reference.from_pyscf(reference, state=state, ensemble=options.ensemble)
        elif state is not None:
            raise InputError("state picks a root of a PySCF object; a Reference is one state already")
        check_orbital_counts(reference, options)
        warn_of_frozen_mixing(reference, options.frozen)
        if checkpoint is not None:
            reference, checkpoint = resume(checkpoint, reference, options)
        self._as_given = reference
        reference = reference if options.ensemble else reference.one_component()
        self.reference = reference.with_memory(options.max_memory) if options.max_memory else reference
        self.checkpoint = checkpoint
        self._calculation = Calculation(self.reference, options, checkpoint)

    def replace(self, **options: Any) -> "MRADC":
        """A calculation on the same reference with some options changed."""
        return MRADC(self._as_given, **(self._given | options))

    def kernel(
        self,
        nroots: int = 6,
        multiplicity: int | None = None,
        irrep: str | None = None,
        tol: float = 1e-6,
        max_cycle: int = 200,
    ) -> States:
        """The lowest states, of one multiplicity and irrep if those are given. `tol` bounds the residuals."""
        selection = Selection.checked(self._calculation, nroots, multiplicity, irrep, tol, max_cycle)
        roots = Roots(self._calculation, selection)
        warn_about_roots(roots)
        return States.from_roots(roots)

    def spectrum(self, window: tuple[float, float], broadening: float = 0.01, points: int = 1000) -> Spectrum:
        """The strengths of all states, each spread into a Lorentzian of half-width `broadening`, within a
        window (both in hartree). The states below the window are not computed."""
        try:
            low, high = (float(bound) for bound in window)
        except (TypeError, ValueError):
            raise InputError(f"window must be two energies in hartree, not {window!r}") from None
        if not -np.inf < low < high < np.inf:
            raise InputError(f"window must run from a lower to a higher energy, not {window!r}")
        broadening = positive_number("broadening", broadening)
        grid = np.linspace(low, high, whole_number("points", points, 2))
        with self._calculation.running():
            sticks = window_sticks(self._calculation, grid, broadening)
        energies, strengths = lanczos.lines(sticks, low, high)
        return Spectrum(
            energies=grid,
            intensities=lanczos.lorentzians(grid, sticks, broadening),
            kind=self.options.kind,
            broadening=broadening,
            stick_energies=energies,
            stick_strengths=strengths,
            title=title(vars(self.options)),
        )

    def memory_estimate(self, nroots: int = 6, multiplicity: int | None = None) -> float:
        """The MB that the states and their strengths will add to this process, at the peak.

        It raises if that exceeds max_memory.
        """
        nroots = whole_number("nroots", nroots, 1)
        calculation = self._calculation
        with calculation.running():
            plan, _, solving = calculation.planned(calculation.spins(multiplicity), nroots)
            moments = Runner(planned_moments(calculation, plan.manifolds), calculation.stages)
            megabytes = max(solving.peak, footprint(calculation.tensors, moments, 0.0, nroots).peak)
        if megabytes > self.reference.max_memory:
            raise too_large(megabytes, self.reference.max_memory)
        return megabytes
