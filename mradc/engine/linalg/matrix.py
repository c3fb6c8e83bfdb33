"""What the solvers know of a matrix."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

# For the numbers of some sectors, vectors[n, coordinate] in each.
Vectors = Mapping[int, np.ndarray]


@dataclass(frozen=True)
class Sector:
    """A diagonal block. Its coordinates are h0, and then h1, whose coefficients mostly follow those of h0."""

    diagonal: np.ndarray  # an approximation, for guesses and as a preconditioner
    h0_size: int
    h1_is_diagonal: bool = False  # whether the block of h1 is exactly its part of `diagonal`
    compact: np.ndarray | None = None  # marks the coordinates of h0 that may lie far above their roots

    @property
    def size(self) -> int:
        return len(self.diagonal)


class SectorMatrix(ABC):
    """A real symmetric matrix that does not couple its sectors."""

    sectors: Sequence[Sector]
    # The product with a far cheaper approximation to the block of h0, without its diagonal.
    rough_off_diagonal: Callable[[Vectors], Vectors] | None = None
    rough_has_states = False  # whether its lowest states are near enough to the true ones to be the guesses

    @abstractmethod
    def on_h0(self, in_h0: Vectors) -> dict[int, np.ndarray]:
        """The product with vectors in h0."""

    @abstractmethod
    def on_h1(self, in_h1: Vectors) -> dict[int, np.ndarray]:
        """The product with vectors in h1; only its part in h0, where the block of h1 is diagonal."""

    def multiply(self, vectors: Vectors) -> dict[int, np.ndarray]:
        sectors = self.sectors
        images = self.on_h0({n: block[:, : sectors[n].h0_size] for n, block in vectors.items()})
        in_h1 = {
            n: block[:, sectors[n].h0_size :]
            for n, block in vectors.items()
            if sectors[n].size > sectors[n].h0_size
        }
        for number, image in self.on_h1(in_h1).items():
            sector = sectors[number]
            images[number][:, : image.shape[1]] += image
            if sector.h1_is_diagonal:
                images[number][:, sector.h0_size :] += sector.diagonal[sector.h0_size :] * in_h1[number]
        return images


class PlainMatrix(SectorMatrix):
    """One without h1, given by a function of a sector's number and its vectors."""

    def __init__(
        self, diagonals: Sequence[np.ndarray], multiply: Callable[[int, np.ndarray], np.ndarray]
    ) -> None:
        self.sectors = [Sector(diagonal, len(diagonal)) for diagonal in diagonals]
        self._multiply = multiply

    def on_h0(self, in_h0: Vectors) -> dict[int, np.ndarray]:
        return {number: self._multiply(number, block) for number, block in in_h0.items()}

    def on_h1(self, in_h1: Vectors) -> dict[int, np.ndarray]:
        return {number: np.zeros((len(block), self.sectors[number].size)) for number, block in in_h1.items()}
