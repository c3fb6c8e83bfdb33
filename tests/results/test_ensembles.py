"""Results from a degenerate reference: numbers, orbitals, labels and files."""

import pickle
from functools import cache

import numpy as np
import pytest
from pyscf import fci
from pyscf.tools import molden
from small_systems import assert_matches, extended_model, hartree_fock, stored_cases

import mradc
from mradc.jobs import Job, build_reference, run_job

OH = {
    "geometry": "O 0 0 0; H 0.4 0.5 0.73",
    "basis": "sto-3g",
    "cas": (7, 5),
    "verbose": 0,
    "method": "mr-adc(1)",
}


@cache
def reference(**keys):
    return build_reference(Job(**OH | keys))


@cache
def states_of(kind="ee", nroots=6, **keys):
    return mradc.MRADC(reference(**keys), method="mr-adc(0)", kind=kind).kernel(nroots)


@pytest.mark.parametrize(("name", "case"), stored_cases("ensemble", quick=("hydroxyl",)))
def test_ensembles_are_those_of_explicit_matrices(name, case):
    assert_matches(name, case)


@pytest.mark.parametrize(("name", "case"), stored_cases("partial", quick=("h4_no_core",)))
def test_the_partial_variant_is_that_of_explicit_matrices(name, case):
    assert_matches(name, case)


def test_dipoles_and_orbitals_are_those_of_pyscfs_casci():
    level, states = reference(), states_of()
    active, space = slice(1, 6), (5, (4, 3))
    two_body = level.integrals.within(level.mo_coeff[:, active])
    sigma = fci.direct_spin1.kernel(level.core_hamiltonian[active, active], two_body, *space, nroots=3)[1][2]
    densities = np.array([fci.direct_spin1.trans_rdm1(sigma, ci, *space).T for ci in level.level])
    dipoles = np.einsum("xpq,gpq->gx", level.dipoles[:, active, active], densities)
    found = states.level_transition_dipoles[0]
    assert np.outer(found, found) == pytest.approx(np.outer(dipoles, dipoles), abs=1e-6)
    assert states.strengths[0] == pytest.approx(2 / 3 * states.energies[0] * (dipoles**2).sum() / 2, rel=1e-4)
    assert 2 / 3 * states.energies * (states.transition_dipoles**2).sum(axis=1) == pytest.approx(
        states.strengths
    )
    assert states.transition_dipoles[0] @ [0.4, 0.5, 0.73] == pytest.approx(0, abs=1e-6)

    weights, holes, particles = states.natural_transition_orbitals(0, basis="mo")
    expected = np.einsum("gpq,grq->pr", densities, densities) / (densities**2).sum()
    assert ((particles * weights) @ particles.T)[active, active] == pytest.approx(expected, abs=1e-6)
    assert weights[0] == pytest.approx(weights[1]) and abs(holes[:, 0] @ holes[:, 1]) == pytest.approx(1)


def test_partners_are_alike_and_do_not_depend_on_the_basis_of_the_level():
    with_symmetry, without = states_of(), states_of(symmetry=False)
    assert (
        with_symmetry.terms == without.terms == ["2Sigma+", "4Sigma-", "2Sigma-", "2Delta", "2Delta", "4Pi"]
    )
    assert with_symmetry.strengths == pytest.approx(without.strengths, abs=1e-5)
    for states in (with_symmetry, without):
        first, second = (states.transitions[state][0] for state in (3, 4))
        assert first[:2] == second[:2] == ("1pi", "4sigma") and first.share == pytest.approx(second.share)


