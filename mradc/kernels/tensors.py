"""The tensors that a reference gives without any kernel: integrals, CI vectors and RDMs."""

from collections.abc import Callable
from functools import cache
from math import sqrt
from string import ascii_lowercase

import numpy as np

from mradc.active.hamiltonian import ActiveHamiltonian
from mradc.active.multiplets import all_components
from mradc.active.operations import ActiveOperations
from mradc.arrays.layout import SYMMETRIC, Stack, layout
from mradc.base.manifest import Operand, Source, Spaces
from mradc.reference.integrals import FittedIntegrals
from mradc.spin.coupling import exchange_parity
from mradc.tensors.diagonal import along_diagonal
from mradc.tensors.nodes import Leaf
from mradc.tensors.segments import Key, stored_axes, stored_positions
from mradc.tensors.tasks import Block, Task, constant
from mradc.tensors.tracing import LazyTensor, Tracer

from .fitted import FittedCoulomb
from .orbitals import Orbitals
from .repulsion import Coulomb, ExactCoulomb, Repulsion

Supplier = Callable[[Operand], LazyTensor]


class ReferenceTensors:
    """One reference as kernels see it. It holds the tracer, so that all kernels share their steps."""

    def __init__(self, orbitals: Orbitals) -> None:
        self.orbitals, self.tracer = orbitals, Tracer()
        self.reference = reference = orbitals.reference
        self.coulomb: Coulomb = (
            FittedCoulomb if isinstance(reference.integrals, FittedIntegrals) else ExactCoulomb
        )(orbitals)
        active = slice(reference.ncore, reference.ncore + reference.ncas)
        two_body = (
            reference.integrals.within(reference.integrals.orbitals[:, active])
            if reference.ncas
            else np.zeros((0,) * 4)
        )
        self.hamiltonian = ActiveHamiltonian(
            orbitals.active, reference.core_hamiltonian[active, active], two_body, reference.active_energy
        )
        self.active = ActiveOperations(self.hamiltonian, self.tracer)
        highest = orbitals.active.with_projection(reference.nelecas, reference.spin)
        assert highest is not None
        self.components = all_components(
            reference.level[orbitals.level_order], orbitals.level_irreps, highest
        )
        self.parity = exchange_parity(reference.spin, reference.nelecas)
        self.count = len(self.components) * len(reference.level)  # of all components
        self._states = self._as_tensor()
        self.supplies: dict[Source, Supplier] = {
            source: cache(make) for source, make in self._suppliers().items()
        }

    def _suppliers(self) -> dict[Source, Supplier]:
        reference = self.reference
        return {
            Source.CORE_HAMILTONIAN: lambda operand: self._one_body(
                reference.core_hamiltonian, operand.spaces
            ),
            Source.FOCK: lambda operand: self._fock(operand.spaces),
            Source.DELTA: lambda operand: self._one_body(np.eye(len(reference.fock)), operand.spaces),
            Source.REPULSION: lambda operand: LazyTensor.of(Repulsion(self.coulomb, operand.spaces)),
            Source.ONES: lambda operand: self._ones(operand.spaces.upper),
            Source.STATES: lambda _: self._states,
            Source.MEAN_STATES: lambda _: 1 / sqrt(self.count) * self._states,
            Source.DENSITY: lambda operand: self._density(operand.spaces),
            Source.MEAN_DENSITY: lambda operand: self.mean(
                self._density(operand.spaces), len(operand.spaces.axes)
            ),
        }

    def mean(self, tensor: LazyTensor, further_axes: int) -> LazyTensor:
        """The average over the components, for a tensor whose first two axes are over them."""
        letters = ascii_lowercase[:further_axes]
        return 1 / self.count * self.tracer.einsum(f"MM{letters}->{letters}", tensor)

    def _block(self, key: Key, dense: np.ndarray) -> Block:
        axes = stored_axes(key)
        return Block(constant(layout(axes[:1], axes[1:], self.orbitals.order), dense), stored_positions(key))

    def _one_body(self, matrix: np.ndarray, spaces: Spaces) -> LazyTensor:
        blocks = {key: matrix[np.ix_(*map(self.orbitals.numbers, key))] for key in self.orbitals.keys(spaces)}
        return LazyTensor.of(
            Leaf([key for key in blocks if blocks[key].any()], lambda key: self._block(key, blocks[key]))
        )

    def _fock(self, spaces: Spaces) -> LazyTensor:
        is_canonical = spaces.upper == spaces.lower and spaces.label == spaces
        return self._one_body(
            np.diag(self.reference.orbital_energies) if is_canonical else self.reference.fock, spaces
        )

    def _ones(self, space: str) -> LazyTensor:
        def make(key: Key) -> Block:
            axis = along_diagonal(*stored_axes(key))
            return Block(constant(layout((axis,), (), self.orbitals.order), np.ones(axis[0])), (0,))

        return LazyTensor.of(
            Leaf([(each,) for alpha in self.orbitals.ranges(space) for each in (alpha, alpha.flipped)], make)
        )

    def _as_tensor(self) -> LazyTensor:
        stacks: dict[Key, Stack] = {
            (self.orbitals.components[each.segment.spin], each.segment): stack
            for each, stack in self.components.items()
        }

        def make(key: Key) -> Block:
            axes, determinants = stored_axes(key), key[1].determinants
            task = Task(layout(axes, (), self.orbitals.order))
            rows = [row[: determinants.axis[irrep]] for row, irrep in zip(*stacks[key], strict=True)]
            task.value = Stack(np.concatenate(rows)[None], SYMMETRIC)
            return Block(task, stored_positions(key))

        return LazyTensor.of(Leaf(stacks, make, parity=self.parity))

    def _density(self, spaces: Spaces) -> LazyTensor:
        if not spaces.axes:
            keys = [(component, component) for component in self.orbitals.components.values()]
            return LazyTensor.of(self.tracer.shared(self._overlap, tuple(keys)))
        upper, lower = "uvw"[: len(spaces.upper)], "xyz"[: len(spaces.lower)]
        creators, annihilators = " ".join(letter + "+" for letter in upper), " ".join(lower[::-1])
        subscripts = f"MD,ND->MN{upper}{lower}"
        return self.tracer.kept(
            self.active.transition(subscripts, creators, annihilators, self._states, self._states)
        )

    def _overlap(self, keys: tuple[Key, ...]) -> Leaf:
        return Leaf(keys, lambda key: self._block(key, np.eye(len(self.reference.level))))
