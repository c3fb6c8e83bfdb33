"""Spectra whose intensities have a unit of their own: circular dichroism and two-photon absorption."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mradc.results import files, plots
from mradc.results.files import PathLike
from mradc.results.units import convert


@dataclass(frozen=True, eq=False, repr=False)
class Bands:
    """`intensities`, in `unit`, on a grid of photon `energies` in hartree."""

    energies: np.ndarray
    intensities: np.ndarray
    unit: str
    column: str  # the name of the intensities in a file
    sticks: plots.StickLines
    captions: plots.Captions

    @property
    def energies_ev(self) -> np.ndarray:
        """The grid in eV."""
        return convert(self.energies, "eV")

    def draw(self, ax: Any, unit: str) -> None:
        plots.draw_spectrum(
            ax, plots.Curve(self.energies, self.intensities), self.sticks, self.captions, unit
        )

    def plot(self, path: PathLike | None = None, unit: str = "eV", ax: Any = None) -> Any:
        """Draw on `ax`, or on a new figure, and save to `path` if given. Returns the axes."""
        return plots.picture([partial(self.draw, unit=unit)], path, ax)

    def to_dataframe(self) -> Any:
        """One row for each point of the grid."""
        import pandas

        columns = {"energy": self.energies, "energy_ev": self.energies_ev}
        return pandas.DataFrame(
            columns | {"wavelength_nm": convert(self.energies, "nm"), self.column: self.intensities}
        )

    def save(self, path: PathLike, unit: str = "eV") -> None:
        """Write the file that the suffix names: .csv, .png, .svg or .pdf."""
        if files.check_output(path, (".csv", *files.PICTURES)) in files.PICTURES:
            self.plot(path, unit)
        else:
            files.write_table(path, self)

    def __repr__(self) -> str:
        low, high = self.energies_ev[[0, -1]]
        return f"<Bands: {self.captions.title}, from {low:.2f} to {high:.2f} eV, in {self.unit}>"

    def _repr_png_(self) -> bytes:
        return plots.png_bytes(self.plot(ax=plots.new_axes()[0]))
