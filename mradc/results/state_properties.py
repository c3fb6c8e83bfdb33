"""The properties of a set of states. Each is computed on first use, and then joins their tables and files."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from mradc.base import values
from mradc.base.errors import InputError
from mradc.calculation.roots import Roots
from mradc.kernels.probes import ONE_ELECTRON
from mradc.properties import expectation, integrals, operators, response, strengths
from mradc.results import optical
from mradc.results.additions import Addition
from mradc.results.bands import Bands
from mradc.results.densities import OrbitalDensity, StateDensities
from mradc.results.kinds import SpectrumKind
from mradc.results.orbitals import OrbitalBasis
from mradc.results.record import StateRecord
from mradc.results.spectrum import BROADENING, Spectrum

Added = TypeVar("Added", bound=Addition)


class StateProperties(StateRecord):
    """The part of `States` that docs/properties.md describes. Units are atomic unless a docstring names one.

    An operator q is given by its integrals q[..., p, r], over the atomic basis or an FCIDUMP's orbitals.
    """

    def moments(self, q: Any, component: int = 0) -> np.ndarray:
        """[..., n] = <n| q |0>. `component` picks |0> from a degenerate level."""
        self._require_excitations("moments of an operator")
        component = values.integer(0, self.reference_degeneracy - 1)("component", component)
        operator = integrals.transformed(q, *self._orbitals("the orbitals of their FCIDUMP"))
        same_spin = self.multiplicities == self.reference_multiplicity
        return operators.contracted_moments(operator, self._array("level_moments"), same_spin)[..., component]

    def matrix(self, q: Any) -> np.ndarray:
        """[..., n, m] = <n| q - <q> |m>, which is zero between different spins."""
        what = "the matrix of that operator"
        orbitals, basis = self._orbitals(what)
        given = np.ascontiguousarray(integrals.checked_integrals(q, len(orbitals), basis))
        name = "matrix_" + hashlib.sha256(repr(given.shape).encode() + given.tobytes()).hexdigest()
        if name not in self._stored:
            operator = integrals.transformed(given, orbitals, basis)
            self._stored[name] = operators.matrix(self._live_roots(what), operator)
        return self._stored[name].copy()

    @property
    def dipole_moments(self) -> np.ndarray:
        """[n, xyz], of nuclei and electrons."""
        reference, known = self.reference_dipole_moment, self._additions[optical.DipoleMoments]
        if known.states is None:
            roots = self._live_roots("the dipole moments of the states")
            position = integrals.position(roots.calculation.reference, "dipole moments")
            electrons = np.einsum("npq,xpq->nx", self._difference_densities, position)
            known = self._additions[optical.DipoleMoments] = replace(known, states=reference - electrons)
        return known.states

    @property
    def reference_dipole_moment(self) -> np.ndarray:
        """That of the correlated reference, averaged over its level."""
        return self._labelled(
            optical.DipoleMoments,
            "dipole moments",
            lambda roots: [expectation.dipole_moment(roots.calculation)],
        ).reference

    @property
    def strengths_between(self) -> np.ndarray:
        """[n, m]: the oscillator strength from state n to state m. That of an emission is negative."""
        if "dipole_matrix" not in self._stored:
            roots = self._live_roots("strengths between states")
            dipoles = integrals.position(roots.calculation.reference, "strengths between states")
            self._stored["dipole_matrix"] = operators.matrix(roots, dipoles)
        return strengths.strengths_between(self.energies, self._stored["dipole_matrix"])

    def strengths_from(self, state: int) -> np.ndarray:
        """[m]: the oscillator strengths from a state, counted from 0, averaged over its degenerate level."""
        return self._excited_absorption(state).strengths

    def excited_spectrum(self, state: int, broadening: float = BROADENING, **lines: Any) -> Spectrum:
        """The absorption of a state, counted from 0. `lines` are further arguments of `spectrum`."""
        absorption = self._excited_absorption(state)
        energies, heights, labels = absorption.upward()
        if not len(energies):
            raise InputError(f"no computed state lies above state {state}; raise nroots")
        kind = SpectrumKind(self.kind, ONE_ELECTRON, "photon")
        return Spectrum.from_sticks(
            energies, heights, kind, broadening, **lines, labels=labels, title=absorption.title
        )

    @property
    def velocity_strengths(self) -> np.ndarray:
        """Oscillator strengths in the velocity gauge."""
        return self._labelled(
            optical.VelocityGauge,
            "velocity-gauge strengths",
            lambda roots: [strengths.velocity_strengths(roots)],
        ).strengths

    @property
    def rotatory_strengths(self) -> np.ndarray:
        """In the velocity gauge, which does not depend on the origin."""
        return self._rotatory.velocity

    @property
    def length_rotatory_strengths(self) -> np.ndarray:
        """In the length gauge, about the centre of nuclear charge."""
        return self._rotatory.length

    def circular_dichroism(
        self, broadening: float = BROADENING, gauge: str = "velocity", **lines: Any
    ) -> Bands:
        """Delta epsilon in L/(mol cm). `lines` are further arguments of `spectrum`."""
        return self._rotatory.bands(broadening, gauge, **lines)

    @property
    def level_two_photon_tensors(self) -> np.ndarray:
        """[n, state of the reference's level, 3, 3]."""
        return self._two_photon.tensors

    @property
    def two_photon_tensors(self) -> np.ndarray:
        """[n, 3, 3], from the first state of a degenerate level. The sign of each is arbitrary."""
        return self._two_photon.tensors[:, 0]

    @property
    def two_photon_strengths(self) -> np.ndarray:
        """For two photons of equal energy and parallel linear polarisation, averaged over orientations."""
        return self._two_photon.strengths

    def two_photon_cross_sections(self, broadening: float = optical.TWO_PHOTON_WIDTH) -> np.ndarray:
        """In GM, at the top of a Lorentzian whose half width is 0.1 eV unless it is given, in hartree."""
        return self._two_photon.cross_sections(broadening)

    def two_photon_spectrum(self, broadening: float = BROADENING, **lines: Any) -> Bands:
        """The cross-section in GM against the energy of one photon. `lines` are as for `spectrum`."""
        return self._two_photon.bands(broadening, **lines)

    def polarisability(self, omega: complex | Sequence[complex] | np.ndarray) -> np.ndarray:
        """As `MRADC.polarisability`. Tables and files made afterwards hold all frequencies asked for."""
        frequencies = response.checked_frequencies(omega)
        known = self._additions[optical.Polarisabilities]
        wanted, listed = frequencies.ravel().tolist(), known.frequencies.tolist() if known else []
        if missing := [each for each in dict.fromkeys(wanted) if each not in listed]:
            calculation = self._live_roots("the polarisability at that frequency").calculation
            new = optical.Polarisabilities(
                np.array(missing), *response.polarisability(calculation, np.array(missing))
            )
            known = self._additions[optical.Polarisabilities] = known.joined(new) if known else new
            listed += missing
        found = np.reshape([known.tensors[listed.index(each)] for each in wanted], (*frequencies.shape, 3, 3))
        return found.astype(complex) if np.iscomplexobj(frequencies) else found.real

    def natural_orbitals(self, state: int | None = None) -> OrbitalDensity:
        """Of a state, counted from 0, or without one of the correlated reference."""
        number = None if state is None else self._state_number(state)
        return self._densities.natural(number, self._basis)

    def attachment(self, state: int) -> OrbitalDensity:
        """Where a state, counted from 0, has more electrons than the reference."""
        number = self._state_number(state)
        return self._densities.attachment(number, self._basis)

    def detachment(self, state: int) -> OrbitalDensity:
        """Where it has fewer, with positive occupations."""
        number = self._state_number(state)
        return self._densities.detachment(number, self._basis)

    def _added(self, addition: type[Added], what: str, fields: Callable[[Roots], Sequence[Any]]) -> Added:
        if self._additions[addition] is None:
            self._additions[addition] = addition(*fields(self._live_roots(what)))
        return self._additions[addition]

    def _labelled(self, addition: type[Added], what: str, fields: Callable[[Roots], Sequence[Any]]) -> Added:
        def all_fields(roots: Roots) -> list[Any]:
            own = fields(roots)  # first, so that a refusal costs no work
            return [self.energies, np.array(self.terms), *own]

        return self._added(addition, what, all_fields)

    @cached_property
    def _difference_densities(self) -> np.ndarray:
        return operators.difference_densities(self._live_roots("densities"))

    @property
    def _densities(self) -> StateDensities:
        def fields(roots: Roots) -> list[np.ndarray]:
            return [expectation.reference_density(roots.calculation), self._difference_densities]

        return self._added(StateDensities, "densities", fields)

    @property
    def _rotatory(self) -> optical.RotatoryStrengths:
        return self._labelled(optical.RotatoryStrengths, "rotatory strengths", strengths.rotatory_strengths)

    @property
    def _two_photon(self) -> optical.TwoPhoton:
        return self._labelled(optical.TwoPhoton, "two-photon strengths", response.two_photon_tensors)

    def _excited_absorption(self, state: int) -> optical.ExcitedAbsorption:
        number = self._state_number(state)
        heights = optical.level_strengths(self.strengths_between, self.energies, self.multiplicities, number)
        absorption = optical.ExcitedAbsorption(self.energies, np.array(self.terms), number, heights)
        self._additions[optical.ExcitedAbsorption] = absorption
        return absorption

    def _state_number(self, state: Any) -> int:
        if not isinstance(state, Integral) or not -len(self) <= int(state) < len(self):
            raise InputError(f"state must be a whole number from 0 to {len(self) - 1}, not {state!r}")
        return int(state) % len(self)

    def _orbitals(self, what: str) -> tuple[np.ndarray, str]:
        """The canonical orbitals over the basis of a user's integrals, and the name of that."""
        if self._array("mo_coeff") is not None:
            return self._array("mo_coeff"), integrals.ATOMIC_BASIS
        if self._array("file_orbitals") is None:
            self._live_roots(what)
        return self._array("file_orbitals"), integrals.FILE_BASIS

    @property
    def _basis(self) -> OrbitalBasis | None:
        if self._array("molecule") is None:
            return None
        return OrbitalBasis(str(self._array("molecule")), self._array("mo_coeff"))
