"""Terms that divide by sums of orbital energies.

Such a term is a product of other tensors times a rational function of the energies. Two sums of them are
equal if, for each product, the functions agree once they are symmetrised over the summed indices. That is
tested exactly, at one point whose coordinates are large unrelated integers.
"""

import hashlib
from fractions import Fraction
from functools import cache, lru_cache
from math import prod

from .canonical import numberings
from .hamiltonian import FOCK
from .indices import SPACES, Index, free
from .terms import Expression, Tensor, Term

EPSILON = "eps"
DENOMINATOR = "denominator"  # 1 over the energies of its upper indices less those of its lower ones
_COORDINATE_BYTES = 8  # a function of degree d that is not zero vanishes at the point with odds d / 2^64


def denominator(upper: tuple[Index, ...], lower: tuple[Index, ...]) -> tuple[Tensor, int]:
    """The tensor, turned so that core indices are on top, and the sign that this costs."""
    above, below = (sorted(index.space for index in side) or [len(SPACES)] for side in (upper, lower))
    if above > below:
        return Tensor(DENOMINATOR, lower, upper, antisymmetric=False), -1
    return Tensor(DENOMINATOR, upper, lower, antisymmetric=False), 1


def at_generic_energies(expression: Expression) -> Expression:
    """Empty only if the expression vanishes for all energies. ZeroDivisionError if a denominator does."""
    result: Expression = {}
    for term, weight in expression.items():
        form, value = _evaluated(term)
        result[form] = result.get(form, 0) + weight * value
    return {form: weight for form, weight in result.items() if weight}


def _is_energy(tensor: Tensor) -> bool:
    return tensor.name in (EPSILON, DENOMINATOR) or (tensor.name == FOCK and tensor.upper == tensor.lower)


@lru_cache(maxsize=4096)
def _evaluated(term: Term) -> tuple[Term, Fraction]:
    """The product without its energies, and their function averaged over the symmetries of that product."""
    energies = [tensor for tensor in term.tensors if _is_energy(tensor)]
    rest = Term(tuple(tensor for tensor in term.tensors if not _is_energy(tensor)))
    alone = {index for index in term.indices() if not index.name} - set(rest.indices())
    rest = Term((*rest.tensors, Tensor("sums", tuple(alone), antisymmetric=False)))
    values = []
    for sign, form, order in numberings(rest):
        names = {index: free(index.space, f"#{n}") for n, index in enumerate(order) if not index.name}
        values.append((form, prod((_value(t.renamed(names)) for t in energies), start=Fraction(sign))))
    return values[0][0], sum((value for _, value in values), Fraction(0)) / len(values)


def _value(tensor: Tensor) -> Fraction:
    if tensor.name != DENOMINATOR:
        return Fraction(_energy(tensor.upper[0].name))
    upper, lower = (sum(_energy(index.name) for index in side) for side in (tensor.upper, tensor.lower))
    return Fraction(1, upper - lower)


@cache
def _energy(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:_COORDINATE_BYTES])
