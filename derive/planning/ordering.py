"""The cheapest order in which to contract one network.

Dynamic programming over subsets of the tensors and, if there is an active string, over how much of it
has been applied to the ket and to the bra. Steps that do not touch the trial vector are paid once, so
the search hoists by itself. Sets of axes and of tensors are bit masks.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

from ..errors import DerivationError
from .cost import CALL, HAMILTONIAN, MOVE, Profile
from .network import Network
from .steps import DETERMINANTS, Axis, String, Value, adjoint, operation

LONGEST_STRING = 3  # at most this many operators act in one go, in batches of determinants
# If all else is hoisted, the one step that is left is the same for many terms, and is factored out.
SHARED = 0.3


class Partial(NamedTuple):
    cost: float
    axes: int
    varies: bool
    build: Callable[[], Value]


def contract(network: Network, profile: Profile) -> Value:
    best = _Search(network, profile).best()
    if best is None or best.cost == float("inf"):
        raise DerivationError("a term of this theory needs an intermediate with more than six active indices")
    return best.build()


def _subsets(mask: int) -> Iterator[int]:
    """The subsets of a set, the empty one last."""
    subset = mask
    while subset:
        yield subset
        subset = (subset - 1) & mask
    yield 0


def _keep(table: dict[int, Partial], key: int, candidate: Partial) -> None:
    if candidate.cost < _cost(table, key):
        table[key] = candidate


def _cost(table: dict[int, Partial], key: int) -> float:
    return table[key].cost if key in table else float("inf")


class _Search:
    def __init__(self, network: Network, profile: Profile) -> None:
        self.network, self.profile = network, profile
        self.bits: dict[Axis, int] = {DETERMINANTS: 1}
        self.everything = (1 << len(network.factors)) - 1
        self.result = self.mask(network.result)
        self.size = cache(lambda mask: profile.size(self.axes(mask)))
        self.excess = cache(
            lambda mask, passing: 0.0 if mask == self.result else profile.excess(self.axes(mask), passing)
        )
        self.products: dict[int, Partial] = {1 << n: self.start(f) for n, f in enumerate(network.factors)}
        for whole in range(1, self.everything + 1):
            for part in _subsets(whole):
                if 0 < part < whole ^ part:
                    pair = self.pair(self.products[part], self.products[whole ^ part])
                    self.products[whole] = min(self.products.get(whole, pair), pair, key=lambda p: p.cost)

    def mask(self, axes: Iterable[Axis]) -> int:
        return sum(self.bits.setdefault(axis, 1 << len(self.bits)) for axis in dict.fromkeys(axes))

    def axes(self, mask: int) -> list[Axis]:
        return [axis for axis, bit in self.bits.items() if bit & mask]

    def start(self, value: Value) -> Partial:
        return Partial(0.0, self.mask(value.axes), value.step.varies, lambda: value)

    def step(
        self,
        kind: str,
        operands: Sequence[Partial],
        axes: int,
        work: float,
        left: String = (),
        right: String = (),
    ) -> Partial:
        varies = any(operand.varies for operand in operands)
        # What is fixed is laid out once, and read once for a whole block of vectors.
        moved = self.size(axes) + sum(self.size(o.axes) / (1 if o.varies == varies else 8) for o in operands)
        largest = max(self.size(o.axes) * (o.axes & self.bits[DETERMINANTS]) for o in operands)
        cost = (CALL + work + MOVE * moved) * self.profile.runs(kind, varies, largest)
        if (
            kind == "einsum"
            and varies
            and axes == self.result
            and not any(o.varies and o.cost for o in operands)
        ):
            cost *= SHARED
        kept = [o.axes for o in operands if varies and not o.varies and o.axes & self.bits[DETERMINANTS]]
        cost += self.excess(axes, not varies) + sum(
            self.excess(k, False) - self.excess(k, True) for k in kept
        )
        build = partial(self.build, kind, operands, axes, left, right)
        return Partial(cost + sum(operand.cost for operand in operands), axes, varies, build)

    def build(self, kind: str, operands: Sequence[Partial], axes: int, left: String, right: String) -> Value:
        return operation(kind, [operand.build() for operand in operands], self.axes(axes), left, right)

    def pair(self, first: Partial, second: Partial) -> Partial:
        return self.step(
            "einsum", (first, second), first.axes ^ second.axes, self.size(first.axes | second.axes)
        )

    def best(self) -> Partial | None:
        operators, bra, ket = self.network.operators, self.network.bra, self.network.ket
        if ket is None:
            return self.products[self.everything]
        kets = self.applied(ket, operators)
        if bra is None:
            return kets[-1].get(self.everything)
        bras = self.applied(bra, [op and (not op[0], op[1]) for op in reversed(operators)])
        closed: dict[int, Partial] = {}
        for on_bra, left_table in enumerate(bras):
            for on_ket, right_table in enumerate(kets[: len(kets) - on_bra]):
                middle = operators[on_bra : len(operators) - on_ket]
                if None not in middle and len(middle) <= 2 * LONGEST_STRING:
                    self.close(closed, left_table, tuple(op for op in middle if op), right_table)
        self.absorb(closed)
        return closed.get(self.everything)

    def absorb(self, table: dict[int, Partial]) -> None:
        """Extend each entry by plain contractions with the tensors that it lacks."""
        for held in range(self.everything):
            if held in table:
                for more in _subsets(self.everything ^ held):
                    if more and table[held].cost + self.products[more].cost < _cost(table, held | more):
                        _keep(table, held | more, self.pair(table[held], self.products[more]))

    def applied(
        self, state: Value, operators: Sequence[tuple[bool, Axis] | None]
    ) -> list[dict[int, Partial]]:
        """For each number of operators applied to a state, the best vector for each subset of the tensors."""
        tables: list[dict[int, Partial]] = [{} for _ in range(len(operators) + 1)]
        tables[0][0] = self.start(state)
        for done, table in enumerate(tables):
            self.absorb(table)
            waiting = operators[: len(operators) - done]
            usable = {held: vector for held, vector in table.items() if vector.cost < float("inf")}
            if waiting and waiting[-1] is None:
                for held, vector in usable.items():
                    work = HAMILTONIAN * self.size(vector.axes)
                    _keep(tables[done + 1], held, self.step("hamiltonian", (vector,), vector.axes, work))
            for count in range(1, min(len(waiting), 2 * LONGEST_STRING) + 1):
                if waiting[-count] is None:
                    break
                for left, right in _splits(tuple(op for op in waiting[-count:] if op)):
                    self.apply(tables[done + count], usable, left, right)
        return tables

    def apply(
        self, target: dict[int, Partial], vectors: dict[int, Partial], left: String, right: String
    ) -> None:
        """`right` opens new axes, coefficients are multiplied in, and `left` closes axes."""
        opened, closed = (self.mask(axis for _, axis in string) for string in (right, left))
        right_share, left_share = self.unique_share(right), self.unique_share(left)
        for held, vector in vectors.items():
            if opened & vector.axes:
                continue
            for more in _subsets(self.everything ^ held):
                operands = (self.products[more], vector) if more else (vector,)
                coefficients = operands[0].axes if more else 0
                middle = vector.axes ^ opened ^ coefficients
                if closed & ~middle or (left and right and not more):
                    continue
                if vector.cost + (operands[0].cost if more else 0) >= _cost(target, held | more):
                    continue
                on_right = right_share if opened & coefficients == opened else 1.0
                on_left = left_share if closed & coefficients == closed else 1.0
                work = self.size(vector.axes | opened | coefficients) * on_right * on_left
                work += MOVE * self.size(vector.axes | opened) * on_right * bool(right)
                work += MOVE * self.size(middle) * on_left * bool(left)
                _keep(target, held | more, self.step("apply", operands, middle ^ closed, work, left, right))

    def close(
        self, target: dict[int, Partial], bras: dict[int, Partial], middle: String, kets: dict[int, Partial]
    ) -> None:
        opened = self.mask(axis for _, axis in middle)
        splits = [
            (left, right, self.profile.string_size(adjoint(left)), self.profile.string_size(right))
            for left, right in _splits(middle)
        ]
        for in_bra, bra in bras.items():
            for in_ket in _subsets(self.everything ^ in_bra):
                ket = kets.get(in_ket)
                if ket is None or opened & (bra.axes | ket.axes):
                    continue
                if bra.cost + ket.cost >= _cost(target, in_bra | in_ket):
                    continue
                if not middle:
                    _keep(target, in_bra | in_ket, self.pair(bra, ket))
                    continue
                axes = bra.axes ^ ket.axes ^ opened
                for left, right, on_bra, on_ket in splits:
                    work = MOVE * (self.size(bra.axes) * on_bra + self.size(ket.axes) * on_ket)
                    work += self.size(bra.axes | ket.axes) * on_bra * on_ket
                    _keep(
                        target, in_bra | in_ket, self.step("transition", (bra, ket), axes, work, left, right)
                    )

    def unique_share(self, string: String) -> float:
        return self.profile.string_size(string) / self.profile.active ** len(string)


def _splits(string: String) -> list[tuple[String, String]]:
    cuts = range(max(0, len(string) - LONGEST_STRING), min(len(string), LONGEST_STRING) + 1)
    return [(string[:cut], string[cut:]) for cut in cuts]
