"""One-electron densities of states: their natural orbitals, and Molden and cube files of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pyscf.tools import cubegen

from mradc.base import values
from mradc.base.errors import InputError
from mradc.base.replacing import replacing
from mradc.results.additions import Addition
from mradc.results.files import CUBE, MOLDEN, PathLike, check_output
from mradc.results.orbitals import DrawnOrbital, OrbitalBasis
from mradc.results.tables import Column, numbers

SPACING, MARGIN = 0.25, 6.0  # of a cube's grid, in bohr; the margin holds a low Rydberg orbital
_MOST_POINTS = 100_000_000
_NOISE = 1e-9  # a smaller change of an occupation has no orbital of its own


@dataclass(frozen=True, eq=False)
class OrbitalDensity:
    """A spin-summed density as its natural orbitals, by falling occupation.

    `mo_coefficients` has a column for each, over the canonical orbitals of the reference.
    """

    name: str
    occupations: np.ndarray
    mo_coefficients: np.ndarray
    basis: OrbitalBasis | None

    @classmethod
    def of(
        cls, name: str, density: np.ndarray, basis: OrbitalBasis | None, only_positive: bool = False
    ) -> "OrbitalDensity":
        occupations, orbitals = (each[..., ::-1] for each in np.linalg.eigh(density))
        kept = occupations > (_NOISE if only_positive else -np.inf)
        return cls(name, occupations[kept], orbitals[:, kept], basis)

    @property
    def electrons(self) -> float:
        """The sum of the occupations."""
        return float(self.occupations.sum())

    @property
    def coefficients(self) -> np.ndarray:
        """Over the atomic basis."""
        return self._atomic_basis().mo_coeff @ self.mo_coefficients

    @property
    def density(self) -> np.ndarray:
        """The matrix over the atomic basis, as PySCF takes it."""
        return self.coefficients * self.occupations @ self.coefficients.T

    def save(
        self, path: PathLike, orbital: int | None = None, spacing: float = SPACING, margin: float = MARGIN
    ) -> None:
        """Write the orbitals to a .molden file, or the density to a .cube file, whose grid is in bohr.

        With `orbital`, counted from 0, the file holds that one alone.
        """
        suffix, basis = check_output(path, MOLDEN + CUBE), self._atomic_basis()
        count = len(self.occupations)
        if not count and (suffix in MOLDEN or orbital is not None):
            raise InputError(f"there is no orbital to write: the {self.name} density vanishes")
        chosen = range(count) if orbital is None else [values.integer(0, count - 1)("orbital", orbital)]
        if suffix in MOLDEN:
            entries = [
                (f"{self.name}{n + 1}", 0.0, self.occupations[n], self.mo_coefficients[:, n]) for n in chosen
            ]
            basis.write_molden(path, [DrawnOrbital(*entry) for entry in entries])
            return
        mol = basis.restored()
        grid = {
            "resolution": values.positive("spacing", spacing),
            "margin": values.positive("margin", margin),
        }
        if (
            np.prod((np.ptp(mol.atom_coords(), axis=0) + 2 * grid["margin"]) / grid["resolution"])
            > _MOST_POINTS
        ):
            raise InputError(f"that grid has more than {_MOST_POINTS:,} points; raise the spacing")
        with replacing(path) as scratch:
            if orbital is None:
                cubegen.density(mol, str(scratch), self.density, **grid)
            else:
                cubegen.orbital(mol, str(scratch), self.coefficients[:, chosen[0]], **grid)

    def _atomic_basis(self) -> OrbitalBasis:
        if self.basis is None:
            raise InputError("drawing orbitals needs atoms and a basis set, and an FCIDUMP has neither")
        return self.basis

    def __repr__(self) -> str:
        listed = np.array2string(self.occupations, precision=4, suppress_small=True, threshold=12)
        return f"<OrbitalDensity: {self.name}, {self.electrons:.4f} electrons, {listed}>"


@dataclass(frozen=True, repr=False)
class StateDensities(Addition):
    """The correlated reference's density, and what each state adds to it, over the canonical orbitals."""

    NAME = "densities"

    reference: np.ndarray
    differences: np.ndarray

    def natural(self, state: int | None, basis: OrbitalBasis | None) -> OrbitalDensity:
        return OrbitalDensity.of(
            "natural", self.reference + (0 if state is None else self.differences[state]), basis
        )

    def attachment(self, state: int, basis: OrbitalBasis | None) -> OrbitalDensity:
        return OrbitalDensity.of("attachment", self.differences[state], basis, only_positive=True)

    def detachment(self, state: int, basis: OrbitalBasis | None) -> OrbitalDensity:
        return OrbitalDensity.of("detachment", -self.differences[state], basis, only_positive=True)

    def save_beside(self, path: PathLike, basis: OrbitalBasis) -> None:
        """Write NAME_STATE_DENSITY.SUFFIX for NAME.SUFFIX. The reference is state 0."""
        target = Path(path)
        densities = [(0, self.natural(None, basis))] + [
            (state + 1, make(state, basis))
            for state in range(len(self.differences))
            for make in (self.natural, self.attachment, self.detachment)
        ]
        for number, density in densities:
            if len(density.occupations):
                density.save(target.with_stem(f"{target.stem}_{number}_{density.name}"))

    def frame_columns(self) -> dict[str, np.ndarray]:
        changes = np.linalg.eigvalsh(self.differences)
        return {"detached": (-changes).clip(0).sum(axis=1), "attached": changes.clip(0).sum(axis=1)}

    def columns(self) -> list[Column]:
        return [numbers(name, electrons, 2) for name, electrons in self.frame_columns().items()]

    def notes(self) -> list[str]:
        return ["detached, attached: electrons in the two parts of the difference density"]

    def to_dict(self) -> dict[str, Any]:
        """Without the matrices, which only an HDF5 file holds."""
        return self.frame_columns() | {
            "reference_occupations": self.natural(None, None).occupations,
            "occupations": [self.natural(state, None).occupations for state in range(len(self.differences))],
        }
