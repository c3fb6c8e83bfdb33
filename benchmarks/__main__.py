"""Runs the benchmarks and prints their tables. Every measurement is a new process with the same threads."""

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from mradc.base.machine import usable_cores

from . import commands, verifier
from .systems import MAX_MEMORY, SYSTEMS

SINGLETS = {"method": "mr-adc(1)", "nroots": 6, "multiplicity": 1}
SECOND = SINGLETS | {"method": "mr-adc(2)"}
DEFAULT = SINGLETS | {"method": "mr-adc(2)-p"}
CORE = SECOND | {"kind": "ip", "multiplicity": 2}
DOUBLETS = SECOND | {"multiplicity": 2}
FOUR = SECOND | {"nroots": 4}
PEERS = {"casscf": "CASSCF", "nevpt2": "NEVPT2", "ee_adc2": "EE-ADC(2)", "neutral": "MR-ADC(2) of N2"}
NAMES = {
    "c2": "C2/cc-pVDZ (8,8)",
    "n2": "N2/aug-cc-pVTZ (10,8)",
    "n2+": "N2+/aug-cc-pVTZ (9,8)",
    "n2-10": "N2/cc-pVDZ (10,10)",
    "n2-12": "N2/cc-pVDZ (12,12)",
    "sco": "ScO/def2-TZVP (9,10)",
    "butadiene": "butadiene/cc-pVDZ (4,4)",
    "butadiene-large": "butadiene/aug-cc-pVTZ (4,4)",
    "benzene": "benzene/cc-pVTZ (6,6)",
    "benzene-large": "benzene/aug-cc-pVTZ (6,6)",
    "naphthalene": "naphthalene/cc-pVDZ (10,10)",
}


class Race(NamedTuple):
    """One of our jobs, and the peer that it is timed against."""

    title: str
    system: str
    options: dict[str, Any]
    peer: str


RACES = [
    Race("MR-ADC(1)", "c2", SINGLETS, "casscf"),
    Race("MR-ADC(1)", "n2", SINGLETS, "casscf"),
    Race("MR-ADC(1)", "n2-10", SINGLETS, "nevpt2"),
    Race("MR-ADC(2)", "butadiene", SECOND, "ee_adc2"),
    Race("MR-ADC(2)", "n2", SECOND, "ee_adc2"),
    Race("MR-ADC(2)-p", "n2", DEFAULT, "neutral"),
    Race("MR-ADC(2)", "n2+", DOUBLETS, "neutral"),
    Race("core IP, MR-ADC(2)", "butadiene", CORE | {"ncvs": 4}, "ee_adc2"),
    Race("core IP, MR-ADC(2)", "n2", CORE | {"ncvs": 2}, "ee_adc2"),
    Race("core IP, MR-ADC(2)", "n2-10", CORE | {"ncvs": 2}, "nevpt2"),
    Race("MR-ADC(2), 5 doublets", "sco", DOUBLETS | {"nroots": 5}, "nevpt2"),
]
DEFAULT_RACES = [
    Race("6 singlets", "butadiene", DEFAULT, "ee_adc2"),
    Race("6 singlets", "n2", DEFAULT, "ee_adc2"),
    Race("5 doublets", "sco", DEFAULT | {"nroots": 5, "multiplicity": 2}, "nevpt2"),
]
COMMANDS = {"6 singlets": ["--multiplicity", "1"], "6 states of any spin": []}
BENZENE = DEFAULT | {"nroots": 4, "frozen": 6, "max_memory": 10_500}
CORES = 32
MEMORY = {"MB": "peak", "MB added": "added", "MB estimated": "estimate"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}
LONG_RACES = [Race("MR-ADC(2), 4 singlets", "n2-12", FOUR, "nevpt2")]
LARGE = {
    "n2-12": ("MR-ADC(1), 6 singlets", SINGLETS | {"max_memory": 8000}),
    "benzene": ("MR-ADC(2), 4 singlets", FOUR | {"frozen": 6}),
    "butadiene-large": ("MR-ADC(2), 4 singlets", FOUR | {"frozen": 4}),
    "naphthalene": ("MR-ADC(2), 4 singlets", FOUR | {"frozen": 10}),
}
PROPERTIES = {
    "dipoles of six states": {"attribute": "dipole_moments", "nroots": 6, "symmetric": False},
    "one two-photon strength": {"attribute": "two_photon_strengths", "nroots": 1, "symmetric": True},
}
# Short measurements are made several times, ours and the peers' alike, and the quickest counts.
REPEATED, LONGEST_REPEATED = ("ours", "state_property", "ee_adc2", "nevpt2"), 60
GROWTH = ["aug-cc-pvdz", "cc-pvtz", "aug-cc-pvtz", "cc-pvqz"]


