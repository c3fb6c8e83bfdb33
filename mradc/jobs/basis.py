"""Basis sets by name, or from NWChem and Gaussian files. PySCF evaluates basis text, so it is given none."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pyscf import gto

from mradc.errors import InputError, MRADCWarning
from mradc.jobs import values
from mradc.jobs.geometry import element
from mradc.textfile import excerpt, parse_number, read_text

Source = str | Path
Choice = Source | dict[str, Source]

MAX_BYTES = 10 * 2**20
_ANGULAR = {letter: (momentum,) for momentum, letter in enumerate("SPDFGHI")} | {"SP": (0, 1), "L": (0, 1)}
_NAME = re.compile(r"[A-Za-z0-9()*+,_ -]+")


def is_file(value: str, folder: Path = Path()) -> bool:
    """Whether a basis is given by a file name rather than by its own name."""
    return not _NAME.fullmatch(value.strip()) or os.path.isfile(folder / value.strip())


def to_choice(key: str, value: Any) -> Choice:
    """One name or file, or one for each element, where "default" stands for the others."""
    if not isinstance(value, Mapping) and not (isinstance(value, str) and re.match(r"\s*\w+\s*=", value)):
        return _source(key, value)
    chosen: dict[str, Source] = {}
    for label, source in values.entries(key, value).items():
        symbol = "default" if label.lower() == "default" else element(label) if label.isalpha() else None
        if symbol is None:
            raise InputError(f"{key}: {label!r} is neither an element nor 'default'")
        chosen[symbol] = _source(f"{key}.{label}", source)
    return chosen


def _source(key: str, value: Any) -> Source:
    if isinstance(value, os.PathLike) or is_file(values.word(key, value)):
        return values.path(key, value)
    return value.strip().lower()


def _of_element(choice: Choice | None, symbol: str) -> Source | None:
    return choice.get(symbol, choice.get("default")) if isinstance(choice, dict) else choice


def files_of(choice: Choice | None) -> list[Path]:
    """The files that a choice reads."""
    sources = choice.values() if isinstance(choice, dict) else [choice]
    return [source for source in sources if isinstance(source, Path)]


def load_basis(key: str, choice: Choice, symbols: list[str], cartesian: bool) -> Any:
    """What PySCF takes as a basis. Names stay names, from which it picks a fitting basis."""
    files = {path: read_basis_file(path) for path in files_of(choice)}
    for path, file in files.items():
        if file.cartesian and not cartesian:
            message = f"{path} says CARTESIAN, but spherical functions are used unless cartesian is set"
            warnings.warn(message, MRADCWarning, stacklevel=2)
    loaded: dict[str, Any] = {}
    for symbol in symbols:
        source = _of_element(choice, symbol)
        if source is None or (isinstance(source, Path) and symbol not in files[source].shells):
            raise InputError(f"{source or key} has no basis for {symbol}")
        if isinstance(source, str):
            _check_name(key, source, symbol)
        loaded[symbol] = source if isinstance(source, str) else files[source].shells[symbol]
    return choice if isinstance(choice, str) else loaded


def load_ecp(choice: Choice | None, basis: Choice, symbols: list[str]) -> dict[str, Any]:
    """The core potentials asked for, or else those for which the basis was made."""
    if files_of(choice):
        raise InputError("ecp must be a name; core potentials are not read from files")
    loaded = {}
    for symbol in symbols:
        name, source = _of_element(choice, symbol), _of_element(basis, symbol)
        if name is not None:
            _check_name("ecp", str(name), None)
        potential = _potential(str(name or source), symbol) if name or isinstance(source, str) else None
        if potential:
            loaded[symbol] = potential
        elif isinstance(source, Path) and symbol in read_basis_file(source).needs_ecp:
            raise InputError(
                f"{source} has a core potential for {symbol}, which is not read; name it with ecp"
            )
    if choice is not None and not loaded:
        raise InputError(f"ecp {choice} has no core potential for any of {', '.join(symbols)}")
    return loaded


def _library_key(name: str) -> str:
    return re.sub("[-_ ]", "", name.lower())


def _potential(name: str, symbol: str) -> Any:
    # The library keeps the potentials of a family only with its plain members.
    plain = re.sub(r"^(unc)?(aug)?", "", _library_key(name))
    plain = re.sub(r"^ccpwcv(.z)pp$", r"ccpv\1pp", re.sub(r"^(ccecp|bfd).+", r"\1", plain))
    stored = gto.basis.ALIAS.get(plain)
    if not isinstance(stored, str) or not stored.endswith(".dat") or os.path.isfile(plain):
        return None
    try:
        return gto.basis.load_ecp(plain, symbol)
    except gto.basis.BasisNotFoundError:
        return None


def _check_name(key: str, name: str, symbol: str | None) -> None:
    plain = name.removeprefix("unc")
    if os.path.isfile(name) or os.path.isfile(plain):
        raise InputError(f"{key} {name!r} is both a name and a file here; rename the file")
    known = _library_key(plain) in gto.basis.ALIAS
    if not known and not re.fullmatch(
        r"(321|431|6311?)\+{0,2}g(\*{0,2}|\(\w+(,\w+)?\))", _library_key(plain)
    ):
        nearest = get_close_matches(_library_key(plain), gto.basis.ALIAS, n=1)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise InputError(f"unknown {key} {name!r}, and no file has that name{hint}")
    try:
        with warnings.catch_warnings(action="ignore"):
            found = symbol is None or bool(gto.basis.load(plain, symbol))
    except (RuntimeError, LookupError, OSError):
        found = False
    if not found:
        raise InputError(f"{key} {name!r} has no functions for {symbol}")


@dataclass
class BasisFile:
    """Shells in PySCF's internal form, by element."""

    shells: dict[str, list[Any]] = field(default_factory=dict)
    needs_ecp: set[str] = field(default_factory=set)
    cartesian: bool = False


