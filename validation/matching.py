"""Pair computed roots with published states by spin, symmetry and character, never by nearness in energy."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

MOLECULAR_DEGENERACY, ATOMIC_DEGENERACY = 5e-3, 1e-3  # eV
# The irrep that holds the other component of a Pi, Delta or E state.
PARTNERS = {"B2g": "B3g", "B2u": "B3u", "Ag": "B1g", "Au": "B1u", "A'": 'A"'}
PARTNERS |= {second: first for first, second in PARTNERS.items()}
# The windows overlap, so that a state of mixed character is taken in order of energy.
DOUBLE_BELOW, SINGLE_ABOVE = 0.5, 0.3
VALENCE_BELOW, RYDBERG_ABOVE = 25.0, 12.0
# The spectroscopic factor of a main line: a quarter of the 2 that one orbital has in all.
MAIN_ABOVE = 0.5


class Root(NamedTuple):
    """`energy` is in eV. `share` is the squared norm of the transition density, near 1 for a single
    excitation and near 0 for a double. `growth` is <r^2> of the particle minus the hole's, in bohr^2.
    `term` is the name that mradc gave the state."""

    multiplicity: int
    irrep: str
    energy: float
    share: float | None = None
    growth: float | None = None
    strength: float | None = None
    term: str | None = None


def is_degenerate_term(term: str) -> bool:
    return term[1:].startswith(("Pi", "Delta", "E"))


def is_linear_term(term: str) -> bool:
    return term[1:].startswith(("Sigma", "Pi", "Delta", "Phi", "Gamma"))


def has_partner(root: Root, roots: Sequence[Root]) -> bool:
    return any(
        (other.multiplicity, other.irrep) == (root.multiplicity, PARTNERS.get(root.irrep))
        and abs(other.energy - root.energy) < MOLECULAR_DEGENERACY
        for other in roots
    )


def has_character(root: Root, kind: str | None) -> bool:
    if kind is None:
        return True
    if kind == "main":
        return root.strength is not None and root.strength > MAIN_ABOVE
    if root.share is None or root.growth is None:
        raise ValueError(f"the character of the root at {root.energy} eV was not computed")
    if kind == "double":
        return root.share < DOUBLE_BELOW
    size_fits = {
        "valence": root.growth < VALENCE_BELOW,
        "Rydberg": root.growth > RYDBERG_ABOVE,
        "mixed": True,
    }
    return root.share > SINGLE_ABOVE and size_fits[kind]


def match(states: Sequence[Mapping[str, Any]], roots: Sequence[Root]) -> list[Root | None]:
    """Give each state, lowest best estimate first, the lowest free root that fits it, or None."""
    has_degenerate_states = any(is_degenerate_term(state["term"]) for state in states)
    free = sorted(roots, key=lambda root: root.energy)

    def fits(root: Root, state: Mapping[str, Any]) -> bool:
        if (root.multiplicity, root.irrep) != (int(state["term"][0]), state["irrep"]):
            return False
        if root.term and is_linear_term(root.term):
            if root.term != state["term"]:
                return False
        elif has_degenerate_states and has_partner(root, roots) != is_degenerate_term(state["term"]):
            return False
        return has_character(root, state.get("kind"))

    matched: list[Root | None] = [None] * len(states)
    for place in sorted(range(len(states)), key=lambda place: states[place]["best"]):
        matched[place] = found = next((root for root in free if fits(root, states[place])), None)
        if found:
            free.remove(found)
    return matched


def atomic_levels(roots: Sequence[Root]) -> dict[str, list[float]]:
    """Ascending energies by term ("3Po"), from the degeneracy and parity of roots in D2h."""
    levels: dict[str, list[float]] = {}
    for multiplicity, parity in sorted({(root.multiplicity, root.irrep[-1]) for root in roots}):
        highest = max(root.energy for root in roots if root.multiplicity == multiplicity)
        energies = sorted(r.energy for r in roots if (r.multiplicity, r.irrep[-1]) == (multiplicity, parity))
        # The highest level may have been cut, and would then pass for one of lower angular momentum.
        while energies and energies[0] < highest - ATOMIC_DEGENERACY:
            size = sum(energy - energies[0] < ATOMIC_DEGENERACY for energy in energies)
            letter = {1: "S", 3: "P", 5: "D", 7: "F"}.get(size, "?")
            levels.setdefault(f"{multiplicity}{letter}{'o' * (parity == 'u')}", []).append(energies[0])
            energies = energies[size:]
    return levels


def match_atomic(terms: Sequence[str], roots: Sequence[Root]) -> list[float | None]:
    """The n-th occurrence of a term gets the n-th level of that term."""
    levels = {term: iter(energies) for term, energies in atomic_levels(roots).items()}
    return [next(levels.get(term, iter(())), None) for term in terms]
