"""H_act on CI vectors."""

from functools import cached_property

import numpy as np
from pyscf.fci import direct_spin1

from mradc.arrays.layout import Axis, Stack, layout
from mradc.arrays.permuting import permutation
from mradc.tensors.tasks import Part, Task, rearrangement

from .batched import MIDDLE, Application, LabelledString, applications
from .determinants import ActiveOrbitals, Determinants
from .strings import OperatorString, Run

_ONE, _PAIR = (Run(False, 1),), (Run(False, 2),)


class ActiveHamiltonian:
    """H_act minus a constant, for any number of electrons. The integrals are in the order of the bits."""

    def __init__(
        self, orbitals: ActiveOrbitals, one_body: np.ndarray, two_body: np.ndarray, shift: float = 0.0
    ) -> None:
        self.orbitals, self.shift = orbitals, shift
        self._one_body, self._two_body = np.ascontiguousarray(one_body), np.ascontiguousarray(two_body)
        self._actions: dict[tuple[Determinants, tuple[Axis, ...]], HamiltonianAction] = {}
        self._coefficients: dict[tuple[int, object], Stack] = {}

    def diagonal(self, determinants: Determinants) -> np.ndarray:
        """In PySCF's order."""
        electrons = determinants.alpha, determinants.beta
        if not sum(electrons):
            return np.full(1, -self.shift)
        return (
            direct_spin1.make_hdiag(self._one_body, self._two_body, len(self.orbitals), electrons)
            - self.shift
        )

    def on(self, determinants: Determinants, outer: tuple[Axis, ...] = ()) -> "HamiltonianAction":
        """For vectors that are arranged as [outer axes, determinant | ]."""
        if (determinants, outer) not in self._actions:
            self._actions[determinants, outer] = HamiltonianAction(self, determinants, outer)
        return self._actions[determinants, outer]

    def coefficients(self, electrons: int, labels: tuple[int, ...], plan: Application) -> Stack:
        """Of the strings that take out one electron, if there is only one, and else two."""
        assert plan.packing
        if (electrons, plan.packing) not in self._coefficients:
            wide = layout((self.orbitals.axis,) * len(labels), (), self.orbitals.order)
            dense = self._with_one_body(electrons)[np.ix_(*[self.orbitals.bits] * len(labels))]
            arranged = rearrangement(wide, labels, *plan.coefficient_groups)(None, 1.0, wide.symmetric(dense))
            self._coefficients[electrons, plan.packing] = plan.packing.collect(None, 1.0, arranged)
        return self._coefficients[electrons, plan.packing]

    def _with_one_body(self, electrons: int) -> np.ndarray:
        """<pq|rs>, with the one-body part shared out over the pairs of electrons."""
        if electrons == 1:
            return self._one_body
        one_body = np.multiply.outer(self._one_body, np.eye(len(self.orbitals))) / (electrons - 1)
        return (self._two_body + one_body + one_body.transpose(2, 3, 0, 1)).transpose(0, 2, 1, 3)


class HamiltonianAction:
    """The Hamiltonian on one kind of vectors: for each pair of spins, take two electrons out and put two
    in."""

    def __init__(
        self, hamiltonian: ActiveHamiltonian, determinants: Determinants, outer: tuple[Axis, ...]
    ) -> None:
        self._hamiltonian, self._electrons = hamiltonian, determinants.alpha + determinants.beta
        order, axis = hamiltonian.orbitals.order, hamiltonian.orbitals.axis
        self.layout = layout((*outer, determinants.axis), (), order)
        vectors = self.layout, (*(f"outer{n}" for n in range(len(outer))), MIDDLE)
        # The runs of each spin, the labels of the bra's and the ket's runs, and the weight.
        pairs = [
            (_ONE, _ONE, (0, 1), (2, 3), 1.0),
            (_PAIR, (), ((0, 1),), ((2, 3),), 0.5),
            ((), _PAIR, ((0, 1),), ((2, 3),), 0.5),
        ]
        singles = [(_ONE, (), (0,), (1,), 1.0), ((), _ONE, (0,), (1,), 1.0)]
        self._labels = tuple(range(2 if self._electrons == 1 else 4))
        integrals = layout((axis,) * len(self._labels), (), order), self._labels
        self._plans = []
        for alpha, beta, bra, ket, weight in singles if self._electrons == 1 else pairs:
            string = OperatorString(determinants, alpha, beta)
            if string.result:
                sides = LabelledString(string, bra), LabelledString(string, ket)
                self._plans.append((applications(*sides, vectors, integrals), weight))

    @cached_property
    def _coefficients(self) -> list[Stack]:
        return [
            self._hamiltonian.coefficients(self._electrons, self._labels, plan) for plan, _ in self._plans
        ]

    def part(self, vectors: Task, rank: int) -> Part:
        buffer = max((plan.buffer for plan, _ in self._plans), default=0)
        return Part(
            self, (vectors,), rank=rank, buffer=buffer, work=sum(plan.work for plan, _ in self._plans)
        )

    def __call__(self, total: Stack | None, factor: float, vectors: Stack) -> Stack:
        total = self.layout.zeros(vectors.irreps) if total is None else total
        as_it_is = permutation(self.layout, self.layout, tuple(range(len(self.layout.axes))))
        as_it_is(total, -factor * self._hamiltonian.shift, vectors)
        for (plan, weight), coefficients in zip(self._plans, self._coefficients, strict=True):
            plan(total, factor * weight, vectors, coefficients)
        return total

    def times(self, vectors: np.ndarray, irrep: int) -> np.ndarray:
        """On vectors[n, determinant of one irrep]."""
        irreps = np.full(len(vectors), irrep)
        total = Stack(np.zeros(vectors.shape), irreps)
        return self(total, 1.0, Stack(np.ascontiguousarray(vectors, float), irreps)).data
