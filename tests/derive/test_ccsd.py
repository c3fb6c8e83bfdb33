"""With no active space the engine derives coupled cluster."""

import numpy as np
import pytest
from pyscf import ao2mo, cc, gto, scf

from mradc.derive.algebra.hamiltonian import hamiltonian
from mradc.derive.algebra.indices import CORE, EXTERNAL, free
from mradc.derive.algebra.operators import IDENTITY, bch, string, tensor_operator, total
from mradc.derive.algebra.wick import expectation

HOLES = tuple(free(CORE, name) for name in "ij")
PARTICLES = tuple(free(EXTERNAL, name) for name in "ab")


@pytest.fixture(scope="module")
def equations():
    """The energy and the residuals of the singles and of the doubles."""
    cluster = total(tensor_operator("t", [EXTERNAL] * rank, [CORE] * rank) for rank in (1, 2))
    transformed = total(bch([hamiltonian([CORE, EXTERNAL])], [cluster], order) for order in range(5))
    bras = [IDENTITY, *(string(PARTICLES[:rank], HOLES[:rank]).adjoint() for rank in (1, 2))]
    return [expectation(bra * transformed) for bra in bras]


def evaluate(expression, rank, arrays, ranges):
    result = 0
    for term, weight in expression.items():
        numbers, operands = {}, []
        for tensor in term.tensors:
            values = arrays[tensor.name, len(tensor.upper)]
            block = values if tensor.name == "t" else values[tuple(ranges[p.space] for p in tensor.indices)]
            operands += [block, [numbers.setdefault(index, len(numbers)) for index in tensor.indices]]
        output = [numbers[index] for index in PARTICLES[:rank] + HOLES[:rank]]
        result = result + float(weight) * np.einsum(*operands, output, optimize=("greedy", 1 << 24))
    return result


def test_term_counts(equations):
    """3, 14 and 31 diagrams; with named indices, the permutations turn the 31 into 63 terms."""
    assert [len(equation) for equation in equations] == [3, 14, 63]


def test_ccsd_energy_of_water(equations):
    mol = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", basis="6-31g", verbose=0)
    mean_field = scf.RHF(mol).run(conv_tol=1e-12)
    expected = cc.CCSD(mean_field).run(conv_tol=1e-12, conv_tol_normt=1e-9).e_corr

    spatial = ao2mo.restore(1, ao2mo.full(mol, mean_field.mo_coeff), mol.nao)
    coulomb = np.kron(spatial, np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2))).transpose(0, 2, 1, 3)
    fock = np.kron(mean_field.mo_coeff.T @ mean_field.get_fock() @ mean_field.mo_coeff, np.eye(2))
    ranges = {CORE: slice(mol.nelectron), EXTERNAL: slice(mol.nelectron, None)}
    gap = np.diag(fock)[ranges[EXTERNAL], None] - np.diag(fock)[ranges[CORE]]
    gaps = {1: gap, 2: gap[:, None, :, None] + gap[None, :, None, :]}
    arrays = {("hc", 1): fock, ("v", 2): coulomb - coulomb.transpose(0, 1, 3, 2)}
    arrays |= {("t", rank): np.zeros_like(gaps[rank]) for rank in gaps}
    for _ in range(60):
        residuals = {rank: evaluate(equations[rank], rank, arrays, ranges) for rank in gaps}
        arrays |= {("t", rank): arrays["t", rank] - residuals[rank] / gaps[rank] for rank in gaps}
        if max(abs(residual).max() for residual in residuals.values()) < 1e-9:
            break
    assert evaluate(equations[0], 0, arrays, ranges) == pytest.approx(expected, abs=1e-8)
