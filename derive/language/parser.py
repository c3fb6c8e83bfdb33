"""Reads one side of an equation into a formula."""

from dataclasses import replace
from fractions import Fraction
from functools import reduce
from itertools import count
from math import factorial

from ..blocks import REFERENCE
from . import limits
from .arithmetic import adjoint, between, commutator, number, operator, scalar, scaled, times
from .formula import Formula, LadderStep, Monomial, Outer, Symbol, steps
from .limits import Refusal, Unreadable, require
from .nodes import CLOSERS, OPENERS, TEXT, MathNode, spelled
from .notation import Notation
from .sums import summed
from .symbols import Atom, resolve, state_name, two_electron

_ENDS = ("", "+", "-", ",", "|", ">", *CLOSERS)
_REASONS = {
    r"\ldots": "terms are left out with dots",
    r"\int": "it holds an integral",
    r"\pm": "it holds a plus-or-minus sign",
    r"\mp": "it holds a plus-or-minus sign",
}


def parse(nodes: list[MathNode], notation: Notation) -> Formula:
    formula = _FormulaParser(nodes, notation).whole()
    if any(monomial.swaps for monomial in formula):
        raise Unreadable("a permutation acts on nothing")
    return formula


def lone_atom(nodes: list[MathNode]) -> Atom | None:
    """The name, if the nodes are one name with its scripts."""
    if not nodes or not _is_name(nodes[0].text) or any(n.text not in ("^", "_", "'") for n in nodes[1:]):
        return None
    primes = "'" * sum(node.text == "'" for node in nodes)
    upper, lower = ("".join(spelled(n.arguments[0]) for n in nodes if n.text == mark) for mark in "^_")
    return Atom.of(nodes[0].text + primes, upper, lower)


def _is_name(text: str) -> bool:
    special = (r"\sum", r"\frac", TEXT, *OPENERS, *CLOSERS, *_REASONS)
    return text.isalpha() or (text[0] == "\\" and text not in special and not text.startswith(r"\begin"))


