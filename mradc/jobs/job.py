"""The Job: every option of a run. Each field is a TOML key and, with hyphens, a flag."""

import hashlib
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from mradc.base.errors import InputError, unknown
from mradc.jobs import values as to
from mradc.jobs.basis import Choice, files_of, to_choice
from mradc.jobs.geometry import to_atoms
from mradc.results.spectrum import MOST_POINTS
from mradc.results.units import UNITS

MOLECULE, FILE, ACTIVE, METHOD, ROOTS, OUTPUT = GROUPS = (
    "molecule",
    "FCIDUMP",
    "active space",
    "method",
    "states and spectra",
    "output",
)


def _key(group: str, default: Any, convert: to.Converter | None, shown: Any, text: str) -> Any:
    """`shown` is how the flag's value reads in the help: None for a switch, a tuple for several."""
    return field(default=default, metadata={"group": group, "convert": convert, "shown": shown, "help": text})


_COUNT, _FROM_ONE = to.integer(0), to.integer(1)
_LENGTH = to.choice(("angstrom", "bohr"), å="angstrom", ang="angstrom", angstroms="angstrom", au="bohr")
_SPACE = to.pair(_COUNT, "electrons and orbitals")
_RANGE = to.pair(to.number, "the lowest and highest energy in eV")


@dataclass(frozen=True, kw_only=True)
class Job:
    """One run, checked as far as it can be without building the molecule.

    `geometry` may be a file, text or a list; it is kept as a tuple of (symbol, (x, y, z)) in `unit`.
    """

    geometry: Any = _key(MOLECULE, None, None, "FILE", "an XYZ file, or the atoms as text")
    unit: str = _key(MOLECULE, None, _LENGTH, "UNIT", "of the geometry: angstrom (default) or bohr")
    charge: int = _key(MOLECULE, 0, to.integer(), "N", "total charge")
    spin: int | None = _key(
        MOLECULE, None, _COUNT, "2S", "unpaired electrons of the reference (default: 0 or 1)"
    )
    basis: Choice | None = _key(MOLECULE, None, to_choice, "BASIS", "a name, a file, or O=NAME,default=NAME")
    ecp: Choice | None = _key(
        MOLECULE, None, to_choice, "ECP", "core potentials: a name or a file (default: those of the basis)"
    )
    cartesian: bool = _key(MOLECULE, False, to.switch, None, "Cartesian instead of spherical functions")
    symmetry: bool | str = _key(
        MOLECULE, True, to.switch_or_word, "GROUP", "on (default), off, D2h or a subgroup"
    )
    x2c: bool = _key(MOLECULE, False, to.switch, None, "the spin-free X2C Hamiltonian")
    density_fit: bool = _key(MOLECULE, False, to.switch, None, "fit all two-electron integrals")
    auxbasis: Choice | None = _key(
        MOLECULE, None, to_choice, "BASIS", "the fitting basis; implies density fitting"
    )

    fcidump: Path | None = _key(FILE, None, to.path, "FILE", "integrals to use instead of a molecule")
    dipoles: Path | None = _key(
        FILE, None, to.path, "FILE", "a .npy array (3, NORB, NORB) of dipole integrals"
    )

    cas: tuple[int, int] | None = _key(
        ACTIVE, None, _SPACE, ("NELEC", "NORB"), "active electrons and orbitals"
    )
    active_irreps: dict[str, int] | None = _key(
        ACTIVE, None, to.table(_COUNT), "A1=2,B2=2", "active orbitals by irrep"
    )
    core_irreps: dict[str, int] | None = _key(
        ACTIVE, None, to.table(_COUNT), "A1=2,B1=1", "core orbitals by irrep"
    )
    active_orbitals: tuple[int, ...] = _key(
        ACTIVE, (), to.several(_FROM_ONE), "3,4,6", "active orbitals, from 1"
    )
    avas: tuple[str, ...] = _key(ACTIVE, (), to.several(to.word), "'C 2pz,O 2p'", "atomic orbitals for AVAS")
    avas_threshold: float = _key(ACTIVE, 0.2, to.positive, "X", "the least weight that AVAS keeps")
    start: str | None = _key(ACTIVE, None, to.choice(("hf", "mp2")), "hf|mp2", "the orbitals to choose from")
    casci: bool = _key(ACTIVE, False, to.switch, None, "do not optimise the orbitals")
    reference_irrep: str | None = _key(ACTIVE, None, to.word, "NAME", "irrep of the reference state")
    state_average: int = _key(ACTIVE, 1, _FROM_ONE, "N", "average the orbitals over N states")
    state: int = _key(ACTIVE, 0, _COUNT, "N", "which of them is the reference, from 0")

    method: str = _key(
        METHOD, "mr-adc(1)", to.lower_case, "NAME", "mr-adc(0), mc-tda, mr-adc(1), (2) or (2)-x"
    )
    kind: str = _key(METHOD, "ee", to.lower_case, "KIND", "ee, ip or ea")
    ncvs: int = _key(METHOD, 0, _COUNT, "N", "core-valence separation for the N lowest core orbitals")
    edge: tuple[int | str, ...] = _key(
        METHOD, (), to.several(to.index_or_label), "'C 1s'", "the same for one edge"
    )
    frozen: int = _key(METHOD, 0, _COUNT, "N", "freeze the N lowest core orbitals")
    ncasci: int | None = _key(METHOD, None, _COUNT, "N", "keep only N CASCI states (default: all)")
    amplitudes: str | None = _key(METHOD, None, to.lower_case, "NAME", "paper or gno (default: the method's)")
    second_order: str = _key(METHOD, "core-external", to.lower_case, "NAME", "core-external or full")
    thresholds: dict[str, float] | None = _key(
        METHOD, None, to.table(to.number, True), "h=1e-6", "overlap cuts"
    )
    resolvent: str | None = _key(METHOD, None, to.lower_case, "NAME", "linear or imaginary-time")
    theory: Path | None = _key(METHOD, None, to.path, "FOLDER", "kernels from `mradc generate THEORY --out`")
    max_memory: float | None = _key(METHOD, None, to.positive, "MB", "memory limit (default: PySCF's)")

    nroots: int = _key(ROOTS, 6, _FROM_ONE, "N", "number of states")
    multiplicity: int | None = _key(
        ROOTS, None, to.or_any(_FROM_ONE), "2S+1", "of the final states (default: any)"
    )
    irrep: str | None = _key(ROOTS, None, to.or_any(to.word), "NAME", "of the final states (default: any)")
    tol: float = _key(ROOTS, 1e-6, to.positive, "X", "residual at which a state is converged")
    max_cycle: int = _key(ROOTS, 200, _FROM_ONE, "N", "most iterations of the eigensolver")
    sensitivity: bool = _key(ROOTS, False, to.switch, None, "solve again with the overlap cuts moved tenfold")
    window: tuple[float, float] | None = _key(
        ROOTS, None, _RANGE, ("LOW", "HIGH"), "the spectrum in this eV range"
    )
    broadening: float = _key(ROOTS, 0.27211386245988, to.positive, "EV", "half width of the lines")
    points: int = _key(ROOTS, 1000, to.integer(2), "N", "grid points in the window")

    output: tuple[Path, ...] = _key(
        OUTPUT, (), to.several(to.path, False), "FILE", "write this file; repeatable"
    )
    plot_unit: str = _key(
        OUTPUT, "eV", to.choice(UNITS), "UNIT", "of the energy axis: eV, nm, cm-1 or hartree"
    )
    checkpoint: Path | None = _key(
        OUTPUT, None, to.path, "FILE.h5", "keep results and restart data; resume from it"
    )
    json: bool = _key(OUTPUT, False, to.switch, None, "print one JSON object instead of the table")
    verbose: int = _key(OUTPUT, 3, _COUNT, "N", "0 hides progress; from 4 on, a log goes to standard error")

    def __post_init__(self) -> None:
        for key in fields(self):
            value, convert = getattr(self, key.name), key.metadata["convert"]
            if convert is not None:
                object.__setattr__(self, key.name, key.default if value is None else convert(key.name, value))
        if self.geometry is not None:
            object.__setattr__(self, "geometry", to_atoms(self.geometry, self.unit))
            object.__setattr__(self, "unit", self.unit or "angstrom")
        self._check_source()
        self._check_active_space()
        self._check_window()

    def replace(self, **keys: Any) -> "Job":
        """A copy with other values."""
        check_keys(keys)
        return replace(self, **keys)

    def input_files(self) -> list[Path]:
        """The files that are read when the job runs."""
        named = [self.fcidump, self.dipoles]
        named += [path for choice in (self.basis, self.auxbasis, self.ecp) for path in files_of(choice)]
        return [path for path in named if path is not None]

    def reference_identity(self) -> dict[str, Any]:
        """All that decides the reference, in JSON's types. A file counts by its content, not its name."""
        return {name: _fingerprint(getattr(self, name)) for name in self._changed(MOLECULE, FILE, ACTIVE)}

    def _changed(self, *groups: str) -> list[str]:
        keys = [key for key in fields(self) if key.metadata["group"] in groups]
        return [key.name for key in keys if getattr(self, key.name) != key.default]

    def _check_source(self) -> None:
        if (self.geometry is None) == (self.fcidump is None):
            raise InputError("a job needs either a geometry or an fcidump, and not both")
        if self.fcidump is None:
            if self.basis is None:
                raise InputError("no basis is given: set basis, as in --basis cc-pvdz")
            if self.dipoles is not None:
                raise InputError("dipoles go with an FCIDUMP; those of a molecule are computed")
            return
        if self.cas is None:
            raise InputError("an FCIDUMP needs its active space: set cas, as in --cas NELEC NORB")
        for name in self._changed(MOLECULE, ACTIVE):
            if name not in ("cas", "casci"):
                raise InputError(
                    f"{name} does not apply to an FCIDUMP, which fixes the orbitals and the spin"
                )

    def _check_active_space(self) -> None:
        ways = [name for name in ("active_irreps", "active_orbitals", "avas") if getattr(self, name)]
        faults = (
            (len(ways) > 1, f"choose the active space one way, not by both {' and '.join(ways[:2])}"),
            (self.core_irreps and not self.active_irreps, "core_irreps needs active_irreps"),
            (
                self.active_irreps and self.core_irreps is None and not self.cas,
                "active_irreps needs cas or core_irreps to fix the number of active electrons",
            ),
            (self.avas and self.start == "mp2", "avas starts from Hartree-Fock orbitals, not from mp2"),
            (not self.avas and "avas_threshold" in self._changed(ACTIVE), "avas_threshold needs avas"),
            (
                self.state >= self.state_average,
                f"state {self.state} needs state_average of {self.state + 1} or more",
            ),
        )
        for fault, message in faults:
            if fault:
                raise InputError(message)
        if not ways and not self.cas and self._changed(ACTIVE):
            raise InputError(f"{self._changed(ACTIVE)[0]} needs an active space: set cas, for example")

    def _check_window(self) -> None:
        if self.window is None:
            return
        if self.window[0] >= self.window[1]:
            raise InputError("window must run from a lower to a higher energy")
        if self.points > MOST_POINTS:
            raise InputError(f"points must be at most {MOST_POINTS}")
        for name in ("multiplicity", "irrep", "sensitivity"):
            if getattr(self, name):
                raise InputError(f"{name} is for single states, and a window gives the whole spectrum")


def check_keys(keys: Any) -> None:
    """Refuse a name that is no key of a job, and suggest the right one."""
    known = [key.name for key in fields(Job)]
    for name in keys:
        if name not in known:
            raise unknown("key", name, known)


def _fingerprint(value: Any) -> Any:
    if isinstance(value, Path):
        with value.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    if isinstance(value, dict):
        return {name: _fingerprint(item) for name, item in value.items()}
    return [_fingerprint(item) for item in value] if isinstance(value, tuple) else value
