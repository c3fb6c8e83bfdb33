"""Random true equations in each notation, and slips that make them false.

Strings, generators, cumulants and permutations are worked out here, with nothing of the package. Where H, T
or braces come in, the right side is what the verifier says is missing from "= 0".
"""

import re
from collections import Counter
from typing import NamedTuple

import mradc

CORE, ACTIVE, EXTERNAL, GENERAL = "ijklmn", "xyzwuv", "abcdef", "pqrs"
SPACES = (CORE, ACTIVE, EXTERNAL, GENERAL)


class Claim(NamedTuple):
    declarations: str
    left: str
    terms: list[str]
    preamble: str = ""

    def verified(self):
        text = f"{self.preamble}\n\\[ {self.left} = {' '.join(self.terms) or 0} \\]"
        return mradc.verify_equations(text, declare=self.declarations).equations[-1]


class Letters:
    """Hands out each letter once, and then the same with a prime."""

    def __init__(self):
        self._used = Counter()

    def __call__(self, space):
        primes, place = divmod(self._used[space], len(space))
        self._used[space] += 1
        return space[place] + "'" * primes


def _delta(first, second):
    """None if it vanishes."""
    spaces = {space for space in SPACES[:3] for index in (first, second) if _base(index) in space}
    if len(spaces) > 1 or first.startswith(r"\bar") != second.startswith(r"\bar"):
        return None
    return rf"\delta_{{{first} {second}}}"


def _base(index):
    return index.removeprefix(r"\bar{")[0]


def _anticommuted(string, is_quasi_creator):
    """Terms (sign, deltas, string) in which the quasi-creators stand on the left."""
    for at in range(len(string) - 1):
        first, second = string[at : at + 2]
        if not is_quasi_creator(first) and is_quasi_creator(second):
            before, after = string[:at], string[at + 2 :]
            for sign, deltas, rest in _anticommuted([*before, second, first, *after], is_quasi_creator):
                yield -sign, deltas, rest
            if first[0] != second[0] and (delta := _delta(first[1], second[1])):
                for sign, deltas, rest in _anticommuted(before + after, is_quasi_creator):
                    yield sign, [delta, *deltas], rest
            return
    yield 1, [], string


def _written(string):
    return " ".join(rf"a^\dagger_{{{index}}}" if creates else f"a_{{{index}}}" for creates, index in string)


def _term(weight, factors):
    number = str(abs(weight)) if abs(weight) != 1 or not factors else ""
    return " ".join(["-" if weight < 0 else "+", number, *factors])


def _random_string(chance, spaces, pairs, barred=False):
    letters, string = Letters(), []
    for _ in range(pairs):
        space, bar = chance.choice(spaces), barred and chance.random() < 0.5
        for creates in (True, False):
            index = letters(space)
            string.append((creates, rf"\bar{{{index[0]}}}{index[1:]}" if bar else index))
    chance.shuffle(string)
    return string


def _average(chance, declarations, state, spaces, pairs, barred=False):
    string = _random_string(chance, spaces, pairs, barred)
    vacuum, terms = "vacuum" in declarations, []
    for sign, deltas, rest in _anticommuted(string, lambda step: step[0] != (_base(step[1]) in CORE)):
        if not rest:
            terms.append(_term(sign, deltas))
        elif not vacuum and all(_base(index) in ACTIVE for _, index in rest):
            upper, lower = ([index for creates, index in rest if creates == side] for side in (True, False))
            terms.append(_term(sign, [*deltas, rf"\gamma^{{{' '.join(upper)}}}_{{{' '.join(lower[::-1])}}}"]))
    return Claim(declarations, rf"\langle {state} | {_written(string)} | {state} \rangle", terms)


def strings(chance):
    return _average(chance, "", r"\Psi_0", [CORE, ACTIVE, ACTIVE, EXTERNAL], 3)


def determinant_strings(chance):
    return _average(chance, "active = none", r"\Phi_0", [CORE, EXTERNAL], 3)


def vacuum_strings(chance):
    return _average(chance, "reference = vacuum", r"\mathrm{vac}", [GENERAL], chance.choice([3, 4]))


def spin_block_strings(chance):
    return _average(chance, "beta = bar", r"\Psi_0", [CORE, ACTIVE, ACTIVE, EXTERNAL], 3, barred=True)


def operator_identities(chance):
    string = _random_string(chance, chance.choice([[GENERAL], SPACES]), chance.choice([2, 3]))
    ordered = _anticommuted(string, lambda step: step[0])
    terms = [_term(sign, [*deltas, _written(rest)] if rest else deltas) for sign, deltas, rest in ordered]
    return Claim("", _written(string), terms)