class _FormulaParser:
    def __init__(self, nodes: list[MathNode], notation: Notation, depth: int = 0) -> None:
        self._nodes, self._notation, self._depth = nodes, notation, depth
        self._at = 0

    def whole(self) -> Formula:
        formula = self._sum()
        if self._peek() == "|":
            raise Unreadable("it relates states, not expectation values")
        self._expect("")
        return formula

    def _peek(self, ahead: int = 0) -> str:
        return self._nodes[self._at + ahead].text if self._at + ahead < len(self._nodes) else ""

    def _take(self, *texts: str) -> bool:
        found = self._peek() in texts
        self._at += found
        return found

    def _expect(self, text: str) -> None:
        if not self._take(text):
            raise self._surprise(f" where {text} should stand" if text else "")

    def _surprise(self, detail: str = "") -> Unreadable:
        if not self._peek():
            return Unreadable(f"a side ends too early{detail}")
        node = self._nodes[self._at]
        if node.text.startswith(r"\begin"):
            return Unreadable(f"it holds a {node.text[7:-1]} environment")
        return Unreadable(
            _REASONS.get(node.text) or f"cannot read {spelled([node]).strip()} on line {node.line}{detail}"
        )

    def _sum(self) -> Formula:
        total: Formula = []
        for earlier in count():
            sign = 1
            while self._peek() in ("+", "-"):
                sign *= -1 if self._peek() == "-" else 1
                self._at += 1
            # After several terms, it is unclear which of them an exchange is meant for.
            exchanged = self._exchanged(total) if earlier == 1 else None
            total += scaled(self._product() if exchanged is None else exchanged, sign)
            require(len(total), limits.TERMS, "terms")
            if self._peek() not in ("+", "-"):
                break
        return total

    def _exchanged(self, before: Formula) -> Formula | None:
        """(i \\leftrightarrow j), as a term of its own."""
        ahead = self._ahead(self._at + 1, ")") if self._peek() == "(" else None
        pair = ahead[0].split(r"\leftrightarrow ") if ahead else []
        if not ahead or len(pair) != 2 or self._peek(ahead[1] - self._at) not in _ENDS:
            return None
        first, second = map(self._notation.indices, pair)
        if len(first) != len(second):
            return None
        self._at = ahead[1]
        names = dict(zip(first + second, second + first, strict=True))
        return [monomial.renamed(names) for monomial in before]

    def _product(self) -> Formula:
        if self._peek() in _ENDS and not self._outer_ahead():
            raise (
                Unreadable("it relates states, not expectation values")
                if self._peek() == "|"
                else self._surprise()
            )
        line = self._nodes[self._at].line
        self._depth += 1
        if self._depth > limits.NESTING:
            raise Refusal(line, f"brackets and sums nest beyond the limit of {limits.NESTING}")
        factors = [[Monomial(line=line)]]
        while self._peek() not in _ENDS or (len(factors) == 1 and self._outer_ahead()):
            require(len(factors), limits.FACTORS, "factors in a term")
            if self._take("*"):
                factors.append(number(-1 if self._take("-") else 1))
                if self._peek() in _ENDS:
                    raise self._surprise()
            elif self._take("/"):
                factors.append(_reciprocal(self._factor()))
            else:
                factors.append(self._summation() if self._take(r"\sum") else self._factor())
        self._depth -= 1
        return reduce(lambda right, left: times(left, right), reversed(factors))

    def _scripts(self) -> tuple[str, str]:
        scripts = {"^": "", "_": ""}
        while self._peek() in scripts:
            scripts[self._peek()] += spelled(self._nodes[self._at].arguments[0])
            self._at += 1
        return scripts["^"], scripts["_"]

    def _summation(self) -> Formula:
        """A sum reaches to the end of its term."""
        upper, lower = self._scripts()
        return summed(upper, lower, self._product(), self._notation)

    def _factor(self) -> Formula:
        text = self._peek()
        if text.isascii() and text.isdigit() or (text == "." and self._peek(1).isdecimal()):
            return self._with_scripts(self._number())
        if text == r"\frac":
            above, below = (
                _FormulaParser(a, self._notation, self._depth).whole()
                for a in self._nodes[self._at].arguments
            )
            self._at += 1
            return times(above, _reciprocal(below))
        if text == "<":
            return self._with_scripts(self._angle())
        if outer := self._outer_ahead():
            self._at = outer[1]
            return operator(outer[0])
        if text in OPENERS:
            return self._group()
        if not text or not _is_name(text):
            raise self._surprise()
        start = self._at
        self._at += 1
        if (
            text in ("P", r"\mathcal{P}")
            and text not in self._notation.names
            and (swap := self._permutation())
        ):
            return swap
        while self._take("^", "_", "'"):
            pass
        atom = lone_atom(self._nodes[start : self._at])
        assert atom
        if atom.upper in ("2", "3") and (atom.name in ("H", "V") or (atom.name == "E" and atom.lower)):
            return reduce(times, [resolve(replace(atom, upper=""), self._notation)] * int(atom.upper))
        return resolve(atom, self._notation)

    def _number(self) -> Formula:
        digits = ""
        while (self._peek().isascii() and self._peek().isdigit()) or (
            self._peek() == "." and "." not in digits
        ):
            digits += self._peek()
            self._at += 1
            require(len(digits), limits.DIGITS, "digits")
        if digits == ".":
            raise self._surprise()
        if len(digits) == 1 and self._take("!"):
            return number(factorial(int(digits)))
        return number(Fraction(digits))

    def _permutation(self) -> Formula:
        """P(ij) is 1 minus the exchange. P_{ij} is the exchange itself, read only as in (1 - P_{ij})."""
        if self._peek() == "_" and self._peek(1) in ("+", "-", *CLOSERS):
            text, identity = self._scripts()[1], 0
        elif self._peek() == "(" and (ahead := self._ahead(self._at + 1, ")")):
            text, identity = ahead[0], 1
            self._at = ahead[1]
        else:
            return []
        pair = self._notation.indices(text)
        if len(pair) != 2:
            raise Unreadable(f"cannot read the permutation of {text}")
        return number(identity) + [Monomial(Fraction(1 - 2 * identity), swaps=((pair[0], pair[1]),))]

    def _ahead(self, start: int, closer: str) -> tuple[str, int] | None:
        """The short text from `start` to the closer, and the position after that."""
        for stop in range(start, min(start + 24, len(self._nodes))):
            if self._nodes[stop].text == closer:
                return spelled(self._nodes[start:stop]), stop + 1
        return None

    def _with_scripts(self, formula: Formula) -> Formula:
        upper, lower = self._scripts()
        if lower:
            raise Unreadable(f"cannot read the subscript {lower.strip()} of a bracket")
        if upper in ("†", "+"):
            return adjoint(formula)
        if upper in ("", "*"):
            return formula
        if upper in ("1", "2", "3", "4"):
            return reduce(times, [formula] * int(upper))
        if upper == "-1":
            return _reciprocal(formula)
        raise Unreadable(f"cannot read the power {upper.strip()}")

    def _group(self) -> Formula:
        opener = self._peek()
        closer = CLOSERS[OPENERS.index(opener)]
        if opener != r"\{" and (integral := self._integral(closer)):
            return self._with_scripts(integral)
        if (ahead := self._ahead(self._at + 1, closer)) and self._peek(ahead[1] - self._at) == "_":
            stop = ahead[1]
            while stop < len(self._nodes) and self._nodes[stop].text in ("^", "_"):
                stop += 1
            if atom := lone_atom(self._nodes[self._at + 1 : ahead[1] - 1] + self._nodes[ahead[1] : stop]):
                self._at = stop
                return resolve(atom, self._notation)
        self._at += 1
        formula = self._sum()
        if opener != "(" and self._take(","):
            second = self._sum()
            self._expect(closer)
            sign = self._scripts()[1] if self._peek() == "_" else "-" if opener == "[" else "+"
            if sign not in ("+", "-"):
                raise Unreadable(f"cannot read the subscript {sign.strip()} of a commutator")
            anti = sign == "+"
            formula = times(formula, second) + times(second, formula) if anti else commutator(formula, second)
        else:
            self._expect(closer)
            if opener == r"\{" and any(isinstance(f, LadderStep) for m in formula for f in m.operators):
                raise Unreadable("braces round a string mean normal order, which is not read")
        return self._with_scripts(formula)

    def _integral(self, closer: str) -> Formula:
        """<pq||rs>, <pq|rs>, <p|h|q>, (pq|rs) or (pq||rs)."""
        ahead = self._ahead(self._at + 1, closer)
        parts = ahead[0].split("|") if ahead else []
        if not ahead or len(parts) not in (2, 3):
            return []
        try:
            first, second = self._notation.indices(parts[0]), self._notation.indices(parts[-1])
        except Unreadable:
            return []
        middle = parts[1].strip() if len(parts) == 3 else None
        if len(first) == len(second) == 1 and middle:
            formula = resolve(Atom(middle, parts[0], parts[-1]), self._notation)
        elif len(first) != 2 or len(second) != 2 or middle:
            return []
        elif middle is None:
            formula = two_electron("physicist" if closer == ">" else "chemist", first, second)
        elif closer == ">":
            formula = scalar(Symbol("v", first, second))
        else:
            formula = scalar(Symbol("v", (first[0], second[0]), (first[1], second[1])))
        self._at = ahead[1]
        return formula

    def _state(self, start: int, closer: str) -> tuple[str, Formula, int] | None:
        """A state up to the closer: its name, what excites it as in \\Psi_i^a, and where it ends."""
        ahead = self._ahead(start, closer)
        if ahead and (name := state_name(ahead[0], self._notation)):
            return name, number(1), ahead[1]
        atom = lone_atom(self._nodes[start : ahead[1] - 1]) if ahead else None
        if ahead and atom and atom.name == r"\Psi" and atom.upper and atom.lower and atom.order is None:
            excitation = steps(self._notation.indices(atom.upper), self._notation.indices(atom.lower))
            return REFERENCE, operator(*excitation), ahead[1]
        return None

    def _outer_ahead(self) -> tuple[Outer, int] | None:
        """|I><J|, and where it ends."""
        ket = self._state(self._at + 1, ">") if self._peek() == "|" else None
        bra = self._state(ket[2] + 1, "|") if ket and self._peek(ket[2] - self._at) == "<" else None
        return (Outer(ket[0], bra[0]), bra[2]) if ket and bra and ket[1] == bra[1] == number(1) else None

    def _angle(self) -> Formula:
        if integral := self._integral(">"):
            return integral
        bra = self._state(self._at + 1, "|")
        if bra is None:
            ahead = self._ahead(self._at + 1, "|")
            if ahead and not set(ahead[0]) & set("<>"):
                raise Unreadable(f"unknown state {ahead[0].strip()}")
            self._at += 1
            inside = self._sum()
            self._expect(">")
            if self._peek() == "_" and state_name(self._scripts()[1], self._notation) != REFERENCE:
                raise Unreadable("cannot read the subscript of an expectation value")
            return between(REFERENCE, inside, REFERENCE)
        self._at = bra[2]
        inside = number(1)
        ket = self._state(self._at + (self._peek() == "|"), ">")
        if ket is None:
            inside = self._sum()
            self._expect("|")
            ket = self._state(self._at, ">")
        if ket is None:
            raise Unreadable(f"unknown state {(self._ahead(self._at, '>') or ('',))[0].strip()}".strip())
        self._at = ket[2]
        return between(bra[0], times(times(adjoint(bra[1]), inside), ket[1]), ket[0])


def _reciprocal(formula: Formula) -> Formula:
    if any(m.scalars or m.operators or m.summed or m.swaps for m in formula):
        raise Unreadable("it divides by something other than a number")
    value = sum(monomial.coefficient for monomial in formula)
    if not value:
        raise Unreadable("it divides by zero")
    return number(1 / Fraction(value))
