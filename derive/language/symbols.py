"""What a name with its upper and lower scripts stands for."""

import re
from dataclasses import dataclass
from fractions import Fraction

from ..algebra.indices import CORE, EXTERNAL
from ..algebra.terms import DELTA, RDM
from ..blocks import REFERENCE, amplitude_name
from ..theory_file import HIGHEST_ORDER
from .arithmetic import adjoint, operator, scalar, scaled
from .formula import (
    BARE,
    CHEMIST,
    CORE_ENERGY,
    EPSILON,
    BlockElement,
    Bracket,
    Formula,
    Letter,
    Monomial,
    Named,
    Outer,
    Symbol,
    steps,
)
from .limits import Unreadable
from .notation import BLOCKS, TENSORS, Meaning, Notation

_ORDER = re.compile(r"[(\[](\d{1,3})[)\]]")
_ONE_BODY = (BARE, "hc", "f", DELTA)
_PARTS_OF_H = {"": "H", "0": "H0", "d": "H0", "dyall": "H0", "1": "V"}
_PARTS_OF_H |= dict.fromkeys(("act", "active", "a", "cas"), "Hact")


@dataclass(frozen=True)
class Atom:
    """A name with its scripts, from which the order and the dagger are taken out."""

    name: str
    upper: str = ""
    lower: str = ""
    order: int | None = None
    dagger: bool = False

    @classmethod
    def of(cls, name: str, upper: str, lower: str) -> "Atom":
        order = _ORDER.search(upper)
        upper = _ORDER.sub("", upper, count=1)
        dagger = "†" in upper or upper == "+" or (upper.endswith("+") and order is not None)
        upper = (upper.replace("†", "", 1).removesuffix("+") if dagger else upper).strip("*,")
        return cls(name, upper, lower, int(order[1]) if order else None, dagger)

    def __str__(self) -> str:
        upper = self.upper.strip() + ("" if self.order is None else f"({self.order})") + "†" * self.dagger
        return self.name + f"^{{{upper}}}" * bool(upper) + f"_{{{self.lower.strip()}}}" * bool(self.lower)

    def signature(self, notation: Notation) -> tuple[str, tuple[Letter, ...]]:
        """What all uses of a defined name have in common, and the indices of this one."""
        key = [self.name, str(self.order), str(self.dagger)]
        indices: tuple[Letter, ...] = ()
        for script in (self.upper, self.lower):
            for part in script.split(","):
                try:
                    found = notation.indices(part)
                except Unreadable:
                    key.append(part)
                else:
                    key.append(str(len(found)))
                    indices += found
        return " ".join(key), indices


class UnknownSymbol(Unreadable):
    def __init__(self, atom: Atom) -> None:
        super().__init__(f"unknown symbol {atom}")


def state_name(text: str, notation: Notation) -> str | None:
    """ "0" or a capital, from a spelling such as \\Psi_0 or I."""
    if notation.names.get(text.strip()) == Meaning("reference"):
        return REFERENCE
    electrons = r"(?:\^(?:\(0\)|\(?N(?:[+-]1)?\)?))?"
    found = re.fullmatch(rf"(?:\\Psi {electrons}_)?([0A-Z]|ref|CAS){electrons}", text)
    if not found or found[1] in notation.spaces:
        return REFERENCE if text == r"\Psi ^(0)" else None
    return found[1] if len(found[1]) == 1 else REFERENCE


def defined(atom: Atom, notation: Notation) -> Formula | None:
    """The formula that an earlier equation of the file gave to this name."""
    if not notation.definitions:
        return None
    key, indices = atom.signature(notation)
    for parameters, formula in reversed(notation.definitions.get(key, [])):
        names = dict(zip(parameters, indices, strict=True))
        if all(
            set(given.spaces) <= set(own.spaces) and names[own] == given
            for own, given in zip(parameters, indices, strict=True)
        ):
            return [monomial.renamed(names) for monomial in formula]
    return None


def resolve(atom: Atom, notation: Notation) -> Formula:
    if (formula := defined(atom, notation)) is not None:
        return formula
    meaning = notation.names.get(atom.name, Meaning(""))
    order = meaning.order if atom.order is None else atom.order
    if order is not None and order > HIGHEST_ORDER and meaning.name not in (RDM, ""):
        raise Unreadable(f"{atom} is beyond order {HIGHEST_ORDER}")
    has_indices = bool(atom.upper or atom.lower)
    if meaning.name in BLOCKS or (meaning.name == "T" and "," in atom.lower):
        return _block(atom, BLOCKS.get(meaning.name, "T"), order, notation)
    if meaning.name in TENSORS and has_indices:
        return _tensor(atom, meaning, order, notation)
    if meaning.name == "a" and has_indices and order is None and not atom.lower.isdigit():
        formula = operator(*steps(notation.indices(atom.upper), notation.indices(atom.lower)))
    elif (
        atom.name.rstrip("'") in notation.spaces
        and order is None
        and re.fullmatch(r"'*\d*", atom.upper + atom.lower)
    ):
        formula = operator(
            *steps((), notation.indices(atom.name + " " * (atom.name[0] == "\\") + atom.upper + atom.lower))
        )
    else:
        formula = _named(atom, meaning.name, order, notation)
    return adjoint(formula) if atom.dagger else formula


