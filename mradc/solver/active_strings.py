"""The active strings of a class, spin-adapted by an orthogonal transformation, and matrices between them."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations_with_replacement, product
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mradc.tensors.segments import Key, component
from mradc.tensors.tasks import Part, Task, computed
from mradc.tensors.tracing import Tensor

from .coupling import SINGLET, Form, coupled, forms
from .kernels import Operator
from .workspace import Workspace


class Expansion(NamedTuple):
    """One spin block of the strings of one kind."""

    key: Key  # the component of the reference, if there is one, then the operators
    share: float  # of its elements that are unique
    matrix: sparse.csr_array  # [element, spin-adapted string]


class _Series(NamedTuple):
    piece: int
    form: Form
    multiplet: np.ndarray  # its first slot is the component of the reference
    start: int


class ActiveStrings:
    """With `averaged`, the strings of amplitudes. Otherwise each string is paired with each component."""

    def __init__(self, workspace: Workspace, pieces: Sequence[Operator], averaged: bool) -> None:
        self.workspace, self.pieces, self.averaged = workspace, pieces, averaged
        self._reference_spin = 0 if averaged else workspace.reference.spin
        reference = np.multiply.outer(SINGLET, SINGLET) if averaged else np.eye(self._reference_spin + 1)
        self._series: dict[int, list[_Series]] = {}
        self.sizes: dict[int, int] = {}  # by twice the spin
        for number, piece in enumerate(pieces):
            for form in forms(workspace.orbitals, piece):
                for multiplet in (m for string in form.multiplets for m in coupled(reference, string)):
                    spin = len(multiplet) - 1
                    start = self.sizes.get(spin, 0)
                    self._series.setdefault(spin, []).append(_Series(number, form, multiplet, start))
                    self.sizes[spin] = start + prod(form.shape)
        self.expansions = cache(self._expansions)

    def piece_numbers(self, spin: int) -> np.ndarray:
        return np.concatenate(
            [np.full(prod(series.form.shape), series.piece) for series in self._series[spin]]
        )

    def has(self, piece: int, spin: int) -> bool:
        return any(series.piece == piece for series in self._series[spin])

    def irreps(self, spin: int) -> np.ndarray:
        irreps = self.workspace.reference.orbsym
        return np.concatenate([series.form.irreps(irreps).ravel() for series in self._series[spin]])

    def rotated(self, generator: np.ndarray, spin: int, vectors: np.ndarray) -> np.ndarray:
        """The commutator of a one-particle operator with combinations [string, n] of the strings."""
        pieces = []
        for _, form, _, start in self._series[spin]:
            block = vectors[start : start + prod(form.shape)].reshape(*form.shape, vectors.shape[1])
            rotated = form.upper.rotated(generator, block, 0) + form.lower.rotated(generator, block, 1)
            pieces.append(rotated.reshape(prod(form.shape), vectors.shape[1]))
        return np.vstack(pieces)

    def _expansions(self, piece: int, spin: int, projection: int) -> list[Expansion]:
        """The spin blocks in which the strings of one piece, of a given spin and twice M_S, lie."""
        own = [series for series in self._series[spin] if series.piece == piece]
        if not own or abs(projection) > spin:
            return []
        expansions = []
        for m, (spins, share) in product(range(self._reference_spin + 1), own[0].form.spin_blocks):
            weights = [series.multiplet[((spin - projection) // 2, m, *spins)] for series in own]
            present = [
                (weight, series) for weight, series in zip(weights, own, strict=True) if abs(weight) > 1e-12
            ]
            if present:
                blocks = [
                    (w * sparse.kron(s.form.upper.matrix, s.form.lower.matrix, "coo"), s.start)
                    for w, s in present
                ]
                entries = np.concatenate([block.data for block, _ in blocks])
                rows = np.concatenate([block.row for block, _ in blocks])
                columns = np.concatenate([block.col + start for block, start in blocks])
                matrix = sparse.csr_array(
                    (entries, (rows, columns)), shape=(blocks[0][0].shape[0], self.sizes[spin])
                )
                key = tuple(self.workspace.orbitals.segment(("a", 0), 1 - 2 * beta) for beta in spins)
                prefix = () if self.averaged else (component(self._reference_spin - 2 * m),)
                expansions.append(Expansion(prefix + key, share, matrix))
        return expansions

    def matrix(self, kernel: str, spin: int) -> Task:
        """A spin-free matrix between the strings. Only its blocks on and above the diagonal are filled."""
        parts = []
        for first, second in combinations_with_replacement(range(len(self.pieces)), 2):
            node = self.workspace.tracer.node(self._kernel(kernel, self.pieces[first], self.pieces[second]))
            for bra, ket in product(self.expansions(first, spin, spin), self.expansions(second, spin, spin)):
                n = not self.averaged
                block = node and node.block(bra.key[:n] + ket.key[:n] + bra.key[n:] + ket.key[n:])
                if block:
                    function = partial(_between, bra.matrix, ket.matrix, np.argsort(block.axes))
                    factor = block.factor * bra.share * ket.share
                    parts.append(Part(function, (block.task,), factor, scratch=2 * block.task.size))
        shape = (self.sizes[spin],) * 2
        return Task(shape, parts) if parts else computed(shape, partial(np.zeros, shape))

    def _kernel(self, kernel: str, bra: Operator, ket: Operator) -> Tensor:
        tensor = self.workspace.value(f"{kernel}_{bra.code}__{ket.code}")
        if not self.averaged or kernel == "contractions":
            return tensor
        letters = "uvwxyz"[: len("".join(bra + ket))]
        trace = self.workspace.tracer.einsum(f"MM{letters}->{letters}", tensor)
        return 1 / (self.workspace.reference.spin + 1) * trace


def _between(
    bra: sparse.csr_array, ket: sparse.csr_array, order: np.ndarray, block: np.ndarray
) -> np.ndarray:
    matrix = block.transpose(order).reshape(bra.shape[0], ket.shape[0])
    return np.ascontiguousarray((ket.T @ (bra.T @ matrix).T).T)