@dataclass
class _Shell:
    where: str
    symbol: str
    momenta: tuple[int, ...]
    count: int | None = None
    scale: float = 1.0
    rows: list[list[float]] = field(default_factory=list)

    def internal(self) -> list[Any]:
        widths = {len(row) for row in self.rows}
        if not self.rows or self.count not in (None, len(self.rows)):
            raise InputError(
                f"{self.where}: this shell has {len(self.rows)} primitives, not {self.count or 'any'}"
            )
        if len(widths) > 1 or min(widths) < 2 or (len(self.momenta) == 2 and widths != {3}):
            raise InputError(f"{self.where}: each row of this shell needs an exponent and all coefficients")
        exponents, *columns = zip(*self.rows, strict=True)
        if min(exponents) <= 0 or self.scale <= 0 or not all(any(column) for column in columns):
            raise InputError(f"{self.where}: exponents must be positive, and no contraction may be all zero")
        rows = [[row[0] * self.scale**2, *row[1:]] for row in self.rows]
        if len(self.momenta) == 1:
            return [[self.momenta[0], *rows]]
        return [[momentum, *([row[0], row[1 + momentum]] for row in rows)] for momentum in self.momenta]


def read_basis_file(path: Path) -> BasisFile:
    """The first basis in a file in NWChem's or Gaussian's format."""
    text = re.sub("[#!].*", "", read_text(path, MAX_BYTES)).upper()
    file = BasisFile()
    potentials = re.search(r"^[ \t]*ECP\b|^[ \t]*\w+[ \t]+0\s+\w+-ECP\b", text, re.MULTILINE)
    if potentials:
        named = re.findall(r"\b([A-Z]{1,2})(?:[ \t]+NELEC|-ECP)\b", text[potentials.start() :])
        file.needs_ecp = {label.capitalize() for label in named}
        text = text[: potentials.start()]
    shells: list[_Shell] = []
    centre: str | None = None
    is_open = False
    for number, line in enumerate(text.split("\n"), 1):
        words, where = line.split(), f"{path}, line {number}"
        numbers = [value for value in map(parse_number, words) if value is not None]
        if not words:
            continue
        if len(numbers) == len(words) and is_open:
            shells[-1].rows.append(numbers)
            continue
        is_open = False
        symbol = element(words[0].lstrip("-"))
        if words[0] == "BASIS" and shells:
            raise InputError(f"{where}: a second basis starts here; keep one in each file")
        if words[0] in ("BASIS", "END", "****", "SPHERICAL", "CARTESIAN"):
            file.cartesian |= "CARTESIAN" in words
            centre = None
        elif len(words) == 2 and symbol and words[1] == "0":
            centre = symbol
        elif len(words) == 2 and symbol and words[1] in _ANGULAR:
            shells.append(_Shell(where, symbol, _ANGULAR[words[1]]))
            is_open = True
        elif centre and words[0] in _ANGULAR and len(words) - 1 == len(numbers) >= 2:
            shells.append(_Shell(where, centre, _ANGULAR[words[0]], int(numbers[0]), numbers[1]))
            is_open = True
        else:
            raise InputError(
                f"{where}: not a shell or a row of numbers of an NWChem or Gaussian basis: {excerpt(line)}"
            )
    for shell in shells:
        known = file.shells.setdefault(shell.symbol, [])
        if any(each in known for each in shell.internal()):
            raise InputError(f"{shell.where}: this shell of {shell.symbol} is given twice")
        known += shell.internal()
    opened, closed = (re.search(rf"^[ \t]*{word}\b", text, re.MULTILINE) for word in ("BASIS", "END"))
    if not shells or (opened and not closed):
        raise InputError(f"{path} holds no basis, or is cut short before END")
    return file
