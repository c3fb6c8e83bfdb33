"""Large arrays whose memory is used again. The system takes longer to supply fresh pages than a copy
takes to fill them."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from mradc.base.threads import in_pieces

SMALLEST = 1_000_000  # elements. The C library keeps smaller arrays by itself.
LARGEST_FIT = 1.35  # how much longer than asked for a spare buffer may be


class _Spares:
    """The buffers of arrays that have died."""

    def __init__(self) -> None:
        self.buffers: list[np.ndarray] = []
        self._lock = threading.RLock()  # an array may die while its thread takes another

    def _keep(self, buffer: np.ndarray) -> None:
        with self._lock:
            self.buffers.append(buffer)

    def _buffer(self, size: int) -> np.ndarray:
        with self._lock:
            fitting = [
                (len(spare), n)
                for n, spare in enumerate(self.buffers)
                if 1 <= len(spare) / size <= LARGEST_FIT
            ]
            if fitting:
                return self.buffers.pop(min(fitting)[1])
            # As much is given back as is taken, so that spares do not raise the peak.
            freed = 0
            while self.buffers and freed < size:
                freed += len(self.buffers.pop(0))
        return np.empty(size)

    def take(self, size: int) -> np.ndarray:
        buffer = self._buffer(size)
        # Through a memoryview, so that every view of this array keeps it alive, and not only the buffer.
        array = np.frombuffer(buffer.data, count=size)
        weakref.finalize(array, _give_back, weakref.ref(self), buffer).atexit = False
        return array


def _give_back(spares: "weakref.ref[_Spares]", buffer: np.ndarray) -> None:
    if living := spares():
        living._keep(buffer)


_spares: ContextVar[_Spares | None] = ContextVar("spares", default=None)


@contextmanager
def recycling() -> Iterator[None]:
    """Within this, `empty` and `zeros` use the memory of their earlier arrays."""
    token = _spares.set(_spares.get() or _Spares())
    try:
        yield
    finally:
        _spares.reset(token)


def empty(rows: int, width: int) -> np.ndarray:
    if rows * width < SMALLEST or not (spares := _spares.get()):
        return np.empty((rows, width))
    return spares.take(rows * width).reshape(rows, width)


def zeros(rows: int, width: int) -> np.ndarray:
    if rows * width < SMALLEST or not _spares.get():
        return np.zeros((rows, width))
    array = empty(rows, width)
    in_pieces(lambda piece, pieces: np.array_split(array.reshape(-1), pieces)[piece].fill(0.0), array.size)
    return array
