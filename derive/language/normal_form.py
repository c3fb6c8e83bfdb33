"""Rewrites an expression in independent tensors, so that two forms of one equation become identical."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import combinations_with_replacement

from .. import blocks
from ..algebra import wick
from ..algebra.canonical import collect
from ..algebra.hamiltonian import FOCK, ONE_BODY, TWO_BODY
from ..algebra.indices import ACTIVE, CORE, SPACES, Index, parity
from ..algebra.terms import RDM, Expression, Tensor, Term, delta, rdm
from ..blocks import REFERENCE
from ..theory import Theory
from .formula import BARE, CHEMIST, CORE_ENERGY, EPSILON
from .setting import Setting

# Each is the one before it plus a mean field: that of the core, then that of the active electrons.
BASES = (BARE, ONE_BODY, FOCK)

Replacement = list[tuple[tuple[Tensor, ...], Fraction | int]]
Rule = Callable[[Tensor, int], Replacement | None]  # the number is the first that is free for a dummy


def combination(*parts: tuple[Fraction | int, Expression]) -> Expression:
    """A weighted sum of expressions that are canonical already."""
    result: Expression = {}
    for factor, expression in parts:
        for term, weight in expression.items():
            scaled = weight if factor == 1 else factor * weight
            result[term] = result[term] + scaled if term in result else scaled
    return {term: weight for term, weight in result.items() if weight}


def rewritten(expression: Expression, rule: Rule) -> Expression:
    """The terms that the rule does not touch are canonical already."""
    touched = {t: w for t, w in expression.items() if any(rule(x, 0) is not None for x in t.tensors)}
    if not touched:
        return expression
    changed = collect(item for term, weight in touched.items() for item in _rewrite(term, weight, rule))
    return combination((1, expression), (-1, touched), (1, changed))


def _rewrite(term: Term, weight: Fraction, rule: Rule) -> Iterator[tuple[Term, Fraction]]:
    unused = max([index.number for index in term.indices()], default=0) + 1
    for at, tensor in enumerate(term.tensors):
        if (replacement := rule(tensor, unused)) is not None:
            rest = term.tensors[:at] + term.tensors[at + 1 :]
            for tensors, factor in replacement:
                yield from _rewrite(Term(rest + tensors), weight * factor, rule)
            return
    yield term, weight


def normal_form(expression: Expression, setting: Setting, canonical: bool) -> Expression:
    """In f, v, t and RDMs, which are independent. Canonical orbitals put epsilon for two blocks of f."""
    expression = with_fock(_same_states(with_energies(expression, setting.theory)), canonical)
    return collect(item for weighted in expression.items() for item in _without_traces(*weighted, setting))


def with_fock(expression: Expression, canonical: bool = False) -> Expression:
    return rewritten(expression, partial(_one_body, FOCK, canonical))


def shortest_form(expression: Expression, canonical: bool) -> Expression:
    """With whichever of f, hc and h needs the fewest terms, block by block."""
    if canonical:
        expression = with_fock(expression, canonical)
    for block in combinations_with_replacement(SPACES, 2):
        holding = {t: w for t, w in expression.items() if any(_block_of(x) == block for x in t.tensors)}
        rest = combination((1, expression), (-1, holding))
        # The bare h can only absorb terms that have it, or the mean field of the core.
        bases = BASES if any(_is_bare(x) for term in expression for x in term.tensors) else BASES[1:]
        rules = [partial(_in_block, block, basis) for basis in bases[::-1] if holding]
        expression = min(
            [*(combination((1, rest), (1, rewritten(holding, r))) for r in rules), expression], key=len
        )
    return dict(sorted(expression.items()))


def _is_bare(tensor: Tensor) -> bool:
    traced = any(index.space == CORE and index in tensor.lower for index in tensor.upper)
    return tensor.name == BARE or (tensor.name == TWO_BODY and traced)


def _block_of(tensor: Tensor) -> tuple[int, ...]:
    return tuple(sorted(index.space for index in tensor.indices)) if tensor.name in BASES else ()


def _in_block(block: tuple[int, ...], basis: str, tensor: Tensor, unused: int) -> Replacement | None:
    return _one_body(basis, False, tensor, unused) if _block_of(tensor) == block else None


def in_chemists_integrals(expression: Expression) -> Expression:
    """Real orbitals give (pq|rs) eight symmetries, one more relation than v shows."""

    def rule(tensor: Tensor, unused: int) -> Replacement | None:
        if tensor.name != TWO_BODY:
            return None
        p, q, r, s = tensor.indices
        direct, exchange = (Tensor(CHEMIST, (p, a), (q, b), True, (), False) for a, b in ((r, s), (s, r)))
        return [((direct,), 1), ((exchange,), -1)]

    return rewritten(expression, rule)


def with_energies(expression: Expression, theory: Theory, orders: tuple[int, ...] = (0, 1, 2)) -> Expression:
    """Spell out the scalars <0|Ht|0> of the Z-Z block."""
    names = {blocks.energy_name(order): order for order in orders}

    def rule(tensor: Tensor, unused: int) -> Replacement | None:
        if tensor.name not in names:
            return None
        return [
            (term.renamed({i: Index(i.space, unused + i.number) for i in term.indices()}).tensors, weight)
            for term, weight in _energy(theory, names[tensor.name]).items()
        ]

    return rewritten(expression, rule) if _holds(expression, set(names)) else expression


@cache
def _energy(theory: Theory, order: int) -> Expression:
    return wick.expand(blocks.energy(theory, order))


def _holds(expression: Expression, names: set[str]) -> bool:
    return any(tensor.name in names for term in expression for tensor in term.tensors)


def _integral(name: str, upper: tuple[Index, ...], lower: tuple[Index, ...]) -> Tensor:
    return Tensor(name, upper, lower, hermitian=True)


def _is_diagonal(tensor: Tensor) -> bool:
    return tensor.name == FOCK and tensor.upper[0].space == tensor.lower[0].space != ACTIVE


def _one_body(basis: str, canonical: bool, tensor: Tensor, unused: int) -> Replacement | None:
    name, upper, lower = tensor.name, tensor.upper, tensor.lower
    i, j = Index(CORE, unused), Index(CORE, unused + 1)
    if name == CORE_ENERGY:
        return [((_integral(BARE, (i,), (i,)),), 1), ((_integral(TWO_BODY, (i, j), (i, j)),), Fraction(1, 2))]
    if name == EPSILON and (not canonical or upper[0].space == ACTIVE):
        return [((_integral(FOCK, upper, upper),), 1)]
    if canonical and _is_diagonal(tensor):
        return [((delta(*upper, *lower), Tensor(EPSILON, upper)), 1)]
    if name not in BASES or name == basis:
        return None
    here = BASES.index(name)
    step = 1 if BASES.index(basis) > here else -1
    x, y = Index(ACTIVE, unused), Index(ACTIVE, unused + 1)
    core_field = (_integral(TWO_BODY, (*upper, i), (*lower, i)),)
    active_field = (_integral(TWO_BODY, (*upper, x), (*lower, y)), rdm((x,), (y,)))
    field = (core_field, active_field)[min(here, here + step)]
    return [((_integral(BASES[here + step], upper, lower),), 1), (field, -step)]


def _same_states(expression: Expression) -> Expression:
    """Beside the overlap of I and J, the two are one state."""
    if not any(tensor.name == RDM and not tensor.indices for term in expression for tensor in term.tensors):
        return expression
    terms = []
    for term, weight in expression.items():
        overlaps = [tensor for tensor in term.tensors if tensor.name == RDM and not tensor.indices]
        first: dict[str, str] = {}
        for overlap in overlaps:
            joined = {first.get(state, state) for state in overlap.states}
            first |= {s: min(joined) for s in [*first, *overlap.states] if first.get(s, s) in joined}
        rest = [
            t._replace(states=tuple(first.get(s, s) for s in t.states))
            for t in term.tensors
            if t not in overlaps
        ]
        rest += [rdm((), (), kept, state) for state, kept in first.items() if state != kept]
        terms.append((Term(tuple(rest)) if overlaps else term, weight))
    return collect(terms)


def _without_traces(term: Term, weight: Fraction, setting: Setting) -> Iterator[tuple[Term, Fraction]]:
    """A partial trace of an RDM is the next lower one times a count of electrons."""
    indices = list(term.indices())
    for at, tensor in enumerate(term.tensors):
        if tensor.name != RDM or (len(tensor.indices) == 2 and tensor.states == (REFERENCE, REFERENCE)):
            continue
        traced = [x for x in tensor.upper if x in tensor.lower and not x.name and indices.count(x) == 2]
        if not traced:
            continue
        x = traced[0]
        upper, lower = (tuple(index for index in side if index != x) for side in (tensor.upper, tensor.lower))
        sign = parity([index == x for index in tensor.upper]) * parity([index == x for index in tensor.lower])
        rest = term.tensors[:at] + term.tensors[at + 1 :]
        bra, ket = tensor.states
        if upper or lower or bra != ket:
            rest += (rdm(upper, lower, bra, ket),)
        if upper or lower or REFERENCE not in tensor.states:
            surplus = setting.shift(ket) - len(lower)
            yield from _without_traces(Term((*rest, rdm((x,), (x,)))), sign * weight, setting)
            yield from _without_traces(Term(rest), sign * surplus * weight, setting)
        return
    yield term, weight
