"""The public entry point: a reference and options in, states or a spectrum out."""

import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from mradc.checks import check_orbital_counts, warn_about_roots, warn_of_frozen_mixing
from mradc.errors import InputError, MRADCWarning
from mradc.options import choice, positive_number, resolve, whole_number
from mradc.reference import Reference
from mradc.results import Spectrum, States
from mradc.results.report import title
from mradc.results.restart import resume
from mradc.roots import Roots
from mradc.solver import lanczos
from mradc.solver.amplitudes import Amplitudes
from mradc.solver.eigenstates import eigenstates
from mradc.solver.kernels import Kernels
from mradc.solver.memory import for_roots, too_large
from mradc.solver.moments import Moments
from mradc.solver.problem import Problem
from mradc.solver.window import bright_spins, window_sticks
from mradc.solver.workspace import Workspace
from mradc.tensors import threads
from mradc.tensors.tracing import without_collection


class TooManyRoots(InputError):
    def __init__(self, message: str, available: int = 0) -> None:
        super().__init__(message)
        self.available = available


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
            **unknown_options,
        )
        # Defaults stay unresolved here, so that `replace` with another method takes that method's.
        self._given: dict[str, Any] = vars(options) | {
            "amplitudes": amplitudes,
            "thresholds": thresholds and dict(thresholds),
        }
        if not isinstance(reference, Reference):
            with threads.one_pool():
                reference = Reference.from_pyscf(reference, state=state)
        elif state is not None:
            raise InputError("state picks a root of a PySCF object; a Reference is one state already")
        check_orbital_counts(reference, options)
        warn_of_frozen_mixing(reference, options.frozen)
        if checkpoint is not None:
            reference, checkpoint = resume(checkpoint, reference, options)
        if len(reference.level) > 1:
            message = "the reference is spatially degenerate: one component is used, so levels split"
            warnings.warn(message, MRADCWarning, stacklevel=2)
            reference = reference.one_component()
        self._unlimited = reference
        self.reference = reference.with_memory(options.max_memory) if options.max_memory else reference
        self.checkpoint = checkpoint
        self._kernels = Kernels(options.theory)
        self._workspaces: dict[bool, Workspace] = {}
        self._problems: dict[object, Problem] = {}

    def replace(self, **options: Any) -> "MRADC":
        """A calculation on the same reference with some options changed."""
        reference = self._unlimited if "max_memory" in options else self.reference
        return MRADC(reference, **(self._given | options))

    def kernel(
        self,
        nroots: int = 6,
        multiplicity: int | None = None,
        irrep: str | None = None,
        tol: float = 1e-6,
        max_cycle: int = 200,
        *,
        _sector: int | None = None,
    ) -> States:
        """The lowest states, of one multiplicity and irrep if those are given. `tol` bounds the residuals."""
        nroots, max_cycle = whole_number("nroots", nroots, 1), whole_number("max_cycle", max_cycle, 1)
        names = self.reference.irrep_names
        if irrep is not None and len(names) == 1 and str(irrep).lower() != names[0].lower():
            raise InputError(
                f"irrep={irrep!r} needs a reference with point-group symmetry, and this one has none"
            )
        irrep = (
            None if irrep is None else choice(f"irrep of {self.reference.group}", irrep, list(names.values()))
        )
        spins = self._spins(multiplicity)
        selection = {"nroots": nroots, "multiplicity": spins and spins[0] + 1, "irrep": irrep}
        selection |= {"tol": positive_number("tol", tol), "max_cycle": max_cycle}  # type: ignore[dict-item]
        with threads.one_pool():
            problem = self._problem(spins, nroots, _sector)
            sectors = [sector for sector in problem.sectors if irrep in (None, names[sector.irrep])]
            available = sum(len(sector.coordinates) for sector in sectors)
            if nroots > available:
                which = "".join(
                    f" of {name} {selection[name]}" for name in ("multiplicity", "irrep") if selection[name]
                )
                has = f"{self.options.method} has {available}{which} here"
                raise TooManyRoots(f"nroots={nroots} is more roots than exist: {has}", available)
            roots = Roots(self, problem, selection, eigenstates(problem, sectors, selection))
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
        reference, kind = self.reference, self.options.kind
        if kind == "ee" and reference.dipoles is None:
            raise InputError("a spectrum of excitations needs dipole integrals, and this reference has none")
        # A chain for each probe holds about as many vectors as a third of a root.
        probes = 3 if kind == "ee" else len(reference.fock) * min(reference.spin + 1, 2)
        with threads.one_pool():
            problem = self._problem(bright_spins(reference.spin, kind), -(-probes // 3))
            sticks = window_sticks(problem, grid, broadening)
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
        problem = self._problem(self._spins(multiplicity), nroots)
        with without_collection():
            megabytes = max(problem.megabytes, Moments(problem).megabytes(nroots))
        if megabytes > self.reference.max_memory:
            raise too_large(megabytes, self.reference.max_memory)
        return megabytes

    @property
    def _electrons(self) -> int:
        creators, annihilators = self._kernels.tables.PROBES[self.options.kind]
        return 2 * self.reference.ncore + self.reference.nelecas + creators - annihilators

    def _spins(self, multiplicity: int | None) -> list[int] | None:
        if multiplicity is None:
            return None
        spin = whole_number("multiplicity", multiplicity, 1) - 1
        if (spin - self._electrons) % 2 or spin > self._electrons:
            raise InputError(
                f"a state of {self._electrons} electrons cannot have multiplicity {multiplicity}"
            )
        return [spin]

    def _problem(self, spins: Collection[int] | None, nroots: int, sector: int | None = None) -> Problem:
        """Planned within max_memory: with the usual kernels if they fit, and else with the lean ones."""
        projection = self._electrons % 2 if sector is None else sector
        needs = []
        for lean in (False, True):
            if lean not in self._workspaces:
                workspace = Workspace(self.reference, self.options, self._kernels, self.checkpoint, lean)
                workspace.amplitudes = Amplitudes(workspace)
                self._workspaces[lean] = workspace
            request = (spins and tuple(spins), projection, lean)
            if request not in self._problems:
                self._problems[request] = Problem(self._workspaces[lean], spins, projection)
            problem = self._problems[request]
            with without_collection():
                problem.megabytes, problem.batch = for_roots(problem, nroots)
            if problem.megabytes <= self.reference.max_memory:
                return problem
            needs.append(problem.megabytes)
        raise too_large(min(needs), self.reference.max_memory)
