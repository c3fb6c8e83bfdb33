"""The molecules of the benchmarks, and their CASSCF references."""

import time
from dataclasses import dataclass
from math import cos, radians, sin
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.mcscf import avas

Atoms = list[tuple[str, tuple[float, float, float]]]


@dataclass(frozen=True)
class System:
    atoms: Atoms  # in angstrom
    basis: str
    group: str
    electrons: int
    active: dict[str, int]
    core: dict[str, int]
    fitted: bool = False
    optimised: bool = True  # False: CASCI in the Hartree-Fock orbitals
    atomic_start: str = ""  # atomic orbitals to start from, where the Hartree-Fock virtuals are too diffuse


def _diatomic(symbol: str, length: float) -> Atoms:
    return [(symbol, (0.0, 0.0, 0.0)), (symbol, (0.0, 0.0, length))]


def _ring(symbol: str, radius: float) -> Atoms:
    return [(symbol, (radius * cos(radians(a)), radius * sin(radians(a)), 0.0)) for a in range(0, 360, 60)]


def polyene(double_bonds: int) -> Atoms:
    """Planar and all-trans, with angles of 120 degrees and bonds of 1.34, 1.46 and 1.08 angstrom."""

    def step(start: np.ndarray, length: float, angle: float) -> np.ndarray:
        return start + length * np.array([cos(radians(angle)), sin(radians(angle)), 0.0])

    carbons = [np.zeros(3)]
    for bond in range(2 * double_bonds - 1):
        carbons.append(step(carbons[-1], *((1.46, -30) if bond % 2 else (1.34, 30))))
    hydrogens = [step(carbon, 1.08, 90 if n % 2 else -90) for n, carbon in enumerate(carbons)]
    hydrogens += [step(carbons[0], 1.08, 150), step(carbons[-1], 1.08, -30)]
    return [(symbol, (x, y, z)) for symbol, atoms in (("C", carbons), ("H", hydrogens)) for x, y, z in atoms]


_N2 = _diatomic("N", 1.098)
_VALENCE = {"Ag": 2, "B1u": 2, "B2u": 1, "B3u": 1, "B2g": 1, "B3g": 1}
_SHELL = {"Ag": 1, "B1u": 1}
SYSTEMS = {
    "c2": System(_diatomic("C", 1.270025), "cc-pvdz", "D2h", 8, _VALENCE, _SHELL),
    "n2": System(_N2, "aug-cc-pvtz", "D2h", 10, _VALENCE, _SHELL),
    "n2-10": System(_N2, "cc-pvdz", "D2h", 10, _VALENCE | {"B2u": 2, "B3u": 2}, _SHELL),
    "n2-12": System(
        _N2,
        "cc-pvdz",
        "D2h",
        12,
        _VALENCE | {"Ag": 3, "B1u": 3, "B2u": 2, "B3u": 2},
        {"Ag": 1},
        optimised=False,
    ),
    "butadiene": System(polyene(2), "cc-pvdz", "C2h", 4, {"Au": 2, "Bg": 2}, {"Ag": 7, "Bu": 6}),
    "benzene": System(
        _ring("C", 1.392) + _ring("H", 2.473),
        "cc-pvtz",
        "D2h",
        6,
        {"B1u": 2, "B2g": 1, "B3g": 2, "Au": 1},
        {"Ag": 6, "B1g": 3, "B2u": 4, "B3u": 5},
        fitted=True,
        atomic_start="C 2pz",
    ),
}
# One molecule in growing basis sets, for the growth of time and memory.
SYSTEMS |= {
    f"ethylene-{basis}": System(
        polyene(1), basis, "C2h", 2, {"Au": 1, "Bg": 1}, {"Ag": 4, "Bu": 3}, fitted=True, atomic_start="C 2pz"
    )
    for basis in ("aug-cc-pvdz", "cc-pvtz", "aug-cc-pvtz", "cc-pvqz")
}


def _objects(system: System) -> tuple[Any, Any]:
    molecule = gto.M(
        atom=system.atoms, basis=system.basis, symmetry=system.group, verbose=0, max_memory=16000
    )
    mean_field = scf.RHF(molecule).density_fit() if system.fitted else scf.RHF(molecule)
    mean_field.run(conv_tol=1e-10)
    kind = mcscf.CASSCF if system.optimised else mcscf.CASCI
    return mean_field, kind(mean_field, sum(system.active.values()), system.electrons)


def converge(name: str, folder: Path) -> float:
    """Run the CASSCF with PySCF's default settings, and keep it in the folder. Returns its seconds."""
    system = SYSTEMS[name]
    mean_field, casscf = _objects(system)
    start = time.perf_counter()
    if system.atomic_start:
        casscf.kernel(avas.avas(mean_field, system.atomic_start)[2])
    else:
        casscf.kernel(mcscf.sort_mo_by_irrep(casscf, mean_field.mo_coeff, system.active, system.core))
    seconds = time.perf_counter() - start
    if not casscf.converged:
        raise RuntimeError(f"the CASSCF of {name} did not converge")
    np.savez(folder / f"{name}.npz", mo_coeff=casscf.mo_coeff, ci=casscf.ci, e_tot=casscf.e_tot)
    return seconds


def restored(name: str, folder: Path) -> tuple[Any, Any]:
    """The Hartree-Fock and CASSCF objects as they stand after `converge`."""
    mean_field, casscf = _objects(SYSTEMS[name])
    saved = np.load(folder / f"{name}.npz")
    casscf.mo_coeff, casscf.ci, casscf.e_tot = saved["mo_coeff"], saved["ci"], float(saved["e_tot"])
    casscf.converged = casscf.fcisolver.converged = True
    return mean_field, casscf
