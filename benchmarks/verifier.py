"""Times `mradc verify` on 200 equations in every notation, against the 20 in the project's own."""

import json
import re
import resource
import subprocess
import sys
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "tests" / "verify"
EQUATIONS = 200
REPEATS = 3  # the least time counts
# These two are about a missing declaration and a damaged file, so neither can be a section of a sound one.
_LEFT_OUT = ("undeclared.tex", "damaged.tex")
_RESET = "% mradc: reference = cas; orbitals = spin\n"
_LABEL = re.compile(r"\\label\{(?:ok|bad|skip)-\d+\}")
_DISPLAY = re.compile(r"%.*|\\newcommand.*|\\begin\{(align|equation)\}(?s:.*?)\\end\{\1\}")
# An example that is used again gets other letters, so that nothing is answered from a cache.
_OTHER_LETTERS = dict(zip("ijklyzuwpq", "jklizywuqp", strict=True))
_LETTER_OR_MARKUP = re.compile(r"%.*|\\(?:label|begin|end|mathrm)\{.*?\}|\\[a-zA-Z]+|[a-z]")


def many_equations() -> str:
    """The examples of each notation, over and over, up to the display that completes the number."""
    paths = [path for path in sorted((EXAMPLES / "equations").glob("*.tex")) if path.name not in _LEFT_OUT]
    texts = [path.read_text() for path in paths]
    texts += [_LETTER_OR_MARKUP.sub(lambda found: _OTHER_LETTERS.get(found[0], found[0]), t) for t in texts]
    parts: list[str] = []
    count = 0
    for text in cycle(texts):
        for part in [_RESET, *(found[0] for found in _DISPLAY.finditer(text))]:
            parts.append(part)
            count += len(_LABEL.findall(part))
            if count >= EQUATIONS:
                return "\n".join(parts) + "\n"
    raise FileNotFoundError(f"there are no examples in {EXAMPLES}")


def _timed(path: Path) -> tuple[int, float]:
    """The equations that are decided, and the processor time of the whole command."""
    times = []
    for _ in range(REPEATS):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "mradc", "verify", "--json", str(path)]
        counts = json.loads(subprocess.run(command, stdout=subprocess.PIPE).stdout)["counts"]
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        times.append(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)
    return counts["holds"] + counts["fails"], min(times)


def table(folder: Path) -> Iterator[list[str]]:
    many = folder / "many_equations.tex"
    many.write_text(many_equations())
    yield ["file", "equations decided", "s", "ratio"]
    found = {"twenty.tex": _timed(EXAMPLES / "twenty.tex"), "every notation": _timed(many)}
    for name, (decided, seconds) in found.items():
        yield [name, str(decided), f"{seconds:.1f}", f"{seconds / found['twenty.tex'][1]:.1f}"]
