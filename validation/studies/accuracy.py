"""Errors of every method against the best estimates of the QUEST database."""

import csv
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from validation.cuts import CHOSEN, LARGE_T_1P, WIDE, Cuts
from validation.pairs import Pair, errors_of, molecule_pairs, set_pairs, spelt, verdict
from validation.run import Records, Run, read_records
from validation.sets import CLOSED_SHELLS, CORE, METALS, RADICALS, SETS, VALENCE, MoleculeSet
from validation.tables import errors, largest_error, mean_and_largest, mean_error, number, table

METHODS = ("mr-adc(1)", "mr-adc(2)", "mr-adc(2)-p", "mr-adc(2)-x")
STRICT, PARTIAL = METHODS[1:3]
DRAWN = METHODS[1:]
DRAWN_RANGE = -2.0, 3.2  # eV; an error beyond it is drawn at its end
OTHERS = {"ADC(2)": "ADC2", "ADC(3)": "ADC3", "CCSD": "CCSD", "NEVPT2": "NEVPT2"}


class Group(NamedTuple):
    """A row of the tables: the states of one set, or those of some kinds in it."""

    molecules: MoleculeSet
    kinds: tuple[str, ...] = ()

    def pairs(self, records: Records, method: str, cuts: Cuts = CHOSEN) -> list[Pair]:
        found = set_pairs(self.molecules, records, method, cuts)
        return [pair for pair in found if not self.kinds or pair.state["kind"] in self.kinds]


GROUPS = {
    "single excitations": Group(CLOSED_SHELLS, ("valence", "Rydberg", "mixed")),
    "of those, valence": Group(CLOSED_SHELLS, ("valence",)),
    "of those, Rydberg": Group(CLOSED_SHELLS, ("Rydberg",)),
    "double excitations": Group(CLOSED_SHELLS, ("double",)),
    "radicals": Group(RADICALS),
    "transition metals": Group(METALS),
    "valence ionisation": Group(VALENCE),
    "core ionisation": Group(CORE),
}


def compute(run: Run) -> None:
    for molecules in SETS:
        for molecule in molecules.molecules:
            for method in METHODS:
                molecules.keep(run, molecule, method)
                if is_suspect(read_records(run.results, "accuracy"), molecules.key(molecule, method)):
                    molecules.keep(run, molecule, method, WIDE)
            if molecules is not CORE:
                molecules.keep(run, molecule, PARTIAL, LARGE_T_1P)


def is_suspect(records: Records, key: str) -> bool:
    return any("may be spurious" in message for message in records.get(key, {}).get("warnings", ()))


def suspects(records: Records) -> str:
    """Every calculation that was warned of a spurious root, and its repetition."""
    rows = []
    for molecules in SETS:
        for (name, entry), method in product(molecules.molecules.items(), METHODS):
            if is_suspect(records, molecules.key(name, method)):
                found = (records.get(molecules.key(name, method, cuts)) for cuts in (CHOSEN, WIDE))
                cells = [verdict(molecule_pairs(name, entry["states"], record)) for record in found]
                rows.append([spelt(name), method.upper(), *cells])
    return table(["molecule", "method", "default cuts", "every cut at 1e-3"], rows)


def summary(records: Records) -> str:
    rows = []
    for title, group in GROUPS.items():
        columns = [group.pairs(records, method) for method in METHODS]
        rows.append([title, len(columns[0]), *map(verdict, columns)])
    return table(["states", "number", *map(str.upper, METHODS)], rows)


def with_large_t_1p(records: Records) -> str:
    rows = [
        [title, *(verdict(group.pairs(records, PARTIAL, cuts)) for cuts in (CHOSEN, LARGE_T_1P))]
        for title, group in GROUPS.items()
        if group.molecules is not CORE
    ]
    return table(["states", "default cuts", "`t_1p` = 1e-3"], rows)


def beside_others(records: Records) -> str:
    """Each row takes the states that all its methods have."""
    rows = []
    for title, group in GROUPS.items():
        columns = [group.pairs(records, method) for method in (STRICT, PARTIAL)]
        for name, other in OTHERS.items():
            shared = [
                both
                for both in zip(*columns, strict=True)
                if other in both[0].state and all(pair.root for pair in both)
            ]
            if shared and not title.startswith("of those"):
                theirs = [pair.state[other] - pair.state["best"] for pair, _ in shared]
                ours = map(verdict, zip(*shared, strict=True))
                rows.append([title, name, len(shared), mean_and_largest(theirs), *ours])
    return table(["states", "other method", "number", "its error", STRICT.upper(), PARTIAL.upper()], rows)


def strengths(records: Records) -> str:
    rows = []
    for method in METHODS:
        found = [pair for pair in set_pairs(CLOSED_SHELLS, records, method) if "f" in pair.state]
        own = errors([pair.strength for pair in found], [pair.state["f"] for pair in found])
        sizes = number(mean_error(own), ".3f"), number(largest_error(own), "+.3f")
        rows.append([method.upper(), f"{len(own)} of {len(found)}", *sizes])
    return table(["method", "states", "mean error", "largest error"], rows)


