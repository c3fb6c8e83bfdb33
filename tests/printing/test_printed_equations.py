"""What derive gives from Python: blocks, typed expressions, SymPy, costs and the document."""

import shutil
import subprocess

import pytest
import sympy

import mradc


def one(*arguments, **options):
    (equation,) = mradc.derive_equations(*arguments, **options)
    return equation


def test_the_core_external_block_is_that_of_cis():
    zeroth, first = mradc.derive_equations(block="ia,jb", canonical=True)
    assert zeroth.text().splitlines()[1:] == [
        "M^{(0)}_{ia,jb} =",
        "    + delta_{ij} delta_{ab} eps_{a}",
        "    - delta_{ij} delta_{ab} eps_{i}",
    ]
    assert r"M^{(1)}_{ia,jb} &= - v^{ib}_{ja}" in first.latex()
    assert (first.terms, first.cost) == (1, "O(N_core^2 N_ext^2)")


@pytest.mark.parametrize(
    ("block", "names"),
    [
        ("xa,Z", ["M^{(1)}_{xa,I}"]),
        ("a+ i, x+ i", ["M^{(1)}_{ia,jx}"]),
        ("ai", ["M^{(1)}_{ia,I}", "M^{(1)}_{ia,jb}", "M^{(1)}_{ia,jx}", "M^{(1)}_{ia,xb}"]),
    ],
)
def test_blocks_are_chosen_in_several_spellings(block, names):
    assert [equation.name for equation in mradc.derive_equations(block=block, order=1)] == names


def test_a_method_without_amplitudes_prints_none():
    assert " t^" in one(block="ia,jx", order=1).text()
    assert " t^" not in one(method="MC-TDA", block="ia,jx", order=1).text()


def test_a_typed_expression_is_worked_out_for_each_space_of_a_general_index():
    equations = mradc.derive_equations("<0| a_p a^q |0>")
    assert [" ".join(equation.text().split("\n", 1)[1].split()) for equation in equations] == [
        "<0| a_{a} a^{b} |0> = delta_{ab}",
        "<0| a_{x} a^{y} |0> = + delta_{xy} - gamma^{x}_{y}",
    ]


@pytest.mark.parametrize(
    ("expression", "cost"),
    [
        ("v^{ab}_{cd} t^{cd}_{ij}", "O(N_core^2 N_ext^4)"),
        ("t^{ac}_{ik} v^{kl}_{cd} t^{bd}_{jl}", "O(N_core^3 N_ext^3)"),
        ("delta_ij delta_ab gamma^x_y", "O(N_act^2)"),
    ],
)
def test_the_cost_is_that_of_the_best_order_of_contraction(expression, cost):
    assert one(expression).cost == cost


def test_sympy_has_sums_that_can_be_carried_out():
    i, j, x, y = sympy.symbols("i j x y")
    h, v, core = sympy.Function("h"), sympy.Function("v"), sympy.Symbol("N_core")
    equation = one(sympy.Sum(v(x, i, y, i), (i, 0, core - 1)))
    assert equation.sympy().subs(core, 2).doit() == v(0, x, 0, y) + v(1, x, 1, y)
    assert one(h(i, j) - h(j, i)).terms == 0


@pytest.mark.parametrize(("kind", "block"), [("ee", "Z,ix"), ("ip", "Z,i"), ("ee", "xa,yb")])
def test_sympy_export_survives_printing_and_import(kind, block):
    equation = one(kind=kind, block=block, order=1)
    again = one(sympy.sympify(str(equation.sympy())))
    report = mradc.verify_equations(f"{equation.name} = {again.name}", kind=kind)
    assert report.passed and again.terms == equation.terms


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mr-adc(3)"}, "unknown method"),
        ({"part": "moment"}, "did you mean 'moments'"),
        ({"block": "ijab,kc"}, "its operators are Z, ia, ix, xa"),
        ({"block": "ia,jb", "order": 2}, "of order 2"),
        ({"expression": "<0| Q |0>"}, "unknown symbol Q"),
        ({"expression": "<V>", "order": 1}, "not both"),
        ({"expression": sympy.sin(1)}, "cannot read"),
        ({"expression": 3}, "string or a SymPy"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(mradc.InputError, match=message):
        mradc.derive_equations(**options)


def test_the_supporting_information_holds_every_equation_and_verifies():
    report = mradc.verify_equations(mradc.supporting_information("mr-adc(1)", "ip"))
    assert report.count("holds") == len(report.equations) == len(mradc.derive_equations(kind="ip"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    ("method", "kind", "forms"),
    [
        ("mr-adc(1)", "ee", False),
        ("mc-tda", "ea", False),
        ("mc-tda", "ip", True),
        pytest.param("mr-adc(2)-x", "ee", False, marks=pytest.mark.slow),
    ],
)
def test_the_supporting_information_compiles_within_the_margins(method, kind, forms, tmp_path):
    (tmp_path / "si.tex").write_text(
        mradc.supporting_information(method, kind, spin_free=forms, cumulants=forms)
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "si.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout[-500:]
    assert "Overfull \\hbox" not in run.stdout
