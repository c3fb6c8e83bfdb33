"""Multiplies formulas out, keeping the order of operators and the reach of sums."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from . import limits
from .formula import Bracket, Commutator, Factor, Formula, LadderStep, Letter, Monomial, Named, Outer
from .limits import require


def number(value: Fraction | int) -> Formula:
    return [Monomial(Fraction(value))] if value else []


def scalar(factor: Factor) -> Formula:
    return [Monomial(scalars=(factor,))]


def operator(*factors: Factor) -> Formula:
    return [Monomial(operators=factors)]


def scaled(formula: Formula, factor: Fraction | int) -> Formula:
    return [monomial.scaled(factor) for monomial in formula]


def bound(monomial: Monomial, summed: Iterable[Letter]) -> Monomial:
    """The term summed over these letters, which get tags that it does not use yet."""
    top = max((letter.tag for letter in monomial.summed), default=0)
    names = {letter: letter._replace(tag=top + n) for n, letter in enumerate(summed, start=1)}
    if not names:
        return monomial
    return replace(monomial.renamed(names), summed=(*names.values(), *monomial.summed))


def _joined(left: Monomial, right: Monomial) -> Monomial:
    for first, second in reversed(left.swaps):
        right = right.renamed({first: second, second: first})
    if left.summed and right.summed:
        top = max(letter.tag for letter in left.summed)
        right = right.renamed({letter: letter._replace(tag=letter.tag + top) for letter in right.summed})
    scalars, operators = left.scalars + right.scalars, left.operators + right.operators
    require(len(scalars) + len(operators) + len(left.swaps), limits.FACTORS, "factors in a term")
    coefficient = left.coefficient * right.coefficient
    require(max(abs(coefficient.numerator), coefficient.denominator).bit_length(), 256, "bits in a number")
    return Monomial(
        coefficient,
        scalars,
        operators,
        left.summed + right.summed,
        max(right.line, left.line),  # on one line, the term of the innermost bracket
        left.open_sum or right.open_sum,
        () if right.scalars or right.operators else left.swaps + right.swaps,
    )


def times(left: Formula, right: Formula) -> Formula:
    require(len(left) * len(right), limits.TERMS, "terms")
    return [_joined(first, second) for first in left for second in right]


def commutator(left: Formula, right: Formula) -> Formula:
    """Kept as one factor, so that the engine can leave out the terms that cancel."""
    if any(isinstance(factor, Outer) for monomial in left + right for factor in monomial.operators):
        return times(left, right) + scaled(times(right, left), -1)
    require(len(left) * len(right), limits.TERMS, "terms")
    result = []
    for first in left:
        for second in right:
            both, cut = _joined(first, second), len(first.operators)
            if first.operators and second.operators:
                result.append(
                    replace(both, operators=(Commutator(both.operators[:cut], both.operators[cut:]),))
                )
    return result


def adjoint(formula: Formula) -> Formula:
    return [replace(monomial, operators=adjoint_operators(monomial.operators)) for monomial in formula]


def adjoint_operators(operators: Sequence[Factor]) -> tuple[Factor, ...]:
    def single(factor: Factor) -> Factor:
        if isinstance(factor, LadderStep):
            return LadderStep(not factor.creates, factor.letter)
        if isinstance(factor, Commutator):
            return Commutator(adjoint_operators(factor.right), adjoint_operators(factor.left))
        if isinstance(factor, Outer):
            return Outer(factor.bra, factor.ket)
        assert isinstance(factor, Named)
        return replace(factor, adjoint=not factor.adjoint) if factor.name == "T" else factor

    return tuple(map(single, reversed(operators)))


def between(bra: str, formula: Formula, ket: str) -> Formula:
    """<bra| formula |ket>. Each |I><J| within it cuts the expectation value in two."""
    result = []
    for monomial in formula:
        brackets: list[Factor] = []
        state, inside = bra, []
        for factor in (*monomial.operators, Outer(ket, "")):
            if not isinstance(factor, Outer):
                inside.append(factor)
                continue
            if inside or state != factor.ket:
                brackets.append(Bracket(state, tuple(inside), factor.ket))
            state, inside = factor.bra, []
        result.append(replace(monomial, scalars=(*monomial.scalars, *brackets), operators=()))
    return result
