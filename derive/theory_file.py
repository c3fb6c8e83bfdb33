"""Reads and checks a theory file. It is TOML, so nothing in it is executed."""

import hashlib
import json
import re
import tomllib
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any

from .algebra.hamiltonian import zeroth_order_pieces
from .algebra.indices import CORE, EXTERNAL
from .errors import DerivationError
from .theory import (
    AmplitudeClass,
    BlockOrders,
    DeclaredManifold,
    Excitation,
    Member,
    Method,
    Scheme,
    Selector,
    Theory,
    Z,
)

SHIPPED = Path(__file__).with_name("mradc.toml")
FORMAT = 1
HIGHEST_ORDER = 2
LEVELS = {"h0": 0, "h1": 1}
LONGEST_MEMBER = 4  # operators; a longer one would need overlaps beyond the RDM of rank 3
LONGEST_NAME = 60
TITLES = {0: "excitation", -1: "ionisation", 1: "electron attachment"}  # by the change of electron count
_TYPE_NAMES = {str: "a string", list: "a list", dict: "a table", int: "a whole number", float: "a number"}


@cache
def shipped_theory() -> Theory:
    return parse_theory(SHIPPED.read_text(encoding="utf-8"))


def parse_theory(text: str) -> Theory:
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DerivationError(f"the theory file is not valid TOML: {error}") from None
    keys = {"format": int, "name": str, "H0": str, "classes": dict, "amplitudes": dict, "second_order": dict}
    _check(data, "the theory file", keys | {"manifolds": dict, "methods": dict})
    if data["format"] != FORMAT:
        raise DerivationError(
            f"the theory file has format {data['format']}; this release reads format {FORMAT}"
        )
    if not re.fullmatch(r"[\w ()+'.,\[\]-]{1,60}", data["name"]):
        raise DerivationError("the theory's name takes up to 60 letters, digits, blanks and ()[]+-'.,")
    h0 = tuple(piece.strip() for piece in data["H0"].split("+"))
    for piece in h0:
        _known("piece of H0", piece, zeroth_order_pieces())
    _distinct("the pieces of H0", list(h0))
    for section in ("amplitudes", "second_order", "manifolds", "methods"):
        _distinct(f"the names in [{section}]", [name.lower() for name in data[section]])
    classes = tuple(_amplitude_class(name, table) for name, table in data["classes"].items())
    _distinct("the labels of the classes", [group.operators[0].label for group in classes])
    schemes = {name.lower(): _scheme(name, table, classes) for name, table in data["amplitudes"].items()}
    manifolds = {kind.lower(): _manifold(kind, table) for kind, table in data["manifolds"].items()}
    methods = {
        name.lower(): _method(name, table, schemes, manifolds) for name, table in data["methods"].items()
    }
    second_order = {name.lower(): _kept(name, kept, classes) for name, kept in data["second_order"].items()}
    for what, entries in (("manifolds", manifolds), ("methods", methods), ("second_order", second_order)):
        if not entries:
            raise DerivationError(f"[{what}] is empty")
    if "core-external" not in second_order:
        raise DerivationError("[second_order] lacks the key 'core-external', which is the default choice")
    digest = hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]
    return Theory(data["name"], digest, h0, classes, schemes, second_order, manifolds, methods, as_toml(data))


def as_toml(data: Mapping[str, Any]) -> str:
    """A theory file in one fixed layout. A library's layout could change, and the kernels' bytes with it."""

    def inline(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{inline(key)} = {inline(item)}" for key, item in value.items()) + "}"
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    return "".join(f"{key} = {inline(value)}\n" for key, value in data.items())


