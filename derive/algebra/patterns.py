"""Contraction patterns between groups of equivalent operators of one space, with their multiplicities."""

from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from math import comb, factorial
from typing import NamedTuple

from .indices import parity


class Group(NamedTuple):
    """Equivalent operators, which contract alike."""

    vertex: int  # groups of one vertex are not contracted with each other
    opens: bool  # annihilates the vacuum, so it is the left end of a contraction
    size: int


class Pattern(NamedTuple):
    """One way to contract some groups, for all the contractions that it stands for."""

    weight: int  # sign times multiplicity
    pairs: tuple[tuple[int, int], ...]  # positions in the string
    joined: tuple[tuple[int, int], ...]  # the vertices that the pairs join
    closers: tuple[int, ...]  # what is left, in normal order: closers, then openers
    openers: tuple[int, ...]


@cache
def patterns(groups: tuple[Group, ...], fewest: int, most: int) -> tuple[Pattern, ...]:
    """Every distinct way to make between `fewest` and `most` contractions."""
    lines = [
        (left, right)
        for left, opener in enumerate(groups)
        for right, closer in enumerate(groups)
        if left < right and opener.opens and not closer.opens and opener.vertex != closer.vertex
    ]
    remaining = [group.size for group in groups]

    def distribute(line: int, made: int, ways: int) -> Iterator[tuple[int, tuple[int, ...]]]:
        if line == len(lines):
            if made >= fewest:
                yield ways, ()
            return
        left, right = lines[line]
        if made + sum(remaining[n] for n in range(left, len(groups)) if groups[n].opens) < fewest:
            return
        for count in range(min(remaining[left], remaining[right], most - made) + 1):
            choices = comb(remaining[left], count) * comb(remaining[right], count) * factorial(count)
            remaining[left] -= count
            remaining[right] -= count
            for total, counts in distribute(line + 1, made + count, ways * choices):
                yield total, (count, *counts)
            remaining[left] += count
            remaining[right] += count

    return tuple(_representative(groups, lines, counts, ways) for ways, counts in distribute(0, 0, 1))


def _representative(
    groups: tuple[Group, ...], lines: list[tuple[int, int]], counts: tuple[int, ...], ways: int
) -> Pattern:
    stops = list(accumulate(group.size for group in groups))
    unused = [list(range(stop - group.size, stop)) for group, stop in zip(groups, stops, strict=True)]
    used = [(line, count) for line, count in zip(lines, counts, strict=True) if count]
    pairs = [(unused[left].pop(), unused[right].pop()) for (left, right), count in used for _ in range(count)]
    closers, openers = (
        tuple(p for group, rest in zip(groups, unused, strict=True) if group.opens == opens for p in rest)
        for opens in (False, True)
    )
    sign = parity([position for pair in pairs for position in pair] + [*closers, *openers])
    joined = tuple((groups[left].vertex, groups[right].vertex) for (left, right), _ in used)
    return Pattern(sign * ways, tuple(pairs), joined, closers, openers)
