"""Layouts that are chosen for a whole program: the same arrays as NumPy's, with fewer copies."""

from itertools import permutations

import numpy as np
import pytest

from mradc.engine.arrays.layout import layout
from mradc.engine.arrays.permuting import Permutation
from mradc.engine.tensors import layouts, schedule
from mradc.engine.tensors.pairwise import contracted
from mradc.engine.tensors.program import Program, evaluated
from mradc.engine.tensors.tasks import Contribution, Labelled, Task, added, constant

AXES = [(3,), (2, 1), (2, 0, 1, 1)]


def given(random, axis, rows, columns):
    """An array and its dense form. The axis "u" has one index, and so can stand anywhere."""
    unit = (1,) + (0,) * (len(axis) - 1)
    shape = layout(
        *(tuple(unit if c == "u" else axis for c in group) for group in (rows, columns)), len(axis)
    )
    dense = shape.dense(random.standard_normal(shape.sizes[0]))
    return Labelled(constant(shape, dense), shape, tuple(rows + columns)), dense


def dense_value(array):
    return array.layout.dense(evaluated([array.task])[0].data[0])


def copies(array):
    steps = schedule.ordered([array.task], lambda _: None, 1)
    return sum(
        isinstance(step.part.function, Permutation) and step.task.size == array.task.size for step in steps
    )


@pytest.mark.parametrize("axis", AXES, ids=str)
@pytest.mark.parametrize("seed", range(20))
def test_chains_of_sums_and_products_equal_dense_ones(axis, seed, monkeypatch):
    monkeypatch.setattr(layouts, "WORTH_CHOOSING", 0)
    random = np.random.default_rng(seed)

    def shuffled(labels):
        order, split = "".join(random.permutation(list(labels))), random.integers(len(labels) + 1)
        return order[:split], order[split:]

    arrays = [given(random, axis, *shuffled("abcu"))]
    for _ in range(6):
        terms, expected = [], 0
        for _ in range(random.integers(1, 4)):
            (array, dense), factor = arrays[random.integers(len(arrays))], random.normal()
            kept = random.integers(4)
            names = dict(zip(random.permutation(list("abc")), "abc"[:kept] + "xyz"[kept:], strict=True)) | {
                "u": "u"
            }
            array = array._replace(labels=tuple(names[label] for label in array.labels))
            if kept == 3:
                terms.append(Contribution.of(array, factor))
                expected += factor * np.einsum(f"{''.join(array.labels)}->abcu", dense)
                continue
            other, values = given(random, axis, *shuffled("abc"[kept:] + "xyz"[kept:]))
            terms.append(contracted(array, other, factor))
            expected += factor * np.einsum(
                f"{''.join(array.labels)},{''.join(other.labels)}->abcu", dense, values
            )
        rows, columns = shuffled("abcu")
        arrays.append(
            (added(terms, tuple(rows), tuple(columns)), np.einsum(f"abcu->{rows}{columns}", expected))
        )
    np.testing.assert_allclose(dense_value(arrays[-1][0]), arrays[-1][1], atol=1e-9)


@pytest.mark.parametrize("axis", AXES[1:], ids=str)
def test_products_that_keep_the_same_axes_share_one_copy(axis, monkeypatch):
    random = np.random.default_rng(0)
    whole, _ = given(random, axis, "ab", "cd")
    terms = []
    for kept in permutations("abc"):
        operand = whole.arranged(kept, ("d",))
        terms.append(contracted(operand, given(random, axis, "d", "e")[0]))
    total = added(terms, ("e",), tuple("cab"))
    before, expected = copies(total), dense_value(total)
    monkeypatch.setattr(layouts, "WORTH_CHOOSING", 0)
    assert (before, copies(total)) == (12, 1)
    np.testing.assert_allclose(dense_value(total), expected, atol=1e-12)


@pytest.mark.parametrize("axis", AXES, ids=str)
def test_an_input_keeps_its_layout_though_it_is_only_read_in_another(axis, monkeypatch):
    monkeypatch.setattr(layouts, "WORTH_CHOOSING", 0)
    random = np.random.default_rng(0)
    (vector, dense), (matrix, values) = given(random, axis, "ab", "cd"), given(random, axis, "bd", "e")
    varying = vector._replace(task=Task(vector.layout, batched=True))
    total = added([contracted(varying, matrix)], ("a", "c"), ("e",))
    (found,) = Program({"image": [total.task]}).run("image", {varying.task: vector.task.value})
    np.testing.assert_allclose(
        total.layout.dense(found.data[0]), np.einsum("abcd,bde->ace", dense, values), atol=1e-12
    )
