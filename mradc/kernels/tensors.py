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
        is_fitted = isinstance(reference.integrals, FittedIntegrals)
        self.coulomb: Coulomb = FittedCoulomb(orbitals) if is_fitted else ExactCoulomb(orbitals)
        self.hamiltonian = _active_hamiltonian(orbitals)
        self.active = ActiveOperations(self.hamiltonian, self.tracer)
        highest = orbitals.active.with_projection(reference.nelecas, reference.spin)
        assert highest is not None
        states = reference.level[orbitals.level_order]
        self.components = all_components(states, orbitals.level_irreps, highest)
        self.parity = exchange_parity(reference.spin, reference.nelecas)
        self.count = len(self.components) * len(reference.level)  # of all components
        self._states = self._as_tensor()
        self.supplies: dict[Source, Supplier] = {
            source: cache(make) for source, make in self._suppliers().items()
        }

    def _suppliers(self) -> dict[Source, Supplier]:
        reference = self.reference
        return {
            Source.CORE_HAMILTONIAN: lambda each: self._one_body(reference.core_hamiltonian, each.spaces),
            Source.FOCK: lambda each: self._fock(each.spaces),
            Source.DELTA: lambda each: self._one_body(np.eye(len(reference.fock)), each.spaces),
            Source.REPULSION: lambda each: LazyTensor.of(Repulsion(self.coulomb, each.spaces)),
            Source.ONES: lambda each: self._ones(each.spaces.upper),
            Source.STATES: lambda _: self._states,
            Source.MEAN_STATES: lambda _: 1 / sqrt(self.count) * self._states,
            Source.DENSITY: lambda each: self._density(each.spaces),
            Source.MEAN_DENSITY: lambda each: self.mean(self._density(each.spaces), len(each.spaces.axes)),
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
        nonzero = [key for key, block in blocks.items() if block.any()]
        return LazyTensor.of(Leaf(nonzero, lambda key: self._block(key, blocks[key])))

    def _fock(self, spaces: Spaces) -> LazyTensor:
        """Within the core, and within the external orbitals, it is diagonal but for rounding."""
        is_canonical = spaces.upper == spaces.lower and spaces.label == spaces
        fock = np.diag(self.reference.orbital_energies) if is_canonical else self.reference.fock
        return self._one_body(fock, spaces)

    def _ones(self, space: str) -> LazyTensor:
        def make(key: Key) -> Block:
            axis = along_diagonal(*stored_axes(key))
            return Block(constant(layout((axis,), (), self.orbitals.order), np.ones(axis[0])), (0,))

        return LazyTensor.of(Leaf([(each,) for each in self.orbitals.segments(space)], make))

    def _as_tensor(self) -> LazyTensor:
        """The CI vectors of all components, as [M, D]."""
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
        density = self.active.transition(subscripts, creators, annihilators, self._states, self._states)
        return self.tracer.kept(density)

    def _overlap(self, keys: tuple[Key, ...]) -> Leaf:
        return Leaf(keys, lambda key: self._block(key, np.eye(len(self.reference.level))))


def _active_hamiltonian(orbitals: Orbitals) -> ActiveHamiltonian:
    """H_act - E_act"""
    reference = orbitals.reference
    active = slice(reference.ncore, reference.ncore + reference.ncas)
    two_body = np.zeros((0, 0, 0, 0))
    if reference.ncas:
        two_body = reference.integrals.within(reference.integrals.orbitals[:, active])
    one_body = reference.core_hamiltonian[active, active]
    return ActiveHamiltonian(orbitals.active, one_body, two_body, reference.active_energy)
