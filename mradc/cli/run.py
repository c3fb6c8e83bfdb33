"""`mradc run`: from a job, a geometry or an FCIDUMP to a table and files."""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Collection
from dataclasses import fields
from functools import partial
from typing import Any

from mradc.jobs import Job, load_job
from mradc.jobs.job import GROUPS
from mradc.jobs.runner import compute, succeeded, write_outputs

_REPEATABLE = ("active_irreps", "core_irreps", "active_orbitals", "avas", "edge", "thresholds", "output")
# Keeps a job's keys apart from the flags of a command that has its own.
_PREFIX = "job_"


def add_job_arguments(parser: ArgumentParser, skip: Collection[str] = ()) -> None:
    """The input file, and a flag for each key of a Job that is not in `skip`."""
    parser.add_argument("input", metavar="FILE", help="a TOML job, an XYZ file or an FCIDUMP")
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    for key in fields(Job):
        if key.name in skip:
            continue
        shown, text = key.metadata["shown"], key.metadata["help"]
        if key.default and not isinstance(key.default, bool):
            text += f" (default: {key.default:{'.3g' if isinstance(key.default, float) else ''}})"
        settings: dict[str, Any] = {"metavar": shown}
        if shown is None:
            settings = {"action": BooleanOptionalAction}
        elif isinstance(shown, tuple):
            settings["nargs"] = len(shown)
        elif key.name in _REPEATABLE:
            settings["action"] = "append"
        flags = ["-o"] * (key.name == "output") + ["--" + key.name.replace("_", "-")]
        group = groups[key.metadata["group"]]
        group.add_argument(*flags, dest=_PREFIX + key.name, default=SUPPRESS, help=text, **settings)


def job_flags(arguments: Namespace) -> dict[str, Any]:
    """The keys of a Job that were given as flags."""
    given = vars(arguments).items()
    return {name.removeprefix(_PREFIX): value for name, value in given if name.startswith(_PREFIX)}


def job_from_arguments(arguments: Namespace, **keys: Any) -> Job:
    """The job in the input file, with the given flags in place of its keys."""
    return load_job(arguments.input, **(job_flags(arguments) | keys))


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.epilog = "Each flag is also a key of a TOML job, with underscores. A flag overrides the key."
    add_job_arguments(parser)


def execute(arguments: Namespace) -> int:
    job = job_from_arguments(arguments)
    result = compute(job, None if job.json else partial(print, flush=True))
    try:
        print(result.to_json() if job.json else result.table(), flush=True)
    finally:
        # A closed pipe must not cost the files.
        write_outputs(job, result)
    return 0 if succeeded(result) else 1
