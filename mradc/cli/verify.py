"""mradc verify: check hand-derived equations."""

import argparse
import json
from pathlib import Path

from mradc.derive.verify.report import SKIPPED
from mradc.equations import verify_equations


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="LaTeX, Markdown, reStructuredText, a notebook or plain text")
    parser.add_argument("--method", help="the method that a block without an order belongs to (default: any)")
    parser.add_argument("--kind", help="ee, ip or ea, for the names of blocks (default: any)")
    add_notation_arguments(parser)
    parser.add_argument("--strict", action="store_true", help="exit with 1 if an equation is skipped, too")
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object")


def add_notation_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--declare",
        action="append",
        default=[],
        metavar="'NAME = MEANING'",
        help="other letters or names, as in 'active = t u v w', 'g = chemist' or 'A = M'; may be repeated",
    )
    parser.add_argument("--theory", type=Path, metavar="FILE", help="a theory file (default: MR-ADC)")


def execute(arguments: argparse.Namespace) -> int:
    report = verify_equations(
        arguments.file,
        declare=arguments.declare,
        method=arguments.method,
        kind=arguments.kind,
        theory=arguments.theory,
    )
    print(json.dumps(report.to_dict(), indent=2) if arguments.json else report)
    return 0 if report.passed and not (arguments.strict and report.count(SKIPPED)) else 1
