"""The result of spin-orbit coupling: its states as a table, a spectrum and files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mradc.base.errors import InputError, recording
from mradc.base.manifest import Spaces
from mradc.results.additions.addition import Addition
from mradc.results.additions.magnetism import Magnetism, splitting_parameters
from mradc.results.levels import are_degenerate
from mradc.results.presenting import plots
from mradc.results.presenting.tables import Column, Table, numbering, numbers
from mradc.results.spectra.kinds import SpectrumKind
from mradc.results.spectra.spectrum import Lines, missing_dipoles
from mradc.results.units import convert

MEAN_FIELD, GIVEN = "mean-field Breit-Pauli", "given"
REFERENCE = "reference"
_LEAST_WEIGHT, _MOST_NAMED = 0.05, 3  # of the levels that a composition names
# Below these, a strength and a rate (per second) are the noise of the eigensolver.
_NO_STRENGTH, _NO_RATE = 1e-14, 1e-6


class WithMagnetism(Addition, Lines):
    """The magnetic properties of coupled states. Computed on first use, they join their tables and files."""

    _magnetism: Magnetism | None = None
    _supply: Callable[[], Magnetism] | None = None

    def supplied_by(self, supply: Callable[[], Magnetism]) -> Self:
        object.__setattr__(self, "_supply", supply)
        return self

    @property
    def magnetism(self) -> Magnetism:
        """g, D and E by the number of states, the susceptibility and the magnetisation."""
        known = self._magnetism
        if known is None:
            if self._supply is None:
                raise InputError("these states were saved without their magnetism: run their job again")
            with recording() as said:
                known = self._supply()
            object.__setattr__(self.keep(said), "_magnetism", known)
        return known.keep(self.warnings)

    @property
    def g_values(self) -> np.ndarray:
        """[3], ascending: of the lowest Kramers doublet or spin multiplet."""
        return self.magnetism.g_values

    def side_frames(self) -> dict[str, Any]:
        if self._magnetism is None:
            return {}
        return {"susceptibility": self._magnetism.frame()} | self._magnetism.side_frames()

    def stored(self) -> dict[str, np.ndarray]:
        return super().stored() | (self._magnetism.stored() if self._magnetism else {})

    @classmethod
    def restored(cls, arrays: Mapping[str, Any]) -> Self:
        coupled = super().restored(arrays)
        if Magnetism.fields_in(arrays):
            object.__setattr__(coupled, "_magnetism", Magnetism.restored(arrays))
        return coupled


@dataclass(frozen=True, repr=False, eq=False)
class CoupledStates(WithMagnetism):
    """The coupled states, ascending. `energies` are in hartree, from the uncoupled reference.

    `weights` is [coupled state, spin-free state]. The first `reference_count` of the latter are the states of
    the reference's level, and `parents` assigns each coupled state to one of them all. Transitions start at
    `origin`. `rates` of emission are per second. At a split edge, `holes` has a label such as L3 for each.
    """

    NAME = "spin_orbit"

    title: str
    operator: str
    kind: str
    kind_title: str
    probe: np.ndarray
    energies: np.ndarray
    origin: float
    weights: np.ndarray
    parents: np.ndarray
    reference_count: int
    spin_free_energies: np.ndarray
    spin_free_terms: np.ndarray
    converged: np.ndarray  # of each root; states that were added follow the roots in the fields above
    strengths: np.ndarray | None = None
    rates: np.ndarray | None = None
    zero_field_tensor: np.ndarray | None = None
    holes: np.ndarray | None = None

    @property
    def zero_field_splitting(self) -> tuple[float, float]:
        """D and E in hartree, which give these `energies`, for a reference of spin 1 or more."""
        return splitting_parameters(self.zero_field_tensor)

    @property
    def spectrum_kind(self) -> SpectrumKind:
        return SpectrumKind(str(self.kind), Spaces(*map(str, self.probe)), str(self.kind_title))

    @property
    def all_converged(self) -> bool:
        """Whether every spin-free state converged."""
        return bool(self.converged.all()) and (self._magnetism is None or self._magnetism.all_converged)

    @property
    def transition_energies(self) -> np.ndarray:
        """From the lowest component of the reference, where that was coupled too."""
        return self.energies - self.origin

    @property
    def splittings(self) -> np.ndarray:
        """In cm-1, above the lowest coupled state."""
        return convert(self.energies - self.energies[0], "cm-1")

    @property
    def lifetimes(self) -> np.ndarray | None:
        """Radiative, in seconds. They are infinite for states that do not emit."""
        return None if self.rates is None else _lifetimes(self.rates)

    @property
    def compositions(self) -> list[str]:
        """The leading spin-free levels of each state, such as "67% 3Pi (1,2), 33% 1Pi (3,4)"."""
        levels = self._levels()
        shares = np.array([self.weights[:, level].sum(axis=1) for level in levels]).T
        return [
            ", ".join(
                f"{row[level]:.0%} {self._level_name(levels[level])}"
                for level in np.argsort(-row, kind="stable")[:_MOST_NAMED]
                if row[level] >= min(_LEAST_WEIGHT, row.max())
            )
            for row in shares
        ]

    def _levels(self) -> list[list[int]]:
        """The spin-free states, with those of one term and energy together, and all of the reference's."""
        leaders = are_degenerate(self.spin_free_energies, self.spin_free_terms).argmax(axis=1)
        leaders[: self.reference_count] = 0
        return [np.flatnonzero(leaders == leader).tolist() for leader in np.unique(leaders)]

    def _level_name(self, level: list[int]) -> str:
        if level[0] < self.reference_count:
            return REFERENCE
        rows = ",".join(str(state - self.reference_count + 1) for state in level)
        return f"{self.spin_free_terms[level[0]]} ({rows})"

    def sticks(self) -> tuple[plots.StickLines, SpectrumKind]:
        """Without the reference's own components. A line has its hole, or else the term of its parent."""
        if self.strengths is None:
            raise missing_dipoles()
        shown = self.parents >= self.reference_count
        labels = (self.spin_free_terms[self.parents] if self.holes is None else self.holes)[shown].tolist()
        sticks = plots.StickLines(self.transition_energies[shown], self.strengths[shown], labels)
        return sticks, self.spectrum_kind

    def panels(self, unit: str, **lines: Any) -> list[plots.Panel]:
        return self.spectrum(**lines).panels(unit) + (self._magnetism.panels(unit) if self._magnetism else [])

    def _mean_lifetimes(self) -> np.ndarray | None:
        """Of each root, with all components of its degenerate level equally populated."""
        if self.rates is None:
            return None
        means = np.zeros(len(self.spin_free_terms))
        for level in self._levels():
            means[level] = self.rates[np.isin(self.parents, level)].mean()
        return _lifetimes(means[self.reference_count :][: len(self.converged)])

    def columns(self) -> list[Column]:
        lifetimes = self._mean_lifetimes()
        return [] if lifetimes is None else [_scientific("lifetime s", lifetimes)]

    def notes(self) -> list[str]:
        note = "lifetime: radiative, with spin-orbit coupling, for equally populated spin components"
        return [] if self.rates is None else [note]

    def frame_columns(self) -> dict[str, np.ndarray]:
        lifetimes = self._mean_lifetimes()
        return {} if lifetimes is None else {"lifetime_s": lifetimes}

    def tables(self) -> list[Table]:
        heading = [self.title, f"operator  {self.operator}"]
        if self.reference_count:
            heading.append(f"origin    {self.origin:z.8f} hartree: the reference's lowest component")
        columns = [
            numbering("state", len(self)),
            numbers("eV", convert(self.transition_energies, "eV"), 4),
            numbers("cm-1 above state 1", self.splittings, 2),
        ]
        if self.strengths is not None:
            strengths = np.where(np.abs(self.strengths) > _NO_STRENGTH, self.strengths, 0)
            columns.append(_scientific("strength", strengths))
        if self.lifetimes is not None:
            columns.append(_scientific("lifetime s", self.lifetimes))
        if self.holes is not None:
            columns.append(Column("hole", self.holes.tolist(), is_text=True))
        columns.append(Column("spin-free states", self.compositions, is_text=True))
        notes = [] if self.converged.all() else ["! not all spin-free states or responses converged"]
        return [Table(heading, columns, notes), *(self._magnetism.tables() if self._magnetism else [])]

    def frame(self) -> dict[str, Any]:
        columns = {
            "state": np.arange(len(self)) + 1,
            "energy": self.energies,
            "energy_ev": self.energies_ev,
            "transition_energy_ev": convert(self.transition_energies, "eV"),
            "splitting_cm": self.splittings,
            "strength": self.strengths,
            "rate_per_s": self.rates,
            "lifetime_s": self.lifetimes,
            "hole": self.holes,
            "composition": self.compositions,
        }
        if self.reference_count:
            columns["weight_reference"] = self.weights[:, : self.reference_count].sum(axis=1)
        for number, weights in enumerate(self.weights.T[self.reference_count :], 1):
            columns[f"weight_{number}"] = weights
        return {name: values for name, values in columns.items() if values is not None}

    def described(self) -> dict[str, Any]:
        derived = ("energies_ev", "splittings", "lifetimes", "compositions")
        fields = super().described() | self.spectrum_kind.to_dict()
        if self._magnetism:
            fields[Magnetism.NAME] = self._magnetism.described()
        return fields | {name: getattr(self, name) for name in derived}

    def __repr__(self) -> str:
        return f"<CoupledStates: {self.title}, {len(self)} components>"


def _lifetimes(rates: np.ndarray) -> np.ndarray:
    return np.divide(1.0, rates, out=np.full(len(rates), np.inf), where=rates > _NO_RATE)


def _scientific(title: str, values: np.ndarray) -> Column:
    return Column(
        title, [(f"{value:.3e}" if value else "0") if np.isfinite(value) else "-" for value in values]
    )
