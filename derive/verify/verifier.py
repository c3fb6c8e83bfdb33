"""Verifies one equation: reads its sides, has them judged, and names what is wrong."""

from collections.abc import Iterable

from ..language.formula import BlockElement, Bracket, Formula, Letter, Monomial, Named, Symbol, walk
from ..language.limits import Unreadable
from ..language.nodes import MathNode
from ..language.notation import CUSTOMARY, Definition, Notation
from ..language.parser import lone_atom, parse
from ..language.readings import closed
from ..language.symbols import Atom, UnknownSymbol, defined, excites
from .judge import Judgement, judge
from .report import FAILS, HOLDS, Equation, Finding
from .statements import EQUALS, Statement

Side = Formula | Unreadable


def _read(nodes: list[MathNode], notation: Notation) -> Side:
    try:
        return parse(nodes, notation)
    except Unreadable as reason:
        return reason


def is_worth_checking(statement: Statement, notation: Notation) -> bool:
    """Running text is full of remarks such as i = j, so an equation there must name what it is about."""
    for nodes in statement.sides:
        side = _read(nodes, notation)
        if isinstance(side, Unreadable) or any(monomial.operators for monomial in side):
            continue
        factors = [factor for monomial in side for factor in monomial.scalars]
        angled = any(node.text == "<" for node in nodes)
        if any(isinstance(f, BlockElement) or (angled and isinstance(f, Bracket)) for f in factors):
            return len(statement.sides) > 1
    return False


def check(statement: Statement, notation: Notation) -> Equation:
    if not statement.relations:
        raise Unreadable("not an equation: it has no equals sign")
    if other := [relation for relation in statement.relations if relation not in EQUALS]:
        raise Unreadable(f"not an equation: it has {other[0]}")
    sides = [_read(nodes, notation) for nodes in statement.sides]
    atom = lone_atom(statement.sides[0])
    name = atom if atom and _is_new_name(atom, sides, notation) else None
    if name:
        del sides[0]
    formulas = [side for side in sides if not isinstance(side, Unreadable)]
    problems = [side for side in sides if isinstance(side, Unreadable)]
    if name and not problems and not statement.condition:
        _define(name, formulas[0], notation)
    if name and len(sides) == 1:
        raise Unreadable(f"a definition of the unknown symbol {name}" + "".join(f"; {p}" for p in problems))
    if len(formulas) < 2:
        raise problems[0]
    if any(monomial.operators for formula in formulas for monomial in formula):
        raise Unreadable("a definition, or a relation between operators; only expectation values are checked")
    equation = _judged(statement, formulas, name.signature(notation)[1] if name else (), notation)
    if name:
        equation.notes.append(f"{name} is taken as a name for the other sides")
    if equation.verdict == FAILS:
        if statement.condition:
            raise Unreadable(
                f"it does not hold in general, and its condition {statement.condition} is not read"
            )
        customary = atom and atom.name in CUSTOMARY and atom.name not in notation.declared
        if len(formulas) == 2 and not name and (customary or statement.relations[0] != "="):
            _redefine(atom, formulas[1], notation)
    elif problems:
        raise Unreadable(f"{problems[0]}; the other sides are equal")
    elif statement.condition:
        equation.notes.append(f"the remark {statement.condition} is not needed")
    return equation


def _is_new_name(atom: Atom, sides: list[Side], notation: Notation) -> bool:
    """A name may be defined again, unless it stands for an expectation value that is now worked out."""
    first, second = sides[:2]
    if isinstance(first, Unreadable):
        return isinstance(first, UnknownSymbol)
    if defined(atom, notation) is None or isinstance(second, Unreadable):
        return False
    return _is_quantity(second) or not _is_quantity(first)


def _define(atom: Atom, formula: Formula, notation: Notation) -> None:
    key, parameters = atom.signature(notation)
    body = [closed(monomial, parameters) for monomial in formula]
    if all(letter in parameters for monomial in body for letter in monomial.unbound()):
        notation.definitions.setdefault(key, []).append(Definition(parameters, body))


