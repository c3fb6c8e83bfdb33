"""Spin summation: from spin orbitals to spatial orbitals, for a singlet reference.

A spin-free tensor carries spin along lines from its upper to its lower slots, and each closed line counts
twice. An RDM whose slots are joined in pairs is a spin-summed RDM. Any other is first written in those,
by inverting the overlap of the ways to join its slots.

Another state is a singlet, a doublet or a triplet, and its spin is carried by the last slots of its RDM,
which no column holds (see `open_spins`). For the sum, the state has a slot to pair with each of those.
"""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations, product
from math import factorial, prod

from ..errors import DerivationError
from .canonical import collect
from .hamiltonian import TWO_BODY, chemist
from .indices import Index, parity
from .terms import CUMULANT, FLIPPING, RDM, STRING, Expression, Tensor, Term, rdm, spin_free
from .wick import Weighted

UP, DOWN = 1, 2
SPINS = (UP, DOWN)
_REFERENCE = rdm((), ()).states[0]
# With a spin-free STRING these make one string, whose groups run: spin-free columns, alpha, beta.
SPIN_STRINGS = {UP: "string alpha", DOWN: "string beta"}

Order = tuple[int, ...]
Lines = dict[Hashable, Hashable]  # from each spin to one that stands for all that are joined to it
Labels = Mapping[Index, tuple[Index, Hashable]]
Summed = tuple[list[Tensor], Fraction | int]


class OpenSpinError(DerivationError):
    """The sum needs a quantity that has no spin-free form here."""


def open_spins(creators: int, annihilators: int, triplet: bool) -> tuple[Order, Order]:
    """The spins of the last creators and annihilators of a string that takes a singlet to another state.

    One more or less of an electron is alpha. A pair is alpha beta for a singlet, and alpha alpha for a
    triplet. With as many electrons, the triplet is reached by turning beta into alpha.
    """
    surplus = abs(creators - annihilators)
    if not surplus:
        return ((UP,), (DOWN,)) if triplet and creators else ((), ())
    spins = (UP, DOWN) if surplus == 2 and not triplet else (UP,) * surplus
    return (spins, ()) if creators > annihilators else ((), spins)


def spin_summed(expression: Expression, labels: Labels, triplets: bool = False) -> Expression:
    """`labels` has each free index's orbital and spin: UP, DOWN, or any name for a spin that is summed.

    With `triplets`, that is what the other states with an even number of electrons are.
    """
    orbitals = {index: orbital for index, (orbital, _) in labels.items()}
    return collect(
        (Term(tuple(tensors)).renamed(orbitals), weight * factor)
        for term, weight in expression.items()
        for tensors, factor in _SpinSum(term, labels, triplets).terms()
    )


