"""The matrix B of a property, and kinds that only a theory file knows, in derive, verify and diff."""

import json
from pathlib import Path

import pytest

import mradc
from mradc.cli import main
from mradc.derive.theory_file import SHIPPED

PAIRS = Path(__file__).parents[2] / "examples" / "theories" / "double-ionisation.toml"
ATTACHED_PAIRS = '[manifolds.two_more]\nprobe = "p+ q+"\nh0 = ["Z", "a+ b+", "a+ x+"]\nh1 = ["a+ b+ c+ i"]\n'


def is_confirmed(report):
    return report.equations and all(
        equation.judges == {"symbolic": "holds", "numeric": "holds"} for equation in report.equations
    )


@pytest.mark.parametrize(
    ("equation", "declarations", "verdict"),
    [
        ("B0_{ia,jb} = delta_ij d^a_b - delta_ab d^j_i", "d = property", "holds"),
        ("B0_{ia,jb} = delta_ij d^a_b - delta_ab d^i_j", "d = property", "fails"),
        ("B0_{ia,jb} = delta_ij m^a_b - delta_ab m^i_j", "m = symmetric property", "holds"),
        ("B0_{ia,jb} = 2 delta_ij d^a_b - 2 delta_ab d^j_i", "d = property; orbitals = spatial", "holds"),
        ("B0_{I,J} = d^x_y (<I|a^x_y|J> - gamma^x_y delta_IJ)", "d = property", "holds"),
        ("B0_{I,J} = d^x_y <I|a^x_y|J>", "d = property", "fails"),
        ("B_{i,j} = - d^j_i", "d = property; method = mc-tda", "holds"),
        ("B_{i,j} = - d^j_i", "d = property; method = mr-adc(1)", "fails"),
        ("B0_{ia,jb} = delta_ij d^a_b", "", "skipped"),
    ],
)
def test_verdicts_on_the_matrix_of_a_property(equation, declarations, verdict):
    (found,) = mradc.verify_equations(equation, declare=declarations).equations
    assert found.verdict == verdict
    assert verdict == "skipped" or found.judges == {"symbolic": verdict, "numeric": verdict}


def test_an_author_may_still_use_the_name_for_something_else():
    assert mradc.verify_equations("B_xy = 2 gamma^x_y\n<a^x_y> = 1/2 B_xy").passed


@pytest.mark.parametrize(
    "options",
    [
        {"block": "ix,h0"},
        {"kind": "ip", "spin_free": True},
        {"kind": "ea", "cumulants": True},
        {"kind": "ip", "method": "mr-adc(2)", "block": "i,h1"},
        pytest.param({"kind": "ip", "method": "mr-adc(2)", "block": "i,j"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_both_judges_confirm_the_printed_matrix(options):
    equations = mradc.derive_equations(part="B", **options)
    assert is_confirmed(mradc.verify_equations("\n".join(equation.latex() for equation in equations)))


def test_the_matrix_can_be_typed_and_stands_in_the_supporting_information():
    (typed,) = mradc.derive_equations("B0_{i,j}")
    assert typed.text().endswith("= - d^{j}_{i}") and mradc.verify_equations(typed.text()).passed
    assert r"B^{(0)}_{i,j} &= - d^{j}_{i}" in mradc.supporting_information("mc-tda", "ip")


def test_diff_shows_an_order_of_the_matrix_that_is_dropped(tmp_path, capsys):
    (tmp_path / "less.toml").write_text(SHIPPED.read_text().replace("B = { h0-h0 = 1 }", "B = { h0-h0 = 0 }"))
    assert main(["diff", str(tmp_path / "less.toml"), "--method", "mr-adc(1)", "--kind", "ip", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert "B h0-h0 = 1" in found["settings"][0] and "B h0-h0 = 0" in found["settings"][0]
    assert {entry["equation"] for entry in found["equations"]} == {
        "B^{(1)}_{I,J}",
        "B^{(1)}_{I,i}",
        "B^{(1)}_{i,j}",
    }
    assert all(entry["removed"] and not entry["added"] for entry in found["equations"])


def test_the_moment_of_two_annihilators_has_the_sign_of_its_indices():
    equation = "T^{(0)}_{ij,kl} = delta_ik delta_jl - delta_il delta_jk"
    assert mradc.verify_equations(equation, theory=PAIRS).passed
    (printed,) = mradc.derive_equations(theory=PAIRS, part="moments", block="ix,jy", order=0)
    assert printed.text().endswith("T^{(0)}_{ix,jy} = delta_{ij} gamma^{x}_{y}")


@pytest.mark.parametrize("method", ["mc-tda", pytest.param("mr-adc(1)", marks=pytest.mark.slow)])
def test_the_supporting_information_of_other_kinds_is_confirmed(method, tmp_path):
    (tmp_path / "more.toml").write_text(SHIPPED.read_text() + ATTACHED_PAIRS)
    for theory, kind in ((PAIRS, None), (tmp_path / "more.toml", "two_more")):
        document = mradc.supporting_information(method, kind, theory=theory)
        assert is_confirmed(mradc.verify_equations(document, theory=theory))


def test_members_of_four_operators_are_printed_and_confirmed():
    options = {"theory": PAIRS, "method": "mr-adc(2)"}
    equations = mradc.derive_equations(block="ij,h1", **options)
    assert is_confirmed(mradc.verify_equations("\n".join(e.text() for e in equations), **options))


@pytest.mark.parametrize(
    ("spin", "repulsion"), [("spin_free", "2 (ik|jl) + 2 (il|jk)"), ("triplets", "(ik|jl) - (il|jk)")]
)
def test_two_holes_repel_with_the_exchange_of_their_spin(spin, repulsion):
    (block,) = mradc.derive_equations(theory=PAIRS, method="mc-tda", block="ij,kl", order=1, **{spin: True})
    printed = block.text(declare=False).split("=")[1]
    assert mradc.verify_equations(f"{repulsion} = {printed}", declare="orbitals = spatial").passed


@pytest.mark.parametrize("spin", ["spin_free", "triplets"])
@pytest.mark.parametrize("kind", ["dip", pytest.param("two_more", marks=pytest.mark.slow)])
def test_both_judges_confirm_the_spin_free_document_of_a_pair(kind, spin, tmp_path):
    (tmp_path / "more.toml").write_text(PAIRS.read_text() + ATTACHED_PAIRS)
    document = mradc.supporting_information("mr-adc(0)", kind, theory=tmp_path / "more.toml", **{spin: True})
    assert is_confirmed(mradc.verify_equations(document, theory=tmp_path / "more.toml"))