def _redefine(atom: Atom | None, formula: Formula, notation: Notation) -> None:
    if atom and atom.name in CUSTOMARY:
        _define(atom, formula, notation)
        raise Unreadable(f"a definition of {atom}")
    raise Unreadable("a definition, written with \\equiv, that differs from the usual meaning")


def _is_quantity(formula: Formula) -> bool:
    """Every term holds a block, or an expectation value that is more than an RDM."""

    def unexpanded(monomial: Monomial) -> bool:
        factors = list(walk(monomial.scalars))
        lone = len(formula) == len(monomial.scalars) == 1 and isinstance(factors[0], Bracket)
        return lone or any(isinstance(factor, BlockElement | Named) for factor in factors)

    return bool(formula) and all(map(unexpanded, formula))


def _standing(formula: Formula) -> float:
    """The side with the lowest is taken as given, and the others are checked against it."""
    if not _is_quantity(formula):
        return len(formula) or 1.5
    factors = list(walk(formula[0].scalars))
    return (
        -3
        if isinstance(factors[0], BlockElement)
        else -2
        if any(isinstance(f, Named) for f in factors)
        else -1
    )


def _judged(
    statement: Statement, formulas: list[Formula], named: Iterable[Letter], notation: Notation
) -> Equation:
    given = min(range(len(formulas)), key=lambda n: _standing(formulas[n]))
    judgements = {
        n: judge(formulas[given], side, list(named), notation)
        for n, side in enumerate(formulas)
        if n != given
    }
    failed = [judgement for judgement in judgements.values() if judgement.diagnosis]
    deciding = failed or list(judgements.values())
    equation = Equation(statement.label, statement.line, FAILS if failed else HOLDS)
    equation.judges = min((judgement.judges for judgement in deciding), key=len)
    equation.notes = list(dict.fromkeys(note for judgement in deciding for note in judgement.notes))
    if not failed:
        equation.assumptions = list(dict.fromkeys(a for judgement in deciding for a in judgement.assumptions))
        return equation
    printer, free = notation.printer(latex=True), failed[0].comparison.free
    sides = list(formulas)
    for n, judgement in judgements.items():
        if judgement.diagnosis:
            sides[n] = judgement.diagnosis.corrected()
            equation.findings += _findings(judgement, notation)
            if assumed := judgement.diagnosis.level.assumptions:
                equation.notes.append(f"the correction is for {' and '.join(assumed)}")
    reserved = [letter.name for letter in free]
    equation.corrected = " = ".join(printer.line([closed(m, free) for m in side], reserved) for side in sides)
    equation.notes += _absent_amplitudes(failed, notation)
    return equation


def _findings(judgement: Judgement, notation: Notation) -> list[Finding]:
    assert judgement.diagnosis
    printer, comparison = notation.printer(latex=True), judgement.comparison
    reserved = [letter.name for letter in comparison.free]
    findings = []
    for kind, position, correct in judgement.diagnosis.changes:
        corrected = printer.term(closed(correct, comparison.free), reserved) if correct else None
        if position is None:
            findings.append(Finding(kind, None, corrected))
        else:
            written = closed(comparison.written[position], comparison.free)
            findings.append(
                Finding(kind, printer.term(written, reserved), corrected, written.line, position + 1)
            )
    return findings


def _absent_amplitudes(failed: list[Judgement], notation: Notation) -> list[str]:
    """The likeliest cause of a baffling failure is the other convention for t."""
    for judgement in failed:
        comparison = judgement.comparison
        for monomial, terms in zip(comparison.written, comparison.expansions, strict=True):
            for factor in monomial.scalars if not terms else ():
                if (
                    isinstance(factor, Symbol)
                    and factor.name[0] == "t"
                    and not excites(factor.upper, factor.lower)
                ):
                    spelling = notation.printer(latex=True).factor(factor)
                    return [f"{spelling} is zero, as upper indices create; else declare 't = transposed t'"]
    return []
