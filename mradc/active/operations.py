"""The active-space object of the kernels: operator strings and H_act on lazy tensors of CI vectors."""

from collections.abc import Collection, Hashable, Iterable
from functools import lru_cache
from itertools import groupby, product

from mradc.tensors.nodes import (
    Keys,
    Node,
    joined,
    renumbered,
    sign_of,
    stored_labels,
    summed_block,
    surviving_groups,
)
from mradc.tensors.pairwise import Labels
from mradc.tensors.segments import Key, Segment, determinants, segment
from mradc.tensors.tasks import Block, Part, Task, permutation
from mradc.tensors.tracing import Tensor, Tracer

from .batched import MIDDLE, Side, application, transition
from .space import ActiveSpace
from .strings import OperatorString, Run

String = tuple[tuple[bool, int], ...]  # whether each operator creates, and its label
BRA, KET = "bra", "ket"


class Active:
    def __init__(self, space: ActiveSpace, tracer: Tracer) -> None:
        self._space, self._tracer = space, tracer

    def hamiltonian(self, subscripts: str, vectors: Tensor) -> Tensor:
        """H_act - E_act on the axis D."""
        if not vectors:
            return Tensor()
        weight, (node,), _, _, axes = self._tracer.operands(subscripts, [vectors])
        return Tensor.of(self._tracer.shared(_Hamiltonian, self._space, node), weight, axes)

    def apply(self, subscripts: str, left: str, right: str, *operands: Tensor) -> Tensor:
        """The string `left right` on the last operand, times the first if there are two."""
        return self._traced(subscripts, left, right, operands, closed=False)

    def transition(self, subscripts: str, left: str, right: str, bra: Tensor, ket: Tensor) -> Tensor:
        """<bra| left right |ket>"""
        return self._traced(subscripts, left, right, (bra, ket), closed=True)

    def _traced(
        self, subscripts: str, left: str, right: str, operands: tuple[Tensor, ...], closed: bool
    ) -> Tensor:
        if not all(operands):
            return Tensor()
        letters = "".join(token[0] for token in f"{left} {right}".split())
        weight, nodes, labels, numbers, axes = self._tracer.operands(subscripts, operands, letters)
        strings = (
            tuple((t.endswith("+"), numbers[t[0]]) for t in string.split()) for string in (left, right)
        )
        arguments = (self._space.orbitals, nodes, labels, *strings, numbers["D"], len(axes), closed)
        return Tensor.of(self._tracer.shared(_Strings, *arguments), weight, axes)


class _Hamiltonian(Node):
    def __init__(self, space: ActiveSpace, node: Node) -> None:
        super().__init__(node.keys, node.groups, node.parity, node.varies)
        self.space, self.node = space, node

    def make(self, key: Key) -> Block | None:
        block = self.node.block(key)
        if block is None:
            return None
        last = [segment.space for segment in key].index("D")
        axes = (*(axis for axis in block.axes if axis != last), last)
        vectors = block.task.transposed(permutation(block.axes, axes))
        part = Part(
            self.space.sector(key[last]).hamiltonian, (vectors,), rank=self.serial, scratch=vectors.size
        )
        return Block(Task(vectors.shape, [part]), axes, block.factor)


@lru_cache(maxsize=1024)
def _string_keys(orbitals: int, creates: tuple[bool, ...], kets: frozenset[Segment]) -> Keys:
    """(the spin of each operator, the ket's determinants, the bra's)"""
    keys = []
    for ket, spins in product(kets, product((1, -1) if orbitals else (), repeat=len(creates))):
        reached: Segment | None = ket
        for adds, spin in zip(creates[::-1], spins[::-1], strict=True):
            if reached is not None:
                alpha, beta = reached.electrons
                change = 1 if adds else -1
                reached = determinants(orbitals, alpha + change * (spin > 0), beta + change * (spin < 0))
        if reached is not None:
            keys.append((*(segment("a", 0, spin, (orbitals,)) for spin in spins), ket, reached))
    return frozenset(keys)


