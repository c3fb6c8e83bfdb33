"""Write the validation page from the stored results."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, UndefinedError

from validation.studies import accuracy, beryllium, c2, dimer, lif, spaces, theories

STUDIES = {
    "dimer": dimer,
    "beryllium": beryllium,
    "lif": lif,
    "c2": c2,
    "accuracy": accuracy,
    "spaces": spaces,
    "theories": theories,
}


def write_page(results: Path, page: Path) -> None:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    reports = {name: study.report(results, page.parent / "figures") for name, study in STUDIES.items()}
    try:
        text = environment.get_template("page.md.jinja").render(**reports)
    except UndefinedError as error:
        raise ValueError(f"the page needs results that {results} lacks ({error}): add --resume") from None
    page.write_text(text, encoding="utf-8")
