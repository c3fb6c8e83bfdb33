"""The pages on running jobs, and the example jobs."""

import json
import re
import runpy
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest
from results import test_results_pages as pages

import mradc
from mradc.cli import main
from mradc.jobs import Job, load_job, read_frames, run_job
from mradc.jobs.checks import check_job
from mradc.reference.molecule.basis import read_basis_file
from mradc.reference.sources.fcidump import read_fcidump

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
# Sokolov, J. Chem. Phys. 149, 204113 (2018): the lowest MR-ADC(1) state of each term, in eV.
C2_PAPER = {
    **{"1Pi_u": 1.97, "1Delta_g": 4.08, "1Sigma_g+": 4.04, "1Pi_g": 5.98},
    **{"3Pi_u": 0.64, "3Sigma_g-": 3.17, "3Sigma_u+": 1.28, "3Pi_g": 3.57, "3Delta_u": 7.17},
}
LOWEST_TERMS = {
    "ar_l_edge": "3Po 3Po 3Po 1Po 1Po 1Po",
    "c2": "3Pi_u 3Pi_u",
    "c2_ea": "2Sigma_g+ 2Pi_u 2Pi_u 2Sigma_u+",
    "co_xas": "1Pi 1Pi 1Sigma+",
    "h2o2_dichroism": "1A 1B",
    "lif": "1Sigma+",
    "lih_excited_absorption": "1Sigma+ 1Pi 1Pi",
    "lih_polarisability": "1Sigma+",
    "mg_phosphorescence": "3Po 3Po 3Po 1Po 1Po 1Po",
    "no2_g_values": "2B1",
    "o2": "1Delta_g 1Delta_g 1Sigma_g+",
    "o2_zero_field": "1Delta_g 1Delta_g 1Sigma_g+",
    "water_double_ionisation": "1A1 3B1 1B1",
    "water_emission": "2A1",
    "water_ip": "2B1 2A1 2B2",
    "water_pump_probe": "1A1 1B2",
    "water_scattering": "1A1 1B2",
    "water_two_photon": "1B1 1A2 1A1",
    "water_xps": "2A1",
}


@pytest.mark.slow
def test_tutorial(tmp_path, monkeypatch, capsys):
    pages.test_examples("running.md", tmp_path, monkeypatch, capsys)
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "water.png",
        "orbitals.png",
        "n2.png",
        "edge.png",
    }


def test_the_tables_of_options_are_current():
    """If not, run docs/update_options.py."""
    page = (ROOT / "docs/options.md").read_text(encoding="utf-8")
    assert runpy.run_path(str(ROOT / "docs/update_options.py"))["updated"](page) == page
    documented = re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)
    assert sorted(documented) == sorted(key.name for key in fields(Job))


def test_samples_of_the_formats(tmp_path):
    page = (ROOT / "docs/formats.md").read_text()
    for suffix, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        (tmp_path / f"sample.{suffix}").write_text(text)
    job = load_job(tmp_path / "sample.toml")
    check_job(job)
    assert read_frames(tmp_path / "sample.xyz") == [job.geometry]
    assert [shell[0] for shell in read_basis_file(tmp_path / "sample.nwchem").shells["H"]] == [0, 1]
    assert read_fcidump(tmp_path / "sample.fcidump").constant == 0.71


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_example_passes_the_early_checks_which_a_spoiled_copy_fails(path):
    job, keys = load_job(path), tomllib.loads(path.read_text())
    check_job(job)
    for key in keys.keys() & {"method", "kind", "nroots", "multiplicity", "frozen", "ncvs"}:
        assert getattr(job, key) == keys[key]
    with pytest.raises(mradc.InputError, match="frozen"):
        check_job(job.replace(frozen=99))


def test_c2_example_shows_the_nine_states_of_the_paper():
    states = run_job(load_job(EXAMPLES / "c2.toml"))
    lowest = {term: states.energies_ev[states.terms.index(term)] for term in C2_PAPER}
    assert lowest == pytest.approx(C2_PAPER, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_example_runs_and_gives_its_states_in_the_known_order(path, tmp_path):
    saved, picture = tmp_path / "states.h5", tmp_path / "plot.png"
    assert main(["run", str(path), "-o", str(saved), "-o", str(picture)]) == 0
    if load_job(path).window:
        assert mradc.load(saved).stick_labels[0] == "L3" and picture.stat().st_size
        return
    states, terms = mradc.load(saved), LOWEST_TERMS[path.stem].split()
    assert states.terms[: len(terms)] == terms and picture.stat().st_size
    assert len(states.additions) == len(load_job(path).further_steps())


@pytest.mark.slow
def test_xps_example_gives_the_stored_line_without_x2c():
    case = json.loads((ROOT / "tests/data/cvs_ip.json").read_text())["water"]["cases"][0]
    states = run_job(load_job(EXAMPLES / "water_xps.toml", x2c=False, thresholds=case["thresholds"]))
    assert states.energies_ev == pytest.approx(case["energies_ev"], abs=0.002)


@pytest.mark.slow
def test_oxygen_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(EXAMPLES / "o2.py"))
    assert script["singlets"].terms == ["1Delta_g", "1Delta_g", "1Sigma_g+"]
    assert script["ions"].terms[:4] == ["2Pi_g", "2Pi_g", "4Pi_u", "4Pi_u"]
    assert {"2Pi_u", "4Sigma_g-", "2Sigma_g-"} <= set(script["ions"].terms)
    assert (tmp_path / "o2_photoelectron.png").stat().st_size > 0
