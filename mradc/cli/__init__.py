"""The command line. Each command is a module with add_arguments(parser) and execute(arguments)."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from mradc import __version__
from mradc.base.errors import InputError, nearest, unknown
from mradc.base.machine import as_command, usable_cores, without_collection

COMMANDS = {
    "run": (
        "mradc.cli.run",
        "compute states or a spectrum from a TOML job, or an XYZ, Molden or FCIDUMP file",
    ),
    "orbitals": ("mradc.cli.orbitals", "build the reference of a job, and list and draw its orbitals"),
    "scan": ("mradc.cli.scan", "run a job along a series of geometries"),
    "show": ("mradc.cli.show", "print, plot or export a saved result"),
    "derive": ("mradc.cli.derive", "print the equations of a block or an expectation value"),
    "verify": ("mradc.cli.verify", "check hand-derived equations"),
    "generate": ("mradc.cli.generate", "write the kernels of a theory"),
    "diff": ("mradc.cli.diff", "compare the equations of two theories"),
}
_BAD_INPUT, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141
_PYSCF_SETTINGS = ".pyscf_conf.py"


class _Parser(argparse.ArgumentParser):
    """Reports a wrong flag as any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code: 0, 1 for a failed check or root, 2 for bad input."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), as_command():
            warnings.showwarning = _show_warning
            _distrust_working_folder()
            _share_the_machine()
            code = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        _abandon_output()
        return _BROKEN_PIPE
    except (ValueError, OSError) as error:
        _say("error", error)
        try:
            sys.stdout.flush()
        except OSError:  # it is the output that went to a full disk
            _abandon_output()
    except MemoryError:
        _say("error", "out of memory; lower max_memory, or use density fitting or a smaller basis")
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return _INTERRUPTED
    return _BAD_INPUT


def _abandon_output() -> None:
    """Python would fail again when it flushes at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _share_the_machine() -> None:
    """Before PySCF loads OpenMP, whose threads would overlook a quota and spin on busy cores."""
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))


def _distrust_working_folder() -> None:
    """The folder of a job may come from anyone, so neither this process nor a worker runs code from it."""
    os.environ["PYTHONSAFEPATH"] = os.environ["PYSCF_DISABLE_EVAL"] = "1"
    local, own = Path(_PYSCF_SETTINGS), Path(os.path.expanduser("~"), _PYSCF_SETTINGS)
    if not local.is_file() or os.path.isfile(os.environ.get("PYSCF_CONFIG_FILE", "")):
        return
    if not (own.is_file() and local.samefile(own)):
        _say("warning", f"{local} in this folder is not run; name it in PYSCF_CONFIG_FILE if you trust it")
        # PySCF runs the first file that exists, so the user's own or an empty one must come first.
        os.environ["PYSCF_CONFIG_FILE"] = str(
            own if own.is_file() else Path(__file__).parents[1] / "py.typed"
        )


def _dispatch(words: list[str]) -> int:
    if not words or words[0].startswith("-"):
        parser = _Parser(prog="mradc", description="Multireference ADC, generated from its definition.")
        parser.add_argument("--version", action="version", version=f"mradc {__version__}")
        commands = parser.add_subparsers(metavar="COMMAND", required=True, title="commands")
        for name, (_, text) in COMMANDS.items():
            commands.add_parser(name, help=text)
        parser.parse_args(words)
    if words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    # Only the chosen command is imported: solving does not wait for SymPy, nor deriving for PySCF.
    module_name, text = COMMANDS[words[0]]
    with without_collection():
        module = import_module(module_name)
    parser = _Parser(
        prog=f"mradc {words[0]}", description=f"{text[0].upper()}{text[1:]}.", allow_abbrev=False
    )
    module.add_arguments(parser)
    arguments, unused = parser.parse_known_args(_with_two_values(words[1:]))
    if unused:
        word = next((word for word in unused if word.startswith("-")), unused[0]).partition("=")[0]
        meant = nearest(word, parser._option_string_actions) if word.startswith("-") else None
        hint = f" (did you mean {meant}?)" if meant else ""
        parser.error(f"unknown argument {word}{hint}")
    return int(module.execute(arguments))


def _with_two_values(words: list[str]) -> list[str]:
    """`--cas auto` gets the second value that argparse wants. With a free number, it would swallow FILE."""
    padded = []
    for before, word in zip(["", *words], words, strict=False):
        if word.lower() == "--cas=auto":
            padded += ["--cas", "auto", "auto"]
        else:
            padded += [word] * (2 if (before, word.lower()) == ("--cas", "auto") else 1)
    return padded


def _say(level: str, message: object) -> None:
    print(f"mradc: {level}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)
