"""Drawing with matplotlib, which is imported only when something is drawn."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from mradc.base.errors import InputError
from mradc.results.files import PICTURES, PathLike, check_output, replacing
from mradc.results.tables import term_mathtext
from mradc.results.units import DEGENERATE, convert, unit_name

if TYPE_CHECKING:
    from mradc.results.spectrum import Spectrum

ENERGY_NAMES = {"ee": "Excitation energy", "ip": "Ionisation energy", "ea": "E(N+1) - E(N)"}

_SIZE_INCHES = (6.4, 4.0)
_CURVE, _STICKS = "#1f5fa8", "#333333"
_HEADROOM = 1.15
_MOST_LABELS = 10


def new_axes() -> Any:
    """Axes outside pyplot, which need no screen and leave no global state."""
    from matplotlib.figure import Figure

    return Figure(figsize=_SIZE_INCHES, layout="constrained").subplots()


@contextmanager
def canvas(path: PathLike | None, ax: Any) -> Iterator[Any]:
    """Axes to draw on: the caller's, else new ones. The figure is then saved if there is a path."""
    suffix = "" if path is None else check_output(path, PICTURES)
    if ax is None and path is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=_SIZE_INCHES, layout="constrained")[1]
    elif ax is None:
        ax = new_axes()
    yield ax
    if path is not None:
        with replacing(path) as scratch:
            ax.figure.savefig(scratch, format=suffix[1:], dpi=300)


def user_text(text: str) -> str:
    """A user's text for matplotlib: typeset where it is valid mathtext, and else drawn as it was written."""
    from matplotlib.cbook import is_math_text
    from matplotlib.mathtext import MathTextParser

    def drawable(line: str) -> str:
        line = "".join(letter if letter.isprintable() else " " for letter in line)
        try:
            if is_math_text(line):
                MathTextParser("path").parse(line)
        except (ValueError, RecursionError):
            return line.replace("$", r"\$")
        return line

    return "\n".join(drawable(line) for line in text.split("\n"))


def png_bytes(ax: Any) -> bytes:
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def draw_spectrum(ax: Any, spectrum: "Spectrum", unit: str) -> None:
    """The broadened curve on the left axis and the sticks on the right."""
    unit = unit_name(unit)
    per = "eV" if unit == "nm" else unit
    shown = np.ones(len(spectrum.energies), bool)
    if unit == "nm":
        # Wavelengths run to infinity as the energy goes to zero.
        shown = spectrum.energies > max(spectrum.energies[-1] / 20, 1e-9)
        if shown.sum() < 2:
            raise InputError("a plot in nm needs positive energies")
    grid = spectrum.energies[shown]
    x, y = convert(grid, unit), spectrum.intensities[shown] / convert(1.0, per)
    ax.plot(x, y, color=_CURVE, linewidth=1.4)
    ax.fill_between(x, y, color=_CURVE, alpha=0.12, linewidth=0)
    ax.set_xlim(x.min(), x.max())
    ax.set_xlabel("Wavelength (nm)" if unit == "nm" else f"{ENERGY_NAMES[spectrum.kind]} ({_typeset(unit)})")
    ax.set_ylabel(f"Intensity (per {_typeset(per)})", color=_CURVE)
    ax.set_title(user_text(spectrum.title), fontsize="medium")

    energies, strengths, labels = _levels(spectrum, grid[0], grid[-1])
    below_zero = min(_depth(y), _depth(strengths))
    _scale(ax, y, below_zero)
    if not len(energies):
        return
    right = ax.twinx()
    positions = convert(energies, unit)
    right.vlines(positions, 0, strengths, color=_STICKS, linewidth=1.1)
    right.set_ylabel("Oscillator strength" if spectrum.kind == "ee" else "Spectroscopic factor")
    _scale(right, strengths, below_zero)
    if any(labels):
        right.plot(positions, np.zeros_like(positions), "|", color=_STICKS, markersize=6, clip_on=False)
        curve = np.interp(energies, grid, y) * _height(strengths) / _height(y)
        _label(right, positions, strengths, np.maximum(strengths, curve).clip(0), labels)


def draw_curves(ax: Any, values: np.ndarray, curves: dict[str, np.ndarray], unit: str) -> None:
    """Potential curves, in one colour for each term, above the lowest point of the reference's."""
    unit = unit_name(unit)
    if unit == "nm":
        raise InputError("potential curves cannot be drawn in nm")
    if np.isnan(curves["reference"]).all():
        raise InputError("there is nothing to draw: every point of the scan failed")
    order, zero = np.argsort(values), np.nanmin(curves["reference"])
    styles: dict[str, dict[str, str]] = {"reference": {"color": "black", "marker": "o"}}
    named = set()
    for name, energies in curves.items():
        term = name.split()[-1]
        count = len(styles) - 1
        style = styles.setdefault(term, {"color": f"C{count % 10}", "marker": "osD^v"[count // 10 % 5]})
        label = None if term in named else term_mathtext(term)
        named.add(term)
        ax.plot(values[order], convert(energies[order] - zero, unit), markersize=3, label=label, **style)
    ax.set_ylabel(f"Energy ({_typeset(unit)})")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=1 + len(named) // 14)


def _typeset(unit: str) -> str:
    return unit.replace("-1", "$^{-1}$")


def _height(values: np.ndarray) -> float:
    largest = float(np.abs(values).max(initial=0))
    return largest if largest > 1e-12 else 1.0


def _depth(values: np.ndarray) -> float:
    """How far the values reach below zero, as a fraction of their range. Emission is negative."""
    return float(values.min(initial=0)) / _height(values)


def _scale(ax: Any, values: np.ndarray, below_zero: float) -> None:
    ax.set_ylim(_HEADROOM * _height(values) * below_zero, _HEADROOM * _height(values))


def _levels(spectrum: "Spectrum", low: float, high: float) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """One stick for each degenerate level in the window, named after its brightest state."""
    inside = np.flatnonzero((spectrum.stick_energies >= low) & (spectrum.stick_energies <= high))
    inside = inside[np.argsort(spectrum.stick_energies[inside], kind="stable")]
    breaks = np.flatnonzero(np.diff(spectrum.stick_energies[inside]) > DEGENERATE) + 1
    levels = [level for level in np.split(inside, breaks) if len(level)]
    brightest = [level[np.abs(spectrum.stick_strengths[level]).argmax()] for level in levels]
    return (
        spectrum.stick_energies[brightest],
        np.array([spectrum.stick_strengths[level].sum() for level in levels]),
        [spectrum.stick_labels[state] if spectrum.stick_labels else "" for state in brightest],
    )


def _label(
    ax: Any, positions: np.ndarray, strengths: np.ndarray, tops: np.ndarray, labels: list[str]
) -> None:
    """Name the brightest sticks, above `tops`, and leave out a name that would cover another."""
    width, height = abs(np.subtract(*ax.get_xlim())), _height(strengths)
    placed: list[int] = []
    for stick in np.argsort(-np.abs(strengths), kind="stable")[:_MOST_LABELS]:
        near = np.abs(positions[placed] - positions[stick]) < 0.06 * width
        level = np.abs(tops[placed] - tops[stick]) < 0.08 * height
        if abs(strengths[stick]) > 0.02 * height and not np.any(near & level):
            placed.append(stick)
            top = (positions[stick], tops[stick])
            ax.annotate(
                user_text(term_mathtext(labels[stick])), top, (0, 4), textcoords="offset points", ha="center"
            )
