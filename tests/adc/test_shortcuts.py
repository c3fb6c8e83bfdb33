"""Each way of saving time or memory must leave the results as they are."""

from functools import cache

import numpy as np
import pytest
from pyscf import gto, lib, mcscf, scf

import mradc
from mradc.active.full_ci.strings import batched
from mradc.adc.kernels import fitted, ladder, repulsion
from mradc.adc.kernels.evaluator import Evaluator
from mradc.adc.operators import runner
from mradc.engine.tensors import contraction, instructions, layouts, packing, tasks
from mradc.reference.integrals import scratch

SECOND_ORDER = {"method": "mr-adc(2)", "frozen": 2}
# The cheapest job in which trial vectors meet integrals with three and with four external indices.
ATTACHMENT = {"method": "mr-adc(2)-x", "kind": "ea", "frozen": 2}
PARTIAL = {"method": "mr-adc(2)-p", "frozen": 2}
EXTENDED = {"method": "mr-adc(2)-x", "frozen": 2}


@cache
def reference(symmetry, fits=False):
    molecule = gto.M(atom="N 0 0 0; N 0 0 1.15", basis="6-31g", symmetry=symmetry, verbose=0)
    field = scf.RHF(molecule).density_fit() if fits else scf.RHF(molecule)
    return mradc.Reference.from_pyscf(mcscf.CASCI(field.run(conv_tol=1e-13), 5, 6).run())


def results(given, options):
    nroots, multiplicity = (3, 2) if "kind" in options else (5, 1)
    states = mradc.MRADC(given, **options).kernel(nroots, multiplicity, tol=1e-7)
    assert states.converged.all()
    return np.append(states.energies, states.strengths.sum())


