"""Writes a term of the symbolic difference as a term of the equation, whose indices may be general."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from fractions import Fraction

from ...algebra.terms import DELTA, Term
from ...language.evaluation.cases import without_mark
from ...language.evaluation.expansion import SIGN
from ...language.evaluation.setting import Setting
from ...language.formulas.contracted import monomial_of
from ...language.formulas.formula import BELOW, GENERAL, SPIN, Formula, Letter, Monomial, Symbol

_FIRST_CASE_TAG = 100  # above the tags of the term's own dummies


def widened(term: Term, weight: Fraction, setting: Setting) -> Iterator[Monomial]:
    """The term with general indices for the free ones, with and then without the same for its dummies."""
    term, narrowed = without_mark(term, setting)
    if all(tensor.name != SIGN for tensor in term.tensors):
        monomial = monomial_of(term, weight).renamed(
            {own: s for s, own in narrowed.items() if s.space != SPIN}
        )
        yield _with_general_sums(monomial)
        yield monomial


def written_out(term: Term, weight: Fraction, setting: Setting, written: Collection[int]) -> Formula:
    """A delta holds each general index and each free spin to its case. `written` has the author's spaces."""
    term, narrowed = without_mark(term, setting)
    spins = [Symbol(DELTA, (s,), (own,)) for s, own in narrowed.items() if s.space == SPIN]
    general = {own: s for s, own in narrowed.items() if s.space != SPIN}
    parts = [
        replace(part, scalars=(*spins, *part.scalars)) for part in _without_signs(monomial_of(term, weight))
    ]
    if len(setting.orbitals.spaces) == 1 and (setting.orbitals.vacuum or set(written) <= {GENERAL, SPIN}):
        return [_with_general_sums(part.renamed(general)) for part in parts]
    dummies = {own: own._replace(name="", tag=_FIRST_CASE_TAG + n) for n, own in enumerate(general)}
    deltas = [Symbol(DELTA, (general[own],), (dummy,)) for own, dummy in dummies.items()]
    parts = [part.renamed(dummies) for part in parts]
    return [
        replace(part, scalars=(*deltas, *part.scalars), summed=(*part.summed, *dummies.values()))
        for part in parts
    ]


def _with_general_sums(monomial: Monomial) -> Monomial:
    orbitals = [letter for letter in monomial.summed if letter.space != SPIN]
    return monomial.renamed({s: Letter("", GENERAL, n, s.spin) for n, s in enumerate(orbitals, start=1)})


def _without_signs(monomial: Monomial) -> Formula:
    """The sign of the order of two indices is the difference of two restricted sums."""
    signs = [factor for factor in monomial.scalars if isinstance(factor, Symbol) and factor.name == SIGN]
    parts = [replace(monomial, scalars=tuple(factor for factor in monomial.scalars if factor not in signs))]
    for x, y in (sign.upper for sign in signs):
        parts = [
            replace(part.scaled(sign), scalars=(*part.scalars, Symbol(BELOW, (first,), (second,))))
            for part in parts
            for sign, first, second in ((1, x, y), (-1, y, x))
        ]
    return parts
