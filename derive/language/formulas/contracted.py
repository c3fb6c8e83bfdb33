"""Expressions of the engine as formulas, for the printers."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from ...algebra.indices import Index
from ...algebra.spin import DOWN, SPIN_STRINGS, UP
from ...algebra.spin_blocks import MARKS, spins_of
from ...algebra.terms import CUMULANT, DELTA, FLIPPING, PAIRED, RDM, STRING, Expression, Tensor, Term
from ...blocks import REFERENCE
from .formula import (
    ALPHA,
    ANY_STATE,
    BETA,
    DENOMINATOR,
    ENERGIES,
    KET,
    OWN,
    SPIN,
    Bracket,
    Factor,
    Formula,
    Letter,
    Monomial,
    Symbol,
    TensorSymmetry,
    coupled_steps,
    is_amplitude,
    letters,
    paired_steps,
    steps,
)

_FIRST_SPIN_TAG = 500  # above the tags of the dummies of any term of the engine


def letter_of(index: Index) -> Letter:
    """A dummy of the engine becomes a bound letter with no name: the printer chooses one."""
    return Letter(index.name, index.space, 0 if index.name else index.number + 1)


def monomial_of(term: Term, coefficient: Fraction) -> Monomial:
    """A term of the engine, fully expanded, as it is written."""
    strings = {t.name: t for t in term.tensors if t.name in (STRING, *SPIN_STRINGS.values())}
    kets = [tensor.name for tensor in term.tensors if tensor.name[0] == KET]
    tensors = [tensor for tensor in term.tensors if tensor.name not in (*strings, *kets, *MARKS)]
    factors = [_factor_of(t, place) for place, t in enumerate(sorted(tensors, key=_place_in_term), start=1)]
    if strings or kets:
        factors.append(Bracket(ANY_STATE, _string_of(strings), kets[0][1:] if kets else ANY_STATE))
    summed = {letter_of(index) for index in term.indices() if not index.name}
    summed |= {letter for letter in letters(factors) if letter.space == SPIN and letter.tag}
    monomial = Monomial(coefficient, tuple(factors), summed=tuple(sorted(summed)))
    spins = {letter_of(index): spin for index, spin in spins_of(term).items()}
    return monomial.renamed({s: s._replace(spin=spin) for s, spin in spins.items()}) if spins else monomial


def formula_of(expression: Expression) -> Formula:
    """The terms, short ones first."""

    def size(term: Term) -> tuple[int, int]:
        amplitudes = sum(is_amplitude(tensor.name) for tensor in term.tensors)
        return amplitudes, len({index for index in term.indices() if not index.name})

    return [monomial_of(term, expression[term]) for term in sorted(expression, key=size)]


def _place_in_term(tensor: Tensor) -> int:
    places = {DELTA: 0, RDM: 3, CUMULANT: 4, DENOMINATOR: 5}
    return places.get(tensor.name, 2 if is_amplitude(tensor.name) else 1)


def _sides(tensor: Tensor) -> tuple[tuple[Letter, ...], tuple[Letter, ...]]:
    return tuple(map(letter_of, tensor.upper)), tuple(map(letter_of, tensor.lower))


def _factor_of(tensor: Tensor, place: int) -> Factor:
    upper, lower = _sides(tensor)
    if tensor.name in ENERGIES:
        return ENERGIES[tensor.name]
    if tensor.name == DELTA and lower < upper:
        upper, lower = lower, upper
    if tensor.name[0] == OWN:
        return Symbol(tensor.name, upper, lower, TensorSymmetry(tensor.hermitian, tensor.antisymmetric))
    if tensor.name != RDM or tensor.states == (REFERENCE, REFERENCE):
        return Symbol(tensor.name, upper, lower)
    bra, ket = tensor.states
    if bra == REFERENCE or (ket != REFERENCE and ket < bra):
        bra, ket, upper, lower = ket, bra, lower, upper
    if tensor.layout:
        triplet = tensor.layout == FLIPPING or tensor.antisymmetric
        return Bracket(bra, coupled_steps(upper, lower, triplet, _FIRST_SPIN_TAG * (place + 1))[0], ket)
    return Bracket(bra, steps(upper, lower), ket)


def _string_of(strings: Mapping[str, Tensor]) -> tuple[Factor, ...]:
    """The spin-free columns enclose the alpha operators, and those the beta ones."""
    inner: tuple[Factor, ...] = ()
    for name, spin in ((SPIN_STRINGS[DOWN], BETA), (SPIN_STRINGS[UP], ALPHA), (STRING, None)):
        if name in strings:
            upper, lower = _sides(strings[name])
            if strings[name].layout == PAIRED:
                own = paired_steps(upper, lower, _FIRST_SPIN_TAG)[0]
            else:
                own = tuple(replace(step, spin=spin) for step in steps(upper, lower))
            inner = (*own[: len(upper)], *inner, *own[len(upper) :])
    return inner
