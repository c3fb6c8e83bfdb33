"""Writes a plan as lines of Python, and its equation as comments."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ..algebra.indices import Index
from ..algebra.terms import H_ACT, RDM, Expression, Tensor
from .cost import monomial
from .network import axis as axis_of
from .steps import Axis, Step, String, Value, in_order

LETTERS = {"c": "ijklgh", "e": "abcdef", "a": "xyzwuvpqrstoXYZW", "M": "MN", "D": "D"}


class Line(NamedTuple):
    code: str
    cost: str


class Function(NamedTuple):
    name: str
    lines: list[Line]
    results: dict[str, str]


class Output(NamedTuple):
    value: Value
    axes: tuple[Axis, ...]


def letters(axes: Iterable[Axis], taken: Iterable[object] = ()) -> dict[Axis, str]:
    unused = {space: (letter for letter in names if letter not in taken) for space, names in LETTERS.items()}
    return {axis: next(unused[axis[0]]) for axis in dict.fromkeys(axes)}


def listing(functions: Mapping[str, Mapping[str, Output]]) -> tuple[list[Line], list[Function]]:
    """The hoisted lines, and those of each function of the inputs."""
    roots = [output.value for outputs in functions.values() for output in outputs.values()]
    steps = list(in_order(roots))
    uses = Counter(value.step for step in steps for value in step.operands)
    uses.update(value.step for value in roots * 2)
    inlined = {
        value.step
        for step in steps
        if step.kind == "sum"
        for value in step.operands
        if uses[value.step] == 1 and value.step.kind != "sum"
    }
    writer = _Writer(inlined)
    hoisted = [
        line for step in steps if not step.varies and step not in inlined for line in writer.lines(step)
    ]
    written = []
    for name, outputs in functions.items():
        writer.forget_varying()
        lines = [line for output in outputs.values() for line in writer.lines(output.value.step)]
        results = {key: _scaled(out.value.weight, writer.permuted(*out)) for key, out in outputs.items()}
        written.append(Function(name, lines, results))
    return hoisted, written


class _Writer:
    def __init__(self, inlined: set[Step]) -> None:
        self.inlined = inlined
        self.names: dict[Step, str] = {}
        self.counts = {False: 0, True: 0}

    def forget_varying(self) -> None:
        self.names = {step: name for step, name in self.names.items() if not step.varies}
        self.counts[True] = 0

    def name(self, step: Step) -> str:
        return f"{'r' if step.varies else 't'}.{step.name}" if step.name else self.names[step]

    def lines(self, step: Step) -> Iterator[Line]:
        if step.name or step in self.names:
            return
        for value in step.operands:
            for needed in value.step.operands if value.step in self.inlined else [value]:
                yield from self.lines(needed.step)
        self.counts[step.varies] += 1
        name = self.names[step] = f"{'y' if step.varies else 'x'}{self.counts[step.varies]}"
        if step.kind != "sum":
            yield Line(f"{name} = {self.call(step, step.axes)}", monomial(step))
            return
        for number, value in enumerate(step.operands):
            inline = value.step in self.inlined and not value.step.name
            if inline:
                inside = dict(zip(value.axes, value.step.axes, strict=True))
                code = self.call(value.step, [inside[axis] for axis in step.axes])
            else:
                code = self.permuted(value, step.axes)
            if number == 0:
                code = f"{name} = +{code}" if value.weight == 1 else f"{name} = {_scaled(value.weight, code)}"
            else:
                code = f"{name} {'+' if value.weight > 0 else '-'}= {_scaled(abs(value.weight), code)}"
            yield Line(code, monomial(value.step) if inline else "")

    def permuted(self, value: Value, axes: Sequence[Axis]) -> str:
        if value.axes == tuple(axes):
            return self.name(value.step)
        return f'einsum("{_subscripts([value.axes], axes, letters(axes))}", {self.name(value.step)})'

    def call(self, step: Step, result: Sequence[Axis]) -> str:
        inputs = [value.axes for value in step.operands]
        strings = [axis for _, axis in step.left + step.right]
        names = letters([*(axis for axes in inputs for axis in axes), *strings])
        arguments = [f'"{_subscripts(inputs, result, names)}"']
        if strings:
            arguments += [f'"{_string(string, names)}"' for string in (step.left, step.right)]
        arguments += [self.name(value.step) for value in step.operands]
        return f"{'' if step.kind == 'einsum' else 'active.'}{step.kind}({', '.join(arguments)})"


def _subscripts(inputs: Iterable[Sequence[Axis]], result: Sequence[Axis], names: Mapping[Axis, str]) -> str:
    *operands, output = ("".join(names[axis] for axis in axes) for axes in [*inputs, result])
    return f"{','.join(operands)}->{output}"


def _string(string: String, names: Mapping[Axis, str]) -> str:
    return " ".join(names[axis] + "+" * creates for creates, axis in string)


def _scaled(weight: Fraction, code: str) -> str:
    return {1: code, -1: f"-{code}"}.get(weight, f"{weight} * {code}")  # type: ignore[call-overload]


def equation(expression: Expression) -> list[str]:
    """One line for each term. A tensor is name[upper,lower], and repeated indices are summed."""
    lines = []
    for term, weight in expression.items():
        indices = list(term.indices())
        named = {axis_of(index): index.name for index in indices if index.name}
        names = named | letters([axis_of(index) for index in indices if not index.name], named.values())
        factors = [_tensor(tensor, names) for tensor in term.tensors]
        if term.states:
            strings = [
                "(H_act - E_act)" if step == H_ACT else _string(_ladder(step.creates, step.indices), names)
                for step in term.word
            ]
            factors.append(f"<{term.states[0]}| {' '.join(strings)} |{term.states[1]}>")
        lines.append(" ".join([f"{'+' if weight > 0 else '-'}{abs(weight)}", *factors]))
    return lines


def _ladder(creates: bool, indices: Sequence[Index]) -> String:
    return tuple((creates, axis_of(index)) for index in indices)


def _tensor(tensor: Tensor, names: Mapping[Axis, str]) -> str:
    name = f"{RDM}({','.join(tensor.states)})" if tensor.name == RDM else tensor.name
    upper, lower = ("".join(names[axis_of(index)] for index in side) for side in (tensor.upper, tensor.lower))
    return f"{name}[{upper},{lower}]" if tensor.indices else name
