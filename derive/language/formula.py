"""Formulas as they are written, before any contraction: what the parser makes and the printers show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, TypeVar

from ..algebra.indices import SPACES, Index
from ..algebra.terms import DELTA, RDM, Expression, Tensor, Term
from ..blocks import REFERENCE, energy_name

GENERAL = len(SPACES)  # the space of p, q, r and s
BARE, EPSILON, CORE_ENERGY = "h", "eps", "Efc"
CHEMIST = "g"  # (pq|rs), with p and q as its upper indices
BELOW = "below"  # 1 if the upper index comes before the lower one, else 0: the condition of a restricted sum


class Letter(NamedTuple):
    """An index. One that a sum binds has a tag, which sets it apart from others of its name."""

    name: str
    space: int
    tag: int = 0

    @property
    def spaces(self) -> tuple[int, ...]:
        return SPACES if self.space == GENERAL else (self.space,)


@dataclass(frozen=True)
class Symbol:
    """A tensor. Its name is the one that the engine uses."""

    name: str
    upper: tuple[Letter, ...] = ()
    lower: tuple[Letter, ...] = ()


@dataclass(frozen=True)
class LadderStep:
    """A creator or an annihilator."""

    creates: bool
    letter: Letter


@dataclass(frozen=True)
class Named:
    """One of H, H0, Hact, V, Ht and T. `rank` keeps only the one- or two-body part of T."""

    name: str
    order: int = 0
    adjoint: bool = False
    rank: int | None = None


@dataclass(frozen=True)
class Commutator:
    left: tuple["Factor", ...]
    right: tuple["Factor", ...]


@dataclass(frozen=True)
class Outer:
    """|ket><bra|."""

    ket: str
    bra: str


@dataclass(frozen=True)
class Bracket:
    bra: str
    operators: tuple["Factor", ...]
    ket: str


@dataclass(frozen=True)
class BlockElement:
    """An element of M, S or the moments T. Each side is a group of indices or, for Z, a state."""

    name: str
    sides: tuple[tuple[Letter, ...] | str, ...]
    order: int | None


Factor = Symbol | LadderStep | Named | Commutator | Outer | Bracket | BlockElement
F = TypeVar("F", bound=Factor)


def relettered(factor: F, change: Callable[[Letter], Letter]) -> F:
    """The factor with `change` applied to each index slot, from left to right."""

    def each(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
        return tuple([relettered(inner, change) for inner in factors])

    if isinstance(factor, Symbol):
        return replace(factor, upper=tuple(map(change, factor.upper)), lower=tuple(map(change, factor.lower)))
    if isinstance(factor, LadderStep):
        return replace(factor, letter=change(factor.letter))
    if isinstance(factor, Commutator):
        return replace(factor, left=each(factor.left), right=each(factor.right))
    if isinstance(factor, Bracket):
        return replace(factor, operators=each(factor.operators))
    if isinstance(factor, BlockElement):
        sides = [side if isinstance(side, str) else tuple(map(change, side)) for side in factor.sides]
        return replace(factor, sides=tuple(sides))
    return factor


def walk(factors: Sequence[Factor]) -> Iterator[Factor]:
    """The factors and all that they enclose."""
    for factor in factors:
        yield factor
        if isinstance(factor, Commutator):
            yield from walk(factor.left + factor.right)
        elif isinstance(factor, Bracket):
            yield from walk(factor.operators)


def letters(factors: Sequence[Factor]) -> list[Letter]:
    """The letter in each index slot, in the order of `relettered`."""
    found: list[Letter] = []
    for factor in walk(factors):
        if isinstance(factor, Symbol):
            found += factor.upper + factor.lower
        elif isinstance(factor, LadderStep):
            found.append(factor.letter)
        elif isinstance(factor, BlockElement):
            found += [letter for side in factor.sides if not isinstance(side, str) for letter in side]
    return found


def steps(upper: Sequence[Letter], lower: Sequence[Letter]) -> tuple[Factor, ...]:
    """a^{pq}_{rs} = p+ q+ s r."""
    return (
        *(LadderStep(True, letter) for letter in upper),
        *(LadderStep(False, letter) for letter in lower[::-1]),
    )


@dataclass(frozen=True)
class Monomial:
    """A number times commuting factors times operators, summed over the letters in `summed`."""

    coefficient: Fraction = Fraction(1)
    scalars: tuple[Factor, ...] = ()
    operators: tuple[Factor, ...] = ()
    summed: tuple[Letter, ...] = ()
    line: int = 0
    open_sum: bool = False  # stands after a sum sign without limits
    swaps: tuple[tuple[Letter, Letter], ...] = ()  # exchanges that wait for the factors to their right

    def letters(self) -> list[Letter]:
        return letters(self.scalars + self.operators)

    def unbound(self) -> list[Letter]:
        return [letter for letter in self.letters() if letter not in self.summed]

    def relettered(self, change: Callable[[Letter], Letter]) -> "Monomial":
        scalars = tuple([relettered(factor, change) for factor in self.scalars])
        operators = tuple([relettered(factor, change) for factor in self.operators])
        return replace(self, scalars=scalars, operators=operators)

    def renamed(self, names: Mapping[Letter, Letter]) -> "Monomial":
        summed = tuple([names.get(letter, letter) for letter in self.summed])
        return replace(self.relettered(lambda letter: names.get(letter, letter)), summed=summed)

    def scaled(self, number: Fraction | int) -> "Monomial":
        return replace(self, coefficient=self.coefficient * number)


Formula = list[Monomial]


def letter_of(index: Index) -> Letter:
    """A dummy of the engine becomes a bound letter with no name: the printer chooses one."""
    return Letter(index.name, index.space, 0 if index.name else index.number + 1)


def monomial_of(term: Term, coefficient: Fraction) -> Monomial:
    """A term of the engine, fully expanded, as it is written."""
    factors = [_factor_of(tensor) for tensor in sorted(term.tensors, key=_place_in_term)]
    summed = sorted({letter_of(index) for index in term.indices() if not index.name})
    return Monomial(coefficient, tuple(factors), summed=tuple(summed))


def formula_of(expression: Expression) -> Formula:
    """The terms, short ones first."""

    def size(term: Term) -> tuple[int, int]:
        amplitudes = sum(tensor.name[0] == "t" for tensor in term.tensors)
        return amplitudes, len({index for index in term.indices() if not index.name})

    return [monomial_of(term, expression[term]) for term in sorted(expression, key=size)]


def _place_in_term(tensor: Tensor) -> int:
    return {"d": 0, "t": 2}.get(tensor.name[0], 3 if tensor.name == RDM else 1)


def _factor_of(tensor: Tensor) -> Factor:
    upper, lower = tuple(map(letter_of, tensor.upper)), tuple(map(letter_of, tensor.lower))
    if tensor.name == energy_name(2):
        return Bracket(REFERENCE, (Named("Ht", 2),), REFERENCE)
    if tensor.name == DELTA and lower < upper:
        upper, lower = lower, upper
    if tensor.name != RDM or tensor.states == (REFERENCE, REFERENCE):
        return Symbol(tensor.name, upper, lower)
    bra, ket = tensor.states
    if bra == REFERENCE or (ket != REFERENCE and ket < bra):
        bra, ket, upper, lower = ket, bra, lower, upper
    return Bracket(bra, steps(upper, lower), ket)
