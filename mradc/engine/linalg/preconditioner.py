"""Corrections in h0, from the equations that have an approximate matrix in place of the true one."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from .matrix import Vectors

INNER_STEPS = 3  # more save no product with the true matrix, which differs from the approximate one
UNCERTAIN_DIAGONAL = 0.1  # by so much, where it is approximate. Smaller denominators would be chance.
ROUNDING = 1e-8  # of a residual's norm: all that is left once its equation is solved


class Request(NamedTuple):
    """Residuals, each with a row of positive gaps that stands for the diagonal less its energy."""

    residuals: np.ndarray
    gaps: np.ndarray


class _ConjugateResiduals:
    """Solves for each row on its own. This method needs no definite matrix."""

    def __init__(self, request: Request) -> None:
        self._gaps, self._remainders = request.gaps, request.residuals.copy()
        self.solutions = np.zeros_like(self._remainders)
        self._least = ROUNDING * np.sqrt(self._dots(self._remainders, self._remainders))
        self._earlier: list[tuple[np.ndarray, np.ndarray]] = []

    def _dots(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("ni,ni->n", first, second / self._gaps)[:, None]

    def next_steps(self) -> np.ndarray:
        return self._remainders / self._gaps

    def take(self, steps: np.ndarray, off_diagonal: np.ndarray) -> None:
        images = self._remainders + off_diagonal
        for old_steps, old_images in self._earlier:
            overlaps = self._dots(images, old_images)
            steps, images = steps - overlaps * old_steps, images - overlaps * old_images
        norms = np.sqrt(self._dots(images, images))
        scales = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > self._least)
        steps, images = scales * steps, scales * images
        self._earlier.append((steps, images))
        shares = self._dots(self._remainders, images)
        self.solutions += shares * steps
        self._remainders -= shares * images


def corrections(requests: Mapping[int, Request], off_diagonal: Callable[[Vectors], Vectors]) -> Vectors:
    """For some sectors, which share each product."""
    solvers = {number: _ConjugateResiduals(request) for number, request in requests.items()}
    for _ in range(INNER_STEPS):
        steps = {number: solver.next_steps() for number, solver in solvers.items()}
        for number, images in off_diagonal(steps).items():
            solvers[number].take(steps[number], images)
    return {number: solver.solutions for number, solver in solvers.items()}
