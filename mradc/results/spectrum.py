"""A broadened spectrum and the lines under it."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mradc.base.errors import InputError, unknown
from mradc.results import archive, files, plots
from mradc.results.files import PathLike
from mradc.results.tables import Table, numbers
from mradc.results.units import HARTREE_EV, convert

SHAPES = ("lorentzian", "gaussian")
MOST_POINTS = 1_000_000

_STORED = ("energies", "intensities", "stick_energies", "stick_strengths", "stick_labels")
_DESCRIPTION = ("kind", "broadening", "shape", "title")


class Spectrum:
    """Intensity per hartree on a grid of energies in hartree. A line's area is its strength.

    `broadening` is the half width at half maximum, in hartree.
    """

    def __init__(
        self,
        energies: ArrayLike,
        intensities: ArrayLike,
        kind: str,
        broadening: float,
        stick_energies: ArrayLike = (),
        stick_strengths: ArrayLike = (),
        stick_labels: Sequence[str] = (),
        shape: str = "lorentzian",
        title: str = "",
    ) -> None:
        self.energies = np.array(energies, dtype=float)
        self.intensities = np.array(intensities, dtype=float)
        self.kind = str(kind)
        self.broadening = float(broadening)
        self.stick_energies = np.array(stick_energies, dtype=float)
        self.stick_strengths = np.array(stick_strengths, dtype=float)
        self.stick_labels = [str(label) for label in stick_labels]
        self.shape = str(shape)
        self.title = str(title)

    @classmethod
    def from_sticks(
        cls,
        energies: np.ndarray,
        strengths: np.ndarray,
        kind: str,
        broadening: float = 0.01,
        window: Sequence[float] | None = None,
        points: int | None = None,
        shape: str = "lorentzian",
        labels: Sequence[str] = (),
        title: str = "",
    ) -> "Spectrum":
        """Broaden lines. By default the grid holds them all and resolves their width."""
        if not isinstance(broadening, Real) or not 0 < float(broadening) < np.inf:
            raise InputError("broadening must be a positive half width")
        if shape not in SHAPES:
            raise unknown("line shape", shape, SHAPES)
        if window is None:
            window = (energies.min() - 6 * broadening, energies.max() + 6 * broadening)
        grid = _grid(window, points, broadening)
        intensities = np.zeros_like(grid)
        for energy, strength in zip(energies, strengths, strict=True):
            intensities += strength * _profile((grid - energy) / broadening, shape) / broadening
        return cls(grid, intensities, kind, broadening, energies, strengths, labels, shape, title)

    @property
    def energies_ev(self) -> np.ndarray:
        return convert(self.energies, "eV")

    def peaks(self) -> np.ndarray:
        """Indices into the grid of the maxima that reach a thousandth of the highest point."""
        from scipy.signal import find_peaks

        return find_peaks(self.intensities, height=max(1e-3 * self.intensities.max(), 1e-12))[0]

    def plot(self, path: PathLike | None = None, unit: str = "eV", ax: Any = None) -> Any:
        """Draw on `ax`, or on a new figure, and save to `path` if given. Returns the axes."""
        with plots.canvas(path, ax) as axes:
            plots.draw_spectrum(axes, self, unit)
        return axes

    def table(self) -> str:
        """The peaks, as text."""
        peaks = self.peaks()
        low, high = self.energies_ev[[0, -1]]
        heading = (
            f"{self.title or self.kind} spectrum from {low:.2f} to {high:.2f} eV, "
            f"{self.shape.capitalize()} half width {self.broadening * HARTREE_EV:.3g} eV"
        )
        columns = [
            numbers("peak", np.arange(len(peaks)) + 1, 0),
            numbers("eV", self.energies_ev[peaks], 3),
            numbers("intensity per eV", self.intensities[peaks] / HARTREE_EV, 5),
        ]
        return Table([heading], columns).text()

    def to_dataframe(self) -> Any:
        import pandas

        columns = {"energy": self.energies, "energy_ev": self.energies_ev, "intensity": self.intensities}
        return pandas.DataFrame(columns | {"intensity_per_ev": self.intensities / HARTREE_EV})

    def to_dict(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in _DESCRIPTION + _STORED}
        return files.plain({"format_version": archive.FORMAT_VERSION} | fields)

    def to_json(self) -> str:
        return files.json_text(self.to_dict())

    def save(self, path: PathLike, unit: str = "eV") -> None:
        """Write the file that the suffix names: .h5, .json, .csv, .txt, .png, .svg or .pdf."""
        suffix = files.check_output(path, files.ARCHIVES + files.TABLES + files.PICTURES)
        if suffix in files.ARCHIVES:
            archive.save_results(path, "spectrum", self.to_arrays())
        elif suffix in files.PICTURES:
            self.plot(path, unit)
        else:
            files.write_table(path, self)

    def to_arrays(self) -> archive.Arrays:
        return {name: np.asarray(getattr(self, name)) for name in _DESCRIPTION + _STORED}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Spectrum":
        return cls(**{name: arrays[name] for name in _DESCRIPTION + _STORED})

    def __repr__(self) -> str:
        return self.table()

    def _repr_png_(self) -> bytes:
        return plots.png_bytes(self.plot(ax=plots.new_axes()))


def _grid(window: Sequence[float], points: int | None, broadening: float) -> np.ndarray:
    try:
        low, high = map(float, window)
    except (TypeError, ValueError):
        raise InputError(f"window must be two energies, not {window!r}") from None
    if not -np.inf < low < high < np.inf:
        raise InputError("window must run from a lower to a higher energy")
    if points is None:
        points = int(np.clip(8 * (high - low) / broadening, 1000, MOST_POINTS))
    if not isinstance(points, Integral) or not 2 <= int(points) <= MOST_POINTS:
        raise InputError(f"points must be a whole number from 2 to {MOST_POINTS}, not {points!r}")
    return np.linspace(low, high, points)


def _profile(x: np.ndarray, shape: str) -> np.ndarray:
    """Unit area, and half of the maximum at x = 1."""
    if shape == "gaussian":
        return np.sqrt(np.log(2) / np.pi) * np.exp(-np.log(2) * x**2)
    return 1 / (np.pi * (1 + x**2))
