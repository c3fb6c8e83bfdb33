"""From the residuals of Ritz pairs to corrections."""

from collections.abc import Callable

import numpy as np

from .matrix import CheapBlock

INNER_STEPS = 4  # more save no product with the matrix itself, which differs from its cheap block
ROUNDING = 1e-8


def corrections(residuals: np.ndarray, gaps: np.ndarray, cheap: CheapBlock | None) -> np.ndarray:
    """Each residual over its row of positive gaps, which stand for the diagonal. They are overwritten."""
    if cheap is not None:
        inner = _solved(residuals[:, cheap.where], gaps[:, cheap.where], cheap.off_diagonal)
    divided = np.divide(residuals, gaps, out=gaps)
    if cheap is not None:
        divided[:, cheap.where] = inner
    return divided


def _solved(
    sources: np.ndarray, diagonals: np.ndarray, off_diagonal: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Roughly, by conjugate residuals, which need no definite matrix."""

    def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("ni,ni->n", first, second / diagonals)[:, None]

    solutions, remainders = np.zeros_like(sources), sources.copy()
    earlier: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(INNER_STEPS):
        step = remainders / diagonals
        image = remainders + off_diagonal(step)
        for old_step, old_image in earlier:
            overlaps = dots(image, old_image)
            step, image = step - overlaps * old_step, image - overlaps * old_image
        norms = np.sqrt(dots(image, image))
        # A row that is solved already leaves only rounding.
        alive = norms > ROUNDING * np.sqrt(dots(sources, sources))
        scales = np.divide(1.0, norms, out=np.zeros_like(norms), where=alive)
        step, image = scales * step, scales * image
        earlier.append((step, image))
        shares = dots(remainders, image)
        solutions += shares * step
        remainders -= shares * image
    return solutions
