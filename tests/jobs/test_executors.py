"""Batches and scans in other processes, some of which die."""

import json
import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pytest

import mradc
from mradc.cli import main
from mradc.jobs import Job, run_job

H2 = Job(geometry="H 0 0 0\nH 0 0 0.74", basis="6-31g", cas=(2, 2), nroots=2, method="mr-adc(1)")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def die_and_count(tally):
    with tally.open("a") as file:
        file.write("x")
    die()


def die_once(marker):
    if not marker.exists():
        marker.touch()
        die()
    return run_job(H2)


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(run_job(H2).energies, abs=1e-8)


def test_each_bad_job_of_a_batch_fails_alone(expected, tmp_path):
    (tmp_path / "good.toml").write_text(
        'geometry = "H 0 0 0; H 0 0 0.74"\nbasis = "6-31g"\ncas = [2, 2]\nmethod = "mr-adc(1)"'
    )
    jobs = [tmp_path / "absent.toml", H2.replace(cas=(2, 9)), lambda: 1 / 0, tmp_path / "good.toml", H2]
    with pytest.warns(mradc.FailedJobWarning):
        batch = mradc.run_batch(jobs)
    assert batch.converged.tolist() == [False, False, False, True, True]
    assert "absent.toml" in batch[0].error and "ZeroDivisionError" in batch[2].error
    assert batch[3].states.energies[:2] == expected and batch[4].states.energies == expected


def test_jobs_that_would_write_one_file_are_refused(tmp_path):
    job = H2.replace(output=tmp_path / "states.csv")
    with pytest.raises(mradc.InputError, match="2 jobs"):
        mradc.run_batch([job, job.replace(kind="ip")])


def test_a_local_worker_that_dies(expected):
    with pytest.warns(mradc.FailedJobWarning):
        batch = mradc.run_batch({"victim": die, "h2": H2}, workers=2)
    assert "died" in batch["victim"].error and batch["h2"].states.energies == expected


def test_a_broken_process_pool_loses_only_the_culprit(expected):
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.warns(mradc.FailedJobWarning):
        batch = mradc.run_batch([die, H2], executor=pool)
    assert batch[0].states is None and batch[1].states.energies == expected


@pytest.mark.slow
def test_a_dask_cluster_whose_workers_die(expected, dask_cluster, tmp_path, capsys):
    client, scheduler_file = dask_cluster
    jobs = {
        "unlucky": partial(die_once, tmp_path / "died"),
        "doomed": partial(die_and_count, tmp_path / "tally"),
        "sound": H2,
    }
    with pytest.warns(mradc.FailedJobWarning):
        batch = mradc.run_batch(jobs, executor=client.get_executor())
    assert (tmp_path / "tally").read_text() == "xx"
    assert (tmp_path / "died").exists() and [each.name for each in batch.failures] == ["doomed"]
    assert batch["unlucky"].states.energies == expected and batch["sound"].states.energies == expected

    (tmp_path / "h2.xyz").write_text("H 0 0 0\nH 0 0 1")
    options = "--basis 6-31g --cas 2 2 --nroots 2 --bond 1 2 --values 0.9 0.01 0.74 --json --scheduler-file"
    capsys.readouterr()
    assert (
        main(["scan", str(tmp_path / "h2.xyz"), *options.split(), scheduler_file, "--method", H2.method]) == 1
    )
    points = json.loads(capsys.readouterr().out)["jobs"]
    assert [point["error"] is None for point in points] == [True, False, True]
    here = mradc.scan(H2, [0.9, 0.74], bond=(1, 2))
    assert points[2]["states"]["energies"] == pytest.approx(here[1].states.energies.tolist(), abs=1e-8)
