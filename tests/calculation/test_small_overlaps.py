"""The estimate of what a root owes to small overlaps, against a second calculation without them."""

import numpy as np
import pytest
from acceptance.systems import model_reference

import mradc
from mradc.calculation.eigenstates import Selection
from mradc.calculation.roots import Roots
from mradc.calculation.small_overlaps import SMALL_OVERLAP, rises_without_small_overlaps


@pytest.mark.filterwarnings("error::mradc.MRADCWarning")
@pytest.mark.parametrize(("model", "kind"), [("h4_no_core", "ip"), ("water", "ea")])
def test_the_estimate_is_the_rise_that_a_larger_cut_gives(model, kind):
    options = {"reference": model_reference(model), "method": "mr-adc(2)", "kind": kind}
    calculation = mradc.MRADC(**options)
    rises = mradc.MRADC(**options, thresholds={"h": SMALL_OVERLAP}).kernel(4).energies
    rises = rises - calculation.kernel(4).energies
    assert rises.max() > 1e-3
    estimates = rises_without_small_overlaps(Roots(calculation._calculation, Selection(nroots=4)).states)
    np.testing.assert_allclose(estimates, rises, rtol=0.3, atol=1e-4)


def test_a_root_that_small_overlaps_have_made_is_named():
    calculation = mradc.MRADC(model_reference("methylene_triplet"), "mr-adc(2)", thresholds={"h": 1e-8})
    with pytest.warns(mradc.MRADCWarning) as caught:
        states = calculation.kernel(1, multiplicity=3)
    assert states.energies[0] < -1
    assert any("state 1 may be spurious" in str(each.message) for each in caught)
