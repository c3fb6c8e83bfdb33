"""A broadened spectrum from Lanczos chains that start at the moment vectors. No root need converge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import eigh_tridiagonal

TOLERANCE = 1e-5  # of the highest intensity in the window
CHECK_EVERY = 20
EXHAUSTED = 1e-9
Sticks = tuple[np.ndarray, np.ndarray]


def lorentzians(grid: np.ndarray, sticks: Sticks, half_width: float) -> np.ndarray:
    energies, weights = sticks
    return half_width / np.pi * (1 / ((grid[:, None] - energies) ** 2 + half_width**2) @ weights)


@dataclass
class _Chain:
    weight: float
    current: np.ndarray
    previous: np.ndarray | float = 0.0
    diagonal: list[float] = field(default_factory=list)
    couplings: list[float] = field(default_factory=lambda: [0.0])
    intensities: np.ndarray | float = np.inf
    calm: int = 0  # checks in a row at which the intensities had not moved

    @property
    def finished(self) -> bool:
        return self.calm >= 2

    def advance(self, image: np.ndarray) -> None:
        image -= self.couplings[-1] * self.previous
        self.diagonal.append(float(image @ self.current))
        image -= self.diagonal[-1] * self.current
        self.couplings.append(float(np.linalg.norm(image)))
        if self.couplings[-1] < EXHAUSTED:
            self.calm = 2
        else:
            self.previous, self.current = self.current, image / self.couplings[-1]

    def sticks(self, times_energy: bool) -> Sticks:
        energies, vectors = eigh_tridiagonal(self.diagonal, self.couplings[1:-1])
        return energies, self.weight * vectors[0] ** 2 * (energies if times_energy else 1)


def spectral_sticks(
    multiply: Callable[[np.ndarray], np.ndarray],
    sectors: Sequence[tuple[np.ndarray, float]],
    starts: np.ndarray,
    grid: np.ndarray,
    half_width: float,
    times_energy: bool,
    max_steps: int,
    on_step: Callable[[], object],
) -> tuple[Sticks, bool]:
    """Nodes and weights that give the spectrum on the grid, and whether it converged.

    Each sector comes with the factor of its strengths. `times_energy` makes them oscillator strengths.
    """
    chains = []
    for coordinates, factor in sectors:
        # The sum over the start vectors is unchanged by a rotation, which leaves few that matter.
        pieces = starts.take(coordinates, axis=1)
        values, rotation = np.linalg.eigh(pieces @ pieces.T)
        kept = np.flatnonzero(values > 1e-13 * max(1.0, values.max()))
        chains.append(
            [_Chain(factor * values[n], rotation[:, n] @ pieces / np.sqrt(values[n])) for n in kept]
        )
    everything = [chain for own in chains for chain in own]
    for steps in range(1, max_steps + 1):
        going = [[chain for chain in own if not chain.finished] for own in chains]
        if not any(going):
            break
        merged = np.zeros((max(map(len, going)), starts.shape[1]))
        for (coordinates, _), own in zip(sectors, going, strict=True):
            for row, chain in zip(merged, own, strict=False):
                row[coordinates] = chain.current
        merged = multiply(merged)
        for (coordinates, _), own in zip(sectors, going, strict=True):
            for row, chain in zip(merged, own, strict=False):
                chain.advance(row[coordinates])
        on_step()
        if steps % (CHECK_EVERY * (1 + steps // 400)) == 0:
            _check(everything, grid, half_width, times_energy)
    sticks = [chain.sticks(times_energy) for chain in everything]
    energies, weights = (np.concatenate([np.zeros(0), *(pair[n] for pair in sticks)]) for n in (0, 1))
    return (energies, weights), all(chain.finished for chain in everything)


def _check(chains: Sequence[_Chain], grid: np.ndarray, half_width: float, times_energy: bool) -> None:
    changes = []
    for chain in chains:
        if not chain.finished or np.ndim(chain.intensities) == 0:
            intensities = lorentzians(grid, chain.sticks(times_energy), half_width)
            changes.append((chain, np.abs(intensities - chain.intensities).max()))
            chain.intensities = intensities
    allowed = TOLERANCE * np.abs(sum(chain.intensities for chain in chains)).max() / np.sqrt(len(chains))
    for chain, change in changes:
        if not chain.finished:
            chain.calm = chain.calm + 1 if change <= allowed else 0


def lines(sticks: Sticks, low: float, high: float) -> Sticks:
    """The nodes within a window. Chains find the same root, and find it repeatedly, so those are merged."""
    energies, weights = sticks
    inside = np.flatnonzero((energies >= low) & (energies <= high) & (np.abs(weights) > 1e-10))
    inside = inside[np.argsort(energies[inside])]
    line = np.cumsum(np.diff(energies[inside], prepend=-np.inf) > 1e-6) - 1
    totals = np.bincount(line, weights[inside])
    return np.bincount(line, weights[inside] * energies[inside]) / totals, totals
