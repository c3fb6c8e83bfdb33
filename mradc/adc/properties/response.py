"""Response to light, from linear equations with M: the polarisability and two-photon tensors."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from mradc.adc.operators.coordinates import Vector
from mradc.adc.operators.probes import SPIN_SUM
from mradc.adc.spectra.calculation import Calculation
from mradc.adc.spectra.eigenstates import Eigenstate
from mradc.adc.spectra.moments import Moments
from mradc.adc.spectra.roots import Roots
from mradc.base.errors import ConvergenceWarning, InputError, warn
from mradc.base.progress import step
from mradc.engine.linalg.equations import SHIFTS_TOGETHER, OnPole, solutions
from mradc.engine.linalg.matrix import SectorMatrix
from mradc.results.units import HARTREE_EV

from . import integrals
from .expectation import within_level
from .operators import PropertyMatrix, level_moments, overlap, require_excitations

# Of the residuals. The polarisability's error is of second order in them, and a two-photon tensor's of first.
POLARISABILITY_TOLERANCE, TWO_PHOTON_TOLERANCE = 1e-5, 1e-6
PSEUDOSTATE_TOLERANCE = 1e-5
OFF_POLE = 1e-4j  # hartree
MAX_CYCLE = 300
# Of the largest: a moment vector, or an image under B, that only noise in the integrals gives.
NEGLIGIBLE = 1e-9

# Vectors by the state of the reference's level and the component of the dipole. One may have several irreps.
Labelled = list[tuple[int, int, Vector]]


class Response(NamedTuple):
    """A tensor for each frequency or state, and whether its equations converged."""

    tensors: np.ndarray
    converged: np.ndarray


class Drive(NamedTuple):
    """Sources, and the energies at which the states are to respond to them."""

    sources: Sequence[Vector]
    energies: Sequence[float]
    tolerance: float = PSEUDOSTATE_TOLERANCE


class SpinEquations:
    """(M - shift) x = source for one spin, with so many real equations at a time."""

    def __init__(self, calculation: Calculation, spin: int, equations: int) -> None:
        self._calculation = calculation
        spins = [spin] if spin in calculation.manifolds.spins else []
        self._plan, self._runner, _ = calculation.planned(spins, equations)
        self._places = calculation.places(self._plan, runner=self._runner)
        self.manifold = self._plan.manifolds[0] if self._places else None

    def moment_vectors(self, operators: np.ndarray, rank: int = 0) -> Labelled:
        """T, for operators of a spin rank."""
        if self.manifold is None:
            return []
        moments = Moments(self._calculation, self.manifold, rank)
        probes = [
            (state, axis, part)
            for state, unit in enumerate(np.eye(len(self._calculation.reference.level)))
            for axis, operator in enumerate(operators)
            for part in moments.probes.vectors(SPIN_SUM * np.multiply.outer(unit, operator))
        ]
        if not probes:
            return []
        trace = moments.to_states()
        vectors = self._calculation.runner([trace], len(probes)).apply(trace, [part for *_, part in probes])
        return _significant([(*probe[:2], vector) for probe, vector in zip(probes, vectors, strict=True)])

    def _matrix_over(self, vectors: Iterable[Vector]) -> tuple[SectorMatrix, list[int]]:
        """M for their irreps, and the irrep of each sector."""
        irreps = {vector.irrep for vector in vectors}
        places = [place for place in self._places if place[1] in irreps]
        return self._calculation.matrix(self._plan, self._runner, places), [irrep for _, irrep in places]

    def _solutions(
        self,
        matrix: SectorMatrix,
        irreps: list[int],
        sources: Sequence[Vector],
        shifts: Sequence[complex],
        tolerance: float,
    ) -> Iterator[tuple[list[Vector], bool]]:
        """For each shift in turn, a solution for each source, and whether they converged."""
        blocks = {
            irreps.index(irrep): np.array([source.values for source in sources if source.irrep == irrep])
            for irrep in sorted({source.irrep for source in sources})
        }
        # Core excitations have small moments, and large molecules large ones.
        tolerance *= max(np.linalg.norm(source.values) for source in sources)
        with step("Response equations", self._calculation.reference.verbose) as bar:
            on_cycle = partial(bar.converging, tolerance=tolerance)
            found = solutions(matrix, blocks, shifts, tolerance, MAX_CYCLE, on_cycle)
            for shift, (vectors, converged) in zip(shifts, found, strict=True):
                if not converged:
                    message = f"the response at {shift:.6f} hartree did not converge in {MAX_CYCLE} cycles"
                    warn(ConvergenceWarning, message)
                rows = {irreps[sector]: iter(block) for sector, block in vectors.items()}
                yield [Vector(source.irrep, next(rows[source.irrep])) for source in sources], converged

    def pseudostates(
        self, drives: Sequence[Drive], known: Sequence[Eigenstate], earlier: Sequence[Eigenstate] = ()
    ) -> tuple[list[Eigenstate], bool]:
        """A few states that respond to the drives as all but the `known` ones do, and their convergence.

        They diagonalise M among the solutions and any `earlier` pseudostates, which they replace.
        """
        manifold, converged = self.manifold, True
        if manifold is None:
            return [], True
        vectors, found = (
            [state.vector for state in states if state.manifold.spin == manifold.spin]
            for states in (known, earlier)
        )
        drives = [rest for drive in drives if (rest := _remainder(drive, vectors)).sources]
        if not drives and not found:
            return [], True
        matrix, irreps = self._matrix_over(chain(found, *(drive.sources for drive in drives)))
        solve = partial(self._solutions, matrix, irreps)
        for sources, energies, tolerance in drives:
            try:
                solved = list(solve(sources, energies, tolerance))
            except OnPole:
                solved = list(solve(sources, [energy + OFF_POLE for energy in energies], tolerance))
            found += [_without(solution, vectors) for own, _ in solved for solution in own]
            converged &= all(settled for _, settled in solved)
        noise = max((drive.tolerance for drive in drives), default=PSEUDOSTATE_TOLERANCE)
        bases = {
            sector: _span([solution.values for solution in found if solution.irrep == irrep], noise)
            for sector, irrep in enumerate(irreps)
        }
        states = []
        for sector, images in matrix.multiply(bases).items():
            values, rotation = np.linalg.eigh(bases[sector] @ images.T)
            for energy, vector in zip(values, rotation.T @ bases[sector], strict=True):
                states.append(Eigenstate(energy, 0.0, manifold, Vector(irreps[sector], vector), np.inf))
        return states, converged


class OperatorResponse(SpinEquations):
    """The moment vectors T of some spin-free operators, and (M - shift)^-1 T."""

    def __init__(self, calculation: Calculation, operators: np.ndarray, equations: int) -> None:
        """Each T is solved for so many real equations at a time."""
        reference = calculation.reference
        super().__init__(calculation, reference.spin, len(operators) * len(reference.level) * equations)
        self.sources = self.moment_vectors(operators)

    def solved(
        self, shifts: Sequence[complex], tolerance: float, irreps: Collection[int] | None = None
    ) -> Iterator[tuple[Labelled, bool]]:
        """For each shift in turn, the solutions of all irreps or of some, and whether they converged.

        It raises OnPole.
        """
        chosen = [source for source in self.sources if irreps is None or source[-1].irrep in irreps]
        if not chosen:
            yield from (([], True) for _ in shifts)
            return
        sources = [vector for *_, vector in chosen]
        for found, converged in self._solutions(*self._matrix_over(sources), sources, shifts, tolerance):
            yield [(*source[:2], vector) for source, vector in zip(chosen, found, strict=True)], converged


def _remainder(drive: Drive, known: Sequence[Vector]) -> Drive:
    """The sources lose their part along the known states, and go if that leaves only noise."""
    largest = max((np.linalg.norm(source.values) for source in drive.sources), default=0.0)
    rests = (_without(source, known) for source in drive.sources)
    return drive._replace(
        sources=[rest for rest in rests if np.linalg.norm(rest.values) > drive.tolerance * largest]
    )


def _without(vector: Vector, orthonormal: Sequence[Vector]) -> Vector:
    along = (overlap(other, vector) * other.values for other in orthonormal if other.irrep == vector.irrep)
    return Vector(vector.irrep, vector.values - sum(along))


def _span(vectors: Sequence[np.ndarray], noise: float) -> np.ndarray:
    """Orthonormal rows that span the real and imaginary parts of the vectors."""
    rows = np.array([vector / np.linalg.norm(vector) for vector in vectors])
    rows = np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows
    return orth(rows.T, noise).T


def _significant(vectors: Labelled) -> Labelled:
    norms = [np.linalg.norm(vector.values) for *_, vector in vectors]
    return [vector for vector, norm in zip(vectors, norms, strict=True) if norm > NEGLIGIBLE * max(norms)]


def polarisability(calculation: Calculation, frequencies: np.ndarray) -> Response:
    """[..., 3, 3] at real or complex frequencies, averaged over the reference's level."""
    require_excitations(calculation, "polarisabilities")
    dipoles = integrals.position(calculation.reference, "polarisabilities")
    own = frequencies.ravel() if frequencies.imag.any() else frequencies.real.ravel()
    shifts, places = np.unique(np.concatenate([own, -own]), return_inverse=True)
    halves = np.zeros((len(shifts), 3, 3), frequencies.dtype)
    settled = np.ones(len(shifts), bool)
    with calculation.running():
        equations = min(len(shifts), SHIFTS_TOGETHER) * (2 if np.iscomplexobj(shifts) else 1)
        response = OperatorResponse(calculation, dipoles, max(equations, 1))
        solved = response.solved(shifts.tolist(), POLARISABILITY_TOLERANCE)
        try:
            for number, (found, converged) in enumerate(solved):
                settled[number] = converged
                for (state, row, source), (other, column, solution) in product(response.sources, found):
                    halves[number, row, column] += overlap(source, solution) if state == other else 0.0
        except OnPole as pole:
            raise InputError(
                f"the frequency lies on a pole of the polarisability, the state at {_energy(pole)}; "
                "move the frequency, or damp it with an imaginary part"
            ) from None
    tensors = halves[places].reshape(2, *frequencies.shape, 3, 3).sum(axis=0)
    tensors = (tensors + tensors.swapaxes(-1, -2)) / (2 * len(calculation.reference.level))
    return Response(tensors, np.logical_and(*settled[places].reshape(2, *frequencies.shape)))


