"""Each way of saving time or memory must leave the results as they are."""

import numpy as np
import pytest
from pyscf import fci, gto, lib, mcscf, scf

import mradc
from mradc.active import batched, packing, space, strings
from mradc.solver.amplitudes import Amplitudes
from mradc.solver.workspace import Workspace
from mradc.tensors import program, threads

OPTIONS = {"method": "mr-adc(2)", "frozen": 2}


def reference(symmetry):
    molecule = gto.M(atom="N 0 0 0; N 0 0 1.15", basis="6-31g", symmetry=symmetry, verbose=0)
    return mradc.Reference.from_pyscf(mcscf.CASCI(scf.RHF(molecule).run(conv_tol=1e-13), 5, 6).run())


def results(calculation):
    states = calculation.kernel(5, multiplicity=1, tol=1e-7)
    return np.append(states.energies, states.strengths.sum())


@pytest.fixture(scope="module")
def expected():
    return results(mradc.MRADC(reference(False), **OPTIONS))


def test_irreps_small_batches_and_threads(expected, monkeypatch):
    monkeypatch.setattr(packing, "SMALLEST", 0)
    monkeypatch.setattr(space, "DENSE_LIMIT", 0)
    monkeypatch.setattr(strings, "BETA_FIRST_LIMIT", 500)
    monkeypatch.setattr(batched, "BATCH_ELEMENTS", 3000)
    monkeypatch.setattr(program, "PARALLEL_SIZE", 0)
    calculation = mradc.MRADC(reference("D2h"), **OPTIONS)
    with lib.with_omp_threads(2):
        assert results(calculation) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["mr-adc(2)", "mr-adc(2)-x"])
def test_lean_kernels(method):
    options = OPTIONS | {"method": method}
    expected = results(mradc.MRADC(reference("D2h"), **options))
    calculation = mradc.MRADC(reference("D2h"), **options)
    lean = Workspace(calculation.reference, calculation.options, calculation._kernels, None, lean=True)
    lean.amplitudes = Amplitudes(lean)
    calculation._workspaces[False] = lean
    assert results(calculation) == pytest.approx(expected, abs=1e-6)


def test_the_hamiltonian_on_many_symmetric_vectors_in_threads():
    molecule = gto.M(atom="N 0 0 0; N 0 0 1.15", basis="sto-3g", verbose=0)
    casci = mcscf.CASCI(scf.RHF(molecule).run(), 8, 10).run()
    active = space.ActiveSpace(mradc.Reference.from_pyscf(casci))
    sector = active.sector(active.segment(10, 0))
    vectors = np.random.default_rng(0).standard_normal((60, 56, 56))
    vectors = (vectors + vectors.swapaxes(1, 2)).reshape(60, -1)
    integrals = fci.direct_spin1.absorb_h1e(*active.integrals, 8, (5, 5), 0.5)
    expected = [fci.direct_spin1.contract_2e(integrals, vector, 8, (5, 5)).ravel() for vector in vectors]
    with lib.with_omp_threads(3), threads.one_pool():
        found = sector.hamiltonian(vectors) + sector.shift * vectors
    np.testing.assert_allclose(found, expected, atol=1e-10)
