"""The transpose of a plan that is linear in each argument. It shares all that the plan has hoisted."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from mradc.base.manifest import Source

from .cost import Profile
from .factorise import factorised
from .provenance import Provenance
from .steps import Step, Value, adjoint, in_order, operation, split


def transposed(
    plan: Value, seed: Value, source: Source, profile: Profile, provenance: Provenance
) -> dict[Step, Value]:
    """For each tensor from a source, the derivative of the product of the plan with `seed`."""
    dependent: dict[Step, None] = {}
    for step in in_order([plan]):
        if (step.tensor and step.tensor.source == source) or any(v.step in dependent for v in step.operands):
            dependent[step] = None
    contributions: dict[Step, list[Value]] = defaultdict(list)
    contributions[plan.step].append(_onto(seed, plan).standing_for(plan.terms))
    results = {}
    for step in reversed(dependent):
        derivative = factorised(contributions[step], split(step.axes, step.groups), profile, provenance)
        if step.tensor:
            results[step] = _in_order_of(derivative, step.axes)
        for position, contribution in _pulled_back(step, derivative, dependent):
            operand = step.operands[position]
            terms = provenance.through(step, position, derivative.terms)
            contributions[operand.step].append(_onto(contribution, operand).standing_for(terms))
    return results


def _onto(derivative: Value, operand: Value) -> Value:
    return derivative.renamed(dict(zip(operand.axes, operand.step.axes, strict=True))).times(operand.weight)


def _in_order_of(value: Value, axes: tuple) -> Value:
    """Name each axis by its position in the input."""
    return value.renamed({axis: (axis[0], position) for position, axis in enumerate(axes)})


def _pulled_back(step: Step, derivative: Value, dependent: Collection[Step]) -> Iterator[tuple[int, Value]]:
    """By the position of each dependent operand, what the step adds to its derivative."""
    strings, adjoints = (step.left, step.right), (adjoint(step.right), adjoint(step.left))
    for position, operand in enumerate(step.operands):
        if operand.step not in dependent:
            continue
        others = [*step.operands[:position], *step.operands[position + 1 :]]
        if step.kind == "sum":
            yield position, derivative
        elif step.kind in ("einsum", "hamiltonian"):
            yield position, operation(step.kind, [*others, derivative], operand.axes)
        elif step.kind == "apply" and position == len(step.operands) - 1:
            yield position, operation("apply", [*others, derivative], operand.axes, *adjoints)
        elif step.kind == "apply":
            yield position, operation("transition", [derivative, *others], operand.axes, *strings)
        elif position == 0:
            yield position, operation("apply", [derivative, *others], operand.axes, *strings)
        else:
            yield position, operation("apply", [derivative, *others], operand.axes, *adjoints)
