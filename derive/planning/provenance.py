"""Which terms of an equation each step of its plan computes."""

from collections import defaultdict
from collections.abc import Sequence

from .steps import Step, Terms, Value, in_order


class Provenance:
    """Terms part only at sums, so it is enough to know for which terms each summand stands."""

    def __init__(self) -> None:
        self._summands: dict[tuple[Step, int], Terms] = {}

    def record(self, step: Step) -> None:
        """Equal sums may be made several times, each time for other terms."""
        for position, summand in enumerate(step.operands):
            if step.kind == "sum" and summand.terms:
                known = self._summands.get((step, position), frozenset())
                self._summands[step, position] = known | summand.terms

    def through(self, step: Step, position: int, terms: Terms) -> Terms:
        """Of the terms that a step computes, those that need one of its operands."""
        return terms & self._summands.get((step, position), terms)

    def of_steps(self, results: Sequence[Value]) -> dict[Step, Terms]:
        found: dict[Step, Terms] = defaultdict(frozenset)
        for result in results:
            found[result.step] |= result.terms
        for step in reversed(list(in_order(results))):
            for position, operand in enumerate(step.operands):
                found[operand.step] |= self.through(step, position, found[step])
        return found
