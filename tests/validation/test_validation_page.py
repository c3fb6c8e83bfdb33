import csv
import warnings

import pytest

from mradc.base.errors import MRADCWarning
from validation.__main__ import main
from validation.cuts import CHOSEN, key_for
from validation.molecules import ROOT
from validation.pairs import set_pairs
from validation.run import Run, read_records, write_records
from validation.sets import CLOSED_SHELLS, VALENCE
from validation.solving import stored_roots
from validation.studies import accuracy
from validation.tables import MISSING


def page_from(results, folder):
    assert main(["--page-only", "--results", str(results), "--page", str(folder / "page.md")]) == 0
    return (folder / "page.md").read_text(encoding="utf-8")


def test_the_committed_page_follows_from_the_committed_results(tmp_path):
    expected = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    assert page_from(ROOT / "validation" / "results", tmp_path) == expected
    listed = "figures/accuracy.csv"
    assert (tmp_path / listed).read_bytes() == (ROOT / "docs" / listed).read_bytes()


WATER = [[1, "B1", 7.726, 0.9, 20.0, 0.064], [3, "B1", 6.948, 0.9, 20.0, 0.0]]


def rows_of(text):
    return [line.strip("| ").split(" | ") for line in text.splitlines()[2:]]


def test_the_tables_count_what_is_missing_and_compare_on_shared_states(tmp_path):
    records = {
        CLOSED_SHELLS.key("water", "mr-adc(2)"): {"roots": WATER, "seconds": 4.0},
        CLOSED_SHELLS.key("water", "mr-adc(2)-p"): {"roots": WATER[:1], "seconds": 6.0},
    }
    write_records(tmp_path, "accuracy", records)
    report = accuracy.report(tmp_path, tmp_path)
    singles = rows_of(report["summary"])[0]
    assert singles[1:] == ["52", MISSING, "0.20 (-0.30), n = 2", "**0.10 (+0.10), n = 1**", MISSING, MISSING]
    assert rows_of(report["others"])[0][2] == "0.03 / 0.10, n = 1"
    assert report["strengths"] == {"count": 1, "mean": "0.010", "largest": "+0.010"}
    assert "water ¹A2 (9.41 eV)" in report["unmatched"][0]
    assert "all of `core`" in report["missing"][1]
    assert report["missing"][1].startswith("MR-ADC(2): ammonia, dinitrogen")
    with (tmp_path / "accuracy.csv").open() as file:
        first = next(csv.DictReader(file))
    assert [first[name] for name in ("term", "best", "mr-adc(1)", "mr-adc(2)")] == [
        "1B1",
        "7.626",
        "",
        "7.726",
    ]


def test_results_with_other_cuts_are_not_shown():
    records = {key_for("quest water", "mr-adc(2)", CHOSEN._replace(h=0.5)): {"roots": WATER}}
    assert not any(pair.computed for pair in set_pairs(CLOSED_SHELLS, records, "mr-adc(2)"))
    records = {key_for("quest water", "mr-adc(2)", CHOSEN): {"roots": WATER}}
    assert set_pairs(CLOSED_SHELLS, records, "mr-adc(2)")[0].root.energy == 7.726


@pytest.mark.slow
def test_a_stored_result_is_what_the_code_computes(tmp_path):
    VALENCE.keep(Run(tmp_path, cache=tmp_path), "water", "mr-adc(2)-p")
    key = VALENCE.key("water", "mr-adc(2)-p")
    computed, stored = (
        [root.energy for root in stored_roots(read_records(folder, "accuracy")[key])]
        for folder in (tmp_path, ROOT / "validation" / "results")
    )
    assert len(computed) == 3 and computed == pytest.approx(stored, abs=0.002)


def test_a_failure_loses_nothing_and_resuming_does_only_the_rest(tmp_path):
    def warn():
        warnings.warn("large amplitude", MRADCWarning, stacklevel=1)
        return {"value": 1}

    def fail():
        raise RuntimeError("no convergence")

    first = Run(tmp_path)
    first.keep("study", "a", warn)
    first.keep("study", "b", fail)
    assert first.failed == ["b"]
    second = Run(tmp_path, resume=True, only=["a", "b"])
    for key in "abc":
        second.keep("study", key, lambda: {"value": 2})
    records = read_records(tmp_path, "study")
    assert {key: record["value"] for key, record in records.items()} == {"a": 1, "b": 2}
    assert records["a"]["warnings"] == ["large amplitude"]


def test_bad_input_is_named(tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["qest"])
    assert "unknown study 'qest'" in capsys.readouterr().err
    (tmp_path / "dimer.json").write_text('{"format": 99}')
    assert main(["--page-only", "--results", str(tmp_path), "--page", str(tmp_path / "page.md")]) == 2
    assert "format 99" in capsys.readouterr().err


def test_results_that_do_not_fill_the_page_are_named(tmp_path, capsys):
    write_records(tmp_path, "accuracy", read_records(ROOT / "validation" / "results", "accuracy"))
    assert main(["--page-only", "--results", str(tmp_path), "--page", str(tmp_path / "page.md")]) == 2
    assert "add --resume" in capsys.readouterr().err
