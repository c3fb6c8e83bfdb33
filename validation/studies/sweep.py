"""The sweep of the second-order overlap cuts: on small models against FCI, and on QUEST."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.data.nist import HARTREE2EV

import mradc
from validation.cuts import CHOSEN, Cuts, key_for, options_for
from validation.molecules import TEST_DATA
from validation.run import Record, Run, read_records
from validation.studies import quest
from validation.tables import errors, mean_and_largest, table

MODELS = {path.stem: json.loads(path.read_text()) for path in sorted((TEST_DATA / "models").glob("*.json"))}
METHODS = ("mr-adc(2)", "mr-adc(2)-x")
STATES = 6
MODEL_CUTS = [Cuts(cut, cut, cut, cut) for cut in (1e-7, 1e-5, 1e-4, 1e-3, 1e-2)]
QUEST_CUTS = [Cuts(cut, cut, cut, cut) for cut in (1e-5, 1e-4, 1e-3)]
QUEST_MOLECULES = [name for name in quest.MOLECULES if name != "butadiene"]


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
        for molecule in QUEST_MOLECULES:
            quest.keep(run, molecule, "mr-adc(2)", cuts)


def report(results: Path, figures: Path) -> dict[str, Any]:
    models, molecules = read_records(results, "models"), read_records(results, "quest")

    def model_errors(name: str, method: str, cuts: Cuts) -> list[float]:
        energies = models.get(key_for(f"model {name}", method, cuts), {}).get("energies", [None] * STATES)
        return errors(energies, [energy * HARTREE2EV for energy in MODELS[name]["fci"][:STATES]])

    def label(cuts: Cuts) -> str:
        return f"**{cuts}**" if cuts == CHOSEN else str(cuts)

    model_rows = []
    for method in METHODS:
        for cuts in MODEL_CUTS:
            found = [model_errors(name, method, cuts) for name in MODELS]
            model_rows.append(
                [method.upper(), label(cuts), *(mean_and_largest(e) if e else None for e in found)]
            )
    quest_rows = [
        [name.replace("_", " ")]
        + [quest.verdict(quest.molecule_pairs(molecules, name, "mr-adc(2)", cuts)) for cuts in QUEST_CUTS]
        for name in QUEST_MOLECULES
    ]
    return {
        "models": table(["method", "cuts", *(f"`{name}`" for name in MODELS)], model_rows),
        "quest": table(["molecule", *map(label, QUEST_CUTS)], quest_rows),
    }
