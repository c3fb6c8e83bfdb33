"""Equal terms always get one canonical form, and unequal terms never do."""

from fractions import Fraction
from itertools import combinations

import pytest
from explicit.expressions import active_state, term_value
from hypothesis import given, settings
from hypothesis import strategies as st

from mradc.derive.algebra.canonical import canonical, collect
from mradc.derive.algebra.indices import ACTIVE, CORE, EXTERNAL, SPACES, Index, free
from mradc.derive.algebra.terms import Ladder, Tensor, Term, delta, rdm

SEEDED = settings(max_examples=300, derandomize=True, deadline=None, database=None)
STATES = {"0": active_state(1), "I": active_state(2)}
# Name, upper and lower rank, hermitian, antisymmetric.
KINDS = [
    ("v", 2, 2, True, True),
    ("f", 1, 1, True, True),
    ("t", 2, 2, False, True),
    ("t", 1, 1, False, True),
    ("r", 1, 2, False, True),
    ("s", 2, 1, False, False),
]


@st.composite
def terms(draw):
    """Tensors, and perhaps an RDM or a word, whose slots are paired at random or left free."""
    kinds = draw(st.lists(st.sampled_from(KINDS), min_size=1, max_size=3))
    sizes = [size for kind in kinds for size in kind[1:3]]
    ending = draw(st.sampled_from(["none", "rdm", "word"]))
    active_sizes = (
        [] if ending == "none" else [draw(st.integers(1, 2)) for _ in range(2 + (ending == "word"))]
    )
    slots = draw(st.permutations(range(sum(sizes + active_sizes))))
    free_count = len(slots) % 2 + 2 * draw(st.integers(0, 1))
    edges = [slots[n : n + 1] for n in range(free_count)]
    edges += [slots[n : n + 2] for n in range(free_count, len(slots), 2)]
    indices = {}
    for number, edge in enumerate(edges):
        space = ACTIVE if max(edge) >= sum(sizes) else draw(st.sampled_from(SPACES))
        indices |= dict.fromkeys(edge, Index(space, number) if len(edge) == 2 else free(space, f"p{number}"))
    in_order = iter([indices[slot] for slot in sorted(slots)])

    def take(size):
        return tuple(next(in_order) for _ in range(size))

    tensors = tuple(Tensor(name, take(up), take(low), real, (), odd) for name, up, low, real, odd in kinds)
    states = (draw(st.sampled_from("0I")), "0")
    if ending == "word":
        return Term(tensors, tuple(Ladder(draw(st.booleans()), take(n)) for n in active_sizes), states)
    return Term(tensors + ((rdm(*map(take, active_sizes), *states),) if active_sizes else ()))


def disguised(term, random):
    """(sign, other) with term = sign * other: other dummies, orders and orientations, and an idle delta."""
    sign = 1

    def shuffled(group, antisymmetric=True):
        nonlocal sign
        order = random.sample(range(len(group)), len(group))
        sign *= (-1) ** (antisymmetric * sum(left > right for left, right in combinations(order, 2)))
        return tuple(group[n] for n in order)

    tensors = []
    for tensor in random.sample(term.tensors, len(term.tensors)):
        upper, lower = (shuffled(group, tensor.antisymmetric) for group in (tensor.upper, tensor.lower))
        if tensor.hermitian and random.random() < 0.5:
            tensors.append(tensor._replace(upper=lower, lower=upper, states=tensor.states[::-1]))
        else:
            tensors.append(tensor._replace(upper=upper, lower=lower))
    if random.random() < 0.5:
        old = tensors[0].upper[0]
        new = Index(old.space, 99)
        tensors[0] = tensors[0]._replace(upper=(new, *tensors[0].upper[1:]))
        tensors.append(delta(*random.sample([old, new], 2)))
    word, states = tuple(Ladder(run.creates, shuffled(run.indices)) for run in term.word), term.states
    if random.random() < 0.5:
        word, states = tuple(Ladder(not run.creates, run.indices[::-1]) for run in word[::-1]), states[::-1]
    other = Term(tuple(tensors), word, states)
    dummies = sorted({index for index in other.indices() if not index.name})
    numbers = random.sample(range(50), len(dummies))
    return sign, other.renamed({old: Index(old.space, n) for old, n in zip(dummies, numbers, strict=True)})


@SEEDED
@given(terms(), st.randoms(use_true_random=False))
def test_equal_terms_cancel(term, random):
    sign, other = disguised(term, random)
    assert collect([(term, Fraction(1)), (other, Fraction(-sign))]) == {}


@SEEDED
@given(terms())
def test_the_form_has_the_value_of_the_term(term):
    """So two terms that merge are equal, and one that is dropped is zero."""
    sign, form = canonical(term)
    assert sign * term_value(form, STATES) == pytest.approx(term_value(term, STATES), rel=1e-9, abs=1e-8)
    assert not sign or canonical(form) == (1, form)


def test_transition_rdm_is_not_symmetric():
    x, y = free(ACTIVE, "x"), free(ACTIVE, "y")

    def difference(bra):
        return collect(
            [(Term((rdm((x,), (y,), bra),)), Fraction(1)), (Term((rdm((y,), (x,), bra),)), Fraction(-1))]
        )

    assert (len(difference("0")), len(difference("I"))) == (0, 2)


def test_deltas():
    i, j, k = (free(CORE, name) for name in "ijk")
    a, m = free(EXTERNAL, "a"), Index(CORE, 0)
    assert canonical(Term((delta(i, a),)))[0] == 0
    assert canonical(Term((delta(i, m), delta(m, j)))) == canonical(Term((delta(j, i),)))
    assert canonical(Term((delta(i, j), delta(j, k)))) == canonical(Term((delta(k, i), delta(j, i))))
    assert canonical(Term((delta(i, j), Tensor("t", (a,), (i, j)))))[0] == 0
    assert term_value(canonical(Term((delta(m, m),)))[1], {}) == 3
