import pytest

from validation.matching import Root, match, match_atomic
from validation.studies.dimer import shifts
from validation.studies.lif import gap


def state(term, irrep, best, kind=None):
    return {"term": term, "irrep": irrep, "best": best, "kind": kind}


def energies(states, roots):
    return [root and root.energy for root in match(states, roots)]


def test_order_decides_and_not_nearness_in_energy():
    states = [state("1B2", "B2", 8.1), state("1B2", "B2", 7.2)]
    roots = [Root(1, "B2", 9.0), Root(1, "B2", 8.1), Root(3, "B2", 7.2), Root(1, "A1", 7.2)]
    assert energies(states, roots) == [9.0, 8.1]


def test_character_overrides_order():
    states = [
        state("1A1", "A1", 8, "Rydberg"),
        state("1A1", "A1", 9, "valence"),
        state("1A1", "A1", 10, "double"),
    ]
    roots = [Root(1, "A1", 7.0, 0.05, 3.0), Root(1, "A1", 8.0, 0.9, 4.0), Root(1, "A1", 9.0, 0.9, 50.0)]
    assert energies(states, roots) == [9.0, 8.0, 7.0]


def test_a_state_without_a_root_stays_in_the_list():
    states = [
        state("1A1", "A1", 10, "double"),
        state("1A1", "A1", 8, "Rydberg"),
        state("1A1", "A1", 9, "Rydberg"),
    ]
    assert energies(states, [Root(1, "A1", 10.0, 0.9, 50.0)]) == [None, 10.0, None]


@pytest.mark.parametrize(("sigma", "delta"), [(4.04, 4.08), (2.45, 2.17)])
def test_sigma_and_delta_are_told_apart_in_either_order(sigma, delta):
    states = [state("1Sigmag+", "Ag", 2.45), state("1Deltag", "B1g", 2.17)]
    roots = [Root(1, "Ag", sigma), Root(1, "Ag", delta), Root(1, "B1g", delta), Root(1, "B2u", sigma)]
    assert energies(states, roots) == [sigma, delta]


def test_the_term_of_a_linear_molecule_needs_no_partner():
    states = [state("2Sigma-", "A2", 8.0), state("2Delta", "A2", 9.8)]
    roots = [Root(2, "A2", 7.0, term="2Delta"), Root(2, "A2", 7.5, term="2Sigma-")]
    assert energies(states, roots) == [7.5, 7.0]


def test_a_satellite_is_no_main_line():
    roots = [Root(2, "A1", 24.0, strength=0.1), Root(2, "A1", 27.0, strength=1.4)]
    assert energies([state("2A1", "A1", 24.0, "main")], roots) == [27.0]


def test_atomic_terms_come_from_degeneracy_and_parity():
    roots = [Root(3, irrep, 2.7) for irrep in ("B1u", "B2u", "B3u")]
    roots += [Root(3, irrep, 7.6) for irrep in ("B1g", "B2g", "B3g")]
    roots += [Root(3, irrep, 7.9) for irrep in ("Ag", "Ag", "B1g", "B2g", "B3g")]
    roots += [Root(3, "Ag", 6.5), Root(3, "Ag", 7.904), Root(3, "Ag", 8.6)]
    assert match_atomic(["3S", "3Po", "3P", "3D", "3S", "3S", "1S"], roots) == [
        6.5,
        2.7,
        7.6,
        7.9,
        7.904,
        None,
        None,
    ]


def test_the_dimer_shift_is_the_worse_of_the_pair():
    dimer = [Root(1, "B1", 7.999), Root(1, "B1", 8.004), Root(1, "A1", 8.0), Root(1, "B1", 9.0)]
    assert shifts([Root(1, "B1", 8.0)], dimer) == [0.004]


@pytest.mark.parametrize(("roots", "expected"), [([0.5, 3.0], 0.5), ([-0.2, 3.0], 0.2), ([-1.0, -0.7], 0.3)])
def test_the_gap_counts_the_reference(roots, expected):
    assert gap([Root(1, "A1", energy) for energy in roots]) == pytest.approx(expected)
