"""Explains the difference between two sides by the fewest changes to the terms as they were written."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, permutations
from math import prod
from typing import NamedTuple

from ..algebra.indices import SPACE_CODES
from ..algebra.terms import DELTA, RDM, Expression, Term
from ..language.expansion import CASE, SIGN
from ..language.formula import (
    BELOW,
    GENERAL,
    BlockElement,
    Bracket,
    Factor,
    Formula,
    LadderStep,
    Letter,
    Monomial,
    Named,
    Symbol,
    letter_of,
    letters,
    monomial_of,
    walk,
)
from ..language.limits import Unreadable
from ..language.normal_form import combination, shortest_form
from ..language.setting import CANONICAL
from .comparison import Comparison, Level

MISSING, EXTRA, WRONG_SIGN, WRONG_FACTOR, WRONG_INDICES = (
    "missing",
    "extra",
    "wrong sign",
    "wrong factor",
    "wrong indices",
)
LONGEST_RUN, MOST_TERMS_FOR_RUNS = 7, 300
MOST_VARIANTS = 4000  # of terms with other indices, tried for one equation


class Change(NamedTuple):
    kind: str
    position: int | None  # among the written terms
    correct: Monomial | None


class Diagnosis:
    def __init__(self, comparison: Comparison, level: Level) -> None:
        self._comparison, self.level = comparison, level
        self._written = comparison.written
        self._terms = dict(enumerate(comparison.rewrite(part, level) for part in comparison.expansions))
        self._rest = comparison.rewrite(comparison.difference, level)
        self._variants_left = MOST_VARIANTS
        self._variants: dict[int, list[tuple[Monomial, Expression]]] = {}
        self.changes: list[Change] = []
        whole = self._rest
        while self._rest and self._improve():
            comparison.clock.check()
        self._add_missing()
        if len(self.changes) > 1:
            # A missing term in h can look like a missing one in f and an extra one in v.
            self._rest = whole
            if len(missing := self._missing()) < len(self.changes):
                self.changes = [Change(MISSING, None, monomial) for monomial in missing]
        self.changes.sort(
            key=lambda change: len(self._written) if change.position is None else change.position
        )

    def corrected(self) -> Formula:
        replaced = {change.position: change.correct for change in self.changes}
        kept = [replaced.get(position, monomial) for position, monomial in enumerate(self._written)]
        added = [change.correct for change in self.changes if change.position is None]
        return [monomial for monomial in kept + added if monomial]

    def _gain(self, added: Expression, factor: Fraction | int = 1) -> int:
        """By how many terms the difference shrinks if this is added to the written side."""
        return sum(
            (self._rest.get(term) == factor * w) - (term not in self._rest) for term, w in added.items()
        )

    def _improve(self) -> bool:
        """Make the one change that explains most."""
        options = []
        for position, terms in self._terms.items():
            for ratio in {self._rest[term] / weight for term, weight in terms.items() if term in self._rest}:
                options.append((self._gain(terms, ratio), ratio == -1, ratio == -2, position, ratio))
        gain, removes, _, position, ratio = max(options, default=(0, False, False, 0, Fraction(0)))
        exact = gain > 0 and (gain == len(self._rest) or (gain == len(self._terms[position]) and not removes))
        if gain < len(self._rest) and self._rescale_run():
            return True
        if not exact and self._change_indices(gain):
            return True
        if gain <= 0 or 2 * gain < len(self._terms[position]):
            return False
        self._rescale(position, ratio)
        return True

    def _rescale(self, position: int, ratio: Fraction) -> None:
        self._rest = combination((1, self._rest), (-ratio, self._terms.pop(position)))
        kind = EXTRA if ratio == -1 else WRONG_SIGN if ratio == -2 else WRONG_FACTOR
        self.changes.append(
            Change(kind, position, None if ratio == -1 else self._written[position].scaled(1 + ratio))
        )

    def _rescale_run(self) -> bool:
        """A wrong number before a bracket spoils adjacent terms, which may cancel among themselves."""
        positions = [position for position, terms in self._terms.items() if terms]
        if self.changes or len(positions) > MOST_TERMS_FOR_RUNS:
            return False
        probe = next(iter(self._rest))
        runs = [
            positions[n : n + size]
            for size in range(2, LONGEST_RUN)
            for n in range(len(positions) - size + 1)
        ]
        for run in runs:
            if any(probe in self._terms[position] for position in run):
                total = combination(*((1, self._terms[position]) for position in run))
                ratio = self._rest[probe] / total.get(probe, 1)
                if combination((ratio, total)) == self._rest and len(run) <= len(total):
                    for position in run:
                        self._rescale(position, ratio)
                    return True
        return False

    def _change_indices(self, to_beat: int) -> bool:
        suspects = [n for n, terms in self._terms.items() if not terms or any(t in self._rest for t in terms)]
        best = None
        for position in sorted(suspects, key=lambda n: -self._gain(self._terms[n], -1)):
            floor = max(self._gain(self._terms[position], -1), 0)
            for variant, added in self._variants_of(position):
                gain = self._gain(added)
                if gain > max(to_beat, floor) and 2 * gain > len(added):
                    to_beat, best = gain, (position, variant, added)
            if to_beat == len(self._rest):
                break
        if best:
            del self._terms[best[0]]
            self._rest = combination((1, self._rest), (-1, best[2]))
            self.changes.append(Change(WRONG_INDICES, *best[:2]))
        return best is not None

    def _variants_of(self, position: int) -> list[tuple[Monomial, Expression]]:
        """The term with other indices, and what each such change would add to the written side."""
        if position not in self._variants:
            found = self._variants[position] = []
            monomial = self._written[position]
            others = [terms for n, terms in self._terms.items() if n != position]
            cost = prod(_cost(factor) for factor in walk(monomial.scalars))
            for variant in _other_indices(monomial, sorted(self._comparison.free)):
                if self._variants_left < cost:
                    break
                self._variants_left -= cost
                # To cancel another written term is no correction.
                if (terms := self._rewritten(variant)) and combination((-1, terms)) not in others:
                    found.append((variant, combination((1, terms), (-1, self._terms[position]))))
        return self._variants[position]

    def _rewritten(self, monomial: Monomial) -> Expression | None:
        try:
            return self._comparison.rewrite(self._comparison.expand(monomial), self.level)
        except Unreadable:
            self._comparison.clock.check()
            return None

    def _add_missing(self) -> None:
        """What is left is missing, unless it is an extra or a vanishing term with other indices."""
        missing = self._missing()
        extra = {change.position: change for change in self.changes if change.kind == EXTRA}
        doubtful = [*extra, *(position for position, terms in self._terms.items() if not terms)]
        for monomial in missing:
            twins = [
                n for n in doubtful if n is not None and _outline(self._written[n]) == _outline(monomial)
            ]
            if twins:
                doubtful.remove(twins[0])
                if twins[0] in extra:
                    self.changes.remove(extra[twins[0]])
            self.changes.append(
                Change(WRONG_INDICES, twins[0], monomial) if twins else Change(MISSING, None, monomial)
            )

    def _missing(self) -> Formula:
        found: Formula = []
        general = self._comparison.setting.general
        rest = self.level.span.shortened(self._rest)
        pending = shortest_form(rest, CANONICAL in self.level.assumptions)
        for term, weight in list(pending.items()) if general else ():
            # One term with general indices may stand for a term of every case.
            for monomial in _widened(term, weight, general) if term in pending else ():
                terms = self._rewritten(monomial)
                if terms and self._gain(terms) == len(terms):
                    self._rest = combination((1, self._rest), (-1, terms))
                    pending = shortest_form(self._rest, CANONICAL in self.level.assumptions)
                    found.append(monomial)
                    break
        return found + [
            part for term, weight in pending.items() for part in _written_out(term, weight, general)
        ]


def _cost(factor: object) -> int:
    if isinstance(factor, BlockElement) or (isinstance(factor, Named) and factor.name == "Ht"):
        return 2000 if factor.order in (2, None) else 50
    return 8 if isinstance(factor, Named) else 1


def _other_indices(monomial: Monomial, free: list[Letter]) -> Iterator[Monomial]:
    """One index replaced, two exchanged, or a factor turned round."""
    slots = monomial.letters()

    def filled(changes: dict[int, Letter]) -> Monomial:
        supply = iter([changes.get(n, letter) for n, letter in enumerate(slots)])
        return monomial.relettered(lambda _: next(supply))

    for n, letter in enumerate(slots):
        for other in dict.fromkeys([*free, *monomial.summed, *slots]):
            if other != letter:
                yield filled({n: other})
    for m, n in combinations(range(len(slots)), 2):
        if slots[m] != slots[n]:
            yield filled({m: slots[n], n: slots[m]})
    for first, second in permutations(dict.fromkeys([*slots, *free]), 2):
        if first.space == second.space and slots.count(first) > 1:
            yield filled(
                {n: second if s == first else first for n, s in enumerate(slots) if s in (first, second)}
            )
    for n, factor in enumerate(monomial.scalars):
        for other_factor in _turned(factor):
            yield replace(monomial, scalars=(*monomial.scalars[:n], other_factor, *monomial.scalars[n + 1 :]))


def _turned(factor: Factor) -> Iterator[Factor]:
    if isinstance(factor, Symbol) and factor.name[0] == "t":
        yield Symbol(factor.name, factor.lower, factor.upper)
    elif isinstance(factor, Bracket) and all(isinstance(step, LadderStep) for step in factor.operators):
        yield replace(factor, bra=factor.ket, ket=factor.bra)
        for cut in range(2, len(factor.operators), 2):
            yield replace(factor, operators=factor.operators[cut:] + factor.operators[:cut])


def _outline(monomial: Monomial) -> object:
    """A term without its sign, its deltas and the names of its indices."""
    names = [factor.name if isinstance(factor, Symbol | BlockElement) else RDM for factor in monomial.scalars]
    sizes = [len(letters([factor])) for factor in monomial.scalars]
    return abs(monomial.coefficient), Counter(
        pair for pair in zip(names, sizes, strict=True) if pair[0] != DELTA
    )


def _split_case(term: Term, general: tuple[Letter, ...]) -> tuple[Term, list[Letter]]:
    """The term without the mark of its case, and the general indices as that case narrows them."""
    codes = "".join(tensor.name[1:] for tensor in term.tensors if tensor.name[0] == CASE)
    narrowed = [
        Letter(letter.name, SPACE_CODES.index(code)) for letter, code in zip(general, codes, strict=True)
    ]
    return Term(tuple(tensor for tensor in term.tensors if tensor.name[0] != CASE)), narrowed


def _widened(term: Term, weight: Fraction, general: tuple[Letter, ...]) -> Iterator[Monomial]:
    term, narrowed = _split_case(term, general)
    if all(tensor.name != SIGN for tensor in term.tensors):
        monomial = monomial_of(term, weight).renamed(dict(zip(narrowed, general, strict=True)))
        yield monomial.renamed({s: Letter("", GENERAL, n) for n, s in enumerate(monomial.summed, start=1)})
        yield monomial


def _written_out(term: Term, weight: Fraction, general: tuple[Letter, ...]) -> Formula:
    """A delta with a dummy of one space holds each general index to its case."""
    term, narrowed = _split_case(term, general)
    signs = [tuple(map(letter_of, tensor.upper)) for tensor in term.tensors if tensor.name == SIGN]
    whole = monomial_of(term, weight)
    scalars = tuple(f for f in whole.scalars if not (isinstance(f, Symbol) and f.name == SIGN))
    parts = [replace(whole, scalars=scalars)]
    for x, y in signs:
        parts = [
            replace(part.scaled(sign), scalars=(*part.scalars, Symbol(BELOW, (first,), (second,))))
            for part in parts
            for sign, first, second in ((1, x, y), (-1, y, x))
        ]
    dummies = [Letter("", letter.space, 100 + n) for n, letter in enumerate(narrowed)]
    deltas = [Symbol(DELTA, (letter,), (dummy,)) for letter, dummy in zip(general, dummies, strict=True)]
    parts = [part.renamed(dict(zip(narrowed, dummies, strict=True))) for part in parts]
    return [
        replace(part, scalars=(*deltas, *part.scalars), summed=(*part.summed, *dummies)) for part in parts
    ]
