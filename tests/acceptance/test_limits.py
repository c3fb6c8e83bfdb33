"""The limits in which MR-ADC is another method, and what must leave its results unchanged."""

import numpy as np
import pytest
from explicit.determinants import Basis, electrons, twice_ms
from explicit.model import Model, model_data, stored_integrals
from explicit.oracle import solve
from pyscf import adc, ao2mo, fci, gto, mcscf, mp, mrpt, scf, tdscf
from pyscf.tools import fcidump
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import mradc

from .systems import (
    BENT_H4,
    EV,
    KINDS,
    METHODS,
    WATER,
    assert_agree,
    assert_close,
    assert_same_states,
    casci,
    casscf,
    exact_states,
    integrals,
    mean_field,
    model_reference,
    solved,
)


@pytest.mark.parametrize("method", ["mc-tda", "mr-adc(1)"])
@pytest.mark.parametrize("multiplicity", [1, 3])
def test_no_active_orbitals_gives_cis(method, multiplicity):
    field = mean_field(WATER, "6-31g")
    cis = tdscf.TDA(field).run(nstates=12, singlet=multiplicity == 1, conv_tol=1e-7)
    states = solved(field, 5, multiplicity, method=method)
    assert_close(states.energies, cis.e[:5], 1e-8)
    if (method, multiplicity) == ("mc-tda", 1):
        assert_close(states.strengths, cis.oscillator_strength()[:5], 1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["adc(2)", "adc(2)-x"])
def test_no_active_orbitals_gives_adc(method, kind):
    field = mean_field(WATER, "cc-pvdz")
    peer = adc.ADC(field).set(
        method=method, method_type=kind, conv_tol=1e-12, tol_residual=1e-7, max_cycle=200
    )
    energies, _, strengths, _ = peer.kernel(nroots=5)
    multiplicity = 1 if kind == "ee" else 2
    states = solved(field, 3, multiplicity, method=f"mr-{method}", kind=kind, second_order="full")
    assert_close(states.energies, energies[:3], 1e-8)
    assert_close(states.correlation_energy, mp.MP2(field).run().e_corr, 1e-9)
    if method == "adc(2)":
        assert_close(states.strengths, strengths[:3], 1e-5)
    assert_close(
        solved(field, 3, multiplicity, method=f"mr-{method}", kind=kind).energies, energies[:3], 1e-8
    )


def full_ci_lines(h, eri, dipoles, count, kind):
    """Energies, <S^2> and strengths from a singlet ground state."""
    n, half = len(h), count // 2
    energies, vectors = exact_states(h, eri, (half, half))
    ground, start = vectors[0], energies[0]
    final = (half + {"ee": 0, "ip": -1, "ea": 1}[kind], half)
    if kind == "ee":
        energies, vectors = energies[1:], vectors[1:]
        moments = [
            np.einsum("xpq,pq", dipoles, fci.direct_spin1.trans_rdm1(v, ground, n, final)) for v in vectors
        ]
        strengths = 2 / 3 * (energies - start) * np.square(moments).sum(axis=1)
    else:
        energies, vectors = exact_states(h, eri, final)
        ladder = fci.addons.des_a if kind == "ip" else fci.addons.cre_a
        probed = [ladder(ground, n, (half, half), p) for p in range(n)]
        strengths = 2 * (np.einsum("kab,pab->kp", vectors, probed) ** 2).sum(axis=1)
    return energies - start, [fci.spin_op.spin_square0(v, n, final)[0] for v in vectors], strengths


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_all_orbitals_active_gives_fci(method, kind):
    field = mean_field(BENT_H4, "sto-3g")
    states = solved(casci(field, 4, 4), 12, method=method, kind=kind)
    assert_same_states(states, *full_ci_lines(*integrals(field), 4, kind), tolerance=1e-8)
    assert abs(states.correlation_energy or 0) < 1e-12


