"""MR-ADC(1) for 23 states of the beryllium atom in three active spaces."""

from functools import partial
from pathlib import Path
from typing import Any

from validation.casscf import converge
from validation.cuts import paper_options
from validation.matching import match_atomic
from validation.molecules import paper_setup, published
from validation.run import Record, Run, read_records
from validation.solving import solve, stored_roots, without_external_orbitals
from validation.tables import errors, largest_error, mean_error, table, term_symbol

LARGEST = "2s3s2p3p3d"
# Column title: active space, its place in the paper's table, and the number of CASCI states.
COLUMNS = {
    "2s2p": ("2s2p", 0, None),
    "2s2p3s3p": ("2s2p3s3p", 1, None),
    f"{LARGEST}, 80 states": (LARGEST, 2, 80),
    f"{LARGEST}, complete": (LARGEST, 2, None),
}


def compute(run: Run) -> None:
    def first_order(space: str, ncasci: int | None) -> Record:
        state = converge(paper_setup(f"be_{space}"), run.cache)
        return solve(state, [(1, 48), (3, 48)], tol=1e-5, ncasci=ncasci, **paper_options("mr-adc(1)"))

    def casci() -> Record:
        state = converge(paper_setup(f"be_{LARGEST}"), run.cache)
        return solve(without_external_orbitals(state), [(1, 36), (3, 36)], tol=1e-5, method="mr-adc(0)")

    for title, (space, _, ncasci) in COLUMNS.items():
        run.keep("beryllium", title, partial(first_order, space, ncasci))
    run.keep("beryllium", "CASCI", casci)


def report(results: Path, figures: Path) -> dict[str, Any]:
    records, states = read_records(results, "beryllium"), published("paper")["beryllium"]["states"]
    terms, fci = [state["term"] for state in states], [state["fci"] for state in states]
    ours = {title: match_atomic(terms, stored_roots(records.get(title))) for title in (*COLUMNS, "CASCI")}
    theirs = {title: [state["adc1"][place] for state in states] for title, (_, place, _) in COLUMNS.items()}
    names = [f"{state['name']} {term_symbol(state['term'])}" for state in states]
    rows: list[Any] = list(zip(names, *(ours[title] for title in COLUMNS), fci, strict=True))
    summaries = {
        "mean error against FCI": [mean_error(errors(ours[title], fci)) for title in COLUMNS],
        "the same in the paper": [mean_error(errors(theirs[title], fci)) for title in COLUMNS],
        "largest difference from the paper": [largest_error(errors(ours[t], theirs[t])) for t in COLUMNS],
    }
    rows += [[f"**{title}**", *values, ""] for title, values in summaries.items()]
    casci = [
        (name, energy, state["casci"])
        for name, energy, state in zip(names, ours["CASCI"], states, strict=True)
        if "casci" in state
    ]
    return {
        "table": table(["state", *COLUMNS, "FCI"], rows),
        "casci": table(["state", "CASCI/CASSCF", "in the paper"], casci),
    }
