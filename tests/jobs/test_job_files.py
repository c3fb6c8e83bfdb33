"""TOML jobs and flags."""

import pickle
from argparse import ArgumentParser
from dataclasses import FrozenInstanceError

import pytest

from mradc import InputError
from mradc.cli.run import add_job_arguments, job_from_arguments
from mradc.jobs import load_job

JOB = 'geometry = "h2.xyz"\nbasis = "6-31g"\ncas = [2, 2]\nmax_cycle = 50\n'


@pytest.fixture
def write(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")

    def write(text, name="job.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def from_flags(*words):
    parser = ArgumentParser()
    add_job_arguments(parser)
    return job_from_arguments(parser.parse_args([str(word) for word in words]))


def test_saved_in_other_ways(write):
    clean = load_job(write(JOB))
    assert (clean.geometry[1], clean.cas, clean.max_cycle) == (("H", (0, 0, 0.74)), (2, 2), 50)
    assert load_job(write(JOB.replace("\n", "\r\n"), encoding="utf-16")) == clean
    assert load_job(write(JOB, "no_suffix", "utf-8-sig")) == clean
    assert load_job(write(JOB.replace("max_cycle", "Max-Cycle").replace("6-31g", "6-31G"))) == clean


def test_flags_and_keys_mean_the_same(write, tmp_path):
    keys = """
        charge = -1
        x2c = true
        symmetry = false
        active_irreps = { A = 2 }
        edge = ["C 1s", 0]
        thresholds = { h = 1e-6, t_1p = 1e-4 }
        window = [-1, 5.5]
        output = ["a.png", "b.csv"]
    """
    flags = "--basis 6-31g --cas 2 2 --max-cycle 50 --charge -1 --x2c --symmetry off --active-irreps A=2"
    flags += " --thresholds h=1e-6,t_1p=1d-4 --window -1 5.5"
    files = ["-o", tmp_path / "a.png", "--output", tmp_path / "b.csv"]
    job = from_flags(tmp_path / "h2.xyz", *flags.split(), "--edge", "C 1s,0", *files)
    assert job == load_job(write(JOB + keys))
    assert from_flags(tmp_path / "job.toml", "--no-x2c", "--nroots", 2) == job.replace(x2c=False, nroots=2)
    assert from_flags(write(JOB + "multiplicity = 1"), "--multiplicity", "any").multiplicity is None
    assert pickle.loads(pickle.dumps(job)) == job
    with pytest.raises(FrozenInstanceError):
        job.nroots = 1


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("nroot = 3", "line 5: unknown key 'nroot'; did you mean 'nroots'"),
        ("nroots = 2.5", "line 5: nroots must be a whole number"),
        ("nroots = true", "whole number"),
        ("nroots = 0", "at least 1"),
        ("tol = nan", "tol must be a number"),
        ("tol = 1d-6", "not valid TOML.*line 5.*'tol = 1d-6'"),
        ("x2c = 'maybe'", "true or false"),
        ("Basis = 'sto-3g'", "given twice"),
        ("unit = 'borh'", "did you mean 'bohr'"),
        ("[solver]\nnroots = 3", r"nroots is under \[solver\]"),
        ("[thresholds]\nh = 1e-5\nnroots = 3", r"nroots is under \[thresholds\]"),
        ("window = [5, 1]", "lower to a higher"),
        ("window = [1, 5]\nsensitivity = true", "single states"),
        ("avas = 'H 1s'\nactive_orbitals = [1, 2]", "one way"),
        ("active_orbitals = [0, 1]", "at least 1"),
        ("active_orbitals = [1, 1]", "twice"),
        ("state = 1", "needs state_average of 2"),
        ("fcidump = 'FCIDUMP'", "not both"),
        ("output = 'h2.xyz'", "an input of this job"),
        ('output = "results\\table.csv"', "one line of text"),
    ],
)
def test_refused(write, extra, cause):
    with pytest.raises(InputError, match=cause):
        load_job(write(JOB + extra))


def test_identity_follows_the_reference_alone(write):
    job = load_job(write(JOB))
    assert job.replace(nroots=9, verbose=0, method="mc-tda").reference_identity() == job.reference_identity()
    assert job.replace(charge=1).reference_identity() != job.reference_identity()
    from_file = job.replace(basis=write("H S\n1.0 1.0\n", "basis.nw"))
    before = from_file.reference_identity()
    write("H S\n1.1 1.0\n", "basis.nw")
    assert from_file.reference_identity() != before
