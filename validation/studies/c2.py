"""Nine states of C2, five of them doubly excited, against DMRG."""

from functools import partial
from pathlib import Path
from typing import Any

from validation.casscf import converge
from validation.cuts import key_for, paper_options
from validation.matching import match
from validation.molecules import paper_setup, published
from validation.run import Record, Run, peak_memory, read_records
from validation.solving import solve, stored_roots, without_external_orbitals
from validation.tables import MISSING, errors, largest_error, mean_error, table, term_symbol

METHODS = ("tda", "casci", "mc-tda", "mr-adc(1)", "mr-adc(2)", "mr-adc(2)-x")
PAPER_COLUMNS = {"tda": "tda", "casci": "casci", "mr-adc(1)": "adc1"}
SELECTIONS = [(1, 7), (3, 10)]


def compute(run: Run) -> None:
    def calculate(method: str) -> Record:
        state = converge(paper_setup("c2"), run.cache)
        if method == "tda":
            return solve(state._scf, SELECTIONS, method="mr-adc(1)")
        if method == "casci":
            return solve(without_external_orbitals(state), SELECTIONS, method="mr-adc(0)")
        return solve(state, SELECTIONS, **paper_options(method)) | {"peak_mb": peak_memory()}

    for method in METHODS:
        run.keep("c2", key_for("c2", method), partial(calculate, method))


def report(results: Path, figures: Path) -> dict[str, Any]:
    stored, states = read_records(results, "c2"), published("paper")["c2"]["states"]
    records = {method: stored.get(key_for("c2", method)) for method in METHODS}
    columns: dict[str, list[float | None]] = {}
    for method, record in records.items():
        columns[method] = [
            root.energy if root and not (method == "tda" and state.get("double")) else None
            for state, root in zip(states, match(states, stored_roots(record)), strict=True)
        ]
    columns["sc-nevpt2"] = [state["nevpt2"] for state in states]
    dmrg = [state["best"] for state in states]
    rows: list[Any] = list(
        zip((term_symbol(s["term"]) for s in states), *columns.values(), dmrg, strict=True)
    )
    means = {method: mean_error(errors(column, dmrg)) for method, column in columns.items()}
    from_paper = [
        largest_error(errors(column, [state.get(PAPER_COLUMNS.get(method)) for state in states]))
        for method, column in columns.items()
    ]
    rows += [
        ["**mean error**", *means.values(), ""],
        ["**largest difference from the paper**", *from_paper, ""],
    ]
    peaks = [(records[method] or {}).get("peak_mb", MISSING) for method in METHODS[-2:]]
    header = ["state", *map(str.upper, columns), "DMRG"]
    return {"table": table(header, rows), "peaks": peaks}
