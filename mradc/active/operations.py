"""The active-space object of the kernels: operator strings and H_act on lazy tensors of CI vectors."""

from collections.abc import Callable, Collection, Hashable, Iterable
from functools import lru_cache
from itertools import groupby, product
from typing import Any

import numpy as np

from mradc.tensors.contraction import Operand, added, renumbered
from mradc.tensors.nodes import Node, Sum, stored_labels, summed_block
from mradc.tensors.pairwise import Labels
from mradc.tensors.segments import Key, Segment, determinants, segment
from mradc.tensors.sparsity import Keys, joined, sign_of, surviving_groups
from mradc.tensors.tasks import Block, Part, Task, permutation
from mradc.tensors.tracing import Tensor, Term, Tracer

from .batched import MIDDLE, Side, application, transition
from .packing import across_irreps
from .space import ActiveSpace
from .strings import OperatorString, Run

String = tuple[tuple[bool, int], ...]  # whether each operator creates, and its label
KET = "ket"
# The irrep of each element of a segment, such that fixed tensors are totally symmetric.
Irreps = Callable[[Segment], np.ndarray]


class Active:
    def __init__(self, space: ActiveSpace, tracer: Tracer, irreps: Irreps | None) -> None:
        self._space, self._tracer, self._irreps = space, tracer, irreps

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

    def merged(self, tensor: Tensor) -> Tensor:
        """A sum from several kernels, in which steps that differ only in their CI vectors are done once."""
        alike: dict[tuple[Hashable, ...], list[tuple[float, _OnVectors]]] = {}
        result = Tensor()
        for term in tensor.terms:
            if isinstance(term.node, _OnVectors) and term.node.vectors.varies:
                alike.setdefault((term.axes, *term.node.frame), []).append((term.weight, term.node))
            else:
                result += Tensor(term)
        for (axes, *_), terms in alike.items():
            weight, node = terms[0]
            if terms[1:]:
                total = Tensor()
                for factor, other in terms:
                    inner = other.vectors
                    total += factor * (
                        Tensor(*map(Term._make, inner.terms)) if isinstance(inner, Sum) else Tensor.of(inner)
                    )
                weight, node = 1.0, self._tracer.shared(*node.frame, self._tracer.node(self.merged(total)))  # type: ignore[assignment]
            result += Tensor.of(node, weight, axes)  # type: ignore[arg-type]
        return result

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
        arguments = (labels, *strings, numbers["D"], len(axes), closed, self._irreps, nodes[:-1], nodes[-1])
        return Tensor.of(self._tracer.shared(_Strings, self._space.orbitals, *arguments), weight, axes)


class _OnVectors(Node):
    """A step that is linear in `vectors`. `frame` is its class and all its other arguments."""

    frame: tuple[Any, ...]
    vectors: Node


class _Hamiltonian(_OnVectors):
    def __init__(self, space: ActiveSpace, node: Node) -> None:
        super().__init__(node.keys, node.groups, node.parity, node.varies)
        self.space, self.vectors, self.frame = space, node, (_Hamiltonian, space)

    def make(self, key: Key) -> Block | None:
        block = self.vectors.block(key)
        if block is None:
            return None
        last = [segment.space for segment in key].index("D")
        axes = (*(axis for axis in block.axes if axis != last), last)
        vectors = block.task.transposed(permutation(block.axes, axes))
        sector = self.space.sector(key[last])
        sector.in_use = True
        scratch = 2 * vectors.size if sector.dense_elements else vectors.size // 4
        part = Part(sector.hamiltonian, (vectors,), rank=self.serial, scratch=scratch)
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


