"""Derives the coupled-cluster equations with our engine and with wickd, and compares their terms."""

import time
from fractions import Fraction
from typing import Any

from mradc.derive.algebra.canonical import collect
from mradc.derive.algebra.hamiltonian import ONE_BODY, hamiltonian
from mradc.derive.algebra.indices import CORE, EXTERNAL, Index
from mradc.derive.algebra.operators import IDENTITY, Operator, similarity_transform, tensor_operator, total
from mradc.derive.algebra.terms import Expression, Tensor, Term
from mradc.derive.algebra.wick import expectation


def _excitations(name: str, rank: int) -> list[Operator]:
    return [tensor_operator(name, [EXTERNAL] * n, [CORE] * n) for n in range(1, rank + 1)]


def ours(rank: int) -> Expression:
    transformed = similarity_transform(hamiltonian([CORE, EXTERNAL]), total(_excitations("t", rank)), 4)
    return expectation(total([IDENTITY, *_excitations("r", rank)]).adjoint() * transformed)


def _wickd(rank: int) -> Any:
    import wickd

    wickd.reset_space()
    wickd.add_space("o", "fermion", "occupied", list("ijklmn"))
    wickd.add_space("v", "fermion", "unoccupied", list("abcdef"))
    operator = wickd.utils.gen_op(ONE_BODY, 1, "ov", "ov") + wickd.utils.gen_op("v", 2, "ov", "ov")
    cluster = wickd.op("t", [" ".join(["v+"] * n + ["o"] * n) for n in range(1, rank + 1)])
    transformed = wickd.bch_series(operator, cluster, 4)
    return wickd.WickTheorem().contract(transformed, 0, 2 * rank).to_manybody_equation("r")


def _tensor(theirs: Any) -> Tensor:
    # wickd writes creators below.
    upper, lower = (
        tuple(Index((CORE, EXTERNAL)[index.space()], index.pos()) for index in side)
        for side in (theirs.lower(), theirs.upper())
    )
    return Tensor(theirs.label(), upper, lower, hermitian=theirs.label() in (ONE_BODY, "v"))


def compare(name: str, rank: int) -> dict[str, Any]:
    import wickd  # noqa: F401  (loaded before the clock starts)

    start = time.perf_counter()
    derived = ours(rank)
    middle = time.perf_counter()
    equations = _wickd(rank)
    stop = time.perf_counter()
    terms = []
    # wickd also returns the blocks of the transformed Hamiltonian that are no excitations.
    for equation in (equation for n in range(rank + 1) for equation in equations[f"{'o' * n}|{'v' * n}"]):
        tensors = map(_tensor, [*equation.lhs().tensors(), *equation.rhs().tensors()])
        factor = Fraction(float(equation.rhs_factor())).limit_denominator(10_000)
        terms.append((Term(tuple(tensor for tensor in tensors if tensor.indices)), factor))
    if collect(terms) != derived:
        raise RuntimeError(f"the {name} equations differ from wickd's")
    return {"seconds": middle - start, "peer": stop - middle, "terms": len(derived)}