def _named(atom: Atom, name: str, order: int | None, notation: Notation) -> Formula:
    label = atom.upper + atom.lower
    if name == "H" and (part := _PARTS_OF_H.get(label.lower() + ("" if order is None else str(order)))):
        return operator(Named(part))
    if name in ("V", "H0", "H_act") and not label and order in (None, int(name == "V")):
        return operator(Named(name.replace("_", "")))
    if name == "Ht" and (found := label + ("" if order is None else str(order))) in ("0", "1", "2"):
        return operator(Named("Ht", int(found)))
    if name in ("T", "A") and not atom.upper and atom.lower in ("", "1", "2") and order != 0:
        cluster = operator(Named("T", order or 1, rank=int(atom.lower) if atom.lower else None))
        if name == "T" or order is not None:
            return cluster if name == "T" else cluster + scaled(adjoint(cluster), -1)
    if name == "Z" and order is None and (state := state_name(label, notation)):
        return operator(Outer(REFERENCE, state))
    if name == "C" and not label and order is None:
        i = Letter("", CORE, 1)
        return [*scalar(Symbol(CORE_ENERGY)), Monomial(Fraction(-1), (Symbol("f", (i,), (i,)),), summed=(i,))]
    if name == "E" and (energy := _energy(label, order, notation)):
        return energy
    raise UnknownSymbol(atom)


def _energy(label: str, order: int | None, notation: Notation) -> Formula:
    state = state_name(label, notation)
    if order is not None and label in ("", "0"):
        return scalar(Bracket(REFERENCE, (Named("Ht", order),), REFERENCE))
    if state and not order:
        return scalar(Bracket(state, (Named("H"),), state))
    if order is None and label.lower() in ("fc", "core"):
        return scalar(Symbol(CORE_ENERGY))
    if order is None and (found := re.fullmatch(r"([0A-Z]?),?act(?:ive)?,?([0A-Z]?)", label)):
        state = found[1] or found[2] or REFERENCE
        return scalar(Bracket(state, (Named("Hact"),), state))
    return []


def _block(atom: Atom, name: str, order: int | None, notation: Notation) -> Formula:
    parts = re.split("[,;|]", atom.lower) + ([atom.upper] if atom.upper else [])
    if len(parts) == 1 and (found := re.fullmatch("([A-Z])(.+)|(.+)([A-Z])", atom.lower)):
        parts = (
            [part for part in found.groups() if part]
            if (found[1] or found[4]) not in notation.spaces
            else parts
        )
    if not atom.lower or len(parts) > 2 or (name == "S" and order):
        raise UnknownSymbol(atom)
    sides = [state_name(part, notation) or notation.indices(part) for part in parts]
    if len(sides) == 1:
        sides = [sides[0][: len(sides[0]) // 2], sides[0][len(sides[0]) // 2 :]]
    if not all(sides) or REFERENCE in sides:
        raise UnknownSymbol(atom)
    return scalar(BlockElement(name, tuple(sides), None if name == "S" else order))


def _tensor(atom: Atom, meaning: Meaning, order: int | None, notation: Notation) -> Formula:
    name = meaning.name
    states = [state_name(character, notation) for character in (atom.upper + atom.lower).replace(",", "")]
    if name == DELTA and len(states) == 2 and states[0] and states[1]:
        return scalar(Bracket(states[0], (), states[1]))
    upper, lower = notation.indices(atom.upper), notation.indices(atom.lower)
    both = lower + upper
    if name == EPSILON and len(both) == 1 and order is None:
        return scalar(Symbol(EPSILON, both))
    if not (upper and lower):
        if len(both) > 2 and name == RDM and "," not in atom.lower and atom.name not in notation.declared:
            raise Unreadable(f"the order of the indices of {atom} is ambiguous; write upper and lower ones")
        upper, lower = both[: len(both) // 2], both[len(both) // 2 :]
        if name == "t" and not excites(upper, lower):
            upper, lower = lower, upper
            if not excites(upper, lower):
                raise Unreadable(
                    f"the order of the indices of {atom} is ambiguous; write upper and lower ones"
                )
    elif meaning.transposed or (name == "t" and atom.dagger and not excites(upper, lower)):
        upper, lower = lower, upper
    ranks = {"t": (1, 2), RDM: range(1, 7), EPSILON: ()}.get(name, (1,) if name in _ONE_BODY else (2,))
    if len(upper) != len(lower) or len(upper) not in ranks:
        raise Unreadable(f"{atom} has the wrong number of indices")
    if name == "t" and order != 0:
        return scalar(Symbol(amplitude_name(order or 1), upper, lower))
    if order is not None and (name != RDM or order != len(upper)):
        raise UnknownSymbol(atom)
    if name == "rdm-chemist":
        return scalar(Symbol(RDM, (upper[0], lower[0]), (upper[1], lower[1])))
    return (
        two_electron(name, upper, lower)
        if name in ("chemist", "physicist")
        else scalar(Symbol(name, upper, lower))
    )


def two_electron(convention: str, first: tuple[Letter, ...], second: tuple[Letter, ...]) -> Formula:
    """(first|second) or <first|second>, not antisymmetrised."""
    if convention == "physicist":
        first, second = zip(first, second, strict=True)
    return scalar(Symbol(CHEMIST, first, second))


def excites(upper: tuple[Letter, ...], lower: tuple[Letter, ...]) -> bool:
    return all(letter.space != CORE for letter in upper) and all(letter.space != EXTERNAL for letter in lower)
