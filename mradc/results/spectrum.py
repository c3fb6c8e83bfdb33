"""A broadened spectrum and the lines under it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mradc.base import values
from mradc.base.errors import unknown
from mradc.results import archive, files, plots
from mradc.results.files import PathLike
from mradc.results.kinds import SpectrumKind
from mradc.results.tables import Table, numbers
from mradc.results.units import DARK, HARTREE_EV, convert

SHAPES = ("lorentzian", "gaussian")
BROADENING = 0.01  # hartree: the default half width
POINTS, MOST_POINTS = 1000, 1_000_000
grid_size = values.integer(2, MOST_POINTS)

_POINTS_PER_HALF_WIDTH = 8
_MARGIN = 6  # half widths beyond the outer lines, where a Lorentzian has fallen to 3%
_LOWEST_PEAK = 1e-3  # of the highest point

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
        kind: str | SpectrumKind,
        broadening: float,
        stick_energies: ArrayLike = (),
        stick_strengths: ArrayLike = (),
        stick_labels: Sequence[str] = (),
        shape: str = "lorentzian",
        title: str = "",
    ) -> None:
        self.energies = np.array(energies, dtype=float)
        self.intensities = np.array(intensities, dtype=float)
        self.spectrum_kind = kind if isinstance(kind, SpectrumKind) else SpectrumKind.shipped(kind)
        self.kind = self.spectrum_kind.name
        self.broadening = float(broadening)
        self.stick_energies = np.array(stick_energies, dtype=float)
        self.stick_strengths = np.array(stick_strengths, dtype=float)
        self.stick_labels = [str(label) for label in stick_labels]
        self.shape = str(shape)
        self.title = str(title)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first pickles hold only the name of the kind."""
        vars(self).update(state)
        if "spectrum_kind" not in state:
            self.spectrum_kind = SpectrumKind.shipped(self.kind)

    @classmethod
    def from_sticks(
        cls,
        energies: np.ndarray,
        strengths: np.ndarray,
        kind: str | SpectrumKind,
        broadening: float = BROADENING,
        window: Sequence[float] | None = None,
        points: int | None = None,
        shape: str = "lorentzian",
        labels: Sequence[str] = (),
        title: str = "",
    ) -> "Spectrum":
        """Broaden lines. By default the grid holds them all and resolves their width."""
        grid, intensities = broadened(energies, strengths, broadening, window, points, shape)
        return cls(grid, intensities, kind, broadening, energies, strengths, labels, shape, title)

    @property
    def energies_ev(self) -> np.ndarray:
        """`energies` in eV."""
        return convert(self.energies, "eV")

    def peaks(self) -> np.ndarray:
        """Indices into the grid of the maxima that reach a thousandth of the highest point."""
        from scipy.signal import find_peaks

        return find_peaks(self.intensities, height=max(_LOWEST_PEAK * self.intensities.max(), DARK))[0]

    def plot(self, path: PathLike | None = None, unit: str = "eV", ax: Any = None) -> Any:
        """Draw on `ax`, or on a new figure, and save to `path` if given. Returns the axes."""
        return plots.picture([partial(self.draw, unit=unit)], path, ax)

    def draw(self, ax: Any, unit: str) -> None:
        kind = self.spectrum_kind
        curve = plots.Curve(self.energies, self.intensities)
        sticks = plots.StickLines(self.stick_energies, self.stick_strengths, self.stick_labels)
        captions = plots.Captions(self.title, kind.energy_name, kind.strength_name)
        plots.draw_spectrum(ax, curve, sticks, captions, unit)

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
        """One row for each point of the grid."""
        import pandas

        columns = {"energy": self.energies, "energy_ev": self.energies_ev, "intensity": self.intensities}
        return pandas.DataFrame(columns | {"intensity_per_ev": self.intensities / HARTREE_EV})

    def to_dict(self) -> dict[str, Any]:
        """What `to_json` writes, as a dictionary."""
        fields = {name: getattr(self, name) for name in _DESCRIPTION + _STORED}
        return files.plain({"format_version": archive.FORMAT_VERSION} | self.spectrum_kind.to_dict() | fields)

    def to_json(self) -> str:
        """As strict JSON text."""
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
        arrays = {name: np.asarray(getattr(self, name)) for name in _DESCRIPTION + _STORED}
        return arrays | self.spectrum_kind.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Spectrum":
        kind = SpectrumKind.from_arrays(str(arrays["kind"]), arrays)
        return cls(kind=kind, **{name: arrays[name] for name in _DESCRIPTION + _STORED if name != "kind"})

    def __repr__(self) -> str:
        return self.table()

    def _repr_png_(self) -> bytes:
        return plots.png_bytes(self.plot(ax=plots.new_axes()[0]))


def broadened(
    energies: np.ndarray,
    strengths: np.ndarray,
    broadening: float,
    window: Sequence[float] | None = None,
    points: int | None = None,
    shape: str = "lorentzian",
) -> tuple[np.ndarray, np.ndarray]:
    """A grid, and on it the sum of lines whose areas are the strengths."""
    broadening = values.positive("broadening", broadening)
    if shape not in SHAPES:
        raise unknown("line shape", shape, SHAPES)
    if window is None:
        window = (energies.min() - _MARGIN * broadening, energies.max() + _MARGIN * broadening)
    grid = even_grid(window, points, broadening)
    intensities = np.zeros_like(grid)
    for energy, strength in zip(energies, strengths, strict=True):
        intensities += strength * _profile((grid - energy) / broadening, shape) / broadening
    return grid, intensities


def even_grid(window: Sequence[float], points: int | None, broadening: float) -> np.ndarray:
    """Without a number of points, enough of them to resolve the lines."""
    low, high = values.energy_range("window", window)
    if points is None:
        points = int(np.clip(_POINTS_PER_HALF_WIDTH * (high - low) / broadening, POINTS, MOST_POINTS))
    return np.linspace(low, high, grid_size("points", points))


def _profile(x: np.ndarray, shape: str) -> np.ndarray:
    """Unit area, and half of the maximum at x = 1."""
    if shape == "gaussian":
        return np.sqrt(np.log(2) / np.pi) * np.exp(-np.log(2) * x**2)
    return 1 / (np.pi * (1 + x**2))