class _Strings(_OnVectors):
    """`apply`, or `transition` if it is closed by a bra. The ket is the last operand."""

    def __init__(
        self,
        orbitals: int,
        labels: tuple[Labels, ...],
        left: String,
        right: String,
        determinant_label: int,
        rank: int,
        closed: bool,
        irreps: Irreps | None,
        others: tuple[Node, ...],
        vectors: Node,
    ) -> None:
        self.frame = _Strings, orbitals, labels, left, right, determinant_label, rank, closed, irreps, others
        self.irreps, self.vectors, nodes = irreps, vectors, (*others, vectors)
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
        rows, halved = self.distinct(key, self.table[key])
        terms: dict[tuple[Side, Side, Operand], dict[Operand | None, float]] = {}
        for row, weight in rows:
            if term := self._term(row, len(key)):
                action, first, factor = term
                firsts = terms.setdefault(action, {})
                firsts[first] = firsts.get(first, 0) + weight * factor
        parts = []
        for (left, right, ket), firsts in terms.items():
            # The coefficients, or the bras, that meet one string on one ket are added up first.
            present = [(first, factor) for first, factor in firsts.items() if first and abs(factor) > 1e-14]
            if present or None in firsts:
                first, factor = added(present, self.serial) if present else (None, firsts[None])
                part, labels = self._part(key, left, right, first, ket)
                labels = tuple(self.determinant_label if label == MIDDLE else label for label in labels)
                parts.append((part._replace(factor=part.factor * factor, rank=self.serial), labels))
        block = summed_block(key, parts)
        return self.with_mirror_image(key, block) if halved else block

    def _part(
        self, key: Key, left: Side, right: Side, first: Operand | None, ket: Operand
    ) -> tuple[Part, Labels]:
        def build(*operands: Operand) -> tuple[Part, Labels]:
            if self.closed:
                return transition(left, right, *operands)
            return application(left, right, operands[-1], operands[0] if first else None)

        operands = [first, ket] if first else [ket]
        if self.varies or self.irreps is None:
            return build(*operands)
        irreps: dict[Hashable, np.ndarray] = {
            MIDDLE if axis == self.determinant_label else axis: self.irreps(segment)
            for axis, segment in enumerate(key)
            if segment.space != "M"
        }
        return across_irreps(build, operands, irreps, left.runs + right.runs)

    def _term(self, row: Key, rank: int) -> tuple[tuple[Side, Side, Operand], Operand | None, float] | None:
        """What one combination of spin blocks does to which ket, with what other operand and factor."""
        stored, tasks, factor = [], [], 1.0
        for node, labels in zip(self.nodes, self.labels, strict=True):
            block, row = node.block(row[: len(labels)]), row[len(labels) :]
            if block is None:
                return None
            stored.append(stored_labels(block, labels))
            tasks.append(block.task)
            factor *= block.factor
        *spins, ket, bra = row
        string, split = self.left + self.right, len(self.left)
        by_spin = sorted(range(len(string)), key=lambda n: (n >= split, spins[n]))
        names = tuple(label for _, label in string), (self.determinant_label,)
        *_, string_labels, (middle,) = numbered = renumbered(
            rank, stored[-1], tuple(names[0][n] for n in by_spin), *stored, *names
        )
        operands = [
            (task, tuple(MIDDLE if label == middle else label for label in labels))
            for task, labels in zip(tasks, numbered[2:], strict=False)
        ]
        # Only operators whose axes are all in the coefficients can be kept to ascending orbitals.
        packable = range(rank) if self.closed else operands[0][1] if operands[1:] else ()
        operators = [
            (creates, spin.spin, label)
            for (creates, _), spin, label in zip(string, spins, string_labels, strict=True)
        ]
        adjoint = [(not creates, spin, label) for creates, spin, label in operators[:split][::-1]]
        left_sign, left = self._side(adjoint, bra, packable)
        right_sign, right = self._side(operators[split:], ket, packable)
        if not left.string.result_shape[0] or not right.string.result_shape[0]:
            return None
        return (
            (left, right, operands[-1]),
            operands[0] if operands[1:] else None,
            factor * left_sign * right_sign,
        )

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