class _SpinSum:
    """The sum over the spins of one term."""

    def __init__(self, term: Term, labels: Labels, triplets: bool) -> None:
        self._triplets = triplets
        self._spin: dict[Index, Hashable] = {index: index for index in term.indices() if not index.name}
        self._spin |= {index: spin for index, (_, spin) in labels.items()}
        self._tensors = sorted(term.tensors, key=lambda t: (_stage(t), len(t.indices)))

    def terms(self) -> Iterator[Summed]:
        return self._from(0, {spin: spin for spin in (*SPINS, *self._spin.values())})

    def _from(self, at: int, lines: Lines | None) -> Iterator[Summed]:
        if lines is None:
            return
        if at == len(self._tensors):
            yield [], 2 ** (len(set(lines.values())) - len(SPINS))
            return
        tensor = self._tensors[at]
        options = (self._plain, self._density, self._string)[_stage(tensor)](at, lines)
        for made, weight, joined in options:
            for rest, factor in self._from(at + 1, joined):
                yield made + rest, weight * factor

    def _ends(self, tensor: Tensor, lines: Lines) -> tuple[list[Hashable], list[Hashable]]:
        upper, lower = ([lines[self._spin[index]] for index in side] for side in tensor[1:3])
        return upper, lower

    def _plain(self, at: int, lines: Lines) -> Iterator[tuple[list[Tensor], Fraction | int, Lines | None]]:
        tensor = self._tensors[at]
        upper, lower = self._ends(tensor, lines)
        for order in permutations(range(len(lower))):
            spatial = _reordered(tensor, order)
            if tensor.name == TWO_BODY:
                (p, q), (r, s) = spatial.upper, spatial.lower
                spatial = chemist(p, r, q, s)
            elif len(lower) > 1:
                spatial = spin_free(spatial)
            yield [spatial], parity(order), _joined(lines, upper, [lower[n] for n in order])

    def _density(self, at: int, lines: Lines) -> Iterator[tuple[list[Tensor], Fraction | int, Lines | None]]:
        tensor = _oriented(self._tensors[at])
        others = sum(state != _REFERENCE for state in tensor.states)
        is_triplet = self._triplets and others == 1 and len(tensor.indices) % 2 == 0
        above, below = open_spins(len(tensor.upper), len(tensor.lower), is_triplet)
        form = spin_free(tensor)
        if is_triplet:
            form = form._replace(layout=FLIPPING) if above else form._replace(antisymmetric=True)
        upper, lower = self._ends(tensor, lines)
        upper, lower = [*upper, *below], [*lower, *above]
        later = {
            end for other in self._tensors[at + 1 :] for side in self._ends(other, lines) for end in side
        }
        summed = [end for end in upper if end not in SPINS]
        closed = len(set(summed)) == len(summed) == form.columns and not set(summed) & later
        if closed and Counter(upper) == Counter(lower):
            matched: list[int] = []
            for end in upper:
                matched.append(next(n for n, own in enumerate(lower) if own == end and n not in matched))
            # The tensor takes these sums with it.
            joined = _joined(lines, summed, [UP] * len(summed))
            yield from (([made], sign, joined) for made, sign in _paired(form, tuple(matched)))
            return
        if others == 2 and self._triplets:
            raise OpenSpinError("between two triplets, only spin-free operators are worked out")
        components = 3 if is_triplet else 2 if below else 1
        for joining in permutations(range(len(lower))):
            joined = _joined(lines, upper, [lower[n] for n in joining])
            for order in permutations(range(len(lower))) if joined else ():
                weight = _inverse_overlap(tuple(joining.index(n) for n in order)) * components
                yield from (([made], sign * weight, joined) for made, sign in _paired(form, order))

    def _string(self, at: int, lines: Lines) -> Iterator[tuple[list[Tensor], Fraction | int, Lines | None]]:
        tensor = self._tensors[at]
        upper, lower = self._ends(tensor, lines)
        summed = list(dict.fromkeys(end for end in upper + lower if end not in SPINS))
        columns = [end for end in summed if upper.count(end) == lower.count(end) == 1]
        others = [end for end in summed if end not in columns]
        for spins in product(SPINS, repeat=len(others)):
            place = {end: n - len(columns) for n, end in enumerate(columns)}
            place |= {spin: spin for spin in SPINS} | dict(zip(others, spins, strict=True))
            made, sign = _strings(tensor, [place[end] for end in upper], [place[end] for end in lower])
            yield made, sign, _joined(lines, summed, [UP] * len(summed))


def _stage(tensor: Tensor) -> int:
    """Plain tensors draw their lines before the RDMs are met, and the string comes last."""
    return {RDM: 1, CUMULANT: 1, STRING: 2}.get(tensor.name, 0) if tensor.indices else 0


def _joined(lines: Lines, firsts: Sequence[Hashable], seconds: Sequence[Hashable]) -> Lines | None:
    """None if a line would join alpha to beta."""
    for first, second in zip(firsts, seconds, strict=False):
        old, new = lines[first], lines[second]
        if old in SPINS:
            old, new = new, old
        if old != new:
            if old in SPINS:
                return None
            lines = {spin: new if end == old else end for spin, end in lines.items()}
    return lines


def _reordered(tensor: Tensor, order: Order) -> Tensor:
    return tensor._replace(lower=tuple(tensor.lower[n] for n in order))


def _paired(density: Tensor, order: Order) -> Iterator[tuple[Tensor, int]]:
    """The RDM whose slots are joined in this order, and the sign of putting its operators so.

    The last slots of one that flips a spin are the state's. Joined to each other, they give nothing.
    """
    if density.layout != FLIPPING:
        yield _reordered(density, order), parity(order)
        return
    last = len(density.lower)
    if (flipped := order.index(last)) != last:
        own = (*order[:flipped], order[last], *order[flipped + 1 : last])
        columns = [*range(flipped), *range(flipped + 1, last), flipped]
        upper = tuple(density.upper[n] for n in columns)
        yield _reordered(density._replace(upper=upper), tuple(own[n] for n in columns)), parity(own)


