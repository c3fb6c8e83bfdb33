"""Rates and g values from a few roots and their pseudostates, against whole manifolds."""

from functools import cache

import numpy as np
import pytest
from acceptance.systems import assert_close, casci, mean_field

import mradc
from mradc.jobs import Job, run_job

FREE_G = 2.00231930436
WATER = "O 0 0 0; H 0 0.8 0.6; H 0 -0.9 0.55"


def all_states(calculation):
    with pytest.raises(mradc.InputError) as too_many:
        calculation.kernel(nroots=10**6)
    return calculation.kernel(nroots=too_many.value.available)


@cache
def hydrogen_bromide(method):
    field = mean_field("Br 0 0 0; H 0 0 1.41", "sto-3g", symmetry=True)
    calculation = mradc.MRADC(field, method, frozen=11)
    return calculation, all_states(calculation).spin_orbit()


@pytest.mark.parametrize("asked", [{"nroots": 1}, {"nroots": 4}, {"nroots": 3, "multiplicity": 3}])
@pytest.mark.parametrize("method", ["mr-adc(1)", "mr-adc(2)"])
def test_strongly_coupled_rates_are_those_of_the_whole_manifold(method, asked):
    calculation, whole = hydrogen_bromide(method)
    # The six components of 3Pi, of which three emit.
    found, expected = (
        np.sort(coupled.rates[1:7])[3:] for coupled in (calculation.kernel(**asked).spin_orbit(), whole)
    )
    assert expected.min() > 1
    np.testing.assert_allclose(found, expected, rtol=0.01)


@pytest.mark.slow
def test_the_rates_of_hydrogen_iodide_do_not_depend_on_the_roots():
    """Those of 3Pi1 nearly cancel, so that first order is off by a factor of 4."""
    keys = {"geometry": "I 0 0 0; H 0 0 1.61", "basis": {"I": "cc-pvdz-pp", "H": "cc-pvdz"}, "verbose": 0}
    *few, many = (
        run_job(Job(**keys, **asked)).spin_orbit().rates[[3, 4, 6]]
        for asked in ({"nroots": 1}, {"nroots": 6}, {"nroots": 6, "multiplicity": 3}, {"nroots": 30})
    )
    np.testing.assert_allclose(few, [many] * len(few), rtol=0.02)


@pytest.mark.parametrize(
    ("atoms", "spin", "keys", "multiplicity"),
    [
        (WATER, 0, {"kind": "ip", "method": "mr-adc(2)"}, 2),
        (WATER, 0, {"kind": "ea", "method": "mr-adc(2)"}, 2),
        (WATER.replace("O", "N"), 1, {"kind": "ip", "method": "mr-adc(1)"}, 3),
        (WATER, 0, {"kind": "ee", "method": "mr-adc(2)", "ncvs": 1}, 3),
    ],
    ids=["ionised", "attached", "ionised triplet", "core"],
)
def test_one_root_has_the_magnetism_of_the_whole_manifold(atoms, spin, keys, multiplicity):
    field = mean_field(atoms, "sto-3g", spin)
    calculation = mradc.MRADC(casci(field, spin, spin) if spin else field, **keys)
    states = all_states(calculation)
    assert states.multiplicities[0] == multiplicity
    whole, one = states.spin_orbit(), calculation.kernel(nroots=1).spin_orbit()
    assert one.magnetism.state_counts.tolist() == ["1", "all"]
    expected = whole.magnetism.squared_g[-2]
    shift = abs(expected - FREE_G**2 * np.eye(3)).max()
    assert shift > 1e-4
    assert_close(one.magnetism.squared_g[-1], expected, 2e-3 * shift)
    if multiplicity > 2:
        d, e = whole.zero_field_splitting
        assert_close(one.magnetism.zero_field_splitting, (d, e), 2e-3 * abs(d))


def test_the_multiplet_stays_the_lowest_root_when_the_response_finds_lower_states():
    calculation = mradc.MRADC(mean_field(WATER, "sto-3g"), "mr-adc(2)", "ip")
    assert calculation.kernel(nroots=1, multiplicity=4).spin_orbit().magnetism.components == 4


def test_a_list_of_casci_states_gives_g_without_the_sum_over_all_states():
    calculation = mradc.MRADC(casci(mean_field(WATER, "sto-3g"), 4, 4), "mr-adc(1)", "ip", casci_states=3)
    assert calculation.kernel(nroots=2).spin_orbit().magnetism.state_counts.tolist() == ["1", "2"]