def _measured(command: list[str], variables: dict[str, str] | None) -> dict[str, Any]:
    finished = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=variables)
    return json.loads(finished.stdout.splitlines()[-1])


def _whole_time(found: dict[str, Any]) -> float:
    return found["seconds"] + found.get("solve", 0)


class Bench:
    """The tables, for all systems or `only` some. A measurement that `records` holds is not made again."""

    def __init__(self, folder: Path, records: Path, only: Sequence[str]) -> None:
        self.folder, self._records, self._only = folder, records, only

    def wants(self, system: str) -> bool:
        return not self._only or system in self._only

    def measure(self, function: str, system: str, **arguments: Any) -> dict[str, Any]:
        given = json.dumps(arguments)
        record = self._records / f"{function}-{system}-{hashlib.sha256(given.encode()).hexdigest()[:8]}.json"
        if not record.exists():
            command = [sys.executable, "-m", "benchmarks.measure", function, system, str(self.folder), given]
            variables = os.environ | ONE_THREAD if function == "schedule" else None
            run = partial(_measured, command, variables)
            runs = [run()]
            if function in REPEATED and runs[0]["seconds"] < LONGEST_REPEATED:
                runs += [run() for _ in range(commands.REPEATS - 1)]
            record.write_text(json.dumps(min(runs, key=_whole_time) if runs[1:] else runs[0]))
        return json.loads(record.read_bytes())

    def peer(self, function: str, system: str) -> dict[str, Any]:
        if function == "neutral":
            return self.ours("n2", SECOND)
        return self.measure(function, system, **({"nroots": 6} if function == "ee_adc2" else {}))

    def converge(self, system: str) -> None:
        for needed in filter(None, (SYSTEMS[system].cation_of, system)):
            if not (self.folder / f"{needed}.npz").exists():
                self.peer("casscf", needed)

    def ours(self, system: str, options: dict[str, Any]) -> dict[str, Any]:
        self.converge(system)
        return self.measure("ours", system, **options)

    def warm_up(self) -> None:
        """Untimed, so that the compiled loops are in their cache."""
        self.ours("c2", DEFAULT | {"nroots": 2})

    def _of_peak(self, ours: dict[str, Any]) -> str:
        return f"{ours['operations'] / ours['seconds'] / self.peer('product_peak', '')['rate']:.1%}"

    def speed(self, races: Sequence[Race] = RACES) -> Iterator[list[str]]:
        yield ["job", "system", "s", "peer", "peer s", "ratio", "of peak", *MEMORY]
        self.warm_up()
        for title, system, options, function in races:
            if self.wants(system):
                ours, peer = self.ours(system, options), self.peer(function, system)
                yield [
                    title,
                    NAMES[system],
                    *_raced(ours, PEERS[function], peer),
                    self._of_peak(ours),
                    *_memory(ours),
                ]

    def default(self) -> Iterator[list[str]]:
        return self.speed(DEFAULT_RACES)

    def long(self) -> Iterator[list[str]]:
        return self.speed(LONG_RACES)

    def command(self) -> Iterator[list[str]]:
        yield ["job", "s", "peer", "peer s", "ratio"]
        for title, flags in COMMANDS.items():
            ours, peer = self.measure("command", "water", flags=flags), self.peer("script", "water")
            yield [title, *_raced(ours, "CASSCF and EE-ADC(2)", peer)]

    def benzene(self) -> Iterator[list[str]]:
        yield ["s", "operations", "of peak", *MEMORY]
        self.warm_up()
        ours = self.ours("benzene-large", BENZENE)
        yield [f"{ours['seconds']:.0f}", f"{ours['operations']:.2g}", self._of_peak(ours), *_memory(ours)]

    def schedule(self) -> Iterator[list[str]]:
        yield ["s on one core", "of which serial", f"s on {CORES} cores", "speed-up"]
        self.warm_up()
        self.converge("benzene-large")
        found = self.measure("schedule", "benzene-large", cores=CORES, **BENZENE)
        yield [f"{number:.1f}" for number in (*found.values(), found["one"] / found["all"])]

    def properties(self) -> Iterator[list[str]]:
        yield ["property", "system", "s", "s for the energies", "ratio"]
        self.warm_up()
        for (title, request), system in product(PROPERTIES.items(), filter(self.wants, ("butadiene", "n2"))):
            self.converge(system)
            found = self.measure("state_property", system, **request)
            times = [f"{found[key]:.1f}" for key in ("seconds", "solve")]
            yield [title, NAMES[system], *times, f"{found['seconds'] / found['solve']:.2g}"]

    def derivation(self) -> Iterator[list[str]]:
        yield ["equations", "terms", "s", "wickd s", "ratio"]
        for name, rank in (("CCSD", 2), ("CCSDT", 3)):
            found = self.measure("derivation", name, rank=rank)
            times = [f"{found[key]:.3f}" for key in ("seconds", "peer")]
            yield [name, str(found["terms"]), *times, f"{found['seconds'] / found['peer']:.2g}"]

    def verification(self) -> Iterator[list[str]]:
        return verifier.table(self.folder)

    def size(self) -> Iterator[list[str]]:
        yield ["job", "system", "s", "s with strengths", "max_memory", *MEMORY]
        for system in filter(self.wants, LARGE):
            title, options = LARGE[system]
            ours = self.ours(system, options)
            numbers = ours["seconds"], ours["with_strengths"], options.get("max_memory", MAX_MEMORY)
            yield [title, NAMES[system], *(f"{number:.0f}" for number in numbers), *_memory(ours)]

    def growth(self) -> Iterator[list[str]]:
        yield ["basis", "s", "MB", "multiplications, relative", "time, relative", "memory added, relative"]
        first: dict[str, Any] = {}
        for basis in GROWTH:
            ours = self.ours(f"ethylene-{basis}", SECOND | {"nroots": 2, "frozen": 2})
            first = first or ours
            yield [
                basis,
                f"{ours['seconds']:.1f}",
                f"{ours['peak']:.0f}",
                *(f"{ours[key] / first[key]:.1f}" for key in ("operations", "seconds", "added")),
            ]


