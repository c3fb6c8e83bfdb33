"""Energy units. Everything is held in hartree and converted for display."""

import numpy as np
from numpy.typing import ArrayLike

from mradc.base.errors import unknown

# CODATA 2018, fixed here so that tables do not change with a library's release.
HARTREE_EV = 27.211386245988
HARTREE_WAVENUMBER = 219474.6313632

# States closer than this, in hartree, are one level.
DEGENERATE = 1e-5

_PER_HARTREE = {"eV": HARTREE_EV, "hartree": 1.0, "cm-1": HARTREE_WAVENUMBER}
UNITS = (*_PER_HARTREE, "nm")


def unit_name(unit: str) -> str:
    """The proper spelling of a unit given in any letter case."""
    for name in UNITS:
        if name.lower() == str(unit).lower():
            return name
    raise unknown("unit", unit, UNITS)


def convert(energies: ArrayLike, unit: str) -> np.ndarray:
    """Energies in another unit. One that is not positive has no wavelength, and gives NaN."""
    values = np.asarray(energies, dtype=float)
    if unit_name(unit) == "nm":
        return 1e7 / (np.where(values > 1e-9, values, np.nan) * HARTREE_WAVENUMBER)
    return values * _PER_HARTREE[unit_name(unit)]
