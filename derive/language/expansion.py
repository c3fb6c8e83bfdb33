"""The symbolic judge's first step: a written term becomes tensors and RDMs, by Wick's theorem."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import factorial, prod

from .. import blocks
from ..algebra import wick
from ..algebra.canonical import collect
from ..algebra.hamiltonian import active_hamiltonian, hamiltonian
from ..algebra.indices import ACTIVE, SPACE_CODES, Index, free
from ..algebra.operators import (
    IDENTITY,
    Operator,
    annihilator,
    commutator,
    creator,
    elementary,
    string,
    total,
)
from ..algebra.terms import DELTA, RDM, Expression, Tensor, Term, delta, rdm
from ..blocks import REFERENCE
from ..theory import Excitation, Theory
from . import limits
from .formula import (
    BELOW,
    CHEMIST,
    CORE_ENERGY,
    EPSILON,
    GENERAL,
    BlockElement,
    Bracket,
    Commutator,
    Factor,
    LadderStep,
    Letter,
    Monomial,
    Named,
    Symbol,
    steps,
    walk,
)
from .limits import Clock, Unreadable, require
from .setting import Setting, String

SIGN = "sign"  # +1 if its first index comes before its second; it cancels from a symmetric summand
CASE = "~"  # with the spaces that the general free indices take, it marks the terms of that case
_BOUND = "#"
_ONE = Fraction(1)

Weighted = list[tuple[Term, Fraction]]


def expansion(monomial: Monomial, setting: Setting, clock: Clock) -> Expression:
    general = [*setting.general, *(letter for letter in monomial.summed if letter.space == GENERAL)]
    require(len(general), limits.GENERAL_INDICES, "general indices in a term")
    terms: Weighted = []
    for spaces in product(*(letter.spaces for letter in general)):
        clock.check()
        chosen = dict(zip(general, spaces, strict=True))
        names = {letter: Letter(letter.name, space) for letter, space in chosen.items()}
        # The engine sums nothing that has a name, so dummies are named until the factors are multiplied.
        for number, letter in enumerate(monomial.summed):
            names[letter] = Letter(f"{_BOUND}{number}", chosen.get(letter, letter.space))
        concrete = monomial.renamed(names)
        dummies = {_index(letter): Index(letter.space, n) for n, letter in enumerate(concrete.summed)}
        codes = "".join(SPACE_CODES[space] for space in spaces[: len(setting.general)])
        case = [Tensor(CASE + codes)] if codes else []
        for term, weight in _product(concrete, setting):
            used = set(term.indices())
            sizes = [delta(dummy, dummy) for named, dummy in dummies.items() if named not in used]
            terms.append((_checked(Term((*term.renamed(dummies).tensors, *sizes, *case))), weight))
        require(len(terms), 10 * limits.TERMS, "terms")
    return collect(terms)


def multiplied(left: Weighted, right: Expression, offset: int) -> Weighted:
    """The product, with `offset` added to the numbers of the dummies on the right."""
    require(len(left) * len(right), 10 * limits.TERMS, "terms")
    result = []
    for term, weight in right.items():
        moved = {i: Index(i.space, offset + i.number) for i in term.indices() if not i.name}
        tensors = term.renamed(moved).tensors if moved else term.tensors
        result += [(Term(first.tensors + tensors), factor * weight) for first, factor in left]
    return result


def _product(monomial: Monomial, setting: Setting) -> Weighted:
    terms: Weighted = [(Term(()), monomial.coefficient)]
    for position, factor in enumerate(
        sorted(monomial.scalars, key=lambda f: not isinstance(f, Symbol)), start=1
    ):
        if terms:
            terms = multiplied(terms, factor_expansion(factor, setting), 1000 * position)
    return terms


def _checked(term: Term) -> Term:
    """The canonical form tries every order of like tensors."""
    if len(term.tensors) > limits.LIKE_TENSORS:
        shapes = Counter(
            (t.name, t.states, *sorted(index.space for index in t.indices)) for t in term.tensors
        )
        require(max(shapes.values()), limits.LIKE_TENSORS, "like tensors in a term")
        require(
            prod(factorial(n) * 2**n for n in shapes.values()), 100_000, "arrangements of a term's tensors"
        )
    return term


def _index(letter: Letter) -> Index:
    if letter.space == GENERAL:
        raise Unreadable(f"the general index {letter.name} is neither free nor summed")
    return free(letter.space, letter.name)


def _single(*tensors: Tensor, weight: Fraction = _ONE) -> Expression:
    return {Term(tensors): weight}


def factor_expansion(factor: Factor, setting: Setting) -> Expression:
    """One commuting factor, none of whose indices is general."""
    if isinstance(factor, Symbol):
        return _symbol(factor, setting)
    if isinstance(factor, BlockElement):
        element = setting.element(factor)
        parts = [
            block_expansion(setting.theory, factor.name, *element[:2], order) for order in element.orders
        ]
        return parts[0] if len(parts) == 1 else collect(item for part in parts for item in part.items())
    assert isinstance(factor, Bracket)
    change = sum(2 * step.creates - 1 for step in walk(factor.operators) if isinstance(step, LadderStep))
    if setting.shift(factor.bra) != setting.shift(factor.ket) + change:
        return {}
    return _bracket(setting.theory, factor)


def _symbol(symbol: Symbol, setting: Setting) -> Expression:
    name, upper, lower = symbol.name, tuple(map(_index, symbol.upper)), tuple(map(_index, symbol.lower))
    if name == RDM:
        return _bracket(setting.theory, Bracket(REFERENCE, steps(symbol.upper, symbol.lower), REFERENCE))
    if name == BELOW:
        if upper[0].space != lower[0].space:
            return _single() if upper[0].space < lower[0].space else {}
        half = _ONE / 2
        same = _single(delta(*upper, *lower), weight=-half)
        return _single(weight=half) | same | _single(Tensor(SIGN, upper + lower), weight=half)
    if name == DELTA and upper[0].space != lower[0].space:
        return {}
    if name[0] == "t":
        allowed = setting.theory.amplitude_operators(int(name[1:]))
        kind = Excitation(*(tuple(sorted(index.space for index in side)) for side in (upper, lower)))
        return _single(Tensor(name, upper, lower)) if kind in allowed else {}
    return _single(Tensor(name, upper, lower, name not in (EPSILON, CORE_ENERGY), (), name != CHEMIST))


@lru_cache(maxsize=4096)
def _bracket(theory: Theory, bracket: Bracket) -> Expression:
    bra, ket = bracket.bra, bracket.ket
    ladders = [step for step in walk(bracket.operators) if isinstance(step, LadderStep)]
    upper, lower = ([step.letter for step in ladders if step.creates == side] for side in (True, False))
    require(len(ladders), limits.STRING, "operators in a string")
    spaces = Counter(step.letter.space for step in ladders)
    if set(spaces) == {ACTIVE} and bracket.operators == steps(upper, lower[::-1]):
        return _single(rdm(tuple(map(_index, upper)), tuple(map(_index, lower[::-1])), bra, ket))
    require(max(spaces.values(), default=0), limits.STRING_PER_SPACE, "operators of one space in a string")
    require(
        sum(map(_reach, walk(bracket.operators))), limits.REACH, "Hamiltonians and amplitudes in a product"
    )
    return in_rdms(wick.words(_operator(theory, bracket.operators), bra, ket))


def _reach(factor: Factor) -> int:
    """How many two-body vertices the factor may bring."""
    if not isinstance(factor, Named):
        return 0
    return factor.order + 1 if factor.name == "Ht" else 1


def in_rdms(words: Expression) -> Expression:
    for word in words:
        length = sum(len(ladder.indices) or 4 for ladder in word.word)
        require(length, limits.ACTIVE_STRING, "active operators in a string")
    return {term: weight for term, weight in wick.expand(words).items() if not _is_orthogonal(term)}


def _is_orthogonal(term: Term) -> bool:
    return any(t.name == RDM and not t.indices and REFERENCE in t.states for t in term.tensors)


def _operator(theory: Theory, factors: Sequence[Factor]) -> Operator:
    result = IDENTITY
    for factor in factors:
        if isinstance(factor, LadderStep):
            part = (creator if factor.creates else annihilator)(_index(factor.letter))
        elif isinstance(factor, Commutator):
            left, right = _operator(theory, factor.left), _operator(theory, factor.right)
            require(
                2 * len(left.products) * len(right.products), limits.OPERATOR_PRODUCTS, "operator products"
            )
            part = commutator(left, right)
        else:
            assert isinstance(factor, Named)
            part = _named(theory, factor)
        require(len(result.products) * len(part.products), limits.OPERATOR_PRODUCTS, "operator products")
        result = result * part
    return result


def _named(theory: Theory, named: Named) -> Operator:
    """The engine leaves the energy of the core out of H and H0. A written one has it."""
    constant = elementary([Tensor(CORE_ENERGY)], ())
    if named.name == "T":
        kinds = [k for k in theory.amplitude_operators(named.order) if named.rank in (None, len(k.upper))]
        cluster = total(kind.summed(blocks.amplitude_name(named.order)) for kind in kinds)
        return cluster.adjoint() if named.adjoint else cluster
    if named.name == "Ht" and named.order:
        return blocks.effective_hamiltonian(theory, named.order)
    if named.name == "V":
        return blocks.perturbation(theory)
    if named.name == "Hact":
        return active_hamiltonian()
    return constant + (hamiltonian() if named.name == "H" else blocks.zeroth_order(theory))


def block_words(theory: Theory, name: str, bra: String | str, ket: String | str, order: int) -> Expression:
    """One order of a block, by the same functions from which the kernels are generated."""
    left, right = (
        None if isinstance(side, str) else string(*(list(map(_index, group)) for group in side))
        for side in (bra, ket)
    )
    states = (bra if isinstance(bra, str) else REFERENCE, ket if isinstance(ket, str) else REFERENCE)
    if name == "M":
        return blocks.matrix_block(theory, left, right, order, states)
    if name == "S":
        return blocks.overlap_block(left or IDENTITY, right or IDENTITY, states)
    assert right
    return blocks.moment(theory, left, right, order, states)


@lru_cache(maxsize=256)
def block_expansion(
    theory: Theory, name: str, bra: String | str, ket: String | str, order: int
) -> Expression:
    return in_rdms(block_words(theory, name, bra, ket, order))
