"""The tutorial of docs/changing-the-theory.md, run as a user would, against explicit matrices."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from explicit.model import MODELS, stored_model
from explicit.oracle import CLASSES, solve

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


def test_from_the_command_line(folder):
    done = command(folder, "run", MODELS / "h8.fcidump", "--cas", 4, 4, "--theory", "kernels", "--json")
    expected = solve(stored_model("h8"), **THEORIES[folder.name])
    assert_close(json.loads(done.stdout)["energies"], expected.energies[:6], 1e-8)


def test_what_the_theory_leaves_out_is_refused(folder):
    for options, message in (({"kind": "ip"}, "kind"), ({"method": "mr-adc(2)"}, "method")):
        with pytest.raises(mradc.InputError, match=message):
            mradc.MRADC(model_reference("h8"), theory=folder / "kernels", **options)
