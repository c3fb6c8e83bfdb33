"""The reference's RDMs in terms of their cumulants, and back, in spin orbitals or summed over spin."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import product
from math import factorial, prod

from .canonical import collect
from .indices import ACTIVE, Index, free, selections
from .spin import spin_summed
from .terms import CUMULANT, PAIRED, RDM, Expression, Tensor, Term, rdm

Side = tuple[Index, ...]
_REFERENCE_STATES = rdm((), ()).states


def with_cumulants(expression: Expression) -> Expression:
    """Every RDM of the reference beyond rank 1 as products of cumulants and 1-RDMs."""
    return _replaced(expression, RDM)


def without_cumulants(expression: Expression) -> Expression:
    return _replaced(expression, CUMULANT)


def _replaced(expression: Expression, name: str) -> Expression:
    def options(tensor: Tensor) -> list[tuple[tuple[Tensor, ...], Fraction]]:
        if tensor.name != name or tensor.states != _REFERENCE_STATES or len(tensor.upper) < 2:
            return [((tensor,), Fraction(1))]
        rank = len(tensor.upper)
        names = dict(zip(_slots(rank), tensor.indices, strict=True))
        parts = _decomposition(name, rank, tensor.layout == PAIRED)
        return [(term.renamed(names).tensors, weight) for term, weight in parts.items()]

    return collect(
        (Term(tuple(t for tensors, _ in chosen for t in tensors)), prod((w for _, w in chosen), start=weight))
        for term, weight in expression.items()
        for chosen in product(*map(options, term.tensors))
    )


def _slots(rank: int) -> Side:
    return tuple(free(ACTIVE, f"slot {n}") for n in range(2 * rank))


@cache
def _decomposition(name: str, rank: int, spatial: bool) -> Expression:
    """An RDM is the sum over the ways to split its indices into cumulants; Moebius inversion undoes it."""
    slots = _slots(rank)
    terms = []
    for sign, parts in _splittings(slots[:rank], slots[rank:]):
        tensors = [rdm(*part) for part in parts]
        if name == RDM:
            tensors = [t._replace(name=CUMULANT) if len(t.upper) > 1 else t for t in tensors]
        else:
            sign *= (-1) ** (len(parts) - 1) * factorial(len(parts) - 1)
        terms.append((Term(tuple(tensors)), Fraction(sign)))
    columns = {slot: (slot, f"column {n % rank}") for n, slot in enumerate(slots)}
    return spin_summed(collect(terms), columns) if spatial else collect(terms)


def _splittings(upper: Side, lower: Side) -> Iterator[tuple[int, list[tuple[Side, Side]]]]:
    if not upper:
        yield 1, []
        return
    for size in range(len(upper)):
        for sign, others, upper_rest in selections(upper[1:], range(len(upper) - 1), size):
            for lower_sign, below, lower_rest in selections(lower, range(len(lower)), size + 1):
                for rest_sign, rest in _splittings(upper_rest, lower_rest):
                    yield sign * lower_sign * rest_sign, [((upper[0], *others), below), *rest]