def generator_products(chance):
    """E^{U}_{L} E^p_q = E^{Up}_{Lq}, plus for each index of L a delta with p, and q in its place."""
    letters, is_identity = Letters(), chance.random() < 0.5
    space = GENERAL if is_identity else ACTIVE
    pairs = [(letters(space), letters(space)) for _ in range(chance.choice([2, 3]))]
    terms = [([], [], [])]
    for p, q in pairs:
        contracted = [
            ([*deltas, _delta(index, p)], upper, [*lower[:at], q, *lower[at + 1 :]])
            for deltas, upper, lower in terms
            for at, index in enumerate(lower)
        ]
        terms = [(deltas, [*upper, p], [*lower, q]) for deltas, upper, lower in terms] + contracted
    name = "E" if is_identity else r"\Gamma"
    right = [_term(1, [*deltas, f"{name}^{{{''.join(u)}}}_{{{''.join(low)}}}"]) for deltas, u, low in terms]
    left = " ".join(f"E_{{{p}{q}}}" for p, q in pairs)
    return Claim("orbitals = spatial", left if is_identity else rf"\langle {left} \rangle", right)


def _worked_out(declarations, left, preamble=""):
    equation = Claim(declarations, left, [], preamble).verified()
    return Claim(declarations, left, [finding.correct for finding in equation.findings], preamble)


def _excitation(chance, letters, rank, active=True):
    upper = [letters(chance.choice([EXTERNAL, ACTIVE] if active else [EXTERNAL])) for _ in range(rank)]
    lower = [letters(chance.choice([CORE, ACTIVE] if active else [CORE])) for _ in range(rank)]
    return upper, lower


def _scripts(upper, lower):
    return f"^{{{' '.join(upper)}}}_{{{' '.join(lower)}}}"


def _cluster_operator(chance):
    return chance.choice(
        [r"\hat{H}", r"[\hat{H}, \hat{T}_1]", r"[\hat{H}, \hat{T}_2]", "H T_1 T_1", "F_N T", "W_N T"]
    )


def single_reference(chance):
    bra = _scripts(*_excitation(chance, Letters(), chance.choice([1, 2]), active=False))
    return _worked_out("active = none", rf"\langle \Phi{bra} | {_cluster_operator(chance)} | \Phi \rangle")


def spin_blocks(chance):
    upper, lower = _excitation(chance, Letters(), chance.choice([1, 2]), active=False)
    for at in [at for at in range(len(upper)) if chance.random() < 0.5]:
        upper[at], lower[at] = rf"\bar{{{upper[at]}}}", rf"\bar{{{lower[at]}}}"
    left = rf"\langle \Phi{_scripts(upper, lower)} | {_cluster_operator(chance)} | \Phi \rangle"
    return _worked_out("active = none; beta = bar", left)


def closed_shell(chance):
    upper, lower = _excitation(chance, Letters(), chance.choice([1, 2]), active=False)
    left = rf"\langle HF | E{_scripts(lower, upper)} {_cluster_operator(chance)} | \mathrm{{HF}} \rangle"
    return _worked_out("active = none; orbitals = spatial", left)


def spin_free(chance):
    upper, lower = _excitation(chance, Letters(), chance.choice([1, 2]))
    operator = chance.choice(["V", "T"])
    return _worked_out("orbitals = spatial", rf"\langle E{_scripts(lower, upper)} {operator} \rangle")


def explicit_spin(chance):
    letters, string = Letters(), []
    for _ in range(chance.choice([2, 3])):
        space, spin = chance.choice([CORE, ACTIVE, ACTIVE]), chance.choice([r"\alpha", r"\beta", r"\sigma"])
        string += [(creates, f"{letters(space)}{spin}") for creates in (True, False)]
    chance.shuffle(string)
    total = r"\sum_\sigma" * any(r"\sigma" in index for _, index in string)
    return _worked_out("orbitals = spatial", rf"{total} \langle {_written(string)} \rangle")


def normal_order(chance):
    letters = Letters()
    upper, lower = _excitation(chance, letters, chance.choice([1, 2]))
    ket = _scripts(*([letters(next(s for s in SPACES if i in s)) for i in side] for side in (upper, lower)))
    right = chance.choice([rf"\{{ a{ket} \}}", "F_N", "V_N" if len(upper) == 1 else "F_N"])
    return _worked_out("", rf"\langle \{{ a{_scripts(lower, upper)} \}} {right} \rangle")


def cumulants(chance):
    x, y, z, u, v, w = chance.sample(ACTIVE, 6)
    declarations = r"\lambda = cumulant" + chance.choice(["", "; orbitals = spatial", "; beta = bar"])
    exchange = r"\frac{1}{2}" if "spatial" in declarations else ""
    direct = rf"\gamma^{{{x}}}_{{{u}}} \gamma^{{{y}}}_{{{v}}}"
    if exchange or chance.random() < 0.5:
        scripts = f"^{{{x}{y}}}_{{{u}{v}}}"
        terms = [f"+ {direct}", rf"- {exchange} \gamma^{{{x}}}_{{{v}}} \gamma^{{{y}}}_{{{u}}}"]
    else:
        scripts = f"^{{{x}{y}{z}}}_{{{u}{v}{w}}}"
        terms = [rf"+ P({x}/{y}{z}) P({u}/{v}{w}) \gamma^{{{x}}}_{{{u}}} \lambda^{{{y}{z}}}_{{{v}{w}}}"]
        terms.append(rf"+ P({u}/{v}/{w}) {direct} \gamma^{{{z}}}_{{{w}}}")
    left = rf"\langle {'E' if exchange else 'a'}{scripts} \rangle"
    return Claim(declarations, left, [rf"+ \lambda{scripts}", *terms])


