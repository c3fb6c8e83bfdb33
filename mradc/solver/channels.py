"""Between coordinates in an orthonormal, spin-adapted basis and the spin-orbital tensors of the kernels.

A channel is a multiplet of the label coupled with a multiplet of the active part to one total spin. Its
coordinates are an array [particles, holes, active vector], with the axis over trial vectors in front.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby
from math import prod

import numpy as np

from mradc.tensors.nodes import Leaf, Node, summed_block
from mradc.tensors.segments import Key
from mradc.tensors.tasks import BATCH, Block, Part, Task, computed
from mradc.tensors.tracing import Tensor

from .active_strings import ActiveStrings, Expansion
from .coupling import Form, clebsch_gordan, spins_from
from .kernels import Operator

NONZERO = 1e-12


@dataclass(frozen=True, eq=False)
class Channel:
    form: Form
    multiplet: np.ndarray  # of the label
    active_spin: int
    spin: int

    def weight(self, spins: tuple[int, ...], projection: int) -> float:
        """Its coefficient in a spin block of the label, in the sector with twice M_S = `projection`."""
        label_spin, own = len(self.multiplet) - 1, label_projection(self.form, spins)
        if abs(own) > label_spin or abs(projection - own) > self.active_spin:
            return 0.0
        row = (label_spin - own) // 2
        coupling = clebsch_gordan(label_spin, self.active_spin, self.spin)
        where = (self.spin - projection) // 2, row, (self.active_spin - projection + own) // 2
        return float(coupling[where] * self.multiplet[(row, *spins)])


def label_projection(form: Form, spins: tuple[int, ...]) -> int:
    particles = len(form.upper.ranges)
    return sum((1 - 2 * beta) * (1 if slot < particles else -1) for slot, beta in enumerate(spins))


def channels_of(
    labels: Sequence[Form], active_spins: Collection[int], spins: Collection[int]
) -> list[Channel]:
    return [
        Channel(form, multiplet, active_spin, spin)
        for form in labels
        for active_spin in sorted(active_spins)
        for multiplet in form.multiplets
        for spin in spins_from(len(multiplet) - 1, active_spin)
        if spin in spins
    ]


class Channels:
    """The channels of one class and level. `vectors` gives the task of the active vectors of a spin."""

    def __init__(
        self,
        strings: ActiveStrings,
        operators: Sequence[Operator],
        channels: Sequence[Channel],
        vectors: Callable[[int], Task],
        projection: int,
    ) -> None:
        self.strings, self.operators, self.channels, self.projection = (
            strings,
            operators,
            channels,
            projection,
        )
        self._vectors = cache(vectors)
        self._raw: dict[tuple[int, int], Task] = {}
        self._batch = () if strings.averaged else (BATCH,)
        self._families = [
            (form, spin, list(family))
            for (form, spin), family in groupby(
                channels, key=lambda channel: (channel.form, channel.active_spin)
            )
        ]

    def shape(self, channel: Channel) -> tuple[int, ...]:
        """Before any active vector is cut."""
        return (*self._batch, *channel.form.shape, self._vectors(channel.active_spin).shape[1])

    def raw(self, expansion: Expansion, spin: int) -> Task:
        """The active vectors in one spin block of the strings, as [element, vector]."""
        if (id(expansion), spin) not in self._raw:
            vectors = self._vectors(spin)
            shape = (expansion.matrix.shape[0], vectors.shape[1])
            self._raw[id(expansion), spin] = computed(shape, expansion.matrix.__matmul__, vectors)
        return self._raw[id(expansion), spin]

    def _key(self, operator: Operator, form: Form, spins: tuple[int, ...], expansion: Expansion) -> Key:
        orbitals = self.strings.workspace.orbitals
        label = iter(
            [orbitals.segment(name, 1 - 2 * beta) for name, beta in zip(form.ranges, spins, strict=True)]
        )
        active = iter(expansion.key)
        return tuple(next(active if space in "Ma" else label) for space in self._spaces(operator))

    def _spaces(self, operator: Operator) -> str:
        return "M" * len(self._batch) + "".join(operator)

    def _axes(self, operator: Operator) -> tuple[int, ...]:
        """The tensor's axes in the order of the coordinates: the label, then the active string."""
        spaces = self._spaces(operator)
        return (
            *self._batch,
            *(axis for wanted in "eca" for axis, space in enumerate(spaces) if space == wanted),
        )

    def _blocks(
        self, piece: int, form: Form, spins: tuple[int, ...], spin: int
    ) -> list[tuple[Key, Expansion]]:
        expansions = self.strings.expansions(piece, spin, self.projection - label_projection(form, spins))
        return [
            (self._key(self.operators[piece], form, spins, expansion), expansion) for expansion in expansions
        ]

    def expanded(self, piece: int, coordinates: Callable[[Channel], Task], parity: int) -> Tensor:
        """The coefficients of one kind of operator."""
        operator = self.operators[piece]
        terms: dict[Key, dict[Form, list[tuple[Expansion, list[tuple[float, Channel]]]]]] = {}
        for form, spin, family in self._families:
            for spins, _ in form.spin_blocks:
                weights = [(channel.weight(spins, self.projection), channel) for channel in family]
                weights = [entry for entry in weights if abs(entry[0]) > NONZERO]
                for key, expansion in self._blocks(piece, form, spins, spin) if weights else ():
                    terms.setdefault(key, {}).setdefault(form, []).append((expansion, weights))

        def make(key: Key) -> Block | None:
            axes = self._axes(operator)
            shape = [BATCH if axis == BATCH else key[axis].size for axis in axes]
            parts = []
            for form, families in terms[key].items():
                inputs = []
                for expansion, weights in families:
                    inputs += [
                        self.raw(expansion, weights[0][1].active_spin),
                        *(coordinates(c) for _, c in weights),
                    ]
                function = partial(_expand, form, [[w for w, _ in weights] for _, weights in families], shape)
                parts.append((Part(function, tuple(inputs), scratch=abs(prod(shape))), axes))
            return summed_block(key, parts)

        groups = operator.groups(len(self._batch))
        return Tensor.of(Leaf(_with_exchanges(terms, groups), make, groups, parity, varies=bool(self._batch)))

    def projected(self, results: Mapping[int, Tensor], antisymmetric: bool = False) -> dict[Channel, Task]:
        """The coordinates of what kernels give for each piece. Only as many spin blocks are computed as it
        takes to tell the channels apart."""
        tracer = self.strings.workspace.tracer
        nodes = {
            piece: tracer.node(
                tensor, () if antisymmetric else self.operators[piece].groups(len(self._batch))
            )
            for piece, tensor in results.items()
        }
        packed = cache(partial(self._packed, nodes))
        coordinates = {}
        for form, spin, family in self._families:
            chosen, inverse = _independent_blocks(family, self.projection)
            shape = self.shape(family[0])
            sums = []
            for spins in chosen:
                parts = [
                    Part(_times, (task, self.raw(expansion, spin)), factor * expansion.share)
                    for piece in nodes
                    for key, expansion in self._blocks(piece, form, spins, spin)
                    for task, factor in packed(piece, key, form)
                ]
                sums.append(Task(shape, parts))
            for channel, row in zip(family, inverse, strict=True):
                used = [
                    (task, weight)
                    for task, weight in zip(sums, row, strict=True)
                    if task.parts and abs(weight) > NONZERO
                ]
                if len(used) == len(family) == 1:
                    scaled = [part._replace(factor=part.factor * used[0][1]) for part in used[0][0].parts]
                    coordinates[channel] = Task(shape, scaled)
                elif used:
                    coordinates[channel] = Task(shape, [Part(None, (task,), weight) for task, weight in used])
        return coordinates

    def _packed(
        self, nodes: Mapping[int, Node | None], piece: int, key: Key, form: Form
    ) -> list[tuple[Task, float]]:
        node = nodes[piece]
        block = node and node.block(key)
        if not block:
            return []
        axes = self._axes(self.operators[piece])
        order = tuple(map(block.axes.index, axes))
        task = block.task.transposed(None if order == tuple(range(len(order))) else order)
        elements = prod(segment.size for segment in key if segment.space == "a")
        spread = (*self._batch, prod(form.upper.shape), prod(form.lower.shape), elements)

        def pack(array: np.ndarray) -> np.ndarray:
            return form.lower.packed(
                form.upper.packed(array.reshape(spread), len(spread) - 3), len(spread) - 2
            )

        return [(computed((*self._batch, *form.shape, elements), pack, task), block.factor)]


