"""Makes near partners exactly degenerate, by the least one-electron potential on the active orbitals.

The equations take a level as degenerate. Operators of small overlap magnify any splitting, and one of 0.001
hartree can give false roots far below the reference. The potential is about as small as the splitting.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import polar

from mradc.active.interface import LEVEL_WIDTH, ActiveIntegrals, CasLevel, CasSpace

_LEVEL, _MOST_STEPS = 1e-8, 8  # hartree, and Newton steps
# Of the splitting. No small potential acts on some, such as that between two states of one density.
_LARGEST = 5.0
_SAME_STATES = 0.95


def levelled(
    space: CasSpace, integrals: ActiveIntegrals, level: CasLevel
) -> tuple[CasLevel, np.ndarray] | None:
    """The level under the potential, and the potential; None if there is none."""
    given, count = level.vectors.reshape(len(level.vectors), -1), len(level.vectors)
    vectors, matrix = level.vectors, np.diag([space.measure(integrals, state)[0] for state in level.vectors])
    potential, largest = np.zeros_like(integrals.one_body), _LARGEST * np.ptp(matrix.diagonal())
    for _ in range(_MOST_STEPS):
        potential += _step(space, vectors, matrix)
        if np.linalg.norm(potential, 2) > largest:
            return None
        shifted = integrals._replace(one_body=integrals.one_body + potential)
        energies, _, found = map(np.array, zip(*space.lowest(shifted, count), strict=True))
        overlaps = given @ found.reshape(count, -1).T
        if np.linalg.svd(overlaps)[1].min() < _SAME_STATES:
            return None
        rotation = polar(overlaps)[0]
        vectors, matrix = np.tensordot(rotation, found, 1), rotation * energies @ rotation.T
        if np.ptp(energies) < _LEVEL:
            exact = space.level(shifted, vectors[0], LEVEL_WIDTH)
            rotation = polar(given @ exact.vectors.reshape(len(exact.vectors), -1).T)[0]
            vectors = np.tensordot(rotation, exact.vectors, 1)
            return CasLevel(vectors, exact.energy, level.irreps, level.own_shares), potential
    return None


def _step(space: CasSpace, vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The least potential that makes the level's Hamiltonian a multiple of 1, to first order."""
    mean, excess = space.density(vectors), matrix - np.eye(len(matrix)) * matrix.diagonal().mean()
    pairs = list(combinations_with_replacement(range(len(vectors)), 2))
    densities = [
        (space.density([vectors[g] + vectors[h]]) - space.density([vectors[g] - vectors[h]])) / 4
        - (g == h) * mean
        for g, h in pairs
    ]
    wanted = [-excess[pair] for pair in pairs]
    return np.linalg.lstsq(np.reshape(densities, (len(pairs), -1)), wanted, rcond=1e-3)[0].reshape(mean.shape)
