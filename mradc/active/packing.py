"""Point-group symmetry for operator strings on fixed tensors, which are totally symmetric.

Slices of an operand that belong to different irreps give results that share no element. So they are
added up, go through the step as one, and are told apart afterwards.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from math import prod

import numpy as np

from mradc.tensors.contraction import Operand
from mradc.tensors.pairwise import Labels
from mradc.tensors.tasks import Part, Task, computed

from .batched import MIDDLE, spread

PACKED = "packed"
SMALLEST = 2000  # elements of CI vectors, below which the bookkeeping costs more than it saves


def across_irreps(
    build: Callable[..., tuple[Part, Labels]],
    operands: Sequence[Operand],
    irreps: Mapping[Hashable, np.ndarray],
    string_labels: Labels,
) -> tuple[Part, Labels]:
    """`build(*operands)`, with the spectator axes of one operand packed. `irreps` is of the result."""
    options = []
    for number, (task, labels) in enumerate(operands):
        if MIDDLE in labels and task.size >= SMALLEST:
            spectators = tuple(
                label for label in labels if label in irreps and label not in (MIDDLE, *spread(string_labels))
            )
            own = _product(irreps, spectators).ravel()
            options.append((len(own) / np.bincount(own).max(), number, spectators, own))
    gain, number, spectators, own = max(
        options, key=lambda option: option[0], default=(1, 0, (), np.zeros(0))
    )
    if gain < 1.5 or not string_labels:
        return build(*operands)
    task, labels = operands[number]
    rest = tuple(label for label in labels if label not in spectators)
    order = tuple(map(labels.index, spectators + rest))
    members = [np.flatnonzero(own == irrep) for irrep in range(own.max() + 1)]
    extents = tuple(task.shape[axis] for axis in order)
    shape = (max(map(len, members)), *extents[len(spectators) :])

    def pack(array: np.ndarray) -> np.ndarray:
        packed, ordered = np.zeros(shape), array.transpose(order)
        for chosen in members:
            packed[: len(chosen)] += ordered[np.unravel_index(chosen, extents[: len(spectators)])]
        return packed

    packed = task.derived.setdefault((PACKED, order, len(spectators)), computed(shape, pack, task))
    part, result = build(*operands[:number], (packed, (PACKED, *rest)), *operands[number + 1 :])
    others = tuple(label for label in result if label != PACKED)
    inner = Task([len(irreps[label]) if label in irreps else shape[0] for label in result], [part])

    def unpack(array: np.ndarray) -> np.ndarray:
        slots, wanted = np.moveaxis(array, result.index(PACKED), 0), _product(irreps, others)
        whole = np.empty((len(own), *wanted.shape))
        for irrep, chosen in enumerate(members):
            mask = (wanted == irrep).astype(float)
            for slot, position in enumerate(chosen):
                np.multiply(slots[slot], mask, out=whole[position, ...])
        return whole.reshape(extents[: len(spectators)] + wanted.shape)

    return Part(
        unpack, (inner,), scratch=2 * prod(len(irreps[label]) for label in others)
    ), spectators + others


def _product(irreps: Mapping[Hashable, np.ndarray], labels: Labels) -> np.ndarray:
    return reduce(
        np.bitwise_xor.outer, (irreps[label].astype(np.int8) for label in labels), np.zeros((), np.int8)
    )
