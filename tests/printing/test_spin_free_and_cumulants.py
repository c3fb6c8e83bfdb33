"""Equations in spatial orbitals and in cumulants: against textbook results, and against the verifier."""

import pytest
import sympy

import mradc
from mradc.cli import main

FORMS = [{"spin_free": True}, {"cumulants": True}, {"spin_free": True, "cumulants": True}]


def terms(equation):
    return {line.strip() for line in equation.text(declare=False).splitlines()[2:]}


def is_confirmed(report):
    return report.equations and all(
        equation.judges == {"symbolic": "holds", "numeric": "holds"} for equation in report.equations
    )


def test_the_singlet_block_of_cis_has_twice_the_exchange_integral():
    (overlap,) = mradc.derive_equations(part="S", block="ia,jb", spin_free=True)
    (first,) = mradc.derive_equations(block="ia,jb", order=1, spin_free=True)
    assert overlap.text().endswith("= 2 delta_{ij} delta_{ab}")
    assert terms(first) == {"+ 4 (ia|jb)", "- 2 (ij|ab)"}


@pytest.mark.parametrize("expression", ["<E_ix E_yj>", "<a^i_x a^y_j>", "<i+ x y+ j>"])
def test_a_string_without_spins_is_a_generator(expression):
    (equation,) = mradc.derive_equations(expression, spin_free=True)
    assert terms(equation) == {"+ 2 delta_{ij} delta_{xy}", "- delta_{ij} gamma^{x}_{y}"}


@pytest.mark.parametrize(("spin_free", "exchange"), [(False, "1"), (True, "1/2")])
def test_the_two_particle_density_falls_into_its_cumulant_and_two_products(spin_free, exchange):
    (equation,) = mradc.derive_equations("<a^{xy}_{zw}>", cumulants=True, spin_free=spin_free)
    right = f"lambda^xy_zw + gamma^x_z gamma^y_w - {exchange} gamma^x_w gamma^y_z"
    printed = equation.text(declare=False).split("=")[1]
    assert equation.terms == 3
    assert mradc.verify_equations(f"{right} = {printed}", declare=equation.declarations).passed


@pytest.mark.parametrize("form", FORMS, ids="+".join)
@pytest.mark.parametrize(
    "expression", ["<0| a^x_a V |0>", "<a^x_y a^z_w a^u_v>", "<a_p a^q>", "<I| [a_x, H] |0>", "M1_{ix,ya}"]
)
def test_both_judges_confirm_a_typed_expression(expression, form):
    for equation in mradc.derive_equations(expression, **form):
        assert is_confirmed(mradc.verify_equations(equation.text()))
        assert is_confirmed(mradc.verify_equations(equation.latex()))


def test_a_triplet_is_reached_by_explicit_spins():
    text = r"<a^\dagger_{i\beta} a_{a\alpha} V a^\dagger_{b\alpha} a_{j\beta}>"
    (equation,) = mradc.derive_equations(text, spin_free=True, declare="active = none")
    assert equation.text().endswith("= - (ij|ab)")


def test_the_triplet_block_of_cis_has_no_exchange_integral(capsys):
    assert main(["derive", "--triplets", "--block", "ia,jb", "--order", "1"]) == 0
    printed = capsys.readouterr().out
    assert printed.endswith("= - (ij|ab)\n") and is_confirmed(mradc.verify_equations(printed))
    assert not mradc.verify_equations(printed.replace("states = triplet", "")).passed


@pytest.mark.parametrize("method", ["mc-tda", pytest.param("mr-adc(1)", marks=pytest.mark.slow)])
def test_both_judges_confirm_the_document_of_triplets(method):
    assert is_confirmed(mradc.verify_equations(mradc.supporting_information(method, triplets=True)))


