"""Each basis runs with the core potential that it was made for, or is refused; against PySCF."""

import re
import warnings

import basis_set_exchange
import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.data.elements import ELEMENTS

from mradc import InputError
from mradc.jobs import Job, build_reference, load_job
from mradc.reference.optimisation.setup import build_molecule

HCL, HI = "Cl 0 0 0; H 0 0 1.27", "I 0 0 0; H 0 0 1.61"
LIH, WATER = "Li 0 0 0; H 0 0 1.6", "O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588"


def molecule(atoms, basis, **keys):
    return build_molecule(Job(geometry=atoms, basis=basis, symmetry=False, **{"method": "mr-adc(1)"} | keys))


def assert_same_hamiltonian(found, atoms, basis, ecp, tolerance=1e-8):
    expected = gto.M(atom=atoms, basis=basis, ecp=ecp, spin=None, verbose=0)
    assert found.nelectron == expected.nelectron
    levels = [scf.hf.eig(scf.hf.get_hcore(each), each.intor("int1e_ovlp"))[0] for each in (found, expected)]
    np.testing.assert_allclose(*levels, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("atoms", "basis", "ecp"),
    [
        (HCL, {"Cl": "ccecp-he-cc-pvdz", "H": "cc-pvdz"}, {"Cl": "ccecp-he"}),
        (LIH, {"Li": "ccecp-reg-cc-pvdz", "H": "cc-pvdz"}, {"Li": "ccecp-reg"}),
        (HCL, "ccECP_aug-cc-pVDZ", "ccecp"),
        ("Sr 0 0 0", "ccecp28-cc-pvdz", "ccecp28"),
        ("Sr 0 0 0", "ccecp36-cc-pvdz", "ccecp36"),
        (HI, "def2-mtzvp", {"I": "def2-svp"}),
        (HI, "unc-def2-svp", {"I": "def2-svp"}),
        (WATER, "qavg-vszps", {"O": "ecp-q-vszp"}),
        (WATER, "bfd-vdz", "bfd-pp"),
        ("Zn 0 0 0", "cc-pwCVDZ-PP", "cc-pvdz-pp"),
        (HI, "def2-SV(P)", {"I": "def2-svp"}),
    ],
)
def test_a_basis_brings_its_own_potential(atoms, basis, ecp):
    assert_same_hamiltonian(molecule(atoms, basis), atoms, basis, ecp)


@pytest.mark.parametrize(
    ("atoms", "basis", "named", "meant"),
    [
        (HCL, {"Cl": "ccecp-he-cc-pvdz", "H": "cc-pvdz"}, {"Cl": "ccecp-he"}, {"Cl": "ccecp-he"}),
        (HI, "def2-svp", "def2-ECP", {"I": "def2-svp"}),
        (HI, "lanl2dz", "LANL2DZ-ECP", {"I": "lanl2dz"}),
        (HI, "def2-svp", "cc-pVDZ-PP ECP", {"I": "cc-pvdz-pp"}),
        ("I 0 0 0; Cl 0 0 2.3", "lanl2dz", {"I": "sbkjc"}, {"I": "sbkjc", "Cl": "lanl2dz"}),
    ],
)
def test_a_named_potential_is_the_one_used(atoms, basis, named, meant):
    assert_same_hamiltonian(molecule(atoms, basis, ecp=named), atoms, basis, meant)


def test_the_energy_of_a_job_with_a_variant_potential():
    basis = {"Cl": "ccecp-he-cc-pvdz", "H": "cc-pvdz"}
    expected = gto.M(atom=HCL, basis=basis, ecp={"Cl": "ccecp-he"}, verbose=0).RHF().run(conv_tol=1e-11)
    assert build_reference(Job(geometry=HCL, basis=basis, method="mr-adc(1)")).energy == pytest.approx(
        expected.e_tot, abs=1e-7
    )


def exported(name, elements, form):
    return basis_set_exchange.get_basis(name, elements, fmt=form)


@pytest.mark.parametrize(
    ("form", "change"),
    [
        ("nwchem", str),
        ("nwchem", str.lower),
        *((form, str) for form in ("turbomole", "cfour", "molcas_library", "json", "psi4")),
        ("gaussian94", str),
        ("gaussian94", lambda text: text.replace("CL-ECP", "LANL2-ECP")),
        ("gaussian94", lambda text: text.replace("CL-ECP", "ECP")),
        ("gaussian94", lambda text: text.replace("CL-ECP", "S")),
        ("gaussian94", lambda text: re.sub(".* potential", "", text.replace("CL-ECP", "my own core"))),
    ],
)
def test_potentials_in_basis_files(tmp_path, form, change):
    path = tmp_path / "basis.txt"
    path.write_text(change(exported("lanl2dz", ["H", "Cl"], form)))
    assert_same_hamiltonian(molecule(HCL, path), HCL, "lanl2dz", {"Cl": "lanl2dz"})


