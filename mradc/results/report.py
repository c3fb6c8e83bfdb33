"""States laid out for people and for other programs."""

from typing import Any

import numpy as np

from mradc.results.archive import FORMAT_VERSION
from mradc.results.files import plain
from mradc.results.record import StateRecord
from mradc.results.tables import Column, Table, numbers

_X_RAYS_EV = 100  # above this a wavelength is a few nm, and needs a second decimal
_IN_JSON = (
    *("reference_energy", "reference_multiplicity", "reference_degeneracy", "correlation_energy"),
    *("energies", "energies_ev", "terms", "multiplicities", "spin_square", "irreps"),
    *("converged", "residuals", "weights"),
)


def _transitions(states: StateRecord) -> list[str]:
    return [", ".join(map(str, leading)) or "multi-electron" for leading in states.transitions]


def tables(states: StateRecord) -> list[Table]:
    """That of the states, and then any of their additions."""
    heading = [f"{states.title} energies", f"reference energy    {states.reference_energy:.8f} hartree"]
    if states.correlation_energy is not None:
        heading.append(f"correlation energy  {states.correlation_energy:.8f} hartree")
    numbering = [f"{'' if done else '!'}{index}" for index, done in enumerate(states.converged, 1)]
    columns = [
        Column("state", numbering),
        Column("term", states.terms, is_text=True, holds_terms=True),
        numbers("eV", states.energies_ev, 4),
    ]
    if not states.spectrum_kind.attaches:
        columns.append(
            numbers("nm", states.wavelengths_nm, 2 if states.energies_ev.max() > _X_RAYS_EV else 1)
        )
    if states.has_strengths:
        columns.append(numbers("strength", states.strengths, 5))
    columns += [column for addition in states.additions for column in addition.columns()]
    columns += [numbers(name, weights, 2) for name, weights in states.weights.items()]
    columns.append(Column("leading transitions", _transitions(states), is_text=True))
    notes = [note for addition in states.additions for note in addition.notes()]
    if not states.converged.all():
        notes.append(f"! not converged (largest residual {states.residuals.max():.1e})")
    further = [table for addition in states.additions for table in addition.tables()]
    return [Table(heading, columns, notes), *further]


def data_frame(states: StateRecord) -> Any:
    import pandas  # slow to import, and few jobs need it

    columns: dict[str, Any] = {
        "state": np.arange(len(states)) + 1,
        "term": states.terms,
        "multiplicity": states.multiplicities,
        "irrep": states.irreps,
        "energy": states.energies,
        "energy_ev": states.energies_ev,
        "wavelength_nm": states.wavelengths_nm,
    }
    if states.has_strengths:
        columns["strength"] = states.strengths
    for addition in states.additions:
        columns |= addition.frame_columns()
    columns |= {f"weight_{name}": weights for name, weights in states.weights.items()}
    columns |= {"transitions": _transitions(states), "spin_square": states.spin_square}
    return pandas.DataFrame(columns | {"residual": states.residuals, "converged": states.converged})


def dictionary(states: StateRecord) -> dict[str, Any]:
    fields: dict[str, Any] = {"format_version": FORMAT_VERSION, "method": states.method}
    fields |= states.spectrum_kind.to_dict()
    fields |= {name: getattr(states, name) for name in _IN_JSON}
    if states.has_strengths:
        fields["strengths"] = states.strengths
    if states.has_transition_dipoles:
        fields["transition_dipoles"] = states.transition_dipoles
        if states.reference_degeneracy > 1:
            fields["level_transition_dipoles"] = states.level_transition_dipoles
    fields["transitions"] = [[entry._asdict() for entry in leading] for leading in states.transitions]
    fields |= {addition.NAME: addition.to_dict() for addition in states.additions}
    return plain(fields | {"options": states.options})