class _Strings(Node):
    """`apply`, or `transition` if it is closed by a bra. The ket is the last operand."""

    def __init__(
        self,
        orbitals: int,
        nodes: tuple[Node, ...],
        labels: tuple[Labels, ...],
        left: String,
        right: String,
        determinant_label: int,
        rank: int,
        closed: bool,
    ) -> None:
        self.orbitals, self.nodes, self.left, self.right, self.closed = orbitals, nodes, left, right, closed
        self.labels, self.determinant_label = labels, determinant_label
        string = left + right
        ket_axis = labels[-1].index(determinant_label)
        kets = frozenset(key[ket_axis] for key in nodes[-1].keys)
        ket_labels = tuple(KET if label == determinant_label else label for label in labels[-1])
        string_labels = (*(label for _, label in string), KET, determinant_label)
        operands = [*zip((*labels[:-1], ket_labels), (node.keys for node in nodes), strict=True)]
        operands.append((string_labels, _string_keys(orbitals, tuple(adds for adds, _ in string), kets)))
        result = tuple(range(rank))
        keys, self.table = joined(tuple(operands), result)
        runs = tuple(tuple(run) for _, run in groupby(range(len(string)), key=lambda n: string[n][0]))
        groups = [*zip(labels, (node.groups for node in nodes), strict=True), (string_labels, runs)]
        parity = nodes[0].parity * nodes[-1].parity if len(nodes) == 2 else nodes[0].parity
        super().__init__(keys, surviving_groups(groups, result), parity, any(node.varies for node in nodes))

    def make(self, key: Key) -> Block | None:
        merged: dict[tuple[Side, Side, tuple[tuple[Task, Labels], ...]], float] = {}
        for *operand_keys, (*spins, ket, bra) in self.table[key]:
            blocks = [
                node.block(operand_key) for node, operand_key in zip(self.nodes, operand_keys, strict=True)
            ]
            present = [block for block in blocks if block]
            if len(present) < len(blocks):
                continue
            stored = [
                stored_labels(block, labels) for block, labels in zip(present, self.labels, strict=True)
            ]
            names = (tuple(label for _, label in self.left + self.right), (self.determinant_label,))
            *stored, string_labels, (middle,) = renumbered(len(key), *stored, *names)
            # Only operators whose axes are all in the coefficients can be kept to ascending orbitals.
            packable = range(len(key)) if self.closed else stored[0] if len(stored) == 2 else ()
            operators = [
                (creates, spin.spin, label)
                for (creates, _), spin, label in zip(
                    self.left + self.right, spins, string_labels, strict=True
                )
            ]
            adjoint = [(not creates, *rest) for creates, *rest in operators[: len(self.left)][::-1]]
            left_sign, left = self._side(adjoint, bra, packable)  # type: ignore[arg-type]
            right_sign, right = self._side(operators[len(self.left) :], ket, packable)
            if not left.string.result_shape[0] or not right.string.result_shape[0]:
                continue
            operands = tuple(
                (block.task, tuple(MIDDLE if label == middle else label for label in labels))
                for block, labels in zip(present, stored, strict=True)
            )
            factor = left_sign * right_sign * present[0].factor * (present[1].factor if present[1:] else 1)
            merged[left, right, operands] = merged.get((left, right, operands), 0) + factor
        parts = []
        for (left, right, operands), factor in merged.items():
            if self.closed:
                part, labels = transition(left, right, *operands)
            else:
                part, labels = application(left, right, operands[-1], operands[0] if operands[1:] else None)
            labels = tuple(self.determinant_label if label == MIDDLE else label for label in labels)
            parts.append((part._replace(factor=part.factor * factor, rank=self.serial), labels))
        return summed_block(key, parts)

    def _side(
        self, operators: list[tuple[bool, int, Hashable]], start: Segment, packable: Collection[Hashable]
    ) -> tuple[int, Side]:
        """The string with its alpha operators first, and the sign of that reordering."""
        order = sorted(range(len(operators)), key=lambda n: -operators[n][1])
        sign = sign_of(order)
        runs: dict[int, list[Run]] = {1: [], -1: []}
        labels: list[Hashable] = []
        for (creates, spin, packs), run in groupby(
            (operators[n] for n in order), key=lambda operator: (*operator[:2], operator[2] in packable)
        ):
            names: list[int] = [label for _, _, label in run]  # type: ignore[misc]
            pieces: Iterable[list[int]] = [names] if packs else [[name] for name in names]
            for piece in pieces:
                sign *= sign_of(piece)
                runs[spin].append(Run(creates, len(piece)))
                labels.append(tuple(sorted(piece)) if piece[1:] else piece[0])
        string = OperatorString(self.orbitals, start.electrons, tuple(runs[1]), tuple(runs[-1]))
        return sign, Side(string, tuple(labels))