@pytest.mark.parametrize("form", ["nwchem", "gaussian94"])
def test_a_file_of_potentials_beside_the_job(tmp_path, form):
    (tmp_path / "core.txt").write_text(exported("def2-ecp", ["I"], form))
    (tmp_path / "job.toml").write_text(f'geometry = "{HI}"\nbasis = "dzvp"\necp = "core.txt"\n')
    assert_same_hamiltonian(build_molecule(load_job(tmp_path / "job.toml")), HI, "dzvp", {"I": "def2-svp"})


@pytest.mark.parametrize(
    ("symbol", "basis"),
    [("Cu", "cc-pvdz-pp-nr"), ("I", "minao"), ("U", "def2-mtzvp"), ("Gd", "pob-tzvp-rev2")],
)
def test_a_valence_basis_without_a_known_potential_is_refused(symbol, basis):
    with pytest.raises(InputError, match=f"basis of {symbol} cannot hold its core.*ecp"):
        molecule(f"{symbol} 0 0 0", basis)


@pytest.mark.parametrize(("symbol", "basis"), [("Be", "crenbl"), ("O", "sbkjc-vdz"), ("Yb", "def2-svp")])
def test_a_file_that_lost_its_potential_is_refused(tmp_path, symbol, basis):
    path = tmp_path / "basis.nw"
    path.write_text(exported(basis, [symbol], "nwchem").split("\nECP\n")[0].replace("CARTESIAN", ""))
    with pytest.raises(InputError, match="cannot hold its core"):
        molecule(f"{symbol} 0 0 0", path)


@pytest.mark.filterwarnings("error::mradc.MRADCWarning")
def test_small_and_relativistic_all_electron_sets_pass():
    assert molecule("Li 0 0 0", "sto-2g").nelectron == 3
    assert molecule("Au 0 0 0", "cc-pvtz-dk", x2c=True).nelectron == 79
    assert molecule("U 0 0 0", "ano-rcc-mb", x2c=True).nelectron == 92
    assert molecule(WATER, "6-31g", x2c=True).nao == 13


@pytest.mark.parametrize(("written", "meant"), [("cc-pVZT", "cc-pVTZ"), ("def2-SPV", "def2-SVP")])
def test_a_misspelt_name_gets_a_hint(written, meant):
    with pytest.raises(InputError, match=f"unknown basis.*did you mean.*{meant}"):
        molecule(WATER, written)


def library_sets():
    """One name for each orbital basis of PySCF."""
    fitting = re.compile("fit|ri$|^weigend|^demon|^ahlrichs|^sap")
    return sorted(
        {files: name for name, files in gto.basis.ALIAS.items() if not fitting.search(name)}.values()
    )


# PySCF has no potential for these, or one that it cannot read.
WITHOUT_POTENTIAL = {
    **{name: range(29, 80) for name in ("ccpvdzppnr", "ccpvtzppnr")},
    **{name: range(37, 119) for name in ("minao", "pobtzvprev2", "pobdzvprev2")},
    **{name: range(89, 104) for name in ("def2mtzvp", "def2mtzvpp")},
    **{f"bfdv{size}z": (30, 86) for size in "dtq5"},
    "anorcc": (70,),  # PySCF's contraction for Yb misses the energy of its 1s orbital by a tenth
}


@pytest.mark.parametrize("x2c", [False, True])
def test_a_basis_whose_shells_are_marked_as_spinors(x2c):
    mol = molecule("F 0 0 0; H 0 0 0.92", "iglo3", x2c=x2c)
    named = gto.M(atom="F 0 0 0; H 0 0 0.92", basis="iglo3", verbose=0)
    assert mol.RHF().get_hcore() == pytest.approx(named.RHF().get_hcore(), abs=1e-9)
    assert mol.RHF().sfx2c1e().get_hcore().shape == (named.nao, named.nao)


@pytest.mark.slow
@pytest.mark.parametrize("name", library_sets())
def test_every_basis_of_the_library_fits_the_electrons_that_it_gets(name):
    """A bare nucleus needs tight s functions, and a basis for a potential has no room for a 1s orbital."""
    for charge, symbol in enumerate(ELEMENTS[3:], 3):
        with warnings.catch_warnings(action="ignore"):
            try:
                gto.basis.load(name, symbol)
            except (RuntimeError, LookupError):
                continue
            try:
                mol = molecule(f"{symbol} 0 0 0", name)
            except InputError as error:
                assert charge in WITHOUT_POTENTIAL.get(name, ()), f"{symbol}: {error}"
                continue
        s_shells = [shell for shell in mol._basis[symbol] if shell[0] == 0]
        if not mol.has_ecp():
            assert max(mol.bas_exp(shell).max() for shell in range(len(s_shells))) > 1.5 * charge**2, symbol
        elif mol.atom_nelec_core(0) and s_shells:
            ion = gto.M(atom=symbol, basis={symbol: s_shells}, charge=charge - 1, spin=1, verbose=0)
            assert ion.RHF().kernel() > -0.95 * charge**2 / 2, symbol
