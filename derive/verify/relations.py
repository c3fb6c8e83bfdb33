"""What vanishes only because the states are eigenstates, or because the amplitudes solve their equations.

Such an identity is a sum of relations like <X H_act> = E <X>, each times some tensors. The relations that
can matter are found from their leading terms, in which an integral is contracted with one RDM.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from ..algebra.canonical import collect
from ..algebra.hamiltonian import FOCK, TWO_BODY
from ..algebra.indices import ACTIVE, CORE, EXTERNAL, Index
from ..algebra.terms import RDM, Expression, Tensor, Term, rdm
from ..blocks import REFERENCE
from ..printing.formula import Bracket, Factor, Letter, Named, steps
from ..theory import Excitation
from .expansion import factor_expansion, multiplied
from .limits import Clock, Unreadable
from .normal_form import combination
from .setting import Setting

MOST_RELATIONS = 400
ROUNDS = 3
_H_ACT = Named("Hact")

Relation = tuple[tuple[Tensor, ...], list[tuple[int, list[Bracket]]]]  # tensors times a sum of products


class Span:
    """The linear span of some relations, in echelon form."""

    def __init__(self, relations: Sequence[Expression] = ()) -> None:
        self._relations = relations
        self._rows: list[tuple[Term, Expression]] = []
        for relation in relations:
            if rest := self.reduced(relation):
                self._rows.append((max(rest, key=_height), rest))

    def __bool__(self) -> bool:
        return bool(self._rows)

    def reduced(self, expression: Expression) -> Expression:
        """The same for all expressions that differ by relations."""
        for pivot, row in self._rows:
            if pivot in expression:
                expression = combination((1, expression), (-expression[pivot] / row[pivot], row))
        return expression

    def shortened(self, expression: Expression) -> Expression:
        while True:
            options = [
                combination((1, expression), (-ratio, relation))
                for relation in self._relations
                for ratio in sorted(
                    {expression[term] / relation[term] for term in relation if term in expression}
                )
            ]
            best = min([expression, *options], key=len)
            if best is expression:
                return best
            expression = best


def relations_for(
    difference: Expression,
    setting: Setting,
    normal: Callable[[Expression], Expression],
    amplitudes: bool,
    clock: Clock,
) -> list[Expression]:
    """Relations, in normal form, from which the difference may be made."""
    found: dict[object, Expression] = {}
    seen: set[Term] = set()
    terms = list(difference)
    for _ in range(ROUNDS):
        seen.update(terms)
        for term in terms:
            for tensors, products in _candidates(term, setting, amplitudes):
                clock.check()
                if len(found) < MOST_RELATIONS and (
                    relation := normal(_evaluated(tensors, products, setting))
                ):
                    found[frozenset(relation)] = relation
        terms = sorted({term for relation in found.values() for term in relation} - seen)
    return list(found.values())


def _height(term: Term) -> tuple[int, Term]:
    return max([len(tensor.indices) for tensor in term.tensors if tensor.name == RDM], default=0), term


def _candidates(term: Term, setting: Setting, amplitudes: bool) -> Iterator[Relation]:
    indices = list(term.indices())
    nothing = rdm((), ())
    for n, integral in enumerate(term.tensors):
        if integral.name not in (TWO_BODY, FOCK):
            continue
        others = term.tensors[:n] + term.tensors[n + 1 :]
        for m, density in enumerate((*others, nothing)):
            if density.name != RDM:
                continue
            legs = [
                x for x in integral.indices if x in density.indices and not x.name and indices.count(x) == 2
            ]
            rest = others[:m] + others[m + 1 :]
            if all(index.space == ACTIVE for index in integral.indices):
                yield from _eigenvalue_relations(rest, integral, density, legs)
            elif amplitudes and density.states == (REFERENCE, REFERENCE):
                yield from _amplitude_relations(rest, integral, density, legs, setting)


def _eigenvalue_relations(
    rest: tuple[Tensor, ...], integral: Tensor, density: Tensor, legs: list[Index]
) -> Iterator[Relation]:
    upper, lower = ([x for x in side if x not in legs] for side in (density.upper, density.lower))
    lost = (len(density.upper) - len(upper), len(density.lower) - len(lower))
    if lost not in ((2, 2), (2, 1), (1, 2)):
        return
    (upper if lost[0] == 2 else lower).extend(x for x in integral.indices if x not in legs)
    bra, ket = density.states
    string = _string(upper, lower)
    for state, operators in ((ket, (*string, _H_ACT)), (bra, (_H_ACT, *string))):
        energy = Bracket(state, (_H_ACT,), state)
        yield rest, [(1, [Bracket(bra, operators, ket)]), (-1, [Bracket(bra, string, ket), energy])]


def _amplitude_relations(
    rest: tuple[Tensor, ...], integral: Tensor, density: Tensor, legs: list[Index], setting: Setting
) -> Iterator[Relation]:
    if len(legs) != sum(index.space == ACTIVE for index in integral.indices):
        return
    holes, particles = ([i for i in integral.indices if i.space == space] for space in (CORE, EXTERNAL))
    sides = [[x for x in side if x not in legs] for side in (density.upper, density.lower)]
    for first, second in (sides, sides[::-1]):
        upper, lower = holes + first, particles + second
        kind = Excitation(*(tuple(index.space for index in side) for side in (lower, upper)))
        if kind in setting.theory.amplitude_operators(1):
            yield rest, [(1, [Bracket(REFERENCE, (*_string(upper, lower), Named("Ht", 1)), REFERENCE)])]


def _string(upper: list[Index], lower: list[Index]) -> tuple[Factor, ...]:
    """Dummies are named for as long as the engine works on them."""
    return steps(*([Letter(i.name or f"#{i.number}", i.space) for i in side] for side in (upper, lower)))


def _evaluated(
    rest: tuple[Tensor, ...], products: list[tuple[int, list[Bracket]]], setting: Setting
) -> Expression:
    result = []
    for sign, brackets in products:
        terms = [(Term(rest), Fraction(sign))]
        for position, bracket in enumerate(brackets, start=1):
            try:
                terms = multiplied(terms, factor_expansion(bracket, setting), 1000 * position)
            except Unreadable:  # beyond the limits, so the relation is not used
                return {}
        for term, weight in terms:
            dummies = {i: Index(i.space, int(i.name[1:])) for i in term.indices() if i.name.startswith("#")}
            result.append((term.renamed(dummies), weight))
    return collect(result)
