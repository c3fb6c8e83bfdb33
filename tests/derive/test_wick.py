"""Wick's theorem against explicit operator matrices, between random and unequal states."""

from fractions import Fraction
from functools import reduce
from itertools import count
from math import factorial
from typing import NamedTuple

import numpy as np
import pytest
from explicit import expressions as explicit
from explicit.expressions import ACTIVE_SPACE, FOCK_SPACE, ORBITALS, active_state, value, with_core
from hypothesis import given, settings
from hypothesis import strategies as st

from mradc.derive.algebra.hamiltonian import active_hamiltonian, hamiltonian
from mradc.derive.algebra.indices import ACTIVE, CORE, EXTERNAL, SPACES, free
from mradc.derive.algebra.operators import (
    Operator,
    annihilator,
    bch,
    commutator,
    creator,
    string,
    tensor_operator,
)
from mradc.derive.algebra.terms import RDM
from mradc.derive.algebra.wick import expand, expectation, without_overlap, words

UNEQUAL = {"I": active_state(1), "J": active_state(2)}


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


class Pair(NamedTuple):
    """One operator, as symbols and as a matrix."""

    symbols: Operator
    matrix: object


def times(*factors):
    return reduce(lambda a, b: Pair(a.symbols * b.symbols, a.matrix @ b.matrix), factors)


def commuted(a, b):
    return Pair(commutator(a.symbols, b.symbols), a.matrix @ b.matrix - b.matrix @ a.matrix)


def adjoint(a):
    return Pair(a.symbols.adjoint(), a.matrix.T)


def minus(a, b):
    return Pair(a.symbols - b.symbols, a.matrix - b.matrix)


def ladder(space, creates, name):
    index = free(space, name)
    return Pair((creator if creates else annihilator)(index), explicit.ladder_matrix(index, creates))


def tensor(name, upper, lower):
    upper, lower = tuple(sorted(upper)), tuple(sorted(lower))
    return Pair(tensor_operator(name, upper, lower), explicit.tensor_matrix(name, upper, lower))


H_ACT = Pair(active_hamiltonian(), explicit.active_hamiltonian(FOCK_SPACE))


def element(pair, bra, ket):
    return with_core(bra) @ (pair.matrix @ with_core(ket))


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=1e-8)


@st.composite
def steps(draw, most_pairs=3, most_active=5):
    """(space, creates) in random order, balanced in the inactive spaces so that few products vanish."""
    pairs = draw(st.lists(st.sampled_from([CORE, EXTERNAL]), max_size=most_pairs))
    active = draw(st.lists(st.booleans(), min_size=1, max_size=most_active))
    drawn = [(space, creates) for space in pairs for creates in (True, False)]
    drawn = draw(st.permutations(drawn + [(ACTIVE, creates) for creates in active]))
    if draw(st.integers(0, 4)):  # mostly, let the first operator of each inactive space not vanish on the bra
        for space in (CORE, EXTERNAL):
            first = next((creates for own, creates in drawn if own == space), None)
            if first == (space == EXTERNAL):
                drawn = [(own, creates != (own == space)) for own, creates in drawn]
    return drawn


@st.composite
def factors(draw):
    """Ladder operators, tensor operators of up to four indices and at most one H_act."""
    remaining, result, names = draw(steps(most_pairs=4, most_active=4)), [], count()
    while remaining:
        size = draw(st.integers(1, 4))
        taken, remaining = remaining[:size], remaining[size:]
        if len(taken) == 1:
            result.append(ladder(*taken[0], f"p{next(names)}"))
        else:
            sides = ([space for space, creates in taken if creates == side] for side in (True, False))
            result.append(tensor(draw(st.sampled_from("st")), *sides))
    if draw(st.booleans()):
        result.insert(draw(st.integers(0, len(result))), H_ACT)
    return result


@st.composite
def nested(draw):
    """The factors, joined in a random tree of products and commutators, some taken through adjoints."""
    parts = draw(factors())
    while len(parts) > 1:
        at = draw(st.integers(0, len(parts) - 2))
        join, (left, right) = draw(st.sampled_from([commuted, times])), parts[at : at + 2]
        through_adjoint = draw(st.booleans())
        parts[at : at + 2] = [
            adjoint(join(adjoint(right), adjoint(left))) if through_adjoint else join(left, right)
        ]
    return parts[0]


@seeded(200)
@given(steps())
def test_strings_of_even_and_odd_length(drawn):
    pair = times(*(ladder(*step, f"p{n}") for n, step in enumerate(drawn)))
    assert value(expectation(pair.symbols, "I", "J"), UNEQUAL) == close(element(pair, *UNEQUAL.values()))


@seeded(50)
@given(st.lists(st.tuples(st.sampled_from(SPACES), st.booleans()), min_size=1, max_size=6))
def test_strings_with_no_balance(drawn):
    pair = times(*(ladder(*step, f"p{n}") for n, step in enumerate(drawn)))
    assert value(expectation(pair.symbols, "I", "J"), UNEQUAL) == close(element(pair, *UNEQUAL.values()))


@seeded(250)
@given(nested())
def test_products_commutators_and_adjoints(pair):
    expected = close(element(pair, *UNEQUAL.values()))
    assert value(words(pair.symbols, "I", "J"), UNEQUAL) == expected
    assert value(expectation(pair.symbols, "I", "J"), UNEQUAL) == expected


