"""Numbers for the derivation's terms, and matrices for its operators, in a Fock space of ten spin orbitals.

Terms are read as plain data. Each free index is contracted with a vector of its own, so that every
expression is one number in which all elements take part.
"""

import zlib
from functools import cache, reduce
from itertools import combinations, permutations, product

import numpy as np

from .determinants import Basis, electrons

CORE, EXTERNAL, ACTIVE = 0, 1, 2
ORBITALS = {ACTIVE: range(4), CORE: range(4, 7), EXTERNAL: range(7, 10)}
SIZE = 10
FOCK_SPACE = Basis(SIZE)
ACTIVE_SPACE = Basis(len(ORBITALS[ACTIVE]))
ACTIVE_CREATORS = np.array([ACTIVE_SPACE.matrix({((x,), ()): 1.0}).toarray() for x in ORBITALS[ACTIVE]])


def _random(name, shape):
    return np.random.default_rng(zlib.crc32(name.encode())).normal(size=shape)


def _sign(order):
    return (-1) ** sum(left > right for left, right in combinations(order, 2))


@cache
def tensor_values(name, upper, lower, hermitian=False, antisymmetric=True):
    """A random tensor over all orbitals with the given numbers of indices and no symmetry but the stated."""
    if hermitian and upper > lower:
        flipped = tensor_values(name, lower, upper, hermitian, antisymmetric)
        return np.moveaxis(flipped, range(lower), range(upper, upper + lower))
    raw = _random(name, (SIZE,) * (upper + lower))
    values = sum(
        (_sign(first + second) if antisymmetric else 1) * raw.transpose(first + second)
        for first in permutations(range(upper))
        for second in permutations(range(upper, upper + lower))
    )
    if hermitian and upper == lower:
        values = values + np.moveaxis(values, range(upper), range(upper, 2 * upper))
    return values / 2


def index_vector(index):
    return _random(index.name, len(ORBITALS[index.space]))


@cache
def _ladder(orbital, creates):
    return FOCK_SPACE.matrix({(((orbital,), ()) if creates else ((), (orbital,))): 1.0})


def ladder_matrix(index, creates):
    pairs = zip(index_vector(index), ORBITALS[index.space], strict=True)
    return sum(weight * _ladder(orbital, creates) for weight, orbital in pairs)


def _unique(spaces):
    groups = [combinations(ORBITALS[space], spaces.count(space)) for space in sorted(set(spaces))]
    return [sum(parts, ()) for parts in product(*groups)]


@cache
def tensor_matrix(name, upper, lower, hermitian=False):
    """The sum of name^{pq..}_{rs..} p+ q+ .. s r over unique indices, normal-ordered against the core."""
    values = tensor_values(name, len(upper), len(lower), hermitian)
    total = FOCK_SPACE.matrix({})
    for created, annihilated in product(_unique(upper), _unique(lower)):
        steps = [(p, True) for p in created] + [(p, False) for p in reversed(annihilated)]
        kills_vacuum = [creates == (p in ORBITALS[CORE]) for p, creates in steps]
        order = sorted(range(len(steps)), key=kills_vacuum.__getitem__)
        string = reduce(lambda left, right: left @ right, [_ladder(*steps[n]) for n in order])
        total = total + _sign(order) * values[created + annihilated] * string
    return total


def bare_hamiltonian(basis, h, orbitals):
    v = tensor_values("v", 2, 2, True)
    operator = {((p,), (q,)): h[p, q] for p, q in product(orbitals, repeat=2)}
    pairs = product(combinations(orbitals, 2), repeat=2)
    return basis.matrix(operator | {((p, q), (s, r)): v[p, q, r, s] for (p, q), (r, s) in pairs})


@cache
def active_hamiltonian(basis):
    return bare_hamiltonian(basis, tensor_values("hc", 1, 1, True), ORBITALS[ACTIVE])


def active_state(seed, count=None):
    """A random normalised vector of the active space, with `count` electrons or with any number."""
    vector = _random(f"state {seed}", len(ACTIVE_SPACE))
    if count is not None:
        vector *= electrons(ACTIVE_SPACE.determinants) == count
    return vector / np.linalg.norm(vector)


def with_core(state):
    vector = np.zeros(len(FOCK_SPACE))
    vector[ACTIVE_SPACE.determinants | sum(1 << i for i in ORBITALS[CORE])] = state
    return vector


def _word_operands(steps, bra, ket, h_act):
    """<bra| steps |ket> as a chain of matrices. A step is (index, creates), or None for H_act."""
    links = [object() for _ in range(len(steps) + 1)]
    operands = [(bra, links[:1]), (ket, links[-1:])]
    for step, left, right in zip(steps, links, links[1:], strict=False):
        if step is None:
            operands.append((h_act, [left, right]))
        else:
            operands.append((ACTIVE_CREATORS, [step[0], *((left, right) if step[1] else (right, left))]))
    return operands


def term_value(term, states, h_act=None):
    h_act = active_hamiltonian(ACTIVE_SPACE).toarray() if h_act is None else h_act
    operands = [(np.ones(()), [])]
    for tensor in term.tensors:
        if tensor.name == "gamma":
            steps = [(p, True) for p in tensor.upper] + [(p, False) for p in reversed(tensor.lower)]
            operands += _word_operands(steps, *(states[name] for name in tensor.states), h_act)
            continue
        shape = (len(tensor.upper), len(tensor.lower), tensor.hermitian, tensor.antisymmetric)
        values = np.eye(SIZE) if tensor.name == "delta" else tensor_values(tensor.name, *shape)
        operands.append((values[np.ix_(*(ORBITALS[p.space] for p in tensor.indices))], tensor.indices))
    if term.states:
        steps = [step for run in term.word for step in [(p, run.creates) for p in run.indices] or [None]]
        operands += _word_operands(steps, *(states[name] for name in term.states), h_act)
    operands += [(index_vector(index), [index]) for index in set(term.indices()) if index.name]
    numbers = {}
    arguments = []
    for array, labels in operands:
        arguments += [array, [numbers.setdefault(label, len(numbers)) for label in labels]]
    return float(np.einsum(*arguments, [], optimize=("greedy", 1 << 24)))


def value(expression, states, h_act=None):
    return sum(float(weight) * term_value(term, states, h_act) for term, weight in expression.items())
