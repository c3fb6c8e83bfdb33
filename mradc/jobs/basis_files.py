"""Basis sets and core potentials from files in NWChem's or Gaussian's format, parsed and never evaluated."""

import re
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pyscf import gto

from mradc.base.errors import InputError
from mradc.base.textfile import excerpt, parse_number, read_text
from mradc.jobs.basis_library import Potential, Shells
from mradc.jobs.geometry import element

MAX_BYTES = 10 * 2**20
_MOMENTUM = {letter: momentum for momentum, letter in enumerate("SPDFGHIK")}
_SHELL_MOMENTA = {letter: (momentum,) for letter, momentum in _MOMENTUM.items()} | {"SP": (0, 1), "L": (0, 1)}
_LOCAL = -1
_CHANNELS = {"UL": _LOCAL} | _MOMENTUM
# PySCF integrates terms r^(n - 2) for n from 0 to 6.
_POWERS = range(7)
_STARTS_AS_A_ROW = re.compile(r"[+-]?[0-9]*[.,][0-9]|[0-9]+[.*]")
_KEYWORDS = ("BASIS", "ECP", "END", "****", "SPHERICAL", "CARTESIAN")


@dataclass
class BasisFile:
    """The functions and core potentials of a file, by element."""

    shells: dict[str, Shells] = field(default_factory=dict)
    potentials: dict[str, Potential] = field(default_factory=dict)
    cartesian: bool = False


@dataclass(frozen=True)
class _BasisLine:
    """A line that is not blank, in upper case and without its comment."""

    where: str
    words: list[str]

    @property
    def numbers(self) -> list[float] | None:
        """Its numbers, if it holds nothing else."""
        numbers = [value for value in map(parse_number, self.words) if value is not None]
        return numbers if len(numbers) == len(self.words) else None

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def unexpected(self, cause: str) -> InputError:
        return self.error(f"{cause}: {excerpt(' '.join(self.words))}")


def read_basis_file(path: Path) -> BasisFile:
    """The basis in a file, with its core potentials. A file may also hold potentials alone."""
    return _BasisReader(path).read()


