"""What the comment line of an XYZ file says of its unit, charge and spin."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from pyscf import gto

from mradc.base.errors import InputError, InputWarning, warn
from mradc.base.textfile import excerpt

# "a.u." alone is more often the unit of an energy, so it counts only after a word for lengths.
_ATOMIC_UNITS = r"\b(units?|coord\w*|geometry|lengths?)\W+(in\W+)?(a\.?u\b|atomic units)"
_UNITS = {
    "bohr": rf"(?<![a-z])bohrs?(?![a-z])|{_ATOMIC_UNITS}",
    "angstrom": r"(?<![a-z])[aå]ngstr(o|ö|oe)ms?(?![a-z])",
}
_CHARGE = "(?:tot|total|net|mol|formal|i)?(?:charge?|chrg|chg)|q(?= ?[=:])"
_MULTIPLICITY = r"(?:spin|mol|i)?(?:multiplicity|multi?|mul)|2s ?\+ ?1|m(?= ?[=:])"
_UNPAIRED = "uhf|unpaired(?: electrons)?|2s(?= ?[=:])"
# Programs mean S, 2S or 2S + 1 by these.
_ANY_SPIN = "spin|s(?= ?[=:])"
_WHOLE = r"([+-]?\d{1,2})(?:\.0*)?([+-]?)(?![\w/]|\.\d)"
_NAMED_PAIR = rf"(?:{_CHARGE})(?:\W+| and )(?:{_MULTIPLICITY}|spin)[\s:=]*"
# As in the input of Gaussian and ORCA.
_PAIR = rf"(?:^\W*?(?:xyz\s+)?|{_NAMED_PAIR})([+-]?\d)[\s,;/]+([1-9]\d?)(?![\w.]| +[+-]?\d)"
# These may be a charge and a multiplicity, or something else: two numbers before an energy, or after a name.
_LOOSE_PAIRS = r"^([+-]?[0-4]) ([1-8]) +[+-]?\d+\.\d", r"^[^\s=:]*[a-z][^\s=:]* ([+-]?[0-4]) ([1-8])$"
# An underscore parts words, but for those of one letter, and it does not part numbers.
_BETWEEN_WORDS = r"(?<!\d)_(?![A-Za-z]\b)|_(?=[A-Za-z]{2})"
_MULTIPLETS = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")


def stated_keys(comment: str, symbols: Sequence[str], given: Mapping[str, Any], name: str) -> dict[str, int]:
    """The `charge` and `spin` of a job: those that are `given`, and else those of the comment.

    A number is used. A word that only hints at another molecule than the default one is refused.
    """

    def doubt(key: str) -> InputError:
        return InputError(f"the comment in {name}, {excerpt(comment)}, leaves the {key} in doubt; set {key}")

    def chosen(key: str, stated: set[int]) -> int | None:
        if given.get(key) is None and len(stated) > 1:
            raise doubt(key)
        if given.get(key) is not None and stated - {given[key]}:
            warn(InputWarning, f"{key} = {given[key]} is used, and not what the comment in {name} says")
        return min(stated, default=None) if given.get(key) is None else given[key]

    plain = unicodedata.normalize("NFKC", comment).replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"(?i)properties=\S+", " ", plain)  # the columns of extended XYZ
    text = " ".join(re.sub(_BETWEEN_WORDS, " ", plain).lower().split())
    electrons = sum(map(gto.charge, symbols))
    loose = [
        (int(charge), int(multiplicity) - 1)
        for pattern in _LOOSE_PAIRS
        for charge, multiplicity in re.findall(pattern, text)
        if (electrons - int(charge) + int(multiplicity)) % 2
    ]
    pairs = [(int(charge), int(multiplicity)) for charge, multiplicity in re.findall(_PAIR, text)]
    text = re.sub(_PAIR, " ", text)
    charges = _numbers(_CHARGE, text) | {charge for charge, _ in pairs}
    multiplicities = _numbers(_MULTIPLICITY, text) | {multiplicity for _, multiplicity in pairs}
    spins = _numbers(_UNPAIRED, text) | {multiplicity - 1 for multiplicity in multiplicities}

    charge = chosen("charge", charges)
    if charge is None and (_names_an_ion(text, symbols) or any(hinted for hinted, _ in loose)):
        raise doubt("charge")
    if charges and charge not in charges:
        return {"charge": charge or 0}  # the comment is about another ion, and so is its spin
    spin, lowest = chosen("spin", spins), (electrons - (charge or 0)) % 2
    if spin is None:
        if _hints_at_another_spin(text, lowest) or any(hinted > 1 for _, hinted in loose):
            raise doubt("spin")
        return {"charge": charge or 0}
    if given.get("spin") is None and (spin < 0 or spin % 2 != lowest):
        raise doubt("spin" if charges else "charge")
    # The lowest spin is the default, and a checkpoint knows its job by the keys that are set.
    return {"charge": charge or 0} | ({"spin": spin} if spin != lowest else {})


def check_unit(comment: str, assumed: str, name: str) -> None:
    """Refuse a geometry that is about to be read in one unit, if its comment names the other."""
    for unit, words in _UNITS.items():
        if unit != assumed and re.search(words, comment, re.IGNORECASE):
            raise InputError(f"the comment in {name} speaks of {unit}; set unit to bohr or angstrom")


def _numbers(key: str, text: str) -> set[int]:
    """The whole numbers after a key, as in charge=-1, "charge": -1 or charge 1-."""
    found = re.findall(rf"(?<![a-z0-9_])(?:{key})(?: is| of)?[\s:=\"'(]*{_WHOLE}", text)
    return {-abs(int(number)) if sign == "-" else int(number) for number, sign in found}


def _names_an_ion(text: str, symbols: Sequence[str]) -> bool:
    elements = "|".join(set(map(str.lower, symbols)))
    formula = rf"[\[(]?(?:(?:{elements})[\d\[\]()]*)+\^?\d?[+-]+[)\]]?"
    words = rf"(?<!\S)({formula}|\(?([1-9][+-]|\+[1-9])\)?)(?![^\s,;.]|\.\d)"
    return bool(re.search(rf"{words}|^-[1-9]$|\b(di|tri)?(cat|an)ion(ic)?\b", text))


def _hints_at_another_spin(text: str, lowest: int) -> bool:
    named = {spin for spin, word in enumerate(_MULTIPLETS) if re.search(rf"(?<![a-z]){word}(?![a-z])", text)}
    values = re.findall(rf"(?<![a-z0-9_])(?:{_ANY_SPIN})[\s:=\"']*(\d[\d./]*)", text)
    harmless = r"0?\.50*|1/2|1(\.0*)?" if lowest else r"0(\.0*)?"
    return bool(named - {lowest}) or not all(re.fullmatch(harmless, value) for value in values)
