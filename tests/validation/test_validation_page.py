import warnings

import pytest

from mradc.base.errors import MRADCWarning
from validation.__main__ import main
from validation.cuts import CHOSEN, key_for
from validation.molecules import ROOT
from validation.run import Run, read_records, write_records
from validation.studies import quest


def page_from(results, folder):
    assert main(["--page-only", "--results", str(results), "--page", str(folder / "page.md")]) == 0
    return (folder / "page.md").read_text(encoding="utf-8")


def test_the_committed_page_follows_from_the_committed_results(tmp_path):
    expected = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    assert page_from(ROOT / "validation" / "results", tmp_path) == expected


def test_the_page_names_what_is_missing_and_compares_on_shared_states(tmp_path):
    roots = [[1, "B1", 7.726, 0.9, 20.0, 0.064], [3, "B1", 6.948, 0.9, 20.0, 0.0]]
    write_records(tmp_path, "quest", {key_for("water", "mr-adc(2)"): {"roots": roots}})
    page = page_from(tmp_path, tmp_path)
    assert "| singles | MR-ADC(2) | 2 of 65 | 0.20 | -0.10 | -0.30 |" in page
    assert "0.20 (-0.30) / 0.04 (-0.05), n = 2" in page
    assert "| MR-ADC(2) | 1 of 27 | 0.010 | +0.010 |" in page
    assert "No computed MR-ADC(2) root fits water ¹A2 (9.50 eV), water ¹A1" in page
    assert "MR-ADC(2) has not been computed for ammonia, dinitrogen" in page


def test_results_with_other_cuts_are_not_shown():
    other = CHOSEN._replace(h=0.5)
    records = {key_for("water", "mr-adc(2)", other): {"roots": [[1, "B1", 7.7, 0.9, 20.0, 0.06]]}}
    assert quest.pairs(records, "mr-adc(2)", other)[0].root.energy == 7.7
    assert not any(pair.computed for pair in quest.pairs(records, "mr-adc(2)"))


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