@pytest.mark.parametrize(
    ("expression", "vanishes"),
    [
        ("<I| E_xy |0>", True),
        ("<I| a^†_{x α} a_{y β} a^†_{z α} a_{w α} |0>", False),
        ("<0| a^†_{z β} a_{w α} E_xy |I>", False),
        ("<I| a^†_{x β} a_{y β} a_{z α} a_{w α} |0>", False),
    ],
)
def test_any_spins_lead_to_a_triplet(expression, vanishes):
    (equation,) = mradc.derive_equations(expression, triplets=True)
    assert is_confirmed(mradc.verify_equations(equation.text())) and (not equation.terms) == vanishes
    assert mradc.derive_equations(equation.sympy(), triplets=True)[0].terms == equation.terms


def test_one_electron_less_is_no_triplet():
    with pytest.raises(mradc.InputError, match="doublets"):
        mradc.derive_equations(kind="ip", triplets=True)


def test_a_long_equation_in_cumulants_is_judged_in_cumulants():
    (longer,) = mradc.derive_equations("<a^x_y a^z_w a^u_v a^{x'}_{y'}>", cumulants=True, spin_free=True)
    assert is_confirmed(mradc.verify_equations(longer.text()))
    head, _, tail = longer.text().rpartition("\n    + ")
    (slipped,) = mradc.verify_equations(f"{head}\n    - {tail}").equations
    assert [finding.kind for finding in slipped.findings] == ["wrong sign"] and len(slipped.judges) == 2


@pytest.mark.slow
@pytest.mark.parametrize("form", [*FORMS, {"triplets": True}], ids="+".join)
def test_both_judges_confirm_a_block_of_second_order(form):
    (equation,) = mradc.derive_equations(method="mr-adc(2)", block="ia,jb", order=2, **form)
    assert is_confirmed(mradc.verify_equations(equation.latex()))


def test_each_spin_coupling_of_an_operator_is_printed():
    found = mradc.derive_equations(method="mr-adc(2)", kind="ip", part="S", block="ixa,jyb", spin_free=True)
    assert [equation.name for equation in found] == ["S_{ixa,jyb}", "S_{ixa,yjb}", "S_{xia,yjb}"]
    assert all(is_confirmed(mradc.verify_equations(equation.text())) for equation in found)


@pytest.mark.parametrize("form", FORMS, ids="+".join)
@pytest.mark.parametrize("block", ["Z,i", "i,j"])
def test_sympy_export_survives_import(block, form):
    equation = mradc.derive_equations(kind="ip", block=block, **form)[-1]
    (again,) = mradc.derive_equations(sympy.sympify(str(equation.sympy())), **form)
    assert mradc.verify_equations(f"{equation.name} = {again.name}", declare=equation.declarations).passed


@pytest.mark.parametrize("style", ["text", "latex"])
def test_verify_reads_the_commands_output_and_needs_its_declarations(style, capsys):
    assert main(["derive", "--spin-free", "--cumulants", "--block", "xa,yb", "--format", style]) == 0
    printed = capsys.readouterr().out
    assert is_confirmed(mradc.verify_equations(printed))
    assert not mradc.verify_equations(printed.replace("orbitals = spatial", "")).passed


@pytest.mark.parametrize("form", FORMS, ids="+".join)
@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("mc-tda", "ip"),
        *(pytest.param("mr-adc(1)", kind, marks=pytest.mark.slow) for kind in ("ee", "ip", "ea")),
    ],
)
def test_both_judges_confirm_the_supporting_information(method, kind, form):
    report = mradc.verify_equations(mradc.supporting_information(method, kind, **form))
    assert is_confirmed(report)
    assert len(report.equations) == len(mradc.derive_equations(method=method, kind=kind, **form))


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("v^{ab}_{xy} <a^{xy}_{zw}>", "needs its spins"),
        (r"<a^\dagger_{x\sigma} a_{y\tau}>", "neither summed"),
    ],
)
def test_what_has_no_one_meaning_in_spatial_orbitals_is_refused(expression, cause):
    with pytest.raises(mradc.InputError, match=cause):
        mradc.derive_equations(expression, spin_free=True)
