"""Spares H_act the CI vectors of three operators, in words of six between components of the reference.

There (H_act - E_act) R is [H_act, R], a sum over the operators p of R. Each [H_act, p] is moved to an end
of the word, where it needs one CI vector for each p. What moving it leaves behind has RDMs of rank 3 at most.
"""

from collections.abc import Iterator
from fractions import Fraction

from ..algebra.canonical import collect
from ..algebra.indices import parity
from ..algebra.terms import H_ACT, Expression, Ladder, Term
from ..algebra.wick import Weighted, expand
from ..planning.network import EIGENSTATES

OPERATORS = 6  # a longer word would leave RDMs above rank 3, and a shorter one has none to begin with

Word = tuple[Ladder, ...]


def with_commutators_at_the_ends(expression: Expression) -> Expression:
    """The same expression. Each word that is rewritten leaves p+ q+ r+ s t H_act u, or its adjoint."""
    kept: list[Weighted] = []
    remainder: list[Weighted] = []
    for term, weight in expression.items():
        if not _can_be_rewritten(term):
            kept.append((term, weight))
            continue
        for word, sign, stays in _rewritten(term.word):
            (kept if stays else remainder).append((term._replace(word=word), sign * weight))
    return collect([*kept, *expand(collect(remainder)).items()])


def _can_be_rewritten(term: Term) -> bool:
    length = sum(len(ladder.indices) for ladder in term.word)
    return length == OPERATORS and term.word.count(H_ACT) == 1 and set(term.states) <= set(EIGENSTATES)


def _rewritten(word: Word) -> Iterator[tuple[Word, Fraction, bool]]:
    """Words with their signs, and whether each stays a word. In the others, H_act stands for itself."""
    singles = tuple(Ladder(ladder.creates, (index,)) for ladder in word for index in ladder.indices)
    before = sum(len(ladder.indices) for ladder in word[: word.index(H_ACT)])
    # H_act is commuted through the shorter side.
    if 2 * before >= OPERATORS:
        side, direction, far_end = range(before, OPERATORS), 1, (*singles, H_ACT)
    else:
        side, direction, far_end = range(before), -1, (H_ACT, *singles)
    yield word, Fraction(1), False
    yield far_end, Fraction(-1), False
    for position in side:
        moved = singles[position]
        others = sorted(set(range(OPERATORS)) - {position}, key=lambda n: (not singles[n].creates, n))
        rest = tuple(singles[n] for n in others)
        if moved.creates:
            sign = -direction * Fraction(parity([position, *others]))
            inner, outer, stays = (moved, H_ACT, *rest), (H_ACT, moved, *rest), (moved, H_ACT, *_joined(rest))
        else:
            sign = direction * Fraction(parity([*others, position]))
            inner, outer, stays = (*rest, H_ACT, moved), (*rest, moved, H_ACT), (*_joined(rest), H_ACT, moved)
        yield stays, sign, True
        yield inner, -sign, False
        yield outer, sign, False


def _joined(normal_ordered: Word) -> Word:
    return tuple(
        Ladder(creates, tuple(ladder.indices[0] for ladder in normal_ordered if ladder.creates == creates))
        for creates in (True, False)
    )
