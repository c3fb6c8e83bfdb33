"""The reference's RDMs in terms of their cumulants, and back, in spin orbitals or summed over spin."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import product
from math import factorial, prod

from .canonical import collect
from .indices import ACTIVE, Index, free, selections
from .spin import spin_summed
from .terms import CUMULANT, PAIRED, RDM, Expression, Tensor, Term, rdm
from .wick import Weighted

Side = tuple[Index, ...]
_REFERENCE_STATES = rdm((), ()).states


def with_cumulants(expression: Expression) -> Expression:
    """Every RDM of the reference beyond rank 1 as products of cumulants and 1-RDMs."""
    return _replaced(expression, RDM)


def without_cumulants(expression: Expression) -> Expression:
    return _replaced(expression, CUMULANT)


def _replaced(expression: Expression, name: str) -> Expression:
    def options(tensor: Tensor, term: Term) -> list[tuple[tuple[Tensor, ...], Fraction]]:
        if tensor.name != name or tensor.states != _REFERENCE_STATES or len(tensor.upper) < 2:
            return [((tensor,), Fraction(1))]
        parts = _decomposition(name, _equivalent_slots(tensor, term), tensor.layout == PAIRED)
        names = dict(zip(_slots(len(tensor.upper)), tensor.indices, strict=True))
        return [(part.renamed(names).tensors, weight) for part, weight in parts]

    return collect(
        (Term(tuple(t for tensors, _ in chosen for t in tensors)), prod((w for _, w in chosen), start=weight))
        for term, weight in expression.items()
        for chosen in product(*(options(tensor, term) for tensor in term.tensors))
    )


def _equivalent_slots(density: Tensor, term: Term) -> tuple[int, ...]:
    """For each slot, the first one whose dummy leads into the same antisymmetric group of another tensor."""
    others = [t for t in term.tensors if t.antisymmetric and not t.layout and t.name not in (RDM, CUMULANT)]
    groups = {i: n for n, side in enumerate(s for t in others for s in (t.upper, t.lower)) for i in side}
    counts = Counter(term.indices())
    ends = [
        groups[index] if index in groups and not index.name and counts[index] == 2 else -1 - slot
        for slot, index in enumerate(density.indices)
    ]
    return tuple(map(ends.index, ends))


def _slots(rank: int) -> Side:
    return tuple(free(ACTIVE, f"slot {n}") for n in range(2 * rank))


@cache
def _decomposition(name: str, firsts: tuple[int, ...], spatial: bool) -> list[Weighted]:
    """An RDM is the sum over the ways to split its indices into cumulants; Moebius inversion undoes it."""
    rank = len(firsts) // 2
    slots = _slots(rank)
    terms = []
    for sign, parts in _splittings(slots[:rank], slots[rank:]):
        tensors = [rdm(*part) for part in parts]
        if name == RDM:
            tensors = [t._replace(name=CUMULANT) if len(t.upper) > 1 else t for t in tensors]
        else:
            sign *= (-1) ** (len(parts) - 1) * factorial(len(parts) - 1)
        terms.append((Term(tuple(tensors)), Fraction(sign)))
    if not spatial:
        return list(_merged(terms, slots, firsts))
    columns = {slot: (slot, f"column {n % rank}") for n, slot in enumerate(slots)}
    return list(spin_summed(collect(terms), columns).items())


def _merged(terms: list[Weighted], slots: Side, firsts: tuple[int, ...]) -> Iterator[Weighted]:
    """Terms that differ by an exchange of equivalent slots are one: a stand-in for each group shows that."""
    groups = {
        f"group {first}": tuple(slot for slot, own in zip(slots, firsts, strict=True) if own == first)
        for first in firsts
        if firsts.count(first) > 1
    }
    dummies = {slot: Index(ACTIVE, slots.index(slot)) for group in groups.values() for slot in group}
    stand_ins = tuple(Tensor(name, group) for name, group in groups.items())
    for term, weight in collect((Term(t.tensors + stand_ins).renamed(dummies), w) for t, w in terms).items():
        found = [tensor for tensor in term.tensors if tensor.name in groups]
        names = {dummy: slot for t in found for dummy, slot in zip(t.upper, groups[t.name], strict=True)}
        yield Term(tuple(tensor for tensor in term.tensors if tensor not in found)).renamed(names), weight


def _splittings(upper: Side, lower: Side) -> Iterator[tuple[int, list[tuple[Side, Side]]]]:
    if not upper:
        yield 1, []
        return
    for size in range(len(upper)):
        for sign, others, upper_rest in selections(upper[1:], range(len(upper) - 1), size):
            for lower_sign, below, lower_rest in selections(lower, range(len(lower)), size + 1):
                for rest_sign, rest in _splittings(upper_rest, lower_rest):
                    yield sign * lower_sign * rest_sign, [((upper[0], *others), below), *rest]
