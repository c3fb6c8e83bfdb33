"""Geometries as people type and save them."""

import pytest

from mradc import InputError
from mradc.jobs import Job, read_frames

ATOMS = "O 0.0 0.0 0.1\nH 0.0 0.76 -0.5\nH 0.0 -0.76 -0.5\n"
CLEAN = "3\nwater\n" + ATOMS
EXPECTED = (("O", (0, 0, 0.1)), ("H", (0, 0.76, -0.5)), ("H", (0, -0.76, -0.5)))


def read(tmp_path, text, **keys):
    path = tmp_path / "molecule.xyz"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return Job(geometry=path, basis="sto-3g", **keys).geometry


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        ATOMS,
        "water\n" + ATOMS,
        "3\n" + ATOMS,
        "3\n\n" + ATOMS,
        "3\n0 1\n" + ATOMS,
        "3\n-76.02\n" + ATOMS,
        "\n\n" + CLEAN.replace("\n", "  \n\n"),
        CLEAN.lower().replace(" ", "\t").rstrip(),
        CLEAN.replace("O ", "8 ").replace("H ", "1 "),
        CLEAN.replace("O ", "O1 ").replace("H ", "H12 "),
        "3\nwater\n" + ATOMS.replace("\n", " -0.4 HW\n"),
        "3\nProperties=species:S:1:pos:R:3:q:R:1\n" + ATOMS.replace("\n", " 0.3\n"),
        CLEAN.replace("0.76", "7.6D-01").replace("-", "\u2212"),
        CLEAN.replace(" ", ","),
        CLEAN.replace(" ", ", "),
        CLEAN.replace(" ", ";"),
        "# from a paper\n" + CLEAN + "# end\n",
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("water", "in Å").encode("cp1252"),
    ],
)
def test_same_atoms(tmp_path, text):
    assert read(tmp_path, text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no atoms"),
        ("4\nwater\n" + ATOMS, "line 1: the count is 4, but 3"),
        ("2\nwater\n" + ATOMS, "line 5: .* comes after"),
        ("2\n" + ATOMS, "line 4: .* comes after"),
        ("99999999\n\n" + ATOMS, "limits are 1 to 500"),
        (CLEAN.replace(".", ","), "line 3: write decimal points"),
        (ATOMS.replace(" ", ",").replace(".", ","), "cannot tell which columns"),
        (CLEAN.replace("O ", "Xx "), "line 3: unknown element 'Xx'"),
        (ATOMS.replace("O ", "Xx "), "line 1: unknown element"),
        (ATOMS.replace(" 0.1", ""), "line 1: expected an element and x, y, z"),
        (CLEAN.replace("0.1", "nan"), "line 3: expected"),
        (CLEAN.replace("0.1", "1/10"), "line 3: expected"),
        (CLEAN.replace("0.1", "1e9"), "line 3: a coordinate is beyond"),
        ("O\nH 1 0.96\nH 1 0.96 2 104.5\n", "line 1: expected"),
        (CLEAN.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "), "cannot tell which columns"),
        ("1 8 0.0 0.0 0.1\n2 1 0.0 0.7 0.5\n", "cannot tell which columns"),
        ("3\nProperties=species:S:1:forces:R:3:pos:R:3\n" + ATOMS, "line 2: the columns"),
        (CLEAN * 2, "2 geometries"),
        (CLEAN.replace("water", "water in Bohr"), "speaks of bohr"),
    ],
)
def test_refused_with_line_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_a_stated_unit_settles_the_comment(tmp_path):
    assert read(tmp_path, CLEAN.replace("water", "bohr"), unit="Bohr") == EXPECTED


def test_frames(tmp_path):
    path = tmp_path / "path.xyz"
    path.write_text(CLEAN + "\n" + "3\n\n" + ATOMS.replace("0.1", "0.2"))
    assert read_frames(path) == [EXPECTED, (("O", (0, 0, 0.2)), *EXPECTED[1:])]


@pytest.mark.parametrize(
    "geometry",
    [ATOMS, ATOMS.strip().replace("\n", "; "), ATOMS.splitlines(), EXPECTED, [(s, *x) for s, x in EXPECTED]],
)
def test_text_and_lists(geometry):
    assert Job(geometry=geometry, basis="sto-3g").geometry == EXPECTED
