"""The `carechain` command."""

import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Exit, Option

import carechain
from carechain import studies
from carechain.core import cache, parallel
from carechain.core.errors import InputError, SolverError
from carechain.core.markup import count, number, table_text
from carechain.core.names import fold_keyword, quoted
from carechain.core.resources import shipped
from carechain.core.writer import check_destination, write_table
from carechain.workspace import Workspace, initialise

CHECK_FAILED, BAD_INPUT, INFEASIBLE, NO_PLAN = 1, 2, 3, 4
_EXIT_CODES = {
    "failed": CHECK_FAILED,
    "drifted": CHECK_FAILED,
    "infeasible": INFEASIBLE,
    "no_solution": NO_PLAN,
}

app = typer.Typer(
    help="Five healthcare-logistics studies that you can rerun, check and point at your own data.",
    epilog="Exit codes: 0 done, 1 a check failed, 2 bad input or usage, 3 infeasible, 4 no plan in time.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_CASE = "A folder of CSVs or an .xlsx."
StudyName = Annotated[str, Argument(metavar="STUDY", help=f"One of {', '.join(studies.NAMES)}.")]
StudyNames = Annotated[list[str] | None, Argument(metavar="[STUDY]...", help="All of them by default.")]
Data = Annotated[
    Path | None, Argument(metavar="[DATA]", help=f"{_CASE} By default, the workspace's or the paper's.")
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
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write stored solves.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"carechain {carechain.__version__}")
        raise Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def report(
    names: StudyNames = None,
    data: Annotated[Path | None, Option(metavar="PATH", help=_CASE)] = None,
    settings: Settings = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where reports go: reports/ by default.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    check: Annotated[bool, Option("--check", help="Change nothing; exit 1 if results have drifted.")] = False,
) -> None:
    """Run the notebooks and write their reports."""
    from carechain.reporting.plan import plan_jobs
    from carechain.reporting.report import make_reports

    workspace = Workspace.current()
    planned = plan_jobs(names or [], data, _pairs(settings, "--set"), workspace)
    _use_cache(workspace, not no_cache)
    if scheduler:
        from carechain.core.cluster import connect

        connect(scheduler).close()
        os.environ[parallel.SCHEDULER] = scheduler
    signal.signal(signal.SIGTERM, _terminated)
    folder = out or Path(os.path.relpath(workspace.root / "reports"))
    outcomes = make_reports(planned, folder, parallel.usable_cores(jobs), os.environ, check=check)
    raise Exit(min((_EXIT_CODES[outcome] for outcome in outcomes if outcome in _EXIT_CODES), default=0))


@app.command()
def solve(
    name: StudyName,
    data: Data = None,
    settings: Settings = None,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    out: Annotated[Path | None, Option(metavar="PATH", help="Save the plan in this folder or .xlsx.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = False,
    verbose: Annotated[bool, Option("--verbose", help="Print the solver's log on standard error.")] = False,
) -> None:
    """Solve one case, and verify the plan."""
    study = studies.get(name)
    source = data or Workspace.current().data(study.name)
    case = study.load(source, **_pairs(settings, "--set"))
    if out:
        check_destination(out, source or shipped("data", study.name))
    with redirect_stdout(sys.stderr):
        result = study.solve(case, method, solver=solver, time_limit=time_limit, gap=gap, verbose=verbose)
    print(json.dumps(result.to_dict()) if as_json else result.summary())
    if result.has_plan and out:
        print(f"The plan is in {result.save(out)}", file=sys.stderr)
    elif result.has_plan and not as_json:
        for table in case.schema.plan:
            print(f"\n{table.name}\n{table_text(result.tables[table.name], most_rows=40)}")
    raise Exit(_EXIT_CODES.get(result.status, 0))


@app.command()
def verify(
    name: StudyName,
    data: Annotated[Path, Argument(metavar="DATA", help=f"The case. {_CASE}")],
    plan: Annotated[Path, Argument(metavar="PLAN", help="The plan, as solve --out saves it.")],
    settings: Settings = None,
) -> None:
    """Check a plan against the rules, and price it."""
    study = studies.get(name)
    check = study.verify(study.load(data, **_pairs(settings, "--set")), plan)
    print(check)
    for item, amount in check.costs.items():
        print(f"{item}: {number(amount, 2)}")
    raise Exit(0 if check.ok else CHECK_FAILED)


@app.command()
def sweep(
    name: StudyName,
    vary: Annotated[list[str], Option(metavar="NAME=V1,V2,...", help="A parameter and its values.")],
    data: Data = None,
    settings: Settings = None,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the table as .csv or .xlsx.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Solve every combination of some parameters' values."""
    study, workspace = studies.get(name), Workspace.current()
    source = data or workspace.data(study.name)
    case = study.load(source, **_pairs(settings, "--set"))
    grid = {parameter: values.split(",") for parameter, values in _pairs(vary, "--vary").items()}
    if out:
        check_destination(out, source or shipped("data", study.name), one_table=True)
    _use_cache(workspace, not no_cache)
    os.environ[parallel.JOBS] = str(parallel.usable_cores(jobs))
    how: dict[str, Any] = {"method": method, "solver": solver, "time_limit": time_limit, "gap": gap}
    table = study.sweep(case, grid, scheduler=scheduler, **how)
    print(table_text(table))
    if out:
        print(f"The table is in {write_table(table, out, 'sweep')}", file=sys.stderr)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The workspace to make or to complete.")],
    xlsx: Annotated[bool, Option("--xlsx", help="Write the cases as workbooks, not CSV folders.")] = False,
) -> None:
    """Make a workspace with notebooks and cases to edit. It overwrites nothing."""
    written, kept = initialise(folder, xlsx=xlsx)
    for path in kept:
        print(f"Left as it is: {path}")
    print(f"Wrote {count(len(written), 'file')}. Edit a case in {folder / 'data'}, and then in {folder} run")
    print("  carechain report STUDY\n  carechain lab")


@app.command()
def exercises(
    folder: Annotated[Path, Argument(metavar="DIR", help="Gets one folder per student.")],
    names: StudyNames = None,
    students: Annotated[str, Option(metavar="N|FILE", help="A count, or a file with one name a line.")] = "1",
    solutions: Annotated[bool, Option("--solutions", help="Write the teacher's worked copies.")] = False,
) -> None:
    """Write a class's exercise notebooks, each with its own instance and without the solutions."""
    from carechain import coursework

    chosen = [studies.get(name).name for name in names] if names else studies.NAMES
    seeds = coursework.class_seeds(students)
    written = coursework.write_class(folder, chosen, seeds, solved=solutions)
    print(f"Wrote {count(written, 'notebook')} for {count(len(seeds), 'student')} in {folder}.")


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
    _use_cache(workspace, True)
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


def _pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or []:
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, not {quoted(item)}")
        if fold_keyword(name) in map(fold_keyword, pairs):
            raise InputError(f"{flag} names {quoted(name)} twice")
        pairs[name.strip()] = value
    return pairs


def _use_cache(workspace: Workspace, wanted: bool) -> None:
    folder = os.environ.pop(cache.VARIABLE, None) or workspace.cache
    if wanted:
        os.environ[cache.VARIABLE] = str(Path(folder).resolve())


def _terminated(number: int, frame: Any) -> NoReturn:
    raise SystemExit(128 + number)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # a name in Persian must not stop a run in another locale
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="carechain")
    except (InputError, SolverError, OSError) as error:
        print(f"carechain: {error}", file=sys.stderr)
        sys.exit(CHECK_FAILED if isinstance(error, SolverError) else BAD_INPUT)
