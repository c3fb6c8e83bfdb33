"""Basis sets and core potentials by name, from PySCF's library and then the Basis Set Exchange.

A basis is paired with the potential that either of them stores with it. PySCF evaluates basis text and
reads any file that has a basis's name, so it is only ever given names that it knows.
"""

import os
import re
import warnings
from collections import defaultdict
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

import basis_set_exchange
from pyscf import gto
from pyscf.gto.basis import ALIAS, parse_nwchem_ecp

from mradc.base.errors import InputError

Shells = list[Any]
"""The functions of one element in PySCF's form: [l, [exponent, coefficients...], ...] for each shell."""
Potential = list[Any]
"""PySCF's form: [core electrons, [[l, terms by power of r], ...]], with l = -1 for the local part."""

_FOLDER = Path(gto.basis.__file__).parent
_UNCONTRACTED = "unc"
_POPLE = re.compile(r"(321|431|6311?)\+{0,2}g(\*{0,2}|\(\w+(,\w+)?\))")
# Of the Pople sets, only 6-311G and its extensions were defined with five d functions.
_CARTESIAN_POPLE = re.compile(r"[ms]?[346][23]1\+{0,2}g.*")
# PySCF integrates terms r^(n - 2) for n from 0 to 6.
_POWERS = range(7)
# The families for which neither library stores a potential with the functions. Their papers name it.
_PUBLISHED_POTENTIALS = {
    **dict.fromkeys(("bfdvdz", "bfdvtz", "bfdvqz", "bfdv5z"), "bfdpp"),
    **dict.fromkeys(("def2mtzvp", "def2mtzvpp"), "def2ecp"),
    **{key: "def2ecp" for key in ALIAS if key.startswith("madef2")},
    "qavgvszps": "ecpqvszp",
}
# The two libraries print the exponents of one basis to different numbers of digits.
_SAME_EXPONENT = 1e-4


def _key(name: str) -> str:
    return re.sub("[-_ ]", "", name.lower())


@cache
def _exchange() -> dict[str, dict[str, Any]]:
    """What the Basis Set Exchange says of each of its sets, by key."""
    entries = basis_set_exchange.get_metadata().values()
    return {_key(entry["display_name"]): entry for entry in entries}


def _in_pyscf(key: str) -> bool:
    return key in ALIAS or bool(_POPLE.fullmatch(key))


def _exists(key: str) -> bool:
    return _in_pyscf(key) or key in _exchange()


def _contracted_key(name: str) -> str:
    key = _key(name)
    return key if _exists(key) else key.removeprefix(_UNCONTRACTED)


def is_known(name: str) -> bool:
    """Whether either library has a basis of this name."""
    return _exists(_contracted_key(name))


def check_name(option: str, name: str) -> None:
    """Refuse a name that is unknown, or that is also the name of a file."""
    if not is_known(name):
        nearest = " or ".join(map(repr, _similar_names(name)))
        hint = f"; did you mean {nearest}?" if nearest else ""
        raise InputError(f"unknown {option} {name!r}, and no file has that name{hint}")
    if any(map(os.path.isfile, (name, name.removeprefix(_UNCONTRACTED), _contracted_key(name)))):
        raise InputError(f"{option} {name!r} is both a name and a file here; rename the file")


def _similar_names(name: str) -> list[str]:
    names = {key: key for key in ALIAS} | {key: entry["display_name"] for key, entry in _exchange().items()}
    return [names[key] for key in get_close_matches(_key(name), names, cutoff=0.8)]


def is_cartesian(name: str) -> bool:
    """Whether a name is that of a Pople basis that was defined with six d functions."""
    return bool(_CARTESIAN_POPLE.fullmatch(_contracted_key(name)))


def pyscf_name(name: str, symbol: str) -> str | None:
    """A name under which PySCF loads these functions itself, if it has them."""
    key = _contracted_key(name)
    found = _pyscf_shells(key, symbol)
    if not found or any(isinstance(shell[1], int) and shell[1] for shell in found):
        return None
    return name if key == _key(name) else f"{_UNCONTRACTED}-{key}"


def shells(name: str, symbol: str) -> Shells:
    """The functions of an element; none if the basis does not cover it."""
    key = _contracted_key(name)
    found = without_kappa(_pyscf_shells(key, symbol)) or _exchange_shells(key, symbol)
    return found if key == _key(name) else gto.uncontract(found)


def without_kappa(found: Shells) -> Shells:
    """A few of PySCF's sets mark shells as spinors, on which its scalar X2C fails."""
    return [[shell[0], *shell[1 + isinstance(shell[1], int) :]] for shell in found]


def _pyscf_shells(key: str, symbol: str) -> Shells:
    if not _in_pyscf(key):
        return []
    try:
        with warnings.catch_warnings(action="ignore"):
            return gto.basis.load(key, symbol)
    except (RuntimeError, LookupError, OSError):
        return []


