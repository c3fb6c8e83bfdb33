"""Which kernels a theory needs, and for each its equation and its legs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import combinations_with_replacement, product

from . import blocks
from .algebra.canonical import collect
from .algebra.hamiltonian import active_hamiltonian
from .algebra.indices import ACTIVE, SPACES, Index
from .algebra.operators import Operator, commutator, string, tensor_operator, total
from .algebra.terms import DELTA, Expression, Term, delta, rdm
from .algebra.wick import words
from .blocks import REFERENCE
from .planning.cost import CONTRACTED, ITERATED, LEAN, RUN_ONCE, Profile
from .planning.network import BRA, COMPONENT, GIVEN, KET, OPEN, RESULT, Legs, axis, groups_of, result_groups
from .planning.steps import DETERMINANTS, Axis, leaf
from .theory import Excitation, Theory, Z

TRIAL, PROBE = "R", "q"


@dataclass(frozen=True)
class Kernel:
    module: str
    title: str
    derive: Callable[[], Expression]  # in words
    legs: Legs
    result: str = "value"  # its name
    transposed: bool = False  # whether the transpose is wanted too
    ranks: tuple[int, ...] = (3,)  # the highest RDM rank; the cheapest of several is taken
    profile: Profile = RUN_ONCE
    lean: Profile | None = None  # for a second plan, if the first holds more CI vectors than this allows


def kernels(theory: Theory) -> list[Kernel]:
    needed = [*_active_matrices(theory), *_amplitudes(theory)]
    for kind in theory.manifolds:
        needed += _spectrum(theory, kind)
    return sorted({kernel.module: kernel for kernel in needed}.values(), key=lambda kernel: kernel.module)


def _spectrum(theory: Theory, kind: str) -> Iterator[Kernel]:
    manifold = theory.manifolds[kind]
    position = {member.operator: (member.operator != Z, member.operator.code) for member in manifold.members}
    for method in theory.methods.values():
        members = method.members(manifold)
        for bra, ket in combinations_with_replacement(members, 2):
            # Order 0 of the other blocks is diagonal in the label, and follows from the active matrices.
            lowest = 0 if bra.operator == ket.operator == Z else 1
            highest = method.matrix_order(bra, ket)
            for order in range(lowest, 0 if highest is None else highest + 1):
                for pair in product(manifold.raw(bra), manifold.raw(ket)):
                    first, second = sorted(pair, key=position.__getitem__)
                    yield _matrix(theory, first, second, order)
        for member in members:
            if member.level == 0 and member.operator != Z and method.matrix_order(member, member):
                yield _diagonal(theory, member.operator)
            highest = method.moment_order(member)
            for order in range(0 if highest is None else highest + 1):
                yield from (_moment(theory, kind, operator, order) for operator in manifold.raw(member))


def _bra(operator: Excitation) -> tuple[Operator | None, str, tuple[tuple[Axis, ...], ...]]:
    if operator == Z:
        return None, OPEN, ((DETERMINANTS,),)
    return operator.summed(RESULT), BRA, ((COMPONENT[BRA],), *result_groups(*operator))


def _matrix(theory: Theory, bra: Excitation, ket: Excitation, order: int) -> Kernel:
    left, state, result = _bra(bra)
    right = None if ket == Z else ket.summed(TRIAL)
    states = (state, GIVEN if ket == Z else KET)
    return Kernel(
        f"matrix{order}_{bra.code}__{ket.code}",
        f"M of order {order} between {bra} and {ket}, times a vector",
        partial(blocks.matrix_block, theory, left, right, order, states),
        Legs(result, {TRIAL: ""}, leaf(Z.code, [(DETERMINANTS,)], varies=True)),
        bra.code,
        transposed=bra != ket,
        ranks=_ranks(bra, ket, order),
        profile=ITERATED if bra == Z else CONTRACTED,
        lean=LEAN if bra == Z else ITERATED,
    )


def _ranks(bra: Excitation, ket: Excitation, order: int) -> tuple[int, ...]:
    if order == 0:
        return (0,)
    if bra == Z != ket:
        # A transition RDM of rank 3 costs a^6 D, which only the many terms of second order can repay.
        return (2,) if order == 1 else (2, 3)
    return (3,)


def _moment(theory: Theory, kind: str, bra: Excitation, order: int) -> Kernel:
    creators, annihilators = theory.manifolds[kind].probe
    sides = product(product(SPACES, repeat=creators), product(SPACES, repeat=annihilators))
    probe = total(tensor_operator(PROBE, upper, lower) for upper, lower in sides)
    left, state, result = _bra(bra)
    return Kernel(
        f"{kind}_moment{order}_{bra.code}",
        f"Transition moments of order {order} for {kind}, of {bra}, with the probe q",
        partial(blocks.moment, theory, left, probe, order, (state, KET)),
        Legs(result, {PROBE: PROBE + "_"}),
        bra.code,
        transposed=True,
    )


def _open_axes(*operators: tuple[tuple[Index, ...], tuple[Index, ...]]) -> tuple[tuple[Axis, ...], ...]:
    return tuple((axis(index),) for upper, lower in operators for index in upper + lower)


def _diagonal(theory: Theory, operator: Excitation) -> Kernel:
    label = operator.label.free_indices()
    bra, ket = operator.active.free_indices(), operator.active.free_indices(after=operator.active)

    def derive() -> Expression:
        left, right = (string(label[0] + side[0], label[1] + side[1]) for side in (bra, ket))
        block = blocks.matrix_block(theory, left, right, 1, (BRA, KET))
        # The indices of one label differ, and a preconditioner is not worth the four-external integrals.
        return {
            term: weight
            for term, weight in block.items()
            if not any(t.name == DELTA and t.upper[0].space != ACTIVE for t in term.tensors)
            and not any(sum(index.space == SPACES[1] for index in t.indices) == 4 for t in term.tensors)
        }

    return Kernel(
        f"diagonal1_{operator.code}",
        f"M of order 1 for {operator}, diagonal in the label",
        derive,
        Legs(((COMPONENT[BRA],), (COMPONENT[KET],), *_open_axes(label, bra, ket)), {}),
    )


def _active_matrices(theory: Theory) -> Iterator[Kernel]:
    families = [list(group.operators) for group in theory.classes]
    families += [manifold.raw(m) for manifold in theory.manifolds.values() for m in manifold.members]
    for family in families:
        strings = sorted({operator.active for operator in family if operator != Z}, key=lambda s: len(s.code))
        strings.sort(key=lambda active: len(active.upper))
        for first, second in combinations_with_replacement(strings, 2):
            bra, ket = first.free_indices(), second.free_indices(after=first)
            pair = f"{string_code(first)}__{string_code(second)}"
            legs = Legs(((COMPONENT[BRA],), (COMPONENT[KET],), *_open_axes(bra, ket)), {})
            left, right = string(*bra), string(*ket)
            shown = f"between the active strings {_shown(*bra)} and {_shown(*ket)}"
            overlap = partial(blocks.overlap_block, left, right, (BRA, KET))
            yield Kernel(f"overlap_{pair}", f"The overlap {shown}", overlap, legs)
            koopmans = partial(words, left.adjoint() * commutator(active_hamiltonian(), right), BRA, KET)
            yield Kernel(f"koopmans_{pair}", f"H_act - E_act {shown}", koopmans, legs)
            if first != second:
                title = f"The single contractions of {_shown(*ket)}, as multiples of {_shown(*bra)}"
                contractions = partial(_single_contractions, bra, ket)
                yield Kernel(f"contractions_{pair}", title, contractions, Legs(_open_axes(bra, ket), {}))


def string_code(active: Excitation) -> str:
    return "o_o" if active == Z else active.code


def _shown(upper: tuple[Index, ...], lower: tuple[Index, ...]) -> str:
    return " ".join([index.name + "+" for index in upper] + [index.name for index in lower[::-1]]) or "1"


def _single_contractions(
    short: tuple[tuple[Index, ...], tuple[Index, ...]], long: tuple[tuple[Index, ...], tuple[Index, ...]]
) -> Expression:
    upper, lower = long
    terms = []
    for p, q in product(range(len(upper)), range(len(lower))):
        rest = upper[:p] + upper[p + 1 :] + lower[:q] + lower[q + 1 :]
        if len(rest) == len(short[0] + short[1]):
            deltas = map(delta, rest, short[0] + short[1])
            term = Term((rdm((upper[p],), (lower[q],), REFERENCE, REFERENCE), *deltas))
            terms.append((term, Fraction(-1) ** (len(upper) - p + len(lower) - q)))
    return collect(terms)


def _amplitudes(theory: Theory) -> Iterator[Kernel]:
    methods = theory.methods.values()
    highest = max(
        order for method in methods for order in [*method.matrix.values(), *method.moments.values()]
    )
    for order in range(highest + 1):
        title = f"The reference's expectation value of Ht of order {order}"
        # At order 0, H_act stays whole, as in the Z-Z block, where it stands for H_act - E_act.
        energy = partial(blocks.energy, theory, order)
        yield Kernel(blocks.energy_name(order), title, energy, Legs((), {}), ranks=(3 if order else 0,))
    for order in range(1, highest + 1):
        for operator in theory.amplitude_operators(order):
            yield Kernel(
                f"source{order}_{operator.code}",
                f"The source of the amplitudes {operator} at order {order}",
                partial(blocks.source, theory, operator.summed(RESULT), order, (REFERENCE, REFERENCE)),
                Legs(tuple(result_groups(*operator)), {}),
            )
    by_resolvent = {name for scheme in theory.schemes.values() for name in scheme.resolvent}
    for group in theory.classes:
        if group.name in by_resolvent:
            yield from _resolvent(theory, group.operators)


def _resolvent(theory: Theory, operators: tuple[Excitation, ...]) -> Iterator[Kernel]:
    label = operators[0].label
    component = (COMPONENT[REFERENCE],)
    yield Kernel(
        f"source_vector_{label.code}",
        f"The active part of the first-order source for the label {label}",
        partial(blocks.source, theory, label.summed(RESULT), 1, (OPEN, REFERENCE)),
        Legs((component, *result_groups(*label), (DETERMINANTS,)), {}),
    )
    for operator in operators:
        # The label's indices are those of the CI vectors that are projected.
        indices = operator.free_indices()
        upper, lower = (tuple(index for index in side if index.space != ACTIVE) for side in indices)
        groups = groups_of([*map(axis, upper)], [*map(axis, lower)])
        vectors = leaf(f"resolved_{label.code}", [component, *groups, (DETERMINANTS,)])
        yield Kernel(
            f"projection_{operator.code}",
            f"The projection onto {operator} of CI vectors with the label {label}",
            partial(_projection, string(*indices), string(upper, lower)),
            Legs(_open_axes(indices), {}, vectors),
        )


def _projection(operator: Operator, label: Operator) -> Expression:
    overlap = blocks.overlap_block(operator, label, (REFERENCE, GIVEN))
    return {term: weight for term, weight in overlap.items() if all(t.name != DELTA for t in term.tensors)}
