"""One contraction of two dense arrays as a matrix product, with as few copies as their layouts allow."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from .tasks import permutation

Labels = tuple[Hashable, ...]
# Below this many trailing elements, one transposed copy is cheaper than a stack of thin products.
SHORTEST_TAIL = 24


class Pairwise(NamedTuple):
    """`multiply` takes the operands after they are transposed by their orders, and gives `result`."""

    major_order: tuple[int, ...] | None
    minor_order: tuple[int, ...] | None
    multiply: Callable[[np.ndarray, np.ndarray], np.ndarray]
    result: Labels


def pairwise(major: Labels, major_shape: tuple[int, ...], minor: Labels, last: Hashable = None) -> Pairwise:
    """Sum over the common labels. The major operand stays as it lies if it can.

    The label `last` stays last in the result if it is last in its operand.
    """
    summed = [position for position, label in enumerate(major) if label in minor]
    tail = abs(prod(major_shape[summed[-1] + 1 :])) if summed else 0
    return _pairwise(major, minor, last, tail >= SHORTEST_TAIL)


@lru_cache(maxsize=1 << 16)
def _pairwise(major: Labels, minor: Labels, last: Hashable, long_tail: bool) -> Pairwise:
    summed = tuple(label for label in major if label in minor)
    rest = tuple(label for label in major if label not in minor)
    free = tuple(label for label in minor if label not in major)
    start = major.index(summed[0]) if summed else 0
    head, tail = major[:start], major[start + len(summed) :]
    if head + summed + tail != major or (head and tail and not long_tail):
        head, tail = ((), rest) if major[-1] in rest else (rest, ())
    minor_summed_first = minor == summed + free
    arranged = summed + free if minor_summed_first else free + summed
    minor_last = last in free or (not tail and last not in head)
    n_head, n_summed, n_free = len(head), len(summed), len(free)

    def multiply(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        head_shape, tail_shape = x.shape[:n_head], x.shape[n_head + n_summed :]
        free_shape = y.shape[n_summed:] if minor_summed_first else y.shape[:n_free]
        size = prod(x.shape[n_head : n_head + n_summed])
        matrix = y.reshape(size, -1).T if minor_summed_first else y.reshape(-1, size)
        if head and tail:
            stack = x.reshape(prod(head_shape), size, -1)
            return np.matmul(matrix, stack).reshape(head_shape + free_shape + tail_shape)
        other = x.reshape(-1, size).T if head else x.reshape(size, -1)
        if minor_last:
            return np.dot(other.T, matrix.T).reshape(head_shape + tail_shape + free_shape)
        return np.dot(matrix, other).reshape(free_shape + head_shape + tail_shape)

    result = head + free + tail if head and tail else rest + free if minor_last else free + rest
    return Pairwise(permutation(major, head + summed + tail), permutation(minor, arranged), multiply, result)


def arranged(array: np.ndarray, order: tuple[int, ...] | None) -> np.ndarray:
    return array if order is None else np.ascontiguousarray(array.transpose(order))
