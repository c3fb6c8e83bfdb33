"""What second order owes to its overlap cuts, and to a core that the CASSCF has optimised."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

import mradc
from validation.casscf import converge
from validation.cuts import CHOSEN, Cuts, key_for, options_for
from validation.molecules import TEST_DATA, relaxed_setup
from validation.pairs import molecule_pairs, spelt, verdict
from validation.run import Record, Run, read_records
from validation.sets import CLOSED_SHELLS
from validation.solving import solve
from validation.tables import errors, mean_and_largest, table

MODELS = {path.stem: json.loads(path.read_text()) for path in sorted((TEST_DATA / "models").glob("*.json"))}
METHODS = ("mr-adc(2)", "mr-adc(2)-x")
STATES = 6
MODEL_CUTS = [Cuts(cut, cut, cut, cut) for cut in (1e-7, 1e-5, 1e-4, 1e-3, 1e-2)]
QUEST_CUTS = [Cuts(cut, cut, cut, cut) for cut in (1e-5, 1e-4, 1e-3)]
MOLECULES = {name: entry for name, entry in CLOSED_SHELLS.molecules.items() if name != "butadiene"}
MIXED_CORE = [name for name, entry in MOLECULES.items() if entry.get("mixed_core")]


def relaxed_key(molecule: str, cuts: Cuts, always_freeze: bool) -> str:
    return key_for("frozen " * always_freeze + molecule, "mr-adc(2)", cuts)


def keep_relaxed(run: Run, molecule: str, cuts: Cuts, always_freeze: bool) -> None:
    def calculate() -> Record:
        entry, state = MOLECULES[molecule], converge(relaxed_setup(molecule), run.cache)
        frozen = entry["frozen"] if always_freeze or molecule not in MIXED_CORE else 0
        options = options_for("mr-adc(2)", cuts)
        return solve(state, entry["solve"], CLOSED_SHELLS.measured, frozen=frozen, **options)

    run.keep("relaxed", relaxed_key(molecule, cuts, always_freeze), calculate)


def solve_model(name: str, method: str, cuts: Cuts) -> Record:
    path = TEST_DATA / "models" / f"{name}.fcidump"
    reference = mradc.Reference.from_fcidump(path, ncas=MODELS[name]["ncas"], nelecas=MODELS[name]["nelecas"])
    states = mradc.MRADC(reference, **options_for(method, cuts)).kernel(STATES, tol=1e-4)
    if not states.converged.all():
        raise RuntimeError("not every root converged")
    return {"energies": np.round(states.energies * HARTREE2EV, 3).tolist()}


def compute(run: Run) -> None:
    for cuts in MODEL_CUTS:
        for method in METHODS:
            for name in MODELS:
                run.keep(
                    "models", key_for(f"model {name}", method, cuts), partial(solve_model, name, method, cuts)
                )
    for cuts in QUEST_CUTS:
        for molecule in MOLECULES:
            keep_relaxed(run, molecule, cuts, always_freeze=False)
    for molecule in MIXED_CORE:
        keep_relaxed(run, molecule, CHOSEN, always_freeze=True)


def report(results: Path, figures: Path) -> dict[str, Any]:
    models, molecules = read_records(results, "models"), read_records(results, "relaxed")

    def model_errors(name: str, method: str, cuts: Cuts) -> list[float]:
        energies = models.get(key_for(f"model {name}", method, cuts), {}).get("energies", [None] * STATES)
        return errors(energies, [energy * HARTREE2EV for energy in MODELS[name]["fci"][:STATES]])

    def relaxed(name: str, cuts: Cuts = CHOSEN, always_freeze: bool = False) -> str | None:
        record = molecules.get(relaxed_key(name, cuts, always_freeze))
        return verdict(molecule_pairs(name, MOLECULES[name]["states"], record))

    def label(cuts: Cuts) -> str:
        return f"**{cuts}**" if cuts == CHOSEN else str(cuts)

    model_rows = []
    for method in METHODS:
        for cuts in MODEL_CUTS:
            found = [model_errors(name, method, cuts) for name in MODELS]
            model_rows.append(
                [method.upper(), label(cuts), *(mean_and_largest(e) if e else None for e in found)]
            )
    quest_rows = [[spelt(name), *(relaxed(name, cuts) for cuts in QUEST_CUTS)] for name in MOLECULES]
    mixed_rows = [[spelt(name), relaxed(name, always_freeze=True), relaxed(name)] for name in MIXED_CORE]
    return {
        "models": table(["method", "cuts", *(f"`{name}`" for name in MODELS)], model_rows),
        "quest": table(["molecule", *map(label, QUEST_CUTS)], quest_rows),
        "mixed": table(["molecule", "1s frozen afterwards", "1s correlated"], mixed_rows),
    }
