"""The bases of a user's own PySCF object are tried as those of a job are."""

import pytest
from pyscf import df, gto

from mradc import MRADC, AccuracyWarning, InputError, Reference
from mradc.reference.relativity import has_x2c

pytestmark = pytest.mark.filterwarnings("error::mradc.MRADCWarning")


def rhf(atoms, basis, **settings):
    return gto.M(atom=atoms, basis=basis, verbose=0, **settings).RHF()


def test_a_fitting_basis_that_moves_the_orbitals_is_refused_and_the_advised_one_is_not():
    field = rhf("Sr", "sto-3g")
    with pytest.raises(InputError, match="auxbasis does not suit the basis of Sr"):
        Reference.from_pyscf(field.density_fit().run())
    Reference.from_pyscf(field.density_fit(df.autoaux(field.mol)).run())


def test_labelled_atoms_and_ghosts_are_tried_with_their_own_functions():
    field = rhf("Ne1 0 0 0; Ar2 0 0 4; ghost-O 0 0 8", {"Ne1": "6-31g", "default": "cc-pvdz"})
    Reference.from_pyscf(field.density_fit("def2-universal-jkfit").run())
    with pytest.warns(AccuracyWarning, match="Ar2"):
        Reference.from_pyscf(
            field.density_fit({"Ar2": "cc-pvdz-ri", "default": "def2-universal-jkfit"}).run()
        )


@pytest.mark.parametrize(("basis", "x2c"), [("cc-pvdz-dk", False), ("3-21g", True)])
def test_a_contraction_for_the_other_hamiltonian_is_named(basis, x2c):
    plain = rhf("Zn", basis)
    wrong, right = (plain.sfx2c1e(), plain) if x2c else (plain, plain.sfx2c1e())
    with pytest.warns(AccuracyWarning, match="contraction of the basis of Zn"):
        assert Reference.from_pyscf(wrong.run()).warnings
    Reference.from_pyscf(right.run())


@pytest.mark.parametrize(("basis", "x2c"), [("cc-pvdz-dk", False), ("3-21g", True)])
def test_the_edge_of_an_atom_with_such_a_contraction_is_refused_and_that_of_another_is_not(basis, x2c):
    plain = rhf("Zn 0 0 0; Ne 0 0 4", {"Zn": basis, "Ne": "6-31g"})
    wrong, right = (plain.sfx2c1e(), plain) if x2c else (plain, plain.sfx2c1e())
    with pytest.warns(AccuracyWarning):
        reference = Reference.from_pyscf(wrong.run())
    with pytest.raises(InputError, match="contraction of the basis of Zn"):
        MRADC(reference, kind="ip", ncvs=1)
    MRADC(reference, kind="ip", edge=[int(abs(wrong.mo_energy + 32.8).argmin())])  # neon's 1s
    MRADC(right.run(), kind="ip", ncvs=1)


def test_a_valence_basis_without_its_potential_is_refused():
    with pytest.raises(InputError, match="cannot hold its core"):
        Reference.from_pyscf(rhf("Li 0 0 0; H 0 0 1.6", "ccecp-cc-pvdz").run())
    Reference.from_pyscf(rhf("Li 0 0 0; H 0 0 1.6", "ccecp-cc-pvdz", ecp="ccecp").run())


@pytest.mark.parametrize(("atoms", "spin"), [("Cl 0 0 0; H 0 0 1.27", 0), ("Li 0 0 0", 1), ("H 0 0 0", 1)])
@pytest.mark.parametrize("x2c", [False, True])
def test_x2c_is_read_from_the_hamiltonian(atoms, spin, x2c):
    field = rhf(atoms, "6-31g", spin=spin)
    assert has_x2c(Reference.from_pyscf((field.sfx2c1e() if x2c else field).run())) == x2c
