"""What properties cost, beside the solve of the same run: `python -m benchmarks.properties`."""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mradc

from . import systems
from .measure import RESIDUAL

METHOD = "mr-adc(2)"
DIPOLES_TARGET, TWO_PHOTON_TARGET = 0.5, 3  # of the solve for six roots, and for one


def _timed(work: Callable[[], Any], clock: Callable[[], float]) -> tuple[Any, float]:
    start = clock()
    return work(), clock() - start


def rows(name: str, casscf: Any, clock: Callable[[], float]) -> Iterator[list[str]]:
    """The state for two photons is totally symmetric, so that all three of its equations must be solved."""

    def solved(nroots: int, irrep: str | None = None) -> Any:
        return mradc.MRADC(casscf, METHOD).kernel(nroots, 1, irrep, tol=RESIDUAL)

    symmetric = mradc.Reference.from_pyscf(casscf).irrep_names[0]
    jobs = (
        ("dipoles of six states", lambda: solved(6), "dipole_moments", DIPOLES_TARGET),
        ("one two-photon strength", lambda: solved(1, symmetric), "two_photon_strengths", TWO_PHOTON_TARGET),
    )
    for title, solve, attribute, target in jobs:
        states, solving = _timed(solve, clock)
        _, seconds = _timed(partial(getattr, states, attribute), clock)
        yield [title, name, f"{seconds:.1f}", f"{solving:.1f}", f"{seconds / solving:.2g}", f"{target:g}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.properties", description=__doc__)
    parser.add_argument("systems", nargs="*", default=["butadiene", "n2"], help="names in systems.py")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the CASSCF solutions here")
    parser.add_argument("--cpu", action="store_true", help="processor time instead of wall time")
    arguments = parser.parse_args()
    print("| property | system | s | s for the energies | ratio | target |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.systems:
            if not (folder / f"{name}.npz").exists():
                systems.converge(name, folder)
            clock = time.process_time if arguments.cpu else time.perf_counter
            for row in rows(name, systems.restored(name, folder)[1], clock):
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