def times(records: Records, molecules: MoleculeSet, name: str) -> list[float | None]:
    return [records.get(molecules.key(name, method), {}).get("seconds") for method in (STRICT, PARTIAL)]


def by_molecule(records: Records) -> str:
    rows = []
    for molecules in SETS:
        columns = [set_pairs(molecules, records, method) for method in METHODS]
        for name, entry in molecules.molecules.items():
            space = f"({entry['electrons']}, {sum(entry['active'].values())})"
            cells = [verdict([pair for pair in found if pair.molecule == name]) for found in columns]
            seconds = " / ".join(number(each, ".1f") for each in times(records, molecules, name))
            rows.append([molecules.name, spelt(name), space, *cells, seconds])
    return table(["set", "molecule", "CAS", *map(str.upper, METHODS), "seconds, (2) / (2)-P"], rows)


def cost(records: Records) -> dict[str, Any]:
    """The CPU time of the partially extended method over that of the strict one."""
    measured = (times(records, molecules, name) for molecules in SETS for name in molecules.molecules)
    ratios = [partial / strict for strict, partial in measured if strict and partial]
    return {
        "count": len(ratios),
        "over_twice": sum(ratio > 2 for ratio in ratios),
        "mean": number(fmean(ratios) if ratios else None, ".1f"),
        "largest": number(max(ratios, default=None), ".1f"),
    }


def unmatched(records: Records) -> list[str]:
    lines = []
    for method in METHODS:
        found = [pair for molecules in SETS for pair in set_pairs(molecules, records, method)]
        if lost := [f"{p.name} ({p.state['best']:.2f} eV)" for p in found if p.computed and not p.root]:
            lines.append(f"No computed {method.upper()} root fits {', '.join(lost)}.")
    return lines


def not_computed(records: Records) -> list[str]:
    lines = []
    for method in METHODS:
        parts = []
        for molecules in SETS:
            names = [name for name in molecules.molecules if molecules.key(name, method) not in records]
            if names:
                which = "all" if len(names) == len(molecules.molecules) else ", ".join(map(spelt, names))
                parts.append(f"{which} of `{molecules.name}`")
        if parts:
            lines.append(f"{method.upper()}: {'; '.join(parts)}")
    return lines


def write_states(records: Records, path: Path) -> None:
    """One line a state: its best estimate and each method's energy, then the same for its strength."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        energies = ["best", *METHODS]
        writer.writerow(["set", "molecule", "term", "kind", *energies, *(f"f {each}" for each in energies)])
        for molecules in SETS:
            for row in zip(*(set_pairs(molecules, records, method) for method in METHODS), strict=True):
                state = row[0].state
                names = [molecules.name, row[0].molecule, state["term"], state.get("kind")]
                values = [state["best"], *(pair.root and pair.root.energy for pair in row), state.get("f")]
                values += [pair.strength if "f" in state else None for pair in row]
                writer.writerow(names + ["" if value is None else f"{value:.3f}" for value in values])


def draw(records: Records, path: Path) -> None:
    groups = {title: group for title, group in GROUPS.items() if len(group.kinds) <= 1}
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, method in zip(figure.subplots(1, len(DRAWN), sharex=True, sharey=True), DRAWN, strict=True):
        axes.axvline(0, color="0.6", linewidth=0.8)
        for height, group in enumerate(groups.values()):
            shown = errors_of(group.pairs(records, method))
            # Spread over the row, so that equal errors stay apart.
            heights = [height + 0.5 * ((place + 0.5) / len(shown) - 0.5) for place in range(len(shown))]
            for error, place in zip(shown, heights, strict=True):
                drawn = min(max(error, DRAWN_RANGE[0]), DRAWN_RANGE[1])
                marker = "o" if drawn == error else "<" if error < 0 else ">"
                axes.plot(drawn, place, marker, color=f"C{height}", markersize=3.5, alpha=0.75)
        axes.set(title=method.upper(), xlabel="error / eV", ylim=(len(groups) - 0.5, -0.5))
        axes.set_yticks(range(len(groups)), [title.removeprefix("of those, ") for title in groups])
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def report(results: Path, figures: Path) -> dict[str, Any]:
    records = read_records(results, "accuracy")
    draw(records, figures / "accuracy.png")
    write_states(records, figures / "accuracy.csv")
    return {
        "summary": summary(records),
        "others": beside_others(records),
        "strengths": strengths(records),
        "molecules": by_molecule(records),
        "cost": cost(records),
        "unmatched": unmatched(records),
        "suspects": suspects(records),
        "t_1p": with_large_t_1p(records),
        "missing": not_computed(records),
    }
