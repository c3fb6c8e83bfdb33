"""One measurement, in a process of its own so that its peak memory is its own."""

import gc
import json
import resource
import sys
import time
import timeit
import warnings
from pathlib import Path
from typing import Any

from . import commands, systems

RESIDUAL = 1e-5
PEAK_SIZE = 2500


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _resident_mb() -> float:
    from pyscf import lib

    return lib.current_memory()[0]


def _count_products() -> list[int]:
    """From now on, the list gets the floating-point operations of each of our matrix products."""
    from mradc.engine.arrays.products import MatrixProduct

    operations, multiply = [], MatrixProduct.__call__

    def counting(self: MatrixProduct, *arguments: Any) -> Any:
        result = multiply(self, *arguments)
        operations.append(2 * self.multiplications * len(result.irreps))
        return result

    MatrixProduct.__call__ = counting
    return operations


def ours(name: str, folder: Path, nroots: int, multiplicity: int, **options: Any) -> dict[str, Any]:
    """From the CASSCF object to converged energies; the strengths are timed apart."""
    import mradc

    calculator, operations = mradc.MRADC, _count_products()
    _, casscf = systems.restored(name, folder)
    before, start = _resident_mb(), time.perf_counter()
    states = calculator(casscf, **options).kernel(nroots, multiplicity, tol=RESIDUAL)
    seconds, peak, multiplied = time.perf_counter() - start, _peak_mb(), sum(operations)
    if not states.converged.all():
        raise RuntimeError("a root did not converge")
    strengths = states.strengths.tolist()
    found = {
        "seconds": seconds,
        "peak": peak,
        "with_strengths": time.perf_counter() - start,
        "added": _peak_mb() - before,
        "energies": states.energies.tolist(),
        "strengths": strengths,
        "operations": multiplied,
    }
    del states
    gc.collect()
    return found | {"estimate": calculator(casscf, **options).memory_estimate(nroots, multiplicity)}


def state_property(name: str, folder: Path, attribute: str, nroots: int, symmetric: bool) -> dict[str, Any]:
    """Beside the solve for its singlets. A totally symmetric state needs every equation for two photons."""
    import mradc

    calculator, (_, casscf) = mradc.MRADC, systems.restored(name, folder)
    start = time.perf_counter()
    calculation = calculator(casscf)
    irrep = calculation.reference.irrep_names[0] if symmetric else None
    states = calculation.kernel(nroots, 1, irrep, tol=RESIDUAL)
    solved = time.perf_counter()
    getattr(states, attribute)
    return {"seconds": time.perf_counter() - solved, "solve": solved - start}


def schedule(
    name: str, folder: Path, cores: int, nroots: int, multiplicity: int, **options: Any
) -> dict[str, Any]:
    """As `ours`. It is to run with the libraries held to one thread."""
    import mradc

    from .schedule import seconds_on, timed_for

    calculator, (_, casscf) = mradc.MRADC, systems.restored(name, folder)
    with timed_for(cores) as whole:
        calculator(casscf, **options).kernel(nroots, multiplicity, tol=RESIDUAL)
    serial = sum(seconds for seconds in whole if isinstance(seconds, float))
    return {"one": seconds_on(1, whole), "serial": serial, "all": seconds_on(cores, whole)}


def command(name: str, folder: Path, flags: list[str]) -> dict[str, Any]:
    return {"seconds": commands.ours(flags)}


def script(name: str, folder: Path) -> dict[str, Any]:
    return {"seconds": commands.peer()}


def product_peak(name: str, folder: Path) -> dict[str, Any]:
    """The floating-point operations a second that NumPy reaches on large square matrices."""
    import numpy as np

    matrix = np.random.default_rng(0).random((PEAK_SIZE, PEAK_SIZE))
    return {"rate": 2 * PEAK_SIZE**3 / min(timeit.repeat(lambda: matrix @ matrix, number=1, repeat=3))}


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
