"""The reference's CI vector: found from nothing, or converged further without changing state."""

import warnings
from collections.abc import Callable

import numpy as np
from pyscf import lib
from pyscf.fci import cistring, direct_spin1, direct_spin1_symm
from scipy.sparse.linalg import LinearOperator, minres

from mradc.errors import InputError, MRADCWarning
from mradc.reference.spin import Electrons, ci_shape, excess_spin, without_higher_spins

RESIDUAL = 1e-10
MAX_ACTIVE_ORBITALS = 32
MAX_DETERMINANTS = 20_000_000
_DENSE_DETERMINANTS = 400
_NEWTON_STEPS = 4
_SAME_STATE = 0.95
_SEARCHED_STATES = (2, 8, 32)


def active_electrons(ncas: int, nelecas: int, spin: int, nelectron: int, nmo: int) -> Electrons:
    """The alpha and beta electrons of an active space at M_S = S, if that space can exist."""
    name = f"impossible active space of {nelecas} electrons in {ncas} orbitals"
    ncore, odd = divmod(nelectron - nelecas, 2)
    faults = (
        (ncas < 0 or nelecas < 0, "a count is negative"),
        (nelecas > 2 * ncas, f"they hold at most {2 * ncas}"),
        (ncore < 0, f"there are only {nelectron} electrons"),
        (odd, f"it leaves an odd number of the {nelectron} electrons for the core"),
        (ncore + ncas > nmo, f"with {ncore} core orbitals it needs {ncore + ncas}, and there are {nmo}"),
        (spin > min(nelecas, 2 * ncas - nelecas), f"it cannot hold {spin} unpaired electrons"),
    )
    for fault, cause in faults:
        if fault:
            raise InputError(f"{name}: {cause}")
    electrons = (nelecas + spin) // 2, (nelecas - spin) // 2
    if ncas > MAX_ACTIVE_ORBITALS or np.prod(ci_shape(ncas, electrons), dtype=float) > MAX_DETERMINANTS:
        raise InputError(
            f"the active space of {nelecas} electrons in {ncas} orbitals is beyond the limit of "
            f"{MAX_ACTIVE_ORBITALS} orbitals and {MAX_DETERMINANTS:,} determinants"
        )
    return electrons


