"""A term as a network of named tensors, with the legs that a kernel leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from ..algebra.indices import SPACE_CODES, Index, space_codes
from ..algebra.terms import DELTA, H_ACT, RDM, Ladder, Tensor, Term, adjoint_word
from ..blocks import REFERENCE
from .steps import DETERMINANTS, Axis, Value, leaf, operation

# States. BRA and KET are components of the reference multiplet, and REFERENCE is the average over them.
# OPEN is a determinant that becomes an axis of the result, and GIVEN a CI vector that is passed in.
BRA, KET, OPEN, GIVEN = "m", "n", "I", "J"
EIGENSTATES = (BRA, KET, REFERENCE)
COMPONENT: dict[str, Axis] = {state: ("M", state) for state in EIGENSTATES}
# The coefficients of the bra operator. The result of a kernel is the derivative with respect to them.
RESULT = "L"


@dataclass(frozen=True)
class Network:
    factors: tuple[Value, ...]
    result: tuple[Axis, ...]
    operators: tuple[tuple[bool, Axis] | None, ...] = ()  # None is H_act - E_act
    bra: Value | None = None  # None with a ket: left open
    ket: Value | None = None


@dataclass(frozen=True)
class Legs:
    """What a kernel takes and gives."""

    result: tuple[tuple[Axis, ...], ...]  # antisymmetric groups; RESULT's indices have the names ("L", n)
    inputs: Mapping[str, str]  # the input's name for each tensor that varies; they carry the component KET
    given: Value | None = None  # the CI vector GIVEN


def axis(index: Index) -> Axis:
    return SPACE_CODES[index.space], index.name or index.number


def groups_of(upper: Sequence[Axis], lower: Sequence[Axis]) -> list[tuple[Axis, ...]]:
    return [tuple(run) for side in (upper, lower) for _, run in groupby(side, key=lambda axis: axis[0])]


def result_groups(upper: Sequence[int], lower: Sequence[int]) -> list[tuple[Axis, ...]]:
    axes: list[Axis] = [(SPACE_CODES[space], (RESULT, n)) for n, space in enumerate([*upper, *lower])]
    return groups_of(axes[: len(upper)], axes[len(upper) :])


def block_name(tensor: Tensor) -> str:
    return f"{space_codes(tensor.upper) or 'o'}_{space_codes(tensor.lower) or 'o'}"


def network(term: Term, legs: Legs) -> Network:
    result = tuple(axis for group in legs.result for axis in group)
    names: dict[Axis, Axis] = {}
    factors = []
    word, states = term.word, term.states
    for tensor in term.tensors:
        if tensor.name == RESULT:
            names = {axis(i): (SPACE_CODES[i.space], (RESULT, n)) for n, i in enumerate(tensor.indices)}
        elif tensor.name == RDM and {OPEN, GIVEN} & set(tensor.states):
            word, states = (Ladder(True, tensor.upper), Ladder(False, tensor.lower[::-1])), tensor.states
            word = tuple(ladder for ladder in word if ladder.indices)
        else:
            factors.append(_factor(tensor, legs))
    factors = [factor.renamed(names) for factor in factors]
    if states and states[1] == OPEN:
        word, states = adjoint_word(word), states[::-1]
    operators: list[tuple[bool, Axis] | None] = []
    for ladder in word:
        string = [(ladder.creates, names.get(axis(index), axis(index))) for index in ladder.indices]
        operators += [None] if ladder == H_ACT else string
    bra, ket = (_state(state, legs) for state in states) if states else (None, None)
    held = {axis for value in (*factors, bra, ket) if value for axis in value.axes}
    held |= {operator[1] for operator in operators if operator} | {DETERMINANTS}
    # A diagonal does not depend on each of its labels in every term.
    factors += [leaf(f"ones_{axis[0]}", [(axis,)]) for axis in result if axis not in held]
    return Network(tuple(factors), result, tuple(operators), bra, ket)


def _state(state: str, legs: Legs) -> Value | None:
    if state in (OPEN, GIVEN):
        return legs.given if state == GIVEN else None
    return leaf("mean_psi" if state == REFERENCE else "psi", [(COMPONENT[state],), (DETERMINANTS,)])


def _factor(tensor: Tensor, legs: Legs) -> Value:
    groups = groups_of([*map(axis, tensor.upper)], [*map(axis, tensor.lower)])
    if tensor.name in legs.inputs:
        return leaf(legs.inputs[tensor.name] + block_name(tensor), [(COMPONENT[KET],), *groups], varies=True)
    if tensor.name == RDM and tensor.states[0] == REFERENCE:
        return leaf(f"mean_rdm_{block_name(tensor)}", groups)
    if tensor.name == RDM:
        return leaf(f"rdm_{block_name(tensor)}", [(COMPONENT[state],) for state in tensor.states] + groups)
    value = leaf(
        f"{tensor.name}_{block_name(tensor)}" if groups or tensor.name == DELTA else tensor.name, groups
    )
    repeated = len(set(value.axes)) < len(value.axes)
    return operation("einsum", [value], value.axes) if repeated else value
