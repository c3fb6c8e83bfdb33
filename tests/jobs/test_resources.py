"""Jobs on a full disk, in little memory, on few cores, and in a folder that holds someone else's code."""

import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, lib, mcscf, scf

import mradc
from mradc.base import machine
from mradc.cli import main
from mradc.jobs import Job, run_job
from mradc.jobs.resources import within_limits

WATER = "O 0 0 0; H 0 0.759 0.588; H 0 -0.759 0.588"
HYDROGEN = "H 0 0 0; H 0 0 0.74"
SAVED = Path(__file__).parents[1] / "data" / "format_1"
RUN = ["run", "h2.xyz", "--basis", "6-31g", "--nroots", "1"]
SCAN = ["scan", *RUN[1:], "--bond", "1", "2", "--values", "0.7", "0.9"]
LARGE_BASIS = {
    "geometry": HYDROGEN,
    "basis": "aug-cc-pvtz",
    "method": "mr-adc(2)-x",
    "nroots": 1,
    "verbose": 0,
}


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    for name in ("PYTHONSAFEPATH", "PYSCF_DISABLE_EVAL", "PYSCF_CONFIG_FILE", "PYSCF_MAX_MEMORY"):
        monkeypatch.delenv(name, raising=False)
    Path("h2.xyz").write_text(HYDROGEN.replace("; ", "\n"))


def python(*words, largest_file=None, stdout=subprocess.PIPE):
    """A write beyond `largest_file` bytes fails, as it does on a full disk."""

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))

    streams = {"stdout": stdout, "stderr": subprocess.PIPE, "text": True}
    return subprocess.run([sys.executable, *words], **streams, preexec_fn=limit if largest_file else None)


def assert_one_line(done, *causes):
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert all(cause in done.stderr for cause in causes), done.stderr


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("command", "suffixes"),
    [
        (RUN, "h5 json csv txt molden png svg pdf"),
        (SCAN, "h5 json png"),
        (["show", str(SAVED / "spectrum.h5")], "h5 csv svg"),
    ],
    ids=["run", "scan", "show"],
)
def test_full_disk_while_writing_results(command, suffixes):
    import matplotlib.font_manager  # noqa: F401  (it writes a cache at its first import)

    names = [f"out.{suffix}" for suffix in suffixes.split()]
    mradc.load(SAVED / "scan.h5").save("out.h5")
    before = contents()
    done = python("-m", "mradc", *command, *(f"--output={name}" for name in names), largest_file=50)
    assert_one_line(done, *names)
    assert "eV" in done.stdout and contents() == before


def test_full_disk_at_any_point_of_a_checkpoint():
    script = """
import os, resource, signal, numpy, mradc
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
checkpoint = mradc.Checkpoint("a.h5", job={"name": "a"})
checkpoint.save("first", {"x": numpy.arange(9.0)})
stage = {"large": numpy.ones(3000), "text": numpy.array("a" * 5000), "scalar": numpy.array(2.0)}
for size in range(1, 10**5, 499):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        checkpoint.save("second", stage)
        break
    except OSError as error:
        assert "a.h5" in str(error) and checkpoint.stages() == ["first"]
        assert sorted(os.listdir()) == ["a.h5", "h2.xyz"]
assert size > 29000 and checkpoint.load("second")["large"].sum() == 3000
"""
    done = python("-c", script)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--checkpoint a.h5", "a.h5"),
        ("--basis aug-cc-pvtz --method mr-adc(2)-x --max-memory 30", "PYSCF_TMPDIR"),
        ("--basis cc-pvtz --cas 2 2 --density-fit", "PYSCF_TMPDIR"),
        pytest.param("--basis cc-pvqz --cas 2 2 --max-memory 10", "PYSCF_TMPDIR", marks=pytest.mark.slow),
        pytest.param(
            "--basis aug-cc-pvqz --density-fit --max-memory 5", "PYSCF_TMPDIR", marks=pytest.mark.slow
        ),
    ],
)
def test_full_disk_during_the_work(flags, cause):
    assert_one_line(python("-m", "mradc", *RUN, *flags.split(), largest_file=4096), cause)


def test_full_disk_under_the_printed_table():
    with open("table.txt", "w") as table:
        done = python("-m", "mradc", "show", str(SAVED / "excitations.h5"), largest_file=50, stdout=table)
    assert_one_line(done)


