"""Tables as text and as HTML, and term symbols in type."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Multiplicity, letter, subscript and superscript, as in 3Sigma_g- or 1A".
_TERM = re.compile(r"(\d+)(Sigma|Pi|Delta|Phi|Gamma|[A-Z])_?(\d?[gu]?)([-+o'\"]*)")


@dataclass(frozen=True)
class Column:
    """Formatted cells under a title. Text is set to the left, and numbers to the right."""

    """A title, and cells that are already formatted."""

    title: str
    cells: Sequence[str]
    is_text: bool = False
    holds_terms: bool = False


def numbers(title: str, values: np.ndarray, digits: int, sign: str = "") -> Column:
    """A column of numbers, with a dash for NaN and no minus on a zero."""
    return Column(title, [f"{value:{sign}z.{digits}f}" if np.isfinite(value) else "-" for value in values])


@dataclass(frozen=True)
class Table:
    """Columns, with lines of text above and below them."""

    """Columns between a heading and notes."""

    heading: Sequence[str]
    columns: Sequence[Column]
    notes: Sequence[str] = ()

    def text(self) -> str:
        padded = []
        for column in self.columns:
            cells = [column.title, *column.cells]
            width = max(map(len, cells))
            padded.append([cell.ljust(width) if column.is_text else cell.rjust(width) for cell in cells])
        rows = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        return "\n\n".join("\n".join(part) for part in (self.heading, rows, self.notes) if part)

    def html(self) -> str:
        def cell(tag: str, column: Column, text: str) -> str:
            shown = term_html(text) if column.holds_terms and tag == "td" else html.escape(text)
            return f'<{tag} style="text-align:{"left" if column.is_text else "right"}">{shown}</{tag}>'

        def paragraph(lines: Sequence[str]) -> str:
            return f"<p>{'<br>'.join(map(html.escape, lines))}</p>" if lines else ""

        head = "".join(cell("th", column, column.title) for column in self.columns)
        body = "".join(
            f"<tr>{''.join(cell('td', column, column.cells[row]) for column in self.columns)}</tr>"
            for row in range(len(self.columns[0].cells))
        )
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        return paragraph(self.heading) + table + paragraph(self.notes)


def term_html(term: str) -> str:
    match = _TERM.fullmatch(term)
    if not match:
        return html.escape(term)
    spin, letter, below, above = match.groups()
    letter = f"&{letter};" if len(letter) > 1 else letter
    return f"<sup>{spin}</sup>{letter}<sub>{below}</sub><sup>{html.escape(above)}</sup>"


def term_mathtext(term: str) -> str:
    match = _TERM.fullmatch(term)
    if not match:
        return term
    spin, letter, below, above = match.groups()
    letter = f"\\{letter}" if len(letter) > 1 else letter
    above = above.replace('"', "''").replace("'", "\\prime ")
    scripts = (f"_{{{below}}}" if below else "") + (f"^{{{above}}}" if above else "")
    return f"$^{{{spin}}}\\mathrm{{{letter}{scripts}}}$"
