"""The amplitudes, as tensors that are solved for when a kernel needs them."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product
from operator import itemgetter

import numpy as np

from mradc.active.resolvent import SOLVERS
from mradc.errors import InputError, MRADCWarning
from mradc.tensors.nodes import Leaf, Node
from mradc.tensors.segments import Key
from mradc.tensors.tasks import Block, Task, computed
from mradc.tensors.tracing import Tensor

from .active_strings import ActiveStrings
from .bases import Basis, amplitude_bases
from .channels import Channel, Channels, channels_of
from .coupling import forms
from .kernels import Operator
from .workspace import Workspace

LARGE_AMPLITUDE = 0.5
SMALL_DENOMINATOR = 0.05  # hartree
SINGULAR = 1e-10


class Amplitudes:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._class = cache(partial(_Class, workspace))

    def __call__(self, order: int, operator: Operator) -> Tensor:
        options, tables = self._workspace.options, self._workspace.kernels.tables
        if options.amplitudes is None:
            return Tensor()
        name, group = next(item for item in tables.CLASSES.items() if operator.code in item[1]["operators"])
        codes = [
            code
            for code in group["operators"]
            if order == 1 or code in tables.SECOND_ORDER[options.second_order]
        ]
        if operator.code not in codes:
            return Tensor()
        return self._class(name, order, tuple(map(Operator.of, codes))).tensor(operator)


class _Class:
    """The amplitudes of one class and order."""

    def __init__(self, workspace: Workspace, name: str, order: int, operators: Sequence[Operator]) -> None:
        self.workspace, self.name, self.order, self.operators = workspace, name, order, operators
        options, tables = workspace.options, workspace.kernels.tables
        scheme = tables.SCHEMES[options.amplitudes]
        self.by_resolvent = name in scheme["resolvent"]
        codes = " ".join(operator.code for operator in operators)
        self.strings = ActiveStrings(workspace, [operator.active for operator in operators], averaged=True)
        cut = options.thresholds[tables.CLASSES[name]["cut"]]
        stage = f"amplitude basis {codes}"
        self.basis = workspace.bases.setdefault(
            stage, amplitude_bases(self.strings, name, scheme, cut, stage)
        )
        self.channels = channels_of(forms(workspace.orbitals, operators[0].label), self.strings.sizes, [0])
        self.coupling = Channels(self.strings, operators, self.channels, self._vectors, 0)
        self._coordinates: Callable[[], dict[Channel, Task]] = cache(self._solution)

    def _vectors(self, spin: int) -> Task:
        return computed((self.strings.sizes[spin],) * 2, itemgetter(f"vectors{spin}"), self.basis)

    def tensor(self, operator: Operator) -> Tensor:
        return self.coupling.expanded(
            self.operators.index(operator), lambda channel: self._coordinates()[channel], 1
        )

    def _solution(self) -> dict[Channel, Task]:
        workspace = self.workspace
        kernel = "projection" if self.by_resolvent else f"source{self.order}"
        extra = {f"resolved_{self.operators[0].label.code}": self._resolved()} if self.by_resolvent else {}
        sides = {
            n: workspace.value(f"{kernel}_{operator.code}", **extra)
            for n, operator in enumerate(self.operators)
        }
        sources = self.coupling.projected(sides, antisymmetric=self.by_resolvent)
        size = sum(int(np.prod(self.coupling.shape(channel))) for channel in self.channels)
        stage = f"amplitudes {self.order} {self.name}"
        solved = computed(
            (size,), partial(self._divide, list(sources)), self.basis, *sources.values(), stage=stage
        )
        checked = computed((), self._checked, solved, keep=True)
        return {
            channel: computed(self.coupling.shape(channel), itemgetter(str(number)), checked)
            for number, channel in enumerate(self.channels)
        }

    def _divide(self, present: list[Channel], basis: Basis, *arrays: np.ndarray) -> dict[str, np.ndarray]:
        reference = self.workspace.reference
        sources = dict(zip(present, arrays, strict=True))
        solution = {}
        smallest, largest = np.inf, 0.0
        for number, channel in enumerate(self.channels):
            spin = channel.active_spin
            allowed = channel.form.irreps(reference.orbsym)[..., None] == basis[f"irreps{spin}"]
            amplitudes = -sources.get(channel, 0.0) * allowed
            if not self.by_resolvent:
                gaps = channel.form.energies(reference.orbital_energies)[..., None] + basis[f"energies{spin}"]
                gaps = np.where(allowed, gaps, np.inf)
                if np.abs(gaps).min(initial=np.inf) < SINGULAR:
                    raise InputError(
                        f"a denominator of class {self.name} is zero: the reference is degenerate with a "
                        "state outside the active space"
                    )
                smallest = min(smallest, gaps.min(initial=np.inf))
                amplitudes /= gaps
            solution[str(number)] = amplitudes
            # Per unique operator, a multiplet spreads over its components.
            adapted = np.tensordot(amplitudes, basis[f"vectors{spin}"], (2, 1))
            largest = max(largest, np.abs(adapted).max(initial=0) / np.sqrt(spin + 1))
        return solution | {"extremes": np.array([smallest, largest])}

    def _checked(self, solution: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        smallest, largest = solution["extremes"]
        where = f"class {self.name} at order {self.order}"
        if smallest < SMALL_DENOMINATOR:
            size = "negative" if smallest < 0 else "near zero"
            message = f"a denominator of {where} is {size} ({smallest:.3f} hartree)"
            warnings.warn(
                message + ": an intruder state; enlarge the active space", MRADCWarning, stacklevel=1
            )
        if largest > LARGE_AMPLITUDE:
            message = (
                f"an amplitude of {where} is large ({largest:.2f}): check the sensitivity to the overlap cuts"
            )
            warnings.warn(message, MRADCWarning, stacklevel=1)
        return solution

    def _resolved(self) -> Tensor:
        """The inverse of H0 - E on the source, in the whole active space."""
        label = self.operators[0].label
        source = self.workspace.value(f"source_vector_{label.code}")
        node = self.workspace.tracer.node(source, label.groups(1))
        if node is None:
            return Tensor()
        return Tensor.of(
            Leaf(node.keys, partial(self._resolved_block, node, label), node.groups, node.parity)
        )

    def _resolved_block(self, node: Node, label: Operator, key: Key) -> Block | None:
        block = node.block(key)
        if block is None:
            return None
        workspace = self.workspace
        energies = [
            workspace.reference.orbital_energies[workspace.orbitals.of(segment)] for segment in key[1:-1]
        ]
        signs = [1] * len(label.upper) + [-1] * len(label.lower)
        shifts = np.array([np.dot(signs, choice) for choice in product(*energies)])
        solver, sector = SOLVERS[workspace.options.resolvent], workspace.space.sector(key[-1])
        sector.in_use = True

        def solve(array: np.ndarray) -> np.ndarray:
            sources = block.view(array)
            flat = sources.reshape(len(shifts), -1)
            return solver(sector, shifts, flat, self.name).reshape(sources.shape)

        task = computed([segment.size for segment in key[1:]], solve, block.task)
        task.parts = [task.parts[0]._replace(scratch=7 * task.size)]
        return Block(task, tuple(range(1, len(key))), block.factor)
