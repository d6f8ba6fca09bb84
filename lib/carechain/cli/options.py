"""What the commands share: arguments, options and exit codes."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from carechain import studies
from carechain.core.errors import InputError
from carechain.core.jobs import cache
from carechain.core.tables.names import fold_keyword, quoted
from carechain.core.tables.ownership import destination
from carechain.workspace import Workspace

CHECK_FAILED, BAD_INPUT, INFEASIBLE, NO_PLAN = 1, 2, 3, 4
INTERRUPTED = 130  # as a shell counts Ctrl-C
EXIT_CODES = {
    "failed": CHECK_FAILED,
    "drifted": CHECK_FAILED,
    "unsaved": BAD_INPUT,
    "infeasible": INFEASIBLE,
    "no_solution": NO_PLAN,
}

CASE = "A folder of CSVs or an .xlsx."
StudyName = Annotated[str, Argument(metavar="STUDY", help=f"One of {', '.join(studies.NAMES)}.")]
StudyNames = Annotated[list[str] | None, Argument(metavar="[STUDY]...", help="All of them by default.")]
Data = Annotated[
    Path | None, Argument(metavar="[DATA]", help=f"{CASE} By default, the workspace's or the paper's.")
]
Settings = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Override a parameter.")]
Method = Annotated[str, Option(metavar="fast|paper", help="Our method, or the published one.")]
Solver = Annotated[str | None, Option(metavar="highs|scip", help="By default, the method's own choice.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Then stop with the best plan and a bound.")
]
Gap = Annotated[float | None, Option(metavar="G", help="The relative gap to prove, as a fraction.")]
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


def use_cache(workspace: Workspace, wanted: bool) -> None:
    folder = os.environ.pop(cache.VARIABLE, None) or workspace.cache
    if wanted:
        os.environ[cache.VARIABLE] = str(destination(folder).resolve())


def end_tidily_on_sigterm() -> None:
    """As on Ctrl-C, so that workers are stopped and temporary files removed."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