def test_all_orbitals_active_gives_the_fci_spectrum_of_a_triplet(tmp_path):
    solver = casci(mean_field("O 0 0 0; O 0 0 1.21", "sto-3g", spin=2), 8, 12)
    (h, constant), eri = solver.get_h1eff(), ao2mo.restore(1, solver.get_h2eff(), 8)
    fcidump.from_integrals(str(tmp_path / "FCIDUMP"), h, eri, 8, 12, constant, ms=2)
    energies, vectors = exact_states(h, eri, (6, 6))
    states = solved(mradc.Reference.from_fcidump(tmp_path / "FCIDUMP", 8, 12), 8, method="mr-adc(2)")
    assert_close(states.reference_energy, energies[0] + constant, 1e-9)
    assert_close(states.energies, energies[1:9] - energies[0], 1e-8)
    assert_close(states.spin_square, [fci.spin_op.spin_square0(v, 8, (6, 6))[0] for v in vectors[1:9]], 1e-6)
    assert list(states.multiplicities[:3]) == [1, 1, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_order_zero_holds_the_casci_states(kind):
    solver = casci(mean_field(BENT_H4 + "; He 3 0 0", "6-31g"), 4, 4)
    dipoles = integrals(solver._scf, solver.mo_coeff[:, 1:5])[2]
    expected = full_ci_lines(solver.get_h1eff()[0], ao2mo.restore(1, solver.get_h2eff(), 4), dipoles, 4, kind)
    assert_same_states(solved(solver, 3, method="mr-adc(0)", kind=kind), *expected, tolerance=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("ncore", "ncas", "nelecas"), [(0, 2, 4), (1, 3, 2), (1, 1, 2), (2, 1, 0), (1, 2, 2)]
)
@pytest.mark.quick_cases(8)
def test_empty_and_trivial_spaces(ncore, ncas, nelecas, kind, tmp_path):
    """No core, no external orbitals, and active spaces that are full or empty."""
    h, eri, dipoles = integrals(mean_field(BENT_H4, "sto-3g"))
    fcidump.from_integrals(str(tmp_path / "FCIDUMP"), h, eri, 4, 4)
    reference = mradc.Reference.from_fcidump(tmp_path / "FCIDUMP", ncas, nelecas, dipoles)
    model = Model(h, eri, dipoles, ncore, ncas, nelecas)
    for method in ("mr-adc(1)", "mr-adc(2)-x"):
        expected = solve(model, method, kind)
        assert_same_states(solved(reference, 2, method=method, kind=kind), *expected[:3])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("h8", {"method": "mr-adc(1)"}),
        pytest.param("h8", {"method": "mr-adc(2)-x", "second_order": "full"}, marks=pytest.mark.slow),
        ("h7_doublet", {"method": "mr-adc(2)", "kind": "ip"}),
        ("water", {"method": "mr-adc(2)", "kind": "ea", "frozen": 1}),
    ],
)
def test_rotations_within_each_space_change_nothing(name, options, tmp_path):
    data, (h, eri, dipoles) = model_data(name), stored_integrals(name)
    sizes = (data["ncore"], data["ncas"], len(h) - data["ncore"] - data["ncas"])
    u = block_diag(*(ortho_group.rvs(size, random_state=size) for size in sizes))
    count, spin = 2 * data["ncore"] + data["nelecas"], data["multiplicity"] - 1
    fcidump.from_integrals(str(tmp_path / "FCIDUMP"), u.T @ h @ u, ao2mo.full(eri, u), len(h), count, ms=spin)
    rotated = mradc.Reference.from_fcidump(
        tmp_path / "FCIDUMP", data["ncas"], data["nelecas"], u.T @ dipoles @ u
    )
    assert_agree(solved(rotated, **options), solved(model_reference(name), **options))


def test_correlation_energy_lies_just_below_strongly_contracted_nevpt2():
    """Partial contraction minimises the same functional in a larger space."""
    solver = casscf(WATER, "6-31g", 4, 4)
    strong = mrpt.NEVPT(solver.copy()).kernel()
    assert 1.02 * strong < solved(solver, 1, method="mr-adc(2)").correlation_energy < strong


