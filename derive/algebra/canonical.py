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
from math import factorial, prod
from operator import itemgetter
from typing import Any

from .indices import GENERAL, Index, parity
from .terms import DELTA, ORDERED, PAIRED, Expression, Ladder, Tensor, Term, adjoint_word, delta

Shape = tuple[str, tuple[str, ...], list[int], list[int]]
Edges = list[tuple[list[int], int, str]]
Oriented = tuple[Any, list[Tensor]]  # what like tensors share, and the ways to write one
Colours = dict[Index, int]
MOST_UNCOLOURED = 16  # arrangements; with more, colouring is quicker than trying them
_ROUNDS = 2  # of colouring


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


def _spread(oriented: Sequence[Oriented], colours: Colours) -> Colours:
    """Each index takes on the colours of its neighbours. Sums of hashes do not depend on any order."""
    spread = dict(colours)
    for kind, (tensor, *flipped) in oriented:
        upper, lower = [colours[index] for index in tensor.upper], [colours[index] for index in tensor.lower]
        above, below, columns = sum(upper), sum(lower), tensor.columns
        sides = (tensor.upper, lower, (above, below, 0)), (tensor.lower, upper, (below, above, not flipped))
        for indices, partners, place in sides:
            shared = hash((kind, *place))
            for slot, index in enumerate(indices):
                if slot < columns or tensor.layout == ORDERED:
                    spread[index] += hash((shared, partners[slot] if slot < columns else slot))
                else:
                    spread[index] += shared
    return {index: hash((colour, 1)) for index, colour in spread.items()}


def _in_order(tensor: Tensor, colours: Colours) -> tuple[Any, list[Tensor]]:
    """A tensor's colours, and the ways to write it that have its columns in their order."""
    upper, lower = [colours[index] for index in tensor.upper], [colours[index] for index in tensor.lower]
    if not tensor.layout:
        return (sorted(upper), sorted(lower)), [tensor]
    if tensor.layout == ORDERED:
        return (upper, lower), [tensor]
    count = tensor.columns
    columns = sorted(zip(zip(upper, lower, strict=False), range(count), strict=False))
    key = [column for column, _ in columns], sorted(upper[count:]), sorted(lower[count:])
    ties = [permutations([n for _, n in run]) for _, run in groupby(columns, key=itemgetter(0))]
    variants = []
    for runs in product(*ties):
        order = list(chain.from_iterable(runs))
        above, below = ((*[side[n] for n in order], *side[count:]) for side in tensor[1:3])
        variants.append(Tensor(tensor.name, above, below, *tensor[3:]))
    return key, variants


def _refined(oriented: Sequence[Oriented], colours: Colours) -> Iterator[list[list[list[Tensor]]]]:
    """Colours spread along the edges, and where that leaves many alike, each is singled out in turn."""
    for _ in range(_ROUNDS):
        colours = _spread(oriented, colours)
        coloured: list[Oriented] = []
        for kind, options in oriented:
            found = [_in_order(tensor, colours) for tensor in options]
            least = min([key for key, _ in found])
            coloured.append(((kind, least), [each for key, own in found if key == least for each in own]))
        runs = _like_runs(coloured)
        if _count(runs) == 1:
            break
    keys = sorted(key for key, _ in coloured)
    ranks = [keys.index(key) for key, _ in coloured]
    crowded = [rank for rank in ranks if ranks.count(rank) > 1]
    if not crowded or _count(runs) <= MOST_UNCOLOURED:
        yield runs
        return
    for chosen in (n for n, rank in enumerate(ranks) if rank == min(crowded)):
        kinds = [2 * rank + (n != chosen) for n, rank in enumerate(ranks)]
        yield from _refined([(kind, own) for kind, (_, own) in zip(kinds, oriented, strict=True)], colours)


def _alphabetical(orientations: list[Tensor]) -> list[Tensor]:
    """Where free indices decide which way round a tensor stands, colours need not."""
    names = [sorted([index.name for index in tensor.upper]) for tensor in orientations]
    return [tensor for tensor, own in zip(orientations, names, strict=True) if own == min(names)]


def _count(runs: list[list[list[Tensor]]]) -> int:
    return prod([factorial(len(like)) * prod(map(len, like)) for like in runs])


def _like_runs(oriented: Iterable[Oriented]) -> list[list[list[Tensor]]]:
    runs = groupby(sorted(oriented, key=itemgetter(0)), key=itemgetter(0))
    return [[options for _, options in run] for _, run in runs]


def _arrangements(term: Term) -> Iterator[Term]:
    runs = _like_runs(map(_orientations, term.tensors))
    if _count(runs) <= MOST_UNCOLOURED and not any(tensor.layout for tensor in term.tensors):
        return _arranged(term, runs)
    indices = set(term.indices())
    labels = sorted({(index.space, index.name) for index in indices})
    colours = {index: hash((labels.index((index.space, index.name)), 0)) for index in indices}
    oriented = [(kind, _alphabetical(options)) for kind, like in enumerate(runs) for options in like]
    return chain.from_iterable(_arranged(term, each) for each in _refined(oriented, colours))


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


def _loose(tensor: Tensor) -> int:
    """How many slots at the end of a tensor with a layout are a group."""
    surplus = abs(len(tensor.upper) - len(tensor.lower))
    return surplus if surplus > 1 and tensor.layout == PAIRED else 0


def _slot_groups(tensor: Tensor) -> Iterable[tuple[Index, ...]]:
    if not _loose(tensor):
        return zip(tensor.indices)
    count = tensor.columns
    return [*zip(tensor.upper[:count] + tensor.lower[:count]), tensor.upper[count:] + tensor.lower[count:]]


def _groups(term: Term) -> list[tuple[Index, ...]]:
    groups: list[tuple[Index, ...]] = []
    for tensor in term.tensors:
        groups += _slot_groups(tensor) if tensor.layout else (tensor.upper, tensor.lower)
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
        if tensor.layout:
            odd += [False] * (len(tensor.indices) - _loose(tensor))
            odd += [tensor.antisymmetric] * bool(_loose(tensor))
        else:
            odd += [tensor.antisymmetric] * 2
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

    def numbered(tensor: Tensor) -> Tensor:
        if not tensor.layout:
            upper, lower = (ordered(side, tensor.antisymmetric) for side in (tensor.upper, tensor.lower))
        elif _loose(tensor):
            count = tensor.columns
            upper, lower = (
                (*[names[index] for index in side[:count]], *ordered(side[count:], tensor.antisymmetric))
                for side in (tensor.upper, tensor.lower)
            )
        else:
            return tensor.renamed(names)
        return Tensor(tensor.name, upper, lower, *tensor[3:])

    tensors = list(map(numbered, term.tensors))
    word = [Ladder(ladder.creates, ordered(ladder.indices, True)) for ladder in term.word]
    return sign, Term(tuple(tensors), tuple(word), term.states)
