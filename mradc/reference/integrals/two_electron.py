"""Two-electron integrals over molecular orbitals, exact or density-fitted, built on demand."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import ao2mo, lib, scf

from mradc.base import threads
from mradc.base.machine import release_memory
from mradc.reference.integrals import external as four_external
from mradc.reference.integrals.external import WORK_ELEMENTS, pair_count, transform_rows
from mradc.reference.integrals.scratch import require_address_space, require_room

# Caches beyond this share of max_memory go to a temporary file.
_CACHE_SHARE = 0.25
# For the buffers of a transformation, which come on top of all that a calculation holds.
_BUFFER_SHARE = 0.125
# More rows of the integrals over the basis at a time would gain nothing.
_MOST_ROWS = 256
_EMPTY = 1e-15  # of the largest eigenvalue of a density: one that is only rounding


def _megabytes(elements: float) -> float:
    return 8e-6 * elements


def _size(orbitals: slice) -> int:
    return int(orbitals.stop - orbitals.start)


class Integrals(ABC):
    """(pq|rs) over the columns of `orbitals`, of which the first `ninternal` are core or active."""

    def __init__(self, orbitals: np.ndarray, ninternal: int, max_memory: float) -> None:
        self.orbitals = orbitals
        self.ninternal = ninternal
        self.max_memory = max_memory
        self._cache: dict[str, Any] = {}
        # The answers of `within`, by its orbitals. All copies of these integrals share them.
        self._remembered: dict[bytes, np.ndarray] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    def rebased(self, orbitals: np.ndarray, ninternal: int, max_memory: float) -> "Integrals":
        """The same interaction over other orbitals, or under another memory limit, with empty caches."""
        other = object.__new__(type(self))
        other.__dict__.update(
            self.__getstate__(), orbitals=orbitals, ninternal=ninternal, max_memory=max_memory
        )
        return other

    @abstractmethod
    def adopted(self, max_memory: float) -> "Integrals":
        """As `rebased`, where the integrals over the basis were made for this job and count against it."""

    def release(self) -> None:
        """Drop the caches."""
        self._cache = {}

    def chemist(self, p: slice, q: slice, r: slice, s: slice) -> np.ndarray:
        """A fresh C-contiguous array (pq|rs)."""
        ranges = [self._bounded(orbitals) for orbitals in (p, q, r, s)]
        shape = tuple(_size(orbitals) for orbitals in ranges)
        return self._block(*ranges) if all(shape) else np.zeros(shape)

    def _bounded(self, orbitals: slice) -> slice:
        start, stop, step = orbitals.indices(self.orbitals.shape[1])
        if step != 1:
            raise ValueError("orbital ranges must be contiguous")
        return slice(start, max(start, stop))

    @abstractmethod
    def memory(self) -> float:
        """The MB that the caches will take."""

    @abstractmethod
    def mean_field(self, density: np.ndarray) -> np.ndarray:
        """J - K/2 of a spin-summed density, both over the basis functions."""

    def within(self, orbitals: np.ndarray) -> np.ndarray:
        """All (pq|rs) over a few orbitals, such as the active ones, without filling the caches."""
        if not orbitals.size:
            return np.zeros((0, 0, 0, 0))
        key = orbitals.tobytes()
        if key not in self._remembered:
            self._remembered[key] = self._within(orbitals)
        return self._remembered[key].copy()

    @abstractmethod
    def _within(self, orbitals: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _block(self, p: slice, q: slice, r: slice, s: slice) -> np.ndarray: ...


class ExactIntegrals(Integrals):
    """From integrals over the basis held in memory (`packed`, eightfold), or else computed from `mol`."""

    def __init__(
        self, mol: Any, packed: np.ndarray | None, orbitals: np.ndarray, ninternal: int, max_memory: float
    ) -> None:
        super().__init__(orbitals, ninternal, max_memory)
        self.mol = mol
        self._packed = packed
        # Those that the caller holds anyway add nothing to the process.
        self._borrowed = packed is not None

    @property
    def packed(self) -> np.ndarray | None:
        """The integrals over the basis, unless they are too large to hold."""
        if self._packed is None and self._fits(self._packed_size):
            self._packed = self.mol.intor("int2e", aosym="s8")
        # PySCF takes a single integral for a fourfold packed array, which has two axes.
        return self._packed if self._packed is None or self._packed.size > 1 else self._packed.reshape(1, 1)

    def rebased(self, orbitals: np.ndarray, ninternal: int, max_memory: float) -> Integrals:
        other = super().rebased(orbitals, ninternal, max_memory)
        return other if self._borrowed else other.adopted(max_memory)

    def adopted(self, max_memory: float) -> Integrals:
        other = ExactIntegrals(self.mol, None, self.orbitals, self.ninternal, max_memory)
        other._remembered = self._remembered
        if self.mol is None or other._fits(self._packed_size):
            other._packed = self._packed
        return other

    def memory(self) -> float:
        nao, nmo = self.orbitals.shape
        internal = self.ninternal * nmo * pair_count(nao)
        holds_basis = not self._borrowed and (self._packed is not None or self._fits(self._packed_size))
        return _megabytes(self._fits(internal) * internal + holds_basis * self._packed_size)

    def external_blocks(self, external: slice, frugal: bool = False) -> Iterator[np.ndarray]:
        """For each orbital a of the range in turn, (ac|bd) as [packed pair bd, c], with none beyond a.

        If `frugal`, what is half transformed goes to a temporary file, however small it is.
        """
        orbitals = np.ascontiguousarray(self.orbitals[:, external])
        nao, count = orbitals.shape
        if self.packed is None:
            rows = four_external.computed_rows(self.mol, self._rows_at_once)
        else:
            rows = four_external.held_rows(self.packed, nao, self._rows_at_once)
        in_memory = not frugal and self._fits(pair_count(nao) * pair_count(count))
        return four_external.exact_blocks(rows, orbitals, in_memory)

    def external_memory(self, count: int, frugal: bool) -> float:
        """The MB that `external_blocks` takes for so many orbitals."""
        nao = len(self.orbitals)
        half = pair_count(nao) * pair_count(count)
        buffers = max(3 * self._rows_at_once * pair_count(nao), 3 * count * nao**2)
        return _megabytes((not frugal and self._fits(half)) * half + buffers)

    @property
    def _rows_at_once(self) -> int:
        fitting = _BUFFER_SHARE * self.max_memory / _megabytes(3 * pair_count(len(self.orbitals)))
        return int(np.clip(fitting, 1, _MOST_ROWS))

    @property
    def _packed_size(self) -> int:
        return pair_count(pair_count(len(self.orbitals)))

    def mean_field(self, density: np.ndarray) -> np.ndarray:
        if self.packed is None:
            require_address_space()
            coulomb, exchange = scf.hf.get_jk(self.mol, density, hermi=1)
        else:
            coulomb, exchange = scf.hf.dot_eri_dm(self.packed, density, hermi=1)
        return coulomb - exchange / 2

    def _within(self, orbitals: np.ndarray) -> np.ndarray:
        return self._general([orbitals] * 4)

    def _fits(self, elements: int) -> bool:
        return _megabytes(elements) <= _CACHE_SHARE * self.max_memory

    def _general(self, orbitals: list[np.ndarray]) -> np.ndarray:
        if self.packed is None:
            self._require_room(*(columns.shape[1] for columns in orbitals))
            block = ao2mo.general(self.mol, orbitals, compact=False, **self._limits())
        else:
            block = ao2mo.incore.general(self.packed, orbitals, compact=False)
        return np.ascontiguousarray(block).reshape([columns.shape[1] for columns in orbitals])

    def _require_room(self, p: int, q: int, r: int, s: int) -> None:
        """PySCF writes the half-transformed integrals to one file, and the finished ones to another."""
        require_room(p * q * (pair_count(len(self.orbitals)) + r * s))

    def _limits(self) -> dict[str, Any]:
        work = max(_BUFFER_SHARE * self.max_memory, 20)
        return {"max_memory": work, "ioblk_size": min(work / 8, 256), "verbose": 0}

    def _block(self, p: slice, q: slice, r: slice, s: slice) -> np.ndarray:
        ranges = (p, q, r, s)
        orders = [(0, 1, 2, 3), (1, 0, 2, 3), (2, 3, 0, 1), (3, 2, 0, 1)]
        usable = [order for order in orders if ranges[order[0]].stop <= self.ninternal]
        if not usable:
            return self._general([self.orbitals[:, orbitals] for orbitals in ranges])
        order = min(usable, key=lambda order: _size(ranges[order[0]]) * _size(ranges[order[1]]))
        block = self._from_internal_rows(*(ranges[axis] for axis in order))
        return np.ascontiguousarray(block.transpose(np.argsort(order)))

    def _from_internal_rows(self, p: slice, q: slice, r: slice, s: slice) -> np.ndarray:
        if "internal" not in self._cache:
            self._cache["internal"] = self._internal_rows()
        rows = self._cache["internal"]
        nmo = self.orbitals.shape[1]
        remaining = np.eye(nmo) if self.packed is None else self.orbitals
        left, right = np.ascontiguousarray(remaining[:, r]), np.ascontiguousarray(remaining[:, s])
        block = np.empty((_size(p), _size(q), _size(r), _size(s)))
        for target, first in zip(block, range(p.start, p.stop), strict=True):
            offset = first * (nmo + 1)
            transform_rows(rows[offset + q.start : offset + q.stop], left, right, target)
        return block

    def _internal_rows(self) -> Any:
        """(internal any|packed pair), in memory or on disk, with one spare row after each internal orbital.

        The pair is left in the basis when that is in memory, and else runs over all orbitals.
        """
        first = self.orbitals[:, : self.ninternal]
        # The spare column keeps PySCF from packing the first pair when its two sets are equal.
        second = np.hstack([self.orbitals, np.zeros((len(first), 1))])
        stride = second.shape[1]
        if self.packed is None:
            self._require_room(self.ninternal, stride, pair_count(stride - 1), 1)
            file, orbitals = lib.H5TmpFile(), (first, second, self.orbitals, self.orbitals)
            ao2mo.outcore.general(self.mol, orbitals, file, "rows", **self._limits())
            release_memory()
            if self._fits(file["rows"].size):
                return file["rows"][:]
            self._cache["file"] = file
            return file["rows"]
        shape = (self.ninternal * stride, pair_count(len(first)))
        if self._fits(shape[0] * shape[1]):
            return ao2mo.incore.half_e1(self.packed, (first, second))
        require_room(shape[0] * shape[1])
        self._cache["file"] = lib.H5TmpFile()
        rows = self._cache["file"].create_dataset("rows", shape, "f8")
        work = min(_BUFFER_SHARE * self.max_memory, 200)
        batch = max(1, int(work / _megabytes(stride * shape[1])))
        for start in range(0, self.ninternal, batch):
            some = first[:, start : start + batch], second
            rows[start * stride : (start + batch) * stride] = ao2mo.incore.half_e1(self.packed, some)
        return rows


class FittedIntegrals(Integrals):
    """From the three-index factors of a PySCF density-fitting object."""

    def __init__(self, fitting: Any, orbitals: np.ndarray, ninternal: int, max_memory: float) -> None:
        super().__init__(orbitals, ninternal, max_memory)
        self.fitting = fitting
        self._own_elements = 0

    def adopted(self, max_memory: float) -> Integrals:
        other = self.rebased(self.orbitals, self.ninternal, max_memory)
        assert isinstance(other, FittedIntegrals)
        if self.fitting._cderi is None:
            self.fitting.max_memory = lib.current_memory()[0] + _CACHE_SHARE * max_memory
            self.fitting.build()
        other._own_elements = getattr(self.fitting._cderi, "size", 0)  # on disk, it is a file's name
        return other

    def memory(self) -> float:
        nmo = self.orbitals.shape[1]
        pairs = self.ninternal * nmo + (nmo - self.ninternal) ** 2
        return _megabytes(self.fitting.get_naoaux() * pairs + self._own_elements)

    @property
    def own_memory(self) -> float:
        """The MB of the factors over the basis, if they were made for this job."""
        return _megabytes(self._own_elements)

    def mean_field(self, density: np.ndarray) -> np.ndarray:
        """Through the natural orbitals, so that it costs only as much as those that are occupied."""
        occupations, orbitals = np.linalg.eigh(density)
        occupied = np.abs(occupations) > _EMPTY * np.abs(occupations).max()
        occupations, orbitals = occupations[occupied], orbitals[:, occupied]

        def of_factors(packed: np.ndarray) -> np.ndarray:
            half = (lib.unpack_tril(packed) @ orbitals).transpose(1, 0, 2)
            weighted = half * occupations
            coulomb = lib.unpack_tril(np.einsum("mPk,mk->P", weighted, orbitals) @ packed)
            return coulomb - np.tensordot(weighted, half, ((1, 2), (1, 2))) / 2

        total, batch = np.zeros_like(density), self._rows_at_once
        for rows in self.fitting.loop(threads.workers() * batch):
            total += sum(threads.each(of_factors, np.split(rows, range(batch, len(rows), batch))))
        return total

    @property
    def _rows_at_once(self) -> int:
        return max(1, WORK_ELEMENTS // pair_count(len(self.orbitals)))

    def _within(self, orbitals: np.ndarray) -> np.ndarray:
        factors = self._transform(orbitals, orbitals)
        return np.tensordot(factors, factors, (0, 0))

    def factors(self, p: slice, q: slice) -> np.ndarray:
        """L[P, p, q], with (pq|rs) the sum over P of L[P, p, q] L[P, r, s]. It may be a read-only view."""
        p, q = self._bounded(p), self._bounded(q)
        split = self.ninternal
        if p.stop <= split:
            return self._cached("internal", slice(split), slice(None))[:, p, q]
        if q.stop <= split:
            return self.factors(q, p).transpose(0, 2, 1)
        if min(p.start, q.start) < split:
            return self._transform(self.orbitals[:, p], self.orbitals[:, q])
        external = self._cached("external", slice(split, None), slice(split, None))
        return external[:, p.start - split : p.stop - split, q.start - split : q.stop - split]

    def _cached(self, name: str, p: slice, q: slice) -> np.ndarray:
        if name not in self._cache:
            self._cache[name] = self._transform(self.orbitals[:, p], self.orbitals[:, q])
            self._cache[name].setflags(write=False)
        return self._cache[name]

    def _transform(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        factors = np.empty((self.fitting.get_naoaux(), left.shape[1], right.shape[1]))
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        start = 0
        for packed in self.fitting.loop(threads.workers() * self._rows_at_once) if factors.size else ():
            transform_rows(packed, left, right, factors[start : start + len(packed)])
            start += len(packed)
        return factors

    def _block(self, p: slice, q: slice, r: slice, s: slice) -> np.ndarray:
        left, right = self.factors(p, q), self.factors(r, s)
        block = left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
        return block.reshape(left.shape[1:] + right.shape[1:])
