"""A theory as data: H0, the classes of T, the manifolds and the order of each block."""

from dataclasses import dataclass
from typing import NamedTuple

from .algebra.indices import ACTIVE, LETTERS, SPACE_CODES, Index, free, space_of
from .algebra.operators import Operator, tensor_operator
from .errors import DerivationError


class Excitation(NamedTuple):
    """A kind of operator: the spaces of its creators and of its annihilators. Z has neither."""

    upper: tuple[int, ...]
    lower: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> "Excitation":
        """From a string such as "a+ x+ y i", or "Z"."""
        if text.strip().upper() == "Z" and text.strip() != "z":
            return Z
        sides: dict[bool, list[int]] = {True: [], False: []}
        for token in text.split():
            space = space_of(token[0]) if token[1:] in ("", "+") else None
            if space is None:
                raise DerivationError(
                    f"{token!r} in the operator {text!r} is not an index letter, or one with +"
                )
            sides[token.endswith("+")].append(space)
        if not text.strip():
            raise DerivationError("an operator is empty")
        return cls(tuple(sorted(sides[True])), tuple(sorted(sides[False])))

    @property
    def code(self) -> str:
        """The name in generated code: "ea_ca" for a^{ax}_{iy}, with o for an empty side."""
        if self == Z:
            return "z"
        return "_".join("".join(SPACE_CODES[space] for space in side) or "o" for side in self)

    @property
    def label(self) -> "Excitation":
        return Excitation(*(tuple(space for space in side if space != ACTIVE) for side in self))

    @property
    def active(self) -> "Excitation":
        return Excitation(*(tuple(space for space in side if space == ACTIVE) for side in self))

    def summed(self, tensor: str) -> Operator:
        """All operators of this kind, each with a coefficient from the named tensor."""
        return tensor_operator(tensor, self.upper, self.lower)

    def free_indices(self, after: "Excitation | None" = None) -> tuple[tuple[Index, ...], tuple[Index, ...]]:
        """Upper and lower indices with the paper's letters, other than those that `after` takes."""
        taken = after.upper + after.lower if after else ()
        letters = {space: iter(names[taken.count(space) :]) for space, names in LETTERS.items()}
        lower, upper = (tuple(free(space, next(letters[space])) for space in side) for side in self[::-1])
        return upper, lower

    def __str__(self) -> str:
        upper, lower = self.free_indices()
        return " ".join([index.name + "+" for index in upper] + [index.name for index in lower[::-1]]) or "Z"


Z = Excitation((), ())


class Member(NamedTuple):
    """A kind of operator in a manifold, with its level: 0 for h0, 1 for h1."""

    operator: Excitation
    level: int


@dataclass(frozen=True)
class AmplitudeClass:
    name: str
    operators: tuple[Excitation, ...]
    cut: str


@dataclass(frozen=True)
class Scheme:
    highest_order: int
    strings: str
    cut_by_trace: tuple[str, ...]
    resolvent: tuple[str, ...]
    thresholds: dict[str, float]


@dataclass(frozen=True)
class Manifold:
    probe: tuple[int, int]  # its numbers of creators and annihilators
    members: tuple[Member, ...]

    def raw(self, member: Member) -> list[Excitation]:
        """The operators that an orthogonalised member is made of."""
        return [
            other.operator
            for other in self.members
            if other == member
            or (other.operator.label == member.operator.label and other.level < member.level)
        ]


Selector = int | Excitation  # a level, or one member


@dataclass(frozen=True)
class Method:
    matrix: dict[tuple[Selector, Selector], int]
    moments: dict[Selector, int]
    amplitudes: str | None
    h: float

    def matrix_order(self, bra: Member, ket: Member) -> int | None:
        """The highest order of a block, or None if the method leaves it out."""
        ranked = [
            (sum(isinstance(side, Excitation) for side in sides), order)
            for sides, order in self.matrix.items()
            if (sides[0] in bra and sides[1] in ket) or (sides[0] in ket and sides[1] in bra)
        ]
        return max(ranked)[1] if ranked else None

    def moment_order(self, member: Member) -> int | None:
        return self.moments.get(member.operator, self.moments.get(member.level))

    def members(self, manifold: Manifold) -> list[Member]:
        return [member for member in manifold.members if self.matrix_order(member, member) is not None]


@dataclass(frozen=True, eq=False)
class Theory:
    name: str
    digest: str  # of the content, not of comments or layout
    h0: tuple[str, ...]
    classes: tuple[AmplitudeClass, ...]
    schemes: dict[str, Scheme]
    second_order: dict[str, tuple[Excitation, ...]]
    manifolds: dict[str, Manifold]
    methods: dict[str, Method]

    def amplitude_operators(self, order: int) -> list[Excitation]:
        """All that T can hold at one order."""
        operators = [operator for group in self.classes for operator in group.operators]
        if order == 1:
            return operators
        return [
            operator for operator in operators if any(operator in kept for kept in self.second_order.values())
        ]