def own_tensors(chance):
    symmetry = chance.choice(["", "symmetric", "antisymmetric"])
    preamble = r"""\[ \hat{R} = \sum_{ia} r^a_i a^\dagger_a a_i + \sum_{ijab} r^{ab}_{ij} a^{ab}_{ij} \]
        \[ \hat{D} = \sum_{pq} d^p_q a^\dagger_p a_q \]"""
    bra = _scripts(*_excitation(chance, Letters(), chance.choice([1, 2]), active=False))
    operator = chance.choice([r"[\hat{D}, \hat{R}]", r"\hat{D} \hat{R}", r"\hat{R}^\dagger \hat{D} \hat{R}"])
    declarations = f"active = none; r = {symmetry} tensor; d = {chance.choice(['', 'symmetric'])} tensor"
    return _worked_out(declarations, rf"\langle \Phi{bra} | {operator} | \Phi \rangle", preamble)


def core_on_top(chance):
    upper, lower = _excitation(chance, Letters(), 2)
    claim = _worked_out("", rf"\langle a{_scripts(lower, upper)} T \rangle")
    turned = [re.sub(r"t\^\{(\w+)\(1\)\}_\{(\w+)\}", r"t^{\2}_{\1}", term) for term in claim.terms]
    return claim._replace(terms=turned)


def denominators(chance):
    """In canonical orbitals, each amplitude is its integral over its denominator."""
    bra = _scripts(*_excitation(chance, Letters(), chance.choice([1, 2]), active=False))
    claim = _worked_out("active = none", rf"\langle \Phi{bra} | [W_N, T] | \Phi \rangle")

    def quotient(amplitude):
        upper, lower = amplitude.groups()
        source = rf"\langle {upper} || {lower} \rangle" if len(upper) == 2 else f"f_{{{upper}{lower}}}"
        return rf"\frac{{{source}}}{{D^{{{upper}}}_{{{lower}}}}}"

    preamble = r"""\[ D^a_i = \epsilon_i - \epsilon_a \] \[ D^{ab}_{ij} = D^a_i + D^b_j \]"""
    terms = [re.sub(r"t\^\{(\w+)\(1\)\}_\{(\w+)\}", quotient, term) for term in claim.terms]
    return claim._replace(terms=terms, preamble=preamble)


def permutations(chance):
    """The triples that a single and a double make, with each P cut in a random place."""
    sides, operators, sign = [], [], 1
    for letters in ("abc", "ijk"):
        at = chance.randrange(3)
        one, two = letters[at], letters[:at] + letters[at + 1 :]
        operators.append(chance.choice([f"P({one}/{two})", f"P({two}/{one})"]))
        sides.append((one, two))
        sign *= (-1) ** at
    (a, bc), (i, jk) = sides
    term = _term(sign, [*operators, f"t^{{{a}}}_{{{i}}} t^{{{bc}}}_{{{jk}}}"])
    return Claim("active = none", r"\langle \Phi^{abc}_{ijk} | T_1 T_2 | \Phi \rangle", [term])


NOTATIONS = [
    strings,
    determinant_strings,
    vacuum_strings,
    spin_block_strings,
    operator_identities,
    generator_products,
    single_reference,
    spin_blocks,
    closed_shell,
    spin_free,
    explicit_spin,
    normal_order,
    cumulants,
    own_tensors,
    core_on_top,
    denominators,
    permutations,
]


def true_claim(notation, chance):
    """One whose right side is not zero."""
    return next(claim for claim in (notation(chance) for _ in range(100)) if claim.terms)


def with_slip(claim, chance):
    """The claim with one term dropped, negated or tripled, or with a stray index or accent in it."""
    at = chance.randrange(len(claim.terms))
    term = claim.terms[at]
    slips = {"dropped": "", "negated": {"+": "-", "-": "+"}[term[0]] + term[1:]}
    slips["tripled"] = f"{term[0]} 3 \\cdot {term[1:]}"
    start = term.find("} ") + 1 if r"\sum" in term else 0
    if indices := list(re.finditer(r"(?<=[\^_]\{)[a-z](?![a-z]*\{)", term[start:])):
        place = start + chance.choice(indices).end()
        slips["stray index"] = term[:place] + "''" + term[place:]
    if names := list(re.finditer(r"(\\gamma|\\Gamma|\\delta|\\lambda|(?<= )[fhvtrd])(?=[\^_])", term)):
        name, accent = chance.choice(names), chance.choice(["hat", "tilde", "check", "dot"])
        slips["accent"] = rf"{term[: name.start()]}\{accent}{{{name[0]}}}{term[name.end() :]}"
    kind = chance.choice(sorted(slips))
    return kind, claim._replace(terms=[*claim.terms[:at], slips[kind], *claim.terms[at + 1 :]])
