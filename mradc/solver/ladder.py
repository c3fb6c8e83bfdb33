"""The four-external integrals, which are streamed through the one contraction in which they occur."""

import weakref
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mradc.machine import release_memory
from mradc.reference import Reference
from mradc.reference.scratch import temporary_file
from mradc.tensors import threads
from mradc.tensors.nodes import Node
from mradc.tensors.segments import Key
from mradc.tensors.tasks import Block, Part, Task, permutation
from mradc.tensors.tracing import Tensor, Tracer

STORED_SHARE = 0.4  # of max_memory; more than that goes to a temporary file
BATCH_SHARE, LARGEST_BATCH_MB = 0.02, 200.0


class FourExternal(Tensor):
    """Stands for v[ab,cd] in a kernel. It holds <ab|cd> + <ab|dc> and <ab|cd> - <ab|dc> over unique pairs."""

    def __init__(self, reference: Reference, max_memory: float) -> None:
        super().__init__()
        self._reference = reference
        self._count = count = reference.nexternal
        self._batch_mb = min(BATCH_SHARE * max_memory, LARGEST_BATCH_MB)
        megabytes = 16e-6 * (count * (count + 1) / 2) ** 2
        self._in_memory = megabytes <= STORED_SHARE * max_memory
        self.memory = megabytes * self._in_memory + 3 * min(
            max(self._batch_mb, 8e-6 * count**3), 8e-6 * count**4
        )
        self.used = False

    def contract(self, tracer: Tracer, subscripts: str, position: int, other: Tensor) -> Tensor:
        inputs, result = subscripts.split("->")
        own, letters = inputs.split(",")[position], inputs.split(",")[1 - position]
        kept, summed = (own[:2], own[2:]) if own[0] in result else (own[2:], own[:2])
        rest = "".join(letter for letter in letters if letter not in summed)
        assert sorted(rest + kept) == sorted(result), "four-external integrals are contracted over one pair"
        pair = (len(rest), len(rest) + 1)
        node = tracer.node(tracer.einsum(f"{letters}->{rest}{summed}", other))
        if node is None:
            return Tensor()
        groups = tuple(group for group in node.groups if not set(group) & set(pair))
        antisymmetric = tracer.node(Tensor.of(node), (pair,), groups)
        return tracer.einsum(
            f"{rest}{kept}->{result}", Tensor.of(tracer.shared(_Ladder, self, antisymmetric))
        )

    @cached_property
    def _batches(self) -> list[np.ndarray] | list[tuple[int, ...]]:
        """Rows for pairs a >= b, as arrays or as the shapes of what was written to the file."""
        count = self._count
        first = self._reference.ncore + self._reference.ncas
        c, d = np.tril_indices(count)
        batches: list = []
        self._file = None if self._in_memory else temporary_file(2 * len(c) ** 2)
        if self._file:
            weakref.finalize(self, self._file.close)
        for start, _, block in self._reference.integrals.external_rows(
            slice(first, first + count), self._batch_mb
        ):
            rows = np.vstack(
                [row[:, : a + 1].swapaxes(0, 1).reshape(a + 1, -1) for a, row in enumerate(block, start)]
            )
            direct, exchange = rows.take(c * count + d, axis=1), rows.take(d * count + c, axis=1)
            both = np.array([direct + exchange, direct - exchange])
            if self._file:
                both.tofile(self._file)
            batches.append(both.shape if self._file else both)
        release_memory()
        return batches

    def _stream(self) -> Iterator[np.ndarray]:
        batches = self._batches
        if self._file:
            self._file.seek(0)
        for batch in batches:
            if isinstance(batch, tuple):
                assert self._file is not None
                batch = np.fromfile(self._file, count=int(np.prod(batch))).reshape(batch)
            yield batch

    def apply(self, array: np.ndarray, antisymmetric: bool) -> np.ndarray:
        """The sum over c and d of <ab|cd> array[..., c, d]."""
        count = self._count
        c, d = np.tril_indices(count)
        flat = array.reshape(-1, count * count)
        lower, upper = flat.take(c * count + d, axis=1), flat.take(d * count + c, axis=1)
        halves = (
            {1: (lower - upper) / 2}
            if antisymmetric
            else {0: (lower + upper) * np.where(c == d, 0.25, 0.5), 1: (lower - upper) / 2}
        )
        results = np.zeros((2, *lower.shape))
        start = 0
        for batch in self._stream():
            for sign, half in halves.items():
                results[sign, :, start : start + batch.shape[1]] = half @ batch[sign].T
            start += batch.shape[1]
        total = np.empty_like(flat)
        total[:, c * count + d] = results[0] + results[1]
        total[:, d * count + c] = results[0] - results[1]
        return total.reshape(array.shape)


class _Ladder(Node):
    def __init__(self, integrals: FourExternal, node: Node) -> None:
        super().__init__(node.keys, node.groups, node.parity, node.varies)
        self.integrals, self.node = integrals, node

    def make(self, key: Key) -> Block | None:
        block = self.node.block(key)
        if block is None:
            return None
        self.integrals.used = True
        pair = (len(key) - 2, len(key) - 1)
        axes = (*(axis for axis in block.axes if axis not in pair), *pair)
        task = block.task.transposed(permutation(block.axes, axes))

        def apply(array: np.ndarray) -> np.ndarray:
            with threads.alone():
                return self.integrals.apply(array, antisymmetric=key[-1] == key[-2])

        return Block(
            Task(task.shape, [Part(apply, (task,), rank=self.serial, scratch=3 * task.size)]),
            axes,
            block.factor,
        )