def _energy(pole: OnPole) -> str:
    return f"{pole.eigenvalue:.6f} hartree ({pole.eigenvalue * HARTREE_EV:.4f} eV)"


def two_photon_tensors(roots: Roots) -> Response:
    """[n, g, 3, 3] for two photons of half the energy, from each state g of the reference's level."""
    calculation, reference = roots.calculation, roots.calculation.reference
    require_excitations(calculation, "two-photon strengths")
    dipoles = integrals.position(reference, "two-photon strengths")
    halves = np.zeros((len(roots.states), len(reference.level), 3, 3))
    numbers = np.flatnonzero(roots.multiplicities == reference.spin + 1).tolist()
    settled = np.ones(len(roots.states), bool)
    if not numbers:
        return Response(halves, settled)
    with calculation.running():
        operator = PropertyMatrix(calculation, roots.states[numbers[0]].manifold)
        images: dict[int, Labelled] = {number: [] for number in numbers}
        for axis, found in operator.images(dipoles, [roots.states[number].vector for number in numbers]):
            for number, image in zip(numbers, found, strict=True):
                images[number].append((number, axis, image))
        response = OperatorResponse(calculation, dipoles, min(len(numbers), SHIFTS_TOGETHER))
        irreps = {image.irrep for own in images.values() for *_, image in _significant(own)}
        solved = response.solved((roots.energies[numbers] / 2).tolist(), TWO_PHOTON_TOLERANCE, irreps)
        try:
            for number, (solutions_of_state, converged) in zip(numbers, solved, strict=True):
                settled[number] = converged
                for (_, row, image), (state, column, solution) in product(images[number], solutions_of_state):
                    halves[number, state, row, column] += overlap(image, solution)
        except OnPole as pole:
            raise InputError(
                f"the two-photon strength of state {numbers[pole.number] + 1} is infinite: half its energy "
                f"lies on a pole, the state at {_energy(pole)}"
            ) from None
    if len(reference.level) > 1:
        # The other states of the level are intermediate states too, and M does not hold them.
        heights = reference.level_heights
        gaps = np.subtract.outer(heights, heights) - roots.energies[numbers, None, None] / 2
        moments, within = level_moments(roots, dipoles)[:, numbers], within_level(calculation, dipoles)
        halves[numbers] += np.einsum("anh,bhg,nhg->ngab", moments, within, 1 / gaps)
    return Response(halves + halves.swapaxes(-1, -2), settled)