@pytest.mark.parametrize("symmetry", [True, False])
@pytest.mark.parametrize(
    ("keys", "kind", "terms"),
    [
        ({"geometry": "C 0 0 0", "cas": (4, 4), "spin": 2}, "ee", ["1D"] * 5 + ["1S", "5So", "3Do"]),
        ({"geometry": "O 0 0 0", "cas": (4, 3), "spin": 2}, "ip", ["4So"] + ["2Do"] * 5 + ["2Po"]),
        ({"geometry": "B 0 0 0", "cas": (3, 4)}, "ee", ["4P"] * 3 + ["2D"]),
        (
            {"geometry": "O 0 0 0; O 0 0 1.12", "cas": (7, 6), "charge": 1},
            "ea",
            ["3Sigma_g-", "1Delta_g", "1Delta_g", "1Sigma_g+"],
        ),
    ],
    ids=["C", "O", "B", "O2+"],
)
@pytest.mark.quick_cases(3)
def test_terms_are_the_textbook_ones(keys, kind, terms, symmetry):
    assert sorted(states_of(kind, len(terms), symmetry=symmetry, **keys).terms) == sorted(terms)


def test_dyson_orbitals_come_from_every_state_of_the_level(tmp_path):
    states = states_of("ip", 1, cas=(3, 2))
    assert states.terms == ["3Sigma-"]
    first, second = (states.dyson_orbitals("mo", component)[:, 0] for component in (0, 1))
    # The triplet is left by the one beta electron of the pi shell, whichever orbital that is in.
    assert [first @ first, second @ second] == pytest.approx(2 * [3 / 2])
    assert first @ second == pytest.approx(0, abs=1e-8)
    assert states.strengths == pytest.approx(first @ first) == (states.dyson_orbitals("mo") ** 2).sum()
    with pytest.raises(mradc.InputError, match="component must be at most 1"):
        states.dyson_orbitals(component=2)
    states.save(tmp_path / "ion.molden")
    *_, occupations, labels, _ = molden.load(str(tmp_path / "ion.molden"))
    assert [label.lower() for label in labels] == ["1_dyson1", "1_dyson2"]
    assert occupations == pytest.approx(2 * [states.strengths[0] / 2], abs=1e-5)


def test_files_keep_the_whole_level(tmp_path):
    states = states_of()
    states.save(tmp_path / "oh.h5")
    for copy in (mradc.load(tmp_path / "oh.h5"), pickle.loads(pickle.dumps(states))):
        assert copy.to_dict() == states.to_dict() and copy.reference_degeneracy == 2
        for pair in zip(
            copy.natural_transition_orbitals(3), states.natural_transition_orbitals(3), strict=True
        ):
            assert np.array_equal(*pair)


def test_one_component_can_be_asked_for_and_saved_beside_its_checkpoint(tmp_path):
    whole = extended_model("hydroxyl")
    single = mradc.MRADC(whole, method="mr-adc(0)", ensemble=False, checkpoint=tmp_path / "one.h5")
    states = single.kernel(1)
    states.save(tmp_path / "one.h5")
    assert states.reference_degeneracy == 1 and states.energies == pytest.approx(0, abs=1e-6)
    assert single.replace(kind="ip").replace(ensemble=True).reference is whole
    with pytest.raises(mradc.InputError, match="different job"):
        mradc.MRADC(whole, method="mr-adc(0)", checkpoint=tmp_path / "one.h5")


@pytest.mark.filterwarnings("ignore::mradc.ReferenceWarning")
@pytest.mark.slow
def test_a_job_without_the_ensemble_optimises_one_component(tmp_path):
    keys = {"basis": "6-31g", "cas": (3, 2)}
    job = Job(
        **OH | keys | {"method": "mr-adc(0)", "nroots": 1}, ensemble=False, checkpoint=tmp_path / "one.h5"
    )
    states = run_job(job)
    assert states.reference_degeneracy == 1 and states.reference_energy < reference(**keys).energy - 1e-4
    assert states.reference_energy == pytest.approx(
        hartree_fock(OH["geometry"], "6-31g", spin=1, symmetry=False).e_tot, abs=1e-7
    )
    with pytest.raises(mradc.InputError, match="different job .*ensemble"):
        run_job(job.replace(ensemble=True))
