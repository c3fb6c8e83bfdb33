"""The canonical form of a term, in which equal terms are identical.

A term is a graph: its vertices are the groups of (anti)symmetric slots, and each index is an edge that
joins the groups in which it stands. The only freedom left is the order of like tensors and the
orientation of hermitian ones, so those are tried, and the smallest edge list wins. Where that would be
many tries, the indices are first coloured by where they stand, and only like colours are exchanged.
"""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import chain, groupby, permutations, product
from operator import itemgetter
from typing import Any

from .indices import GENERAL, Index, parity
from .terms import DELTA, PAIRED, Expression, Ladder, Tensor, Term, adjoint_word, delta

Shape = tuple[str, tuple[str, ...], list[int], list[int]]
Edges = list[tuple[list[int], int, str]]
Oriented = tuple[Any, list[Tensor]]  # what like tensors share, and the ways to write one
MOST_UNCOLOURED = 2  # like tensors; three hermitian ones have 48 arrangements


def collect(terms: Iterable[tuple[Term, Fraction]]) -> Expression:
    """Merge equal terms, drop those that cancel, and sort the rest."""
    merged: Expression = {}
    for term, coefficient in terms:
        sign, form = canonical(term)
        if sign:
            signed = coefficient if sign > 0 else -coefficient
            merged[form] = merged[form] + signed if form in merged else signed
    return {term: merged[term] for term in sorted(merged) if merged[term]}


@lru_cache(maxsize=1 << 16)
def canonical(term: Term) -> tuple[int, Term]:
    """(sign, form) with term = sign * form. The sign is 0 if the term vanishes by symmetry."""
    evaluated = evaluate_deltas(term)
    if evaluated is None:
        return 0, term
    best, winners = _least(evaluated)
    if _has_odd_edge_symmetry(winners[0][0], best):
        return 0, term
    forms = [_numbered(arrangement, order) for arrangement, order in winners]
    if any(sign != forms[0][0] for sign, _ in forms):
        return 0, term
    return forms[0]


def numberings(term: Term) -> Iterator[tuple[int, Term, list[Index]]]:
    """For each symmetry of a term: a sign, the one form, and the indices in the order of their numbers there.

    Signs that differ mean that the term vanishes, but not if it is weighted by a function of its indices.
    """
    best, winners = _least(term)
    for arrangement, order in winners:
        edges = zip(best, order, strict=True)
        parallel = [[index for _, index in run] for _, run in groupby(edges, key=itemgetter(0))]
        for runs in product(*map(permutations, parallel)):
            reordered = list(chain.from_iterable(runs))
            yield *_numbered(arrangement, reordered), reordered


def _least(term: Term) -> tuple[Edges, list[tuple[Term, list[Index]]]]:
    """The smallest edge list, and the arrangements that have it, each with its indices in that order."""
    best: Edges | None = None
    for arrangement in _arrangements(term):
        edges, order = _edges(arrangement)
        if best is None or edges < best:
            best, winners = edges, [(arrangement, order)]
        elif edges == best:
            winners.append((arrangement, order))
    assert best is not None
    return best, winners


def evaluate_deltas(term: Term) -> Term | None:
    """Sum out every delta that holds a dummy, and give indices joined by the others one name."""
    deltas = [tensor for tensor in term.tensors if tensor.name == DELTA]
    if not deltas:
        return term
    classes: list[set[Index]] = []
    for tensor in deltas:
        joined = set(tensor.indices)
        if len({index.space for index in joined}) > 1:
            return None
        joined.update(*(known for known in classes if known & joined))
        classes = [known for known in classes if not known & joined] + [joined]
    rest = term._replace(tensors=tuple(tensor for tensor in term.tensors if tensor.name != DELTA))
    rest = rest.renamed({index: min(joined) for joined in classes for index in joined})
    used = set(rest.indices())
    kept = []
    for first, *others in map(sorted, classes):
        kept += [delta(first, other) for other in others if other.name]
        if not first.name and first not in used:
            kept.append(delta(first, first))  # a trace: the size of the space
    return rest._replace(tensors=rest.tensors + tuple(kept))


def _shape(tensor: Tensor) -> Shape:
    upper = sorted([index.space for index in tensor.upper])
    return tensor.name, tensor.states, upper, sorted([index.space for index in tensor.lower])


def _orientations(tensor: Tensor) -> tuple[Shape, list[Tensor]]:
    shape = _shape(tensor)
    if not tensor.hermitian:
        return shape, [tensor]
    flipped = Tensor(tensor.name, tensor.lower, tensor.upper, True, tensor.states[::-1], *tensor[5:])
    flipped_shape = (shape[0], flipped.states, shape[3], shape[2])
    if shape == flipped_shape:
        return shape, [tensor, flipped]
    return (shape, [tensor]) if shape < flipped_shape else (flipped_shape, [flipped])


def _variants(tensor: Tensor) -> Iterator[Tensor]:
    """The ways to write one tensor, apart from the order within groups."""
    for turned in _orientations(tensor)[1]:
        columns = min(len(turned.upper), len(turned.lower)) if turned.layout == PAIRED else 0
        for order in permutations(range(columns)):
            upper, lower = ((*(side[n] for n in order), *side[columns:]) for side in turned[1:3])
            yield Tensor(turned.name, upper, lower, *turned[3:])


