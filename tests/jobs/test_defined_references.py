"""A reference does not depend on the order of the atoms, on rounding, or on a slight distortion."""

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import mradc
from mradc.base.errors import ReferenceWarning
from mradc.jobs import Job, build_reference, run_job

pytestmark = pytest.mark.filterwarnings("ignore")


def run(**keys):
    return run_job(Job(**{"basis": "6-31g", "method": "mr-adc(1)", "verbose": 0} | keys))


FIRST = {"method": "mr-adc(1)"}


@pytest.mark.slow
def test_a_full_active_orbital_leaves_no_freedom():
    """It mixes with the core at no cost."""
    keys = {"cas": (5, 3), "frozen": 1, "kind": "ip", "method": "mr-adc(2)", "nroots": 3, "multiplicity": 1}
    found = [
        run(geometry=atoms, symmetry=symmetry, **keys).energies_ev
        for atoms, symmetry in (
            ("O 0 0 0; H 0 0 0.97", "on"),
            ("H 0 0 0; O 0 0 0.97", "on"),
            ("O 0 0 0; H 0.97 0 0", "off"),
        )
    ]
    assert np.ptp(found, axis=0).max() < 1e-3


def test_a_full_active_orbital_is_the_same_in_any_order_of_the_atoms():
    found = [reference(atoms, cas=(5, 3), frozen=1) for atoms in (OH, "H 0 0 0; O 0.97 0 0")]
    spectra = [np.linalg.eigvalsh(each.fock[2:5, 2:5]) for each in found]
    assert spectra[0] == pytest.approx(spectra[1], abs=1e-5)
    assert abs(found[0].fock[1, 2:5]).max() < 1e-4 and "full or empty" in found[0].warnings[0]


def test_a_distant_atom_leaves_the_fine_structure():
    keys = dict(cas=(7, 5), frozen=1, nroots=3, multiplicity=2, spin_orbit=True, **FIRST)
    alone, beside = (
        run(geometry="O 0 0 0; H 0 0 0.97" + more, **keys).spin_orbit().splittings[2]
        for more in ("", "; He 30 20 10")
    )
    assert beside == pytest.approx(alone, rel=0.05)


def test_a_radical_without_an_active_space_has_no_false_state():
    assert run(geometry="O 0 0 0; H 0 0 0.97", nroots=1, multiplicity=2, **FIRST).energies_ev[0] > 2


def bent(degrees):
    angle = np.radians(degrees)
    atoms = [("N", (0, 0, 0)), ("H", (0, 0, 1.0)), ("H", (0, 1.0 * np.sin(angle), -1.0 * np.cos(angle)))]
    return run(geometry=atoms, charge=0, cas=(7, 6), nroots=1, multiplicity=2, **FIRST)


def test_a_linear_radical_and_a_slightly_bent_one_agree():
    """Bent, either the level stays whole or its partner is near zero."""
    linear, slight = bent(0), bent(0.5)
    assert slight.reference_energy == pytest.approx(linear.reference_energy, abs=1e-4)
    assert min(abs(slight.energies_ev[0]), abs(slight.energies_ev[0] - linear.energies_ev[0])) < 0.05
    assert linear.energies_ev[0] > 2


def test_counts_take_whole_shells():
    states = run(geometry="Be 0 0 0; H 0 0 1.34", cas=(3, 5), nroots=2, multiplicity=2, **FIRST)
    assert np.ptp(states.energies_ev) < 1e-4


@pytest.mark.slow
def test_the_casscf_of_a_halogen_converges_in_an_uncontracted_basis():
    states = run(
        geometry="Cl 0 0 0", basis="unc-cc-pvtz", x2c=True, spin=1, cas=(7, 4), method="mr-adc(0)", nroots=1
    )
    assert states.converged.all()


def test_a_core_that_the_users_casscf_mixed_is_not_frozen_as_it_is():
    mol = gto.M(atom="O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", basis="6-31g", verbose=0)
    mc = mcscf.CASSCF(scf.RHF(mol).run(), 4, 4).run()
    mc = mcscf.CASCI(mc._scf, mc.ncas + mc.ncore - 1, mol.nelectron - 2).set(mo_coeff=mc.mo_coeff.copy())
    mc.mo_coeff[:, [0, 1]] = mc.mo_coeff[:, [0, 1]] @ [[0.99, -(0.0199**0.5)], [0.0199**0.5, 0.99]]
    mc.run()
    frozen, whole = (
        mradc.MRADC(mc, method="mr-adc(2)", kind="ip", frozen=n).kernel(4).energies_ev for n in (1, 0)
    )
    assert frozen == pytest.approx(whole, abs=0.3)


