"""Published states beside the roots that were computed for them."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from validation.cuts import CHOSEN, Cuts
from validation.matching import Root, is_degenerate_term, match
from validation.run import Record, Records
from validation.sets import MoleculeSet
from validation.solving import stored_roots
from validation.tables import mean_and_largest, term_symbol


class Pair(NamedTuple):
    """A state of the database and the root that one calculation gave for it."""

    molecule: str
    state: dict[str, Any]
    computed: bool
    root: Root | None

    @property
    def name(self) -> str:
        return f"{spelt(self.molecule)} {term_symbol(self.state['term'])}"

    @property
    def error(self) -> float | None:
        return self.root.energy - self.state["best"] if self.root else None

    @property
    def strength(self) -> float | None:
        if self.root is None or self.root.strength is None:
            return None
        return self.root.strength * (2 if is_degenerate_term(self.state["term"]) else 1)


def spelt(molecule: str) -> str:
    return molecule.replace("_", " ")


def molecule_pairs(molecule: str, states: Sequence[dict[str, Any]], record: Record | None) -> list[Pair]:
    """One pair for every state, whether or not it was computed and matched."""
    roots = match(states, stored_roots(record))
    return [
        Pair(molecule, state, record is not None, root) for state, root in zip(states, roots, strict=True)
    ]


def set_pairs(molecules: MoleculeSet, records: Records, method: str, cuts: Cuts = CHOSEN) -> list[Pair]:
    return [
        pair
        for name, entry in molecules.molecules.items()
        for pair in molecule_pairs(name, entry["states"], records.get(molecules.key(name, method, cuts)))
    ]


def errors_of(pairs: Iterable[Pair]) -> list[float]:
    return [pair.error for pair in pairs if pair.error is not None]


def verdict(pairs: Sequence[Pair]) -> str | None:
    """The mean and largest error in one cell, with the number of states behind them if some are absent."""
    errors = errors_of(pairs)
    if not errors:
        return None
    return mean_and_largest(errors) + (f", n = {len(errors)}" if len(errors) < len(pairs) else "")
