"""Room for the large intermediates of many runs. The system takes longer to supply fresh pages than a copy
takes to fill them."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from mradc.base.threads import in_pieces

SMALLEST = 4_000_000  # elements. The C library keeps the memory of smaller arrays by itself.


class Arena:
    """One buffer, of which each array takes the first gap that fits, until it dies."""

    def __init__(self, elements: int) -> None:
        self.elements = elements
        self._buffer = np.empty(elements if elements >= SMALLEST else 0)
        self._taken: dict[int, int] = {}  # the end of each stretch, by its start
        self._lock = threading.Lock()

    def take(self, size: int) -> np.ndarray | None:
        with self._lock:
            start = 0
            for begin, end in sorted(self._taken.copy().items()):
                if begin - start >= size:
                    break
                start = end
            if start + size > len(self._buffer):
                return None
            self._taken[start] = start + size
        # Through a memoryview, so that every view of this array keeps it alive, and not only the buffer.
        array = np.frombuffer(self._buffer[start : start + size].data)
        weakref.finalize(array, self._taken.pop, start).atexit = False
        return array

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Within this, `empty` and `zeros` draw on it."""
        token = _present.set(self)
        try:
            yield
        finally:
            _present.reset(token)


_present: ContextVar[Arena | None] = ContextVar("arena", default=None)


def _from_arena(size: int) -> np.ndarray | None:
    return arena.take(size) if size >= SMALLEST and (arena := _present.get()) else None


def empty(rows: int, width: int) -> np.ndarray:
    array = _from_arena(rows * width)
    return np.empty((rows, width)) if array is None else array.reshape(rows, width)


def zeros(rows: int, width: int) -> np.ndarray:
    array = _from_arena(rows * width)
    if array is None:
        return np.zeros((rows, width))
    in_pieces(lambda piece, pieces: np.array_split(array, pieces)[piece].fill(0.0), array.size)
    return array.reshape(rows, width)