def _raced(ours: dict[str, Any], name: str, peer: dict[str, Any]) -> list[str]:
    return [
        f"{ours['seconds']:.1f}",
        name,
        f"{peer['seconds']:.1f}",
        f"{ours['seconds'] / peer['seconds']:.2g}",
    ]


def _memory(measured: dict[str, Any]) -> list[str]:
    return [f"{measured[key]:.0f}" for key in MEMORY.values()]


def main() -> None:
    tables = ["command", "default", "properties", "benzene", "schedule", "derivation", "verification"]
    tables += ["speed", "growth", "size", "long"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)} (default: all)")
    parser.add_argument("--threads", type=int, default=usable_cores())
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the CASSCF solutions here, and reuse them"
    )
    parser.add_argument("--resume", action="store_true", help="keep and reuse the measurements there too")
    parser.add_argument(
        "--only", nargs="+", default=[], choices=NAMES, metavar="SYSTEM", help=f"rows of {', '.join(NAMES)}"
    )
    arguments = parser.parse_args()
    if arguments.resume and not arguments.keep:
        parser.error("--resume needs --keep")
    if set(arguments.tables) - set(tables):
        parser.error(f"the tables are {', '.join(tables)}")
    os.environ["OMP_NUM_THREADS"] = str(arguments.threads)
    # These make OpenBLAS use the kernels of an older processor.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "OPENBLAS_NUM_THREADS"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        records = (folder if arguments.resume else Path(scratch)) / f"threads-{arguments.threads}"
        folder.mkdir(parents=True, exist_ok=True)
        records.mkdir(exist_ok=True)
        bench = Bench(folder, records, arguments.only)
        for table in arguments.tables or tables:
            print(f"\n## {table}, {arguments.threads} threads\n")
            for number, row in enumerate(getattr(bench, table)()):
                print(
                    "| " + " | ".join(row) + " |" + ("\n" + "| --- " * len(row) + "|") * (number == 0),
                    flush=True,
                )


if __name__ == "__main__":
    main()
