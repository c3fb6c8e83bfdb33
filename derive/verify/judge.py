"""Puts one side of an equation before both judges."""

from collections.abc import Collection
from dataclasses import dataclass, field

from ..language.formula import Bracket, Formula, Letter, Named
from ..language.limits import Clock, Unreadable
from ..language.notation import Notation
from ..language.readings import free_index_readings, settings_for
from ..language.setting import AMPLITUDES, CANONICAL, EIGENSTATE, Setting
from . import numeric
from .comparison import Comparison, Level
from .diagnosis import Diagnosis
from .report import FAILS, HOLDS


@dataclass
class Judgement:
    comparison: Comparison
    assumptions: tuple[str, ...]
    diagnosis: Diagnosis | None  # None if the sides are equal
    judges: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def judge(truth: Formula, written: Formula, named: Collection[Letter], notation: Notation) -> Judgement:
    """The sides are equal if any reading that the notation leaves open makes them so."""
    clock = Clock()
    settings = list(settings_for(truth + written, notation))
    readings = list(free_index_readings(truth or written, named))
    tried: list[tuple[Comparison, list[Level]]] = []
    for setting in settings:
        for free in readings:
            comparison = Comparison(truth, written, free, setting, clock)
            tried.append((comparison, []))
            for level in comparison.levels():
                if comparison.holds(level):
                    return _confirmed(Judgement(comparison, level.assumptions, None), settings, readings)
                tried[-1][1].append(level)
    if not written and _projects_second_order(truth):
        raise Unreadable("a condition on the second-order amplitudes, not an identity")
    comparison, levels = min(tried, key=lambda entry: len(entry[0].rewrite(entry[0].difference, entry[1][1])))
    diagnosis = _simplest_diagnosis(comparison, levels)
    # A long difference may be an identity whose relations the symbolic search gave up on.
    solved = len(diagnosis.changes) > 3 and AMPLITUDES in levels[-1].assumptions
    assumptions = (CANONICAL, EIGENSTATE, AMPLITUDES) if solved else (CANONICAL, EIGENSTATE)
    return _confirmed(Judgement(comparison, assumptions, diagnosis), settings, readings)


def _projects_second_order(formula: Formula) -> bool:
    if len(formula) != 1 or not isinstance(bracket := (*formula[0].scalars, None)[0], Bracket):
        return False
    operators = bracket.operators
    return (
        len(operators) > 1 and Named("Ht", 2) in (operators[0], operators[-1]) and bracket.bra == bracket.ket
    )


def _simplest_diagnosis(comparison: Comparison, levels: list[Level]) -> Diagnosis:
    found: list[Diagnosis] = []
    differences = []
    for level in levels:
        difference = comparison.rewrite(comparison.difference, level)
        if difference not in differences:
            differences.append(difference)
            found.append(Diagnosis(comparison, level))
            if len(found[-1].changes) == 1:
                break
    return min(found, key=lambda diagnosis: len(diagnosis.changes))


def _confirmed(judgement: Judgement, settings: list[Setting], readings: list[frozenset[Letter]]) -> Judgement:
    """Ask the numeric judge. A failure must persist in canonical orbitals and for eigenstates."""
    comparison = judgement.comparison
    setting, equal = comparison.setting, judgement.diagnosis is None
    zero = numeric.vanishes(
        comparison.formula, setting, judgement.assumptions, comparison.rank, comparison.clock
    )
    judgement.judges["symbolic"] = HOLDS if equal else FAILS
    if zero is None:
        judgement.notes.append("judged symbolically only: the explicit matrices would be too large")
    elif zero == equal:
        judgement.judges["numeric"] = judgement.judges["symbolic"]
    else:
        found = "find the sides equal" if zero else "find a difference"
        raise Unreadable(f"undecided: explicit matrices {found}, but the symbolic judge does not")
    if len({other.kind for other in settings}) > 1:
        judgement.notes.append(f"read as a block of kind {setting.kind}")
    if len({other.method for other in settings}) > 1:
        judgement.notes.append(f"read as the block of {setting.method}, summed over its orders")
    if summed := readings[0] - comparison.free:
        judgement.notes.append(f"read with a sum over {', '.join(sorted(letter.name for letter in summed))}")
    return judgement
