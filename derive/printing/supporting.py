"""A method's Supporting Information: all its equations, as one LaTeX document."""

from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from ..language.setting import theory_of_method
from ..theory import Theory
from .catalogue import PARTS, entries
from .derived import derived_entry

_PIECES = {
    "F_core": r"\sum_{ij} f^i_j (a^i_j - \delta_{ij})",
    "F_external": r"\sum_{ab} f^a_b a^a_b",
    "F_active": r"\sum_{xy} f^x_y a^x_y",
    "H_act": r"H_{\mathrm{act}}",
}
_ESCAPES = str.maketrans({mark: "\\" + mark for mark in "_&%#${}"} | dict.fromkeys("\\^~", " "))


def supporting_information(theory: Theory, method: str, kind: str, canonical: bool = False) -> str:
    effective = theory_of_method(theory, method)
    sections: dict[str, list[str]] = {}
    for entry in entries(theory, method, kind):
        if (equation := derived_entry(effective, entry, canonical)).terms:
            sections.setdefault(entry.part, []).append(equation.latex(caption=True))
    environment = Environment(
        block_start_string="<%",
        block_end_string="%>",
        variable_start_string="<<",
        variable_end_string=">>",
        comment_start_string="<#",
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=StrictUndefined,
    )
    environment.filters["tex"] = lambda text: text.translate(_ESCAPES).encode("ascii", "replace").decode()
    template = files("mradc.templates").joinpath("supporting.tex.jinja").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        theory=theory,
        method=method,
        kind=kind,
        canonical=canonical,
        has_amplitudes=bool(effective.classes),
        h0=" + ".join(_PIECES[piece] for piece in theory.h0),
        probe=_probe(*theory.manifolds[kind].probe),
        sections=[(PARTS[part], equations) for part, equations in sections.items()],
    )


def _probe(creators: int, annihilators: int) -> str:
    upper, lower = "pq"[:creators], "pq"[creators : creators + annihilators]
    return "a" + f"^{{{upper}}}" * bool(upper) + f"_{{{lower}}}" * bool(lower)
