"""Tensors and the products of them that equations are sums of."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from .indices import Index

DELTA = "delta"
RDM = "gamma"
CUMULANT = "lambda"
STRING = "string"  # the operator a^{upper}_{lower} itself, in an identity between operators

# How the slots of a tensor may move: within the upper and within the lower group, as columns of an upper
# and a lower slot (as in spin-free tensors), not at all, or as columns but for the last, which flips a spin.
GROUPED, PAIRED, ORDERED, FLIPPING = 0, 1, 2, 3


class Tensor(NamedTuple):
    """Antisymmetric (or else symmetric) within its upper and within its lower indices.

    A hermitian tensor is unchanged when upper and lower indices swap, and its `states` with them.
    Any `layout` but GROUPED takes the place of the symmetry within the groups. If it is PAIRED, the slots
    that have no partner are the one group.
    """

    name: str
    upper: tuple[Index, ...] = ()
    lower: tuple[Index, ...] = ()
    hermitian: bool = False
    states: tuple[str, ...] = ()
    antisymmetric: bool = True
    layout: int = GROUPED

    @property
    def indices(self) -> tuple[Index, ...]:
        return self.upper + self.lower

    @property
    def columns(self) -> int:
        """How many pairs of slots are summed over a spin of their own."""
        pairs = min(len(self.upper), len(self.lower))
        return pairs if self.layout == PAIRED else pairs - 1 if self.layout == FLIPPING else 0

    def renamed(self, names: Mapping[Index, Index]) -> "Tensor":
        upper = tuple([names.get(index, index) for index in self.upper])
        lower = tuple([names.get(index, index) for index in self.lower])
        return Tensor(self.name, upper, lower, *self[3:])


class Ladder(NamedTuple):
    """Adjacent creators, or adjacent annihilators, of one space, in the order in which they stand."""

    creates: bool
    indices: tuple[Index, ...]

    def renamed(self, names: Mapping[Index, Index]) -> "Ladder":
        return Ladder(self.creates, tuple([names.get(index, index) for index in self.indices]))


# Stands in a string of ladders for the whole active-space Hamiltonian.
H_ACT = Ladder(False, ())


class Term(NamedTuple):
    """A product of tensors, summed over its dummies.

    If `states` is (bra, ket), the product has one more factor that is not expanded into RDMs:
    the matrix element <bra| word |ket> of a string of active operators.
    """

    tensors: tuple[Tensor, ...]
    word: tuple[Ladder, ...] = ()
    states: tuple[str, ...] = ()

    def indices(self) -> Iterator[Index]:
        for tensor in self.tensors:
            yield from tensor.upper
            yield from tensor.lower
        for ladder in self.word:
            yield from ladder.indices

    def renamed(self, names: Mapping[Index, Index]) -> "Term":
        return Term(
            tuple([tensor.renamed(names) for tensor in self.tensors]),
            tuple([ladder.renamed(names) for ladder in self.word]),
            self.states,
        )


# Canonical terms with their nonzero coefficients.
Expression = dict[Term, Fraction]


def delta(first: Index, second: Index) -> Tensor:
    return Tensor(DELTA, (first,), (second,), hermitian=True)


def rdm(upper: tuple[Index, ...], lower: tuple[Index, ...], bra: str = "0", ket: str = "0") -> Tensor:
    """<bra| a^{upper}_{lower} |ket>, with a^{pq}_{rs} = p+ q+ s r. Without indices it is the overlap."""
    return Tensor(RDM, upper, lower, hermitian=True, states=(bra, ket))


def spin_free(tensor: Tensor) -> Tensor:
    """The tensor of the same name whose columns each share one spin."""
    return tensor._replace(antisymmetric=False, layout=PAIRED)


def adjoint_word(word: tuple[Ladder, ...]) -> tuple[Ladder, ...]:
    return tuple(
        ladder if ladder == H_ACT else Ladder(not ladder.creates, ladder.indices[::-1])
        for ladder in reversed(word)
    )
