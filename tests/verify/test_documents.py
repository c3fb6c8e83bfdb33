"""How a file falls into equations, and what is refused."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mradc
from mradc.derive.language import limits

TRUE, FALSE = r"\langle a^x_y \rangle &= \gamma^x_y", r"\langle a^x_y \rangle &= 2 \gamma^x_y"


def outline(text):
    return [(e.label, e.line, e.verdict) for e in mradc.verify_equations(text).equations]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (rf"{TRUE} & {FALSE}", "hf"),
        (f"{TRUE} \\qquad\n {FALSE}", "hf"),
        (rf"{FALSE} \text{{ and }} {TRUE}.", "fh"),
        (rf"{FALSE} \notag \\ &\quad - \gamma^x_y", "h"),
        (rf"{FALSE} - \\ & - \gamma^x_y", "h"),
        (rf"{TRUE} \\ &+ \gamma^x_y", "f"),
        (rf"{TRUE} \\ -\gamma^x_y &= -\gamma^y_x", "hh"),
        (rf"{FALSE} \\ &- \gamma^x_y = \gamma^y_x", "h"),
        (rf"{TRUE} \\ \langle a^z_w \rangle \\ &= \gamma^z_w", "hh"),
        (r"S_{xa,yb} &= \delta_{ab} \\ &\times \gamma^x_y", "h"),
        (r"S_{xa,yb} &= \delta_{ab} \\ &\quad \gamma^x_y", "h"),
        (rf"{TRUE} = \\ &= \gamma^y_x", "h"),
        (rf"{TRUE} \label{{a}} \\ &= -\gamma^y_x \label{{b}}", "hf"),
        (rf"{TRUE} \\ \intertext{{so that}} {FALSE}", "hf"),
        (rf"{FALSE} \qquad \forall x, y", "f"),
        (r"\bra{\Psi_I} H \ket{\Psi_0} &= E_0, \qquad (I > 0)", "f"),
        (rf"{TRUE} && \text{{(a remark)}} \\ {FALSE}", "hf"),
        (r"\braket{a^x_y} \d{i}{j} &= \pdm{y}{x} \braket{\c{i} \a{j}}", "h"),
        (r"\mel{\Psi_0}{\comm{a_x}{a^y}}{\Psi_0} &= \delta_{xy} - 2 \ev{a^y_x}{\Psi_0}", "h"),
        (r"{1 \over 2} \gamma^x_y &= {\textstyle \frac12} {\color{red} \gamma}^x_y", "h"),
        (r"\gamma^x_y + h_{xy}", "s"),
        (r"W &= \begin{pmatrix} 1 & 2 \\ 3 & 4 \end{pmatrix}", "s"),
    ],
)
def test_rows_fall_into_equations(rows, expected):
    assert (
        "".join(verdict[0] for *_, verdict in outline(rf"\begin{{align}} {rows} \end{{align}}")) == expected
    )


def test_only_what_latex_would_show_is_read():
    text = rf"""\documentclass{{article}}
\makeatletter \def\@secret#1{{x}} \makeatother
\newenvironment{{myeq}}{{\begin{{equation}}}}{{\end{{equation}}}}
\let\oldsum\sum \renewcommand{{\sum}}{{\oldsum\limits}}
\def\mean<#1>{{\langle #1 \rangle}}
\begin{{document}} Dr.\@ A paid \$5, see \url{{a%b$c}} and \verb|$|.
% \[ {FALSE} \]
\iffalse \[ {FALSE} \] \fi
\begin{{comment}} \[ {FALSE} \] \end{{comment}}
\begin{{myeq}} \label{{eq: a_b}} \mean<H_{{act}}> = \sum_x \delta_{{xx}} 0 + E_{{act}} \end{{myeq}}
Take $i = j$ and $x$$y$ in $\langle a^i_j \rangle = \delta_{{ij}}$.
\input{{more}}
\end{{document}}
\[ {FALSE} \]"""
    assert outline(text) == [("eq: a_b", 10, "holds"), (None, 11, "holds"), (None, 12, "skipped")]


def test_plain_text_has_labels_comments_and_continued_lines():
    text = """My equations
overlap: <a^i_x a^y_j> =
    + delta_ij delta_xy   # costs $0

- delta_ij gamma^y_x
(2) <a^x_y> = gamma^x_y
    = -gamma^y_x
