"""Which settings and which terms differ between two theories."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import lru_cache

from ..algebra.terms import Expression
from ..language.evaluation.normal_form import combination, shortest_form, with_energies, with_fock
from ..language.evaluation.setting import theory_of_method
from ..language.formulas.contracted import formula_of
from ..language.formulas.formula import letters
from ..language.formulas.printer import Printer
from ..theory import Selector, Theory
from .catalogue import MIRRORED, MethodEquation, entries


@dataclass
class Difference:
    """The terms of one equation that only the first theory has, and those that only the second has."""

    kind: str
    equation: str
    removed: list[str]
    added: list[str]
    methods: list[str] = field(default_factory=list)


def setting_differences(first: Theory, second: Theory) -> list[str]:
    before, after = dict(_settings(first)), dict(_settings(second))
    return [
        f"{key}: {before.get(key, 'absent')} -> {after.get(key, 'absent')}"
        for key in before | after
        if before.get(key) != after.get(key)
        and (":" not in key or key.split(":")[0] in before.keys() & after)
    ]


def _settings(theory: Theory) -> Iterator[tuple[str, str]]:
    def listed(items: Sequence[object]) -> str:
        return ", ".join(sorted(map(str, items))) or "none"

    yield "H0", " + ".join(sorted(theory.h0))
    for group in theory.classes:
        yield f"class {group.name}", f"{listed(group.operators)} (cut {group.cut})"
    for name, scheme in theory.schemes.items():
        yield f"amplitudes {name}", "present"
        for key, value in (asdict(scheme) | scheme.thresholds).items():
            if key != "thresholds":
                yield f"amplitudes {name}: {key}", listed(value) if isinstance(value, tuple) else str(value)
    for name, operators in theory.second_order.items():
        yield f"second_order {name}", listed(operators)
    for kind, manifold in theory.manifolds.items():
        yield f"manifold {kind}", "present"
        creators, annihilators = manifold.probe
        yield f"manifold {kind}: probe", f"{creators} creators, {annihilators} annihilators"
        yield f"manifold {kind}: method", manifold.method
        yield f"manifold {kind}: core_method", manifold.core_method
        for level in (0, 1):
            yield (
                f"manifold {kind}: h{level}",
                listed([m.operator for m in manifold.members if m.level == level]),
            )
    for name, method in theory.methods.items():
        matrix, properties = (
            [f"{_side(bra)}-{_side(ket)} = {order}" for (bra, ket), order in orders.items()]
            for orders in (method.matrix, method.properties)
        )
        moments = [f"{_side(side)} = {order}" for side, order in method.moments.items()]
        orders = f"M {listed(matrix)}; moments {listed(moments)}; B {listed(properties)}"
        choices = f"form {method.form}; amplitudes {method.amplitudes or 'none'}; h {method.h}"
        yield f"method {name}", f"{orders}; {choices}"


def _side(selector: Selector) -> str:
    return f"h{selector}" if isinstance(selector, int) else str(selector)


def term_differences(
    theories: tuple[Theory, Theory], methods: Sequence[tuple[str, str]], kinds: Sequence[str], latex: bool
) -> list[Difference]:
    """Each pair of `methods` names one in each theory. An equation that a theory lacks has no terms there."""
    found: dict[object, Difference] = {}
    printer = Printer(latex)
    for kind in kinds:
        for names in methods:
            sides = [
                {_key(e): e for e in entries(t, name, kind)} for t, name in zip(theories, names, strict=True)
            ]
            for key, entry in (sides[1] | sides[0]).items():
                first, second = (
                    theory_of_method(theory, name) if key in side else None
                    for theory, name, side in zip(theories, names, sides, strict=True)
                )
                changes = _changes(entry, first, second)
                if any(changes):
                    reserved = [letter.name for letter in letters([entry.left()])]
                    removed, added = (printer.terms(formula_of(part), reserved) for part in changes)
                    difference = Difference(kind, printer.factor(entry.left()), removed, added)
                    known = found.setdefault((kind, key, *removed, None, *added), difference)
                    known.methods.append(" -> ".join(dict.fromkeys(names)))
    return list(found.values())


def _key(entry: MethodEquation) -> MethodEquation:
    return entry._replace(sides=tuple(sorted(entry.sides))) if entry.part in MIRRORED else entry


@lru_cache(maxsize=4096)
def _changes(
    entry: MethodEquation, first: Theory | None, second: Theory | None
) -> tuple[Expression, Expression]:
    if first and second and _algebra(first, entry.order) == _algebra(second, entry.order):
        return {}, {}
    before, after = (
        with_fock(with_energies(entry.expression(theory), theory)) if theory else {}
        for theory in (first, second)
    )
    shared = {term: weight for term, weight in before.items() if after.get(term) == weight}
    removed, added = (shortest_form(combination((1, side), (-1, shared)), False) for side in (before, after))
    return removed, added


def _algebra(theory: Theory, order: int) -> object:
    """All that the terms of an equation of one order depend on."""
    amplitudes = [sorted(theory.amplitude_operators(n)) for n in range(1, order + 1)]
    return sorted(theory.h0), theory.form, amplitudes
