"""Size-consistency of MR-ADC(1): two water molecules 10000 angstrom apart."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.data.nist import BOHR
from scipy.linalg import block_diag

import mradc
from validation.casscf import converge, singlet_ground_state
from validation.cuts import PAPER_CUT
from validation.matching import Root
from validation.molecules import paper_setup, published
from validation.run import Record, Run, read_records
from validation.solving import solve, stored_roots
from validation.tables import largest_error, number, table

DISTANCE = 10000 / BOHR
STATES = 4
# Stretched, the dimer has many low states in which both molecules are excited.
DIMER_ROOTS = {"1.0": 10, "2.0": 24}
CUTS = published("paper")["dimer"]["cuts"]


def doubled(monomer: Any) -> Any:
    """The product of two copies of a CASSCF state, which at this distance needs no further optimisation."""
    one = monomer.mol
    atoms = [(symbol, np.add(place, [0, 0, shift])) for shift in (0, DISTANCE) for symbol, place in one._atom]
    mol = gto.M(atom=atoms, unit="bohr", basis=one.basis, symmetry=one.groupname, verbose=0)
    field = scf.RHF(mol).run(block_diag(*[monomer._scf.make_rdm1()] * 2))
    spaces = np.split(monomer.mo_coeff, [monomer.ncore, monomer.ncore + monomer.ncas], axis=1)
    dimer = singlet_ground_state(mcscf.CASCI(field, 2 * monomer.ncas, 2 * sum(monomer.nelecas)))
    dimer.kernel(np.hstack([block_diag(space, space) for space in spaces]))
    if abs(dimer.e_tot - 2 * monomer.e_tot) > 1e-7:
        raise RuntimeError("the dimer's energy is not twice the monomer's")
    return dimer


def shifts(monomer: Sequence[Root], dimer: Sequence[Root]) -> list[float]:
    """Each monomer state appears twice in the dimer: the larger of its two shifts."""
    nearest = [
        sorted((other.energy - root.energy for other in dimer if other.irrep == root.irrep), key=abs)
        for root in monomer
    ]
    return [round(differences[1], 7) for differences in nearest]


def compute(run: Run) -> None:
    @cache
    def references(length: str) -> list[Any]:
        monomer = converge(paper_setup(f"water_{length}"), run.cache)
        return [mradc.Reference.from_pyscf(state) for state in (monomer, doubled(monomer))]

    def calculate(length: str, scheme: str, cut: float) -> Record:
        monomer, dimer = (
            stored_roots(
                solve(
                    reference,
                    [(1, count)],
                    tol=1e-5,
                    method="mr-adc(1)",
                    amplitudes=scheme,
                    thresholds={"t_1p": cut} | (PAPER_CUT if scheme == "paper" else {}),
                )
            )
            for reference, count in zip(references(length), (STATES, DIMER_ROOTS[length]), strict=True)
        )
        if dimer[-1].energy < monomer[-1].energy + 0.05:
            raise RuntimeError("too few dimer roots to reach the monomer's highest state")
        return {"shifts": shifts(monomer, dimer)}

    for length in DIMER_ROOTS:
        for scheme in ("paper", "gno"):
            for cut in CUTS:
                run.keep("dimer", f"{length} {scheme} {cut:.0e}", partial(calculate, length, scheme, cut))


def shown(shift: float | None) -> str:
    """Shifts are stored to 1e-7 eV."""
    return "< 1e-07" if shift == 0 else number(shift, ".1e")


def report(results: Path, figures: Path) -> dict[str, Any]:
    records, paper = read_records(results, "dimer"), published("paper")["dimer"]
    rows = []
    everything: dict[str, list[float]] = {"paper": [], "gno": [], "published": []}
    for length in DIMER_ROOTS:
        for cut, theirs in zip(CUTS, paper[length], strict=True):
            ours, gno = (
                records.get(f"{length} {s} {cut:.0e}", {}).get("shifts", []) for s in ("paper", "gno")
            )
            values = [*(ours or [None] * STATES), largest_error(theirs), largest_error(gno)]
            rows.append([length, f"{cut:.0e}", *map(shown, values)])
            for name, found in zip(everything, (ours, gno, theirs), strict=True):
                everything[name] += map(abs, found)
    header = ["O–H / Å", "`t_1p`", "S1", "S2", "S3", "S4", "largest in the paper", 'largest with "gno"']
    return {
        "table": table(header, rows),
        "largest": {name: shown(largest_error(v)) for name, v in everything.items()},
    }
