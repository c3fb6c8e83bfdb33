"""The level of a given CI vector: the eigenstate that it stands for, and those that lie as high."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from mradc.base.errors import ConvergenceWarning, InputError, warn

from ..interface import LEVEL_WIDTH, CasLevel, CasState, level_energy

# Overlap eigenvalues near the cuts of 1e-8 feel any larger error of the CI vector. In hartree, this is also
# how close states must be for any mixture of them to be converged.
RESIDUAL = 1e-10
# A vector with a larger residual is no eigenstate.
_FAILED = 1e-6
# A vector with a smaller overlap has become another state.
_SAME_STATE = 0.95


def check_residual(residual: float) -> None:
    if residual > _FAILED:
        raise InputError("the CASCI states at the reference's energy did not converge")
    if residual > RESIDUAL:
        warn(ConvergenceWarning, f"the reference's CI vector converged only to {residual:.0e}")


def level_among(
    states: Sequence[CasState], given: np.ndarray, is_pure: bool, width: float | None
) -> CasLevel:
    """`states` reach beyond the level. `is_pure` says that the given vector has one irrep."""
    energies, irreps, vectors = map(np.array, zip(*states, strict=True))
    overlaps = np.tensordot(vectors, given, given.ndim)
    nearest = abs(overlaps).argmax()
    distances = abs(energies - energies[nearest])
    if np.linalg.norm(overlaps[distances <= LEVEL_WIDTH]) < _SAME_STATE:
        raise InputError(
            "the reference's CI vector is not close to an eigenvector of its active-space Hamiltonian; "
            "converge the reference more tightly"
        )
    may_mix = (distances < RESIDUAL) & ((irreps == irreps[nearest]) | (not is_pure))
    shares = overlaps * may_mix / np.linalg.norm(overlaps * may_mix)
    if width is None:
        own = np.tensordot(shares, vectors, 1)[None]
        return CasLevel(own, float(energies[nearest]), irreps[[nearest]] if is_pure else None, np.ones(1))

    if is_pure:  # the given state becomes a member itself
        rotation = np.vstack([shares[may_mix], null_space([shares[may_mix]]).T])
        vectors[may_mix] = np.tensordot(rotation, vectors[may_mix], 1)
        nearest = may_mix.argmax()
        shares = np.eye(len(shares))[nearest]
    members = sorted(np.flatnonzero(distances <= width), key=lambda number: number != nearest)
    energy = level_energy(energies[members], energies[nearest])
    return CasLevel(vectors[members], energy, irreps[members], shares[members])
