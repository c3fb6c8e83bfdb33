"""Reads the contraction lines of the simpler-wick package, within an expectation value."""

from ..algebra.indices import parity
from ..language.nodes import WICK, MathNode
from ..language.tokens import CONTRACTED

_SCRIPTS = ("^", "_", "'")
_BRACES = (r"\{", r"\}")


def with_contractions_read(side: list[MathNode]) -> list[MathNode]:
    """A fully contracted string is the product of its pairs' expectation values, with their sign.

    Outside an expectation value, or with an operator left over, it stays the unknown symbol that it was.
    """
    result: list[MathNode] = []
    depth = 0
    for node in side:
        depth += (node.text == "<") - (node.text == ">")
        if node.text == WICK and node.arguments:
            result += (depth > 0 and _resolved(node)) or [node._replace(arguments=()), *node.arguments[0]]
        else:
            result.append(node)
    return result


def _resolved(wick: MathNode) -> list[MathNode]:
    """The bra and the ket may stand within the command."""
    nodes = wick.arguments[0]
    bars = [at for at, node in enumerate(nodes) if node.text == "|"]
    start, stop = (bars[0] + 1, bars[1]) if len(bars) == 2 else (0, len(nodes))
    operators = _marked([node for node in nodes[start:stop] if node.text not in _BRACES])
    waiting: dict[str, int] = {}
    order: list[int] = []
    for at, (height, _) in enumerate(operators):
        if height in waiting:
            order += [waiting.pop(height), at]
        else:
            waiting[height] = at
    if waiting or not operators:
        return []

    def marks(text: str) -> list[MathNode]:
        return [MathNode(mark, wick.line) for mark in text]

    product = marks("(-" if parity(order) < 0 else "(")
    for first, second in zip(order[::2], order[1::2], strict=True):
        product += [*marks("<"), *operators[first][1], *operators[second][1], *marks(">")]
    return [*nodes[:start], *product, *marks(")"), *nodes[stop:]]


def _marked(nodes: list[MathNode]) -> list[tuple[str, list[MathNode]]]:
    """Each operator with the height of its line, or nothing if one has no line."""
    operators = []
    at = 0
    while at < len(nodes):
        if nodes[at].text != CONTRACTED or at + 2 >= len(nodes):
            return []
        stop = next((n for n in range(at + 3, len(nodes)) if nodes[n].text not in _SCRIPTS), len(nodes))
        operators.append((nodes[at + 1].text, nodes[at + 2 : stop]))
        at = stop
    return operators
