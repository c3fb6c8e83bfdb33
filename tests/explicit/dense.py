"""What a generated kernel calls, on dense arrays over the whole Fock space of a few active spin orbitals."""

from functools import reduce
from itertools import permutations

import numpy as np

from mradc.derive.algebra.indices import parity


def ladders(modes):
    """The annihilators (False) and creators (True) as matrices, by Jordan and Wigner."""
    sign, lowering = np.diag([1.0, -1.0]), np.array([[0.0, 1.0], [0.0, 0.0]])
    chains = [[sign] * mode + [lowering] + [np.eye(2)] * (modes - mode - 1) for mode in range(modes)]
    annihilators = np.array([reduce(np.kron, chain) for chain in chains])
    return {False: annihilators, True: annihilators.transpose(0, 2, 1)}


def antisymmetrised(array, lengths):
    start = 0
    for length in lengths:
        before, after = tuple(range(start)), tuple(range(start + length, array.ndim))
        orders = list(permutations(range(start, start + length)))
        array = sum(parity(order) * array.transpose(before + order + after) for order in orders) / len(orders)
        start += length
    return array


def einsum(subscripts, *arrays):
    return np.einsum(subscripts, *arrays, optimize=("greedy", 10**8))


class DenseActive:
    def __init__(self, modes, matrix):
        self.ladders, self.matrix = ladders(modes), matrix

    def hamiltonian(self, subscripts, vectors):
        source, result = subscripts.split("->")
        return einsum(f"{source},AD->{result.replace('D', 'A')}", vectors, self.matrix)

    def apply(self, subscripts, left, right, *operands):
        tokens = f"{left} {right}".split()
        legs = "D" + "ABCEFG"[: len(tokens)]
        inputs, result = subscripts.split("->")
        *others, ket = inputs.split(",")
        chain = [token[0] + legs[n : n + 2] for n, token in enumerate(tokens)]
        matrices = [self.ladders[token.endswith("+")] for token in tokens]
        return einsum(
            ",".join([*others, ket.replace("D", legs[-1]), *chain]) + "->" + result, *operands, *matrices
        )

    transition = apply
