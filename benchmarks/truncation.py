"""The errors of a short list of CASCI states, and of a small bond dimension, for hexatriene."""

import warnings
from typing import Any

from mradc import AccuracyWarning
from mradc.jobs import Job, build_reference, solve

from .systems import polyene

JOB = Job(geometry=polyene(3), basis="6-31g", avas="C 2pz", casci=True, density_fit=True, tol=1e-4, verbose=0)
LENGTHS, BOND_DIMENSIONS = (2, 4, 16), (12, 16, 24)
SINGLETS: dict[str, Any] = {"nroots": 4, "multiplicity": 1, "frozen": 6}
IONS: list[dict[str, Any]] = [
    {"kind": "ip", "nroots": 1, "multiplicity": 2, "method": "mr-adc(2)", "edge": "C 1s"},
    {"kind": "ip", "nroots": 1, "multiplicity": 2, "frozen": 6, "casci_states": 1, "irrep": "Au"},
]


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    reference = build_reference(JOB)
    complete = solve(JOB.replace(**SINGLETS), reference)
    row("casci_states", *complete.terms, "warned")
    row("all", *complete.energies_ev.round(3), "")
    for length in LENGTHS:
        states = solve(JOB.replace(casci_states=length, **SINGLETS), reference)
        errors = (f"{error:+.3f}" for error in states.energies_ev - complete.energies_ev)
        row(
            length,
            *errors,
            "yes" if any(text.category is AccuracyWarning for text in states.warnings) else "no",
        )
    exact = [solve(JOB.replace(**keys), reference).energies_ev[0] for keys in IONS]
    row("bond_dimension", "discarded weight", "C 1s", "lowest ionisation")
    row("full CI", "", *(f"{energy:.3f}" for energy in exact))
    for size in BOND_DIMENSIONS:
        job = JOB.replace(solver="dmrg", bond_dimension=size)
        reference = build_reference(job)
        ions = [solve(job.replace(**keys), reference) for keys in IONS]
        errors = (
            f"{states.energies_ev[0] - energy:+.4f}" for states, energy in zip(ions, exact, strict=True)
        )
        row(size, f"{ions[-1].discarded_weight:.0e}", *errors)


if __name__ == "__main__":
    main()
