"""Each kind of PySCF reference gives what its own integrals, written to a file, give."""

import copy

import numpy as np
import pytest
from explicit.model import Model
from explicit.oracle import solve
from pyscf import ao2mo, gto, mcscf, scf
from pyscf.tools import fcidump

import mradc

from .systems import (
    BENT_H4,
    WATER,
    assert_agree,
    assert_close,
    assert_same_states,
    casci,
    casscf,
    integrals,
    mean_field,
    solved,
)


def from_integrals(solver, eri, path):
    orbitals, mol = solver.mo_coeff, solver.mol
    h = orbitals.T @ solver.get_hcore() @ orbitals
    fcidump.from_integrals(
        str(path), h, ao2mo.full(eri, orbitals), len(h), mol.nelectron, solver.energy_nuc()
    )
    dipoles = orbitals.T @ mol.intor("int1e_r") @ orbitals
    return mradc.Reference.from_fcidump(path, solver.ncas, sum(solver.nelecas), dipoles)


def water():
    return scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0))


def with_core_potential():
    atoms = "S 0 0 0; H 0 0.96 0.93; H 0 -0.96 0.93"
    return scf.RHF(gto.M(atom=atoms, basis="lanl2dz", ecp={"S": "lanl2dz"}, verbose=0))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mr-adc(1)"},
        pytest.param({"method": "mr-adc(2)-x", "second_order": "full"}, marks=pytest.mark.slow),
        {"method": "mr-adc(2)-x", "kind": "ea"},
        {"method": "mr-adc(2)", "kind": "ip", "ncvs": 1},
    ],
    ids=["first", "second", "attachment", "core"],
)
@pytest.mark.parametrize(
    "build",
    [lambda: water().density_fit(), lambda: water().x2c(), with_core_potential],
    ids=["df", "x2c", "ecp"],
)
@pytest.mark.quick_cases(2)
def test_other_hamiltonians(build, options, tmp_path):
    field = build().run(conv_tol=1e-11)
    solver = casci(field, 4, 4)
    eri = field.with_df.get_eri() if hasattr(field, "with_df") else field.mol.intor("int2e", aosym="s8")
    options = {"nroots": 2, "multiplicity": 2 if "kind" in options else 1, "amplitudes": "gno", **options}
    states = solved(solver, **options)
    assert_agree(states, solved(from_integrals(solver, eri, tmp_path / "FCIDUMP"), **options))
    assert_close(states.reference_energy, solver.e_tot, 1e-8)


@pytest.mark.parametrize("state", [0, 1])
@pytest.mark.quick_cases(1)
def test_a_state_of_an_average(state):
    """Root 0 is the singlet and root 1 the triplet, whose excitations start with a negative energy."""
    solver = mcscf.CASSCF(mean_field(BENT_H4 + "; He 3 0 0", "sto-3g"), 2, 2).state_average_([0.5, 0.5])
    solver.run(conv_tol=1e-10)
    expected = solve(Model(*integrals(solver._scf, solver.mo_coeff), 2, 2, 2, spin=2 * state), "mr-adc(2)")
    states = solved(solver, method="mr-adc(2)", state=state)
    assert_same_states(states, *expected[:3])
    assert_close(states.reference_energy, solver.e_states[state], 1e-8)


def test_an_excited_root_as_the_reference():
    solver = mcscf.CASCI(mean_field(BENT_H4, "sto-3g"), 4, 4)
    solver.fcisolver.nroots = 8
    energies = solver.run().e_tot
    states = solved(solver, 7, state=3)
    assert_close(states.energies, np.delete(energies, 3) - energies[3], 1e-8)


def test_the_callers_objects_are_unchanged():
    solver = casscf(WATER, "6-31g", 4, 4)
    thresholds, edge = {"t_1p": 1e-4}, [1]

    def snapshot():
        plain = (np.ndarray, float, int, str, tuple, list, type(None))
        owners = (solver, solver.fcisolver, solver._scf, solver.mol)
        values = [{k: v for k, v in vars(owner).items() if isinstance(v, plain)} for owner in owners]
        return copy.deepcopy([values, [sorted(vars(owner)) for owner in owners], thresholds, edge])

    before, random_state = snapshot(), np.random.get_state()
    for options in ({}, {"method": "mr-adc(2)", "edge": edge}):
        assert solved(solver, 2, 1, thresholds=thresholds, **options).strengths.any()
    np.testing.assert_equal(snapshot(), before)
    np.testing.assert_equal(np.random.get_state(), random_state)
    assert solver.mo_coeff.flags.writeable and solver.ci.flags.writeable