def _known(what: str, given: str, known: Collection[str]) -> None:
    if given not in known:
        nearest = get_close_matches(given, known, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise DerivationError(f"unknown {what} {given!r}; {hint}known: {', '.join(known)}")


def _check(table: Any, where: str, keys: Mapping[str, type], optional: Collection[str] = ()) -> None:
    if not isinstance(table, dict):
        raise DerivationError(f"{where} must be a table")
    for key, value in table.items():
        _known(f"key in {where}:", key, keys)
        if isinstance(value, bool) or not isinstance(
            value, (int, float) if keys[key] is float else keys[key]
        ):
            raise DerivationError(f"{key} in {where} must be {_TYPE_NAMES[keys[key]]}")
        if isinstance(value, list) and not all(isinstance(item, str) for item in value):
            raise DerivationError(f"{key} in {where} must be a list of strings")
        if keys[key] is float and not 0 <= table[key] < 1:
            raise DerivationError(f"{key} in {where} must be at least 0 and below 1")
    for key in keys:
        if key not in table and key not in optional:
            raise DerivationError(f"{where} lacks the key {key!r}")


def _distinct(what: str, items: list[Any]) -> None:
    for item in items:
        if items.count(item) > 1:
            raise DerivationError(f"{what} hold {item} twice")


def _operators(texts: list[str], where: str, electrons: int) -> tuple[Excitation, ...]:
    operators = [Excitation.parse(text) for text in texts]
    for text, operator in zip(texts, operators, strict=True):
        if operator == Z:
            continue
        _distinct(f"the indices of {text!r} in {where}", text.split())
        if CORE in operator.upper or EXTERNAL in operator.lower or operator.label == Z:
            raise DerivationError(
                f"{text!r} in {where} must create external or annihilate core electrons only"
            )
        if len(operator.upper) - len(operator.lower) != electrons:
            raise DerivationError(f"{text!r} in {where} must change the number of electrons by {electrons}")
        if len(operator.upper + operator.lower) > LONGEST_MEMBER:
            raise DerivationError(
                f"{text!r} in {where} is more than a two-body operator: four indices at most"
            )
    _distinct(f"the operators of {where}", operators)
    return tuple(operators)


def _amplitude_class(name: str, table: Any) -> AmplitudeClass:
    where = f"class {name}"
    _check(table, where, {"operators": list, "cut": str})
    operators = _operators(table["operators"], where, 0)
    if Z in operators or len({operator.label for operator in operators}) != 1:
        raise DerivationError(f"{where} needs operators that share their core and external indices")
    return AmplitudeClass(name, tuple(sorted(operators, key=lambda kind: len(kind.upper))), table["cut"])


def _scheme(name: str, table: Any, classes: tuple[AmplitudeClass, ...]) -> Scheme:
    where = f"[amplitudes.{name}]"
    optional = {"cut_by_trace": list, "resolvent": list}
    _check(table, where, {"highest_order": int, "strings": str, "thresholds": dict} | optional, optional)
    _known(f"strings in {where}:", table["strings"], ("plain", "gno"))
    cuts = dict.fromkeys([*table["thresholds"], *(group.cut for group in classes)], float)
    _check(table["thresholds"], f"the thresholds of {where}", cuts)
    by_trace, resolvent = (tuple(table.get(key, ())) for key in ("cut_by_trace", "resolvent"))
    for named in by_trace + resolvent:
        _known(f"class in {where}:", named, [group.name for group in classes])
    if resolvent and table["highest_order"] > 1:
        raise DerivationError(f"{where} uses the resolvent, so its highest_order must be 1")
    return Scheme(table["highest_order"], table["strings"], by_trace, resolvent, table["thresholds"])


def _kept(name: str, kept: Any, classes: tuple[AmplitudeClass, ...]) -> tuple[Excitation, ...]:
    available = tuple(operator for group in classes for operator in group.operators)
    if kept == "all":
        return available
    _check({name: kept}, "[second_order]", {name: list})
    operators = _operators(kept, f"second_order.{name}", 0)
    for operator in operators:
        if operator not in available:
            raise DerivationError(f"{operator} in second_order.{name} is in no class of T")
    return operators


def _probe(text: str, where: str) -> tuple[int, int]:
    """Its numbers of creators and annihilators."""
    tokens = text.split()
    creates = [token.endswith("+") for token in tokens]
    letters = {token[0] for token in tokens if re.fullmatch(r"[pqrs]\+?", token)}
    if len(tokens) not in (1, 2) or len(letters) < len(tokens) or creates == [False, True]:
        raise DerivationError(
            f"the probe {text!r} in {where} must be one of 'p', 'p+', 'p+ q', 'p q' and 'p+ q+'"
        )
    return creates.count(True), creates.count(False)


def _check_name(what: str, name: str) -> None:
    if not name.isprintable() or name != name.strip() or not 0 < len(name) <= LONGEST_NAME:
        raise DerivationError(
            f"{what} {name!r} must have 1 to {LONGEST_NAME} printable characters, and no blank at either end"
        )


def _manifold(kind: str, table: Any) -> DeclaredManifold:
    _check_name("the kind", kind)
    where = f"[manifolds.{kind}]"
    _check(table, where, {"probe": str, "title": str, "h0": list, "h1": list}, ["title", "h1"])
    creators, annihilators = _probe(table["probe"], where)
    title = table.get("title", TITLES.get(creators - annihilators, kind))
    _check_name(f"in {where}, the title", title)
    members = [
        Member(operator, level)
        for name, level in LEVELS.items()
        for operator in _operators(table.get(name, []), where, creators - annihilators)
    ]
    _distinct(f"the operators of {where}", [member.operator for member in members])
    if not table["h0"]:
        raise DerivationError(f"h0 in {where} is empty")
    if Member(Z, 1) in members:
        raise DerivationError(f"Z in {where} belongs to h0")
    for name, level in LEVELS.items():
        _distinct(f"the labels of {name} in {where}", [m.operator.label for m in members if m.level == level])
    return DeclaredManifold((creators, annihilators), tuple(members), title)


def _selector(text: str, where: str, manifolds: Mapping[str, DeclaredManifold]) -> Selector:
    if text.strip() in LEVELS:
        return LEVELS[text.strip()]
    known = {member.operator for manifold in manifolds.values() for member in manifold.members}
    if Excitation.parse(text) not in known:
        raise DerivationError(f"{text!r} in {where} is not h0, h1 or a member of a manifold")
    return Excitation.parse(text)


def _block_orders(
    table: Mapping[str, int], where: str, manifolds: Mapping[str, DeclaredManifold]
) -> BlockOrders:
    orders: BlockOrders = {}
    for key, order in table.items():
        if key.count("-") != 1:
            raise DerivationError(f"the block {key!r} of {where} must name two sides, as in h0-h1")
        bra, ket = (_selector(side, where, manifolds) for side in key.split("-"))
        if (bra, ket) in orders or (ket, bra) in orders:
            raise DerivationError(f"{where} gives the block {key} twice")
        orders[bra, ket] = order
    if (0, 0) not in orders:
        raise DerivationError(f"{where} lacks the block h0-h0")
    return orders


def _usual_properties(moments: Mapping[Selector, int]) -> BlockOrders:
    """h0-h0 has the order of the moments, and each side in h1 takes one off."""
    highest = moments.get(LEVELS["h0"], max(moments.values(), default=0))
    return {(bra, ket): highest - bra - ket for bra, ket in ((0, 0), (0, 1), (1, 1)) if bra + ket <= highest}


def _method(
    name: str, table: Any, schemes: Mapping[str, Scheme], manifolds: Mapping[str, DeclaredManifold]
) -> Method:
    where = f"method {name}"
    _check(table, where, {"M": dict, "moments": dict, "B": dict, "amplitudes": str, "h": float}, ["B"])
    scheme = table["amplitudes"].lower()
    _known(f"amplitudes in {where}:", scheme, [*schemes, "none"])
    for key, order in [*table["M"].items(), *table["moments"].items(), *table.get("B", {}).items()]:
        if type(order) is not int or not 0 <= order <= HIGHEST_ORDER:
            raise DerivationError(f"the order of {key} in {where} must be 0, 1 or 2, not {order!r}")
    matrix = _block_orders(table["M"], f"M in {where}", manifolds)
    if ((0, 1) in matrix or (1, 0) in matrix) and all(bra != ket or bra == 0 for bra, ket in matrix):
        raise DerivationError(f"M in {where} couples h0 to h1, but lacks the block h1-h1")
    moments = {_selector(key, where, manifolds): order for key, order in table["moments"].items()}
    if "B" in table:
        properties = _block_orders(table["B"], f"B in {where}", manifolds)
    else:
        properties = _usual_properties(moments)
    method = Method(matrix, moments, properties, None if scheme == "none" else scheme, float(table["h"]))
    if scheme != "none" and method.highest_order > schemes[scheme].highest_order:
        raise DerivationError(
            f"{where} reaches order {method.highest_order}, beyond the highest_order of amplitudes {scheme!r}"
        )
    return method
