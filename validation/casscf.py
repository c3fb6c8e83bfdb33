"""Converge the CASSCF references of the studies, and keep their orbitals between runs."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import ci, gto, mcscf, mp, scf, symm

ENERGY_TOLERANCE = 2e-6
MAX_MEMORY = int(os.environ.get("PYSCF_MAX_MEMORY", "18000"))  # MB; the default is for butadiene


@dataclass(frozen=True)
class Setup:
    """One CASSCF solution: `core` and `active` count orbitals by irrep, and `energy` identifies it."""

    name: str
    atoms: list[Any]
    unit: str
    basis: Any
    group: str
    electrons: int
    core: dict[str, int]
    active: dict[str, int]
    energy: float | None = None
    fitting: str | None = None
    correlation: str = "mp2"

    @property
    def ncore(self) -> int:
        return sum(self.core.values())

    @property
    def ncas(self) -> int:
        return sum(self.active.values())

    def molecule(self) -> gto.Mole:
        return gto.M(
            atom=self.atoms,
            unit=self.unit,
            basis=self.basis,
            symmetry=self.group,
            verbose=0,
            max_memory=MAX_MEMORY,
        )

    def mean_field(self) -> Any:
        field = scf.RHF(self.molecule())
        return field.density_fit(auxbasis=self.fitting) if self.fitting else field


Start = Callable[[Setup, Any], np.ndarray]


def natural_orbitals(setup: Setup, field: Any) -> np.ndarray:
    """MP2 or CISD natural orbitals, the most occupied of each irrep first in the core, then active."""
    # With the core correlated, CISD offers tight orbitals that lead beryllium to a higher solution.
    solver = ci.CISD(field, frozen=setup.ncore) if setup.correlation == "cisd" else mp.MP2(field)
    density = solver.run().make_rdm1()
    mol = field.mol
    labels = np.array(symm.label_orb_symm(mol, mol.irrep_name, mol.symm_orb, field.mo_coeff))
    spaces: tuple[list[np.ndarray], ...] = ([], [], [])
    for irrep in mol.irrep_name:
        members = np.flatnonzero(labels == irrep)
        orbitals = field.mo_coeff[:, members] @ np.linalg.eigh(-density[np.ix_(members, members)])[1]
        ends = np.cumsum([setup.core.get(irrep, 0), setup.active.get(irrep, 0)])
        for space, part in zip(spaces, np.split(orbitals, ends, axis=1), strict=True):
            space.append(part)
    return np.hstack([part for space in spaces for part in space])


def followed_from(orbitals: np.ndarray) -> Start:
    """Start from a neighbouring geometry's orbitals, made orthonormal space by space."""

    def start(setup: Setup, field: Any) -> np.ndarray:
        overlap = field.get_ovlp()
        done = orbitals[:, :0]
        for space in np.split(orbitals, [setup.ncore, setup.ncore + setup.ncas], axis=1):
            space = space - done @ (done.T @ overlap @ space)
            values, vectors = np.linalg.eigh(space.T @ overlap @ space)
            done = np.hstack([done, space @ (vectors / np.sqrt(values)) @ vectors.T])
        return done

    return start


def singlet_ground_state(solver: Any) -> Any:
    solver.fcisolver.wfnsym = 0
    solver.fcisolver.conv_tol = 1e-12
    solver.fix_spin_(ss=0)
    return solver


def optimise(setup: Setup, start: Start) -> dict[str, Any]:
    field = setup.mean_field().run(conv_tol=1e-10, max_cycle=200)
    solver = singlet_ground_state(mcscf.CASSCF(field, setup.ncas, setup.electrons))
    solver.set(conv_tol=1e-10, conv_tol_grad=2e-5, max_cycle_macro=200).kernel(start(setup, field))
    if not solver.converged:
        raise RuntimeError(f"the CASSCF of {setup.name} did not converge")
    if setup.energy is not None and abs(solver.e_tot - setup.energy) > ENERGY_TOLERANCE:
        raise RuntimeError(
            f"the CASSCF of {setup.name} found another solution: {solver.e_tot:.8f}, not {setup.energy:.8f}"
        )
    return {
        "orbitals": solver.mo_coeff,
        "ci": solver.ci,
        "mo_coeff": field.mo_coeff,
        "mo_occ": field.mo_occ,
        "mo_energy": field.mo_energy,
        "e_tot": field.e_tot,
        "converged": field.converged,
    }


def converge(setup: Setup, cache: Path | None, start: Start = natural_orbitals) -> Any:
    """The CASSCF state, as a CASCI in the optimised orbitals, which come from `cache` if they are there."""
    digest = hashlib.sha256(repr(setup).encode()).hexdigest()[:12]
    path = cache / f"{setup.name}-{digest}.npz" if cache else None
    if path and path.exists():
        with np.load(path) as stored:
            arrays = {key: stored[key][()] for key in stored}
    else:
        arrays = optimise(setup, start)
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            np.savez(path, **arrays)
    orbitals, vector = arrays.pop("orbitals"), arrays.pop("ci")
    field = setup.mean_field().set(**arrays)
    state = singlet_ground_state(mcscf.CASCI(field, setup.ncas, setup.electrons))
    state.kernel(orbitals, ci0=vector)
    return state
