"""What a calculation returns, and the files that hold it."""

from mradc.results.bands import Bands
from mradc.results.coupled import CoupledStates
from mradc.results.densities import OrbitalDensity
from mradc.results.files import check_output
from mradc.results.loading import load
from mradc.results.restart import Checkpoint
from mradc.results.sensitivity import Sensitivity
from mradc.results.series import Batch, Outcome, Scan
from mradc.results.spectrum import Spectrum
from mradc.results.states import States

__all__ = [
    "Bands",
    "Batch",
    "Checkpoint",
    "CoupledStates",
    "OrbitalDensity",
    "Outcome",
    "Scan",
    "Sensitivity",
    "Spectrum",
    "States",
    "check_output",
    "load",
]
