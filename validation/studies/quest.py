"""Errors of MR-ADC(1), (2) and (2)-X against the best estimates of the QUEST database."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from validation.casscf import converge
from validation.cuts import CHOSEN, Cuts, key_for, options_for
from validation.matching import Root, is_degenerate_term, match
from validation.molecules import published, quest_setup
from validation.run import Record, Records, Run, read_records
from validation.solving import solve, stored_roots
from validation.tables import errors, largest_error, mean_and_largest, mean_error, number, table, term_symbol

MOLECULES = published("quest")
MIXED_CORE = [name for name, entry in MOLECULES.items() if entry.get("mixed_core")]
METHODS = ("mr-adc(1)", "mr-adc(2)", "mr-adc(2)-x")
OTHERS = {"ADC(2)": "ADC2", "ADC(3)": "ADC3", "CCSD": "CCSD", "NEVPT2": "NEVPT2"}
SINGLES = ("valence", "Rydberg", "mixed")
GROUPS = {
    "singles": SINGLES,
    "valence singles": ("valence",),
    "Rydberg singles": ("Rydberg",),
    "doubles": ("double",),
}


class Pair(NamedTuple):
    """A state of the database and the root that one calculation gave for it."""

    molecule: str
    state: dict[str, Any]
    computed: bool
    root: Root | None

    @property
    def name(self) -> str:
        return f"{self.molecule.replace('_', ' ')} {term_symbol(self.state['term'])}"

    @property
    def error(self) -> float | None:
        return self.root.energy - self.state["best"] if self.root else None

    @property
    def strength(self) -> float | None:
        if self.root is None or self.root.strength is None:
            return None
        return self.root.strength * (2 if is_degenerate_term(self.state["term"]) else 1)


def key(molecule: str, method: str, cuts: Cuts, always_freeze: bool) -> str:
    return key_for("frozen " * always_freeze + molecule, method, cuts)


def keep(run: Run, molecule: str, method: str, cuts: Cuts = CHOSEN, always_freeze: bool = False) -> None:
    def calculate() -> Record:
        entry, state = MOLECULES[molecule], converge(quest_setup(molecule), run.cache)
        frozen = entry["frozen"] if always_freeze or molecule not in MIXED_CORE else 0
        return solve(state, entry["solve"], character=True, frozen=frozen, **options_for(method, cuts))

    run.keep("quest", key(molecule, method, cuts, always_freeze), calculate)


def compute(run: Run) -> None:
    for method in METHODS:
        for molecule in MOLECULES:
            keep(run, molecule, method)
    for method in METHODS[:2]:
        for molecule in MIXED_CORE:
            keep(run, molecule, method, always_freeze=True)


def molecule_pairs(
    records: Records, molecule: str, method: str, cuts: Cuts = CHOSEN, always_freeze: bool = False
) -> list[Pair]:
    """One pair for every state of the database, whether or not it was computed and matched."""
    states, record = MOLECULES[molecule]["states"], records.get(key(molecule, method, cuts, always_freeze))
    roots = match(states, stored_roots(record))
    return [
        Pair(molecule, state, record is not None, root) for state, root in zip(states, roots, strict=True)
    ]


def pairs(records: Records, method: str, cuts: Cuts = CHOSEN) -> list[Pair]:
    return [pair for molecule in MOLECULES for pair in molecule_pairs(records, molecule, method, cuts)]


def verdict(found: Sequence[Pair]) -> str | None:
    """The mean and largest error of one calculation, in one cell."""
    if not found[0].computed:
        return None
    own = [pair.error for pair in found if pair.error is not None]
    lost = len(found) - len(own)
    return mean_and_largest(own) + (f", {lost} unmatched" if lost else "")


def errors_of(found: Sequence[Pair], kinds: Sequence[str]) -> list[float]:
    return [pair.error for pair in found if pair.error is not None and pair.state["kind"] in kinds]


def summary(columns: dict[str, list[Pair]]) -> str:
    rows = []
    for group, kinds in GROUPS.items():
        listed = sum(pair.state["kind"] in kinds for pair in columns[METHODS[0]])
        for method, found in columns.items():
            own = errors_of(found, kinds)
            signed = [number(value, "+.2f") for value in (fmean(own) if own else None, largest_error(own))]
            rows.append([group, method.upper(), f"{len(own)} of {listed}", mean_error(own), *signed])
    return table(["states", "method", "matched", "mean error", "mean signed error", "largest error"], rows)


def beside_others(columns: dict[str, list[Pair]]) -> str:
    """Each cell compares two methods on the states that both have."""
    rows = []
    for group in ("singles", "doubles"):
        for title, other in OTHERS.items():
            cells = []
            for found in columns.values():
                shared = [
                    p for p in found if p.root and other in p.state and p.state["kind"] in GROUPS[group]
                ]
                both = errors_of(shared, GROUPS[group]), [p.state[other] - p.state["best"] for p in shared]
                texts = [mean_and_largest(differences) for differences in both]
                cells.append(f"{texts[0]} / {texts[1]}, n = {len(shared)}" if shared else None)
            if any(cells):
                rows.append([group, title, *cells])
    return table(["states", "other method", *(f"{method.upper()} / other" for method in columns)], rows)


def strengths(columns: dict[str, list[Pair]]) -> str:
    rows = []
    for method, found in columns.items():
        own = errors([pair.strength for pair in found], [pair.state.get("f") for pair in found])
        listed = sum("f" in pair.state for pair in found)
        rows.append(
            [
                method.upper(),
                f"{len(own)} of {listed}",
                number(mean_error(own), ".3f"),
                number(largest_error(own), "+.3f"),
            ]
        )
    return table(["method", "states", "mean error", "largest error"], rows)


def every_state(columns: dict[str, list[Pair]]) -> str:
    rows = []
    for row in zip(*columns.values(), strict=True):
        state = row[0].state
        cells = [number(p.error, "+.2f") if p.root or not p.computed else "unmatched" for p in row]
        values = [state["f"], *(pair.strength for pair in row)] if "f" in state else []
        rows.append(
            [row[0].name, state["kind"], state["best"], *cells, " / ".join(number(f, ".3f") for f in values)]
        )
    return table(["state", "kind", "best", *map(str.upper, columns), "f: best / (1) / (2) / (2)-X"], rows)


def omissions(columns: dict[str, list[Pair]]) -> list[str]:
    lines = []
    for method, found in columns.items():
        if absent := dict.fromkeys(pair.molecule.replace("_", " ") for pair in found if not pair.computed):
            lines.append(f"{method.upper()} has not been computed for {', '.join(absent)}.")
        if lost := [f"{p.name} ({p.state['best']:.2f} eV)" for p in found if p.computed and not p.root]:
            lines.append(f"No computed {method.upper()} root fits {', '.join(lost)}.")
    return lines


def draw(columns: dict[str, list[Pair]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    markers = {"valence": "o", "Rydberg": "s", "mixed": "D", "double": "^"}
    names = list(MOLECULES)
    for axes, (method, found) in zip(
        figure.subplots(1, len(columns), sharey=True), columns.items(), strict=True
    ):
        axes.axvline(0, color="0.6", linewidth=0.8)
        for shift, (kind, marker) in enumerate(markers.items()):
            shown = [pair for pair in found if pair.root and pair.state["kind"] == kind]
            heights = [names.index(pair.molecule) + 0.15 * (shift - 1.5) for pair in shown]
            axes.plot(errors_of(shown, [kind]), heights, marker, markersize=4, alpha=0.8, label=kind)
        axes.set(title=method.upper(), xlabel="error / eV", ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(range(len(names)), [name.replace("_", " ") for name in names])
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=len(markers), frameon=False
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def report(results: Path, figures: Path) -> dict[str, Any]:
    records = read_records(results, "quest")
    columns = {method: pairs(records, method) for method in METHODS}
    draw(columns, figures / "quest.png")
    molecules = [
        [
            name.replace("_", " "),
            f"({entry['electrons']}, {sum(entry['active'].values())})",
            *(number(records.get(key_for(name, m), {}).get("seconds"), ".0f") for m in METHODS),
        ]
        for name, entry in MOLECULES.items()
    ]
    mixed = [
        [name, method.upper()]
        + [verdict(molecule_pairs(records, name, method, always_freeze=flag)) for flag in (True, False)]
        for name in MIXED_CORE
        for method in METHODS[:2]
    ]
    return {
        "mixed": table(["molecule", "method", "1s frozen", "1s correlated"], mixed),
        "summary": summary(columns),
        "others": beside_others(columns),
        "strengths": strengths(columns),
        "states": every_state(columns),
        "omissions": omissions(columns),
        "molecules": table(["molecule", "CAS", *(f"{method.upper()} / s" for method in METHODS)], molecules),
    }
