"""Rewrites the tables of options.md from the declarations of the options: `python docs/update_options.py`."""

import re
from pathlib import Path

from mradc.base.declarations import Section
from mradc.jobs import Job

PAGE = Path(__file__).with_name("options.md")
HEAD = "| key | default | meaning |\n| --- | --- | --- |\n"


def table(section: Section) -> str:
    rows = []
    for name, entry in Job.entries(section).items():
        meaning = ". ".join(filter(None, (entry.help, entry.more))).replace("|", "\\|")
        rows.append(f"| `{name}` | {entry.default_text} | {meaning} |\n".replace("|  |", "| |"))
    return HEAD + "".join(rows)


def updated(page: str) -> str:
    """The page with the first table of keys under each section's heading made anew."""
    for section in filter(Job.entries, Section):
        heading = rf"^## {section}\n(?:(?!## ).*\n)*?"
        found = re.search(rf"{heading}({re.escape(HEAD)}(?:\|.*\n)*)", page, re.MULTILINE)
        if found is None:
            raise LookupError(f"{PAGE.name} needs a heading '## {section}' with the head of a table below it")
        page = page[: found.start(1)] + table(section) + page[found.end(1) :]
    return page


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
