"""The overlap cuts of the calculations."""

from typing import Any, NamedTuple


class Cuts(NamedTuple):
    t_0p: float
    t_1p: float
    t_doubles: float
    h: float

    def __str__(self) -> str:
        return " ".join(f"{cut:.0e}".replace("e-0", "e-") for cut in self)

    def options(self) -> dict[str, Any]:
        return {"thresholds": self._asdict()}


CHOSEN = Cuts(1e-5, 1e-5, 1e-5, 1e-5)
# The one cut of the paper that is not the default of its amplitudes.
PAPER_CUT = {"t_0p": 1e-8}


def options_for(method: str, cuts: Cuts = CHOSEN) -> dict[str, Any]:
    """First order has the paper's cuts."""
    if method == "mr-adc(1)":
        return {"method": method, "thresholds": PAPER_CUT}
    return {"method": method, **(cuts.options() if "(2)" in method else {})}


def key_for(system: str, method: str, cuts: Cuts = CHOSEN) -> str:
    """A result is stored under its cuts, so that changing them cannot leave stale numbers on the page."""
    return f"{system} {method} {cuts}" if "(2)" in method else f"{system} {method}"
