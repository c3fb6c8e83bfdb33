"""The components of spin multiplets of CI vectors."""

from math import sqrt

import numpy as np

from mradc.arrays.layout import Stack

from .determinants import Determinants
from .gathering import gathering
from .strings import OperatorString, Run

_ANNIHILATOR = (Run(False, 1),)


def lowered(vectors: Stack, determinants: Determinants, spin: int) -> tuple[Stack, Determinants]:
    """The next component of states of twice the spin `spin`, with the phase that S- gives."""
    lower = Determinants(determinants.orbitals, determinants.alpha - 1, determinants.beta + 1)
    removal = gathering(OperatorString(determinants, _ANNIHILATOR, ()), (), ())
    addition = gathering(OperatorString(lower, (), _ANNIHILATOR), (), ())
    projection = determinants.alpha - determinants.beta
    norm = sqrt((spin + projection) * (spin - projection + 2) / 4)
    rows = range(removal.result.shape[0])
    total = lower.layout.zeros(vectors.irreps)
    addition.scatter(removal.gather(vectors, rows), rows, total, addition.string.sign / norm)
    return total, lower


def all_components(
    highest: np.ndarray, irreps: np.ndarray, determinants: Determinants
) -> dict[Determinants, Stack]:
    """From PySCF's vectors with M_S = S, and their irreps as the determinants count them."""
    dense = highest.reshape(len(highest), -1)[:, determinants.positions]
    components = {determinants: determinants.layout.stacked(dense, irreps)}
    spin = determinants.alpha - determinants.beta
    for _ in range(spin):
        vectors, determinants = lowered(components[determinants], determinants, spin)
        components[determinants] = vectors
    return components
