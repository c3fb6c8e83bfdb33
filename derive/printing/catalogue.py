"""Every equation that a method is made of, one order of one block at a time."""

from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement, permutations, product
from typing import NamedTuple

from ..algebra.indices import ACTIVE, SPACES
from ..algebra.spin import open_spins
from ..algebra.terms import Expression
from ..blocks import REFERENCE
from ..errors import DerivationError
from ..language.evaluation.brackets import block_expansion, bracket_expansion
from ..language.evaluation.setting import String, strings_of
from ..language.formulas.arithmetic import adjoint_operators
from ..language.formulas.contracted import letter_of
from ..language.formulas.formula import (
    OWN,
    BlockElement,
    Bracket,
    Named,
    Symbol,
    TensorSymmetry,
    paired_steps,
    steps,
)
from ..language.formulas.orbitals import SPIN_BLOCKS, USUAL, OrbitalScheme
from ..language.limits import Unreadable
from ..language.names.notation import PROPERTY, Notation
from ..theory import Excitation, Theory, Z

PARTS = {
    "M": "The matrix M",
    "S": "The overlap S",
    "moments": "The effective transition moments",
    "B": "The matrix B of a one-electron property",
    "amplitudes": "The amplitude equations",
    "energy": "The correlation energy",
}
_BLOCK_NAMES = {"M": "M", "S": "S", "moments": "T", "B": "B"}
PROPERTY_DECLARATION = f"d = {PROPERTY}"
PROPERTY_INTEGRALS = Symbol(OWN + "d", symmetry=TensorSymmetry())
# One order of the two sides gives the other: for B, with the indices of d exchanged.
MIRRORED = ("M", "S", "B")


class MethodEquation(NamedTuple):
    """The sides are the operators h+ of the bra and the ket, or h+ and the probe, or one operator of T."""

    part: str
    sides: tuple[Excitation, ...]
    order: int

    def strings(self) -> list[String | str]:
        found: list[String | str] = []
        for side, earlier in zip(self.sides, (None, *self.sides), strict=False):
            upper, lower = (tuple(map(letter_of, group)) for group in side.free_indices(earlier))
            found.append(String(upper, lower) if side != Z else "J" if earlier == Z else "I")
        return found

    def left(self, orbitals: OrbitalScheme = USUAL) -> Bracket | BlockElement:
        """The left-hand side, which the verifier reads as this entry."""
        strings = self.strings()
        if self.part not in _BLOCK_NAMES:
            sides_of_t = [side for side in strings if isinstance(side, String)]
            excitations = [
                paired_steps(*side)[0] if orbitals.spatial else steps(*side) for side in sides_of_t
            ]
            projection = [step for excitation in excitations for step in adjoint_operators(excitation)]
            return Bracket(REFERENCE, (*projection, Named("Ht", self.order)), REFERENCE)
        sides = [side if isinstance(side, str) else side.lower + side.upper for side in strings]
        if self.part == "moments" and not isinstance(probe := strings[1], str):
            sides[1] = probe.upper + probe.lower
        integrals = PROPERTY_INTEGRALS if self.part == "B" else None
        return BlockElement(
            _BLOCK_NAMES[self.part], tuple(sides), None if self.part == "S" else self.order, integrals
        )

    def expression(self, theory: Theory, orbitals: OrbitalScheme = USUAL) -> Expression:
        left = self.left(orbitals)
        if isinstance(left, Bracket):
            return bracket_expansion(theory, orbitals, left)
        bra, ket = self.strings()
        return block_expansion(theory, left.name, bra, ket, self.order, orbitals, left.integrals)

    def couplings(self, triplets: bool) -> list["MethodEquation"]:
        """In spatial orbitals, one entry for each way to pair the spins of each side's operators."""
        options = [_couplings(side, triplets and self.part in _BLOCK_NAMES) for side in self.sides]
        mirrored = self.part in MIRRORED and options[0] == options[1]
        sides = combinations_with_replacement(options[0], 2) if mirrored else product(*options)
        return [self._replace(sides=tuple(chosen)) for chosen in sides]


def _couplings(operator: Excitation, triplet: bool) -> list[Excitation]:
    """E^{ax}_{iy} and E^{ax}_{yi} differ, whereas E^{ab}_{ix} and E^{ab}_{xi} differ only in names."""
    found: dict[object, Excitation] = {}
    count = len(operator.upper) - len(open_spins(len(operator.upper), len(operator.lower), triplet)[0])
    for upper, lower in product(permutations(operator.upper), permutations(operator.lower)):
        parts = (zip(upper[:count], lower[:count], strict=True), upper[count:], lower[count:])
        found.setdefault(tuple(tuple(sorted(part)) for part in parts), Excitation(upper, lower))
    return list(found.values())