def test_an_active_space_that_cannot_fit_is_refused_before_the_casscf(monkeypatch):
    monkeypatch.setattr(mcscf, "CASSCF", lambda *_, **__: pytest.fail("the CASSCF was started"))
    with pytest.raises(mradc.InputError, match="MB"):
        run(geometry="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", cas=(12, 14), method="mr-adc(2)", max_memory=1000)


OH = "O 0 0 0; H 0 0 0.97"
OZONE = "O 0 0 0; O 0 1.0834 0.6665; O 0 -1.0834 0.6665"


def reference(geometry, **keys):
    return build_reference(
        Job(**{"geometry": geometry, "basis": "6-31g", "method": "mr-adc(1)", "verbose": 0} | keys)
    )


def test_the_users_own_idle_orbitals_leave_no_freedom():
    """A triplet of two electrons in three orbitals leaves one of them empty."""
    field = (
        gto.M(atom="C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", basis="6-31g", spin=2, verbose=0).ROHF().run()
    )
    found = []
    for angle in (0, 0.4):
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        casscf = mcscf.CASSCF(field, 3, 2).run(conv_tol=1e-10)
        casscf.cas_natorb_()
        casscf.mo_coeff[:, [5, 7]] = casscf.mo_coeff[:, [5, 7]] @ turn
        given = casscf.mo_coeff.copy()
        found.append(mradc.MRADC(casscf, method="mr-adc(0)").kernel(3))
        assert np.array_equal(casscf.mo_coeff, given)
        assert found[-1].reference_energy == pytest.approx(casscf.e_tot, abs=1e-8)
    assert found[0].energies_ev == pytest.approx(found[1].energies_ev, abs=5e-3)


@pytest.mark.slow
def test_a_bare_d9_shell_is_a_fine_space():
    chloride = "Cu 0 0 0; Cl 0 0 2.05; Cl 0 0 -2.05"
    found = reference(chloride, avas="Cu 3d", avas_threshold=0.5)
    assert (found.nelecas, found.ncas) == (9, 5)
    assert not any("full or empty" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("atoms", "keys", "space"),
    [
        (OH, {}, (3, 2)),
        (OZONE, {"basis": "sto-3g"}, (2, 2)),
        ("H 0 0 0; H 0 0 2", {}, (2, 2)),
        (OH, {"cas": (1, 1)}, (3, 2)),
        ("Cl 0 0 0; O 0 0 1.57; He 9 8 7", {}, (3, 2)),
        ("N 0 0 0; N 0 0 1.1", {"cas": (2, 2)}, (4, 4)),
        ("N 0 0 0; N 0 0 1.1; He 3 5 4", {"cas": (2, 2)}, (4, 4)),
        ("N 0 0 0; N 0.9 0.9 0.9", {"symmetry": False}, (4, 4)),
        ("Cl 0 0 0; He 0 0 8", {}, (5, 3)),
    ],
)
@pytest.mark.quick_cases(6)
def test_a_space_that_is_too_small_grows_and_is_named(atoms, keys, space):
    found = reference(atoms, **keys)
    assert (found.nelecas, found.ncas) == space
    assert any(str(list(space)) in text for text in found.warnings)


@pytest.mark.parametrize(
    ("atoms", "keys"), [("H 0 0 0; H 0 0 2", {"cas": (0, 0)}), ("F 0 0 0; H 0 0 0.92", {})]
)
def test_hartree_fock_stays_where_it_is_sound_or_insisted_on(atoms, keys):
    found = reference(atoms, **keys)
    assert (found.ncas, found.warnings) == (0, ())


@pytest.mark.parametrize(
    ("atoms", "charge"),
    [("N 0 0 0; N 0 0 1.116", 1), ("C 0 0 0; N 0 0 1.17", 0), ("Si 0 0 0; N 0 0 1.57", 0)],
    ids=["N2+", "CN", "SiN"],
)
@pytest.mark.quick_cases(2)
def test_a_radical_with_a_low_pi_state_has_its_sigma_ground_state(atoms, charge):
    """Hartree-Fock puts the Pi states of N2+ and SiN first."""
    field = gto.M(atom=atoms, basis="6-31g", charge=charge, spin=1, symmetry="C2v", verbose=0).ROHF()
    pi_electrons = 4 if "Si" in atoms else 2
    expected = field.run(irrep_nelec={"B1": pi_electrons, "B2": pi_electrons}).e_tot
    helium = gto.M(atom="He", basis="6-31g", verbose=0).RHF().kernel()
    assert reference(atoms, charge=charge).energy == pytest.approx(expected, abs=1e-6)
    assert reference(f"{atoms}; He 10 7 5", charge=charge).energy == pytest.approx(
        expected + helium, abs=1e-6
    )


