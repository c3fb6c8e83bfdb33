"""The numeric judge: evaluates a formula, as written, with explicit matrices on determinants.

Each free index is contracted with a random vector, so that one number tests every element at once.
"""

import zlib
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import count
from math import comb, prod

import numpy as np
import opt_einsum

from ..algebra.indices import ACTIVE
from ..algebra.terms import RDM
from ..blocks import REFERENCE
from ..language import arithmetic
from ..language.formula import (
    BlockElement,
    Bracket,
    Commutator,
    Factor,
    Formula,
    LadderStep,
    Letter,
    Monomial,
    Named,
    Outer,
    Symbol,
    relettered,
    steps,
)
from ..language.limits import Clock
from ..language.setting import Setting, String
from .determinants import Array, step
from .model import SEED, Model, Size

TOLERANCE = 1e-9  # relative to the sum of the sizes of the terms
LARGEST_ARRAY = 20_000_000
MOST_ORBITALS = 16
_SMALL_ARRAY = 100_000

Operand = tuple[Array, list[Hashable]]
_model = lru_cache(maxsize=16)(Model)


class _TooLarge(Exception):
    pass


def vanishes(
    formula: Formula, setting: Setting, assumptions: tuple[str, ...], rank: int, clock: Clock
) -> bool | None:
    """Whether the formula is zero, or None if the matrices would be too large.

    Every state has at least `rank` active electrons: an RDM of higher rank would vanish unseen.
    """
    shifts = [0, *(shift for _, shift in setting.shifts)]
    electrons = max(rank, 3) - min(shifts)
    plain = [part for monomial in formula for part in _without_blocks(monomial, setting)]
    for room in (3, 2):
        size = Size(electrons, electrons + max(shifts) + room, room)
        if size.active + 2 * size.inactive > MOST_ORBITALS:
            continue
        model = _model(setting.theory, size, assumptions)
        try:
            # Excited states are tried as different states, and as one.
            cases = (False, True) if len(setting.shifts) > 1 else (False,)
            return all(_Evaluation(model, setting, same).vanishes(plain, clock) for same in cases)
        except _TooLarge:
            continue
    return None


def _without_blocks(monomial: Monomial, setting: Setting) -> Formula:
    result = [Monomial(monomial.coefficient)]
    for factor in monomial.scalars:
        part = _definition(factor, setting) if isinstance(factor, BlockElement) else arithmetic.scalar(factor)
        result = arithmetic.times(result, part)
    return [Monomial(part.coefficient, part.scalars, summed=monomial.summed) for part in result]


def _definition(block: BlockElement, setting: Setting) -> Formula:
    """M is the symmetric part of <0| h [Ht, h'+] |0>, S is <0| h h'+ |0>, and a moment is <0| h qt |0>."""

    def excitation(side: String | str) -> Formula:
        return arithmetic.operator(*([Outer(side, REFERENCE)] if isinstance(side, str) else steps(*side)))

    def projected(left: Formula, right: Formula) -> Formula:
        return arithmetic.between(REFERENCE, arithmetic.times(arithmetic.adjoint(left), right), REFERENCE)

    def transformed(part: Formula, order: int) -> Formula:
        return arithmetic.commutator(part, arithmetic.operator(Named("A", order)))

    element = setting.element(block)
    bra, ket, half = excitation(element.bra), excitation(element.ket), Fraction(1, 2)
    total: Formula = []
    for order in element.orders:
        if block.name == "M":
            effective = arithmetic.operator(Named("Ht", order))
            for left, right in ((bra, ket), (ket, bra)):
                total += arithmetic.scaled(projected(left, arithmetic.commutator(effective, right)), half)
        else:
            total += projected(bra, transformed(ket, order) if order else ket)
            if order == 2:
                total += arithmetic.scaled(projected(bra, transformed(transformed(ket, 1), 1)), half)
    return total


