"""What the commands share: arguments, options and exit codes."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from carechain import studies
from carechain.core.display.markup import count
from carechain.core.errors import InputError
from carechain.core.jobs import cache
from carechain.io.names import fold_keyword, quoted
from carechain.io.schema import IGNORE, KEEP
from carechain.io.writing.ownership import destination
from carechain.workspace import Workspace

CHECK_FAILED, BAD_INPUT, INFEASIBLE, NO_PLAN = 1, 2, 3, 4
INTERRUPTED = 130  # as a shell counts Ctrl-C
EXIT_CODES = {
    "failed": CHECK_FAILED,
    "doubted": CHECK_FAILED,
    "drifted": CHECK_FAILED,
    "unsaved": BAD_INPUT,
    "infeasible": INFEASIBLE,
    "no_solution": NO_PLAN,
}

CASE = "A folder of CSVs, or a workbook."
StudyName = Annotated[str, Argument(metavar="STUDY", help=f"One of {', '.join(studies.NAMES)}.")]
StudyNames = Annotated[list[str] | None, Argument(metavar="[STUDY]...", help="All of them by default.")]
Data = Annotated[
    Path | None, Argument(metavar="[DATA]", help=f"{CASE} By default, the workspace's or the paper's.")
]
Settings = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Override a parameter.")]
Ignore = Annotated[
    list[str] | None, Option("--ignore", metavar="NAME", help="Pass over a table, a column or a doubt.")
]
Keep = Annotated[
    list[str] | None,
    Option("--keep", metavar="COLUMN=VALUE", help="Read only such rows. Also A=B|C, or A!=B."),
]
Strict = Annotated[bool, Option("--strict", help="With any doubt, save nothing and exit 1.")]
Method = Annotated[str, Option(metavar="fast|paper", help="Our method, or the published one.")]
Solver = Annotated[str | None, Option(metavar="highs|scip", help="By default, the method's own choice.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Then stop with the best plan and a bound.")
]
Gap = Annotated[float | None, Option(metavar="G", help="The relative gap to prove, as a fraction.")]
Service = Annotated[float, Option(metavar="S", help="The share of demanded units to be met.")]
Jobs = Annotated[int | None, Option(metavar="N", min=1, help="Cores to use. All of them by default.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Send sweeps to this running Dask cluster.")]
Force = Annotated[bool, Option("--force", help="Replace files that carechain did not write.")]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write stored solves.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or []:
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, not {quoted(item)}")
        if fold_keyword(name) in map(fold_keyword, found):
            raise InputError(f"{flag} names {quoted(name)} twice")
        found[name.strip()] = value
    return found


def overrides(settings: list[str] | None, ignore: list[str] | None, keep: list[str] | None) -> dict[str, str]:
    """The parameters that --set, --ignore and --keep give."""
    found = pairs(settings, "--set")
    for name, entries in ((IGNORE.name, ignore), (KEEP.name, keep)):
        if entries:
            also_set = [found.pop(key) for key in list(found) if fold_keyword(key) == name]
            found[name] = "; ".join([*also_set, *entries])
    return found


def stop_at_doubts(doubts: list[str], strict: bool) -> None:
    """Call it once the doubts are shown, and before anything is saved."""
    if strict and doubts:
        print(f"carechain: stopped at {count(len(doubts), 'doubt')}, as --strict asks", file=sys.stderr)
        raise Exit(CHECK_FAILED)


def use_cache(workspace: Workspace, wanted: bool) -> None:
    folder = os.environ.pop(cache.VARIABLE, None) or workspace.cache
    if wanted:
        os.environ[cache.VARIABLE] = str(destination(folder).resolve())


def end_tidily_on_sigterm() -> None:
    """As on Ctrl-C, so that workers are stopped and temporary files removed."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
