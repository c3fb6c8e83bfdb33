"""The outcome of verifying a file."""

from dataclasses import asdict, dataclass, field
from typing import Any

HOLDS, FAILS, SKIPPED = "holds", "fails", "skipped"
FORMAT = 1


@dataclass(frozen=True)
class Finding:
    """One wrong term, in LaTeX. A missing term is not `written`, and an extra one is not `correct`."""

    kind: str
    written: str | None
    correct: str | None
    line: int | None = None
    term: int | None = None  # its place in its side, with brackets multiplied out
    file: str | None = None  # only if the term stands in another file than the start of its equation

    def __str__(self) -> str:
        if self.written is None:
            return f"{self.kind}: {self.correct}"
        correction = f"  should be  {self.correct}" if self.correct else ""
        place = f"line {self.line}" + (f" of {self.file}" if self.file else "")
        return f"{self.kind} (term {self.term}, {place}): {self.written}{correction}"


@dataclass
class Equation:
    """`judges` has the verdict of each judge that could give one. `file` is a path from the folder of the
    main file. In a notebook, `line` counts from the start of the `cell`."""

    label: str | None
    line: int
    verdict: str
    reason: str | None = None
    assumptions: list[str] = field(default_factory=list)
    judges: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    corrected: str | None = None
    notes: list[str] = field(default_factory=list)
    file: str | None = None
    cell: int | None = None
    included: bool = False

    @property
    def place(self) -> str:
        """The main file needs no name."""
        cell = f"cell {self.cell}, " if self.cell else ""
        return f"{self.file}, " * self.included + f"{cell}line {self.line}"

    def __str__(self) -> str:
        head = self.place + (f" ({self.label})" if self.label else "") + f": {self.verdict}"
        if self.reason:
            head += f": {self.reason}"
        if self.assumptions:
            head += " for " + " and ".join(self.assumptions)
        details = [*map(str, self.findings), *(f"note: {note}" for note in self.notes)]
        details += [f"corrected: {self.corrected}"] if self.corrected else []
        return "\n    ".join([head, *details])


@dataclass
class Report:
    """`inline_lines` have formulas in the text with an equals sign, but no expectation value or block."""

    equations: list[Equation] = field(default_factory=list)
    inline_lines: list[int] = field(default_factory=list)

    def count(self, verdict: str) -> int:
        return sum(equation.verdict == verdict for equation in self.equations)

    @property
    def passed(self) -> bool:
        """Nothing fails, and something holds."""
        return self.count(HOLDS) > 0 and self.count(FAILS) == 0

    def to_dict(self) -> dict[str, Any]:
        counts = {verdict: self.count(verdict) for verdict in (HOLDS, FAILS, SKIPPED)}
        return {"format": FORMAT, "passed": self.passed, "counts": counts, **asdict(self)}

    def __str__(self) -> str:
        lines = list(map(str, self.equations))
        if self.inline_lines:
            lines.append(
                f"not checked: formulas in the running text of line {', '.join(map(str, self.inline_lines))}"
            )
        summary = ", ".join(f"{verdict}: {self.count(verdict)}" for verdict in (HOLDS, FAILS, SKIPPED))
        checked = self.count(HOLDS) + self.count(FAILS)
        return "\n".join([*lines, summary if checked else f"{summary}; nothing could be checked"])
