"""Finds the equations and the declarations in a LaTeX or plain-text file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import DerivationError
from ..language import limits
from ..language.limits import Refusal
from ..language.nodes import nodes_of
from ..language.plain_text import plain_nodes
from ..language.tokens import PARAGRAPH, Macro, Stream, Token, tokenise
from .statements import Statement, statements_of

_DISPLAYS = (
    r"(equation|align|alignat|flalign|gather|multline|eqnarray|displaymath|dmath|IEEEeqnarray|empheq)\*?"
)
_DISPLAY = re.compile(rf"\\begin\{{{_DISPLAYS}\}}")
_WITH_ARGUMENT = ("alignat", "IEEEeqnarray", "empheq")
_CLOSERS = {r"\[": r"\]", "$$": "$$", r"\(": r"\)", "$": "$", r"\begin{math}": r"\end{math}"}
_INLINE = (r"\(", "$", r"\begin{math}")
_DECLARATION = re.compile(r"[%#]+\s*mradc\s*:(.*)", re.IGNORECASE)
_MARKS_OF_LATEX = re.compile(rf"\\documentclass|\\begin\s*\{{(document|{_DISPLAYS})\}}|(?<!\\)\\\[|\$")
_DEFINITION = re.compile(r"\s*\\((re)?newcommand|providecommand|def|let)\b")
_LABELLED = re.compile(r"\s*(?:([\w.:+'-]+):(?!=)\s|\(([\w.]*\d\w*)\)\s)")


class Declaration(NamedTuple):
    line: int
    text: str


class Inclusion(NamedTuple):
    """A file that the document takes in, and the verifier does not."""

    line: int
    name: str


Item = Statement | Declaration | Inclusion


def read_document(text: str) -> list[Item]:
    if len(text) > limits.FILE_CHARACTERS:
        raise DerivationError(f"the input is longer than the limit of {limits.FILE_CHARACTERS} characters")
    text = re.sub(r"\r\n?", "\n", text).translate(dict.fromkeys(map(ord, "\ufeff\u200b")))
    is_latex = _MARKS_OF_LATEX.search(re.sub(r"(?m)(?<!\S)(#(?!\d)|%).*", "", text))
    return list(_read_latex(text) if is_latex else _read_plain(text))


def _read_latex(text: str) -> Iterator[Item]:
    stream = Stream(tokenise(text))
    for token in stream:
        if token.text == r"\end{document}":
            return
        if declared := _DECLARATION.match(token.text):
            yield Declaration(token.line, declared[1])
        elif token.text in (r"\input", r"\include", r"\subfile"):
            yield Inclusion(token.line, "".join(part.text for part in stream.argument(token)))
        elif token.text in _CLOSERS or _DISPLAY.match(token.text):
            if any(name in token.text for name in _WITH_ARGUMENT):
                stream.optional(token)
                stream.argument(token)
            tokens = _mathematics(stream, token)
            yield from (
                Declaration(t.line, found[1]) for t in tokens if (found := _DECLARATION.match(t.text))
            )
            inline = token.text in _INLINE
            if not inline or any(part.text == "=" for part in tokens):
                for statement in statements_of(nodes_of(tokens)):
                    statement.inline = inline
                    yield statement


def _mathematics(stream: Stream, opener: Token) -> list[Token]:
    closer = _CLOSERS.get(opener.text) or opener.text.replace("begin", "end", 1)
    stream.in_math = True
    tokens: list[Token] = []
    depth = 0
    for token in stream:
        depth += (token.text == "{") - (token.text == "}")
        if token.text == "$$" and closer == "$" and depth <= 0:  # one formula ends and the next begins
            token = token._replace(text="$")
            stream.push([token])
        if token.text == closer and (depth <= 0 or closer != "$"):
            stream.in_math = False
            return tokens
        if _DISPLAY.match(token.text) or (token.text == PARAGRAPH and closer == "$"):
            break
        tokens.append(token)
    raise Refusal(opener.line, f"{opener.text} is not closed by {closer}")


def _read_plain(text: str) -> Iterator[Item]:
    """An equation goes on while lines start with a sign or are indented without an equals sign."""
    macros: dict[str, Macro] = {}
    lines: list[str] = []
    start = 0
    for number, line in enumerate([*text.split("\n"), None], start=1):
        content = "" if line is None else line if _DEFINITION.match(line) else re.split("[#%]", line)[0]
        declared = _DECLARATION.search(line or "")
        if lines and (line is None or declared or (content.strip() and not _continues(lines, content))):
            yield from _plain_statements("\n".join(lines), start, macros)
            lines = []
        if declared:
            yield Declaration(number, declared[1])
        if _DEFINITION.match(content):
            list(Stream(tokenise(content, number), macros))
        elif lines or content.strip():
            start = start if lines else number
            lines.append(content)


def _continues(lines: list[str], line: str) -> bool:
    last = next(earlier for earlier in reversed(lines) if earlier.strip()).rstrip()
    if line.lstrip()[0] in "=+*&" or last[-1] in "=+-*([\\":
        return True
    return "=" not in line and (line[0].isspace() or line[0] in "-−") and not _DEFINITION.match(line)


def _plain_statements(text: str, line: int, macros: dict[str, Macro]) -> list[Statement]:
    labelled = _LABELLED.match(text + " ")
    if labelled:
        text = "\n" * labelled[0].count("\n") + text[labelled.end() :]
    statements = statements_of(plain_nodes(text, line, macros))
    for statement in statements if labelled else ():
        statement.label = labelled and (labelled[1] or labelled[2])
    return statements
