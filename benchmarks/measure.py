"""One measurement, in a process of its own so that its peak memory is its own."""

import json
import resource
import sys
import time
import warnings
from math import prod
from pathlib import Path
from typing import Any

from . import systems

RESIDUAL = 1e-5
TYPICAL_VECTORS = 40


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _resident_mb() -> float:
    from pyscf import lib

    return lib.current_memory()[0]


def ours(name: str, folder: Path, nroots: int, multiplicity: int, **options: Any) -> dict[str, Any]:
    """From the CASSCF object to converged energies; the strengths are timed apart."""
    import mradc

    calculator = mradc.MRADC
    _, casscf = systems.restored(name, folder)
    before, start = _resident_mb(), time.perf_counter()
    calculation = calculator(casscf, **options)
    states = calculation.kernel(nroots, multiplicity, tol=RESIDUAL)
    seconds, peak = time.perf_counter() - start, _peak_mb()
    if not states.converged.all():
        raise RuntimeError("a root did not converge")
    cost = _cost(calculation.reference, options.get("frozen", 0))
    strengths = states.strengths.tolist()
    with_strengths = time.perf_counter() - start
    return {
        "seconds": seconds,
        "peak": peak,
        "added": _peak_mb() - before,
        "estimate": calculation.replace().memory_estimate(nroots, multiplicity),
        "with_strengths": with_strengths,
        "energies": states.energies.tolist(),
        "strengths": strengths,
        "cost": cost,
    }


def _cost(reference: Any, frozen: int) -> float:
    """The cost polynomials of the kernels that were loaded, for this job's sizes."""
    sizes = {
        "c": reference.ncore - frozen,
        "a": reference.ncas,
        "e": reference.nexternal,
        "D": reference.ci.size,
    }
    kernels = [module for name, module in sys.modules.items() if name.startswith("mradc.generated.")]
    return sum(
        runs * count * prod(sizes.get(factor[0], 1) ** int(factor[2:] or 1) for factor in monomial.split())
        for kernel in kernels
        for runs, polynomial in ((1, kernel.COST_ONCE), (TYPICAL_VECTORS, kernel.COST_PER_VECTOR))
        for monomial, count in polynomial.items()
    )


def ee_adc2(name: str, folder: Path, nroots: int) -> dict[str, Any]:
    from pyscf import adc

    mean_field, _ = systems.restored(name, folder)
    start = time.perf_counter()
    solver = adc.ADC(mean_field)
    solver.method, solver.method_type = "adc(2)", "ee"
    solver.tol_residual, solver.conv_tol, solver.compute_properties = RESIDUAL, 1e-8, False
    solver.kernel(nroots=nroots)
    return {"seconds": time.perf_counter() - start, "peak": _peak_mb()}


def nevpt2(name: str, folder: Path) -> dict[str, Any]:
    from pyscf import mrpt

    _, casscf = systems.restored(name, folder)
    start = time.perf_counter()
    mrpt.NEVPT(casscf).kernel()
    return {"seconds": time.perf_counter() - start, "peak": _peak_mb()}


def casscf(name: str, folder: Path) -> dict[str, Any]:
    return {"seconds": systems.converge(name, folder), "peak": _peak_mb()}


def derivation(name: str, folder: Path, rank: int) -> dict[str, Any]:
    from .coupled_cluster import compare

    return compare(name, rank)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    function, system, place, arguments = sys.argv[1:]
    print(json.dumps(globals()[function](system, Path(place), **json.loads(arguments))))