def _oriented(density: Tensor) -> Tensor:
    """With its longer side below, or else with the reference as its ket."""
    surplus = len(density.upper) - len(density.lower)
    if surplus < 0 or (surplus == 0 and density.states[1] == _REFERENCE):
        return density
    return density._replace(upper=density.lower, lower=density.upper, states=density.states[::-1])


def _strings(string: Tensor, upper: Sequence[int], lower: Sequence[int]) -> tuple[list[Tensor], int]:
    """The string sorted by the place of each slot: a negative number for its column, or its spin."""

    def slots(side: Sequence[Index], places: Sequence[int], spin: int | None) -> tuple[Index, ...]:
        ordered = sorted(zip(places, side, strict=True), key=lambda slot: slot[0])
        return tuple(index for place, index in ordered if (place == spin if spin else place < 0))

    parts = [spin_free(Tensor(STRING, slots(string.upper, upper, None), slots(string.lower, lower, None)))]
    for spin, name in SPIN_STRINGS.items():
        parts.append(Tensor(name, slots(string.upper, upper, spin), slots(string.lower, lower, spin)))
    return [part for part in parts if part.indices], parity(upper) * parity(lower)


def _characters(order: Order) -> list[int]:
    """Of a permutation of spins, for each total spin from the highest down."""
    fixed = [
        sum({order[n] for n in subset} == set(subset) for subset in combinations(range(len(order)), size))
        for size in range(len(order) // 2 + 1)
    ]
    return [count - fewer for count, fewer in zip(fixed, [0, *fixed], strict=False)]


def _class_function(order: Order, values: Sequence[Fraction]) -> Fraction:
    """The weight of a permutation in the operator that has these values for the total spins."""
    dimensions = _characters(tuple(sorted(order)))
    parts = zip(dimensions, _characters(order), values, strict=False)
    total = sum((dimension * character * value for dimension, character, value in parts), Fraction(0))
    return total / factorial(len(order))


@cache
def _inverse_overlap(order: Order) -> Fraction:
    """Two ways to join the slots overlap by 2 for each loop. This is the pseudo-inverse of that matrix."""
    rank = len(order)
    return _class_function(order, [Fraction(1, factorial(rank - n + 1) * factorial(n)) for n in range(rank)])


@cache
def _projection(rank: int) -> list[tuple[Order, Fraction]]:
    orders = permutations(range(rank))
    return [(order, _class_function(order, [Fraction(1)] * rank)) for order in orders]


def independent(expression: Expression) -> Expression:
    """One form for equal spin-free expressions: no three electrons differ in spin, which ties together
    the orders of the indices of an RDM or a string of rank 3 or more."""
    return collect(weighted for term, weight in expression.items() for weighted in _independent(term, weight))


def _independent(term: Term, weight: Fraction) -> Iterator[Weighted]:
    strings = {t.name: t for t in term.tensors if t.name in (STRING, *SPIN_STRINGS.values())}
    options = [list(_projected(tensor)) for tensor in term.tensors if tensor.name not in strings]
    options.append(list(_with_explicit_spins(strings)))
    for chosen in product(*options):
        tensors = tuple(tensor for made, _ in chosen for tensor in made)
        yield Term(tensors), weight * prod(factor for _, factor in chosen)


def _projected(tensor: Tensor) -> Iterator[Summed]:
    if tensor.name not in (RDM, CUMULANT) or not tensor.layout:
        yield [tensor], 1
        return
    tensor = _oriented(tensor)
    slots = list(range(len(tensor.lower)))
    if tensor.layout == FLIPPING:
        slots.insert(-1, len(slots))
    for order, weight in _projection(len(slots)):
        for made, sign in _paired(tensor, tuple(slots[n] for n in order)) if weight else ():
            yield [made], weight * sign


def _with_explicit_spins(strings: Mapping[str, Tensor]) -> Iterator[Summed]:
    columns, alpha, beta = (strings.get(name, Tensor(name)) for name in (STRING, *SPIN_STRINGS.values()))
    whole = Tensor(STRING, columns.upper + alpha.upper + beta.upper, columns.lower + alpha.lower + beta.lower)
    for spins in product(SPINS, repeat=len(columns.upper)):
        upper = [*spins, *[UP] * len(alpha.upper), *[DOWN] * len(beta.upper)]
        lower = [*spins, *[UP] * len(alpha.lower), *[DOWN] * len(beta.lower)]
        yield _strings(whole, upper, lower)
