"""Operator strings, H_act and S- on CI vectors, against Jordan-Wigner matrices over the whole Fock space."""

from functools import cache, reduce
from itertools import product
from math import sqrt

import numpy as np
import pytest
from explicit.blocks import as_dense, as_lazy, fock_numbers, random_dense
from pyscf import lib

from mradc.active.full_ci.configurations import Configurations
from mradc.active.full_ci.determinants import ActiveOrbitals
from mradc.active.full_ci.hamiltonian import ActiveHamiltonian
from mradc.active.full_ci.operations import ActiveOperations
from mradc.active.full_ci.spin import all_components
from mradc.active.full_ci.strings import batched
from mradc.base import threads
from mradc.engine.tensors.tracing import Tracer

PLAIN = ActiveOrbitals((0, 0, 0))
SYMMETRIC = ActiveOrbitals((2, 0, 2), order=4, shift=2)
FOUR = ActiveOrbitals((3, 0, 1, 0), order=4, shift=1)
SHIFT = 0.7


@cache
def annihilators(count):
    """[spin orbital, determinant, determinant], with all alpha orbitals before the beta ones."""
    lower, parity = np.array([[0.0, 1.0], [0.0, 0.0]]), np.diag([1.0, -1.0])
    factors = ([np.eye(2)] * (2 * count - 1 - p) + [lower] + [parity] * p for p in range(2 * count))
    return np.array([reduce(np.kron, each) for each in factors])


def excitations(count):
    """[spin, spin, p, q]: the matrices of p+ q."""
    by_spin = annihilators(count).reshape(2, count, 4**count, 4**count)
    return by_spin.swapaxes(-1, -2)[:, None, :, None] @ by_spin[None, :, None]


def spin_lowering(count):
    return np.trace(excitations(count)[1, 0])


def random_integrals(orbitals):
    random, irreps = np.random.default_rng(0), np.array(orbitals.irreps)
    pairs = irreps[:, None] ^ irreps
    one = random.standard_normal(pairs.shape) * (pairs == 0)
    two = random.standard_normal(pairs.shape * 2) * np.equal.outer(pairs, pairs)
    for order in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(order)
    return one + one.T, two


@cache
def explicit_hamiltonian(orbitals):
    (one, two), summed = random_integrals(orbitals), np.trace(excitations(len(orbitals)))
    one = one - np.einsum("prrq->pq", two) / 2
    two_body = (summed @ np.tensordot(two, summed)).sum(axis=(0, 1)) / 2
    return np.tensordot(one, summed) + two_body - SHIFT * np.eye(len(two_body))


def hamiltonian_of(orbitals):
    return ActiveHamiltonian(orbitals, *random_integrals(orbitals), SHIFT)


def sectors(orbitals, electrons=None):
    counts = product(range(len(orbitals) + 1), repeat=2)
    return [orbitals.determinants(*pair) for pair in counts if electrons in (None, sum(pair))]


def mirror_image(orbitals, dense, letters):
    """With alpha and beta exchanged, in the orbital axes and in the determinants."""
    count = len(orbitals)
    for axis, letter in enumerate(letters):
        if letter != "D":
            dense = np.roll(dense, count, axis)
            continue
        beta, alpha = np.divmod(np.arange(4**count), 2**count)
        signs = 1.0 - 2 * (np.bitwise_count(alpha) * np.bitwise_count(beta) % 2)
        dense = np.moveaxis(np.moveaxis(dense, axis, -1)[..., beta + (alpha << count)] * signs, -1, axis)
    return dense


def random_operand(random, orbitals, letters, electrons, parity):
    """Every letter but D is an active spin orbital. All spin blocks are there."""
    axes = [
        [each.segment for each in sectors(orbitals, electrons)]
        if letter == "D"
        else [orbitals.segment(1), orbitals.segment(-1)]
        for letter in letters
    ]
    keys = list(product(*axes))
    dense = random_dense(random, keys)
    dense = dense + parity * mirror_image(orbitals, dense, letters)
    return dense, as_lazy(dense, keys, parity=parity)


def explicit_string(orbitals, subscripts, string, operands):
    """What `apply` or `transition` must give: the operators act one by one on the last operand."""
    inputs, result = subscripts.split("->")
    *others, letters = inputs.split(",")
    count, ket = len(orbitals), operands[-1]
    ladders = annihilators(count)[np.concatenate([orbitals.bits, count + orbitals.bits])]
    for token in reversed(string.split()):
        wider = letters if token[0] in letters else token[0] + letters
        matrices = ladders.swapaxes(1, 2) if token.endswith("+") else ladders
        ket = np.einsum(f"{token[0]}DE,{letters.replace('D', 'E')}->{wider}", matrices, ket, optimize=True)
        letters = wider
    return np.einsum(f"{','.join([*others, letters])}->{result}", *operands[:-1], ket, optimize=True)


STEPS = [
    ("apply", "D->xD", "", "x"),
    ("apply", "iD->xiD", "", "x+"),
    ("apply", "xD->D", "x+", ""),
    ("apply", "D->xyzD", "", "x+ y z"),
    ("apply", "xy,D->D", "x+", "y"),
    ("apply", "xyzw,D->D", "x+ y+", "z w"),
    ("apply", "axyz,yD->aD", "", "x+ z"),
    ("apply", "xyiz,wD->iwD", "z+", "x y"),
    ("apply", "xyiz,iD->D", "z+ x", "y"),
    ("apply", "xyij,D->ijD", "", "x+ y+"),
    ("transition", "D,D->xy", "x+", "y"),
    ("transition", "D,xD->yx", "y+", ""),
    ("transition", "D,D->xzyw", "x+ y+", "z w"),
    ("transition", "iD,iD->xyz", "", "x+ y z"),
    ("transition", "aD,D->axyz", "x+ y+ z", ""),
    ("transition", "D,D->xyzwu", "x+ y+ z+", "w u"),
    ("transition", "D,xD->y", "x+ y", ""),
    ("transition", "yD,D->x", "x+", "y"),
]


