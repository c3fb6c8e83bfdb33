"""A false equation never holds, a true one never fails, and one bad spot costs one equation."""

import random
import re
from pathlib import Path

import pytest
from random_equations import NOTATIONS, true_claim, with_slip

import mradc

EXAMPLES = sorted(Path(__file__).with_name("equations").glob("*.tex"))
VERDICTS = {"ok": {"holds"}, "bad": {"fails"}, "skip": {"skipped"}, "notfail": {"holds", "skipped"}}
VERDICTS["def"] = VERDICTS["notfail"]
QUICK_SEEDS, SLOW_SEEDS = range(3), range(3, 25)
DAMAGE = [
    "",
    "{",
    "}",
    "^",
    "_",
    "\\",
    "$",
    "&",
    "|",
    "(",
    "]",
    r"\}",
    r"\hat",
    r"\frac",
    r"\sum",
    "/",
    "=",
    "0",
    "p",
]


def both(verdict):
    return {"symbolic": verdict, "numeric": verdict}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_label_gets_its_verdict_and_each_correction_holds(path):
    text = path.read_text()
    equations = {e.label: e for e in mradc.verify_equations(path).equations if e.label}
    assert list(equations) == re.findall(r"\\label\{(.*?)\}", text)
    for label, equation in equations.items():
        assert equation.verdict in VERDICTS[label.split("-")[0]], equation
        assert equation.verdict == "skipped" or equation.judges == both(equation.verdict), equation
        if equation.verdict == "fails":
            declarations = re.findall("mradc:(.*)", "\n".join(text.split("\n")[: equation.line]))
            assert 1 <= len(equation.findings) <= 2, equation
            assert mradc.verify_equations(f"$${equation.corrected}$$", declare=declarations).passed, equation


def check_a_claim_and_a_slip(notation, seed):
    chance = random.Random(f"{notation.__name__} {seed}")
    claim = true_claim(notation, chance)
    assert claim.verified().judges == both("holds"), claim
    kind, spoiled = with_slip(claim, chance)
    equation = spoiled.verified()
    if kind == "accent":
        assert equation.verdict == "skipped" and "unknown symbol" in equation.reason, spoiled
    else:
        assert equation.judges == both("fails"), spoiled
        assert kind == "dropped" or len(equation.findings) == 1, equation


@pytest.mark.parametrize("notation", NOTATIONS, ids=lambda notation: notation.__name__)
def test_a_random_true_equation_holds_and_with_a_slip_does_not(notation):
    for seed in QUICK_SEEDS:
        check_a_claim_and_a_slip(notation, seed)


@pytest.mark.slow
@pytest.mark.parametrize("notation", NOTATIONS, ids=lambda notation: notation.__name__)
def test_many_random_equations(notation):
    for seed in SLOW_SEEDS:
        check_a_claim_and_a_slip(notation, seed)


@pytest.mark.parametrize("notation", NOTATIONS, ids=lambda notation: notation.__name__)
def test_a_true_equation_does_not_fail_for_want_of_a_common_declaration(notation):
    claim = true_claim(notation, random.Random(f"{notation.__name__} undeclared"))
    common = ("active = none", "orbitals = spatial")
    kept = [statement for statement in claim.declarations.split("; ") if statement not in common]
    assert claim._replace(declarations="; ".join(kept)).verified().verdict != "fails", claim


@pytest.mark.parametrize("notation", NOTATIONS, ids=lambda notation: notation.__name__)
def test_damage_to_one_display_gives_no_traceback_and_spares_the_next(notation):
    chance = random.Random(f"{notation.__name__} damaged")
    claim = true_claim(notation, chance)
    sound = f"{claim.left} = {' '.join(claim.terms[:3])}"
    for _ in range(6):
        at = chance.randrange(len(sound))
        damaged = sound[:at] + chance.choice(DAMAGE) + sound[at + chance.randrange(2) :]
        displays = [damaged, r"\delta_{pq} = \delta_{qp} \label{next}"]
        text = claim.preamble + "".join(f"\n\\begin{{equation}} {d} \\end{{equation}}" for d in displays)
        last = mradc.verify_equations(text, declare=claim.declarations).equations[-1]
        assert (last.label, last.verdict) == ("next", "holds"), text
