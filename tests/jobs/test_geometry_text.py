"""Geometries as people type and save them."""

import pytest

from mradc import InputError
from mradc.base.errors import InputWarning
from mradc.cli import main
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


def commented(tmp_path, comment, **keys):
    path = tmp_path / "molecule.xyz"
    path.write_text(CLEAN.replace("water", comment))
    job = Job(geometry=path, basis="sto-3g", **keys)
    return job.charge, job.spin


@pytest.mark.parametrize(
    ("comment", "expected"),
    [
        ("charge=1", (1, None)),
        ("Charge = -1 Multiplicity = 4", (-1, 3)),
        ("water dication, charge: 2+, mult: 3.", (2, 2)),
        ("charge 2- uhf 2", (-2, 2)),
        ('{"charge": 1, "spin_multiplicity": 4}', (1, 3)),
        ("Properties=species:S:1:pos:R:3:charge:R:1 total_charge=-1.0", (-1, None)),
        ("0 3", (0, 2)),
        ("-1,2", (-1, None)),
        ("+1 4 water", (1, 3)),
        ("* xyz 1 2", (1, None)),
        ("charge/mult: 1 4", (1, 3)),
        ("charge=2=", (2, None)),
        ("q=1 m=2", (1, None)),
        ("singlet, spin=0, CCSD/6-31+G* E = -76.2", (0, None)),
        ("i = 1, time = 0.5, charge transfer in 1Sigma+", (0, None)),
        ("5 10 15", (0, None)),
        ("tot_charge=1", (1, None)),
        ("formal_charge=-1", (-1, None)),
        ("molcharge=2 MULT=3", (2, 2)),
        ("ICHARG=2", (2, None)),
        ("charge_2_mult_3", (2, 2)),
        ("water_chg2_mult3", (2, 2)),
        ("charge = \N{MINUS SIGN}1", (-1, None)),
        ("water 0 1", (0, None)),
        ("frame 1 1", (0, None)),
        ("1_2 conformer_3 step_q=1 dE +1.5", (0, None)),
    ],
)
def test_charge_and_spin_of_the_comment_are_used(tmp_path, comment, expected):
    assert commented(tmp_path, comment) == expected


@pytest.mark.parametrize(
    ("comment", "key"),
    [
        ("triplet water", "spin"),
        ("spin=1", "spin"),
        ("charge=1 mult=1", "spin"),
        ("charge=1 S=3/2", "spin"),
        ("radical cation", "charge"),
        ("H2O+ from a paper", "charge"),
        ("multiplicity 2", "charge"),
        ("water_cation", "charge"),
        ("H₂O⁺", "charge"),
        ("h2o+", "charge"),
        ("[OH2+]", "charge"),
        ("water 2+", "charge"),
        ("+1", "charge"),
        ("-1", "charge"),
        ("water 1 2", "charge"),
        ("1 2 -75.6", "charge"),
        ("water 0 3", "spin"),
        ("charge=1 charge=2", "charge"),
    ],
)
def test_a_comment_that_only_hints_is_refused(tmp_path, comment, key):
    with pytest.raises(InputError, match=f"in doubt; set {key}"):
        commented(tmp_path, comment)


def test_keys_of_the_job_outrank_the_comment(tmp_path):
    assert commented(tmp_path, "triplet dication", charge=2, spin=2) == (2, 2)
    with pytest.warns(InputWarning):
        assert commented(tmp_path, "1 4", charge=0) == (0, None)


def scanned(capsys, path, comments, *flags, between=""):
    frames = [f"2\n{text}\nLi 0 0 0\nH 0 0 {1.5 + 0.2 * step}\n" for step, text in enumerate(comments)]
    path.write_text(between.join(frames))
    options = ["--basis", "sto-3g", "--cas", "2", "2", "--nroots", "1", "--method", "mr-adc(0)"]
    return main(["scan", str(path), "--method", "mr-adc(1)", *options, *flags]), capsys.readouterr().out


def test_a_scan_reads_the_allxyz_file_of_orca(tmp_path, capsys):
    comments = [f"Coordinates from ORCA-job stretch Relaxed Surface Scan Step {n} E -1.0" for n in (1, 2)]
    code, table = scanned(capsys, tmp_path / "plain.xyz", comments)
    assert scanned(capsys, tmp_path / "stretch.allxyz", comments, between=">\n") == (0, table)
    assert code == 0


@pytest.mark.slow
def test_a_scan_takes_the_spin_of_its_frames(tmp_path, capsys):
    path = tmp_path / "path.xyz"
    assert scanned(capsys, path, ["0 3"] * 2) == (0, scanned(capsys, path, ["", ""], "--spin", "2")[1])
    assert scanned(capsys, path, ["0 3", "0 1"])[0] == 2