def _coloured(term: Term, kinds: Sequence[Any]) -> list[Oriented]:
    """Each tensor's kind and colours, with those of its variants that put the colours in order."""
    places: dict[Index, list[tuple[Any, bool]]] = {}
    for tensor, kind in zip(term.tensors, kinds, strict=True):
        for slot, index in enumerate(tensor.indices):
            places.setdefault(index, []).append((kind, slot < len(tensor.upper) or tensor.hermitian))
    colour = {index: (index.space, index.name, sorted(found)) for index, found in places.items()}

    def colours(tensor: Tensor) -> list[Any]:
        sides = [[colour[index] for index in side] for side in (tensor.upper, tensor.lower)]
        return sides if tensor.layout else [sorted(side) for side in sides]

    oriented: list[Oriented] = []
    for tensor, kind in zip(term.tensors, kinds, strict=True):
        variants = [(colours(variant), variant) for variant in dict.fromkeys(_variants(tensor))]
        least = min(found for found, _ in variants)
        oriented.append(((kind, least), [variant for found, variant in variants if found == least]))
    return oriented


def _refined(term: Term, kinds: Sequence[Any]) -> Iterator[list[Oriented]]:
    """Colours spread along the edges, and where that leaves many alike, each is singled out in turn."""
    oriented = _coloured(term, kinds)
    keys = sorted(key for key, _ in oriented)
    ranks = [keys.index(key) for key, _ in oriented]
    crowded = [rank for rank in ranks if ranks.count(rank) > MOST_UNCOLOURED]
    if not crowded:
        yield oriented
    elif len(set(ranks)) > len(list(groupby(sorted(kinds)))):
        yield from _refined(term, ranks)
    else:
        for chosen in (n for n, rank in enumerate(ranks) if rank == min(crowded)):
            yield from _refined(term, [2 * rank + (n != chosen) for n, rank in enumerate(ranks)])


def _like_runs(oriented: Iterable[Oriented]) -> list[list[list[Tensor]]]:
    runs = groupby(sorted(oriented, key=itemgetter(0)), key=itemgetter(0))
    return [[options for _, options in run] for _, run in runs]


def _arrangements(term: Term) -> Iterator[Term]:
    oriented = list(map(_orientations, term.tensors))
    runs = _like_runs(oriented)
    if not any(len(like) > MOST_UNCOLOURED or like[0][0].layout for like in runs):
        return _arranged(term, runs)
    refined = _refined(term, [shape for shape, _ in oriented])
    return chain.from_iterable(_arranged(term, _like_runs(each)) for each in refined)


def _arranged(term: Term, runs: list[list[list[Tensor]]]) -> Iterator[Term]:
    choices = [[pick for order in permutations(like) for pick in product(*order)] for like in runs]
    words = [(term.word, term.states)]
    if term.states:
        words.append((adjoint_word(term.word), term.states[::-1]))
        shapes = [(states, [(step.creates, len(step.indices)) for step in word]) for word, states in words]
        words = [word for word, shape in zip(words, shapes, strict=True) if shape == min(shapes)]
    for picks in product(*choices):
        for word, states in words:
            yield Term(tuple(chain.from_iterable(picks)), word, states)


def _groups(term: Term) -> list[tuple[Index, ...]]:
    groups: list[tuple[Index, ...]] = []
    for tensor in term.tensors:
        groups += zip(tensor.indices) if tensor.layout else (tensor.upper, tensor.lower)
    return groups + [ladder.indices for ladder in term.word]


def _edges(term: Term) -> tuple[Edges, list[Index]]:
    ends: dict[Index, list[int]] = {}
    for number, group in enumerate(_groups(term)):
        for index in group:
            ends.setdefault(index, []).append(number)
    edges = sorted([(groups, index.space, index.name, index) for index, groups in ends.items()])
    return [edge[:3] for edge in edges], [edge[3] for edge in edges]


def _has_odd_edge_symmetry(term: Term, edges: Edges) -> bool:
    """An index twice in an antisymmetric group, or two parallel dummies whose exchange flips the sign."""
    odd: list[bool] = []
    for tensor in term.tensors:
        odd += [False] * len(tensor.indices) if tensor.layout else [tensor.antisymmetric] * 2
    odd += [True] * len(term.word)
    previous = None
    for edge in edges:
        groups = [group for group in edge[0] if odd[group]]
        if len(set(groups)) < len(groups) or (edge == previous and len(groups) % 2):
            return True
        previous = edge
    return False


def _numbered(term: Term, order: list[Index]) -> tuple[int, Term]:
    counts = [0] * (GENERAL + 1)
    names = {}
    for index in order:
        names[index] = index if index.name else Index(index.space, counts[index.space])
        counts[index.space] += not index.name
    sign = 1

    def ordered(group: tuple[Index, ...], antisymmetric: bool) -> tuple[Index, ...]:
        nonlocal sign
        renamed = [names[index] for index in group]
        result = sorted(renamed)
        if antisymmetric and result != renamed:
            sign *= parity(renamed)
        return tuple(result)

    tensors = [
        t.renamed(names)
        if t.layout
        else Tensor(t.name, ordered(t.upper, t.antisymmetric), ordered(t.lower, t.antisymmetric), *t[3:])
        for t in term.tensors
    ]
    word = [Ladder(ladder.creates, ordered(ladder.indices, True)) for ladder in term.word]
    return sign, Term(tuple(tensors), tuple(word), term.states)
