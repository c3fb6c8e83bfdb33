"""A user's orbitals for one state of a radical are shared with a partner that no symmetry gives."""

import numpy as np
import pytest
from pyscf import gto, mcscf

from mradc import MRADC, Reference

pytestmark = pytest.mark.filterwarnings("ignore")
HELIUM = "; He 17 23 31"
BENT = "C 0 0 0; N 0 0 1.23; O 0.4036 0 -1.1088"


def rohf(atoms, basis="6-31g", spin=1, **settings):
    return gto.M(atom=atoms, basis=basis, spin=spin, verbose=0, **settings).ROHF().run(conv_tol=1e-10)


@pytest.mark.parametrize(
    ("atoms", "basis", "spin"),
    [("S 0 0 0; H 0 0 1.34", "6-31g", 1), ("C 0 0 0; H 0 0 1.12", "aug-cc-pvdz", 1), ("O 0 0 0", "6-31g", 2)],
    ids=["a hole", "a particle among diffuse orbitals", "two partners"],
)
def test_a_distant_atom_leaves_the_level(atoms, basis, spin):
    alone, beside = (Reference.from_pyscf(rohf(atoms + more, basis, spin)) for more in ("", HELIUM))
    helium = gto.M(atom="He", basis=basis, verbose=0).RHF().kernel()
    assert len(beside.level) == len(alone.level) > 1
    assert beside.energy == pytest.approx(alone.energy + helium, abs=1e-6)


@pytest.mark.parametrize("with_casscf", [False, True])
def test_a_split_level_is_that_of_an_averaged_casscf(with_casscf):
    field = rohf(BENT, symmetry=True)
    given = mcscf.CASSCF(field, 2, 3).run() if with_casscf else field
    orbitals = given.mo_coeff.copy()
    found = Reference.from_pyscf(given)
    plain = rohf(BENT)
    averaged = mcscf.CASSCF(plain, 2, 3).state_average_([0.5, 0.5]).run(conv_tol=1e-10)
    assert found.energy + found.level_heights == pytest.approx(averaged.e_states, abs=1e-5)
    assert found.group == "Cs" and "not among the states" in found.warnings[-1]
    assert np.array_equal(given.mo_coeff, orbitals)
    assert MRADC(found, "mr-adc(1)").kernel(1).energies_ev[0] > 1


@pytest.mark.parametrize(
    ("atoms", "ensemble"),
    [("O 0 0 0; O 0 0 1.33; H 0.94 0 -0.24", True), (BENT, False)],
    ids=["HO2", "insisted"],
)
def test_other_orbitals_stay_as_they_are(atoms, ensemble):
    field = rohf(atoms)
    found = Reference.from_pyscf(field, ensemble=ensemble)
    assert (found.ncas, found.warnings) == (1, ()) and found.energy == pytest.approx(field.e_tot, abs=1e-9)
