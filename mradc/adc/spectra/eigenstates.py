"""Finds the lowest roots of a calculation, with progress and restart."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mradc.adc.manifolds.lists import StateList
from mradc.adc.manifolds.manifold import Manifold
from mradc.adc.operators.coordinates import Vector
from mradc.adc.options import RootKeys, named
from mradc.base.errors import InputError
from mradc.base.machine import trim_memory
from mradc.base.progress import step
from mradc.engine.linalg.davidson import Root, lowest_roots

from .calculation import Calculation

SAVE_EVERY = 60.0  # seconds
LEADING = 0.9  # the first coordinate above this share of the largest is made positive
Places = Sequence[tuple[Manifold, int]]


class TooManyRoots(InputError):
    """More roots were asked for than the `available` ones."""

    def __init__(self, message: str, available: int = 0) -> None:
        super().__init__(message)
        self.available = available


class Selection(RootKeys):
    """Which roots are wanted, and how well."""

    def within(self, calculation: Calculation) -> "Selection":
        """With the irrep as the reference's group spells it."""
        if self.irrep is None:
            return self
        names = list(calculation.reference.irrep_names.values())
        if len(names) == 1 and self.irrep.lower() != names[0].lower():
            raise InputError(
                f"irrep={self.irrep!r} needs a reference with point-group symmetry, and this one has none"
            )
        return replace(self, irrep=named(f"irrep of {calculation.reference.group}", self.irrep, names))

    def irreps(self, calculation: Calculation) -> list[int] | None:
        """The reference's numbers for them, or None for all."""
        names = calculation.reference.irrep_names
        return None if self.irrep is None else [n for n, name in names.items() if name == self.irrep]

    def lists(self, calculation: Calculation, to_solve: bool = True) -> tuple[StateList, ...]:
        """As `Calculation.lists`."""
        spins = calculation.spins(self.multiplicity)
        return calculation.lists(spins, self.irreps(calculation), self.nroots, to_solve)

    def __str__(self) -> str:
        return f"nroots={self.nroots} multiplicity={self.multiplicity} irrep={self.irrep} tol={self.tol}"


@dataclass(frozen=True)
class Eigenstate:
    """A root, with its vector over the manifold of its spin."""

    energy: float
    residual: float
    manifold: Manifold
    vector: Vector
    gap: float  # to the lowest state that was left out, as far as the eigensolver saw it


def eigenstates(calculation: Calculation, selection: Selection) -> tuple[list[Eigenstate], bool]:
    """The roots, and whether the eigensolver ended by itself."""
    spins = calculation.spins(selection.multiplicity)
    irreps, stages = selection.irreps(calculation), calculation.stages
    if calculation.correlated.is_listed:  # a list that would not fit is not worth finding
        calculation.planned(spins, selection.nroots, True, selection.lists(calculation, to_solve=False))
    plan, runner, needed = calculation.planned(spins, selection.nroots, True, selection.lists(calculation))
    places = calculation.places(plan, irreps, runner)
    _require_enough(calculation, selection, sum(manifold.size(irrep) for manifold, irrep in places))
    stage = f"roots {selection}"
    roots, settled = _restored(places, stages.load(stage) if stages else None)
    if not settled:
        matrix = calculation.matrix(plan, runner, places)
        start = {
            number: np.array([r.vector for r in roots if r.sector == number])
            for number in {r.sector for r in roots}
        }
        last_saved = time.monotonic()
        with step("Eigensolver", calculation.reference.verbose) as bar:

            def on_cycle(present: Callable[[], list[Root]], residual: float) -> None:
                nonlocal last_saved
                bar.converging(residual, selection.tol)
                if stages and time.monotonic() - last_saved > SAVE_EVERY:
                    stages.save(stage, _portable(places, present(), settled=False))
                    last_saved = time.monotonic()

            roots, settled = lowest_roots(
                matrix, selection.nroots, selection.tol, selection.max_cycle, start, on_cycle, needed.capacity
            )
        del matrix, runner
        trim_memory()
        if stages:
            stages.save(stage, _portable(places, roots, settled))
    return [_eigenstate(root, *places[root.sector]) for root in roots], settled


def _require_enough(calculation: Calculation, selection: Selection, available: int) -> None:
    if selection.nroots > available:
        limits = {"multiplicity": selection.multiplicity, "irrep": selection.irrep}
        which = "".join(f" of {name} {value}" for name, value in limits.items() if value)
        has = f"{calculation.options.method} has {available}{which} here"
        raise TooManyRoots(f"nroots={selection.nroots} is more roots than exist: {has}", available)


def _eigenstate(root: Root, manifold: Manifold, irrep: int) -> Eigenstate:
    # The sign of an eigenvector is arbitrary; this one does not depend on the path of the iteration.
    leading = np.argmax(np.abs(root.vector) > LEADING * np.abs(root.vector).max())
    vector = Vector(irrep, root.vector * np.sign(root.vector[leading]))
    return Eigenstate(root.energy, root.residual, manifold, vector, root.gap)


def _portable(places: Places, roots: Sequence[Root], settled: bool) -> dict[str, np.ndarray]:
    """The bases of the labels are saved, but that of Z is made anew, and rounding may rotate its degenerate
    levels. So Z is saved as states."""
    arrays = {
        field: np.array([getattr(root, field) for root in roots])
        for field in ("energy", "residual", "sector", "gap")
    }
    for number, root in enumerate(roots):
        manifold, irrep = places[root.sector]
        arrays[f"vector{number}"] = root.vector
        if (states := manifold.casci_states(root.vector[None], irrep)) is not None:
            arrays[f"casci{number}"] = states
    return arrays | {"settled": np.array(settled)}


def _restored(places: Places, saved: dict[str, np.ndarray] | None) -> tuple[list[Root], bool]:
    if saved is None:
        return [], False
    roots = []
    for number, sector in enumerate(saved["sector"].tolist()):
        manifold, irrep = places[sector]
        (vector,) = manifold.with_casci_states(
            saved[f"vector{number}"][None], saved.get(f"casci{number}"), irrep
        )
        energy, residual = float(saved["energy"][number]), float(saved["residual"][number])
        gap = float(saved["gap"][number])
        roots.append(Root(energy, residual, sector, vector, gap))
    return roots, bool(saved["settled"])
