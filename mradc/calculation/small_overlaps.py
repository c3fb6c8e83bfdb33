"""How much of each root's energy comes from operators that nearly annihilate the reference."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mradc.kernels.labels import FormSpan

from .eigenstates import Eigenstate

SMALL_OVERLAP = 1e-3


def rises_without_small_overlaps(states: Sequence[Eigenstate]) -> np.ndarray:
    """By about so many hartree each state would rise, if it lost its part d of small overlap.

    For an eigenvector that is d (M - energy) d, of which order 0 is taken.
    """
    directions = cache(lambda span: span.below(SMALL_OVERLAP))
    rises = np.zeros(len(states))
    for number, state in enumerate(states):
        irrep = state.vector.irrep
        for span in state.manifold.spans:
            if isinstance(span, FormSpan) and any(each.size for each in directions(span)):
                arrays = state.manifold.array(span, state.vector), span.energies(irrep) - state.energy
                matrices = (span.layout.matrices(array, irrep) for array in arrays)
                for of_labels, (coordinates, gaps) in enumerate(zip(*matrices, strict=True)):
                    small = directions(span)[of_labels ^ irrep]
                    rises[number] += np.vdot((coordinates @ small @ small.T) ** 2, gaps)
    return rises
