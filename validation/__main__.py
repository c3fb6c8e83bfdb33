"""Recompute the validation studies and rewrite docs/validation.md."""

import argparse
import sys
from pathlib import Path

from validation.molecules import ROOT
from validation.page import STUDIES, write_page
from validation.run import Run


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)} (default: all)")
    parser.add_argument("--resume", action="store_true", help="skip calculations whose result is stored")
    parser.add_argument(
        "--only", action="append", metavar="PATTERN", help="only calculations named like '* water *'"
    )
    parser.add_argument("--cache", type=Path, metavar="FOLDER", help="keep CASSCF orbitals here between runs")
    parser.add_argument("--page-only", action="store_true", help="compute nothing")
    parser.add_argument("--results", type=Path, default=ROOT / "validation" / "results", metavar="FOLDER")
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "validation.md", metavar="FILE")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.studies if name not in STUDIES]:
        parser.error(f"unknown study {unknown[0]!r}: choose from {', '.join(STUDIES)}")
    run = Run(arguments.results, arguments.cache, arguments.resume, arguments.only)
    try:
        for name in [] if arguments.page_only else arguments.studies or STUDIES:
            STUDIES[name].compute(run)
        write_page(arguments.results, arguments.page)
    except (ValueError, OSError) as error:
        print(f"validation: {error}", file=sys.stderr)
        return 2
    if run.failed:
        print(f"These failed, and keep any earlier result: {'; '.join(run.failed)}", file=sys.stderr)
    return 1 if run.failed else 0


if __name__ == "__main__":
    sys.exit(main())