@pytest.mark.parametrize(("basis", "cas"), [("6-31g", (8, 5)), ("6-31g", (4, 3)), ("cc-pvdz", (8, 5))])
@pytest.mark.quick_cases(1)
def test_nearly_full_active_orbitals_are_converged(basis, cas):
    """The lone pairs hold 1.9998 electrons, and PySCF's steps can lose one to the 1s shell."""
    found = [
        reference("F 0 0 0; H 0 0 0.92", basis=basis, cas=cas),
        reference("H 0 0 0; F 0.552 0.736 0", basis=basis, cas=cas, symmetry=False),
    ]
    spectra = [np.linalg.eigvalsh(each.fock[each.active, each.active]) for each in found]
    assert spectra[0] == pytest.approx(spectra[1], abs=1e-3) and spectra[0].min() > -2
    assert found[0].warnings == ()


def test_a_radical_can_insist_on_hartree_fock():
    expected = gto.M(atom=OH, basis="6-31g", spin=1, verbose=0).ROHF().kernel()
    assert reference(OH, cas=(0, 0)).energy == pytest.approx(expected, abs=1e-7)


def triangle(height):
    return [("H", (0, -0.6, 0)), ("H", (0, 0.6, 0)), ("H", (0, 0, 0.6 * np.sqrt(3) + height))]


def test_a_scan_finds_a_state_that_comes_near():
    job = Job(geometry=triangle(0.008), basis="6-31g", cas=(3, 3), verbose=0, method="mr-adc(1)")
    found = build_reference(job, guess=reference(triangle(0.06), cas=(3, 3)))
    assert found.energy == pytest.approx(build_reference(job).energy, abs=1e-6)


@pytest.mark.slow
def test_a_jahn_teller_curve_has_no_step():
    """Orbitals for one component would be lower by 6 millihartree at once."""
    energies = [reference(triangle(height), cas=(3, 3)).energy for height in np.arange(0, 0.04, 0.004)]
    assert abs(np.diff(energies)).max() < 3e-3 and abs(energies[1] - energies[0]) < 1e-3


def test_a_scan_announces_where_its_level_splits():
    job = Job(geometry=triangle(0.02), basis="6-31g", cas=(3, 3), verbose=0, method="mr-adc(1)")
    found = build_reference(job, guess=reference(triangle(0), cas=(3, 3)))
    assert any("jump" in text for text in found.warnings)
    assert found.energy == pytest.approx(build_reference(job).energy, abs=1e-6)


def test_a_split_level_with_all_orbitals_active_is_full_ci():
    keys = {"basis": "sto-3g", "cas": (3, 3), "method": "mr-adc(2)"}
    states = run(geometry=triangle(0.005), nroots=4, multiplicity=2, **keys)
    field = gto.M(atom=triangle(0.005), basis="sto-3g", spin=1, verbose=0).ROHF().run()
    exact = fci.addons.fix_spin_(fci.FCI(field), 2.0, 0.75).kernel(nroots=5)[0]
    assert states.energies == pytest.approx(exact[1:] - exact[0], abs=1e-7)


def test_a_split_level_keeps_its_energies_and_is_made_degenerate():
    found = reference(triangle(0.005), cas=(3, 3))
    field = gto.M(atom=triangle(0.005), basis="6-31g", spin=1, verbose=0).ROHF().run()
    casci = mcscf.CASCI(field, 3, 3).fix_spin_(2.0, 0.75)
    casci.fcisolver.nroots = 2
    exact = casci.kernel(found.mo_coeff)[0]
    assert found.energy + found.level_heights == pytest.approx(exact, abs=1e-8) and np.ptp(exact) > 1e-3
    assert f"{np.ptp(exact):.4f} hartree from the reference" in found.warnings[-1]
    for state in found.level:
        assert found.space.measure(found.active_integrals, state) == pytest.approx(
            (found.active_energy, 0), abs=1e-7
        )
    assert np.array_equal(mradc.Reference.from_arrays(found.to_arrays()).level_heights, found.level_heights)


@pytest.mark.parametrize("distance", [2.15, 3.0])
def test_a_split_level_has_no_false_root_with_nearly_full_active_orbitals(distance):
    """Their small overlaps magnify a splitting: of 0.004 hartree to a root at -60 eV, and of 0.00006 to a
    residual that does not fall."""
    states = run(geometry=f"{OH}; He {distance} 0 0", method=None, cas=(7, 5), nroots=10)
    assert states.reference_degeneracy == 2 and states.converged.all()
    assert states.energies_ev[0] == pytest.approx(4.3, abs=0.15)


