"""Habits of theses and lecture notes: exponentials, contraction lines, spacing and the names of states."""

import pytest

import mradc

NONE, VACUUM, SPATIAL = "active = none", "reference = vacuum", "orbitals = spatial"
ENERGY = r"f_{kc} t_k^c + \frac14 v^{kl}_{cd} (t_{kl}^{cd} + 2 t_k^c t_l^d)"
DRESSED = r"f_{ck} + f_{cd} t_k^d - f_{lk} t_l^c"
TRIPLE = r"\langle \Phi_{ijk}^{abc} | T_1 T_2 | \Phi \rangle"
ODD = r"\{ a^\dagger_x a^\dagger_y a_z \} = a^\dagger_x a^\dagger_y a_z"


def equations(text, declarations):
    return mradc.verify_equations(rf"\begin{{align}} {text} \end{{align}}", declare=declarations).equations


@pytest.mark.parametrize(
    ("declarations", "text", "verdict"),
    [
        (NONE, rf"\langle \Phi | e^{{-T}} H_N e^{{T}} | \Phi \rangle = {ENERGY}", "holds"),
        (NONE, rf"\langle H_N \exp(\hat T_1 + \hat T_2) \rangle = {ENERGY}", "holds"),
        (NONE, rf"\langle (H \mathrm{{e}}^T)_c \rangle = E_0 + {ENERGY}", "holds"),
        (NONE, rf"\langle H e^T \rangle = {ENERGY}", "fails"),
        (
            NONE,
            rf"\bra{{\Phi_k^c}} e^{{-T_1}} F e^{{T_1}} \ket\Phi = {DRESSED} - f_{{ld}} t_k^d t_l^c",
            "holds",
        ),
        (NONE, rf"\bra{{\Phi_k^c}} e^{{-T_1}} F e^{{T_1}} \ket\Phi = {DRESSED}", "fails"),
        (NONE, r"\bra{\Phi_{kl}^{cd}} e^T \ket\Phi = t_{kl}^{cd} + P(kl) t_k^c t_l^d", "holds"),
        (NONE, r"e^{-T_1} a_c e^{T_1} = a_c + t^c_k a_k", "holds"),
        (NONE, r"a_c e^{T_1} = a_c", "skipped"),
        (NONE, r"\langle e^{T^\dagger} e^T \rangle = 1", "skipped"),
        ("", r"\langle H e^T \rangle = E_0", "skipped"),
        (NONE, rf"{TRIPLE} = t_k^c t_{{ij}}^{{ab}} P(ij/k) P(ab/c)", "holds"),
        (NONE, r"0 = t^a_i t^b_j f_{ck} P(ab) P(ij)", "fails"),
        (NONE, r"0 = \bra{\Phi_k^c} [F, T_1] \ket\Phi + f_{ck} = " + DRESSED, "holds"),
        ("", rf"{ODD} - \gamma^y_z a^\dagger_x + \gamma^x_z a^\dagger_y", "holds"),
        ("", rf"{ODD} + \gamma^y_z a^\dagger_x - \gamma^x_z a^\dagger_y", "fails"),
        ("", r"\{ a^\dagger_k a^\dagger_l a_m \} = a_m a^\dagger_k a^\dagger_l", "holds"),
        (NONE, r":a^\dagger_k a_l: = - a_l a^\dagger_k", "holds"),
        (NONE, r"\wick{\c a_c \c a^\dagger_d} = \delta_{cd}", "holds"),
        (NONE, r"\wick{\c a^\dagger_k a_c \c a_l} = - \delta_{kl} a_c", "holds"),
        (
            NONE,
            r"\wick{\bra0 \c2 a^k \c1 a_c \c2 a_l \c1 a^d \ket0} = \delta_{kl} \delta_{cd}",
            "fails",
        ),
        (NONE, r"a_c a^\dagger_d = \wick{\c a_c \c a^\dagger_d}", "skipped"),
        (f"{NONE}; SD = reference", r"\langle SD | H | SD_k^c \rangle = f_{kc}", "holds"),
        (
            NONE,
            r"E_0^{\text{ref}} = h_{kk} + \frac12 \langle kl | \frac{1}{r_{ij}} | kl \rangle_{AS}",
            "holds",
        ),
        (NONE, r"\langle \Phi_{kl}^{cd} | \Phi_{kl}^{cd} \rangle = 1", "skipped"),
        (NONE, r"\langle \Phi_{kl}^{cd} | \Phi_{kl}^{cd} \rangle = 2", "fails"),
        (
            VACUUM,
            r"\langle \mu_1 | a^p_q | \mu_2 \rangle = \delta_{\mu_1 p} \delta_{q \mu_2}",
            "holds",
        ),
        (f"{SPATIAL}; e = physicist E", r"e_{pqrs} = E_{pr} E_{qs} - \delta_{qr} E_{ps}", "holds"),
        ("", r"\langle a_x a^\dagger_y \rangle = \eta^y_x = \delta_{xy} - \gamma^y_x", "holds"),
        ("", r"\gamma^x_y \equiv \rho_{xy} \\ \langle a^x_y \rangle = 2 \rho_{xy}", "fails"),
        ("", r"\langle a^x_y \rangle = \mkern-2mu \gamma^x_y \kern 1.5pt \label[eq]{density}", "holds"),
    ],
)
def test_verdicts(declarations, text, verdict):
    equation = equations(text, declarations)[-1]
    assert equation.verdict == verdict
    assert verdict == "skipped" or equation.judges == {"symbolic": verdict, "numeric": verdict}


@pytest.mark.parametrize("space", [r"\hspace{1cm}", r"\hspace*{\fill}", "~~~~", r"\;\;\;\;", r"\hskip 2em"])
def test_any_wide_space_parts_two_equations(space):
    found = equations(rf"\{{ a_p, a_q \}} = 0 {space} \{{ a_p, a^\dagger_q \}} = \delta_{{p {space} q}}", "")
    assert [equation.verdict for equation in found] == ["holds", "holds"]


def test_a_generator_in_the_physicists_order_gets_its_declaration():
    (equation,) = equations(r"e_{pqrs} = E^{pq}_{rs}", SPATIAL)
    assert equation.verdict == "fails" and "e = physicist E" in equation.notes[-1]
