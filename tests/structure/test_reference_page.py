"""The reference of the public interface."""

import runpy
from pathlib import Path

import mradc

DOCS = Path(__file__).parents[2] / "docs"
SCRIPT = runpy.run_path(str(DOCS / "update_reference.py"))


def test_the_page_is_current():
    is_current = (DOCS / "reference.md").read_text(encoding="utf-8") == SCRIPT["page"]()
    assert is_current, "run python docs/update_reference.py"


def test_every_public_name_is_listed_and_described():
    entries = {heading.partition("(")[0]: item for _, heading, item in SCRIPT["entries"]()}
    assert {f"mradc.{name}" for name in mradc.__all__} | {"MRADC.kernel", "States.strengths"} <= set(entries)
    assert [name for name, item in entries.items() if not item.__doc__] == []
