"""A small system with random integrals, amplitudes and states, built straight from the definitions."""

from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ..algebra.indices import ACTIVE, CORE, EXTERNAL
from ..language.formula import BARE, BELOW, CHEMIST, CORE_ENERGY, EPSILON, GENERAL, Named
from ..language.setting import AMPLITUDES, CANONICAL, EIGENSTATE
from ..theory import Theory
from .determinants import Array, ManyBody, determinants, step

SEED = 2018


class Size(NamedTuple):
    electrons: int  # in the active space
    active: int
    inactive: int  # core orbitals, and as many external ones


class Model:
    """Nothing is assumed of it but `assumptions`. Active orbitals come first, so the core adds no sign."""

    def __init__(self, theory: Theory, size: Size, assumptions: tuple[str, ...]) -> None:
        self.theory, self.size, self.assumptions = theory, size, assumptions
        self.orbitals = n = size.active + 2 * size.inactive
        edge = size.active + size.inactive
        self.ranges = {
            ACTIVE: slice(0, size.active),
            CORE: slice(size.active, edge),
            EXTERNAL: slice(edge, n),
        }
        self.ranges[GENERAL] = slice(0, n)
        self._spaces = np.repeat([ACTIVE, CORE, EXTERNAL], [size.active, size.inactive, size.inactive])
        self._states: dict[int, Array] = {}
        self._operators: dict[Named, ManyBody] = {}
        self.tensors: dict[str, Array] = {}
        self._make_integrals()
        self._amplitudes = {order: self._random_amplitudes(order) for order in (1, 2)}
        if AMPLITUDES in assumptions:
            self._amplitudes[1] = self._solved_amplitudes()

    def tensor(self, name: str, rank: int) -> Array:
        if name in self.tensors:
            return self.tensors[name]
        amplitudes = self._amplitudes[int(name[1:])]
        return amplitudes.one if rank == 1 else amplitudes.two

    def state(self, shift: int, number: int, active_only: bool) -> Array:
        """One of the orthonormal active-space states with `shift` more electrons. The reference is (0, 0)."""
        electrons = self.size.electrons + shift
        patterns = determinants(self.size.active, electrons)
        if shift not in self._states:
            if EIGENSTATE in self.assumptions:
                matrix = self.active_hamiltonian.apply(np.eye(len(patterns)), electrons)
            else:
                matrix = np.random.default_rng([SEED, electrons]).normal(size=(len(patterns),) * 2)
            self._states[shift] = np.linalg.eigh(matrix + matrix.T)[1].T
        if active_only:
            return self._states[shift][number]
        everything = determinants(self.orbitals, electrons + self.size.inactive)
        core = ((1 << self.size.inactive) - 1) << self.size.active
        vector = np.zeros(len(everything))
        vector[np.searchsorted(everything, patterns | core)] = self._states[shift][number]
        return vector

    def apply(self, named: Named, vectors: Array, electrons: int) -> Array:
        """Ht1 = V + [H0, A1] and Ht2 = [H0, A2] + 1/2 [V + Ht1, A1], with A = T - T+."""

        def act(name: str, order: int, on: Array) -> Array:
            if name == "V+Ht":
                return act("V", 0, on) + act("Ht", 1, on)
            return self.apply(Named(name, order), on, electrons)

        def commutator(name: str, order: int) -> Array:
            return act(name, 0, act("A", order, vectors)) - act("A", order, act(name, 0, vectors))

        if named.name != "Ht":
            return self._operator(named).apply(vectors, electrons)
        if named.order == 0:
            return act("H0", 0, vectors)
        if named.order == 1:
            return act("V", 0, vectors) + commutator("H0", 1)
        return commutator("H0", 2) + commutator("V+Ht", 1) / 2

    @cached_property
    def active_hamiltonian(self) -> ManyBody:
        """On the determinants of the active space alone."""
        a = self.ranges[ACTIVE]
        return ManyBody(0.0, self.tensors["hc"][a, a].copy(), self.tensors["v"][a, a, a, a])

    def _make_integrals(self) -> None:
        random, n = np.random.default_rng(SEED), self.orbitals
        c, a, e = (self.ranges[space] for space in (CORE, ACTIVE, EXTERNAL))
        h, g = random.normal(size=(n, n)) / 2, random.normal(size=(n,) * 4) / 8
        h = h + h.T
        for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
            g = g + g.transpose(axes)
        v = g.transpose(0, 2, 1, 3) - g.transpose(0, 2, 3, 1)
        core_field = np.einsum("piqi->pq", v[:, c, :, c])
        self.tensors |= {CHEMIST: g, "v": v, "hc": h + core_field}
        ionised = step(self.state(0, 0, True), self.size.active, self.size.electrons, False, a)
        field = core_field + np.einsum("pxqy,xy->pq", v[:, a, :, a], ionised @ ionised.T)
        for block in (c, e) if CANONICAL in self.assumptions else ():
            h[block, block] = np.diag(np.diag(h)[block]) - field[block, block]
        self.tensors |= {BARE: h, "hc": h + core_field, "f": h + field, EPSILON: np.diag(h + field)}
        place = self._spaces * n + np.arange(n)
        self.tensors |= {"delta": np.eye(n), BELOW: 1.0 * (place[:, None] < place)}
        self.tensors[CORE_ENERGY] = np.array(np.trace(h[c, c] + core_field[c, c] / 2))

    def _operator(self, named: Named) -> ManyBody:
        if named not in self._operators:
            self._operators[named] = self._make_operator(named)
        return self._operators[named]

    def _make_operator(self, named: Named) -> ManyBody:
        if named.name == "H":
            return ManyBody(0.0, self.tensors[BARE], self.tensors["v"])
        if named.name == "V":
            return self._operator(Named("H")) - self._operator(Named("H0"))
        if named.name in ("T", "A"):
            whole = self._amplitudes[named.order]
            cluster = ManyBody(0.0, whole.one * (named.rank != 2), whole.two * (named.rank != 1))
            if named.name == "A":
                return cluster - cluster.adjoint()
            return cluster.adjoint() if named.adjoint else cluster
        one, two = np.zeros_like(self.tensors["f"]), np.zeros_like(self.tensors["v"])
        for piece in ("H_act",) if named.name == "Hact" else self.theory.h0:
            block = self.ranges[{"F_core": CORE, "F_external": EXTERNAL}.get(piece, ACTIVE)]
            one[block, block] += self.tensors["hc" if piece == "H_act" else "f"][block, block]
            if piece == "H_act":
                two[block, block, block, block] += self.active_hamiltonian.two
        constant = self.tensors[CORE_ENERGY] - np.diag(one)[self.ranges[CORE]].sum()
        return ManyBody(0.0 if named.name == "Hact" else float(constant), one, two)

    def _excitations(self, order: int) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
        """The upper and lower orbitals of each independent amplitude."""
        allowed = set(self.theory.amplitude_operators(order))
        found = []
        for rank in (1, 2):
            groups = {
                g: tuple(sorted(self._spaces[list(g)])) for g in combinations(range(self.orbitals), rank)
            }
            found += [(u, low) for u, low in product(groups, groups) if (groups[u], groups[low]) in allowed]
        return found

    def _cluster(self, order: int, values: Array) -> ManyBody:
        one, two = np.zeros((self.orbitals,) * 2), np.zeros((self.orbitals,) * 4)
        for (upper, lower), value in zip(self._excitations(order), values, strict=False):
            (one if len(upper) == 1 else two)[upper + lower] = value
        two = two - two.transpose(1, 0, 2, 3)
        return ManyBody(0.0, one, two - two.transpose(0, 1, 3, 2))

    def _random_amplitudes(self, order: int) -> ManyBody:
        return self._cluster(order, np.random.default_rng([SEED, 0, order]).normal(size=self.orbitals**4) / 3)

    def _solved_amplitudes(self) -> ManyBody:
        """V|0> + (H0 - E0) T|0> has no part in the space that T reaches."""
        reference = self.state(0, 0, False)
        electrons = self.size.electrons + self.size.inactive
        excitations = self._excitations(1)
        labels: dict[object, dict[int, Array]] = {}
        for number, (upper, lower) in enumerate(excitations):
            vector, count = reference, electrons
            for p, creates in [(p, False) for p in lower] + [(p, True) for p in upper[::-1]]:
                vector = step(vector, self.orbitals, count, creates, slice(p, p + 1))[0]
                count += 1 if creates else -1
            labels.setdefault(tuple(p for p in upper + lower if p >= self.size.active), {})[number] = vector
        # Vectors of different holes and particles are orthogonal already.
        basis, mixing = np.zeros((0, len(reference))), np.zeros((0, len(excitations)))
        for vectors in labels.values():
            excited = np.array(list(vectors.values()))
            strings, weights, _ = np.linalg.svd(excited[:, excited.any(axis=0)], full_matrices=False)
            rows = np.zeros((np.count_nonzero(weights > 1e-9), len(excitations)))
            rows[:, list(vectors)] = (strings / np.maximum(weights, 1e-9)).T[: len(rows)]
            basis, mixing = np.vstack([basis, rows[:, list(vectors)] @ excited]), np.vstack([mixing, rows])
        h0 = self._operator(Named("H0"))
        shifted = h0.apply(basis, electrons) - (reference @ h0.apply(reference, electrons)) * basis
        source = basis @ self.apply(Named("V"), reference, electrons)
        return self._cluster(1, np.linalg.solve(basis @ shifted.T, -source) @ mixing)
