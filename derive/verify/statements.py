"""Splits a display into equations, and each equation into its sides."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from .nodes import CLOSERS, GAP, LABEL, NO_NUMBER, OPENERS, ROW, TAG, TEXT, Node, spelled

EQUALS = ("=", r"\equiv")
RELATIONS = (*EQUALS, r"\approx", r"\simeq", r"\sim", r"\propto", r"\ne", r"\le", r"\ge", r"\leq", r"\geq")
_JOINERS = ("+", "-", "*", "/", r"\pm", r"\mp")
_PUNCTUATION = (",", ".", ";")
_SPACING = ("&", GAP)
_CONNECTIVE = re.compile(r"[,.;]?(and|where|with|while|sothat|so|hence|thus)?[,.;]?")
_HARMLESS_REMARK = re.compile(r"\(?((\\forall |forall)[\w,']*|(for)?[A-Z,]+(>|\\ne )0)\)?|")


@dataclass
class Statement:
    """An equation or a chain of them. `condition` is whatever stands after it, as in "for i = j"."""

    line: int
    label: str | None = None
    sides: list[list[Node]] = field(default_factory=list)
    relations: list[str] = field(default_factory=list)
    condition: str = ""
    inline: bool = False


@dataclass
class _Row:
    nodes: list[Node] = field(default_factory=list)
    label: str | None = None
    tag: str | None = None
    numbered: bool = True

    @property
    def content(self) -> list[str]:
        return [node.text for node in self.nodes if node.text not in _SPACING]

    @property
    def has_relation(self) -> bool:
        return any(node.text in RELATIONS for node in self.nodes)


def statements_of(display: list[Node]) -> list[Statement]:
    found: list[Statement] = []
    for rows in _paragraphs(_rows(display)):
        labels = [row.label for row in rows if row.label] + [row.tag for row in rows if row.tag]
        first = len(found)
        for piece in _pieces([node for row in rows for node in row.nodes]):
            content = [node for node in piece if node.text not in _SPACING]
            while content and (content[-1].text in _PUNCTUATION or _is_connective(content[-1])):
                content.pop()
            while content and _is_connective(content[0]):
                content.pop(0)
            if len(found) > first and _is_remark(content):
                if not _HARMLESS_REMARK.fullmatch(spelled(content)):
                    for statement in found[first:]:
                        statement.condition += spelled(content)
            elif content:
                found.append(_statement(content, labels[0] if labels else None))
    return found


def _statement(nodes: list[Node], label: str | None) -> Statement:
    statement = Statement(nodes[0].line, label, [[]])
    for node in nodes:
        if node.text not in RELATIONS:
            statement.sides[-1].append(node)
        elif statement.sides[-1] or not statement.relations:  # some repeat the sign after a line break
            statement.sides.append([])
            statement.relations.append(node.text)
    return statement


def _rows(display: list[Node]) -> list[_Row]:
    rows = [_Row()]
    depth = 0
    for node in display:
        depth += node.text.startswith(r"\begin{") - node.text.startswith(r"\end{")
        if node.text == ROW and depth == 0:
            rows.append(_Row())
        elif node.text == LABEL:
            rows[-1].label = rows[-1].label or node.arguments[0][0].text
        elif node.text == TAG:
            rows[-1].tag = node.arguments[0][0].text
        elif node.text == NO_NUMBER:
            rows[-1].numbered = False
        else:
            rows[-1].nodes.append(node)
    return rows


def _paragraphs(rows: list[_Row]) -> list[list[_Row]]:
    """The rows, grouped so that no equation runs from one group into the next."""
    groups: list[list[_Row]] = []
    written: list[_Row] = []
    upcoming: list[_Row | None] = [None]
    for row in reversed(rows):
        upcoming.append(row if row.has_relation else upcoming[-1])
    complete = False
    for row, following in zip(rows, upcoming[-2::-1], strict=True):
        if not groups or (complete and row.content and _starts_anew(row, written, following)):
            groups.append([])
            written, complete = [], False
        groups[-1].append(row)
        if row.content:
            if written and row.content[0] in _JOINERS and written[-1].nodes[-1].text == row.content[0]:
                written[-1].nodes.pop()  # a sign repeated after the line break counts once
            written.append(row)
            complete = complete or row.has_relation
    return groups


def _starts_anew(row: _Row, before: list[_Row], following: _Row | None) -> bool:
    first, last = row.content[0], before[-1].content[-1]
    if first in RELATIONS or last in (*_JOINERS, *RELATIONS, *OPENERS):
        return False
    if last in _PUNCTUATION:
        return row.has_relation or following is not None
    if first in _JOINERS:
        indented = row.nodes[0].text in _SPACING and before[0].nodes[0].text not in _SPACING
        aligned = any(
            a.text == "&" and b.text in RELATIONS for a, b in zip(row.nodes, row.nodes[1:], strict=False)
        )
        return first == "-" and row.has_relation and not indented and (before[-1].numbered or aligned)
    return row.has_relation or (following is not None and following.content[0] in (*RELATIONS, "+"))


def _pieces(nodes: list[Node]) -> Iterator[list[Node]]:
    """Cuts at commas, at words, and at the gaps that lie between two equations or before a remark."""
    start = depth = 0
    related = False
    for at, node in enumerate(nodes):
        text = node.text
        depth += (text in OPENERS or text.startswith(r"\begin{")) - (
            text in CLOSERS or text.startswith(r"\end{")
        )
        related = related or text in RELATIONS
        if depth > 0 or not related or at == start:
            continue
        if text in (",", ";"):
            yield nodes[start:at]
            start, related = at + 1, False
        elif nodes[at - 1].text not in (*_SPACING, *_JOINERS, *RELATIONS) and _is_break(nodes, at):
            yield nodes[start:at]
            start, related = at, False
    yield nodes[start:]


def _is_break(nodes: list[Node], at: int) -> bool:
    if nodes[at].text == TEXT:
        return True
    if nodes[at].text not in _SPACING:
        return False
    rest = [node for node in nodes[at : at + 200] if node.text not in _SPACING]
    if not rest or rest[0].text in (*RELATIONS, "+", "*", "/", *CLOSERS):
        return False
    if rest[0].text in (TEXT, r"\forall") or _COMPARISON.match(spelled(rest[:12])):
        return True
    # Side by side on one line, as in "a &= b & c &= d".
    on_line = [node.text for node in rest if node.line == nodes[at].line]
    return (
        nodes[at - 1].line == nodes[at].line and rest[0].text != "-" and any(t in RELATIONS for t in on_line)
    )


_COMPARISON = re.compile(r"\(?[a-zA-Z]'*(,[a-zA-Z]'*)*(=|<|>|\\(ne|in|le|ge|leq|geq) )")


def _is_connective(node: Node) -> bool:
    return node.text == TEXT and bool(_CONNECTIVE.fullmatch(spelled([node])))


def _is_remark(nodes: list[Node]) -> bool:
    if not any(node.text in RELATIONS for node in nodes) or nodes[0].text in (TEXT, r"\forall"):
        return True
    return bool(_COMPARISON.match(spelled(nodes))) and not any(node.arguments for node in nodes)
