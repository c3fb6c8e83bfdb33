"""The segments into which an axis is cut. A block of a tensor has one segment for each axis."""

from functools import cache, cached_property
from math import comb


class Segment(int):
    """An integer, so that keys of blocks hash and sort fast. Alpha sorts before beta."""

    space: str  # c, e, a: orbitals; M: a component of the reference multiplet; D: determinants
    part: int  # which part of the core; for determinants, the number of electrons
    spin: int  # twice M_S
    shape: tuple[int, ...]  # none for M, which is not stored; alpha and beta strings for D
    size: int

    @cached_property
    def flipped(self) -> "Segment":
        """The segment with alpha and beta exchanged."""
        return segment(self.space, self.part, -self.spin, self.shape[::-1])

    @property
    def electrons(self) -> tuple[int, int]:
        return (self.part + self.spin) // 2, (self.part - self.spin) // 2

    def __repr__(self) -> str:
        return f"{self.space}{self.part}{self.spin:+}"


Key = tuple[Segment, ...]


@cache
def segment(space: str, part: int, spin: int, shape: tuple[int, ...]) -> Segment:
    rows, columns = (*shape, 1, 1)[:2]
    made = Segment((((("McaeD".index(space) << 8) + part << 8) + 128 - spin << 20) + rows << 20) + columns)
    made.space, made.part, made.spin, made.shape, made.size = space, part, spin, shape, rows * columns
    return made


def component(spin: int) -> Segment:
    return segment("M", 0, spin, ())


def determinants(orbitals: int, alpha: int, beta: int) -> Segment | None:
    if not (0 <= alpha <= orbitals and 0 <= beta <= orbitals):
        return None
    return segment("D", alpha + beta, alpha - beta, (comb(orbitals, alpha), comb(orbitals, beta)))
