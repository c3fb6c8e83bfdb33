"""Magnetic properties and split edges, against Lande's factors, Brillouin's law and whole manifolds."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from acceptance.systems import assert_close, casci, mean_field
from scipy.spatial.transform import Rotation

import mradc
from mradc.adc.coupling.magnetism import spin_matrices
from mradc.jobs import Job, run_job

EV, WAVENUMBER, FREE_G = 27.211386245988, 219474.63, 2.002319304
BENT = np.array([[0, 0, 0], [0, 0.8, 0.6], [0, -0.9, 0.55]])


def lande(s, orbital, j):
    return 1 + (FREE_G - 1) * (j * (j + 1) + s * (s + 1) - orbital * (orbital + 1)) / (2 * j * (j + 1))


def bent(centre, spin, places=BENT, nroots=5):
    atoms = "; ".join(
        f"{name} {x} {y} {z}" for name, (x, y, z) in zip((centre, "H", "H"), places, strict=True)
    )
    reference = casci(mean_field(atoms, "sto-3g", spin), spin, spin)
    return mradc.MRADC(reference, "mr-adc(1)").kernel(nroots)


@cache
def methylene():
    return bent("C", 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("atom", "spin", "electrons", "term"),
    [
        ("F", 1, 5, (0.5, 1, 1.5)),
        ("B", 1, 1, (0.5, 1, 0.5)),
        ("O", 2, 4, (1, 1, 2)),
        ("N", 3, 3, (1.5, 0, 1.5)),
    ],
)
def test_atoms_have_the_factor_of_lande(atom, spin, electrons, term):
    keys = {"basis": "6-31g", "spin": spin, "cas": (electrons, 3), "method": "mr-adc(1)", "nroots": 1}
    coupled = run_job(Job(geometry=f"{atom} 0 0 0", **keys)).spin_orbit()
    assert_close(coupled.g_values, lande(*term), 1e-3)
    assert coupled.magnetism.components == 2 * term[2] + 1


def test_an_ion_follows_the_laws_of_curie_and_brillouin():
    states = mradc.MRADC(mean_field("Ar 0 0 0", "sto-3g"), "mr-adc(0)", kind="ip").kernel(3)
    magnetism, g = states.spin_orbit().magnetism, lande(0.5, 1, 1.5)
    assert_close(magnetism.g_values, g, 1e-8)
    assert magnetism.susceptibility(0.1) * 0.1 == pytest.approx(0.125049 * g**2 * 15 / 4, rel=1e-4)
    moments = g * np.array([-1.5, -0.5, 0.5, 1.5])
    populations = np.exp(0.6717138 * moments * 5 / 3)
    assert magnetism.magnetisation(5, 3) == pytest.approx(populations @ moments / populations.sum(), rel=1e-3)


def test_d_and_e_give_the_levels_and_the_low_field_limit_is_the_susceptibility():
    coupled = methylene().spin_orbit()
    d, e = coupled.zero_field_splitting
    assert 0 < e / d <= 1 / 3
    x, y, z = spin_matrices(2)
    levels = np.linalg.eigvalsh(d * z @ z + e * (x @ x - y @ y))
    assert_close(levels - levels[0], coupled.energies[:3] - coupled.energies[0], 1e-13)
    slope = 0.5584940 * coupled.magnetism.magnetisation(0.01, 0.5) / 0.01
    assert slope == pytest.approx(coupled.magnetism.susceptibility(0.5), rel=1e-3)


@pytest.mark.slow
def test_nothing_depends_on_origin_or_orientation():
    turn = Rotation.from_euler("xyz", [0.3, 1.1, -0.7])
    ours, moved = methylene().spin_orbit(), bent("C", 2, turn.apply(BENT) + np.array([3, -5, 8])).spin_orbit()
    assert_close(moved.g_values, ours.g_values, 1e-8)
    assert_close(abs(moved.magnetism.g_axes @ turn.apply(ours.magnetism.g_axes).T), np.eye(3), 1e-3)
    assert_close(moved.zero_field_splitting, ours.zero_field_splitting, 1e-11)


@pytest.mark.slow
def test_the_response_stands_for_all_states():
    with pytest.raises(mradc.InputError) as refusal:
        bent("C", 2, nroots=999)
    whole, few = bent("C", 2, nroots=refusal.value.available).spin_orbit(), methylene().spin_orbit().magnetism
    assert abs(few.squared_g[-2] - few.squared_g[-1]).max() > 1e-4
    assert_close(few.squared_g[-1], whole.magnetism.squared_g[-2], 1e-6)
    np.testing.assert_allclose(few.zero_field_splitting, whole.zero_field_splitting, rtol=1e-3)


@pytest.mark.slow
def test_a_degenerate_reference_keeps_its_doublet_when_the_method_puts_a_quartet_below_it():
    keys = {"basis": "sto-3g", "spin": 1, "cas": (3, 3), "method": "mr-adc(1)", "nroots": 1}
    with pytest.warns(mradc.ReferenceWarning, match="below the reference"):
        coupled = run_job(Job(geometry="C 0 0 0; H 0 0 1.12", **keys)).spin_orbit()
    # In 2Pi 1/2 the orbit cancels the spin.
    assert coupled.magnetism.components == 2 and coupled.g_values.max() < 0.05


def test_it_is_saved_once_it_was_asked_for(tmp_path):
    states = methylene()
    g = states.spin_orbit().g_values
    for suffix in ("h5", "json", "csv"):
        states.save(tmp_path / f"x.{suffix}")
    assert mradc.load(tmp_path / "x.h5").table() == states.table()
    assert_close(pickle.loads(pickle.dumps(states.spin_orbit())).g_values, g, 0)
    assert json.loads((tmp_path / "x.json").read_text())["spin_orbit"]["magnetism"]["g_values"] == g.tolist()
    assert {"x_susceptibility.csv", "x_magnetisation.csv"} < {path.name for path in tmp_path.iterdir()}


def test_ionised_shells_are_named_by_their_holes():
    calc = mradc.MRADC(mean_field("Ar 0 0 0", "sto-3g"), "mr-adc(0)", kind="ip", ncvs=5)
    assert calc.kernel(4).spin_orbit().holes.tolist() == ["L3"] * 4 + ["L2"] * 2 + [""] * 2


def test_a_window_with_coupling_equals_all_coupled_states():
    calc = mradc.MRADC(
        mean_field("Cl 0 0 0; H 0 0 1.27", "6-31g", symmetry=True), "mr-adc(1)", edge=[2, 3, 4]
    )
    whole = calc.kernel(36).spin_orbit()
    window = whole.energies[0] + np.array([-1, 4]) / EV
    spectrum, expected = (
        calc.spectrum(window, 0.1 / EV, 200, spin_orbit=True),
        whole.spectrum(0.1 / EV, window, 200),
    )
    assert len(spectrum.stick_energies) < len(whole)
    assert_close(spectrum.intensities, expected.intensities, 0.02 * expected.intensities.max())
    assert spectrum.stick_labels[0] == "L3" and spectrum.stick_labels[-1] == "L2"


@pytest.mark.parametrize(
    ("kind", "asked"),
    [
        ("ee", {"nroots": 1}),
        ("ee", {"nroots": 4}),
        ("ee", {"nroots": 2, "multiplicity": 1}),
        ("ee", {"nroots": 1, "irrep": "A1"}),
        ("ip", {"nroots": 1}),
    ],
)
def test_few_roots_at_a_split_edge_give_lines_of_the_whole_manifold(kind, asked):
    field = mean_field("Cl 0 0 0; H 0 0 1.27", "6-31g", symmetry=True)
    calc = mradc.MRADC(field, "mr-adc(1)", kind, edge=[2, 3, 4])
    whole, few = calc.kernel({"ee": 36, "ip": 3}[kind]).spin_orbit(), calc.kernel(**asked).spin_orbit()
    assert len(few) == {"ee": 12, "ip": 6}[kind]
    distances = np.abs(few.energies_ev[:, None] - whole.energies_ev)
    assert distances.min(axis=1).max() < 0.01
    assert few.energies_ev[0] == pytest.approx(whole.energies_ev[0], abs=0.01)
    assert few.holes.tolist() == ["L3"] * (2 * len(few) // 3) + ["L2"] * (len(few) // 3)
    assert few.strengths.sum() == pytest.approx(whole.strengths[: len(few)].sum(), rel=0.02)


@pytest.mark.parametrize(
    ("symmetry", "asked"),
    [("D2h", {"nroots": 2}), ("D2h", {"nroots": 4}), (False, {"nroots": 4, "multiplicity": 1})],
)
def test_the_split_edge_of_an_atom_has_whole_levels(symmetry, asked):
    calc = mradc.MRADC(mean_field("Mg", "6-31g", symmetry=symmetry), "mr-adc(1)", edge=[2, 3, 4])
    whole, few = (states.spin_orbit().energies_ev for states in (calc.kernel(42), calc.kernel(**asked)))

    def degeneracies(energies):
        return np.diff(np.flatnonzero(np.diff(energies, prepend=-np.inf, append=np.inf) > 1e-4)).tolist()

    assert degeneracies(few)[:4] == degeneracies(whole)[:4] == [3, 7, 5, 3]
    assert all(count % 2 for count in degeneracies(few))  # 2J + 1
    assert few[:18] == pytest.approx(whole[:18], abs=0.003)


@pytest.mark.slow
def test_a_job_couples_its_window():
    keys = {"basis": "6-31g", "method": "mr-adc(1)", "edge": "Ar 2p", "window": (240, 280), "broadening": 0.1}
    spectrum = run_job(Job(geometry="Ar 0 0 0", spin_orbit=True, **keys))
    assert {"L3", "L2"} == set(spectrum.stick_labels)


@pytest.mark.slow
def test_a_window_splits_the_edge_of_an_open_d_shell():
    keys = {"basis": "6-31g", "cas": (9, 5), "avas": "Cu 3d", "method": "mr-adc(1)", "edge": "Cu 2p"}
    job = Job(geometry="Cu 0 0 0", charge=2, spin=1, window=(915, 955), spin_orbit=True, **keys)
    spectrum = run_job(job)
    # The six brightest states are 2p5 3d10, with J = 3/2 and 1/2.
    bright = np.sort(np.argsort(-spectrum.stick_strengths)[:6])
    assert [spectrum.stick_labels[line] for line in bright] == ["L3"] * 4 + ["L2"] * 2
    energies, strengths = spectrum.stick_energies[bright], spectrum.stick_strengths[bright]
    assert np.ptp(energies[:4]) < 1e-6 and np.ptp(energies[4:]) < 1e-6
    assert strengths[:4].sum() / strengths[4:].sum() == pytest.approx(2, rel=0.05)


def test_a_window_below_the_edge_says_where_that_is():
    calc = mradc.MRADC(mean_field("Cl 0 0 0; H 0 0 1.27", "sto-3g"), "mr-adc(0)", edge=[2, 3, 4])
    with pytest.warns(mradc.InputWarning, match="below every state"):
        calc.spectrum((150 / EV, 160 / EV), spin_orbit=True)
