"""Saved results, back as objects."""

from typing import Any

from mradc.base.errors import InputError
from mradc.results import archive
from mradc.results.coupled import CoupledStates
from mradc.results.files import PathLike
from mradc.results.series import Batch, Scan
from mradc.results.spectrum import Spectrum
from mradc.results.states import States

_TYPES: dict[str, Any] = {
    "states": States,
    "spectrum": Spectrum,
    "batch": Batch,
    "scan": Scan,
    CoupledStates.NAME: CoupledStates,
}


def load(path: PathLike) -> Any:
    """The States, CoupledStates, Spectrum, Scan or Batch saved in an HDF5 file. Nothing is recomputed."""
    with archive.reading(path) as file:
        if archive.RESULTS not in file:
            raise InputError(f"{path} holds no results yet: run its job again to resume it")
        group = file[archive.RESULTS]
        return _TYPES[group.attrs["type"]].from_arrays(archive.get(group))
