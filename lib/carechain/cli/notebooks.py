"""The commands on notebooks: a workspace, JupyterLab and the reports."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from typer import Argument, Exit, Option

from carechain.cli.options import (
    CASE,
    EXIT_CODES,
    Force,
    Ignore,
    Jobs,
    Keep,
    NoCache,
    Scheduler,
    Settings,
    Strict,
    StudyNames,
    end_tidily_on_sigterm,
    overrides,
    use_cache,
)
from carechain.core.display.markup import count
from carechain.core.jobs import parallel
from carechain.core.resources import shipped
from carechain.io.writing.ownership import destination
from carechain.workspace import Workspace, initialise

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The workspace to make or to complete.")],
    xlsx: Annotated[bool, Option("--xlsx", help="Write the cases as workbooks, not CSV folders.")] = False,
) -> None:
    """Make a workspace with notebooks and cases to edit. It overwrites nothing."""
    written, kept = initialise(destination(folder), xlsx=xlsx)
    for path in kept:
        print(f"Left as it is: {path}")
    print(f"Wrote {count(len(written), 'file')}. Edit a case in {folder / 'data'}, and then in {folder} run")
    print("  carechain report STUDY\n  carechain lab")


@app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})
def lab(context: typer.Context) -> None:
    """Open the notebooks in JupyterLab. Other options, such as --port, go to JupyterLab."""
    from carechain.reporting.kernel import own_kernel_environment

    workspace = Workspace.current()
    if not workspace.initialised and not (shipped() / "pyproject.toml").is_file():
        # The notebooks inside an installed package are not for editing.
        workspace = Workspace(workspace.root / "carechain-workspace", initialised=True)
        initialise(workspace.root, xlsx=False)
        print(f"This folder is not a workspace, so the notebooks are in {workspace.root}", flush=True)
    use_cache(workspace, True)
    root = workspace.root if workspace.initialised else shipped()
    command = [sys.executable, "-m", "jupyterlab", f"--ServerApp.root_dir={root}", *context.args]
    if (root / "notebooks" / "tour.ipynb").is_file():
        command.append("--LabApp.default_url=/lab/tree/notebooks/tour.ipynb")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--allow-root")  # as in most containers
    with TemporaryDirectory(prefix="carechain-") as scratch:
        server = subprocess.Popen(command, env=os.environ | own_kernel_environment(Path(scratch)))
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # JupyterLab asks before it stops
        signal.signal(signal.SIGTERM, lambda *_: server.terminate())
        raise Exit(server.wait())


@app.command()
def report(
    names: StudyNames = None,
    data: Annotated[Path | None, Option(metavar="PATH", help=CASE)] = None,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where reports go: reports/ by default.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    check: Annotated[bool, Option("--check", help="Change nothing; exit 1 if results have drifted.")] = False,
    force: Force = False,
) -> None:
    """Run the notebooks and write their reports."""
    from carechain.reporting.plan import plan_jobs
    from carechain.reporting.report import make_reports

    workspace = Workspace.current()
    planned = plan_jobs(names or [], data, overrides(settings, ignore, keep), workspace)
    use_cache(workspace, not no_cache)
    end_tidily_on_sigterm()
    if scheduler:
        from carechain.core.jobs.cluster import connect

        connect(scheduler).close()
        os.environ[parallel.SCHEDULER] = scheduler
    folder = destination(out or os.path.relpath(workspace.root / "reports"))
    outcomes = make_reports(
        planned, folder, parallel.usable_cores(jobs), os.environ, check=check, overwrite=force, strict=strict
    )
    raise Exit(min((EXIT_CODES[outcome] for outcome in outcomes if outcome in EXIT_CODES), default=0))
