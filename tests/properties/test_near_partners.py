"""Properties of a reference whose level holds partners that are only nearly degenerate."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from acceptance.systems import assert_close

from mradc.engine.linalg.equations import solutions
from mradc.engine.linalg.matrix import PlainMatrix
from mradc.jobs import Job, build_reference, run_job
from mradc.reference import canonical

WAVENUMBER = 219474.63
HYDROXYL = "O 0 0 0; H 0 0 0.97"

pytestmark = pytest.mark.filterwarnings("ignore::mradc.ReferenceWarning")


@cache
def triangle(ensemble):
    """Full CI, with the partner either in the level or among the states. Without amplitudes, the level
    needs no potential."""
    keys = {"basis": "sto-3g", "cas": (3, 3), "method": "mr-adc(1)", "verbose": 0}
    atoms = "H 0 0.5 0; H 0 -0.5 0; H 0 0 0.87"

    def as_it_is(space, folded, level):
        energies = np.array([space.measure(folded.active_integrals, state)[0] for state in level.vectors])
        return level, energies - energies[0], np.zeros((3, 3))

    with patch.object(canonical, "_with_near_partners", as_it_is):
        return run_job(Job(geometry=atoms, ensemble=ensemble, nroots=7 if ensemble else 8, **keys))


def test_a_near_partner_is_coupled_at_its_height():
    level, single = triangle(True), triangle(False)
    assert level.reference_degeneracy == 2 and 1e-3 < single.energies[0] < 5e-3
    h = np.random.default_rng(3).normal(scale=1e-3, size=(3, 3, 3))
    found, expected = (states.spin_orbit(h - h.swapaxes(1, 2)) for states in (level, single))
    assert_close(found.energies, expected.energies, 1e-8)
    assert_close(found.g_values, expected.g_values, 1e-5)
    np.testing.assert_allclose(found.lifetimes[2:4], expected.lifetimes[2:4], rtol=1e-4)
    assert found.compositions[:4] == ["100% reference"] * 4


def test_a_near_partner_is_an_intermediate_state_at_its_height():
    found, expected = triangle(True).two_photon_tensors, triangle(False).two_photon_tensors[1:]
    assert_close(abs(found), abs(expected), 1e-4)


def test_equations_converge_although_the_matrix_is_slightly_asymmetric():
    random = np.random.default_rng(0)
    noise, source = random.normal(size=(200, 200)), random.normal(size=(1, 200))
    matrix = np.diag(np.linspace(1, 20, 200)) + 0.01 * (noise + noise.T) + 1e-4 * noise
    plain = PlainMatrix([matrix.diagonal()], lambda _, rows: rows @ matrix.T)
    (solution,) = solutions(plain, {0: source}, [0.3], 1e-7, 40)
    assert solution.converged
    assert_close(solution.vectors[0][0], np.linalg.solve(matrix - 0.3 * np.eye(200), source[0]), 1e-6)


@pytest.mark.slow
def test_a_distant_helium_leaves_the_phosphorescence_of_hydroxyl():
    keys = {"basis": "6-31g", "nroots": 2, "spin_orbit": True, "verbose": 0}
    alone, beside = (
        run_job(Job(geometry=atoms, cas=(7, 5), **keys)).spin_orbit()
        for atoms in (HYDROXYL, f"{HYDROXYL}; He 3 0 0")
    )
    assert beside.all_converged
    assert beside.rates[6:10].sum() == pytest.approx(alone.rates[6:10].sum(), rel=0.05)


@pytest.mark.slow
def test_a_near_helium_adds_its_gap_to_the_fine_structure_in_quadrature():
    keys = {"basis": "6-31g", "nroots": 1, "verbose": 0}
    job = Job(geometry=f"{HYDROXYL}; He 2.6 0 0", **keys)
    gap = build_reference(job).level_heights.max() * WAVENUMBER
    alone, beside = (
        run_job(each).spin_orbit().splittings[2] for each in (Job(geometry=HYDROXYL, **keys), job)
    )
    assert 50 < gap < 200
    assert beside == pytest.approx(np.hypot(alone, gap), rel=0.01)
