"""Binds generated kernels to one reference: it supplies each tensor that a kernel names."""

from collections.abc import Callable, Mapping
from math import sqrt
from types import SimpleNamespace
from typing import Any

import numpy as np

from mradc.active.operations import Active
from mradc.active.space import ActiveSpace
from mradc.options import Options
from mradc.reference import Reference
from mradc.tensors.nodes import Leaf
from mradc.tensors.program import Stages
from mradc.tensors.segments import Key, Segment, component
from mradc.tensors.tasks import Block, Task, constant
from mradc.tensors.tracing import Tensor, Tracer

from .kernels import Kernels, Operator
from .ladder import FourExternal
from .orbitals import Orbitals

FORWARD, TRANSPOSED = 0, 1


class _Named:
    """The `t` or `r` of a kernel."""

    def __init__(self, find: Callable[[str], Tensor]) -> None:
        self._find = find

    def __getattr__(self, name: str) -> Tensor:
        tensor = self._find(name)
        setattr(self, name, tensor)
        return tensor


class Workspace:
    def __init__(
        self, reference: Reference, options: Options, kernels: Kernels, stages: Stages | None, lean: bool
    ) -> None:
        self.reference, self.options, self.kernels, self.stages, self.lean = (
            reference,
            options,
            kernels,
            stages,
            lean,
        )
        self.orbitals = Orbitals(reference, options.frozen, options.edge or range(options.ncvs))
        self.space = ActiveSpace(reference)
        self.tracer = Tracer()
        self.four_external = FourExternal(reference, reference.max_memory)
        self.amplitudes: Callable[[int, Operator], Tensor] = lambda order, operator: Tensor()
        self.bases: dict[str, Task] = {}  # by stage, shared between orders and between solves
        self.active = Active(self.space, self.tracer, self._irreps if reference.orbsym.any() else None)
        self._tensors = _Named(self._tensor)
        self._built: dict[str, Any] = {}
        self._results: dict[Any, Mapping[str, Tensor]] = {}

    def run(
        self, name: str, inputs: Mapping[str, Tensor] | None = None, direction: int = FORWARD
    ) -> Mapping[str, Tensor]:
        """Trace a kernel. Inputs that are not given are zero, as are the results of an absent kernel."""
        if name not in self.kernels:
            return {}
        given = inputs or {}
        call = (name, direction, *((key, tensor.terms) for key, tensor in given.items()))
        if call not in self._results:
            if name not in self._built:
                variant = name + "_lean" if self.lean and name + "_lean" in self.kernels else name
                self._built[name] = self.kernels.builder(variant)(self._einsum, self.active, self._tensors)
            self._results[call] = self._built[name][direction](_Named(lambda key: given.get(key, Tensor())))
        return self._results[call]

    def value(self, name: str, **extra: Tensor) -> Tensor:
        """The result of a kernel that has no input. `extra` holds tensors that only this kernel names."""
        vars(self._tensors).update(extra)
        return self.run(name).get("value", Tensor())

    def parity(self, spin: int, electrons: int) -> int:
        """The factor by which exchanging alpha and beta multiplies a state of twice the spin `spin`."""
        return -1 if (spin - electrons) // 2 % 2 else 1

    def kept(self, tensor: Tensor) -> Tensor:
        """The tensor, with its blocks computed once for all programs."""
        if not tensor:
            return tensor
        term = self.tracer.single(tensor)
        term.node.keep = True
        return Tensor(term)

    def _irreps(self, segment: Segment) -> np.ndarray:
        if segment.space == "D":
            return self.space.sector(segment).irreps ^ self.reference.irrep
        return self.reference.orbsym[self.orbitals.of(segment)]

    def _einsum(self, subscripts: str, *tensors: Tensor) -> Tensor:
        for position, tensor in enumerate(tensors):
            if tensor is self.four_external:
                return self.four_external.contract(self.tracer, subscripts, position, tensors[1 - position])
        return self.tracer.einsum(subscripts, *tensors)

    def _tensor(self, name: str) -> Tensor:
        reference = self.reference
        family, _, block = name.partition("_")
        if name == "psi":
            return Tensor.of(self._reference_vectors())
        if name == "mean_psi":
            return 1 / sqrt(reference.spin + 1) * self._tensors.psi
        if family == "mean":
            letters = "uvwxyz"[: len("".join(Operator.of(block.removeprefix("rdm_"))))]
            return (
                1
                / (reference.spin + 1)
                * self._einsum(f"MM{letters}->{letters}", getattr(self._tensors, block))
            )
        if family.startswith("energy"):
            return self.kept(self.value(name))
        if family == "ones":
            return Tensor.of(self.orbitals.ones(block))
        operator = Operator.of(block)
        if family == "rdm":
            return self._density(operator)
        if family == "v":
            return self.four_external if block == "ee_ee" else Tensor.of(self.orbitals.two_body(operator))
        if family.startswith("t"):
            return self.amplitudes(int(family[1:]), operator)
        matrices = SimpleNamespace(
            hc=reference.core_hamiltonian, f=reference.fock, delta=np.eye(len(reference.fock))
        )
        if family == "f" and block != "a_a":
            return Tensor.of(self.orbitals.one_body(np.diag(reference.orbital_energies), operator))
        return Tensor.of(self.orbitals.one_body(getattr(matrices, family), operator))

    def _reference_vectors(self) -> Leaf:
        vectors: dict[Key, np.ndarray] = {
            (component(m), held): vector for m, (held, vector) in self.space.components.items()
        }
        parity = self.parity(self.reference.spin, self.reference.nelecas)
        return Leaf(vectors, lambda key: Block(constant(vectors[key]), (1,)), parity=parity)

    def _density(self, operator: Operator) -> Tensor:
        upper, lower = "uvw"[: len(operator.upper)], "xyz"[: len(operator.lower)]
        if not upper:
            keys: list[Key] = [(component(m), component(m)) for m in self.space.components]
            return Tensor.of(Leaf(keys, lambda key: Block(constant(np.ones(())), ())))
        creators, annihilators = " ".join(letter + "+" for letter in upper), " ".join(lower[::-1])
        psi = self._tensors.psi
        return self.kept(self.active.transition(f"MD,ND->MN{upper}{lower}", creators, annihilators, psi, psi))
