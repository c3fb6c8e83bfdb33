"""Orthonormal combinations of the active strings of a class, in which H_act is diagonal.

A basis is a task whose value maps names to arrays, so that a checkpoint can hold it. For each level there
are `vectors` [string, n], with their `energies` and `irreps`.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mradc.tensors.tasks import Task, computed

from .active_strings import ActiveStrings

Basis = dict[str, np.ndarray]
ALWAYS_DROPPED = 1e-12
DEGENERATE = 1e-4  # the relative gap within which the cut by trace keeps eigenvalues together


def manifold_basis(strings: ActiveStrings, levels: Sequence[int], spin: int, cut: float, stage: str) -> Task:
    """Each level is orthogonalised against those below. `levels` has the level of each piece."""

    def build(overlap: np.ndarray, koopmans: np.ndarray) -> Basis:
        pieces, irreps = strings.piece_numbers(spin), strings.irreps(spin)
        overlap, koopmans = _symmetric(overlap, pieces), _symmetric(koopmans, pieces)
        found: dict[int, list[tuple[np.ndarray, ...]]] = {level: [] for level in sorted(set(levels))}
        couplings = []
        for irrep in np.unique(irreps):
            own = np.flatnonzero(irreps == irrep)
            metric, hamiltonian = overlap[np.ix_(own, own)], koopmans[np.ix_(own, own)]
            lower = np.zeros((len(own), 0))
            for level in found:
                raw = np.eye(len(own))[:, np.take(levels, pieces[own]) == level]
                raw -= lower @ (lower.T @ metric @ raw)
                values, vectors = np.linalg.eigh(raw.T @ metric @ raw)
                kept = values > max(cut, ALWAYS_DROPPED)
                vectors = raw @ vectors[:, kept] / np.sqrt(values[kept])
                energies, rotation = np.linalg.eigh(vectors.T @ hamiltonian @ vectors)
                vectors = vectors @ rotation
                found[level].append(
                    (_embedded(vectors, own, len(irreps)), energies, np.full(len(energies), irrep))
                )
                coupling, lower = lower.T @ hamiltonian @ vectors, vectors
            couplings.append(coupling)
        basis = {"overlap": overlap, "coupling": block_diag(*couplings)}
        for level, blocks in found.items():
            basis |= _joined(blocks, [f"{name}{level}" for name in ("vectors", "energies", "irreps")])
        return basis

    matrices = (strings.matrix(kernel, spin) for kernel in ("overlap", "koopmans"))
    return computed((2 * strings.sizes[spin] ** 2,), build, *matrices, stage=stage)


def amplitude_bases(
    strings: ActiveStrings, name: str, scheme: Mapping[str, Any], cut: float, stage: str
) -> Task:
    """The bases of all spins, as `vectors{spin}` and so on. With the resolvent, the energies are zero."""
    spins = sorted(strings.sizes)
    kernels = ["overlap"] + ["koopmans"] * (name not in scheme["resolvent"])
    kernels += ["contractions"] * (scheme["strings"] == "gno")

    def build(*arrays: np.ndarray) -> Basis:
        given = iter(arrays)
        matrices = {spin: {kernel: next(given) for kernel in kernels} for spin in spins}
        spectra = {spin: _overlap_spectrum(strings, spin, matrices[spin]) for spin in spins}
        threshold = max(cut, ALWAYS_DROPPED)
        if name in scheme["cut_by_trace"]:
            values = [np.tile(values, spin + 1) for spin in spins for values, _, _ in spectra[spin]]
            threshold = _threshold_by_trace(np.concatenate([np.zeros(0), *values]), cut)
        basis: Basis = {}
        for spin in spins:
            koopmans = matrices[spin].get("koopmans")
            koopmans = None if koopmans is None else _symmetric(koopmans, strings.piece_numbers(spin))
            blocks = [_kept(*block, threshold, koopmans) for block in spectra[spin]]
            basis |= _joined(blocks, [f"{name}{spin}" for name in ("vectors", "energies", "irreps")])
        return basis

    inputs = [strings.matrix(kernel, spin) for spin in spins for kernel in kernels]
    return computed((sum(2 * size**2 for size in strings.sizes.values()),), build, *inputs, stage=stage)


def _symmetric(upper: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    return (upper + upper.T) * np.where(pieces[:, None] == pieces, 0.5, 1.0)


def _embedded(vectors: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    whole = np.zeros((size, vectors.shape[1]))
    whole[rows] = vectors
    return whole


def _joined(blocks: list[tuple[np.ndarray, ...]], names: list[str]) -> Basis:
    return dict(zip(names, map(partial(np.concatenate, axis=-1), zip(*blocks, strict=True)), strict=True))


def _overlap_spectrum(
    strings: ActiveStrings, spin: int, matrices: Mapping[str, np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray, int]]:
    """For each irrep: the eigenvalues, the eigenvectors in plain strings, and the irrep."""
    irreps = strings.irreps(spin)
    overlap = _symmetric(matrices["overlap"], strings.piece_numbers(spin))
    spectrum = []
    for irrep in np.unique(irreps):
        own = np.flatnonzero(irreps == irrep)
        block = np.ix_(own, own)
        plain = np.eye(len(own)) - (matrices["contractions"][block] if "contractions" in matrices else 0)
        values, vectors = np.linalg.eigh(plain.T @ overlap[block] @ plain)
        spectrum.append((values, _embedded(plain @ vectors, own, len(irreps)), int(irrep)))
    return spectrum


def _threshold_by_trace(values: np.ndarray, share: float) -> float:
    ascending = np.sort(np.maximum(values, 0))
    kept = ascending[np.cumsum(ascending) > share * ascending.sum()]
    return max(kept[0] * (1 - DEGENERATE), ALWAYS_DROPPED) if len(kept) else np.inf


def _kept(
    values: np.ndarray, vectors: np.ndarray, irrep: int, threshold: float, koopmans: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    kept = values > threshold
    values, vectors = values[kept], vectors[:, kept] / np.sqrt(values[kept])
    energies = np.zeros(len(values))
    if koopmans is not None:
        energies, rotation = np.linalg.eigh(vectors.T @ koopmans @ vectors)
        vectors = vectors @ rotation
    return vectors, energies, np.full(len(values), irrep)