def _products(factors: Sequence[Factor]) -> list[tuple[int, tuple[Factor, ...]]]:
    """Commutators multiplied out, in operators or in the brackets of a term."""
    result: list[tuple[int, tuple[Factor, ...]]] = [(1, ())]
    for factor in factors:
        options: list[tuple[int, tuple[Factor, ...]]] = [(1, (factor,))]
        if isinstance(factor, Commutator):
            options = _products(factor.left + factor.right)
            options += [(-sign, product) for sign, product in _products(factor.right + factor.left)]
        elif isinstance(factor, Bracket):
            options = [
                (s, (Bracket(factor.bra, inner, factor.ket),)) for s, inner in _products(factor.operators)
            ]
        if len(result) * len(options) > 256:
            raise _TooLarge
        result = [(sign * other, done + more) for sign, done in result for other, more in options]
    return result


class _Evaluation:
    def __init__(self, model: Model, setting: Setting, same_states: bool) -> None:
        self._model, self._setting = model, setting
        self._numbers = {
            state: 1 if same_states else n for n, (state, _) in enumerate(setting.shifts, start=1)
        }
        self._known: dict[Bracket, list[Operand]] = {}

    def vanishes(self, formula: Formula, clock: Clock) -> bool:
        free = {letter for monomial in formula for letter in monomial.unbound()}
        values = []
        for monomial in formula:
            slots = Counter(monomial.letters())
            absent = [self._weights(letter).sum() for letter in free if letter not in slots]
            absent += [self._length(letter) for letter in monomial.summed if letter not in slots]
            for sign, factors in _products(monomial.scalars):
                clock.check()
                values.append(
                    sign * float(monomial.coefficient) * prod(absent) * self._value(factors, slots, free)
                )
        return bool(abs(sum(values)) <= TOLERANCE * (1 + sum(map(abs, values))))

    def _length(self, letter: Letter) -> int:
        span = self._model.ranges[letter.space]
        return int(span.stop - span.start)

    def _weights(self, letter: Letter) -> Array:
        return _weights(letter.name, self._length(letter))

    def _value(self, factors: Sequence[Factor], slots: Counter[Letter], free: set[Letter]) -> float:
        lone = {letter for letter in slots if letter in free and slots[letter] == 1}
        operands: list[Operand] = [(self._weights(s), [s]) for s in slots if s in free and s not in lone]
        for position, factor in enumerate(factors):
            if isinstance(factor, Symbol) and factor.name == RDM:
                factor = Bracket(REFERENCE, steps(factor.upper, factor.lower), REFERENCE)
            if isinstance(factor, Bracket):
                operands += self._bracket(factor, lone, position)
            else:
                assert isinstance(factor, Symbol)
                operands.append(self._symbol(factor, lone))
        names: dict[Hashable, str] = {}
        subscripts = [
            "".join(names.setdefault(label, opt_einsum.get_symbol(len(names))) for label in labels)
            for _, labels in operands
        ]
        if not operands:
            return 1.0
        arrays = [array for array, _ in operands]
        return float(
            _contraction(",".join(subscripts) + "->", tuple(array.shape for array in arrays))(*arrays)
        )

    def _symbol(self, symbol: Symbol, lone: set[Letter]) -> Operand:
        indices = symbol.upper + symbol.lower
        array = self._model.tensor(symbol.name, len(symbol.upper))
        array = np.asarray(array[tuple(self._model.ranges[letter.space] for letter in indices)])
        for axis in reversed(range(len(indices))):
            if indices[axis] in lone:
                array = np.asarray(np.moveaxis(array, axis, -1) @ self._weights(indices[axis]))
        return array, [letter for letter in indices if letter not in lone]

    def _bracket(self, bracket: Bracket, lone: set[Letter], position: int) -> list[Operand]:
        """Each open slot is numbered, so that brackets that differ only in names are evaluated once."""
        labels: dict[Hashable, Hashable] = {}
        numbers = count(1)

        def numbered(letter: Letter) -> Letter:
            slot = letter if letter in lone else Letter("", letter.space, next(numbers))
            labels[slot] = letter
            return slot

        pattern = relettered(bracket, numbered)
        if pattern not in self._known:
            self._known[pattern] = self._evaluate(pattern)
        return [
            (array, [labels.get(axis, position) for axis in axes]) for array, axes in self._known[pattern]
        ]

    def _evaluate(self, bracket: Bracket) -> list[Operand]:
        """One array, or if that is large, two halves that share an axis of determinants."""
        operators = bracket.operators
        active_only = all(
            factor == Named("Hact") or (isinstance(factor, LadderStep) and factor.letter.space == ACTIVE)
            for factor in operators
        )
        cut = min(
            range(len(operators) + 1),
            key=lambda n: self._work(operators[:n]) + self._work(operators[n:][::-1]),
        )
        # A is the one operator whose adjoint is minus itself.
        sign = (-1) ** sum(isinstance(factor, Named) and factor.name == "A" for factor in operators[:cut])
        left, rows, left_count = self._applied(
            arithmetic.adjoint_operators(operators[:cut]), bracket.bra, active_only
        )
        right, columns, right_count = self._applied(operators[cut:], bracket.ket, active_only)
        shared = np.zeros(0, dtype=int)
        if left_count == right_count and left.size and right.size:
            reached = [side.reshape(-1, side.shape[-1]).any(axis=0) for side in (left, right)]
            shared = np.flatnonzero(reached[0] & reached[1])
        left, right = sign * left[..., shared], right[..., shared]
        if not len(shared):
            return [(np.array(0.0), [])]
        if prod(left.shape[:-1] + right.shape[:-1]) <= _SMALL_ARRAY:
            return [(np.tensordot(left, right, (-1, -1)), rows + columns)]
        return [(left, [*rows, None]), (right, [*columns, None])]

    def _work(self, operators: Sequence[Factor]) -> int:
        work, vectors = 0, 1
        for factor in operators:
            if isinstance(factor, LadderStep):
                vectors *= 1 if factor.letter.name else self._length(factor.letter)
            work += vectors * (1 if isinstance(factor, LadderStep) else 100)
        return work

    def _applied(
        self, operators: Sequence[Factor], state: str, active_only: bool
    ) -> tuple[Array, list[Hashable], int]:
        model, shift = self._model, self._setting.shift(state)
        vectors = model.state(shift, self._numbers.get(state, 0), active_only)
        orbitals = model.size.active if active_only else model.orbitals
        electrons = model.size.electrons + shift + (0 if active_only else model.size.inactive)
        axes: list[Hashable] = []
        for factor in reversed(operators):
            if isinstance(factor, Named):
                if not active_only and vectors.size * 5**factor.order > LARGEST_ARRAY / 2:
                    raise _TooLarge
                vectors = (
                    model.active_hamiltonian.apply(vectors, electrons)
                    if active_only
                    else model.apply(factor, vectors, electrons)
                )
                continue
            assert isinstance(factor, LadderStep)
            letter, after = factor.letter, electrons + (1 if factor.creates else -1)
            if (
                prod(vectors.shape[:-1]) * self._length(letter) * comb(orbitals, max(after, 0))
                > LARGEST_ARRAY
            ):
                raise _TooLarge
            vectors = step(vectors, orbitals, electrons, factor.creates, model.ranges[letter.space])
            electrons = after
            if letter.name:
                vectors = self._weights(letter) @ vectors
            else:
                axes.append(letter)
        return vectors, axes, electrons


@lru_cache(maxsize=1024)
def _weights(name: str, length: int) -> Array:
    return np.random.default_rng([SEED, zlib.crc32(name.encode())]).normal(size=length)


@lru_cache(maxsize=4096)
def _contraction(subscripts: str, shapes: tuple[tuple[int, ...], ...]) -> Callable[..., Array]:
    path, report = opt_einsum.contract_path(subscripts, *shapes, shapes=True, optimize="greedy")
    if report.largest_intermediate > LARGEST_ARRAY:
        raise _TooLarge
    return opt_einsum.contract_expression(subscripts, *shapes, optimize=path)
