"""A derived equation, ready to print: an entry of a method, or an expression that a user types."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

from ..algebra.cumulants import with_cumulants
from ..algebra.spin import DOWN
from ..algebra.terms import CUMULANT, Expression
from ..errors import DerivationError
from ..language import limits
from ..language.evaluation.expansion import expansion
from ..language.evaluation.normal_form import combination, shortest_form, with_energies
from ..language.evaluation.readings import free_index_readings, settings_for
from ..language.evaluation.setting import Setting, theory_of_method
from ..language.formulas.arithmetic import between, closed, scalar
from ..language.formulas.contracted import formula_of
from ..language.formulas.formula import (
    ANY_STATE,
    BELOW,
    GENERAL,
    SPIN,
    BlockElement,
    Bracket,
    Factor,
    Formula,
    Letter,
    NormalOrdered,
    Symbol,
)
from ..language.formulas.printer import Printer, fresh_name
from ..language.names.notation import IN_SPATIAL_ORBITALS, TRIPLETS, Notation
from ..language.source.plain_text import plain_nodes
from ..theory import Theory
from .catalogue import PROPERTY_DECLARATION, PROPERTY_INTEGRALS, MethodEquation, in_orbitals
from .cost import cost_text, leading_cost
from .terms import EquationTerm, OrbitalIndex, orbital_index, terms_in
from .typed import written_indices

if TYPE_CHECKING:
    import sympy


CUMULANTS = r"\lambda = cumulant"


class WrittenForm(NamedTuple):
    """How an equation is to be written: with orbital energies or f, and with cumulants or RDMs.

    An operator keeps its strings up to `rank`.
    """

    canonical: bool = False
    cumulants: bool = False
    rank: int | None = None


@dataclass(frozen=True, repr=False)
class Derived:
    """One equation. `text()` and `latex()` give all of it, `sympy()` its right-hand side, and
    `einsum()` a module that computes it. Iterating over it gives its terms.

    `declarations` are what the verifier needs to read it. Unless `declare` is False, comments give them.
    """

    _left: Formula
    _expression: Expression
    _printer: Printer = Printer()
    declarations: tuple[str, ...] = ()
    _written: tuple[str, ...] = ()  # the indices as they were typed
    _rank: int | None = None  # at which an operator was cut

    @property
    def name(self) -> str:
        """The left-hand side."""
        return self._printer.line(self._left, self._free)

    @property
    def terms(self) -> int:
        return len(self._expression)

    @property
    def indices(self) -> tuple[OrbitalIndex, ...]:
        """The free ones, in the order in which they first appear."""
        order = [*(self._written or written_indices(plain_nodes(self.name))), *self._free]
        letters = {letter for monomial in self._left for letter in monomial.unbound()}
        return tuple(map(orbital_index, sorted(letters, key=lambda letter: order.index(letter.name))))

    @property
    def cost(self) -> str:
        return cost_text(self._powers)

    def text(self, *, declare: bool = True) -> str:
        equation = self._printer.equation(self.name, self._right, self._free, self._relation)
        return comments(self.declarations * declare, "#") + f"# {self._summary(self.cost)}\n{equation}"

    def latex(self, caption: bool = False, *, declare: bool = True) -> str:
        """An align environment, after its size and cost: as a comment, or with `caption` as visible text."""
        printer = replace(self._printer, latex=True)
        rows = printer.equation(printer.line(self._left, self._free), self._right, self._free, self._relation)
        head = (
            rf"\noindent {self._summary(f'${cost_text(self._powers, True)}$')}:"
            if caption
            else f"% {self._summary(self.cost)}"
        )
        return (
            comments(self.declarations * declare, "%") + f"{head}\n\\begin{{align}}\n{rows}\n\\end{{align}}"
        )

    def sympy(self) -> "sympy.Expr":
        from .sympy_form import to_sympy  # SymPy is slow to load

        return to_sympy(self)

    def einsum(self) -> str:
        """The source of a module with `evaluate(tensors, (ncore, nactive, nexternal))`."""
        return as_module([self])

    def __iter__(self) -> Iterator[EquationTerm]:
        return iter(terms_in(self._right, self._free, self._printer.alphabet))

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"Derived({self.name}: {self._summary(self.cost)})"

    def _summary(self, cost: str) -> str:
        cut = f" up to rank {self._rank}" * (self._rank is not None)
        return f"{self.terms} term{'s' * (self.terms != 1)}{cut}, leading cost {cost}"

    @property
    def _relation(self) -> str:
        return "=" if self._rank is None else r"\approx"

    @cached_property
    def _right(self) -> Formula:
        return [
            replace(term, scalars=tuple(map(_in_braces, term.scalars)))
            for term in formula_of(self._expression)
        ]

    @cached_property
    def _powers(self) -> tuple[int, ...]:
        return leading_cost(self._expression)

    @cached_property
    def _free(self) -> list[str]:
        return [letter.name for monomial in self._left for letter in monomial.unbound()]


def _is_string(factor: Factor) -> TypeGuard[Bracket]:
    return isinstance(factor, Bracket) and factor.ket == ANY_STATE


def _is_operator(formula: Formula) -> bool:
    return any(_is_string(factor) for monomial in formula for factor in monomial.scalars)


def _in_braces(factor: Factor) -> Factor:
    return replace(factor, operators=(NormalOrdered(factor.operators),)) if _is_string(factor) else factor


def as_module(equations: Iterable[Derived]) -> str:
    """Python source with one function for each equation."""
    from .einsum_form import Exported, einsum_module  # Jinja is slow to load

    return einsum_module(
        [
            Exported(
                equation.name,
                equation._summary(equation.cost),
                equation.indices,
                list(equation),
                _is_operator(equation._left),
                equation._printer.orbitals.spatial,
            )
            for equation in equations
        ]
    )


def comments(declarations: Iterable[str], mark: str) -> str:
    return "".join(f"{mark} mradc: {declaration}\n" for declaration in declarations)


def derived_entries(
    found: Iterable[MethodEquation], notation: Notation, form: WrittenForm
) -> Iterator[tuple[MethodEquation, Derived]]:
    """In the paper's letters, and in the orbitals of the notation, whose method and kind they belong to."""
    assert notation.kind
    theory, orbitals = theory_of_method(notation.theory, notation.method), notation.orbitals
    Setting(theory, notation.kind, orbitals=orbitals).require_spin_fits()
    for entry in in_orbitals(found, orbitals):
        left, right = scalar(entry.left(orbitals)), entry.expression(theory, orbitals)
        yield entry, _derived(left, right, theory, Printer(orbitals=orbitals), form)


