"""Rules that all source files of the package keep. The layers are checked by import-linter."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[2]
WRITTEN = sorted(
    path for folder in ("mradc", "derive", "templates") for path in (ROOT / folder).rglob("*.py")
)
TREES = {path.relative_to(ROOT): ast.parse(path.read_bytes()) for path in WRITTEN}


def nodes(kind):
    return [(path, node) for path, tree in TREES.items() for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, node in nodes(ast.ClassDef):
        homes[node.name].append(str(path))
    assert "MRADC" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_every_module_and_class_says_what_it_is_for():
    described = nodes(ast.Module | ast.ClassDef)
    assert [f"{path} {getattr(n, 'name', '')}" for path, n in described if not ast.get_docstring(n)] == []


def test_the_package_does_not_know_the_kind_that_the_example_adds():
    folders = ("mradc", "derive", "templates", "generated")
    suffixes = (".py", ".toml", ".jinja", ".json", ".md")
    sources = [path for each in folders for path in (ROOT / each).rglob("*") if path.suffix in suffixes]
    words = re.compile(rb"(?<![a-z])dip(?![a-z])|double[\s_-]+ioni[sz]ation", re.IGNORECASE)
    assert words.search((ROOT / "examples" / "theories" / "double-ionisation.toml").read_bytes())
    assert [str(path) for path in sources if words.search(path.read_bytes())] == []


def test_only_the_entry_points_lie_outside_a_layer():
    assert {path.name for path in (ROOT / "mradc").glob("*.py")} == {"__init__.py", "__main__.py"}


def test_no_module_takes_a_name_from_a_package_that_holds_it():
    """That is the one kind of circle that import-linter's check of siblings does not see."""
    found = []
    for path, node in nodes(ast.ImportFrom):
        if node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
        else:
            source = Path(re.sub(r"^mradc\.(?=derive|templates)", "", node.module).replace(".", "/"))
        if source in path.parents:
            modules = {each.stem for each in (ROOT / source).iterdir()} | {"__version__"}
            found += [f"{path}: {alias.name}" for alias in node.names if alias.name not in modules]
    assert found == []
