"""A plan, rendered and run on dense arrays, must compute the equation that it was made from."""

from functools import reduce
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pytest

from mradc.derive import generate
from mradc.derive.algebra.indices import parity
from mradc.derive.algebra.terms import H_ACT
from mradc.derive.kernels import kernels
from mradc.derive.planning.cost import ITERATED, LEAN, plan_cost
from mradc.derive.planning.network import network
from mradc.derive.planning.ordering import contract
from mradc.derive.planning.steps import DETERMINANTS, in_order
from mradc.derive.theory_file import shipped_theory

SIZES = {"c": 2, "e": 3, "a": 4, "M": 2, "D": 16}
KERNELS = {kernel.module: kernel for kernel in kernels(shipped_theory())}
RANDOM = np.random.default_rng(7)


def jordan_wigner(mode):
    factors = [np.diag([1.0, -1.0])] * mode + [np.array([[0.0, 1.0], [0.0, 0.0]])]
    return reduce(np.kron, factors + [np.eye(2)] * (SIZES["a"] - mode - 1))


ANNIHILATORS = np.array([jordan_wigner(mode) for mode in range(SIZES["a"])])
LADDERS = {False: ANNIHILATORS, True: ANNIHILATORS.transpose(0, 2, 1)}
HAMILTONIAN = (lambda matrix: matrix + matrix.T)(RANDOM.standard_normal((16, 16)))


def antisymmetrised(array, lengths):
    start = 0
    for length in lengths:
        before, after = tuple(range(start)), tuple(range(start + length, array.ndim))
        orders = list(permutations(range(start, start + length)))
        array = sum(parity(order) * array.transpose(before + order + after) for order in orders) / len(orders)
        start += length
    return array


def random_tensor(axes, lengths):
    return antisymmetrised(RANDOM.standard_normal([SIZES[space] for space, _ in axes]), lengths)


def einsum(subscripts, *arrays):
    return np.einsum(subscripts, *arrays, optimize=("greedy", 10**8))


class DenseActive:
    def hamiltonian(self, subscripts, vectors):
        source, result = subscripts.split("->")
        return einsum(f"{source},AD->{result.replace('D', 'A')}", vectors, HAMILTONIAN)

    def apply(self, subscripts, left, right, *operands):
        tokens = f"{left} {right}".split()
        legs = "D" + "ABCEFG"[: len(tokens)]
        inputs, result = subscripts.split("->")
        *others, ket = inputs.split(",")
        chain = [token[0] + legs[n : n + 2] for n, token in enumerate(tokens)]
        matrices = [LADDERS[token.endswith("+")] for token in tokens]
        return einsum(
            ",".join([*others, ket.replace("D", legs[-1]), *chain]) + "->" + result, *operands, *matrices
        )

    transition = apply


def term_by_term(net, tensors):
    numbers = {}
    arguments = []

    def add(array, axes):
        arguments.extend([array, [numbers.setdefault(axis, len(numbers)) for axis in axes]])

    for factor in filter(None, [*net.factors, net.bra]):
        add(tensors[factor.step.name], factor.axes)
    leg = DETERMINANTS
    for position, operator in enumerate(net.operators):
        following = ("D", position + 1)
        if operator is None:
            add(HAMILTONIAN, [leg, following])
        else:
            add(LADDERS[operator[0]], [operator[1], leg, following])
        leg = following
    if net.ket:
        add(tensors[net.ket.step.name], [leg if axis == DETERMINANTS else axis for axis in net.ket.axes])
    return np.einsum(*arguments, [numbers[axis] for axis in net.result], optimize=("greedy", 10**8))


@pytest.mark.parametrize(
    "name",
    [
        "matrix1_z__e_a",
        "matrix2_z__z",
        "matrix2_z__o_c",
        "matrix1_ea_aa__ea_ca",
        "matrix1_e_c__ee_cc",
        "matrix1_ee_ca__ee_cc",
        "ee_moment1_e_a",
        "ip_moment2_z",
        "source2_ee_cc",
    ],
)
def test_rendered_plans_compute_their_equations(name):
    kernel = KERNELS[name]
    lengths = [len(group) for group in kernel.legs.result]
    plans = list(generate._plans(kernel))
    assert plans
    for _, (expression, plan, profile) in plans:
        networks = [(float(weight), network(term, kernel.legs)) for term, weight in expression.items()]
        values = [value for _, net in networks for value in (*net.factors, net.bra, net.ket) if value]
        leaves = {value.step.name: value.step for value in values}
        tensors = {name: random_tensor(step.axes, step.groups) for name, step in leaves.items()}
        expected = antisymmetrised(sum(w * term_by_term(net, tensors) for w, net in networks), lengths)

        module = {}
        exec(
            generate._render(
                kernel, expression, plan, profile, dict.fromkeys(["theory", "digest", "command"], "")
            ),
            module,
        )
        forward, *transposed = module["build"](einsum, DenseActive(), SimpleNamespace(**tensors))
        found = forward(SimpleNamespace(**tensors))[kernel.result]
        assert np.abs(expected).max() > 1e-2
        assert antisymmetrised(found, lengths) == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())

        assert bool(transposed) == kernel.transposed
        if transposed:
            seed = random_tensor([axis for group in kernel.legs.result for axis in group], lengths)
            back = transposed[0](SimpleNamespace(**{kernel.result: seed}))
            pulled = sum(np.vdot(array, tensors[name]) for name, array in back.items())
            assert pulled == pytest.approx(np.vdot(seed, expected), rel=1e-9)


def test_hard_blocks_keep_the_limits_on_intermediates():
    for name in ("matrix2_z__z", "matrix1_ea_aa__ea_ca", "koopmans_a_aa__a_aa"):
        for _, (expression, plan, _) in generate._plans(KERNELS[name]):
            assert any(H_ACT in term.word for term in expression)
            for step in in_order([plan]):
                active = sum(space == "a" for space, _ in step.axes)
                assert active <= (3 if DETERMINANTS in step.axes else 6)


def test_factorising_makes_a_plan_cheaper():
    kernel = KERNELS["matrix2_o_c__o_c"]
    ((_, (expression, plan, _)),) = generate._plans(kernel)
    separate = [contract(network(term, kernel.legs), ITERATED) for term in expression]
    assert plan_cost([plan], ITERATED) < plan_cost(separate, ITERATED)
    assert sum(step.varies and step.kind == "einsum" for step in in_order([plan])) < len(expression) / 10


def test_the_lean_plan_holds_no_vector_for_each_pair_of_indices():
    def oversized(plan):
        return [step for step in in_order([plan]) if DETERMINANTS in step.axes and LEAN.excess(step.axes)]

    (_, usual), (_, lean) = generate._plans(KERNELS["matrix1_z__ea_aa"])
    assert oversized(usual[1])
    assert not oversized(lean[1])


def test_only_the_lean_plan_between_two_operators_applies_strings_to_each_trial_vector():
    def on_vectors(plan):
        return [step for step in in_order([plan]) if step.varies and DETERMINANTS in step.axes]

    (_, usual), (_, lean) = generate._plans(KERNELS["matrix1_ea_aa__ee_aa"])
    assert not on_vectors(usual[1])
    assert on_vectors(lean[1])
