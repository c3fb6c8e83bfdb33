"""Transition moments: from states to densities, and from probes to vectors."""

from collections.abc import Hashable, Iterator
from itertools import product

import numpy as np

from mradc.tensors.nodes import Leaf
from mradc.tensors.program import Program
from mradc.tensors.segments import Key, component
from mradc.tensors.tasks import BATCH, Block, Task
from mradc.tensors.tracing import Tensor

from .kernels import Operator
from .members import Member
from .memory import for_moments
from .problem import Problem, batches
from .workspace import TRANSPOSED

# The component of the reference and the spins of the probe, each as twice M_S.
Spins = tuple[int, ...]


class Moments:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.workspace = problem, problem.workspace
        creators, annihilators = self.workspace.kernels.tables.PROBES[self.workspace.options.kind]
        self.rank = creators + annihilators
        sides = product(product("cae", repeat=creators), product("cae", repeat=annihilators))
        probes = [Operator("".join(upper), "".join(lower)) for upper, lower in sides]
        spin, orbitals = self.workspace.reference.spin, self.workspace.orbitals
        self._keys: dict[str, list[Key]] = {
            f"q_{probe.code}": [
                (component(m), *key)
                for m in range(-spin, spin + 1, 2)
                for key in orbitals.keys(probe, problem.projection - m)
            ]
            for probe in probes
        }
        self.components = sorted({_spins(key) for keys in self._keys.values() for key in keys})

    def _kernels(self, member: Member) -> Iterator[tuple[str, str]]:
        highest = self.problem.table[member.code]["moments"]
        for order in range(0 if highest is None else highest + 1):
            for code in self.problem.tensors[member.code]:
                yield f"{self.workspace.options.kind}_moment{order}_{code}", code

    def _where(self, batch: slice, key: Key) -> tuple:
        return batch, *np.ix_(*map(self.workspace.orbitals.of, key[1:]))

    def _batches(self, program: Program, count: int) -> Iterator[slice]:
        return batches(count, for_moments(self.problem, program, count).batch)

    def megabytes(self, nroots: int) -> float:
        program = Program([block.task for _, block in self._density_blocks()], self.workspace.stages)
        return for_moments(self.problem, program, nroots).megabytes

    def _density_blocks(self) -> list[tuple[Key, Block]]:
        vectors: dict[tuple[str, str], Tensor] = {}
        for member in self.problem.members:
            for name, code in self._kernels(member):
                vectors[name, code] = (
                    vectors.get((name, code), Tensor()) + self.problem.tensors[member.code][code]
                )
        totals = dict.fromkeys(self._keys, Tensor())
        for (name, code), vector in vectors.items():
            for probe, tensor in (
                self.workspace.run(name, {code: vector}, TRANSPOSED).items() if vector else ()
            ):
                totals[probe] += tensor
        nodes = {probe: self.workspace.tracer.node(tensor) for probe, tensor in totals.items()}
        blocks = [
            (key, node.block(key)) for probe, node in nodes.items() if node for key in self._keys[probe]
        ]
        return [(key, block) for key, block in blocks if block]

    def densities(self, vectors: np.ndarray) -> dict[Spins, np.ndarray]:
        """<state| probe |m> as [state, p] or [state, p, q], for each m and all spins of the probe."""
        blocks = self._density_blocks()
        program = Program([block.task for _, block in blocks], self.workspace.stages)
        shape = (len(vectors), *[len(self.workspace.reference.fock)] * self.rank)
        densities = {spins: np.zeros(shape) for spins in self.components}
        for batch in self._batches(program, len(vectors)):
            for (key, block), array in zip(
                blocks, program.run(self.problem.inputs(vectors[batch])), strict=True
            ):
                densities[_spins(key)][self._where(batch, key)] = block.factor * block.view(array)
        return densities

    def vectors(self, probes: dict[Spins, np.ndarray]) -> np.ndarray:
        """The transpose of `densities`. The probes may reach only the spins of the problem."""
        given: dict[Task, np.ndarray] = {}

        def make(key: Key) -> Block:
            task = Task((BATCH, *(segment.size for segment in key[1:])))
            given[task] = np.ascontiguousarray(probes[_spins(key)][self._where(slice(None), key)])
            return Block(task, (BATCH, *range(1, len(key))))

        inputs = {
            name: Tensor.of(Leaf([key for key in keys if _spins(key) in probes], make, parity=0, varies=True))
            for name, keys in self._keys.items()
        }
        outputs: dict[tuple[str, Hashable], Task] = {}
        for member in self.problem.members:
            results: dict[str, Tensor] = {}
            for name, code in self._kernels(member):
                results[code] = results.get(code, Tensor()) + self.workspace.run(name, inputs).get(
                    code, Tensor()
                )
            outputs |= {(member.code, name): task for name, task in member.projected(results).items()}
        program = Program(outputs.values(), self.workspace.stages)
        vectors = np.zeros((len(next(iter(probes.values()))), self.problem.dimension))
        for batch in self._batches(program, len(vectors)):
            images = program.run({task: array[batch] for task, array in given.items()})
            self.problem.add(vectors[batch], dict(zip(outputs, images, strict=True)))
        return vectors


def _spins(key: Key) -> Spins:
    return tuple(segment.spin for segment in key)


def spin_reduced(densities: dict[Spins, np.ndarray], spins: np.ndarray, reference_spin: int) -> np.ndarray:
    """One spatial function for each state, scaled so that strengths follow from it without spin factors.

    All spin components of a spin-flip density, or of a Dyson orbital, are multiples of one function.
    """
    stack = np.array(list(densities.values()))
    reduced = np.zeros(stack.shape[1:])
    for state, spin in enumerate(spins):
        components = stack[:, state]
        if stack.ndim == 4 and spin == reference_spin:
            reduced[state] = sum(array[state] for key, array in densities.items() if key[1] == key[2])
            continue
        squares = np.sum(components.reshape(len(components), -1) ** 2, axis=1)
        if squares.max() > 0:
            # Of components that are equal by symmetry, rounding must not decide which is taken.
            largest = np.argmax(squares > 0.99 * squares.max())
            scale = (spin + 1) / (reference_spin + 1) * squares.sum() / squares[largest]
            reduced[state] = np.sqrt(scale) * components[largest]
    return reduced
