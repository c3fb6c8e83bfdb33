import json
import shutil

import h5py
import numpy as np
import pytest
from small_systems import DATA, water_states

import mradc
from mradc.cli import main

VERSION_1 = DATA / "format_1.h5"


@pytest.mark.parametrize("kind", ["ee", "ip", "ea"])
def test_a_loaded_result_is_the_saved_one(kind, tmp_path):
    states = water_states(kind)
    states.save(tmp_path / "first.h5")
    mradc.load(tmp_path / "first.h5").save(tmp_path / "second.h5")
    assert mradc.load(tmp_path / "second.h5").to_dict() == states.to_dict()


def test_show_prints_and_plots_without_the_solver(tmp_path, capsys, monkeypatch):
    water_states().save(tmp_path / "water.h5")
    monkeypatch.setattr(mradc.MRADC, "__init__", pytest.fail)
    monkeypatch.chdir(tmp_path)
    options = "-o a.svg -o a.molden --curve curve.json --broadening 0.1 --window 7 12 --shape gaussian"
    assert main(["show", "water.h5", *options.split()]) == 0
    assert capsys.readouterr().out == water_states().table() + "\n"
    assert "Oscillator strength" in (tmp_path / "a.svg").read_text()
    assert "1_hole1" in (tmp_path / "a.molden").read_text()
    curve = json.loads((tmp_path / "curve.json").read_text())
    assert np.array([curve["broadening"], curve["energies"][-1]]) * 27.211386 == pytest.approx([0.1, 12])
    assert main(["show", "water.h5", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["energies"] == water_states().energies.tolist()


def test_a_file_of_format_1_keeps_opening(tmp_path):
    """Never rewrite this file: it stands for those that users hold. It is H2 in a minimal basis, so FCI."""
    from pyscf import fci, gto, scf

    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)).run()
    exact, _ = fci.FCI(field).kernel(nroots=4)
    states = mradc.load(VERSION_1)
    assert states.reference_energy + states.energies == pytest.approx(exact[1:], abs=1e-8)
    assert states.terms == ["3Sigma_u+", "1Sigma_u+", "1Sigma_g+"]
    assert states.strengths[1] > 0.5 and states.sensitivity().largest == pytest.approx(0, abs=1e-9)
    for suffix in ("svg", "molden", "csv"):
        states.save(tmp_path / f"h2.{suffix}")
    saved = mradc.Checkpoint(shutil.copy(VERSION_1, tmp_path)).load("reference")
    assert mradc.Reference.from_arrays(saved).energy == pytest.approx(exact[0], abs=1e-8)


def damaged(path, how):
    water_states().save(path)
    content = path.read_bytes()
    if how == "text":
        path.write_text("notes")
    elif how == "truncated":
        path.write_bytes(content[: len(content) // 2])
    elif how == "flipped":
        at = content.index(water_states().energies.tobytes())
        path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
    elif how == "missing":
        path.unlink()
    else:
        with h5py.File(path, "a") as file:
            file.attrs.update({"foreign": {"format": "other"}, "newer": {"format_version": 2}}[how])


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ("text", "not an mradc file"),
        ("foreign", "not an mradc file"),
        ("newer", "upgrade"),
        ("truncated", "damaged"),
        ("flipped", "damaged"),
        ("missing", "no file"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_named(how, cause, tmp_path, capsys):
    damaged(tmp_path / "bad.h5", how)
    assert main(["show", str(tmp_path / "bad.h5")]) == 2
    out, error = capsys.readouterr()
    assert not out and cause in error and error.count("\n") == 1


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "states.h5"
    water_states().save(path)
    before = path.read_bytes()

    def disk_full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(h5py.Group, "create_dataset", disk_full)
    with pytest.raises(OSError, match="No space"):
        water_states("ip").save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("states.xls", "must end in"), ("nowhere/a.csv", "no folder")])
def test_bad_names(name, cause, tmp_path):
    with pytest.raises(mradc.InputError, match=cause):
        water_states().save(tmp_path / name)
