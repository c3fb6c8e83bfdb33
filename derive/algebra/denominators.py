"""Terms that divide by sums of orbital energies.

Such a term is a product of other tensors times a rational function of the energies. Two sums of them are
equal if, for each product, the functions agree once they are symmetrised over the summed indices. That is
tested exactly, at one point whose coordinates are large unrelated integers.
"""

import hashlib
from collections.abc import Collection, Iterator
from fractions import Fraction
from functools import cache
from itertools import permutations, product
from math import factorial, prod

from .canonical import collect
from .hamiltonian import FOCK
from .indices import SPACES, Index, free
from .terms import Expression, Tensor, Term
from .wick import Weighted

EPSILON = "eps"
DENOMINATOR = "denominator"  # 1 over the energies of its upper indices less those of its lower ones
_COORDINATE_BYTES = 8  # a function of degree d that is not zero vanishes at the point with odds d / 2^64


def denominator(upper: tuple[Index, ...], lower: tuple[Index, ...]) -> tuple[Tensor, int]:
    """The tensor, turned so that core indices are on top, and the sign that this costs."""
    above, below = (sorted(index.space for index in side) or [len(SPACES)] for side in (upper, lower))
    if above > below:
        return Tensor(DENOMINATOR, lower, upper, antisymmetric=False), -1
    return Tensor(DENOMINATOR, upper, lower, antisymmetric=False), 1


def at_generic_energies(expression: Expression, spaces: Collection[int]) -> Expression:
    """Empty only if the expression vanishes for all energies. ZeroDivisionError if a denominator does.

    `spaces` must hold those of `spaces_with_energies`.
    """
    return collect(part for term, weight in expression.items() for part in _evaluated(term, weight, spaces))


def symmetrised_size(expression: Expression, spaces: Collection[int]) -> int:
    """How many terms `at_generic_energies` goes through."""
    return sum(prod(factorial(len(group)) for group in _dummies(term, spaces)) for term in expression)


def _is_energy(tensor: Tensor) -> bool:
    return tensor.name in (EPSILON, DENOMINATOR) or (tensor.name == FOCK and tensor.upper == tensor.lower)


def spaces_with_energies(expression: Expression) -> set[int]:
    return {i.space for term in expression for t in term.tensors if _is_energy(t) for i in t.indices}


def _dummies(term: Term, spaces: Collection[int]) -> list[list[Index]]:
    return [sorted({i for i in term.indices() if i.space == space and not i.name}) for space in spaces]


def _evaluated(term: Term, weight: Fraction, spaces: Collection[int]) -> Iterator[Weighted]:
    rest = Term(tuple(tensor for tensor in term.tensors if not _is_energy(tensor)))
    for orders in product(*map(permutations, _dummies(term, spaces))):
        names = {i: free(i.space, f"#{i.space}.{n}") for order in orders for n, i in enumerate(order)}
        value = prod(_value(tensor.renamed(names)) for tensor in term.tensors if _is_energy(tensor))
        sums = Tensor("sums", tuple(names.values()), antisymmetric=False)
        yield Term((*rest.renamed(names).tensors, sums)), weight * value


def _value(tensor: Tensor) -> Fraction:
    if tensor.name != DENOMINATOR:
        return Fraction(_energy(tensor.upper[0].name))
    upper, lower = (sum(_energy(index.name) for index in side) for side in (tensor.upper, tensor.lower))
    return Fraction(1, upper - lower)


@cache
def _energy(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:_COORDINATE_BYTES])
