"""The numbers of a set of states: read from stored arrays, or computed from the roots on first use."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from mradc.base.errors import InputError
from mradc.calculation import strengths
from mradc.calculation.roots import CHARACTERS, Roots
from mradc.results import files, optical, orbitals
from mradc.results.additions import Addition, Omissions
from mradc.results.angular import Names
from mradc.results.coupled import CoupledStates
from mradc.results.densities import StateDensities
from mradc.results.identity import identity
from mradc.results.kinds import SpectrumKind
from mradc.results.orbitals import Transition
from mradc.results.sensitivity import Sensitivity
from mradc.results.units import convert

# In the order of their columns.
ADDITIONS: tuple[type[Addition], ...] = (
    optical.VelocityGauge,
    optical.RotatoryStrengths,
    optical.TwoPhoton,
    optical.ExcitedAbsorption,
    optical.DipoleMoments,
    StateDensities,
    optical.Polarisabilities,
    Sensitivity,
    CoupledStates,
    Omissions,
)

_PER_STATE = ("energies", "spin_square", "multiplicities", "residuals", "converged")
# The arrays that every saved result has, unless their function gives None.
_ON_FIRST_USE: dict[str, Callable[[Roots], Any]] = {
    "terms": lambda roots: Names(roots.calculation.reference).terms(roots),
    "orbital_labels": lambda roots: Names(roots.calculation.reference).orbitals(),
    "correlation_energy": lambda roots: roots.calculation.correlation_energy(),
    "level_moments": lambda roots: roots.moments,
    "level_transition_dipoles": strengths.level_dipoles,
    "strengths": strengths.strengths,
    "molecule": lambda roots: orbitals.described_molecule(roots.calculation.reference),
    "mo_coeff": lambda roots: roots.calculation.reference.mo_coeff,
    "file_orbitals": lambda roots: orbitals.file_orbitals(roots.calculation.reference),
}
# These have an axis over the reference's level. Files hold them without it too, and only so for one state.
_OVER_LEVEL = {"level_moments": "moments", "level_transition_dipoles": "transition_dipoles"}


class StateRecord:
    """The attributes of `States`, which adds the ways to show and save them."""

    def __init__(self, arrays: Mapping[str, Any], roots: Roots | None = None) -> None:
        self._roots = roots
        self._stored = dict(arrays)
        for name, short_name in _OVER_LEVEL.items():
            if name not in arrays and short_name in arrays:
                self._stored[name] = arrays[short_name][:, None]
        self._identity = json.loads(str(arrays["calculation"]))
        self.options: dict[str, Any] = self._identity["options"]
        self.method: str = self.options["method"]
        self.kind: str = self.options["kind"]
        self.spectrum_kind = SpectrumKind.from_arrays(self.kind, arrays)
        self.title = self.spectrum_kind.heading(self.options)
        self.reference_energy = float(arrays["reference_energy"])
        self.reference_multiplicity = int(arrays["reference_multiplicity"])
        self.reference_degeneracy = int(arrays.get("reference_degeneracy", 1))
        self.energies = np.array(arrays["energies"], dtype=float)
        self.spin_square = np.array(arrays["spin_square"], dtype=float)
        self.multiplicities = np.array(arrays["multiplicities"], dtype=int)
        self.irreps = [str(name) for name in arrays["irreps"]]
        self.residuals = np.array(arrays["residuals"], dtype=float)
        self.converged = np.array(arrays["converged"], dtype=bool)
        self.weights = {name: np.array(arrays[f"weight_{name}"], dtype=float) for name in CHARACTERS}
        self._additions: dict[type[Addition], Any] = {each: each.from_arrays(arrays) for each in ADDITIONS}

    @classmethod
    def from_roots(cls, roots: Roots) -> Self:
        calculation, reference = roots.calculation, roots.calculation.reference
        values = {name: getattr(roots, name) for name in _PER_STATE}
        values |= {f"weight_{name}": weights for name, weights in roots.weights.items()}
        values |= SpectrumKind.of(calculation.options.kind, calculation.kind).to_arrays()
        values |= {
            "irreps": [reference.irrep_names[irrep] for irrep in roots.irreps.tolist()],
            "reference_energy": reference.energy,
            "reference_multiplicity": reference.spin + 1,
            "reference_degeneracy": len(reference.level),
            "calculation": files.json_text(
                identity(reference, calculation.options, calculation.library.theory)
            ),
        }
        return cls({name: np.array(value) for name, value in values.items()}, roots)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        return cls(arrays)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Everything, computed now if it was not yet."""
        arrays = self._stored | {name: self._array(name) for name in _ON_FIRST_USE}
        for name, short_name in _OVER_LEVEL.items():
            if arrays[name] is not None and self.reference_degeneracy == 1:
                arrays[short_name] = arrays.pop(name)[:, 0]
        if self.reference_degeneracy > 1:
            arrays["moments"] = orbitals.strongest_component(arrays["level_moments"])
            arrays["transition_dipoles"] = self.transition_dipoles if self.has_transition_dipoles else None
        for addition in self.additions:
            arrays |= addition.to_arrays()
        return {name: array for name, array in arrays.items() if array is not None}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.to_arrays(),)

    def __len__(self) -> int:
        return len(self.energies)

    @property
    def additions(self) -> list[Addition]:
        """What has been computed on request."""
        return [addition for addition in self._additions.values() if addition is not None]

    @property
    def all_converged(self) -> bool:
        """Whether every root converged, and the response equations of every property."""
        return bool(self.converged.all()) and all(addition.is_converged for addition in self.additions)

    @property
    def omitted(self) -> dict[str, str]:
        """The keys of their job that could not be computed, each with the cause."""
        omissions = self._additions[Omissions]
        return {} if omissions is None else omissions.to_dict()

    def omit(self, key: str, cause: str) -> None:
        causes = self.omitted | {key: cause}
        self._additions[Omissions] = Omissions(np.array(list(causes)), np.array(list(causes.values())))

    def shortfalls(self) -> list[str]:
        """A sentence for each property that is missing or not converged."""
        missing = self._additions[Omissions].notes() if self.omitted else []
        return missing + [f"{each.NAME} did not converge" for each in self.additions if not each.is_converged]

    def own_frames(self) -> dict[str, Any]:
        frames = {addition.NAME: addition.own_frame() for addition in self.additions}
        return {name: frame for name, frame in frames.items() if frame is not None}

    @property
    def energies_ev(self) -> np.ndarray:
        """`energies` in eV."""
        return convert(self.energies, "eV")

    @property
    def wavelengths_nm(self) -> np.ndarray:
        """NaN where the energy is not positive."""
        return convert(self.energies, "nm")

    @property
    def correlation_energy(self) -> float | None:
        """The second-order correction to the reference energy. None below second order."""
        energy = self._array("correlation_energy")
        return None if energy is None else float(energy)

    @property
    def has_strengths(self) -> bool:
        """False for excitations from a reference without dipole integrals."""
        return (
            strengths.has_strengths(self._roots.calculation) if self._roots else "strengths" in self._stored
        )

    @property
    def has_transition_dipoles(self) -> bool:
        """Whether these are excitations from a reference with dipole integrals."""
        return self.spectrum_kind.absorbs and self.has_strengths

    @property
    def strengths(self) -> np.ndarray:
        """Oscillator strengths for excitations, else spectroscopic factors; averaged over the reference."""
        if not self.has_strengths:
            raise strengths.missing_dipoles()
        return self._array("strengths")

    @property
    def level_transition_dipoles(self) -> np.ndarray:
        """[state, state of the reference's level, xyz], in atomic units."""
        self._require_excitations("transition dipoles")
        if not self.has_strengths:
            raise strengths.missing_dipoles()
        return self._array("level_transition_dipoles")

    @property
    def transition_dipoles(self) -> np.ndarray:
        """One row of x, y and z for each state, in atomic units. Its overall sign is arbitrary.

        From a degenerate level it points along the largest dipole, with the root mean square length of all.
        """
        return orbitals.strongest_component(self.level_transition_dipoles) / np.sqrt(
            self.reference_degeneracy
        )

    @cached_property
    def terms(self) -> list[str]:
        """Term symbols such as 1B1, 3Sigma_g- and 1Po."""
        return self._array("terms").tolist()

    @cached_property
    def orbital_labels(self) -> list[str]:
        """A label for each canonical orbital: core, active, external."""
        return self._array("orbital_labels").tolist()

    @cached_property
    def transitions(self) -> list[list[Transition]]:
        """The leading orbital transitions of each state. None lead where further electrons move."""
        same_spin = self.multiplicities == self.reference_multiplicity
        return [
            orbitals.leading_transitions(moments, self.spectrum_kind.probe, self.orbital_labels, same)
            for moments, same in zip(self._array("level_moments"), same_spin, strict=True)
        ]

    def _array(self, name: str) -> Any:
        """One of `_ON_FIRST_USE`, or None."""
        if name not in self._stored and self._roots is not None:
            value = _ON_FIRST_USE[name](self._roots)
            self._stored[name] = None if value is None else np.asarray(value)
        return self._stored.get(name)

    def _live_roots(self, what: str) -> Roots:
        if self._roots is None:
            raise InputError(f"these states were saved without {what}: run their job again")
        return self._roots

    def _require_excitations(self, what: str) -> None:
        if not self.spectrum_kind.absorbs:
            raise InputError(f"{what} belong to excitations, and these states are of kind {self.kind}")