def in_orbitals(found: Iterable[MethodEquation], orbitals: OrbitalScheme) -> list[MethodEquation]:
    """The entries as other orbitals have them: by spin coupling, or without those of an absent space."""
    if orbitals.spin == SPIN_BLOCKS or orbitals.vacuum:
        raise DerivationError("the equations of a method are not printed for spin blocks or the vacuum")
    present = [entry for entry in found if all(_is_present(side, orbitals) for side in entry.sides)]
    if not orbitals.spatial:
        return present
    return [each for entry in present for each in entry.couplings(orbitals.triplets)]


def _is_present(side: Excitation, orbitals: OrbitalScheme) -> bool:
    return set(side.upper + side.lower or [ACTIVE]) <= set(orbitals.spaces)


def entries(theory: Theory, method_name: str, kind: str) -> Iterator[MethodEquation]:
    method, manifold = theory.methods[method_name], theory.manifolds[kind]
    members = method.members(manifold)
    pairs = list(combinations_with_replacement(members, 2))
    orders = [0]
    for bra, ket in pairs:
        if (highest := method.matrix_order(bra, ket)) is not None:
            orders.append(highest)
            yield from (
                MethodEquation("M", (bra.operator, ket.operator), order) for order in range(highest + 1)
            )
    yield from (MethodEquation("S", (bra.operator, ket.operator), 0) for bra, ket in pairs)
    probe_spaces = [combinations_with_replacement(SPACES, count) for count in manifold.probe]
    probes = [Excitation(*sides) for sides in product(*probe_spaces)]
    for member in members:
        if (highest := method.moment_order(member)) is not None:
            orders.append(highest)
            for order, probe in product(range(highest + 1), probes):
                yield MethodEquation("moments", (member.operator, probe), order)
    for bra, ket in pairs:
        if (highest := method.property_order(bra, ket)) is not None:
            orders.append(highest)
            yield from (
                MethodEquation("B", (bra.operator, ket.operator), order) for order in range(highest + 1)
            )
    for order in range(1, max(orders) + 1) if method.amplitudes else ():
        yield from (
            MethodEquation("amplitudes", (operator,), order) for operator in theory.amplitude_operators(order)
        )
    for order in range(2, max(orders) + 1) if method.amplitudes else ():
        yield MethodEquation("energy", (), order)


def selected(
    notation: Notation, part: str | None, block: str | None, order: int | None
) -> list[MethodEquation]:
    """The entries of the notation's method and kind. One side alone picks every block that has it."""
    assert notation.method and notation.kind
    part = part or ("M" if block else None)
    found = [e for e in entries(notation.theory, notation.method, notation.kind) if part in (None, e.part)]
    what = f"{notation.method} ({notation.kind}) has no {part or 'equation'}"
    if block:
        sides = block.split(",")
        options = [_operators(side, notation) for side in sides]
        if part == "moments" and len(sides) == 2:
            options[1] = _probes(sides[1], notation)
        known = dict.fromkeys(_spelling(entry.sides[0]) for entry in found if entry.sides)
        found = [turned for entry in found if (turned := _matching(entry, options))]
        what += f" block {block!r}"
        if not found:
            raise DerivationError(f"{what}; its operators are {', '.join(known) or 'none'}")
    if order is not None:
        found = [entry for entry in found if entry.order == order]
    if not found:
        raise DerivationError(what + ("" if order is None else f" of order {order}"))
    return found


def _matching(entry: MethodEquation, options: list[set[Excitation]]) -> MethodEquation | None:
    for sides in (entry.sides, entry.sides[::-1]) if entry.part in MIRRORED else (entry.sides,):
        if len(options) <= len(sides) and all(
            side in allowed for side, allowed in zip(sides, options, strict=False)
        ):
            return entry._replace(sides=sides)
    return None


def _operators(text: str, notation: Notation) -> set[Excitation]:
    """From h0, h1, Z, indices such as ia, or an operator as the theory file has it."""
    assert notation.kind
    text = text.strip()
    members = notation.theory.manifolds[notation.kind].members
    if text in ("h0", "h1"):
        return {member.operator for member in members if member.level == int(text[1])}
    if text in ("Z", "I", "J"):
        return {Z}
    if "+" in text:
        return {Excitation.parse(text)}
    try:
        return {side.excitation for side in strings_of(notation.indices(text.replace(" ", "")))} - {Z}
    except Unreadable:
        return set()


def _probes(text: str, notation: Notation) -> set[Excitation]:
    spaces = product(*(letter.spaces for letter in notation.indices(text.replace(" ", "").replace("+", ""))))
    splits = ((each[:cut], each[cut:]) for each in spaces for cut in range(len(each) + 1))
    return {Excitation(tuple(sorted(upper)), tuple(sorted(lower))) for upper, lower in splits}


def _spelling(operator: Excitation) -> str:
    upper, lower = operator.free_indices()
    return "".join(index.name for index in lower + upper) or "Z"
