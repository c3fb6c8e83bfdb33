"""The gap between the two lowest singlet Sigma+ states of LiF, across the ionic-covalent crossing."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from validation.casscf import converge, followed_from
from validation.cuts import key_for, paper_options
from validation.matching import Root
from validation.molecules import paper_setup
from validation.run import Record, Run, read_records
from validation.solving import solve, stored_roots
from validation.tables import table

START = 9.0
LENGTHS = sorted([*map(float, range(3, 21)), 12.25, 14.5, 15.25, 15.5, 15.75, 16.5])
METHODS = ("mc-tda", "mr-adc(1)", "mr-adc(2)")
FCI_MINIMUM = (12.25, 0.07)


def gap(roots: Sequence[Root]) -> float:
    """The reference is a Sigma+ state too, and need not be the lowest."""
    lowest, second, *_ = sorted([0.0, *(root.energy for root in roots)])
    return second - lowest


def compute(run: Run) -> None:
    @cache
    def state_at(length: float) -> Any:
        setup = paper_setup("lif_9")
        if length == START:
            return converge(setup, run.cache)
        neighbour = LENGTHS[LENGTHS.index(length) + (1 if length < START else -1)]
        moved = replace(
            setup, name=f"lif_{length}", atoms=[["Li", [0, 0, 0]], ["F", [0, 0, length]]], energy=None
        )
        return converge(moved, run.cache, followed_from(state_at(neighbour).mo_coeff))

    def calculate(length: float, method: str) -> Record:
        frozen = 1 if method == "mr-adc(2)" else 0
        return solve(state_at(length), [(1, 2, "A1")], frozen=frozen, **paper_options(method))

    for method in METHODS:
        for length in LENGTHS:
            run.keep("lif", key_for(str(length), method), partial(calculate, length, method))


def draw(curves: dict[str, dict[float, float]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    whole, crossing = figure.subplots(1, 2)
    for axes in (whole, crossing):
        for (method, curve), style in zip(curves.items(), ("s--", "o-", "^-"), strict=True):
            axes.plot(list(curve), list(curve.values()), style, markersize=3.5, label=method.upper())
        axes.plot(*FCI_MINIMUM, "k*", markersize=9, label="FCI minimum")
        axes.set(xlabel="Li–F / bohr", ylabel="gap / eV", ylim=(0, None))
    crossing.set(xlim=(10, 20), ylim=(0, 1.2))
    whole.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def report(results: Path, figures: Path) -> dict[str, Any]:
    records = read_records(results, "lif")
    curves = {
        method: {
            r: gap(stored_roots(records[key])) for r in LENGTHS if (key := key_for(str(r), method)) in records
        }
        for method in METHODS
    }
    draw(curves, figures / "lif.png")
    rows = []
    for method, curve in curves.items():
        place = min(curve, key=curve.__getitem__, default=None)
        smallest = None if place is None else curve[place]
        rows.append(
            [method.upper(), smallest, place, *(curve.get(r) for r in (3.0, 9.0, 12.25, 20.0)), len(curve)]
        )
    header = ["method", "smallest gap", "at / bohr", "gap at 3", "at 9", "at 12.25", "at 20", "points"]
    return {"table": table(header, rows)}