def test_correlation_energy_of_two_electrons_is_uncontracted_nevpt2():
    solver = casscf("H 0 0 0; H 0 0 1.3", "6-31g", 2, 2)
    model = Model(*integrals(solver._scf, solver.mo_coeff), 0, 2, 2)
    basis = Basis(model.size, lambda d: (electrons(d) == 2) & (twice_ms(d) == 0))
    inside = basis.determinants < len(model.active)
    source = basis.matrix(model.hamiltonian).toarray()[~inside][:, inside]
    source = source @ model.components[basis.determinants[inside], 0]
    dyall = basis.matrix(model.dyall).toarray()[~inside][:, ~inside]
    expected = -source @ np.linalg.solve(dyall - model.active_energy * np.eye(len(dyall)), source)
    assert_close(solved(solver, 1, method="mr-adc(2)").correlation_energy, expected, 1e-9)


def far_apart(first, second):
    """The CASCI of two molecules 10,000 bohr apart, in the orbitals that each has alone."""
    moved = second.mol.set_geom_(second.mol.atom_coords() + [3e3, 5e3, 8e3], unit="bohr", inplace=False)
    spaces, ncas, nelecas = [], 0, 0
    for part in (first, second):
        ncore, size = getattr(part, "ncore", part.mol.nelectron // 2), getattr(part, "ncas", 0)
        spaces.append(np.split(part.mo_coeff, [ncore, ncore + size], axis=1))
        ncas, nelecas = ncas + size, nelecas + part.mol.nelectron - 2 * ncore
    orbitals = np.hstack([block_diag(*pair) for pair in zip(*spaces, strict=True)])
    return casci(scf.RHF(gto.conc_mol(first.mol, moved)), ncas, nelecas, orbitals)


def shifts_in_ev(alone, together, nroots, extra, **options):
    """How far the lowest singlets of a molecule lie from the nearest among those of the pair."""
    own = solved(alone, nroots, 1, **options).energies
    both = solved(together, nroots + extra, 1, **options).energies
    return (both[abs(both[:, None] - own).argmin(axis=0)] - own) * EV


@pytest.mark.parametrize("active", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_gno_is_size_consistent_on_a_water_dimer(active):
    water = casscf(WATER, "6-31g", active, active)
    options = {"method": "mr-adc(1)", "amplitudes": "gno"}
    own = solved(water, 3, 1, **options).energies
    both = solved(far_apart(water, water), 6, 1, **options).energies
    assert_close(both * EV, np.repeat(own, 2) * EV, 1e-6)


@pytest.mark.parametrize("method", ["mr-adc(2)", pytest.param("mr-adc(2)-x", marks=pytest.mark.slow)])
def test_a_distant_molecule_without_active_orbitals_shifts_nothing(method):
    water = casscf(WATER, "6-31g", 4, 4)
    pair = far_apart(water, mean_field("H 0 0 0; H 0 0 0.74", "6-31g"))
    assert_close(shifts_in_ev(water, pair, 4, 2, method=method), 0, 1e-5)


@pytest.mark.slow
def test_a_distant_active_space_lowers_casci_states_slightly():
    water = casscf(WATER, "6-31g", 4, 4)
    alone = casci(water._scf, 4, 4)  # in these orbitals the lowest states lie in the active space
    pair = far_apart(alone, casscf("H 0 0 0; H 0 0 0.74", "6-31g", 2, 2))
    shifts = shifts_in_ev(alone, pair, 2, 1, method="mr-adc(2)")
    assert (shifts > -1e-3).all() and (shifts < -1e-5).all()


@pytest.mark.slow
def test_frozen_orbitals_are_folded_into_the_hamiltonian(tmp_path):
    solver = casscf(WATER, "6-31g", 4, 4)
    reference = mradc.Reference.from_pyscf(solver)
    rest = mcscf.CASCI(solver._scf, 12, 8)
    h, constant = rest.get_h1eff(reference.mo_coeff)
    fcidump.from_integrals(str(tmp_path / "FCIDUMP"), h, rest.get_h2eff(reference.mo_coeff), 12, 8, constant)
    folded = mradc.Reference.from_fcidump(tmp_path / "FCIDUMP", 4, 4, reference.dipoles[:, 1:, 1:])
    frozen, expected = solved(solver, method="mr-adc(2)", frozen=1), solved(folded, method="mr-adc(2)")
    assert_agree(frozen, expected)
    assert_close(frozen.correlation_energy, expected.correlation_energy, 1e-9)
