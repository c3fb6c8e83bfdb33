"""Take the Hamiltonian and one state out of a PySCF object, leaving the object as it was."""

from functools import partial
from inspect import getattr_static
from numbers import Integral
from typing import Any

import numpy as np
from pyscf import ao2mo, mcscf, scf
from pyscf.df import df_jk
from pyscf.mcscf import df as fitted_cas
from pyscf.mcscf import ucasci

from mradc.active.interface import DEGENERATE, LEVEL_WIDTH, NEAR_LEVEL_WIDTH, GivenState
from mradc.active.providers import cas_space, given_states, require_energy
from mradc.base.errors import AccuracyWarning, InputError, InputWarning, warn
from mradc.reference.canonical import canonical_fields
from mradc.reference.idle import settled_orbitals
from mradc.reference.integrals.folded import FoldedHamiltonian
from mradc.reference.integrals.two_electron import ExactIntegrals, FittedIntegrals, Integrals
from mradc.reference.molecule.cores import unsuited_contractions
from mradc.reference.molecule.fitting import check_fitting
from mradc.reference.near_level import in_near_level
from mradc.reference.sources.convergence import check_converged, mean_density, unfrozen
from mradc.reference.symmetry.broken_symmetry import breaks_symmetry, warn_of_broken_symmetry
from mradc.reference.whole_level import Component, OrbitalSource, in_whole_level

# Energies are compared to this many decimals, so that the first of several degenerate roots is the default.
_COMPARED_DECIMALS = 9


def pyscf_fields(
    source: Any, state: int | None, ensemble: bool, averages: bool, width: float | None = LEVEL_WIDTH
) -> dict[str, Any]:
    """The fields of a Reference for a CASSCF, CASCI, RHF or ROHF object.

    If it `averages`, orbitals that split the state's level are made symmetric.
    """
    _check_kind(source)
    is_cas = isinstance(source, mcscf.casci.CASBase)
    orbitals, ncore, ncas = _cas_orbitals(source) if is_cas else _scf_orbitals(source)
    mol = source.mol.copy()
    if mol.natm == 0 or mol.nao != len(orbitals):
        mol = None  # a model Hamiltonian put into a PySCF object
    integrals = integrals_of(source, mol, orbitals, ncore + ncas)
    one_body = np.asarray(source.get_hcore())

    def fold(orbitals: np.ndarray, active: slice) -> FoldedHamiltonian:
        rebased = integrals.rebased(orbitals, active.stop, integrals.max_memory)
        return FoldedHamiltonian.fold(rebased, one_body, source.energy_nuc(), active.start)

    folded = FoldedHamiltonian.fold(integrals, one_body, source.energy_nuc(), ncore)
    states = (
        given_states(source, folded.active_integrals, folded.core_energy)
        if is_cas
        else [_determinant(source, ncas)]
    )
    energies = np.array([state.energy for state in states])
    root = _root(state, energies)
    chosen = states[root]
    # The spin comes first, since a spin penalty shifts the energy of an impure state.
    space, highest = chosen.space.highest_component(chosen.vector)
    check_converged(source, folded, states, chosen)
    active_energy, _ = chosen.space.measure(folded.active_integrals, chosen.vector)
    require_energy(folded.core_energy + active_energy, chosen.energy)
    # A root that is singled out among the crowded excited states of a CASCI keeps only its true partners.
    is_singled_out = root > 0 and not isinstance(source, mcscf.addons.StateAverageMCSCF)
    width = (DEGENERATE if is_singled_out else width) if ensemble else None
    if mol is None:
        fields = canonical_fields(folded, highest, space.electrons, None, None, width)
        return {**fields, "verbose": int(source.verbose)}

    _check_bases(source, mol, integrals)
    is_casscf = isinstance(source, mcscf.mc1step.CASSCF)
    field = partial(_mean_field, source, mol, one_body, integrals) if is_casscf or not is_cas else None
    origin, dipoles = OrbitalSource(mol, fold, field, unfrozen(source)), mol.intor_symmetric("int1e_r")
    if is_casscf:
        folded = _settled(origin, folded, mean_density(states))
    fields = canonical_fields(folded, highest, space.electrons, dipoles, mol, width)
    given, level = Component(folded, space, highest), fields["level"]
    if ensemble and averages and (whole := in_whole_level(origin, given, len(level))):
        fields = _fields_of_level(origin, whole, dipoles, LEVEL_WIDTH)
    elif ensemble and averages and len(states) == 1 and (whole := in_near_level(origin, given, len(level))):
        fields = _fields_of_level(origin, whole, dipoles, NEAR_LEVEL_WIDTH)
    elif ensemble and breaks_symmetry(mol, folded.integrals.orbitals, folded.active, space, level):
        warn_of_broken_symmetry(ncas)
    return {**fields, "verbose": int(source.verbose)}


def _settled(origin: OrbitalSource, folded: FoldedHamiltonian, density: np.ndarray) -> FoldedHamiltonian:
    orbitals = settled_orbitals(origin.mol, folded, density, origin.movable)
    return folded if orbitals is None else origin.fold(orbitals, folded.active)


def _fields_of_level(
    origin: OrbitalSource, state: Component, dipoles: np.ndarray, width: float
) -> dict[str, Any]:
    folded, space, vector = state
    if origin.mean_field is not None:
        level = space.level(folded.active_integrals, vector, width)
        folded = _settled(origin, folded, space.density(level.vectors))
    return canonical_fields(folded, vector, space.electrons, dipoles, origin.mol, width)


