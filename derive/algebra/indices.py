"""Spin-orbital indices and their spaces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

# Active sorts last, so that in a^{ax}_{iy} = a+ x+ y i the inactive label encloses the active string.
CORE, EXTERNAL, ACTIVE = 0, 1, 2
SPACES = (CORE, EXTERNAL, ACTIVE)
SPACE_CODES = "cea"
LETTERS = {CORE: "ijklmn", EXTERNAL: "abcdef", ACTIVE: "xyzwuv"}


class Index(NamedTuple):
    """A free index has a name. A summed one (a dummy) has only a number."""

    space: int
    number: int
    name: str = ""


def free(space: int, name: str) -> Index:
    return Index(space, -1, name)


def space_of(letter: str) -> int | None:
    """The space that the paper gives to an index letter."""
    return next((space for space, letters in LETTERS.items() if letter in letters), None)


def space_codes(indices: Sequence[Index]) -> str:
    return "".join(SPACE_CODES[index.space] for index in indices)


def parity(items: Sequence[Any]) -> int:
    """The sign of the permutation that sorts the items."""
    inversions = sum(left > right for n, left in enumerate(items) for right in items[n + 1 :])
    return -1 if inversions % 2 else 1