def shells_of(record: dict[str, Any]) -> Shells:
    """From the record that the Basis Set Exchange has for one element."""
    found = []
    for shell in record["electron_shells"]:
        momenta, columns = shell["angular_momentum"], shell["coefficients"]
        # An SP shell has one column for each momentum, and a general contraction all for its one.
        contractions = [columns] if len(momenta) == 1 else [[column] for column in columns]
        for momentum, own in zip(momenta, contractions, strict=True):
            rows = zip(shell["exponents"], *own, strict=True)
            found.append([momentum, *([float(number) for number in row] for row in rows)])
    return found


def potential_of(record: dict[str, Any], spin_orbit: dict[str, Any] | None = None) -> Potential:
    """Likewise. A second record may hold the spin-orbit factors of the same terms."""
    sources = (
        [record, spin_orbit] if spin_orbit and any(term[-1] for term in _terms(spin_orbit)) else [record]
    )
    channels: dict[int, list[list[Any]]] = defaultdict(lambda: [[] for _ in _POWERS])
    for alike in zip(*map(_terms, sources), strict=True):
        (momentum, power, exponent, _), factors = alike[0], [term[-1] for term in alike]
        if power not in _POWERS or exponent < 0:
            raise ValueError("a term of a potential needs a power from 0 to 6, and a positive exponent")
        if any(factors):
            channels[momentum][power].append([exponent, *factors])
    return [record["ecp_electrons"], [[momentum, channels[momentum]] for momentum in sorted(channels)]]


def _terms(record: dict[str, Any]) -> list[tuple[int, int, float, float]]:
    """Momentum, power, exponent and factor. The highest channel is the local one, which gets -1."""
    channels = [(channel["angular_momentum"][0], channel) for channel in record.get("ecp_potentials", ())]
    local = max((momentum for momentum, _ in channels), default=0)
    return [
        (-1 if momentum == local else momentum, int(power), float(exponent), float(factor))
        for momentum, channel in channels
        for power, exponent, factor in zip(
            channel["r_exponents"], channel["gaussian_exponents"], channel["coefficients"][0], strict=True
        )
    ]


def _exchange_record(key: str, symbol: str, part: str) -> dict[str, Any] | None:
    """The record of one element, if it has that part."""
    entry, number = _exchange().get(key), str(gto.charge(symbol))
    if entry is None or number not in entry["versions"][entry["latest_version"]]["elements"]:
        return None
    record = basis_set_exchange.get_basis(entry["display_name"], elements=[symbol])
    return record["elements"][number] if part in record["elements"][number] else None


def _exchange_shells(key: str, symbol: str) -> Shells:
    record = _exchange_record(key, symbol, "electron_shells")
    return shells_of(record) if record else []


def _exchange_potential(key: str, symbol: str) -> Potential | None:
    if "scalar_ecp" not in _exchange().get(key, {}).get("function_types", ()):
        return None
    record = _exchange_record(key, symbol, "ecp_potentials")
    return potential_of(record) if record else None


def _pyscf_potential(key: str, symbol: str) -> Potential | None:
    """The potential in the files of a basis, or in the file that its folder is named for."""
    stored = ALIAS.get(key, ())
    for file in [stored] if isinstance(stored, str) else stored:
        path = _FOLDER / file
        shared = path.with_name(path.parent.name.split("_")[0] + path.suffix)
        for candidate in (path, shared):
            if candidate.suffix != ".dat" or not candidate.is_file():
                continue
            try:
                potential = parse_nwchem_ecp.load(str(candidate), symbol)
            except gto.basis.BasisNotFoundError:
                continue
            if potential:
                return potential
    return None


def _tightest_exponent(functions: Shells) -> float:
    return max(row[0] for shell in functions for row in shell if isinstance(row, (list, tuple)))


def paired_potential(name: str, symbol: str) -> Potential | None:
    """The core potential for which the functions of an element were made."""
    key = _contracted_key(name)
    if potential := _pyscf_potential(key, symbol):
        return potential
    if key in _PUBLISHED_POTENTIALS:
        return paired_potential(_PUBLISHED_POTENTIALS[key], symbol)
    potential = _exchange_potential(key, symbol)
    if potential is None:
        return None
    # One name can stand for other functions in the other library, and the potential goes with the functions.
    ours, theirs = _pyscf_shells(key, symbol), _exchange_shells(key, symbol)
    if ours and theirs and abs(_tightest_exponent(ours) / _tightest_exponent(theirs) - 1) > _SAME_EXPONENT:
        return None
    return potential


def named_potential(name: str, symbol: str) -> Potential | None:
    """A potential by its own name, or by that of its basis, with or without "-ECP" after it."""
    family = _key(name).removesuffix("ecp")
    if family in ALIAS or (not is_known(name) and is_known(family)):
        name = family
    check_name("ecp", name)
    return paired_potential(name, symbol)