def _with_exchanges(keys: Collection[Key], groups: Sequence[tuple[int, ...]]) -> set[Key]:
    complete = set(keys)
    for first, second in groups:
        complete |= {(*key[:first], key[second], key[first], *key[second + 1 :]) for key in complete}
    return complete


def _independent_blocks(
    family: Sequence[Channel], projection: int
) -> tuple[list[tuple[int, ...]], np.ndarray]:
    chosen: list[tuple[int, ...]] = []
    rows: list[list[float]] = []
    for spins, _ in family[0].form.spin_blocks:
        row = [channel.weight(spins, projection) for channel in family]
        if len(rows) < len(family) and np.linalg.matrix_rank([*rows, row], 1e-8) > len(rows):
            chosen.append(spins)
            rows.append(row)
    return chosen, np.linalg.inv(rows)


def _times(array: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Over the last axis, which may be empty."""
    if matrix.shape == (1, 1):
        return array * matrix[0, 0]
    flat = array.reshape(prod(array.shape[:-1]), len(matrix))
    return np.dot(flat, matrix).reshape(*array.shape[:-1], matrix.shape[1])


def _expand(form: Form, weights: list[list[float]], shape: list[int], *arrays: np.ndarray) -> np.ndarray:
    given = iter(arrays)
    total = None
    for first, *others in weights:
        raw, combined = next(given), next(given)
        for weight in others:
            combined = combined + weight / first * next(given)
        term = _times(combined, first * raw.T)
        total = term if total is None else np.add(total, term, out=total)
    assert total is not None
    return form.upper.unpacked(form.lower.unpacked(total, total.ndim - 2), total.ndim - 3).reshape(shape)
