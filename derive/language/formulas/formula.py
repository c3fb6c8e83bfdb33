"""Formulas as they are written, before any contraction: what the parser makes and the printers show."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import combinations, zip_longest
from typing import NamedTuple, TypeVar

from ...algebra import denominators, hamiltonian, indices
from ...algebra.indices import ACTIVE, CORE, EXTERNAL, SPACES
from ...algebra.spin import DOWN, UP, open_spins
from ...blocks import REFERENCE, energy_name

GENERAL = indices.GENERAL  # the space of p, q, r and s
SPIN = GENERAL + 1  # the space of sigma, the spin of an operator in spatial orbitals
HOLE, PARTICLE = SPIN + 1, SPIN + 2
COMPOSITE_SPACES = {GENERAL: SPACES, HOLE: (CORE, ACTIVE), PARTICLE: (EXTERNAL, ACTIVE)}
BARE, CORE_ENERGY = "h", "Efc"
CHEMIST, EPSILON, DENOMINATOR = hamiltonian.CHEMIST, denominators.EPSILON, denominators.DENOMINATOR
BELOW = "below"  # 1 if the upper index comes before the lower one, else 0: the condition of a restricted sum
OWN = "@"  # starts the name of a tensor that an author declares or defines
ANY_STATE = "*"  # as the bra, it makes a bracket a ket; as bra and ket, the operator itself
KET = "|"  # with the name of a state, it marks the terms of the engine that act on that state


class Letter(NamedTuple):
    """An index. One that a sum binds has a tag, which sets it apart from others of its name.

    `spin` is UP or DOWN if the letter keeps to one spin.
    """

    name: str
    space: int
    tag: int = 0
    spin: int = 0

    @property
    def spaces(self) -> tuple[int, ...]:
        return COMPOSITE_SPACES.get(self.space, (self.space,))

    @property
    def is_composite(self) -> bool:
        return self.space in COMPOSITE_SPACES


ALPHA, BETA = Letter(r"\alpha", SPIN, spin=UP), Letter(r"\beta", SPIN, spin=DOWN)


class Spelling(NamedTuple):
    """How an author writes a tensor: text, and between it groups of slots, counted from the upper left."""

    parts: tuple[str | tuple[int, ...], ...] = ()
    remark: str = ""


class TensorSymmetry(NamedTuple):
    """What an author's own tensor keeps under exchanges of its indices."""

    exchanges: bool = False  # its upper with its lower indices
    antisymmetric: bool = False


class Meant(NamedTuple):
    """What a defined name stands for."""

    parameters: tuple[Letter, ...]
    terms: tuple["Monomial", ...]


@dataclass(frozen=True)
class Symbol:
    """A tensor. Its name is the one that the engine uses. An author's own has a `symmetry` or is `meant`."""

    name: str
    upper: tuple[Letter, ...] = ()
    lower: tuple[Letter, ...] = ()
    symmetry: TensorSymmetry | None = None
    meant: Meant | None = None
    spelling: Spelling = field(default=Spelling(), compare=False)


@dataclass(frozen=True)
class LadderStep:
    """A creator or an annihilator. In spatial orbitals it has a `spin`."""

    creates: bool
    letter: Letter
    spin: Letter | None = None


@dataclass(frozen=True)
class Named:
    """A built-in operator: H, H0, Hact, V, Ht, T, F, H_N, F_N, V_N, or the one-body or two-body part of H.

    `rank` keeps only the one- or two-body part of T. `constants` are the names that an author adds to H.
    """

    name: str
    order: int = 0
    adjoint: bool = False
    rank: int | None = None
    constants: tuple[str, ...] = ()


@dataclass(frozen=True)
class NormalOrdered:
    """A string in normal order with respect to the reference."""

    operators: tuple["Factor", ...]


@dataclass(frozen=True)
class Antisymmetriser:
    """P(first/second), which acts on all that follows it in its term."""

    first: tuple[Letter, ...]
    second: tuple[Letter, ...]

    def exchanges(self) -> Iterator[tuple[tuple[Letter, Letter], ...]]:
        """The pairs that each of its terms exchanges, at the cost of a sign each."""
        for size in range(len(self.first) + 1):
            for some in combinations(self.first, size):
                for others in combinations(self.second, size):
                    yield tuple(zip(some, others, strict=True))


@dataclass(frozen=True)
class Commutator:
    """[left, right], of two products."""

    left: tuple["Factor", ...]
    right: tuple["Factor", ...]


@dataclass(frozen=True)
class Exponential:
    """Of a sum of excitations, or under a derivative of any operator, to `order` in it.

    It is written out before the parser returns.
    """

    exponent: tuple["Monomial", ...]
    order: int | None = None


@dataclass(frozen=True)
class Outer:
    """|ket><bra|. With ANY_STATE for one of the two, it is the other alone."""

    ket: str
    bra: str


@dataclass(frozen=True)
class Bracket:
    """A product of operators between two named states."""

    bra: str
    operators: tuple["Factor", ...]
    ket: str


@dataclass(frozen=True)
class BlockElement:
    """An element of M, S, B or the moments T. Each side is a group of indices or, for Z, a state.

    B is the matrix of the one-electron operator that has `integrals`, a tensor given without its indices.
    """

    name: str
    sides: tuple[tuple[Letter, ...] | str, ...]
    order: int | None
    integrals: Symbol | None = None