def check_step(orbitals, electrons, parity, step):
    name, subscripts, left, right = step
    random, tracer, string = np.random.default_rng(0), Tracer(), f"{left} {right}"
    *first, last = subscripts.split("->")[0].split(",")
    reached = electrons + 2 * string.count("+") - len(string.split())
    operands = [random_operand(random, orbitals, letters, reached, abs(parity)) for letters in first]
    dense, lazy = zip(*operands, random_operand(random, orbitals, last, electrons, parity), strict=True)
    expected = explicit_string(orbitals, subscripts, string, dense)
    found = getattr(ActiveOperations(hamiltonian_of(orbitals), tracer), name)(subscripts, left, right, *lazy)
    assert abs(expected).max() > 0.01
    np.testing.assert_allclose(as_dense(tracer, found, expected.shape), expected, atol=1e-11)


@pytest.mark.parametrize("step", STEPS, ids=" ".join)
@pytest.mark.parametrize(
    ("orbitals", "electrons", "parity"), [(PLAIN, 2, 1), (SYMMETRIC, 3, 0), (SYMMETRIC, 4, -1)]
)
def test_strings(orbitals, electrons, parity, step):
    check_step(orbitals, electrons, parity, step)


@pytest.fixture
def one_string_a_batch(monkeypatch):
    """Plans are cached with their batches, so no other test may meet these."""
    monkeypatch.setattr(batched, "BATCH_ELEMENTS", 1)
    caches = [each for each in vars(batched).values() if hasattr(each, "cache_clear")]
    for each in caches:
        each.cache_clear()
    yield
    for each in caches:
        each.cache_clear()


@pytest.mark.parametrize("step", STEPS[5:8] + STEPS[10:14], ids=" ".join)
def test_strings_in_the_smallest_batches(step, one_string_a_batch):
    check_step(FOUR, 4, 1, step)


def test_a_string_that_takes_out_too_many_electrons_is_zero():
    _, lazy = random_operand(np.random.default_rng(0), PLAIN, "D", 1, 0)
    assert not ActiveOperations(hamiltonian_of(PLAIN), Tracer()).apply("D->xyD", "", "x y", lazy)


@pytest.mark.parametrize("orbitals", [ActiveOrbitals((0,)), PLAIN, FOUR], ids=str)
def test_the_hamiltonian_for_every_number_of_electrons_and_irrep(orbitals):
    hamiltonian = hamiltonian_of(orbitals)
    for determinants in sectors(orbitals):
        numbers = fock_numbers(determinants)
        expected = explicit_hamiltonian(orbitals)[np.ix_(numbers, numbers)]
        np.testing.assert_allclose(hamiltonian.diagonal(determinants), expected.diagonal(), atol=1e-11)
        for irrep in np.flatnonzero(determinants.axis):
            own = determinants.positions_of(irrep)
            found = hamiltonian.on(determinants).times(np.eye(len(own)), irrep)
            np.testing.assert_allclose(found, expected[np.ix_(own, own)], atol=1e-11)


@pytest.mark.parametrize(("electrons", "parity"), [(1, 0), (4, 1), (4, -1), (5, 0)])
def test_the_hamiltonian_on_tensors_of_vectors_in_threads(electrons, parity, one_string_a_batch, monkeypatch):
    monkeypatch.setattr("mradc.engine.tensors.instructions.SMALL_WORK", 0)
    tracer = Tracer()
    dense, lazy = random_operand(np.random.default_rng(0), FOUR, "xDy", electrons, parity)
    found = ActiveOperations(hamiltonian_of(FOUR), tracer).hamiltonian("xDy->yxD", lazy)
    expected = dense.transpose(2, 0, 1) @ explicit_hamiltonian(FOUR)
    with lib.with_omp_threads(3), threads.one_pool():
        np.testing.assert_allclose(as_dense(tracer, found, expected.shape), expected, atol=1e-10)


@pytest.mark.parametrize("counts", [(2, 2), (2, 1), (3, 1), (3, 2), (3, 0), (4, 0)])
def test_configurations_span_one_spin_and_give_whole_multiplets(counts):
    determinants, lowering = FOUR.determinants(*counts), spin_lowering(len(FOUR))
    numbers, spin = fock_numbers(determinants), counts[0] - counts[1]
    vectors, irreps = [], []
    for irrep in range(FOUR.order):
        functions = Configurations(determinants, irrep)
        if functions.size:
            found = functions.to_determinants(np.eye(functions.size))
            np.testing.assert_allclose(functions.from_determinants(found), np.eye(len(found)), atol=1e-12)
            vectors += list(found @ np.eye(len(numbers))[determinants.positions_of(irrep)])
            irreps += [irrep] * functions.size
    vectors, raising = np.array(vectors), lowering.T[:, numbers]
    assert len(vectors) == len(numbers) - np.linalg.matrix_rank(raising)
    np.testing.assert_allclose(raising @ vectors.T, 0, atol=1e-12)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(vectors)), atol=1e-12)

    components = all_components(vectors, np.array(irreps), determinants)
    assert len(components) == spin + 1
    expected = vectors @ np.eye(len(lowering))[numbers]
    for step, (own, stack) in enumerate(components.items()):
        if step:
            expected = expected @ lowering.T / sqrt(step * (spin + 1 - step))
        found = [own.layout.dense(row, irrep) for row, irrep in zip(*stack, strict=True)]
        np.testing.assert_allclose(found, expected[:, fock_numbers(own)[own.positions]], atol=1e-12)
