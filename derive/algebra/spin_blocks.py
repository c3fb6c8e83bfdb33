"""Spin blocks: spin-orbital terms in which each index keeps to alpha or to beta.

The indices of each spin stand together in one more tensor, its mark. An index in neither takes both.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product

from .canonical import collect, evaluate_deltas
from .denominators import DENOMINATOR
from .hamiltonian import CHEMIST
from .indices import Index
from .spin import DOWN, SPINS, UP
from .terms import DELTA, STRING, Expression, Tensor, Term, delta
from .wick import Weighted

MARKS = {"alpha": UP, "beta": DOWN}
_NAMES_WITHOUT_LINES = (STRING, DENOMINATOR)


def marks(spins: Mapping[Index, int]) -> list[Tensor]:
    groups = {name: tuple(index for index in spins if spins[index] == spin) for name, spin in MARKS.items()}
    return [Tensor(name, group, antisymmetric=False) for name, group in groups.items() if group]


def spins_of(term: Term) -> dict[Index, int]:
    """Of a term that is in spin blocks."""
    spins = {index: MARKS[t.name] for t in term.tensors if t.name in MARKS for index in t.indices}
    for tensor in term.tensors:
        known = [spins[index] for index in tensor.indices if index in spins]
        if tensor.name == DELTA and known:
            spins |= dict.fromkeys(tensor.indices, known[0])
    return spins


def in_spin_blocks(terms: Sequence[Weighted]) -> Expression:
    """Each term as the sum of its blocks in which every tensor conserves spin."""
    return collect(block for term, weight in terms for block in _blocks(term, weight))


def _blocks(term: Term, weight: Fraction) -> Iterator[Weighted]:
    marked = {(index, MARKS[t.name]) for t in term.tensors if t.name in MARKS for index in t.indices}
    if len(dict(marked)) < len(marked):
        return
    tensors = [tensor for tensor in term.tensors if tensor.name not in MARKS]
    used = set(Term(tuple(tensors)).indices())
    tensors += [delta(index, index) for index, _ in marked if not index.name and index not in used]
    bare = evaluate_deltas(Term(tuple(tensors)))
    if bare is None:
        return
    # A delta keeps its second index to itself, and that needs no mark.
    kept = [i for t in bare.tensors for i in (t.upper if t.name == DELTA else t.indices)]
    for spins in _assignments(tensors, dict(marked)):
        yield Term((*bare.tensors, *marks({index: spins[index] for index in kept}))), weight


def _assignments(tensors: Sequence[Tensor], spins: dict[Index, int]) -> Iterator[dict[Index, int]]:
    if not tensors:
        yield spins
        return
    open_indices = list(dict.fromkeys(index for index in tensors[0].indices if index not in spins))
    for chosen in product(SPINS, repeat=len(open_indices)):
        more = spins | dict(zip(open_indices, chosen, strict=True))
        if _conserves_spin(tensors[0], more):
            yield from _assignments(tensors[1:], more)


def _conserves_spin(tensor: Tensor, spins: Mapping[Index, int]) -> bool:
    upper, lower = (sorted(spins[index] for index in side) for side in (tensor.upper, tensor.lower))
    if tensor.name == CHEMIST:
        return len(set(upper)) == len(set(lower)) == 1
    return upper == lower or len(upper) != len(lower) or tensor.name in _NAMES_WITHOUT_LINES
