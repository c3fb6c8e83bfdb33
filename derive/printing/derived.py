"""A derived equation, ready to print: an entry of a method, or an expectation value that a user types."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

from ..algebra.terms import Expression
from ..errors import DerivationError
from ..language import limits
from ..language.arithmetic import between, scalar
from ..language.brackets import in_rdms
from ..language.expansion import expansion
from ..language.formula import BELOW, GENERAL, Formula, Letter, Symbol, formula_of
from ..language.normal_form import combination, shortest_form, with_energies
from ..language.notation import Notation
from ..language.printer import Printer, fresh_name
from ..language.readings import closed, free_index_readings, settings_for
from ..theory import Theory
from .catalogue import Entry
from .cost import cost_text, leading_cost

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True, repr=False)
class Derived:
    """One equation. `text()` and `latex()` give all of it, and `sympy()` its right-hand side."""

    _left: Formula
    _expression: Expression
    _printer: Printer = Printer()

    @property
    def name(self) -> str:
        """The left-hand side."""
        return self._printer.line(self._left, self._free)

    @property
    def terms(self) -> int:
        return len(self._expression)

    @property
    def cost(self) -> str:
        return cost_text(self._powers)

    def text(self) -> str:
        equation = self._printer.equation(self.name, formula_of(self._expression), self._free)
        return f"# {self._summary(self.cost)}\n{equation}"

    def latex(self, caption: bool = False) -> str:
        """An align environment, after its size and cost: as a comment, or with `caption` as visible text."""
        printer = replace(self._printer, latex=True)
        rows = printer.equation(
            printer.line(self._left, self._free), formula_of(self._expression), self._free
        )
        head = (
            rf"\noindent {self._summary(f'${cost_text(self._powers, True)}$')}:"
            if caption
            else f"% {self._summary(self.cost)}"
        )
        return f"{head}\n\\begin{{align}}\n{rows}\n\\end{{align}}"

    def sympy(self) -> "sympy.Expr":
        from .sympy_form import to_sympy  # SymPy is slow to load

        return to_sympy(formula_of(self._expression), self._free)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"Derived({self.name}: {self._summary(self.cost)})"

    def _summary(self, cost: str) -> str:
        return f"{self.terms} term{'s' * (self.terms != 1)}, leading cost {cost}"

    @cached_property
    def _powers(self) -> tuple[int, ...]:
        return leading_cost(self._expression)

    @cached_property
    def _free(self) -> list[str]:
        return [letter.name for monomial in self._left for letter in monomial.unbound()]


def derived_entry(theory: Theory, entry: Entry, canonical: bool) -> Derived:
    return Derived(scalar(entry.left()), _tidy(in_rdms(entry.words(theory)), theory, canonical))


def derived_formula(formula: Formula, notation: Notation, canonical: bool) -> Iterator[Derived]:
    """One equation for each choice of spaces for the free general indices. An operator is taken in |0>."""
    if any(monomial.operators for monomial in formula):
        formula = between("0", formula, "0")
    free = list(free_index_readings(formula, ()))[-1]
    formula = [closed(monomial, free) for monomial in formula]
    unbound = list(dict.fromkeys(letter for monomial in formula for letter in monomial.unbound()))
    general = [letter for letter in unbound if letter.space == GENERAL]
    limits.require(len(general), 4, "free general indices")
    if any(isinstance(f, Symbol) and f.name == BELOW for monomial in formula for f in monomial.scalars):
        raise DerivationError(
            "a sum over x < y can be verified but not derived; write 1/2 times the whole sum"
        )
    printer, clock = notation.printer(latex=False), limits.Clock()
    for spaces in product(*(letter.spaces for letter in general)):
        taken = {letter.name for letter in unbound}
        names = {}
        for letter, space in zip(general, spaces, strict=True):
            names[letter] = Letter(fresh_name(printer.alphabet[space], taken), space)
            taken.add(names[letter].name)
        case = [monomial.renamed(names) for monomial in formula]
        setting = next(settings_for(case, notation)).with_states_of(case)
        expression = combination(*((1, expansion(monomial, setting, clock)) for monomial in case))
        yield Derived(case, _tidy(expression, setting.theory, canonical), printer)


def _tidy(expression: Expression, theory: Theory, canonical: bool) -> Expression:
    return shortest_form(with_energies(expression, theory, (0, 1)), canonical)
