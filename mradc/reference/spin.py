"""Spin ladder operators on CI vectors, and the spin of a given vector."""

from functools import lru_cache

import numpy as np
from pyscf.fci import cistring

from mradc.base.errors import InputError

Electrons = tuple[int, int]

# A spread of S^2 this large means that about a thousandth of the state has another spin.
_MAX_SPREAD = 0.05
# S- S+ leaves no more than this of a unit vector that has no other spin.
_ROUNDING = 1e-13


def ci_shape(ncas: int, electrons: Electrons) -> tuple[int, int]:
    """The numbers of alpha and beta strings."""
    return cistring.num_strings(ncas, electrons[0]), cistring.num_strings(ncas, electrons[1])


@lru_cache(maxsize=32)
def _creations(ncas: int, count: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Per orbital: the strings of `count` electrons that lack it, the strings that they become, the signs."""
    table = cistring.gen_cre_str_index(range(ncas), count)
    created, _, targets, signs = table.transpose(2, 0, 1)
    creations = []
    for orbital in range(ncas):
        rows, slots = np.nonzero(created == orbital)
        creations.append((rows, targets[rows, slots], signs[rows, slots].astype(float)))
    return creations


def _move(ci: np.ndarray, ncas: int, electrons: Electrons) -> np.ndarray:
    """Turn one electron of the column strings into one of the row strings: S+, up to an overall sign."""
    rows, columns = electrons
    moved = np.zeros(ci_shape(ncas, (rows + 1, columns - 1)))
    tables = zip(_creations(ncas, rows), _creations(ncas, columns - 1), strict=True)
    for (old_rows, new_rows, row_signs), (new_columns, old_columns, column_signs) in tables:
        part = ci[np.ix_(old_rows, old_columns)] * column_signs
        moved[np.ix_(new_rows, new_columns)] += row_signs[:, None] * part
    return moved


def _raisings(ncas: int, electrons: Electrons) -> int:
    """How often S+ can act before no determinant is left."""
    return min(ncas - electrons[0], electrons[1])


def excess_spin(ci: np.ndarray, ncas: int, electrons: Electrons) -> np.ndarray:
    """S- S+ |ci>, which vanishes on states with S = M_S and is at least 2 on all others."""
    if not _raisings(ncas, electrons):
        return np.zeros_like(ci)
    raised = _move(ci, ncas, electrons)
    return _move(raised.T, ncas, (electrons[1] - 1, electrons[0] + 1)).T


def lowest_spin_part(ci: np.ndarray, ncas: int, electrons: Electrons) -> np.ndarray:
    """The part of a vector that has S = M_S (Lowdin's projector)."""
    spin = electrons[0] - electrons[1]
    for step in range(_raisings(ncas, electrons), 0, -1):
        excess = excess_spin(ci, ncas, electrons)
        if np.linalg.norm(excess) <= _ROUNDING * np.linalg.norm(ci):
            break
        ci = ci - excess / (step * (spin + step + 1))
    return ci


def highest_component(ci: np.ndarray, ncas: int, electrons: Electrons) -> tuple[np.ndarray, Electrons]:
    """The component M_S = S of the multiplet to which a normalised vector belongs."""
    alpha, beta = electrons
    projection = (alpha - beta) / 2
    squared = excess_spin(ci, ncas, electrons) + projection * (projection + 1) * ci
    mean = float(np.vdot(ci, squared))
    measured_spin = np.sqrt(max(mean, 0) + 0.25) - 0.5  # solves S (S + 1) = <S^2>
    steps = round(measured_spin - projection)
    spin = projection + steps
    if np.linalg.norm(squared - spin * (spin + 1) * ci) > _MAX_SPREAD:
        raise InputError(
            f"the reference's CI vector is not a spin eigenfunction (<S^2> = {mean:.4f}); "
            "converge it with fix_spin_(ss=S*(S+1))"
        )
    for _ in range(steps):
        ci = _move(ci, ncas, (alpha, beta))
        alpha, beta = alpha + 1, beta - 1
    return ci / np.linalg.norm(ci), (alpha, beta)
