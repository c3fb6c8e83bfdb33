"""Small references and their states, each built once."""

from functools import cache
from pathlib import Path

import numpy as np
from pyscf import gto, mcscf, scf

import mradc

EV = 27.211386245988
DATA = Path(__file__).parents[1] / "data"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
N2 = "N 0 0 0; N 0 0 1.1"


@cache
def hartree_fock(atoms, basis="sto-3g", **settings):
    mol = gto.M(atom=atoms, basis=basis, verbose=0, **{"symmetry": True} | settings)
    return scf.RHF(mol).run(conv_tol=1e-12)


@cache
def casci(atoms, nelecas, ncas, basis="sto-3g", **settings):
    return mcscf.CASCI(hartree_fock(atoms, basis, **settings), ncas, nelecas).run()


@cache
def water_states(kind="ee"):
    return mradc.MRADC(casci(WATER, 4, 4, "6-31g"), kind=kind, amplitudes="gno").kernel(nroots=5)


def model(name="water", dipoles=True):
    integrals = np.load(DATA / "models" / f"{name}.dipoles.npy") if dipoles else None
    return mradc.Reference.from_fcidump(DATA / "models" / f"{name}.fcidump", 4, 4, integrals)
