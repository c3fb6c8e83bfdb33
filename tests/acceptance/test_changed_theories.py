"""The tutorial of docs/changing-the-theory.md, run as a user would, against explicit matrices."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from explicit.model import MODELS, stored_model
from explicit.oracle import CLASSES, COMMUTATOR, H1, solve

import mradc

from .systems import assert_close, assert_same_states, model_reference, solved

EXAMPLES = Path(__file__).parents[2] / "examples" / "theories"
# Each example as the oracle's options.
THEORIES = {
    "no-semi-internal": {"classes": [name for name in CLASSES if name not in ("[+1']", "[-1']")]},
    "second-order-z": {"amplitudes": "gno", "orders": {"Z-Z": 2}},
}


def command(folder, *arguments, code=0):
    line = [sys.executable, "-m", "mradc", *map(str, arguments)]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
    return done


@pytest.fixture(scope="module", params=THEORIES)
def folder(request, tmp_path_factory):
    """A user's folder, with theory.toml and its kernels."""
    path = tmp_path_factory.mktemp("tutorial") / request.param
    path.mkdir()
    shutil.copy(EXAMPLES / f"{request.param}.toml", path / "theory.toml")
    command(path, "generate", "theory.toml", "--out", "kernels")
    return path


@pytest.mark.parametrize("name", ["water", "h7_doublet"])
def test_from_python(folder, name):
    expected = solve(stored_model(name), **THEORIES[folder.name])
    states = solved(model_reference(name), 8, theory=folder / "kernels")
    assert_same_states(states, *expected[:3], tolerance=1e-8, strength_tolerance=1e-6)
    shipped = solved(model_reference(name), 8, amplitudes=THEORIES[folder.name].get("amplitudes"))
    assert abs(states.energies - shipped.energies).max() > 1e-4


@pytest.mark.quick_cases(1)
def test_from_the_command_line(folder):
    done = command(folder, "run", MODELS / "h8.fcidump", "--cas", 4, 4, "--theory", "kernels", "--json")
    expected = solve(stored_model("h8"), **THEORIES[folder.name])
    assert_close(json.loads(done.stdout)["energies"], expected.energies[:6], 1e-8)


def test_what_the_theory_leaves_out_is_refused(folder):
    for options, message in (({"kind": "ip"}, "kind"), ({"method": "mr-adc(2)"}, "method")):
        with pytest.raises(mradc.InputError, match=message):
            mradc.MRADC(model_reference("h8"), theory=folder / "kernels", **options)


@pytest.mark.quick_cases(1)
def test_stale_kernels_are_refused(folder, tmp_path):
    moved = shutil.copytree(folder, tmp_path / "my theory (copy)")
    theory, check = moved / "theory.toml", ("generate", "theory.toml", "--out", "kernels", "--check")
    theory.write_text("# A comment changes nothing.\n" + theory.read_text())
    command(moved, *check)
    mradc.MRADC(model_reference("h8"), theory=moved / "kernels", method="mr-adc(1)")
    theory.write_text(theory.read_text().replace("h0-h0 = 1", "h0-h0 = 0"))
    with pytest.raises(mradc.InputError, match="stale"):
        mradc.MRADC(model_reference("h8"), theory=moved / "kernels", method="mr-adc(1)")
    assert "stale" in command(moved, *check, code=1).stderr

    command(moved, *check[:-1])
    options = THEORIES[folder.name]
    expected = solve(stored_model("h8"), **options | {"orders": options.get("orders", {}) | {"h0-h0": 0}})
    assert_close(
        solved(model_reference("h8"), theory=moved / "kernels").energies, expected.energies[:4], 1e-8
    )


def test_diff_shows_the_change(folder):
    equations = json.loads(command(folder, "diff", "theory.toml", "--json").stdout)["equations"]
    added, removed = (
        [entry["equation"] for entry in equations if entry[side]] for side in ("added", "removed")
    )
    if folder.name == "second-order-z":
        assert "M^{(2)}_{I,J}" in added and not removed
    else:
        assert "M^{(1)}_{I,ix}" in removed and not added


@pytest.mark.slow
def test_single_blocks_of_second_order_can_be_changed(tmp_path):
    text = (EXAMPLES / "second-order-z.toml").read_text().split("[manifolds.ee]")[0]
    text += f"""
[manifolds.ip]
probe = "p"
h0 = ["Z", "i"]
h1 = {json.dumps(H1["ip"])}

[methods.mixed]
M = {{ h0-h0 = 1, i-i = 2, h0-h1 = 1, "Z-a+ x i" = 0, h1-h1 = 0, "x+ y i-x+ y i" = 1 }}
moments = {{ h0 = 2, h1 = 1 }}
amplitudes = "gno"
h = 1e-5
"""
    (tmp_path / "theory.toml").write_text(text)
    command(tmp_path, "generate", "theory.toml", "--out", "kernels")
    orders = {"h0-h0": 1, "i-i": 2, "Z-a+ x i": 0, "x+ y i-x+ y i": 1}
    expected = solve(stored_model("h7_doublet"), "mr-adc(2)", "ip", theory=COMMUTATOR, orders=orders)
    states = solved(model_reference("h7_doublet"), 12, method="mixed", kind="ip", theory=tmp_path / "kernels")
    assert_same_states(states, *expected[:3], tolerance=1e-8)


def test_a_kind_without_a_default_method_asks_for_one(tmp_path):
    text = (EXAMPLES / "second-order-z.toml").read_text().replace('"mr-adc(1)"', "mine")
    (tmp_path / "theory.toml").write_text(text)
    with pytest.raises(mradc.InputError, match="no default method for ee; choose from mine"):
        mradc.MRADC(model_reference("h8"), theory=tmp_path / "theory.toml")
