"""Take the Hamiltonian and one state out of a PySCF object, leaving the object as it was."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pyscf import ao2mo, mcscf, scf
from pyscf.df import df_jk
from pyscf.fci.addons import _unpack_nelec
from pyscf.mcscf import df as fitted_cas
from pyscf.mcscf import ucasci

from mradc.errors import InputError, MRADCWarning
from mradc.reference.canonical import Problem, canonical_fields
from mradc.reference.integrals import ExactIntegrals, FittedIntegrals, Integrals
from mradc.reference.spin import Electrons, ci_shape, highest_component

_ENERGY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class _State:
    orbitals: np.ndarray
    ncore: int
    ncas: int
    ci: np.ndarray
    electrons: Electrons
    energy: float


def pyscf_fields(source: Any, state: int | None) -> dict[str, Any]:
    """The fields of a Reference for a CASSCF, CASCI, RHF or ROHF object."""
    _check_kind(source)
    is_cas = isinstance(source, mcscf.casci.CASBase)
    chosen = _cas_state(source, state) if is_cas else _scf_state(source, state)
    mol = source.mol.copy()
    if mol.natm == 0 or mol.nao != len(chosen.orbitals):
        mol = None  # a model Hamiltonian put into a PySCF object
    integrals = _integrals(source, mol, chosen)
    problem = Problem.fold(integrals, np.asarray(source.get_hcore()), source.energy_nuc(), chosen.ncore)
    rebuilt = problem.core_energy + problem.hamiltonian(chosen.electrons).energy(chosen.ci)
    # The spin comes first, since a spin penalty shifts the energy of an impure state.
    ci, electrons = highest_component(chosen.ci, chosen.ncas, chosen.electrons)
    if not abs(rebuilt - chosen.energy) < _ENERGY_TOLERANCE:
        raise InputError(
            f"the reference's orbitals and CI vector give the energy {rebuilt:.8f}, not its own "
            f"{chosen.energy:.8f}: it was changed after it ran, or has energy terms that mradc does not know"
        )
    dipoles = None if mol is None else mol.intor_symmetric("int1e_r")
    return {**canonical_fields(problem, ci, electrons, dipoles, mol), "verbose": int(source.verbose)}


def _check_kind(source: Any) -> None:
    name = type(source).__name__
    if isinstance(source, (ucasci.UCASBase, scf.uhf.UHF)):
        raise InputError(
            f"the reference is unrestricted ({name}); use ROHF, or a CASSCF or CASCI built on it"
        )
    if isinstance(source, scf.hf.KohnShamDFT):
        raise InputError(
            f"a Kohn-Sham object ({name}) is not a reference; run CASCI or CASSCF on its orbitals"
        )
    if not isinstance(source, (mcscf.casci.CASBase, scf.hf.RHF)) or hasattr(source.mol, "lattice_vectors"):
        raise InputError(f"the reference must be a molecular CASSCF, CASCI, RHF or ROHF object, not {name}")
    if getattr(source, "with_solvent", None) is not None:
        raise InputError("the reference is solvated; solvent models are not supported")
    if getattr(getattr(source, "_scf", None), "with_solvent", None) is not None:
        warnings.warn(
            "the solvent on the SCF object is ignored, as the CAS ignores it: results are gas-phase",
            MRADCWarning,
            stacklevel=4,
        )
    if source.mo_coeff is None or getattr(source, "ci", True) is None:
        raise InputError(f"the reference ({name}) was never run; call its kernel() first")
    if not np.all(source.converged):
        raise InputError(f"the reference ({name}) is not converged")
    if np.iscomplexobj(source.mo_coeff):
        raise InputError("the reference has complex orbitals; only real ones are supported")


def _root(state: int | None, energies: np.ndarray) -> int:
    if state is None:
        return int(np.argmin(energies.round(9)))
    if isinstance(state, bool) or not isinstance(state, Integral) or not 0 <= state < len(energies):
        raise InputError(f"state must be an integer from 0 to {len(energies) - 1} here, not {state!r}")
    return int(state)


def _scf_state(source: Any, state: int | None) -> _State:
    _root(state, np.zeros(1))
    occupations = np.asarray(source.mo_occ)
    if not np.isin(occupations, (0, 1, 2)).all():
        raise InputError("the reference has fractional occupations; use a CASSCF or CASCI object instead")
    orbitals = np.array(source.mo_coeff)[:, np.argsort(-occupations, kind="stable")]
    ncore, ncas = int(np.sum(occupations == 2)), int(np.sum(occupations == 1))
    return _State(orbitals, ncore, ncas, np.ones((1, 1)), (ncas, 0), float(source.e_tot))


def _cas_state(source: Any, state: int | None) -> _State:
    solver = source.fcisolver
    if not np.all(getattr(solver, "converged", True)):
        raise InputError("the reference's CI solver is not converged")
    # A CASCI reports convergence whatever its SCF did. The flag alone is also False after a UHF is converted.
    mean_field = source._scf
    gave_up = not mean_field.converged and mean_field.cycles >= max(mean_field.max_cycle, 1)
    if gave_up and not isinstance(source, mcscf.mc1step.CASSCF):
        raise InputError("the SCF that gave this CASCI its orbitals is not converged")
    averaged = isinstance(source, mcscf.addons.StateAverageMCSCF)
    energies = np.atleast_1d(source.e_states if averaged else source.e_tot)
    root = _root(state, energies)
    several = isinstance(source.ci, (list, tuple)) or len(energies) > 1
    vector = source.ci[root] if several else source.ci
    if hasattr(solver, "fcisolvers"):
        solver = [each for each in solver.fcisolvers for _ in range(each.nroots)][root]
    # mc.nelecas does not follow the solver's spin or charge.
    counts = solver.nelec if getattr(solver, "nelec", None) is not None else source.nelecas
    ncas = int(source.ncas)
    alpha, beta = (int(n) for n in _unpack_nelec(counts, getattr(solver, "spin", None)))
    shape = ci_shape(ncas, (alpha, beta))
    if not isinstance(vector, np.ndarray) or vector.size != shape[0] * shape[1] or np.iscomplexobj(vector):
        raise InputError(
            f"the reference has no complete CI vector for {alpha} alpha and {beta} beta electrons in {ncas} "
            "orbitals; selected CI and DMRG solvers are not supported"
        )
    ci = np.array(vector, dtype=float, order="C").reshape(shape)
    orbitals = np.array(source.mo_coeff)
    return _State(orbitals, int(source.ncore), ncas, ci / np.linalg.norm(ci), (alpha, beta), energies[root])


def _integrals(source: Any, mol: Any, state: _State) -> Integrals:
    # Objects that fit only their orbital Hessian have `with_df` too, but exact energies.
    mean_field = getattr(source, "_scf", source)
    if isinstance(source, mcscf.casci.CASBase):
        fitting = source.with_df if isinstance(source, fitted_cas._DFCAS) else None
    else:
        fitting = mean_field.with_df if isinstance(mean_field, df_jk._DFHF) else None
    sizes = (state.orbitals, state.ncore + state.ncas, float(source.max_memory))
    if fitting:
        fitting = fitting.copy()
        fitting.mol, fitting.verbose = mol, 0
        return FittedIntegrals(fitting, *sizes)
    packed = getattr(mean_field, "_eri", None)
    if packed is None and mol is None:
        raise InputError(
            "the reference's orbitals do not match its molecule's basis, and it holds no integrals"
        )
    return ExactIntegrals(
        mol, None if packed is None else ao2mo.restore(8, packed, len(state.orbitals)), *sizes
    )
