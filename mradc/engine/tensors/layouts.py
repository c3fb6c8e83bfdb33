"""Chooses the layouts of the large arrays of a whole program, so that few copies are made.

A product fixes which axes are summed, but not their order, that of the others, or which come first. Each
product in turn takes the orders that cost its three arrays the least, until none gains.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

from mradc.engine.arrays.layout import CACHED, Layout, layout
from mradc.engine.arrays.permuting import Permutation
from mradc.engine.arrays.products import MatrixProduct

from .contraction import LARGE
from .pairwise import contracted
from .tasks import LARGEST_PARTIAL_SUM, Contribution, Labelled, Labels, Part, Task, added

MANY_RUNS = 100  # about the vectors that an iterative solver takes
HELD_TWICE = 100  # a copy of a large, fixed array counts so many times, for its memory
WORTH_CHOOSING = 2_000_000  # elements copied in all: for fewer, choosing takes longer than copying
NEW_LAST_AXIS = 2.5  # the cost of a copy in which no run of elements stays together
CROWDING = 1e-3  # draws products to the form that most have, so that a rare one can die out
PINNED_CROWD = 100  # a form that stays anyway draws them as so many would
MOST_SWEEPS = 3
Form = tuple[Labels, Labels]  # the axes of the rows, and of the columns
Pending = Mapping[Task, Sequence[Part]]
_NO_AXES = layout((), (), 1)


@lru_cache(CACHED)
def _bare(shape: Layout) -> Layout:
    """Without the axes whose place does not matter."""
    rows = tuple(shape.axes[n] for n in shape.placed if n < len(shape.rows))
    return layout(rows, tuple(shape.axes[n] for n in shape.placed[len(rows) :]), shape.order)


def _shape(task: Task) -> Layout:
    return _bare(getattr(task, "layout", _NO_AXES))


def _form(shape: Layout, labels: Labels) -> Form:
    return labels[: len(shape.rows)], labels[len(shape.rows) :]


def _moved(move: Permutation, labels: Labels) -> Labels:
    """From the labels of its source to those of its target."""
    of_source = dict(zip(move.source.placed, labels, strict=True))
    return tuple(of_source[axis] for axis in move.order if axis in of_source)


class _Array:
    """A sum, with the forms in which its terms are made and in which it is read. Its labels number the
    axes of its task. One that is `pinned` stays that task."""

    def __init__(self, task: Task, weight: int) -> None:
        self.task, self.shape, self.weight = task, _shape(task), weight
        self.labels: Labels = tuple(range(len(self.shape.axes)))
        self.own, self.pinned = self.stored(_form(self.shape, self.labels)), True
        self.made: Counter[Form] = Counter()
        self.read: Counter[Form] = Counter()
        self.terms: list[Callable[[], Contribution]] = []

    def stored(self, form: Form) -> Form:
        """The same for all forms that have the same order of elements."""
        return form if self.shape.order > 1 and form[0] else (form[0] + form[1], ())

    def best_home(self) -> tuple[float, Form]:
        """The cost of its copies, if it is added up in the best form, and that form."""
        # Terms of one form are added up before they are copied, unless they are large.
        apart = self.shape.largest > LARGEST_PARTIAL_SUM
        copies = [(form, count if apart else 1) for form, count in self.made.items()]
        copies += [(form, 1) for form in self.read]

        def cost(home: Form) -> float:
            last = (home[1] or home[0])[-1:]
            return self.weight * sum(
                count * (1 if (form[1] or form[0])[-1:] == last else NEW_LAST_AXIS)
                for form, count in copies
                if form != home
            )

        homes = [self.own] if self.pinned else [self.own, *self.made, *self.read]
        return min(((cost(home), home) for home in homes), key=lambda pair: pair[0])

    @cached_property
    def parts(self) -> list[Part]:
        return list(added([term() for term in self.terms], *self.best_home()[1]).task.parts)

    @cached_property
    def home(self) -> Labelled:
        rows, columns = form = self.best_home()[1]
        if form == self.own:
            return Labelled(self.task, self.shape, self.labels)
        axes = dict(zip(self.labels, self.shape.axes, strict=True))
        shape = layout(
            tuple(map(axes.__getitem__, rows)), tuple(map(axes.__getitem__, columns)), self.shape.order
        )
        task = Task(shape, self.parts)
        task.varies |= self.task.varies
        return Labelled(task, shape, rows + columns)


class _Port:
    """Where a step meets an array. `names` has the array's label for each of the step's."""

    def __init__(
        self, array: _Array, forms: Counter[Form], names: Mapping[object, object], form: Form
    ) -> None:
        self.array, self._forms, self._names = array, forms, names
        self.labels = {theirs: ours for ours, theirs in names.items()}
        self.enter(form)

    def _stored(self, form: Form) -> Form:
        rows, columns = (tuple([self._names[label] for label in group]) for group in form)
        return self.array.stored((rows, columns))

    def enter(self, form: Form) -> None:
        self.form = form
        self._forms[self._stored(form)] += 1

    def leave(self) -> None:
        stored = self._stored(self.form)
        self._forms[stored] -= 1
        if not self._forms[stored]:
            del self._forms[stored]

    def cost(self, form: Form) -> float:
        """Of the array, if this port, which has left, took a form."""
        self.enter(form)
        stored = self._stored(form)
        crowd = self._forms[stored] + PINNED_CROWD * (self.array.pinned and stored == self.array.own)
        cost = self.array.best_home()[0] - CROWDING * self.array.weight * crowd
        self.leave()
        return cost

    def orders(self, group: Labels) -> Iterator[Labels]:
        """Of some of its labels, in the forms that the array has."""
        for rows, columns in (self.array.own, *self.array.made, *self.array.read):
            yield tuple(label for theirs in rows + columns if (label := self.labels[theirs]) in group)

    def operand(self) -> Labelled:
        home = self.array.home
        return home._replace(labels=tuple(map(self.labels.get, home.labels))).arranged(*self.form)


class _Product(NamedTuple):
    """The groups are the free axes of the left operand, the summed ones, and the free ones of the right."""

    part: Part
    ports: tuple[_Port, _Port, _Port]  # left, right, result
    groups: list[Labels]

    def improve(self) -> bool:
        ports, before = self.ports, [port.form for port in self.ports]
        if not any(port.array.weight >= WORTH_CHOOSING and port.array.best_home()[0] for port in ports):
            return False
        for port in ports:
            port.leave()
        orders = [
            dict.fromkeys([group, *(order for n in among for order in ports[n].orders(group))])
            for group, among in zip(self.groups, ((0, 2), (0, 1), (1, 2)), strict=True)
        ]
        left, right = (task.batched for task in self.part.inputs)
        # Without symmetry, vectors that are further rows of one matrix share the reading of the other.
        keeps_rows = ports[2].array.shape.order == 1 and left and not right
        tables = []
        for port, old, (first, second) in zip(ports, before, ((0, 1), (1, 2), (0, 2)), strict=True):
            table: dict[tuple[Labels, ...], tuple[float, bool, Form]] = {}
            for pair in product(orders[first], orders[second]):
                forms = [pair] if keeps_rows and port is ports[2] else [pair, pair[::-1]]
                costs = [(port.cost(form), form != old, form) for form in forms]
                table[pair] = min(costs, key=lambda entry: entry[:2])
            tables.append(table)

        def entries(groups: tuple[Labels, ...]) -> list[tuple[float, bool, Form]]:
            return [tables[0][groups[:2]], tables[1][groups[1:]], tables[2][groups[::2]]]

        best = min(product(*orders), key=lambda groups: sum(entry[0] for entry in entries(groups)))
        self.groups[:] = best
        for port, (_, _, form) in zip(ports, entries(best), strict=True):
            port.enter(form)
        return before != [port.form for port in ports]

    def contribution(self) -> Contribution:
        left, right, result = self.ports
        in_rows = next(iter(result.form[0]), None)
        return contracted(left.operand(), right.operand(), self.part.factor, self.part.rank, in_rows)


class _Graph:
    """The arrays that are large, or are made from large ones."""

    def __init__(
        self, pending: Pending, outputs: Collection[Task], is_passing: Callable[..., bool], runs: int
    ) -> None:
        self._pending, self._outputs, self._is_passing, self._runs = pending, outputs, is_passing, runs
        self.arrays: dict[Task, _Array] = {}
        self.products: list[_Product] = []
        self._seen: set[Task] = set()
        for task in outputs:
            self._visit(task)

    def _weight(self, task: Task) -> int:
        """What one copy of it costs, in elements."""
        size = getattr(task, "layout", _NO_AXES).largest
        return size * (self._runs if task.varies else HELD_TWICE if size > LARGE else 1)

    def _is_free(self, task: Task) -> bool:
        """Whether nothing outside the program gives it or sees it."""
        return bool(self._pending.get(task)) and not task.keep and task not in self._outputs

    def _visit(self, task: Task) -> None:
        if task in self._seen or task not in self._pending:
            return
        self._seen.add(task)
        inputs = [needed for part in self._pending[task] for needed in part.inputs]
        if not any(self._weight(other) >= WORTH_CHOOSING for other in (task, *inputs)):
            for needed in inputs:
                self._visit(needed)
            return
        array = self._array(task)
        array.pinned = not self._is_free(task) or array.weight < WORTH_CHOOSING
        self._add_terms(array, task, array.labels, None)

    def _array(self, task: Task) -> _Array:
        if task not in self.arrays:
            self.arrays[task] = _Array(task, self._weight(task))
        return self.arrays[task]

    def _source(self, task: Task) -> tuple[_Array, Labels]:
        """The array of which a task is a mere copy, or else its own, and that array's labels for its axes."""
        if self._is_free(task) and len(parts := self._pending[task]) == 1:
            move, inputs, factor = parts[0][:3]
            if isinstance(move, Permutation) and factor == 1 and inputs[0].varies == task.varies:
                array, labels = self._source(inputs[0])
                return array, _moved(move, labels)
        self._visit(task)
        return self._array(task), self._array(task).labels

    def _reading(self, task: Task, form: Form) -> _Port:
        """`form` labels the axes of the task."""
        array, labels = self._source(task)
        return _Port(array, array.read, dict(zip(form[0] + form[1], labels, strict=True)), form)

    def _add_terms(self, array: _Array, task: Task, labels: Labels, outer: Part | None) -> None:
        """The parts of a task that adds to the array by the part `outer`, or that is the array."""
        for own in self._pending[task]:
            part = own.within(outer) if outer else own
            if isinstance(part.function, MatrixProduct):
                self._add_product(array, part, part.function, labels)
            elif isinstance(part.function, Permutation) or (part.function is None and labels):
                places = _moved(part.function, array.labels) if part.function else array.labels
                of_input = tuple(labels[places.index(axis)] for axis in array.labels)
                if self._is_passing(part.inputs[0], task):
                    self._add_terms(array, part.inputs[0], of_input, part)
                else:
                    self._add_copy(array, part, of_input)
            else:
                self._add_rigid(array, part, _shape(task), labels)

    def _add_product(self, array: _Array, part: Part, multiply: MatrixProduct, labels: Labels) -> None:
        result = rows, columns = _form(_bare(multiply.target), labels)
        summed = tuple(range(-len(multiply.operands[0].placed) + len(rows), 0))
        forms = zip(((rows, summed), (summed, columns)), multiply.transposed, strict=True)
        left, right = map(self._reading, part.inputs, [form[::-1] if turn else form for form, turn in forms])
        made = _Port(array, array.made, dict(zip(labels, labels, strict=True)), result)
        self.products.append(_Product(part, (left, right, made), [rows, summed, columns]))
        array.terms.append(self.products[-1].contribution)

    def _add_copy(self, array: _Array, part: Part, labels: Labels) -> None:
        """It takes one pass from any form to any other."""
        source, theirs = self._source(part.inputs[0])
        names = dict(zip(theirs, labels, strict=True))

        def contribution() -> Contribution:
            home = source.home._replace(labels=tuple(map(names.get, source.home.labels)))
            return Contribution.of(home, part.factor, part.rank)

        array.terms.append(contribution)

    def _add_rigid(self, array: _Array, part: Part, shape: Layout, labels: Labels) -> None:
        """A step that takes and gives the forms that it has."""
        array.made[array.stored(_form(shape, labels))] += 1
        ports = [
            self._reading(task, _form(_shape(task), tuple(range(len(_shape(task).axes)))))
            for task in part.inputs
        ]

        def contribution() -> Contribution:
            return Contribution(
                part._replace(inputs=tuple(port.operand().task for port in ports)), shape, labels
            )

        array.terms.append(contribution)


def with_fewer_copies(
    pending: Pending, outputs: Sequence[Task], is_passing: Callable[[Task, Task], bool], runs: int
) -> Pending:
    """Other tasks and parts for the same outputs, which are to be made for `runs` vectors in all.

    `is_passing` tells a term that only its sum reads.
    """
    if all(task.size * (runs if task.varies else 1) < WORTH_CHOOSING for task in pending):
        return pending
    graph = _Graph(pending, dict.fromkeys(outputs), is_passing, runs)
    for _ in range(MOST_SWEEPS):
        if not sum(step.improve() for step in graph.products):
            break
        graph.products.reverse()
    found: dict[Task, Sequence[Part]] = {}

    def discover(task: Task) -> None:
        if task not in found and task.value is None:
            array = graph.arrays.get(task)
            found[task] = array.parts if array and array.terms else pending.get(task, task.parts)
            for part in found[task]:
                for needed in part.inputs:
                    discover(needed)

    for task in outputs:
        discover(task)
    return found