class ActiveHamiltonian:
    """H_act on the determinants with the given alpha and beta electrons."""

    def __init__(self, one_body: np.ndarray, two_body: np.ndarray, electrons: Electrons) -> None:
        self.ncas = ncas = len(one_body)
        self.electrons = electrons
        self.shape = ci_shape(ncas, electrons)
        self.size = self.shape[0] * self.shape[1]
        self.diagonal = np.zeros(1)
        one_body = np.ascontiguousarray(one_body)
        if sum(electrons):
            self.diagonal = direct_spin1.make_hdiag(one_body, two_body, ncas, electrons)
        if self.size > 1:
            self._absorbed = direct_spin1.absorb_h1e(one_body, two_body, ncas, electrons, 0.5)
            self._links = tuple(cistring.gen_linkstr_index_trilidx(range(ncas), n) for n in electrons)

    def apply(self, ci: np.ndarray) -> np.ndarray:
        """H_act times a flat vector."""
        if self.size == 1:
            return self.diagonal * ci
        image = direct_spin1.contract_2e(self._absorbed, ci, self.ncas, self.electrons, self._links)
        return np.asarray(image).ravel()

    def energy(self, ci: np.ndarray) -> float:
        """The expectation value for a normalised vector."""
        return float(ci.ravel() @ self.apply(ci.ravel()))

    def refine(
        self, start: np.ndarray, orbsym: np.ndarray | None = None, irrep: int = 0
    ) -> tuple[float, np.ndarray]:
        """The eigenpair next to `start`, which has S = M_S. Symmetry labels only make it faster.

        Newton steps go to the nearest state, whether or not it is the lowest or is degenerate.
        """

        def apply_within_irrep(ci: np.ndarray) -> np.ndarray:
            arguments = (self.ncas, self.electrons, self._links, orbsym, irrep)
            return np.asarray(direct_spin1_symm.contract_2e(self._absorbed, ci, *arguments)).ravel()

        ci = origin = self._pure(start)
        apply = apply_within_irrep if orbsym is not None and self.size > 2000 else self.apply
        energies = []
        for attempt in range(_NEWTON_STEPS + 1):
            image = self.apply(ci)
            energies.append(float(ci @ image))
            residual = image - energies[-1] * ci
            if np.linalg.norm(residual) <= RESIDUAL:
                return energies[-1], ci.reshape(self.shape)
            if attempt == _NEWTON_STEPS:
                break
            stepped = self._pure(ci - self._newton_step(apply, ci, energies[-1], residual))
            if abs(stepped @ origin) < _SAME_STATE:
                break
            ci = stepped
        energy, ci, error = self._resolve_cluster(ci)
        # Within a level that the given vector could not resolve, any member is the same state.
        if error > 1e-6 or (abs(ci @ origin) < _SAME_STATE and abs(energy - energies[0]) > 1e-6):
            raise InputError(
                "the reference's CI vector is not close to an eigenvector of its active-space Hamiltonian; "
                "converge the reference more tightly"
            )
        if error > RESIDUAL:
            message = (
                f"the reference's CI vector converged only to {error:.0e}, among nearly degenerate states"
            )
            warnings.warn(message, MRADCWarning, stacklevel=2)
        return energy, ci.reshape(self.shape)

    def _pure(self, ci: np.ndarray) -> np.ndarray:
        return without_higher_spins(ci.reshape(self.shape), self.ncas, self.electrons).ravel()

    def _resolve_cluster(self, ci: np.ndarray) -> tuple[float, np.ndarray, float]:
        """Davidson's method, following one state. Its subspace separates the close levels of broken bonds."""
        room = int(np.clip(5e7 // self.size, 12, 400))
        basis, images = np.empty((2, room, self.size))
        basis[0], images[0], used = ci, self.apply(ci), 1
        projected = np.zeros((room, room))
        for _ in range(3000):
            projected[used - 1, :used] = images[:used] @ basis[used - 1]
            values, vectors = np.linalg.eigh(projected[:used, :used])
            overlaps = (basis[:used] @ ci) @ vectors
            distances = abs(values - values[abs(overlaps).argmax()])
            weights = vectors @ np.where(distances < RESIDUAL / 4, overlaps, 0)
            weights /= np.linalg.norm(weights)
            best, image = weights @ basis[:used], weights @ images[:used]
            energy = float(best @ image)
            residual = image - energy * best
            if np.linalg.norm(residual) <= RESIDUAL:
                break
            if used == room:
                kept, used = np.argsort(distances)[: room // 2], room // 2
                basis[:used], images[:used] = vectors.T[kept] @ basis, vectors.T[kept] @ images
                projected[:used, :used] = np.diag(values[kept])
            direction = residual / np.maximum(abs(self.diagonal - energy), 0.1)
            for _ in range(2):
                direction = self._pure(direction / np.linalg.norm(direction))
                direction -= (basis[:used] @ direction) @ basis[:used]
            if np.linalg.norm(direction) < 0.5:
                break
            basis[used] = direction / np.linalg.norm(direction)
            images[used] = self.apply(basis[used])
            used += 1
        return energy, best, float(np.linalg.norm(residual))

    def _newton_step(
        self, apply: Callable[[np.ndarray], np.ndarray], ci: np.ndarray, energy: float, residual: np.ndarray
    ) -> np.ndarray:
        def hessian(step: np.ndarray) -> np.ndarray:
            step = step - ci * (ci @ step)
            image = apply(step) - energy * step
            return image - ci * (ci @ image)

        scale = 1 / np.maximum(abs(self.diagonal - energy), 0.1)
        norm = float(np.linalg.norm(residual))
        shape = (self.size, self.size)
        step, _ = minres(
            LinearOperator(shape, hessian, dtype=float),
            (residual - ci * (ci @ residual)) / norm,
            M=LinearOperator(shape, lambda vector: scale * vector, dtype=float),
            # One step can gain no more than a factor of about the residual itself.
            rtol=min(max(0.02 * RESIDUAL / norm, 0.1 * norm), 1e-2),
            maxiter=300,
        )
        return norm * (step - ci * (ci @ step))

    def lowest(self) -> tuple[np.ndarray, float]:
        """Roughly the lowest state with S = M_S, of any symmetry, and the gap to the next such state."""
        for penalty in (0.1, 1.0, 10.0, 1e3):

            def apply(ci: np.ndarray, penalty: float = penalty) -> np.ndarray:
                return self.apply(ci) + penalty * self._excess_spin(ci)

            energies, vectors = self._lowest_of(apply, 2)
            wrong_spin = [vector @ self._excess_spin(vector) > 1e-4 for vector in vectors]
            if not wrong_spin[0]:
                gap = np.inf if len(energies) == 1 or wrong_spin[1] else energies[1] - energies[0]
                return vectors[0].reshape(self.shape), float(gap)
        raise InputError("no CASCI state of the requested spin was found")

    def level_at(self, energy: float, tolerance: float) -> np.ndarray:
        """Roughly the states of any spin at this energy, as rows. Only the lowest few are searched."""
        for count in _SEARCHED_STATES:
            energies, vectors = self._lowest_of(self.apply, count)
            if energies[-1] > energy + tolerance:
                break
        return vectors[abs(energies - energy) < tolerance]

    def _excess_spin(self, ci: np.ndarray) -> np.ndarray:
        return excess_spin(ci.reshape(self.shape), self.ncas, self.electrons).ravel()

    def _lowest_of(
        self, apply: Callable[[np.ndarray], np.ndarray], count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.size <= _DENSE_DETERMINANTS:
            energies, vectors = np.linalg.eigh(np.array([apply(unit) for unit in np.eye(self.size)]))
            return energies[:count], np.ascontiguousarray(vectors.T[:count])
        # Random guesses touch every symmetry, and a positive preconditioner favours none of them.
        scale = 1 / (self.diagonal - self.diagonal.min() + 0.2)
        guesses = np.random.default_rng(0).normal(size=(count, self.size)) * scale**3
        converged, energies, vectors = lib.davidson1(
            lambda block: [apply(vector) for vector in block],
            list(guesses / np.linalg.norm(guesses, axis=1, keepdims=True)),
            lambda residual, *_: scale * residual,
            nroots=count,
            tol=1e-10,
            tol_residual=1e-5,
            max_cycle=1000,
            max_space=24,
            verbose=0,
        )
        if not converged[0]:
            raise InputError("the CASCI ground state of this active space did not converge")
        return np.asarray(energies), np.asarray(vectors)
