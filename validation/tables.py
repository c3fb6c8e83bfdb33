"""Markdown tables and error statistics."""

import re
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

MISSING = "–"
GREEK = {"Sigma": "Σ", "Pi": "Π", "Delta": "Δ"}
SUPERSCRIPTS = str.maketrans("123+-o", "¹²³⁺⁻°")


def number(value: float | None, form: str = ".2f") -> str:
    return MISSING if value is None else format(value, "z" + form if form[0] == "." else "+z" + form[1:])


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(cells: Sequence[Any]) -> str:
        if len(cells) != len(header):
            raise ValueError(f"the row {cells} does not fit the header {header}")
        texts = (number(cell) if cell is None or isinstance(cell, float) else str(cell) for cell in cells)
        return "| " + " | ".join(texts) + " |"

    return "\n".join([line(header), line(["---"] * len(header)), *map(line, rows)])


def term_symbol(term: str) -> str:
    body = re.sub("|".join(GREEK), lambda name: GREEK[name[0]], term[1:])
    body = re.sub("[-+o]$", lambda mark: mark[0].translate(SUPERSCRIPTS), body)
    return term[0].translate(SUPERSCRIPTS) + body


def errors(values: Iterable[float | None], exact: Iterable[float | None]) -> list[float]:
    return [a - b for a, b in zip(values, exact, strict=True) if a is not None and b is not None]


def mean_error(differences: Sequence[float]) -> float | None:
    return fmean(map(abs, differences)) if differences else None


def largest_error(differences: Sequence[float]) -> float | None:
    """The error of largest size, with its sign."""
    return max(differences, key=abs, default=None)


def mean_and_largest(differences: Sequence[float]) -> str:
    return f"{number(mean_error(differences))} ({number(largest_error(differences), '+.2f')})"
