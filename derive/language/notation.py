"""What letters and names mean: the paper's conventions, and what a user declares instead."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from ..algebra.indices import ACTIVE, CORE, EXTERNAL
from ..algebra.terms import DELTA, RDM
from ..errors import DerivationError
from ..theory import Theory
from .formula import EPSILON, GENERAL, Formula, Letter
from .limits import Unreadable
from .nodes import spelled
from .plain_text import plain_nodes
from .printer import ALPHABET, Printer

SPACE_NAMES = {"core": CORE, "active": ACTIVE, "external": EXTERNAL, "general": GENERAL}
TENSORS = ("h", "hc", "f", "v", "t", RDM, DELTA, EPSILON, "chemist", "physicist", "rdm-chemist")
BLOCKS = {"M": "M", "S": "S", "moments": "T"}
_OTHERS = ("a", "H", "H0", "H_act", "V", "Ht", "T", "reference")
_PAPER = {name: name for name in ("h", "f", "v", "t", "a", "H", "V", "T", "A", "E", "Z", "M", "S")}
_PAPER |= {r"\gamma": RDM, r"\delta": DELTA, r"\epsilon": EPSILON, r"\tilde{H}": "Ht"}
_PAPER |= {r"\mathcal{M}": "M", r"\mathcal{S}": "S"}
# Usual enough to be read unaided, but a file may define them otherwise.
CUSTOMARY = {
    r"\bar{h}": "hc",
    r"\bar{v}": "v",
    r"\bar{H}": "Ht",
    r"\Gamma": RDM,
    "F": "f",
    "c": "a",
    "C": "C",
}
_INDEX = re.compile(r"(\\[a-zA-Z]+ |[^\W\d_])((?:\^?')*)(?:_?(\d+))?((?:\^?')*)")


class Meaning(NamedTuple):
    name: str
    order: int | None = None
    transposed: bool = False


class Definition(NamedTuple):
    parameters: tuple[Letter, ...]
    formula: Formula


@dataclass
class Notation:
    theory: Theory
    kind: str | None = None
    method: str | None = None
    spaces: dict[str, int] = field(
        default_factory=lambda: {name: space for space, names in ALPHABET.items() for name in names}
    )
    names: dict[str, Meaning] = field(
        default_factory=lambda: {name: Meaning(meaning) for name, meaning in (_PAPER | CUSTOMARY).items()}
    )
    declared: dict[str, Meaning] = field(default_factory=dict)
    definitions: dict[str, list[Definition]] = field(default_factory=dict)

    def declare(self, text: str) -> None:
        """Statements such as "active = t u v w; D = gamma; A = M(1)"."""
        for statement in filter(None, map(str.strip, text.split(";"))):
            key, equals, value = (part.strip() for part in statement.partition("="))
            if not (key and equals and value):
                raise DerivationError(f"the declaration {statement!r} must read NAME = MEANING")
            if key.lower() in SPACE_NAMES:
                self._declare_letters(SPACE_NAMES[key.lower()], value)
            elif key.lower() == "kind":
                self.kind = chosen("kind", value, list(self.theory.manifolds))
            elif key.lower() == "method":
                self.method = chosen("method", value, list(self.theory.methods))
            else:
                self._declare_name(key, value)

    def _declare_letters(self, space: int, value: str) -> None:
        names = [name.strip() for name in re.findall(r"\\[a-zA-Z]+|[^\s,]", value)]
        if not all(name.lstrip("\\").isalpha() for name in names):
            raise DerivationError(f"index letters must be letters or commands such as \\mu, not {value!r}")
        # Declared letters come first, so that corrections use them.
        self.spaces = dict.fromkeys(names, space) | {k: v for k, v in self.spaces.items() if k not in names}

    def _declare_name(self, key: str, value: str) -> None:
        found = re.fullmatch(r"(transposed\s+)?(.*?)\s*(?:\^?\{?\(([012])\)\}?)?", value, re.DOTALL)
        assert found
        name = {"epsilon": EPSILON, "varepsilon": EPSILON}.get(found[2].lstrip("\\"), found[2].lstrip("\\"))
        known = [*TENSORS, *BLOCKS, *_OTHERS]
        if name not in known:
            raise DerivationError(f"unknown meaning {value!r} of {key}; known: {', '.join(known)}")
        nodes = plain_nodes(key)
        if name != "reference" and len(nodes) != 1:
            raise DerivationError(
                f"cannot declare {key!r}: a name is one letter or command, as in D or \\tilde{{v}}; "
                f"the other keys are {', '.join(SPACE_NAMES)}, kind and method"
            )
        meaning = Meaning(name, int(found[3]) if found[3] else None, bool(found[1]))
        self.names[spelled(nodes).strip()] = self.declared[spelled(nodes).strip()] = meaning

    def indices(self, text: str) -> tuple[Letter, ...]:
        """The letters of a script such as "xy'z_1"."""
        text = re.sub("[,;]", "", text)
        found = list(_INDEX.finditer(text))
        if sum(len(match[0]) for match in found) != len(text):
            raise Unreadable(f"cannot read the indices {text.strip()}")
        letters = []
        for match in found:
            base = match[1].strip()
            if base not in self.spaces:
                raise Unreadable(f"unknown index {base}; declare its space, as in 'active = {base}'")
            primes = "'" * (match[2] + match[4]).count("'")
            letters.append(Letter(base + (match[3] or "") + primes, self.spaces[base]))
        return tuple(letters)

    def printer(self, latex: bool) -> Printer:
        """Prints in this notation."""
        alphabet = {
            space: [name for name, own in self.spaces.items() if own == space] or ALPHABET[space]
            for space in ALPHABET
        }
        spellings = {
            BLOCKS.get(meaning.name, meaning.name): (name, meaning.transposed)
            for name, meaning in self.declared.items()
        }
        usual = _PAPER | {r"\bar{h}": "hc"}
        avoided = [meaning for name, meaning in usual.items() if self.names.get(name) != Meaning(meaning)]
        return Printer(latex, alphabet, spellings, avoided)


def chosen(what: str, given: str, known: list[str]) -> str:
    if given.strip().lower() not in known:
        raise DerivationError(f"unknown {what} {given!r}; known: {', '.join(known)}")
    return given.strip().lower()
