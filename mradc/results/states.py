"""The result of a calculation."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from mradc.base.errors import InputError, unknown
from mradc.results import archive, files, orbitals, report
from mradc.results.angular import Names
from mradc.results.files import PathLike
from mradc.results.orbitals import NaturalTransitionOrbitals, OrbitalBasis, Transition
from mradc.results.restart import identity
from mradc.results.sensitivity import Sensitivity, measure
from mradc.results.spectrum import Spectrum
from mradc.results.units import convert

_PER_STATE = ("energies", "spin_square", "multiplicities", "residuals", "converged")
_WEIGHTS = ("active", "single", "double")
_SMALLEST_DRAWN_WEIGHT = 0.01


class States:
    """The states that `MRADC.kernel` found, in ascending order. Energies are in hartree.

    Whatever needs transition moments is computed on first use. A copy that was saved or pickled holds
    all of it, and nothing of the calculation.
    """

    def __init__(self, arrays: Mapping[str, Any], roots: Any = None) -> None:
        self._roots = roots
        self._stored = dict(arrays)
        self._calculation = json.loads(str(arrays["calculation"]))
        self.options: dict[str, Any] = self._calculation["options"]
        self.method: str = self.options["method"]
        self.kind: str = self.options["kind"]
        self.reference_energy = float(arrays["reference_energy"])
        self.reference_multiplicity = int(arrays["reference_multiplicity"])
        self.energies = np.array(arrays["energies"], dtype=float)
        self.spin_square = np.array(arrays["spin_square"], dtype=float)
        self.multiplicities = np.array(arrays["multiplicities"], dtype=int)
        self.irreps = [str(name) for name in arrays["irreps"]]
        self.residuals = np.array(arrays["residuals"], dtype=float)
        self.converged = np.array(arrays["converged"], dtype=bool)
        self.weights = {name: np.array(arrays[f"weight_{name}"], dtype=float) for name in _WEIGHTS}
        self._sensitivity = None
        if "sensitivity_factor" in arrays:
            stored = {field.name: arrays[f"sensitivity_{field.name}"][()] for field in fields(Sensitivity)}
            self._sensitivity = Sensitivity(**stored)

    @classmethod
    def from_roots(cls, roots: Any) -> "States":
        reference = roots.calculation.reference
        arrays = {name: np.array(getattr(roots, name)) for name in _PER_STATE}
        arrays |= {f"weight_{name}": np.array(roots.weights[name]) for name in _WEIGHTS}
        arrays["irreps"] = np.array([reference.irrep_names[int(irrep)] for irrep in roots.irreps], dtype=str)
        arrays["reference_energy"] = np.array(reference.energy)
        arrays["reference_multiplicity"] = np.array(reference.spin + 1)
        arrays["calculation"] = np.array(files.json_text(identity(reference, roots.calculation.options)))
        return cls(arrays, roots)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "States":
        return cls(arrays)

    def __len__(self) -> int:
        return len(self.energies)

    @property
    def energies_ev(self) -> np.ndarray:
        return convert(self.energies, "eV")

    @property
    def wavelengths_nm(self) -> np.ndarray:
        """NaN where the energy is not positive."""
        return convert(self.energies, "nm")

    @cached_property
    def correlation_energy(self) -> float | None:
        """The second-order correction to the reference energy. None below second order."""
        energy = (
            self._roots.calculation.correlation_energy()
            if self._roots
            else self._stored.get("correlation_energy")
        )
        return None if energy is None else float(energy)

    @property
    def has_strengths(self) -> bool:
        """False for excitations from a reference without dipole integrals."""
        if self.kind != "ee":
            return True
        return self._reference.dipoles is not None if self._roots else "transition_dipoles" in self._stored

    @cached_property
    def transition_dipoles(self) -> np.ndarray:
        """One row of x, y and z for each state, in atomic units. Its overall sign is arbitrary."""
        self._require_kind("transition dipoles", "ee")
        if not self.has_strengths:
            raise InputError("strengths need dipole integrals, and this reference has none")
        if not self._roots:
            return self._stored["transition_dipoles"]
        allowed = self.multiplicities == self.reference_multiplicity
        dipoles = np.zeros((len(self), 3))
        if allowed.any():
            dipoles[allowed] = np.einsum("xpq,npq->nx", self._reference.dipoles, self._moments[allowed])
        return dipoles

    @cached_property
    def strengths(self) -> np.ndarray:
        """Oscillator strengths for excitations, else spectroscopic factors."""
        if not self._roots and "strengths" in self._stored:
            return self._stored["strengths"]
        if self.kind != "ee":
            return (self._level_moments**2).reshape(len(self), -1).sum(axis=1)
        squares = (self.transition_dipoles**2).sum(axis=1)
        if len(self._reference.level) > 1:
            dipoles = np.einsum("xpq,ngpq->ngx", self._reference.dipoles, self._level_moments)
            squares = (dipoles**2).sum(axis=(1, 2)) * (self.multiplicities == self.reference_multiplicity)
        return 2 / 3 * self.energies * squares + 0.0

    @cached_property
    def terms(self) -> list[str]:
        """Term symbols such as 1B1, 3Sigma_g- and 1Po."""
        return self._names.terms(self._roots) if self._roots else [str(x) for x in self._stored["terms"]]

    @cached_property
    def orbital_labels(self) -> list[str]:
        """A label for each canonical orbital: core, active, external."""
        return self._names.orbitals() if self._roots else [str(x) for x in self._stored["orbital_labels"]]

    @cached_property
    def transitions(self) -> list[list[Transition]]:
        """The leading orbital transitions of each state. None lead where several electrons move."""
        pairs = zip(self._moments, self.multiplicities == self.reference_multiplicity, strict=True)
        return [orbitals.leading_transitions(m, self.kind, self.orbital_labels, same) for m, same in pairs]

    def natural_transition_orbitals(self, state: int, basis: str = "ao") -> NaturalTransitionOrbitals:
        """Weights, holes and particles of a state, counted from 0, over atomic or canonical orbitals."""
        self._require_kind("natural transition orbitals", "ee")
        if not isinstance(state, Integral) or not -len(self) <= int(state) < len(self):
            raise InputError(f"state must be a whole number from 0 to {len(self) - 1}, not {state!r}")
        weights, holes, particles = orbitals.natural_transition_orbitals(self._moments[state])
        return NaturalTransitionOrbitals(weights, self._in(basis, holes), self._in(basis, particles))

    def dyson_orbitals(self, basis: str = "ao") -> np.ndarray:
        """One column for each state. Its squared norm is the spectroscopic factor."""
        self._require_kind("Dyson orbitals", "ip", "ea")
        return self._in(basis, self._moments.T.copy())

    def sensitivity(self, factor: float = 10.0) -> Sensitivity:
        """Solve twice more, with the overlap cuts times and over `factor`, and follow each state.

        Tables and files made afterwards include the shifts.
        """
        if self._sensitivity is None or self._sensitivity.factor != factor:
            if not self._roots:
                raise InputError("these states were saved without that sensitivity: run their job again")
            self._sensitivity = measure(self._roots, factor)
        return self._sensitivity

    def spectrum(
        self,
        broadening: float = 0.01,
        window: Sequence[float] | None = None,
        points: int | None = None,
        shape: str = "lorentzian",
    ) -> Spectrum:
        """These states as lines of half width `broadening`. It and `window` are in hartree."""
        lines = (self.energies, self.strengths, self.kind)
        return Spectrum.from_sticks(
            *lines, broadening, window, points, shape, self.terms, report.title(self.options)
        )

    def plot(
        self, path: PathLike | None = None, broadening: float = 0.01, unit: str = "eV", ax: Any = None
    ) -> Any:
        """Draw the spectrum on `ax`, or on a new figure, and save to `path` if given. Returns the axes."""
        return self.spectrum(broadening).plot(path, unit, ax)

    def table(self) -> str:
        return report.table(self).text()

    def to_dataframe(self) -> Any:
        return report.data_frame(self)

    def to_dict(self) -> dict[str, Any]:
        return report.dictionary(self)

    def to_json(self) -> str:
        return files.json_text(self.to_dict())

    def save(self, path: PathLike, broadening: float = 0.01, unit: str = "eV") -> None:
        """Write the file that the suffix names: .h5, .json, .csv, .txt, .molden, .png, .svg or .pdf."""
        suffix = files.check_output(path)
        if suffix in files.ARCHIVES:
            archive.save_results(path, "states", self.to_arrays(), self._calculation)
        elif suffix in files.PICTURES:
            self.plot(path, broadening, unit)
        elif suffix in files.MOLDEN:
            self._atomic_basis().write_molden(path, self._drawn_orbitals())
        else:
            files.write_table(path, self)

    def to_arrays(self) -> archive.Arrays:
        """Everything, computed now if it was not yet."""
        extra: dict[str, Any] = {"terms": self.terms, "orbital_labels": self.orbital_labels}
        extra |= {"moments": self._moments, "correlation_energy": self.correlation_energy}
        if self.has_strengths:
            extra["strengths"] = self.strengths
            extra["transition_dipoles"] = self.transition_dipoles if self.kind == "ee" else None
        if self._basis is not None:
            extra |= asdict(self._basis)
        if self._sensitivity is not None:
            extra |= {f"sensitivity_{name}": value for name, value in asdict(self._sensitivity).items()}
        return self._stored | {name: np.asarray(value) for name, value in extra.items() if value is not None}

    def __reduce__(self) -> tuple[Any, ...]:
        return States, (self.to_arrays(),)

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        # Debuggers and tracebacks call this, so it must not start computing moments.
        listed = np.array2string(self.energies_ev, precision=4, separator=", ", threshold=12)
        return f"<States: {report.title(self.options)}, {listed} eV>"

    def _repr_html_(self) -> str:
        return report.table(self).html()

    @property
    def _reference(self) -> Any:
        return self._roots.calculation.reference

    @cached_property
    def _names(self) -> Names:
        return Names(self._reference)

    @cached_property
    def _moments(self) -> np.ndarray:
        """From the state of the reference's level that each state is most strongly reached from."""
        squares = (self._level_moments**2).reshape(*self._level_moments.shape[:2], -1).sum(axis=2)
        return self._level_moments[np.arange(len(self)), squares.argmax(axis=1)]

    @cached_property
    def _level_moments(self) -> np.ndarray:
        if self._roots:
            return self._roots.moments
        return self._stored.get("level_moments", self._stored["moments"][:, None])

    @cached_property
    def _basis(self) -> OrbitalBasis | None:
        if self._roots and self._reference.mol is not None:
            return OrbitalBasis.of(self._reference)
        if "molecule" in self._stored:
            return OrbitalBasis(str(self._stored["molecule"]), self._stored["mo_coeff"])
        return None

    def _atomic_basis(self) -> OrbitalBasis:
        if self._basis is None:
            raise InputError("drawing orbitals needs atoms and a basis set, and an FCIDUMP has neither")
        return self._basis

    def _in(self, basis: str, vectors: np.ndarray) -> np.ndarray:
        if basis not in ("ao", "mo"):
            raise unknown("basis", basis, ("ao", "mo"))
        return self._atomic_basis().mo_coeff @ vectors if basis == "ao" else vectors

    def _require_kind(self, what: str, *kinds: str) -> None:
        if self.kind not in kinds:
            raise InputError(f"{what} belong to kind {' or '.join(kinds)}, and these states are {self.kind}")

    def _drawn_orbitals(self) -> list[tuple[str, float, float, np.ndarray]]:
        drawn = []
        for state, (energy, moments) in enumerate(zip(self.energies, self._moments, strict=True), 1):
            if self.kind != "ee":
                norm = float(np.linalg.norm(moments))
                drawn += [(f"{state}_dyson", energy, norm**2, moments / norm)] if norm > 1e-6 else []
                continue
            weights, holes, particles = orbitals.natural_transition_orbitals(moments)
            for pair in np.flatnonzero(weights >= _SMALLEST_DRAWN_WEIGHT):
                drawn.append((f"{state}_hole{pair + 1}", energy, weights[pair], holes[:, pair]))
                drawn.append((f"{state}_particle{pair + 1}", energy, weights[pair], particles[:, pair]))
        if not drawn:
            raise InputError("no state has an orbital to draw: all their transition moments vanish")
        return drawn
