"""Progress of long steps, on standard error."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

# PySCF's levels: 3 is its default, and from 4 on the user has asked for a log.
_SHOWN_ON_A_TERMINAL = 3
_ALWAYS_SHOWN = 4


class Bar:
    """What `step` yields. Without a meter it does nothing."""

    def __init__(self, meter: Any = None) -> None:
        self._meter = meter

    def update(self, count: int = 1, note: str | None = None) -> None:
        if self._meter is None:
            return
        if note is not None:
            self._meter.set_postfix_str(note, refresh=False)
        self._meter.update(count)


class _LoggedBar(Bar):
    """For a log file, where a line cannot be redrawn."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self._label = label
        self._done = 0

    def update(self, count: int = 1, note: str | None = None) -> None:
        self._done += count
        if note is not None:
            print(f"{self._label}: {self._done}, {note}", file=sys.stderr, flush=True)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def note(verbose: int, text: str) -> None:
    """Print one line, if `verbose` and the kind of standard error allow it."""
    if verbose >= (_SHOWN_ON_A_TERMINAL if _on_terminal() else _ALWAYS_SHOWN):
        tqdm.write(text, file=sys.stderr)


@contextmanager
def step(label: str, verbose: int, total: int | None = None) -> Iterator[Bar]:
    """Show that a step is running. `total` is the number of updates to come, if known."""
    if verbose >= _SHOWN_ON_A_TERMINAL and _on_terminal():
        layout = None if total else "{desc} [{elapsed}{postfix}]"
        with tqdm(desc=label, total=total, file=sys.stderr, leave=False, bar_format=layout) as meter:
            yield Bar(meter)
    elif verbose >= _ALWAYS_SHOWN:
        note(verbose, label)
        yield _LoggedBar(label)
    else:
        yield Bar()