def test_a_wide_carbene_gets_its_two_orbitals_and_a_narrow_one_does_not():
    def methylene(degrees):
        y, z = 1.1 * np.sin(np.radians(degrees / 2)), 1.1 * np.cos(np.radians(degrees / 2))
        return reference([("C", (0, 0, 0)), ("H", (0, y, z)), ("H", (0, -y, z))])

    assert (methylene(150).ncas, methylene(102).ncas) == (2, 0)


@pytest.mark.slow
def test_the_singlets_of_a_broken_bond_stay_among_the_states():
    assert len(reference("F 0 0 0; F 0 0 3", cas=(10, 6)).level) == 1


def isocyanate(degrees):
    angle = np.radians(degrees)
    return [("C", (0, 0, 0)), ("N", (0, 0, 1.23)), ("O", (1.18 * np.sin(angle), 0, 1.18 * np.cos(angle)))]


@pytest.mark.parametrize(
    ("symmetric", "distorted"),
    [(OH, f"{OH}; He 2.2 0 0"), (isocyanate(180), isocyanate(160))],
    ids=["OH beside helium", "bent NCO"],
)
@pytest.mark.quick_cases(1)
def test_a_slightly_split_level_gives_no_state_below_the_reference(symmetric, distorted):
    """From one component, the default method puts the other 0.1 to 0.5 eV below it."""
    plain, split = (run(geometry=atoms, method=None, nroots=2) for atoms in (symmetric, distorted))
    assert split.converged.all() and split.reference_degeneracy == 2
    assert split.energies_ev == pytest.approx(plain.energies_ev, abs=0.15)


@pytest.mark.parametrize(
    ("atoms", "keys"),
    [
        ("C 0 0 0; C 0 0 1.243", {}),
        ("N 0 0 0; H 0 0 1.04", {"basis": "aug-cc-pvdz"}),
        ("C 0 0 0", {"spin": 0}),
        ("C 0 0 0; C 0 0 1.243", {"cas": (6, 6)}),
        ("O 0 0 0; O 0 0 1.21", {}),
        ("O 0 0 0", {"spin": 0, "cas": (6, 4)}),
        ("Sc 0 0 0", {"basis": "def2-svp"}),
    ],
    ids=["C2", "NH", "C", "C2 (6,6)", "O2", "O", "Sc"],
)
@pytest.mark.quick_cases(3)
def test_a_distant_atom_leaves_the_reference_of_a_singlet_or_a_d_shell(atoms, keys):
    alone, beside = (reference(atoms + more, **keys) for more in ("", "; He 17 23 31"))
    helium = gto.M(atom="He", basis=keys.get("basis", "6-31g"), verbose=0).RHF().kernel()
    assert beside.energy == pytest.approx(alone.energy + helium, abs=1e-6)
    assert (beside.ncas, len(beside.level)) == (alone.ncas, len(alone.level))


@pytest.mark.parametrize(
    "keys", [{"kind": "ip"}, {"kind": "ea", "cas": (0, 0)}, {"multiplicity": 1}, {"ncvs": 2}]
)
@pytest.mark.quick_cases(2)
def test_a_lower_triplet_is_noticed_for_every_kind(keys):
    states = run(geometry="O 0 0 0; O 0 0 1.2", method="mr-adc(0)", nroots=1, **keys)
    assert any("below the reference" in text for text in states.warnings)


def test_an_edge_keeps_its_orbital_when_a_mixed_core_is_not_frozen():
    field = gto.M(atom="O 0 0 0; C 0 0 1.13", basis="sto-3g", verbose=0).RHF().run()
    orbitals = field.mo_coeff.copy()
    orbitals[:, [0, 6]] = orbitals[:, [0, 6]] @ [[np.cos(0.1), np.sin(0.1)], [-np.sin(0.1), np.cos(0.1)]]
    casci = mcscf.CASCI(field, 1, 2).run(orbitals)
    keys = {"method": "mr-adc(0)", "kind": "ip"}
    with pytest.warns(ReferenceWarning):
        found = mradc.MRADC(casci, frozen=1, ncvs=1, **keys).kernel(1)
    assert found.energies == pytest.approx(mradc.MRADC(casci, edge=[1], **keys).kernel(1).energies)


@pytest.mark.slow
def test_states_that_cannot_fit_are_refused_before_the_casscf(monkeypatch):
    monkeypatch.setattr(mcscf, "CASSCF", lambda *_, **__: pytest.fail("the CASSCF was started"))
    with pytest.raises(mradc.InputError, match="this job needs"):
        run(geometry="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", cas=(10, 10), method="mr-adc(2)", max_memory=300)
