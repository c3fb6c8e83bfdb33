"""The result of a calculation: its states as tables, spectra, orbitals and files."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from mradc.base import values
from mradc.base.errors import InputError, unknown
from mradc.properties.spin_orbit import operator_over_orbitals, warn_of_cut_level
from mradc.results import archive, files, orbitals, plots, report
from mradc.results.coupled import GIVEN, MEAN_FIELD, CoupledStates
from mradc.results.densities import StateDensities
from mradc.results.files import PathLike
from mradc.results.orbitals import NaturalTransitionOrbitals, OrbitalBasis
from mradc.results.sensitivity import Sensitivity, measure
from mradc.results.spectrum import BROADENING, Spectrum
from mradc.results.state_properties import StateProperties

_LISTED_ENERGIES = 12  # a longer list is cut short in the repr


class States(StateProperties):
    """The states that `MRADC.kernel` found, in ascending order. Energies are in hartree.

    Whatever needs transition moments is computed on first use. A copy that was saved or pickled holds
    all of it, and nothing of the calculation.
    """

    def natural_transition_orbitals(self, state: int, basis: str = "ao") -> NaturalTransitionOrbitals:
        """Weights, holes and particles of a state, counted from 0, over atomic or canonical orbitals.

        From a degenerate level, the pairs of all its states share the weight.
        """
        self._require_excitations("natural transition orbitals")
        state = self._state_number(state)
        weights, holes, particles = orbitals.natural_transition_orbitals(self._array("level_moments")[state])
        return NaturalTransitionOrbitals(weights, self._in(basis, holes), self._in(basis, particles))

    def dyson_orbitals(self, basis: str = "ao", component: int | None = None) -> np.ndarray:
        """One column for each state. Its squared norm is the spectroscopic factor.

        Each state of a degenerate reference has its own, which `component` picks; the factor is then the
        mean of their squared norms. Without it, a column is the largest of them, scaled to the factor.
        """
        if len(self.spectrum_kind.probe.axes) != 1:
            raise InputError(
                f"Dyson orbitals belong to one electron that leaves or joins, not to kind {self.kind}"
            )
        moments = self._array("level_moments")
        if component is None:
            return self._in(basis, orbitals.strongest_component(moments).T)
        component = values.integer(0, self.reference_degeneracy - 1)("component", component)
        return self._in(basis, np.sqrt(self.reference_degeneracy) * moments[:, component].T)

    def sensitivity(self, factor: float = 10.0) -> Sensitivity:
        """Solve twice more, with the overlap cuts times and over `factor`, and follow each state.

        Tables and files made afterwards include the shifts.
        """
        known = self._additions[Sensitivity]
        if known is None or known.factor != factor:
            self._additions[Sensitivity] = measure(self._live_roots("that sensitivity"), factor)
        return self._additions[Sensitivity]

    def spin_orbit(self, h: Any = None) -> CoupledStates:
        """Couple all spin components of these states by the sum of i h[k, p, r] s_k p+ r.

        Without `h` that is the mean-field Breit-Pauli operator; states that were saved give what they were
        saved with. Tables and files made afterwards include the result.
        """
        known = self._additions[CoupledStates]
        if h is None and known is not None and (known.operator == MEAN_FIELD or self._roots is None):
            return known
        roots = self._live_roots("that spin-orbit coupling")
        operator = operator_over_orbitals(roots.calculation.reference, h)
        warn_of_cut_level(roots)
        coupled = CoupledStates.of(
            roots, operator, MEAN_FIELD if h is None else GIVEN, self.title, self.terms
        )
        self._additions[CoupledStates] = coupled
        return coupled

    def spectrum(
        self,
        broadening: float = BROADENING,
        window: Sequence[float] | None = None,
        points: int | None = None,
        shape: str = "lorentzian",
    ) -> Spectrum:
        """These states as lines of half width `broadening`. It and `window` are in hartree."""
        lines = (self.energies, self.strengths, self.spectrum_kind)
        return Spectrum.from_sticks(*lines, broadening, window, points, shape, self.terms, self.title)

    def plot(
        self,
        path: PathLike | None = None,
        broadening: float = BROADENING,
        unit: str = "eV",
        ax: Any = None,
        **lines: Any,
    ) -> Any:
        """Draw the spectrum on `ax`, or on a new figure, and save to `path` if given. Returns the axes.

        A new figure also gets a panel for each property that was computed and has a plot. `lines` are
        further arguments of `spectrum`, and hold for every panel.
        """
        if lines.get("window") is not None:
            lines["window"] = values.energy_range("window", lines["window"])
        panels: list[plots.Panel] = [partial(self.spectrum(broadening, **lines).draw, unit=unit)]
        for addition in self.additions:
            panels += addition.panels(broadening, unit, **lines)
        return plots.picture(panels, path, ax)

    def table(self) -> str:
        """The text that `print` shows."""
        return "\n\n".join(table.text() for table in report.tables(self))

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with one row for each state."""
        return report.data_frame(self)

    def to_dict(self) -> dict[str, Any]:
        """What `to_json` writes, as a dictionary."""
        return report.dictionary(self)

    def to_json(self) -> str:
        """As strict JSON text."""
        return files.json_text(self.to_dict())

    def save(self, path: PathLike, broadening: float = BROADENING, unit: str = "eV") -> None:
        """Write the file that the suffix names: .h5, .json, .csv, .txt, .molden, .cube, .png, .svg or .pdf.

        A .cube file holds the density of the reference. The densities of the states go into files beside it,
        and beside a .molden file if they have been computed. Polarisabilities and coupled states go into
        files beside a .csv file.
        """
        suffix = files.check_output(path)
        if suffix in files.ARCHIVES:
            archive.save_results(path, "states", self.to_arrays(), self._identity)
        elif suffix in files.PICTURES:
            self.plot(path, broadening, unit)
        elif suffix in files.MOLDEN:
            basis = self._atomic_basis()
            if self._additions[StateDensities] is not None:
                self._densities.save_beside(path, basis)
            moments, probe = self._array("level_moments"), self.spectrum_kind.probe
            basis.write_molden(path, orbitals.drawn_orbitals(self.energies, moments, probe))
        elif suffix in files.CUBE:
            basis = self._atomic_basis()
            self.natural_orbitals().save(path)
            self._densities.save_beside(path, basis)
        else:
            files.write_table(path, self)
            if suffix == ".csv":
                files.write_frames_beside(path, self.own_frames())

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        # Debuggers and tracebacks call this, so it must not start computing moments.
        listed = np.array2string(self.energies_ev, precision=4, separator=", ", threshold=_LISTED_ENERGIES)
        return f"<States: {self.title}, {listed} eV>"

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in report.tables(self))

    def _atomic_basis(self) -> OrbitalBasis:
        if self._basis is None:
            raise InputError("drawing orbitals needs atoms and a basis set, and an FCIDUMP has neither")
        return self._basis

    def _in(self, basis: str, vectors: np.ndarray) -> np.ndarray:
        if basis not in ("ao", "mo"):
            raise unknown("basis", basis, ("ao", "mo"))
        return self._atomic_basis().mo_coeff @ vectors if basis == "ao" else vectors
