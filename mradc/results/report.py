"""States laid out for people and for other programs."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from mradc.results.archive import FORMAT_VERSION
from mradc.results.files import plain
from mradc.results.tables import Column, Table, numbers
from mradc.results.units import convert

if TYPE_CHECKING:
    from mradc.results.states import States

_KINDS = {"ee": "excitation", "ip": "ionisation", "ea": "electron attachment"}


def title(options: dict[str, Any]) -> str:
    core = "core " if options.get("ncvs") or options.get("edge") else ""
    return f"{options['method'].upper()} {core}{_KINDS[options['kind']]}"


def _transitions(states: "States") -> list[str]:
    return [", ".join(map(str, leading)) or "multi-electron" for leading in states.transitions]


def table(states: "States") -> Table:
    heading = [
        f"{title(states.options)} energies",
        f"reference energy    {states.reference_energy:.8f} hartree",
    ]
    if states.correlation_energy is not None:
        heading.append(f"correlation energy  {states.correlation_energy:.8f} hartree")
    numbering = [f"{'' if done else '!'}{index}" for index, done in enumerate(states.converged, 1)]
    columns = [
        Column("state", numbering),
        Column("term", states.terms, is_text=True, holds_terms=True),
        numbers("eV", states.energies_ev, 4),
    ]
    notes = []
    if states.kind != "ea":
        columns.append(numbers("nm", states.wavelengths_nm, 2 if states.energies_ev.max() > 100 else 1))
    if states.has_strengths:
        columns.append(numbers("strength", states.strengths, 5))
    if states._sensitivity is not None:
        columns += states._sensitivity.columns()
        notes += states._sensitivity.notes()
    columns += [numbers(name, weights, 2) for name, weights in states.weights.items()]
    columns.append(Column("leading transitions", _transitions(states), is_text=True))
    if not states.converged.all():
        notes.append(f"! not converged (largest residual {states.residuals.max():.1e})")
    return Table(heading, columns, notes)


def data_frame(states: "States") -> Any:
    import pandas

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
    if states._sensitivity is not None:
        columns["shift_up_ev"] = convert(states._sensitivity.up, "eV")
        columns["shift_down_ev"] = convert(states._sensitivity.down, "eV")
    columns |= {f"weight_{name}": weights for name, weights in states.weights.items()}
    columns |= {"transitions": _transitions(states), "spin_square": states.spin_square}
    return pandas.DataFrame(columns | {"residual": states.residuals, "converged": states.converged})


def dictionary(states: "States") -> dict[str, Any]:
    names = ["method", "kind", "reference_energy", "reference_multiplicity", "correlation_energy"]
    names += ["energies", "energies_ev"]
    names += ["terms", "multiplicities", "spin_square", "irreps", "converged", "residuals", "weights"]
    if states.has_strengths:
        names += ["strengths", "transition_dipoles"] if states.kind == "ee" else ["strengths"]
    fields = {name: getattr(states, name) for name in names}
    fields["transitions"] = [[entry._asdict() for entry in leading] for leading in states.transitions]
    if states._sensitivity is not None:
        fields["sensitivity"] = asdict(states._sensitivity)
    return plain({"format_version": FORMAT_VERSION} | fields | {"options": states.options})