@seeded(100)
@given(nested(), st.integers(1, 4))
def test_one_state_on_both_sides(pair, electrons):
    state = active_state(3, electrons)
    assert value(expectation(pair.symbols), {"0": state}) == close(element(pair, state, state))


@seeded(100)
@given(nested(), st.integers(0, 3))
def test_expansion_up_to_a_rank(pair, rank):
    expression = expand(words(pair.symbols, "I", "J"), max_rank=rank)
    assert all(len(t.indices) <= 2 * rank for term in expression for t in term.tensors if t.name == RDM)
    assert value(expression, UNEQUAL) == close(element(pair, *UNEQUAL.values()))


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_eigenstates_drop_the_outer_active_hamiltonian(rank):
    two_electrons = np.flatnonzero(active_state(0, 2))
    h_act = explicit.active_hamiltonian(ACTIVE_SPACE).toarray()
    energies, vectors = np.linalg.eigh(h_act[np.ix_(two_electrons, two_electrons)])
    states = {"I": active_state(4, 2), "0": np.eye(len(h_act))[:, two_electrons] @ vectors[:, 0]}
    t = tensor("t", [EXTERNAL, ACTIVE], [ACTIVE, ACTIVE])
    pair = times(adjoint(tensor("s", [EXTERNAL], [ACTIVE])), commuted(H_ACT, t))
    expression = expand(words(pair.symbols, "I", "0"), rank, eigenstates=["0"])
    shifted = h_act - energies[0] * np.eye(len(h_act))
    assert value(expression, states, shifted) == close(element(pair, *states.values()))


def test_orthogonal_states_lose_only_the_overlap():
    bra = UNEQUAL["I"] - UNEQUAL["J"] * (UNEQUAL["I"] @ UNEQUAL["J"])
    pair = times(ladder(ACTIVE, False, "x"), ladder(ACTIVE, True, "y"))
    expression = without_overlap(expectation(pair.symbols, "I", "J"))
    assert len(expression) == 1
    assert value(expression, {"I": bra, "J": UNEQUAL["J"]}) == close(element(pair, bra, UNEQUAL["J"]))


def test_string_puts_its_annihilators_in_reverse_order():
    p, q, r, s = (free(ACTIVE, name) for name in "xyzw")
    assert string([p, q], [r, s]) == creator(p) * creator(q) * annihilator(s) * annihilator(r)


@pytest.fixture(scope="module")
def full_hamiltonian():
    """From the bare integrals: h is hc less the mean field of the core, whose energy is left out."""
    core = list(ORBITALS[CORE])
    field = explicit.tensor_values("v", 2, 2, True)[:, core, :, core].sum(axis=0)
    h = explicit.tensor_values("hc", 1, 1, True) - field
    constant = (h + field / 2)[core, core].sum()
    matrix = explicit.bare_hamiltonian(FOCK_SPACE, h, range(explicit.SIZE))
    return Pair(hamiltonian(), matrix - FOCK_SPACE.matrix({((), ()): constant}))


EXCITATIONS = st.tuples(
    st.lists(st.sampled_from([EXTERNAL, ACTIVE]), min_size=1, max_size=2),
    st.lists(st.sampled_from([CORE, ACTIVE]), max_size=2),
)


@seeded(40)
@given(EXCITATIONS, EXCITATIONS)
def test_hamiltonian_between_excitations(full_hamiltonian, left, right):
    pair = times(adjoint(tensor("s", *left)), commuted(full_hamiltonian, tensor("t", *right)))
    assert value(expectation(pair.symbols, "I", "J"), UNEQUAL) == close(element(pair, *UNEQUAL.values()))


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_bch_is_the_taylor_coefficient_of_the_transformed_operator(order):
    first = tensor("t", [EXTERNAL, ACTIVE], [CORE, ACTIVE])
    second = tensor("s", [EXTERNAL], [CORE])
    generator = [minus(t, adjoint(t)) for t in (first, second)]
    operator = [tensor("f", [EXTERNAL], [EXTERNAL]), tensor("g", [CORE], [EXTERNAL])]

    def exponential(sign, n):
        """The part of exp(sign (A1 + A2)) of order n."""
        sequences = {0: [()], 1: [(0,)], 2: [(0, 0), (1,)], 3: [(0, 0, 0), (0, 1), (1, 0)]}[n]
        unit = FOCK_SPACE.matrix({((), ()): 1.0})
        return sum(
            float(Fraction(sign ** len(sequence), factorial(len(sequence))))
            * reduce(lambda matrix, k: matrix @ generator[k].matrix, sequence, unit)
            for sequence in sequences
        )

    matrix = sum(
        exponential(-1, left) @ part.matrix @ exponential(1, order - n - left)
        for n, part in enumerate(operator)
        for left in range(order - n + 1)
    )
    series = bch([part.symbols for part in operator], [part.symbols for part in generator], order)
    pair = Pair(series, matrix)
    for bra, ket in ((None, None), (second, None), (second, second)):
        whole = times(*([adjoint(bra)] if bra else []), pair, *([ket] if ket else []))
        assert value(words(whole.symbols, "I", "J"), UNEQUAL) == close(element(whole, *UNEQUAL.values()))