-f_pq = -f_qp
"""
    assert outline(text) == [
        (None, 1, "skipped"),
        ("overlap", 2, "holds"),
        ("2", 6, "fails"),
        (None, 8, "holds"),
    ]


def doubling(levels):
    names = [f"\\m{chr(97 + n // 26)}{chr(97 + n % 26)}" for n in range(levels + 1)]
    return (
        "".join(rf"\def{a}{{{b}{b}}}" for a, b in zip(names, names[1:], strict=False))
        + f"\n$${names[0]} = 0$$"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\\def\\x{\\x}\n$$\\x = 0$$", f"line 2: .* limit of {limits.MACRO_DEPTH}"),
        ("\\def\\x#1{\\x{#1#1}}\n$$\\x a = 0$$", "line 2: .* limit of"),
        ("\\def\\x#1{#1#1}\n$$\\x\\x = 0$$", "line 2: .* limit of"),
        (doubling(40), "line 2: .* limit of .* tokens"),
        ("\n$$" + "{" * 5000 + "}" * 5000 + "= 0$$", f"line 2: .* limit of {limits.NESTING}"),
        ("\n$$" + "(" * 5000 + "1" + ")" * 5000 + "= 0$$", f"line 2: .* limit of {limits.NESTING}"),
        ("\n$$" + r"\sum" * 5000 + " 1 = 0$$", f"line 2: .* limit of {limits.NESTING}"),
        ("\n$$" + r"\hat" * 5000 + " H = 0$$", f"line 2: .* limit of {limits.NESTING}"),
        ("=" * (limits.FILE_CHARACTERS + 1), f"limit of {limits.FILE_CHARACTERS}"),
        ("\n\\begin{align} a = b", r"line 2: \\begin\{align\} is not closed"),
        ("\n$$ \\frac{1}{2 = b $$", "line 2: a { is not closed"),
        ("\n$$ a = b^ $$", r"line 2: \^ lacks an argument"),
        ("\n% mradc: D = rho\n$$ a = b $$", "line 2: unknown meaning"),
    ],
    ids=lambda value: value[:24],
)
def test_refusals_name_the_line_and_the_limit(text, message):
    with pytest.raises(mradc.InputError, match=message):
        mradc.verify_equations(text)


@pytest.mark.parametrize(
    "text",
    [
        "(h_xy + f_xy)" * 30 + " = 0",
        "gamma^x_y " * 12 + " = 0",
        "<" + "a^x_y " * 12 + "> = 0",
        "<H_act H_act H_act H_act a^x_y> = 0",
        "9" * 5000 + " = 0",
        "(" * 30 + "9" + ")^4" * 30 + " = 0",
        "gamma^{p1p2p3p4p5}_{p6p7p8p9i} = 0",
    ],
    ids=lambda value: value[:24],
)
def test_an_equation_that_would_explode_is_skipped(text):
    (equation,) = mradc.verify_equations(text).equations
    assert equation.verdict == "skipped" and "limit" in equation.reason


def test_input_is_never_executed(tmp_path):
    target = tmp_path / "made"
    for text in (
        f"__import__('pathlib').Path('{target}').touch() = 0",
        rf"\write18{{touch {target}}} $$a = 0$$",
    ):
        assert not mradc.verify_equations(text).passed
    assert not target.exists()


PIECES = r"""
= = + - ( ) [ ] , . ; { } ^ _ | < > / * ' † & \\ \{ \} # % $ $$ 0 1 2 ½ ² x y i a p I t v h f M S T H V E P
Z \sum \frac \gamma \delta \epsilon \Psi_0 \bra \ket \braket \left \right \text \tilde \quad \label \def
\let \over \in \newcommand \x \begin{align} \end{align} \begin{array} \iffalse \verb \mradc a^x_y _{ia,jb}
^{(1)} <0| |0> |I>
""".split()  # noqa: SIM905
FACTORS = r"""
2 0 1/2 h_{xy} f^i_a f_{pq} v^{xy}_{zw} v^{ix}_{ay} \gamma^x_y \gamma^{xz}_{yw} \delta_{xy} \delta_{ij}
\epsilon_i t^a_i t^i_a t^{ax}_{iy} \sum_x \sum \sum_{x<y} P(xy) <a^x_ya^z_w> <I|a_x|0> <I|J> <a^i_aV> E_0 C
(xy|zw) M^{(0)}_{ia,jb} S_{ix,jy} T^{(0)}_{ia,pq} K_{xy} a^x_y
""".split()  # noqa: SIM905
SIDES = st.lists(
    st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3).map(" ".join), min_size=1, max_size=2
)
FUZZ = settings(derandomize=True, deadline=None, database=None)


def ends_well(text):
    try:
        return mradc.verify_equations(text + "\n").equations
    except mradc.InputError as error:
        assert str(error).startswith("line ") and "\n" not in str(error)
        return []


@settings(FUZZ, max_examples=300)
@given(
    st.lists(st.sampled_from([*PIECES, "\n", "\n\n"]), max_size=14),
    st.sampled_from(["{}", "$${} = 0$$", "1 = {}"]),
)
@pytest.mark.slow
def test_any_string_of_tokens_ends_in_a_result_or_a_located_error(pieces, frame):
    ends_well(frame.format(" ".join(pieces)))


@settings(FUZZ, max_examples=150)
@given(st.text(max_size=40))
def test_any_text_ends_in_a_result_or_a_located_error(text):
    ends_well(text)
    ends_well(f"\\[ h_{{{text}}} = {text} \\]")


@settings(FUZZ, max_examples=40)
@given(SIDES, SIDES)
def test_the_judges_agree_on_random_equations_and_corrections_hold(left, right):
    for equation in ends_well(f"$$ {' + '.join(left)} = {' - '.join(right)} $$"):
        assert "undecided" not in (equation.reason or "")
        if equation.corrected:
            assert mradc.verify_equations(f"$${equation.corrected}$$").passed, equation
