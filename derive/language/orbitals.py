"""What the indices of a formula count: which spaces hold orbitals, and how spin is written."""

from typing import NamedTuple

from ..algebra.indices import ACTIVE, CORE, SPACES

SPIN_ORBITALS, SPATIAL, SPIN_BLOCKS = "spin orbitals", "spatial orbitals", "spin blocks"


class OrbitalScheme(NamedTuple):
    """With `stationary`, the block of f between core and external orbitals vanishes."""

    spaces: tuple[int, ...] = SPACES
    spin: str = SPIN_ORBITALS
    stationary: bool = False

    @property
    def spatial(self) -> bool:
        return self.spin == SPATIAL

    @property
    def determinant(self) -> bool:
        return ACTIVE not in self.spaces

    @property
    def vacuum(self) -> bool:
        return self.determinant and CORE not in self.spaces

    def without(self, *absent: int) -> "OrbitalScheme":
        return self._replace(spaces=tuple(space for space in self.spaces if space not in absent))

    def including(self, space: int) -> "OrbitalScheme":
        return self._replace(spaces=tuple(sorted({*self.spaces, space})))


USUAL = OrbitalScheme()
