"""Verifies a document: has each of its equations checked in turn, and reports."""

from dataclasses import replace

from ..errors import DerivationError
from ..language.limits import Refusal, Unreadable
from ..language.lines import origin_of
from ..language.notation import Notation
from .displays import UNKNOWN_ENVIRONMENT, UNREAD_FILE, Declaration, Item, Unread
from .documents import read_document
from .page import Written
from .projects import Project
from .report import SKIPPED, Equation, Report
from .statements import Statement
from .verifier import check, is_worth_checking


def verify(text: str, notation: Notation, project: Project | None = None) -> Report:
    """The document's own declarations and definitions are added to `notation`."""
    items = read_document(text, project)
    _require_something_readable(items)
    report = Report(_file=project.main.name if project else None)
    for item in items:
        if isinstance(item, Declaration):
            try:
                notation.declare(item.text)
            except DerivationError as error:
                raise Refusal(item.line, str(error)) from None
        elif isinstance(item, Unread):
            report.equations.append(_placed(Equation(item.label, item.line, SKIPPED, item.cause)))
            report._written.append(Written(item))
        elif item.inline and not is_worth_checking(item, notation):
            report.inline_lines += [item.line] * (report.inline_lines[-1:] != [item.line])
        else:
            try:
                equation = check(item, notation)
            except Unreadable as reason:
                equation = Equation(item.label, item.line, SKIPPED, str(reason))
            report._written.append(Written(item, [finding.line for finding in equation.findings]))
            report.equations.append(_placed(equation))
    return report


def _require_something_readable(items: list[Item]) -> None:
    """Damage is the answer if it is all that there is."""
    unread = [item for item in items if isinstance(item, Unread)]
    damaged = [item for item in unread if not item.cause.startswith((UNREAD_FILE, UNKNOWN_ENVIRONMENT))]
    if damaged and not any(isinstance(item, Statement) for item in items):
        raise Refusal(damaged[0].line, damaged[0].cause)


def _placed(equation: Equation) -> Equation:
    """With plain numbers for lines, and their files beside them."""
    origin = origin_of(equation.line)
    findings = []
    for finding in equation.findings:
        if finding.line is not None:
            file = origin_of(finding.line).file
            finding = replace(finding, line=int(finding.line), file=file if file != origin.file else None)
        findings.append(finding)
    equation.file, equation.cell, equation.included = origin.file, origin.cell, bool(origin.within)
    return replace(equation, line=int(equation.line), findings=findings)