def _mean_field(source: Any, mol: Any, one_body: np.ndarray, integrals: Integrals) -> Any:
    """One of our own with the object's Hamiltonian, on which a CASSCF changes nothing of the user's."""
    field = scf.hf.RHF(mol.copy(deep=False).set(symmetry=False, verbose=0))
    field.get_hcore, field.energy_nuc = lambda *_: one_body, source.energy_nuc
    field.max_memory = source.max_memory
    if isinstance(integrals, FittedIntegrals):
        return field.density_fit(with_df=integrals.fitting)
    field._eri = getattr(source, "_scf", source)._eri
    return field


def _check_bases(source: Any, mol: Any, integrals: Integrals) -> None:
    """A job would mend them. Here the orbitals are converged in them already."""
    if mol._pseudo:
        return  # the free atoms on which bases are tried know only semilocal potentials
    for fault in unsuited_contractions(mol, x2c=_has(getattr(source, "_scf", source), "with_x2c")).values():
        warn(AccuracyWarning, fault)
    if isinstance(integrals, FittedIntegrals) and integrals.fitting.auxmol is not None:
        check_fitting(mol, integrals.fitting.auxmol)


def _has(source: Any, name: str) -> bool:
    """Asked in the usual way for an attribute that it lacks, a PySCF object imports all of PySCF."""
    return getattr_static(source, name, None) is not None


def _check_kind(source: Any) -> None:
    """Refuse, by name, each kind of object that cannot be a reference."""
    name = type(source).__name__
    if isinstance(source, (ucasci.UCASBase, scf.uhf.UHF)):
        raise InputError(
            f"the reference is unrestricted ({name}); use ROHF, or a CASSCF or CASCI built on it"
        )
    if isinstance(source, scf.hf.KohnShamDFT):
        raise InputError(
            f"a Kohn-Sham object ({name}) is not a reference; run CASCI or CASSCF on its orbitals"
        )
    if not isinstance(source, (mcscf.casci.CASBase, scf.hf.RHF)) or _has(source.mol, "lattice_vectors"):
        raise InputError(f"the reference must be a molecular CASSCF, CASCI, RHF or ROHF object, not {name}")
    if _has(source, "with_solvent"):
        raise InputError("the reference is solvated; solvent models are not supported")
    if _has(source, "_scf") and _has(source._scf, "with_solvent"):
        warn(
            InputWarning,
            "the solvent on the SCF object is ignored, as the CAS ignores it: results are gas-phase",
        )
    # A chkfile may hold no CI vector, but it holds the energy of the active space.
    if source.mo_coeff is None or (getattr(source, "ci", True) is None and source.e_cas is None):
        raise InputError(f"the reference ({name}) was never run; call its kernel() first")
    if np.iscomplexobj(source.mo_coeff):
        raise InputError("the reference has complex orbitals; only real ones are supported")


def _root(state: int | None, energies: np.ndarray) -> int:
    if state is None:
        return int(np.argmin(energies.round(_COMPARED_DECIMALS)))
    if isinstance(state, bool) or not isinstance(state, Integral) or not 0 <= state < len(energies):
        raise InputError(f"state must be an integer from 0 to {len(energies) - 1} here, not {state!r}")
    return int(state)


def _determinant(source: Any, open_shells: int) -> GivenState:
    """The state of a Hartree-Fock object."""
    space = cas_space([0] * open_shells, (open_shells, 0))
    return GivenState(space, space.determinant(0), source.e_tot)


def _scf_orbitals(source: Any) -> tuple[np.ndarray, int, int]:
    """The orbitals and the numbers of core and active ones. The open shells are the active space."""
    occupations = np.asarray(source.mo_occ)
    if not np.isin(occupations, (0, 1, 2)).all():
        raise InputError("the reference has fractional occupations; use a CASSCF or CASCI object instead")
    orbitals = np.array(source.mo_coeff)[:, np.argsort(-occupations, kind="stable")]
    return orbitals, int(np.sum(occupations == 2)), int(np.sum(occupations == 1))


def _cas_orbitals(source: Any) -> tuple[np.ndarray, int, int]:
    return np.array(source.mo_coeff), int(source.ncore), int(source.ncas)


def integrals_of(source: Any, mol: Any, orbitals: np.ndarray, ninternal: int) -> Integrals:
    """The two-electron integrals with which the object computed its energy."""
    # Objects that fit only their orbital Hessian have `with_df` too, but exact energies.
    mean_field = getattr(source, "_scf", source)
    if isinstance(source, mcscf.casci.CASBase):
        fitting = source.with_df if isinstance(source, fitted_cas._DFCAS) else None
    else:
        fitting = mean_field.with_df if isinstance(mean_field, df_jk._DFHF) else None
    sizes = (orbitals, ninternal, float(source.max_memory))
    if fitting:
        fitting = fitting.copy()
        fitting.mol, fitting.verbose = mol, 0
        return FittedIntegrals(fitting, *sizes)
    packed = getattr(mean_field, "_eri", None)
    if packed is None and mol is None:
        raise InputError(
            "the reference's orbitals do not match its molecule's basis, and it holds no integrals"
        )
    if packed is not None:
        packed = ao2mo.restore(8, packed, len(orbitals))
    return ExactIntegrals(mol, packed, *sizes)
