"""Two sides of an equation under one reading of their indices, and the symbolic difference between them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from ..algebra.terms import RDM, Expression
from ..language.arithmetic import scaled
from ..language.expansion import expansion
from ..language.formula import CHEMIST, GENERAL, Formula, Letter, Monomial
from ..language.limits import Clock
from ..language.normal_form import combination, in_chemists_integrals, normal_form
from ..language.readings import closed
from ..language.setting import AMPLITUDES, CANONICAL, EIGENSTATE, Setting
from .relations import RelationSpan, relations_for


class Level(NamedTuple):
    """A set of assumptions, with what they allow to be rewritten."""

    assumptions: tuple[str, ...]
    span: RelationSpan
    chemist: bool


class Comparison:
    """`truth` is the side that is taken as given, and `written` the one that is checked against it."""

    def __init__(
        self, truth: Formula, written: Formula, free: frozenset[Letter], setting: Setting, clock: Clock
    ) -> None:
        self.written, self.free, self.clock = written, free, clock
        self.formula = [closed(monomial, free) for monomial in truth + scaled(written, -1)]
        self.unbound = {letter for monomial in self.formula for letter in monomial.unbound()}
        general = tuple(sorted(letter for letter in self.unbound if letter.space == GENERAL))
        self.setting = replace(setting, general=general).with_states_of(self.formula)
        self._parts = [expansion(monomial, self.setting, clock) for monomial in self.formula]
        self.expansions = [combination((-1, part)) for part in self._parts[len(truth) :]]
        self.difference = combination(*((1, part) for part in self._parts))

    @cached_property
    def rank(self) -> int:
        tensors = [tensor for part in self._parts for term in part for tensor in term.tensors]
        return max([max(len(t.upper), len(t.lower)) for t in tensors if t.name == RDM], default=0)

    @cached_property
    def names(self) -> set[str]:
        return {tensor.name for part in self._parts for term in part for tensor in term.tensors}

    def expand(self, monomial: Monomial) -> Expression:
        return expansion(closed(monomial, self.free), self.setting, self.clock)

    def rewrite(self, expression: Expression, level: Level) -> Expression:
        self.clock.check()
        normal = normal_form(expression, self.setting, CANONICAL in level.assumptions)
        return level.span.reduced(in_chemists_integrals(normal) if level.chemist else normal)

    def holds(self, level: Level) -> bool:
        rest = self.rewrite(self.difference, level)
        return not rest or not in_chemists_integrals(rest)

    def levels(self) -> Iterator[Level]:
        """From the fewest assumptions to the most."""
        chemist = CHEMIST in self.names
        plain = [Level(assumptions, RelationSpan(), chemist) for assumptions in ((), (CANONICAL,))]
        yield from plain
        for more in ((EIGENSTATE,), (EIGENSTATE, AMPLITUDES)):
            if AMPLITUDES in more and not self.names & {"t1", "energy2"}:
                return
            for level in plain:
                in_v = level._replace(chemist=False)
                difference = self.rewrite(self.difference, in_v)
                normal = partial(self.rewrite, level=in_v)
                relations = relations_for(difference, self.setting, normal, AMPLITUDES in more, self.clock)
                if relations:
                    span = RelationSpan(
                        [in_chemists_integrals(r) for r in relations] if chemist else relations
                    )
                    yield Level(level.assumptions + more, span, chemist)