class _BasisReader:
    """Takes the lines of one file from the top, a shell or a potential at a time."""

    def __init__(self, path: Path) -> None:
        text = re.sub("[#!].*", "", read_text(path, MAX_BYTES)).upper()
        numbered = enumerate(text.split("\n"), 1)
        self.lines = deque(
            _BasisLine(f"{path}, line {n}", line.split()) for n, line in numbered if line.strip()
        )
        self.path = path
        self.file = BasisFile()
        self.block: str | None = None  # NWChem's BASIS or ECP, until its END
        self.centre: str | None = None  # the element of Gaussian's "H 0"

    def read(self) -> BasisFile:
        while self.lines:
            self._entry(self.lines.popleft())
        if self.block or not (self.file.shells or self.file.potentials):
            raise InputError(f"{self.path} holds no basis, or is cut short before END")
        for symbol, (_, channels) in self.file.potentials.items():
            if not channels:
                raise InputError(f"{self.path}: the core potential of {symbol} has no terms")
            channels.sort()
        return self.file

    def _entry(self, line: _BasisLine) -> None:
        first, *rest = line.words
        symbol = element(first.lstrip("-"))
        if first in _KEYWORDS:
            self._keyword(line)
        elif symbol and rest == ["0"]:
            self.centre = symbol
        elif symbol and len(rest) == 2 and rest[0] == "NELEC":
            self._start_potential(line, symbol, rest[1])
        elif symbol and len(rest) == 1 and rest[0] in _CHANNELS and self.block == "ECP":
            self._add_channel(line, symbol, _CHANNELS[rest[0]], self._rows())
        elif symbol and len(rest) == 1 and rest[0] in _SHELL_MOMENTA:
            self._add_shell(line, symbol, _SHELL_MOMENTA[rest[0]])
        elif self.centre and self._is_potential_title(line):
            self._gaussian_potential(line, self.centre)
        elif self.centre and first in _SHELL_MOMENTA and len(rest) >= 2:
            self._gaussian_shell(line, self.centre)
        else:
            raise line.unexpected("not a shell or a row of numbers of an NWChem or Gaussian basis")

    def _keyword(self, line: _BasisLine) -> None:
        keyword = line.words[0]
        if keyword == "BASIS" and self.file.shells:
            raise line.error("a second basis starts here; keep one in each file")
        if keyword == "ECP" and self.centre and self._is_potential_title(line):
            self._gaussian_potential(line, self.centre)
            return
        if keyword in ("BASIS", "ECP", "END"):
            self.block = None if keyword == "END" else keyword
        self.file.cartesian |= "CARTESIAN" in line.words
        self.centre = None

    def _rows(self, least_columns: int = 1) -> list[_BasisLine]:
        """The lines of numbers that come next."""
        rows = []
        while self.lines and len(self.lines[0].numbers or []) >= least_columns:
            rows.append(self.lines.popleft())
        # A damaged row is reported here, and not as a shell that is too short.
        if self.lines and _STARTS_AS_A_ROW.match(self.lines[0].words[0]):
            raise self.lines[0].unexpected("not a shell or a row of numbers")
        return rows

    def _gaussian_shell(self, line: _BasisLine, symbol: str) -> None:
        count, scale = (parse_number(word) for word in line.words[1:3])
        if count is None or scale is None:
            raise line.unexpected("not a shell with its number of primitives and its scale")
        self._add_shell(line, symbol, _SHELL_MOMENTA[line.words[0]], int(count), scale)

    def _add_shell(
        self,
        line: _BasisLine,
        symbol: str,
        momenta: tuple[int, ...],
        count: int | None = None,
        scale: float = 1,
    ) -> None:
        rows = [row.numbers or [] for row in self._rows()]
        widths = {len(row) for row in rows}
        if not rows or count not in (None, len(rows)):
            raise line.error(f"this shell has {len(rows)} primitives, not {count or 'any'}")
        if len(widths) > 1 or min(widths) < 2 or (len(momenta) == 2 and widths != {3}):
            raise line.error("each row of this shell needs an exponent and all coefficients")
        exponents, *columns = zip(*rows, strict=True)
        if min(exponents) <= 0 or scale <= 0 or not all(any(column) for column in columns):
            raise line.error("exponents must be positive, and no contraction may be all zero")
        scaled = [exponent * scale**2 for exponent in exponents]
        known = self.file.shells.setdefault(symbol, [])
        for momentum in momenta:
            own = columns if len(momenta) == 1 else [columns[momentum]]
            shell = [momentum, *map(list, zip(scaled, *own, strict=True))]
            if shell in known:
                raise line.error(f"this shell of {symbol} is given twice")
            known.append(shell)

    def _is_potential_title(self, line: _BasisLine) -> bool:
        """Any name and two whole numbers. After a shell's heading, unlike this, comes a row of numbers."""
        if len(line.words) < 3 or not all(word.isdecimal() for word in line.words[-2:]):
            return False
        return bool(self.lines) and len(self.lines[0].numbers or []) < 2

    def _gaussian_potential(self, title: _BasisLine, symbol: str) -> None:
        """The local part and then each momentum, each as a comment, a count and that many terms."""
        self._start_potential(title, symbol, title.words[-1])
        for momentum in range(_LOCAL, int(title.words[-2])):
            if self.lines and not self.lines[0].numbers:
                self.lines.popleft()
            heading = self.lines.popleft() if self.lines else title
            rows = self._rows(least_columns=2)
            if heading.numbers != [len(rows)]:
                raise heading.error(
                    f"the potential of {symbol} is cut short, or a count of its terms is wrong"
                )
            self._add_channel(heading, symbol, momentum, rows)
        self.centre = None

    def _start_potential(self, line: _BasisLine, symbol: str, electrons: str) -> None:
        if symbol in self.file.potentials:
            raise line.error(f"the core potential of {symbol} is given twice")
        if not re.fullmatch("[0-9]{1,3}", electrons) or int(electrons) >= gto.charge(symbol):
            raise line.error(f"the core of {symbol} cannot have {excerpt(electrons)} electrons")
        self.file.potentials[symbol] = [int(electrons), []]

    def _add_channel(self, line: _BasisLine, symbol: str, momentum: int, rows: list[_BasisLine]) -> None:
        if symbol not in self.file.potentials:
            raise line.error(f"the core potential of {symbol} must start with '{symbol} nelec N'")
        channels = self.file.potentials[symbol][1]
        if any(known == momentum for known, _ in channels):
            raise line.error(f"this part of the core potential of {symbol} is given twice")
        terms: list[list[Any]] = [[] for _ in _POWERS]
        # A fourth column is a spin-orbit coefficient. PySCF needs one in every row or in none.
        columns = 3 if any(any((row.numbers or [])[3:]) for row in rows) else 2
        for row in rows:
            numbers = row.numbers or []
            if len(numbers) not in (3, 4) or numbers[0] not in _POWERS or numbers[1] < 0:
                raise row.unexpected("a term of a potential is a power from 0 to 6, an exponent and a factor")
            terms[int(numbers[0])].append([*numbers[1:], 0.0][:columns])
        channels.append([momentum, terms])
