"""Second-quantised operators as sparse matrices. A determinant is an integer with one bit per spin orbital.

A string is (creators, annihilators), each in written order: ((p, q), (s, r)) is p+ q+ s r.
Even spin orbitals are alpha and odd ones beta.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse

ALPHA = 0x5555555555555555


def electrons(determinants):
    return np.bitwise_count(determinants).astype(int)


def twice_ms(determinants):
    return 2 * electrons(determinants & ALPHA) - electrons(determinants)


def string_twice_ms(string):
    creators, annihilators = string
    return sum(1 - 2 * (p % 2) for p in creators) - sum(1 - 2 * (p % 2) for p in annihilators)


def act(string, determinants):
    """The determinants that a string leads to, and the signs, which are 0 where it annihilates."""
    creators, annihilators = string
    signs = np.ones(np.shape(determinants), dtype=int)
    for orbitals, occupied in ((annihilators, 1), (creators, 0)):
        for p in reversed(orbitals):
            allowed = (determinants >> p) & 1 == occupied
            signs = signs * allowed * (1 - 2 * (electrons(determinants & ((1 << p) - 1)) % 2))
            determinants = determinants ^ (1 << p)
    return determinants, signs


class Basis:
    """Some determinants. Whatever an operator takes out of them is dropped."""

    def __init__(self, size, keep=None):
        everything = np.arange(1 << size)
        self.determinants = everything if keep is None else everything[keep(everything)]
        self.position = np.full(1 << size, -1)
        self.position[self.determinants] = np.arange(len(self))

    def __len__(self):
        return len(self.determinants)

    def apply(self, string, vectors):
        targets, signs = act(string, self.determinants)
        rows = self.position[targets]
        kept = (signs != 0) & (rows >= 0)
        result = np.zeros_like(vectors)
        result[rows[kept]] = (signs[kept] * vectors[kept].T).T
        return result

    def matrix(self, operator):
        """The matrix of a sum of strings, given as {string: coefficient}."""
        groups = defaultdict(dict)
        for (creators, annihilators), value in operator.items():
            if value:
                groups[annihilators, len(creators)][creators] = value
        entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for (annihilators, _), values in groups.items():
            middle, first_signs = act(((), annihilators), self.determinants)
            (columns,) = np.nonzero(first_signs)
            creators = np.array(list(values), dtype=int).T[:, :, None]
            targets, signs = act((creators, ()), np.tile(middle[columns], (len(values), 1)))
            rows = self.position[targets]
            which, column = np.nonzero((signs != 0) & (rows >= 0))
            data = np.array(list(values.values()))[which] * signs[which, column]
            entries.append((data * first_signs[columns[column]], rows[which, column], columns[column]))
        data, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((data, (rows, columns)), shape=(len(self), len(self)))