Factor = (
    Symbol
    | LadderStep
    | Named
    | Commutator
    | Exponential
    | Outer
    | Bracket
    | BlockElement
    | NormalOrdered
    | Antisymmetriser
)
F = TypeVar("F", bound=Factor)


def relettered(factor: F, change: Callable[[Letter], Letter]) -> F:
    """The factor with `change` applied to each index slot, from left to right."""

    def each(factors: tuple[Factor, ...]) -> tuple[Factor, ...]:
        return tuple([relettered(inner, change) for inner in factors])

    if isinstance(factor, Symbol):
        return replace(factor, upper=tuple(map(change, factor.upper)), lower=tuple(map(change, factor.lower)))
    if isinstance(factor, LadderStep):
        return replace(factor, letter=change(factor.letter), spin=factor.spin and change(factor.spin))
    if isinstance(factor, Commutator):
        return replace(factor, left=each(factor.left), right=each(factor.right))
    if isinstance(factor, Bracket | NormalOrdered):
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
        elif isinstance(factor, Bracket | NormalOrdered):
            yield from walk(factor.operators)


def letters(factors: Sequence[Factor]) -> list[Letter]:
    """The letter in each index slot, in the order of `relettered`."""
    found: list[Letter] = []
    for factor in walk(factors):
        if isinstance(factor, Symbol):
            found += factor.upper + factor.lower
        elif isinstance(factor, LadderStep):
            found += [factor.letter, factor.spin] if factor.spin else [factor.letter]
        elif isinstance(factor, BlockElement):
            found += [letter for side in factor.sides if not isinstance(side, str) for letter in side]
    return found


def steps(upper: Sequence[Letter], lower: Sequence[Letter]) -> tuple[LadderStep, ...]:
    """a^{pq}_{rs} = p+ q+ s r. A letter of spin belongs to the one before it."""
    return (*_steps(True, upper), *_steps(False, lower)[::-1])


def _steps(creates: bool, side: Sequence[Letter]) -> list[LadderStep]:
    return [
        LadderStep(creates, letter, after if after and after.space == SPIN else None)
        for letter, after in zip_longest(side, side[1:])
        if letter.space != SPIN
    ]


def paired_steps(
    upper: Sequence[Letter], lower: Sequence[Letter], tag: int = 1
) -> tuple[tuple[Factor, ...], tuple[Letter, ...]]:
    """E^{upper}_{lower}, and the spins to sum it over. An index that has no partner is of alpha spin."""
    spins = tuple(Letter("", SPIN, tag + n) for n in range(min(len(upper), len(lower))))
    above, below = (
        [letter for pair in zip_longest(side, spins, fillvalue=ALPHA) for letter in pair]
        for side in (upper, lower)
    )
    return steps(above, below), spins


def coupled_steps(
    upper: Sequence[Letter], lower: Sequence[Letter], triplet: bool, tag: int = 1
) -> tuple[tuple[Factor, ...], tuple[Letter, ...]]:
    """The same, with the spins that take a singlet to a state of the lowest spin, or to a triplet."""
    fixed = open_spins(len(upper), len(lower), triplet)
    spins = tuple(Letter("", SPIN, tag + n) for n in range(len(upper) - len(fixed[0])))
    above, below = (
        [s for pair in zip(side, [*spins, *((ALPHA, BETA)[n - UP] for n in own)], strict=True) for s in pair]
        for side, own in zip((upper, lower), fixed, strict=True)
    )
    return steps(above, below), spins


def electrons_added(factors: Sequence[Factor]) -> int:
    return sum(2 * step.creates - 1 for step in walk(factors) if isinstance(step, LadderStep))


def constant(name: str) -> Symbol:
    """A number of the author's own."""
    return Symbol(OWN + name, symmetry=TensorSymmetry())


# The corrections to the energy that equations leave as they are, by their names as tensors.
ENERGIES = {energy_name(order): Bracket(REFERENCE, (Named("Ht", order),), REFERENCE) for order in (2, 3)}


def is_amplitude(name: str) -> bool:
    return name[0] == "t"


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
        return [letter for letter in self.letters() if letter not in (*self.summed, ALPHA, BETA)]

    def relettered(self, change: Callable[[Letter], Letter]) -> "Monomial":
        scalars = tuple([relettered(factor, change) for factor in self.scalars])
        operators = tuple([relettered(factor, change) for factor in self.operators])
        return replace(self, scalars=scalars, operators=operators)

    def renamed(self, names: Mapping[Letter, Letter]) -> "Monomial":
        def new(group: Sequence[Letter]) -> tuple[Letter, ...]:
            return tuple([names.get(letter, letter) for letter in group])

        changed = self.relettered(lambda letter: names.get(letter, letter))
        scalars = [
            Antisymmetriser(new(f.first), new(f.second)) if isinstance(f, Antisymmetriser) else f
            for f in changed.scalars
        ]
        return replace(changed, scalars=tuple(scalars), summed=new(self.summed))

    def scaled(self, number: Fraction | int) -> "Monomial":
        return replace(self, coefficient=self.coefficient * number)


Formula = list[Monomial]
