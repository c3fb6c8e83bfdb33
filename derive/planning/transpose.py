"""The transpose of a plan that is linear in its inputs. It shares all that the plan has hoisted."""

from collections import defaultdict
from collections.abc import Iterator

from .cost import Profile
from .factorise import factorised
from .steps import Step, Value, adjoint, in_order, operation, split


def transposed(plan: Value, seed: Value, profile: Profile) -> dict[str, Value]:
    """For each input of the plan, the derivative of the product of the plan with `seed`."""
    contributions: dict[Step, list[Value]] = defaultdict(list)
    contributions[plan.step].append(_onto(seed, plan))
    results = {}
    for step in reversed([step for step in in_order([plan]) if step.varies]):
        derivative = factorised(contributions[step], split(step.axes, step.groups), profile)
        if step.kind == "input":
            results[step.name] = derivative, step.axes
        for operand, contribution in _pulled_back(step, derivative):
            contributions[operand.step].append(_onto(contribution, operand))
    return {name: _in_order_of(*results[name]) for name in sorted(results)}


def _onto(derivative: Value, operand: Value) -> Value:
    return derivative.renamed(dict(zip(operand.axes, operand.step.axes, strict=True))).times(operand.weight)


def _in_order_of(value: Value, axes: tuple) -> Value:
    """Name each axis by its position in the input."""
    return value.renamed({axis: (axis[0], position) for position, axis in enumerate(axes)})


def _pulled_back(step: Step, derivative: Value) -> Iterator[tuple[Value, Value]]:
    left, right = step.left, step.right
    for position, operand in enumerate(step.operands):
        if not operand.step.varies:
            continue
        others = [*step.operands[:position], *step.operands[position + 1 :]]
        if step.kind == "sum":
            yield operand, derivative
        elif step.kind in ("einsum", "hamiltonian"):
            yield operand, operation(step.kind, [*others, derivative], operand.axes)
        elif step.kind == "apply" and position == len(step.operands) - 1:
            yield (
                operand,
                operation("apply", [*others, derivative], operand.axes, adjoint(right), adjoint(left)),
            )
        elif step.kind == "apply":
            yield operand, operation("transition", [derivative, *others], operand.axes, left, right)
        elif position == 0:
            yield operand, operation("apply", [derivative, *others], operand.axes, left, right)
        else:
            yield (
                operand,
                operation("apply", [derivative, *others], operand.axes, adjoint(right), adjoint(left)),
            )
