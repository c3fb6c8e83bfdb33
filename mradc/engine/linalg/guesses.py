"""Where the search for the lowest roots starts."""

from collections.abc import Callable, Sequence

import numpy as np

from mradc.base import threads

from .matrix import Sector, SectorMatrix, Vectors
from .preconditioner import UNCERTAIN_DIAGONAL
from .subspace import IN_H0, Subspace

SPARE_GUESSES = 6  # beyond two for each root
# Compact states relax more than diffuse ones, by up to REACH. So they get guesses of their own.
REACH, SPARE_COMPACT_GUESSES = 0.7, 4
NOISE = 0.2  # in each guess, so that no symmetry that we do not know of is left out. It fades beyond REACH.
# The states of a rough matrix are in nearly the right order, so fewer of them are needed.
ROUGH_CYCLES, SPARE_ROUGH_STATES, ROUGH_NOISE = 3, 5, 0.1
ROUGH_BASIS = 3  # vectors for each guess, as after a restart of the search itself
REPRESENTED = 0.5  # the weight in those from which a compact coordinate needs no guess of its own


def guess_count(nroots: int, sectors: int) -> int:
    """About how many guesses there are: compact states and sectors that have none of the lowest add a few."""
    return 2 * nroots + SPARE_GUESSES + (nroots + sectors) // 2


def _lowest(values: np.ndarray, count: int) -> np.ndarray:
    if count < len(values):
        candidates = np.flatnonzero(values <= np.partition(values, count)[count])
        return candidates[np.argsort(values[candidates], kind="stable")[:count]]
    return np.argsort(values, kind="stable")


def _ceiling(values: Sequence[np.ndarray], count: int) -> float:
    """The highest of the lowest so many of all."""
    return float(np.sort(np.concatenate([np.zeros(0), *values]))[:count].max(initial=-np.inf))


def _lowest_of_all(sectors: Sequence[Sector], candidates: list[np.ndarray], count: int) -> list[np.ndarray]:
    """Of the candidates of each sector, those among the lowest of all, and at least the first."""
    values = [sector.diagonal[own] for sector, own in zip(sectors, candidates, strict=True)]
    ceiling = _ceiling(values, count)
    return [
        own[: max(1, np.sum(heights <= ceiling))] for own, heights in zip(candidates, values, strict=True)
    ]


def _leading_coordinates(sectors: Sequence[Sector], nroots: int) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each sector, the places in it that get a guess, and those of them that get one as compact."""
    most = 2 * nroots + SPARE_GUESSES
    candidates = threads.each(lambda sector: _lowest(sector.diagonal, most), sectors)
    chosen = _lowest_of_all(sectors, candidates, most)
    heights = [sector.diagonal[own] for sector, own in zip(sectors, candidates, strict=True)]
    reach = _ceiling(heights, most) + REACH
    compact = []
    for sector in sectors:
        h0 = sector.diagonal[: sector.h0_size]
        marked = np.flatnonzero((h0 <= reach) & (False if sector.compact is None else sector.compact))
        compact.append(marked[_lowest(h0[marked], most)])
    compact = _lowest_of_all(sectors, compact, nroots + SPARE_COMPACT_GUESSES)
    return list(map(_in_both_parts, sectors, map(np.union1d, chosen, compact))), compact


def _in_both_parts(sector: Sector, places: np.ndarray) -> np.ndarray:
    """The noise of a guess stays in its part, so a symmetry that only one part has needs a guess there."""
    h0, h1 = np.split(sector.diagonal, [sector.h0_size])
    if len(h0):
        places = np.union1d(places, [h0.argmin()])
    if len(h1) and not sector.h1_is_diagonal:
        places = np.union1d(places, [sector.h0_size + h1.argmin()])
    return places


def first_vectors(
    matrix: SectorMatrix, nroots: int, start: Vectors
) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    """Vectors in h0 and in h1 for each sector, not yet orthonormal."""
    sectors = matrix.sectors
    places, compact = _leading_coordinates(sectors, nroots)
    generators = np.random.default_rng(0).spawn(len(sectors))

    def units(number: int) -> list[np.ndarray]:
        sector, own, random = sectors[number], places[number], generators[number]
        h0, h1 = np.split(sector.diagonal, [sector.h0_size])
        in_h0 = own < sector.h0_size
        return [_noisy_units(random, h0, own[in_h0]), _noisy_units(random, h1, own[~in_h0] - len(h0))]

    in_h0, in_h1 = (
        dict(enumerate(part)) for part in zip(*threads.each(units, range(len(sectors))), strict=True)
    )
    if matrix.rough_off_diagonal and matrix.rough_has_states:
        for number, states in _rough_states(sectors, matrix.rough_off_diagonal, in_h0, nroots).items():
            random, own = generators[number], compact[number]
            h0 = sectors[number].diagonal[: sectors[number].h0_size]
            missing = own[np.square(states[:, own]).sum(axis=0) < REPRESENTED]
            states += _noise(random, h0, len(states), ROUGH_NOISE)
            in_h0[number] = np.vstack([states, _noisy_units(random, h0, missing)])
    for number, given in start.items():
        for guesses, part in zip((in_h0, in_h1), np.hsplit(given, [sectors[number].h0_size]), strict=True):
            guesses[number] = np.vstack([part, guesses[number]])
    return in_h0, in_h1


def _noisy_units(random: np.random.Generator, diagonal: np.ndarray, places: np.ndarray) -> np.ndarray:
    guesses = _noise(random, diagonal, len(places), NOISE)
    guesses[np.arange(len(places)), places] = 1.0
    return guesses


def _noise(random: np.random.Generator, diagonal: np.ndarray, count: int, norm: float) -> np.ndarray:
    noise = random.standard_normal((count, len(diagonal)))
    if count:
        heights = diagonal - diagonal.min() + REACH
        noise /= heights * heights * heights  # a power takes ten times as long
        noise *= norm / np.linalg.norm(noise, axis=1, keepdims=True)
    return noise


def _rough_states(
    sectors: Sequence[Sector], off_diagonal: Callable[[Vectors], Vectors], guesses: Vectors, nroots: int
) -> Vectors:
    """The lowest states in h0 of the rough matrix after a few cycles, with a spare one in each sector."""
    diagonals = {n: sectors[n].diagonal[: sectors[n].h0_size] for n, own in guesses.items() if len(own)}
    spaces = {n: Subspace(Sector(diagonal, len(diagonal))) for n, diagonal in diagonals.items()}
    for cycle in range(ROUGH_CYCLES + 1):
        new = {}
        for number, space in spaces.items():
            lowest = list(range(len(guesses[number])))
            given = guesses[number]
            if cycle:
                space.make_room(IN_H0, len(lowest), lowest, ROUGH_BASIS * len(lowest))
                given = space.preconditioned(IN_H0, lowest, UNCERTAIN_DIAGONAL)
            if len(vectors := space.orthonormalised(IN_H0, given)):
                new[number] = vectors
        for number, images in off_diagonal(new).items():
            spaces[number].extend(IN_H0, new[number], images + diagonals[number] * new[number])
    energies = {number: space.energies[: len(guesses[number])] for number, space in spaces.items()}
    wanted, spare = (_ceiling(list(energies.values()), nroots + more) for more in (0, SPARE_ROUGH_STATES))
    counts = {
        number: min(len(own), max(int(np.sum(own <= spare)), int(np.sum(own <= wanted)) + 1))
        for number, own in energies.items()
    }
    return {number: spaces[number].ritz_vectors(list(range(count))) for number, count in counts.items()}