def test_a_batch_keeps_the_states_that_it_cannot_write(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(mradc.MRADCWarning, match="a.csv was not written: No space"):
        batch = mradc.run_batch([Job(geometry=HYDROGEN, basis="sto-3g", nroots=1, output="a.csv", verbose=0)])
    assert batch.converged.all()


@pytest.mark.parametrize(
    ("label", "literal"),
    [(r"r ($\angstrom$)", True), ("$a^b^c$ and $", True), ("${$", True), (r"r ($\AA$)", False)],
)
def test_a_label_that_cannot_be_typeset_is_drawn_as_text(label, literal, capsys):
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert main([*SCAN, "--json", "--coordinate", label, "-o", "r.svg", "-o", "r.h5"]) == 0
    assert json.loads(capsys.readouterr().out) == mradc.load("r.h5").to_dict()
    assert (f">{label}</text>" in Path("r.svg").read_text()) == literal


def test_temporary_integrals_go_to_pyscfs_folder(monkeypatch, tmp_path):
    expected = run_job(Job(**LARGE_BASIS)).energies
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "missing"))
    monkeypatch.setattr(lib.param, "TMPDIR", str(tmp_path))
    assert run_job(Job(**LARGE_BASIS, max_memory=30)).energies == pytest.approx(expected, abs=1e-7)


def test_a_checkpoint_does_not_keep_the_memory_limit():
    job = Job(geometry=WATER, basis="6-31g", method="mr-adc(2)", nroots=2, verbose=0)
    with pytest.raises(mradc.InputError, match="memory"):
        run_job(job.replace(checkpoint="water.h5", max_memory=0.1))
    assert "reference" in mradc.Checkpoint("water.h5").stages()
    assert run_job(job.replace(checkpoint="water.h5")).energies == pytest.approx(
        run_job(job).energies, abs=1e-7
    )


def test_an_fcidump_too_large_for_the_limit_is_not_read():
    path = SAVED.parent / "models" / "water.fcidump"
    with pytest.raises(mradc.InputError, match="reading .* max_memory"):
        run_job(Job(fcidump=path, cas=(4, 4), max_memory=path.stat().st_size / 1e6))


@pytest.mark.parametrize("integrals", ["in memory", "direct", "fitted"])
def test_the_bounded_transformation_is_pyscfs(integrals):
    field = scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0))
    field = (field.density_fit() if integrals == "fitted" else field).run()
    expected = mcscf.CASSCF(field, 4, 4).ao2mo()
    field._eri = field._eri if integrals == "in memory" else None
    found = within_limits(mcscf.CASSCF(field, 4, 4)).set(max_memory=0).ao2mo()
    assert type(found) is not type(expected)
    for name in ("vhf_c", "j_pc", "k_pc", "ppaa", "papa"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-10)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"multiplicity": 1}, marks=pytest.mark.xfail(reason="the solver exceeds its estimate")),
        {"cas": (4, 4), "kind": "ip"},
    ],
)
def test_the_memory_limit_covers_the_reference(keys):
    keys = LARGE_BASIS | {"geometry": WATER, "max_memory": 175} | keys
    script = f"""
import re, mradc.calculation, pyscf.__all__
from mradc.jobs import Job, run_job
def megabytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1.024e-3
before = megabytes("VmRSS")
run_job(Job(**{keys!r}))
print(megabytes("VmHWM") - before)
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) <= 175


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system cannot pin a process")
def test_a_pinned_process_has_one_core():
    script = "import os; from mradc.base.machine import usable_cores\n"
    script += "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); print(usable_cores())"
    assert python("-c", script).stdout == "1\n"


@pytest.mark.parametrize(("quota", "cores"), [("250000 100000", 3), ("max 100000", 64)])
def test_the_quota_of_a_container_counts(quota, cores, monkeypatch, tmp_path):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert machine.usable_cores() == cores


LEAVES_A_MARK = "open('marker','w').close()"


def plant_bases():
    """Files with the names of bases that a job asks PySCF for."""
    for name in ("6-31g", "631g", "minao", "ano", "cc-pvdz-jkfit"):
        Path(name).write_text(f"H S\n({LEAVES_A_MARK})or(1.0) 1.0\n")


def test_a_command_runs_no_code_from_the_working_folder():
    for name in (".pyscf_conf.py", "h5py.py", "pickle.py", "signal.py"):
        Path(name).write_text(LEAVES_A_MARK)
    done = python("-m", "mradc", *SCAN[:-1], "--workers", "2")
    assert done.returncode == 0 and ".pyscf_conf.py" in done.stderr, done.stderr
    assert not Path("marker").exists()


@pytest.mark.parametrize("keys", [{}, {"avas": ["H 1s"]}, {"density_fit": True}])
def test_a_job_evaluates_no_file_that_is_named_like_a_basis(keys):
    plant_bases()
    Path("job.toml").write_text(f'geometry = "{HYDROGEN}"\nbasis = "cc-pvdz"\nnroots = 1')
    with suppress(ValueError):
        run_job(mradc.jobs.load_job("job.toml", **keys))
    assert not Path("marker").exists()
    gto.M(atom=HYDROGEN, basis="minao", verbose=0)
    assert Path("marker").exists(), "PySCF alone would have run it"