def spy(monkeypatch, owner, name):
    """A list that grows with each call of a method."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(name) or method(*arguments))
    return calls


@pytest.mark.parametrize("options", [ATTACHMENT, pytest.param(SECOND_ORDER, marks=pytest.mark.slow)], ids=str)
def test_irreps_small_batches_and_threads(options, monkeypatch):
    expected = results(reference(False), options)
    monkeypatch.setattr(batched, "BATCH_ELEMENTS", 3000)
    monkeypatch.setattr(repulsion, "DENSE_SLAB", 1)
    monkeypatch.setattr(runner, "LARGEST_BATCH", 2)
    monkeypatch.setattr(tasks, "LARGEST_PARTIAL_SUM", 0)
    monkeypatch.setattr(contraction, "LARGE", 0)
    monkeypatch.setattr(instructions, "SMALL_WORK", 0)
    monkeypatch.setattr(instructions, "INSTRUCTION_WORK", 1)
    together = batches_side_by_side(monkeypatch)
    with lib.with_omp_threads(2):
        assert results(reference("D2h"), options) == pytest.approx(expected, abs=1e-6)
    assert 2 in together.values()


def batches_side_by_side(monkeypatch):
    """A dictionary that gets the most of them, by the number of vectors."""
    counts, plan = {}, runner.Runner._plan

    def recorded(self, trace, count):
        size, together = plan(self, trace, count)
        counts[count] = max(together, counts.get(count, 0))
        return size, together

    monkeypatch.setattr(runner.Runner, "_plan", recorded)
    return counts


def test_a_small_job_does_not_start_its_instructions_once_for_each_thread(monkeypatch):
    together = batches_side_by_side(monkeypatch)
    with lib.with_omp_threads(2):
        results(reference("D2h"), ATTACHMENT)
    assert {together[count] for count in together if 1 < count < 20} == {1}


@pytest.mark.parametrize("options", [ATTACHMENT, pytest.param(PARTIAL, marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize(("symmetry", "fits"), [("D2h", False), (False, True)])
def test_layouts_chosen_for_every_array(options, symmetry, fits, monkeypatch):
    expected = results(reference(symmetry, fits), options)
    monkeypatch.setattr(layouts, "WORTH_CHOOSING", 0)
    chosen = spy(monkeypatch, layouts._Product, "improve")
    assert results(reference(symmetry, fits), options) == pytest.approx(expected, abs=1e-6)
    assert chosen


@pytest.mark.parametrize("options", [SECOND_ORDER, pytest.param(EXTENDED, marks=pytest.mark.slow)], ids=str)
def test_lean_kernels(options, monkeypatch):
    expected = results(reference("D2h"), options)
    calculation = mradc.MRADC(reference("D2h"), **options)._calculation
    lean = {
        module.path for kernel in calculation.correlated.library.kernels.values() for module in kernel.lean
    }
    built, make, build = set(), Evaluator.__init__, Evaluator._built
    monkeypatch.setattr(Evaluator, "__init__", lambda *given, **_: make(*given[:4], lean=True))
    monkeypatch.setattr(
        Evaluator, "_built", lambda self, module, lists: built.add(module.path) or build(self, module, lists)
    )
    assert results(reference("D2h"), options) == pytest.approx(expected, abs=1e-6)
    assert lean & built


@pytest.mark.parametrize("options", [ATTACHMENT, pytest.param(EXTENDED, marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize("fits", [False, True])
def test_four_external_integrals_on_disk(options, fits, monkeypatch):
    expected = results(reference("D2h", fits), options)
    monkeypatch.setattr(ladder, "STORED_SHARE", 0)
    monkeypatch.setattr(ladder, "FEWEST_SLABS", 3)
    files = spy(monkeypatch, scratch, "temporary_file")
    assert results(reference("D2h", fits), options) == pytest.approx(expected, abs=1e-6)
    assert files


@pytest.mark.parametrize("fits", [False, True])
@pytest.mark.slow
def test_four_external_integrals_make_room_for_the_rest(fits, monkeypatch):
    expected = results(reference("D2h", fits), ATTACHMENT)
    monkeypatch.setattr(ladder, "STORED_SHARE", np.inf)
    monkeypatch.setattr(ladder, "MB_PER_ELEMENT", 1.0)
    files = spy(monkeypatch, scratch, "temporary_file")
    held = mradc.MRADC(reference("D2h", fits), **ATTACHMENT).memory_estimate(3, 2)
    limited = ATTACHMENT | {"max_memory": held - 100}
    assert results(reference("D2h", fits), limited) == pytest.approx(expected, abs=1e-6)
    assert files


@pytest.mark.parametrize(
    "options",
    [ATTACHMENT, PARTIAL, pytest.param(EXTENDED, marks=pytest.mark.slow)],
    ids=str,
)
@pytest.mark.parametrize("fits", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_antisymmetric_pairs_packed_wherever_they_can_be(options, fits, monkeypatch):
    expected = results(reference("D2h", fits), options)
    monkeypatch.setattr(packing, "FEWEST_SAVED", 0)
    monkeypatch.setattr(packing, "MOVES", 0)
    monkeypatch.setattr(ladder, "STORED_SHARE", 0)
    monkeypatch.setattr(ladder, "DISK_SHARE", 0)
    packed = spy(monkeypatch, packing, "unpacked")
    assert results(reference("D2h", fits), options) == pytest.approx(expected, abs=1e-6)
    assert packed


@pytest.mark.parametrize("options", [ATTACHMENT, pytest.param(EXTENDED, marks=pytest.mark.slow)], ids=str)
def test_every_route_through_fitted_integrals_in_slices(options, monkeypatch):
    formed = spy(monkeypatch, ladder.StoredLadder, "_multiply")
    expected = results(reference("D2h", fits=True), options)
    assert formed
    monkeypatch.setattr(ladder, "STORED_SHARE", 0)
    monkeypatch.setattr(ladder, "DISK_SHARE", 0)
    monkeypatch.setattr(fitted, "SLICE_ELEMENTS", 500)
    for route, cost in (("by_slices", 0.0), ("through", np.inf)):
        monkeypatch.setattr(fitted._Routes, "cost_by_slices", lambda *_, cost=cost: cost)
        taken, slices = spy(monkeypatch, fitted._Routes, route), spy(monkeypatch, fitted.Slice, "take")
        assert results(reference("D2h", fits=True), options) == pytest.approx(expected, abs=1e-6)
        assert taken and slices