def derived_formula(
    formula: Formula,
    notation: Notation,
    form: WrittenForm,
    named: Sequence[Letter] = (),
    written: Sequence[str] = (),
    declarations: Sequence[str] = (),
) -> Iterator[Derived]:
    """One equation for each choice of spaces for the free general indices.

    An operator is put in normal order. The `named` indices are free even where they repeat. `written` has
    the indices as they were typed, and `declarations` are those of the text that held the formula.
    """
    rank = limits.IDENTITY_STRING if form.rank is None else form.rank
    formula = between(ANY_STATE, formula, ANY_STATE)
    free = list(free_index_readings(formula, named))[-1]
    formula = [closed(monomial, free) for monomial in formula]
    unbound = list(dict.fromkeys(letter for monomial in formula for letter in monomial.unbound()))
    general = [letter for letter in unbound if letter.is_composite]
    limits.require(len(general), 4, "free general indices")
    if spins := [letter.name for letter in unbound if letter.space == SPIN and not letter.spin]:
        raise DerivationError(f"the spin {spins[0]} is neither summed nor fixed; write \\alpha or \\beta")
    if any(isinstance(f, Symbol) and f.name == BELOW for monomial in formula for f in monomial.scalars):
        raise DerivationError(
            "a sum over x < y can be verified but not derived; write 1/2 times the whole sum"
        )
    free_names = {letter.name for letter in unbound}
    printer, clock = notation.printer(latex=False), limits.Clock()
    for spaces in product(
        *([s for s in letter.spaces if s in notation.orbitals.spaces] for letter in general)
    ):
        taken = set(free_names)
        names = {}
        for letter, space in zip(general, spaces, strict=True):
            names[letter] = letter._replace(
                name=fresh_name(_alphabet(printer, letter, space), taken), space=space
            )
            taken.add(names[letter].name)
        case = [monomial.renamed(names) for monomial in formula]
        setting = replace(next(settings_for(case, notation)).with_states_of(case), normal_rank=rank)
        expression = combination(*((1, expansion(monomial, setting, clock)) for monomial in case))
        equation = _derived(case, expression, setting.theory, printer, form)
        renamed = {old.name: new.name for old, new in names.items()}
        yield replace(
            equation,
            declarations=tuple(dict.fromkeys([*declarations, *equation.declarations])),
            _written=tuple(renamed.get(name, name) for name in written if name in free_names),
            _rank=form.rank if _is_operator(case) else None,
        )


def _alphabet(printer: Printer, letter: Letter, space: int) -> Sequence[str]:
    names = printer.alphabet[GENERAL if printer.orbitals.vacuum else space]
    return [rf"\bar{{{name}}}" for name in names] if letter.spin == DOWN else names


def _derived(
    left: Formula, right: Expression, theory: Theory, printer: Printer, form: WrittenForm
) -> Derived:
    right = with_energies(right, theory, (0, 1), printer.orbitals)
    right = with_cumulants(right) if form.cumulants else right
    declarations = [IN_SPATIAL_ORBITALS] * printer.orbitals.spatial
    declarations += [TRIPLETS] * (printer.orbitals.spatial and printer.orbitals.triplets)
    declarations += [CUMULANTS] * (form.cumulants and CUMULANT not in printer.spellings)
    blocks = [f for monomial in left for f in monomial.scalars if isinstance(f, BlockElement)]
    declarations += [PROPERTY_DECLARATION] * any(block.integrals == PROPERTY_INTEGRALS for block in blocks)
    return Derived(left, shortest_form(right, form.canonical, printer.orbitals), printer, tuple(declarations))
