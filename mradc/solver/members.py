"""The members of a manifold, such as Z or a+ x. Each maps its coordinates to tensors and back."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property, partial
from math import prod
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mradc.tensors.nodes import Leaf
from mradc.tensors.tasks import BATCH, Block, Part, Task, computed
from mradc.tensors.tracing import Tensor

from .active_strings import ActiveStrings
from .bases import Basis, manifold_basis
from .casci import CasciBasis, keep_lowest_multiplets
from .channels import Channel, Channels, channels_of
from .coupling import forms
from .kernels import Operator, Z
from .orbitals import EDGE
from .workspace import Workspace


class Piece(NamedTuple):
    """A run of coordinates of one spin. It is the channel `name` of its member."""

    name: Hashable
    spin: int
    diagonal: np.ndarray  # of M at order 0, in the shape of the coordinates
    irreps: np.ndarray


class CasciMember:
    code, level, character, compact = Z, 0, "active", True

    def __init__(self, workspace: Workspace, electrons: int, projection: int) -> None:
        self.workspace = workspace
        self.segment = workspace.space.segment(electrons, projection)
        self.electrons = electrons
        highest = min(electrons, 2 * workspace.space.orbitals - electrons)
        self.all_spins = list(range(electrons % 2, highest + 1, 2))
        self.spins = [spin for spin in self.all_spins if spin >= abs(projection)]
        self.inputs: dict[Hashable, Task] = {}

    def select(self, spins: Collection[int]) -> None:
        self.spins = [spin for spin in self.spins if spin in spins]
        size = self.segment.size if self.segment else 0
        self.inputs = {spin: Task((BATCH, size // len(self.all_spins))) for spin in self.spins}

    def prerequisites(self) -> list[Task]:
        return []

    @cached_property
    def bases(self) -> dict[int, CasciBasis]:
        space, ncasci = self.workspace.space, self.workspace.options.ncasci
        if self.segment is None or not self.spins:
            return {}
        if ncasci is not None and abs(self.segment.spin) > 1:
            raise AssertionError("a truncated CASCI manifold is chosen in the lowest sector")
        held, reference = space.components.get(self.segment.spin, (None, None))
        bases = {}
        for spin in self.spins if ncasci is None else self.all_spins:
            same = held == self.segment and spin == space.reference.spin
            bases[spin] = CasciBasis(space.sector(self.segment), spin, reference if same else None)
            bases[spin].diagonalise_lowest()
        if ncasci is not None:
            keep_lowest_multiplets(bases, ncasci)
        return {spin: bases[spin] for spin in self.spins}

    def pieces(self) -> list[Piece]:
        return [Piece(spin, spin, basis.diagonal, basis.irreps) for spin, basis in self.bases.items()]

    def tensors(self, parity: int) -> dict[str, Tensor]:
        if self.segment is None or not self.spins:
            return {}
        parts = [
            Part(partial(self._convert, "to_determinants", spin), (self.inputs[spin],)) for spin in self.spins
        ]
        block = Block(Task((BATCH, self.segment.size), parts), (BATCH, 0))
        return {Z: Tensor.of(Leaf([(self.segment,)], lambda key: block, parity=parity, varies=True))}

    def projected(self, results: Mapping[str, Tensor]) -> dict[Hashable, Task]:
        node = self.workspace.tracer.node(self.workspace.active.merged(results.get(Z, Tensor())))
        block = node and self.segment and node.block((self.segment,))
        if not block:
            return {}
        vectors = block.task.transposed(None if block.axes[0] == BATCH else (1, 0))
        return {
            spin: Task(
                task.shape,
                [Part(partial(self._convert, "from_determinants", spin), (vectors,), block.factor)],
            )
            for spin, task in self.inputs.items()
        }

    def _convert(self, direction: str, spin: Hashable, vectors: np.ndarray) -> np.ndarray:
        return getattr(self.bases[spin], direction)(vectors)  # type: ignore[index]

    def overlaps(
        self, name: int, coordinates: np.ndarray, other: "CasciMember", others: np.ndarray
    ) -> np.ndarray:
        return self.bases[name].to_determinants(coordinates) @ other.bases[name].to_determinants(others).T

    def squared_generator(self, generator: np.ndarray, name: int, coordinates: np.ndarray) -> np.ndarray:
        assert self.segment is not None
        active = self.workspace.orbitals.numbers.get(("a", 0), np.zeros(0, int))
        vectors = self.bases[name].to_determinants(coordinates)
        rotated = self.workspace.space.one_body(generator[np.ix_(active, active)], vectors, self.segment)
        return np.sum(rotated**2, axis=1)


class LabelClass:
    """The members of a manifold that share a label, and so their active strings."""

    def __init__(self, workspace: Workspace, codes: Mapping[str, int], projection: int) -> None:
        self.workspace, self.projection = workspace, projection
        self.operators = sorted(map(Operator.of, codes), key=lambda operator: len(operator.upper))
        self.levels = [codes[operator.code] for operator in self.operators]
        self.strings = ActiveStrings(
            workspace, [operator.active for operator in self.operators], averaged=False
        )
        labels = forms(workspace.orbitals, self.operators[0].label)
        if ("c", EDGE) in workspace.orbitals.numbers:
            labels = [form for form in labels if ("c", EDGE) in form.ranges]
        self.channels = channels_of(labels, self.strings.sizes, range(abs(projection), 100, 2))

    def basis(self, spin: int) -> Task:
        stage = f"basis {self.strings.pieces} {self.levels} {spin}".replace("Operator", "")
        if stage not in self.workspace.bases:
            cut = self.workspace.options.thresholds["h"]
            self.workspace.bases[stage] = manifold_basis(self.strings, self.levels, spin, cut, stage)
        return self.workspace.bases[stage]


class LabelMember:
    def __init__(self, group: LabelClass, code: str) -> None:
        self.group, self.code, self.workspace = group, code, group.workspace
        operator = Operator.of(code)
        self._own = group.operators.index(operator)
        self.level = group.levels[self._own]
        self.character = "single" if max(map(len, operator)) == 1 else "double"
        self.compact = self.level == 0 and "e" not in operator.upper
        self._channels = [c for c in group.channels if group.strings.has(self._own, c.active_spin)]
        self.spins = sorted({channel.spin for channel in self._channels})
        # It was orthogonalised against the lower levels, so it holds their operators too.
        self._raw = {
            o.code: n for n, o in enumerate(group.operators) if n == self._own or group.levels[n] < self.level
        }
        self.inputs: dict[Hashable, Task] = {}

    def select(self, spins: Collection[int]) -> None:
        group = self.group
        self._channels = [channel for channel in self._channels if channel.spin in spins]
        self.channels = Channels(
            group.strings, group.operators, self._channels, self._vectors, group.projection
        )
        self.inputs = {channel: Task(self.channels.shape(channel)) for channel in self._channels}

    def _vectors(self, spin: int) -> Task:
        shape = (
            self.group.strings.sizes[spin],
            int(np.sum(self.group.strings.piece_numbers(spin) == self._own)),
        )
        return computed(shape, itemgetter(f"vectors{self.level}"), self.group.basis(spin))

    def prerequisites(self) -> list[Task]:
        return [self.group.basis(channel.active_spin) for channel in self._channels]

    def basis(self, channel: Channel) -> Basis:
        return self.group.basis(channel.active_spin).value

    def pieces(self) -> list[Piece]:
        reference = self.workspace.reference
        return [
            Piece(
                channel,
                channel.spin,
                channel.form.energies(reference.orbital_energies)[..., None]
                + self.basis(channel)[f"energies{self.level}"],
                channel.form.irreps(reference.orbsym)[..., None]
                ^ self.basis(channel)[f"irreps{self.level}"]
                ^ reference.irrep,
            )
            for channel in self._channels
        ]

    def tensors(self, parity: int) -> dict[str, Tensor]:
        # The parity of a state is that of its coefficients times that of the reference.
        parity *= self.workspace.parity(self.workspace.reference.spin, self.workspace.reference.nelecas)
        return {
            code: self.channels.expanded(n, self.inputs.__getitem__, parity) for code, n in self._raw.items()
        }

    def projected(self, results: Mapping[str, Tensor]) -> Mapping[Channel, Task]:
        return self.channels.projected({n: results[code] for code, n in self._raw.items() if code in results})

    def diagonal_shifts(self) -> dict[Channel, Task]:
        """The first-order diagonal, taken from the block in which the spins of the label are all alpha."""
        node = self.workspace.tracer.node(self.workspace.value(f"diagonal1_{self.code}"))
        shifts = {}
        for channel in self._channels if node else ():
            form, spin = channel.form, channel.active_spin
            label = tuple(self.workspace.orbitals.segment(name, 1) for name in form.ranges)
            expansions = self.group.strings.expansions(self._own, spin, spin)
            parts = []
            for bra in expansions:
                for ket in expansions:
                    block = node and node.block((bra.key[0], ket.key[0], *label, *bra.key[1:], *ket.key[1:]))
                    if block:
                        inputs = (block.task, self.channels.raw(bra, spin), self.channels.raw(ket, spin))
                        factor = block.factor * bra.share * ket.share
                        parts.append(Part(partial(_label_diagonal, channel, block), inputs, factor))
            if parts:
                shifts[channel] = Task(self.channels.shape(channel)[1:], parts)
        return shifts

    def overlaps(
        self, name: Channel, coordinates: np.ndarray, other: "LabelMember", others: np.ndarray
    ) -> np.ndarray:
        basis = self.basis(name)
        metric = (
            basis[f"vectors{self.level}"].T @ basis["overlap"] @ other.basis(name)[f"vectors{other.level}"]
        )
        return np.tensordot(coordinates @ metric, others, ((1, 2, 3), (1, 2, 3)))

    def squared_generator(self, generator: np.ndarray, name: Channel, coordinates: np.ndarray) -> np.ndarray:
        basis = self.basis(name)
        vectors = basis[f"vectors{self.level}"]
        active = (
            vectors.T @ basis["overlap"] @ self.group.strings.rotated(generator, name.active_spin, vectors)
        )
        rotated = coordinates @ active.T
        rotated += name.form.upper.rotated(generator, coordinates, 1) + name.form.lower.rotated(
            generator, coordinates, 2
        )
        return np.sum(rotated**2, axis=(1, 2, 3))


def _label_diagonal(
    channel: Channel, block: Block, array: np.ndarray, bra: np.ndarray, ket: np.ndarray
) -> np.ndarray:
    upper, lower = channel.form.upper, channel.form.lower
    matrices = block.view(array).reshape(prod(upper.shape), prod(lower.shape), len(bra), len(ket))
    return np.einsum("phxn,xn->phn", matrices[np.ix_(upper.positions, lower.positions)] @ ket, bra)


Member = CasciMember | LabelMember


def members_of(workspace: Workspace, table: Mapping[str, Mapping], projection: int) -> Sequence[Member]:
    """In the order of the table. With an edge there is no Z, and the others lose their valence labels."""
    creators, annihilators = workspace.kernels.tables.PROBES[workspace.options.kind]
    classes: dict[Operator, dict[str, int]] = {}
    for code, entry in table.items():
        if code != Z:
            classes.setdefault(Operator.of(code).label, {})[code] = entry["level"]
    groups = {label: LabelClass(workspace, codes, projection) for label, codes in classes.items()}
    electrons = workspace.reference.nelecas + creators - annihilators
    return [
        CasciMember(workspace, electrons, projection)
        if code == Z
        else LabelMember(groups[Operator.of(code).label], code)
        for code in table
        if code != Z or ("c", EDGE) not in workspace.orbitals.numbers
    ]
