"""The commands on one case."""

import json
import os
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Exit, Option

from carechain import studies
from carechain.cli.options import (
    CASE,
    CHECK_FAILED,
    EXIT_CODES,
    INFEASIBLE,
    INTERRUPTED,
    AsJson,
    Data,
    Force,
    Gap,
    Ignore,
    Jobs,
    Keep,
    Method,
    NoCache,
    Scheduler,
    Service,
    Settings,
    Solver,
    Strict,
    StudyName,
    TimeLimit,
    end_tidily_on_sigterm,
    overrides,
    pairs,
    stop_at_doubts,
    use_cache,
)
from carechain.cli.saving import save, spare_the_case, tables_text
from carechain.core.case import Case
from carechain.core.display.markup import number, table_text
from carechain.core.display.remarks import doubt_lines, folded_lines
from carechain.core.errors import InputError
from carechain.core.jobs import parallel
from carechain.core.jobs.stopping import spare_folder
from carechain.io.doubts import PLAN_DOUBTS
from carechain.io.schema import PARAMETERS, Table
from carechain.io.writing.geojson import check_map
from carechain.io.writing.ownership import destination
from carechain.io.writing.writer import check_table, check_tables, write_table
from carechain.overview import overview
from carechain.workspace import Workspace

HistoryStudy = Annotated[
    str, Argument(metavar="STUDY", help="blood-routing, hospital-pharmacy or blood-service.")
]

app = typer.Typer()


@app.command()
def check(
    name: StudyName,
    data: Data = None,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    as_json: AsJson = False,
) -> None:
    """Load a case without solving it, and say what was understood."""
    study = studies.get(name)
    found = overview(
        study.load(data or Workspace.current().data(study.name), **overrides(settings, ignore, keep))
    )
    print(json.dumps(found.to_dict()) if as_json else found)
    if found.obstacles:
        raise Exit(INFEASIBLE)
    stop_at_doubts(found.doubts, strict)


@app.command()
def solve(
    name: StudyName,
    data: Data = None,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    out: Annotated[Path | None, Option(metavar="PATH", help="Save the plan in this folder or .xlsx.")] = None,
    geojson: Annotated[
        Path | None, Option(metavar="FILE", help="Save the routes as GeoJSON. It needs places.")
    ] = None,
    as_json: AsJson = False,
    verbose: Annotated[bool, Option("--verbose", help="Print the solver's log on standard error.")] = False,
    force: Force = False,
) -> None:
    """Solve one case, and verify the plan."""
    study = studies.get(name)
    source = data or Workspace.current().data(study.name)
    case = study.load(source, **overrides(settings, ignore, keep))
    if out:
        spare_the_case(out, source, case.schema)
        check_tables(out, _plan_tables(case), kind="plan", overwrite=force)
    if geojson:
        spare_the_case(geojson, source, case.schema)
        target = check_map(case.schema, case.coordinates, geojson, overwrite=force)
        if out and target.resolve() == destination(out).resolve():
            raise InputError("--out and --geojson name the same file: give each its own")
    stopped = False
    try:
        with redirect_stdout(sys.stderr):
            result = study.solve(case, method, solver=solver, time_limit=time_limit, gap=gap, verbose=verbose)
    except KeyboardInterrupt as interrupt:
        if (kept := getattr(interrupt, "result", None)) is None:
            raise
        result, stopped, out = kept, True, out or spare_folder() / "plan"
    print(json.dumps(result.to_dict()) if as_json else result.summary())
    if case._why_not_to_solve:
        print(case._why_not_to_solve, file=sys.stderr)
    if result.has_plan and not stopped:
        stop_at_doubts(result.doubts, strict)
    plan = {
        table.name: result.tables[table.name] for table in case.schema.plan if table.name in result.tables
    }
    if result.has_plan and out:
        save("plan", partial(result.save, overwrite=force), out, plan, stopped=stopped)
    elif result.has_plan and not as_json:
        print(tables_text(plan, most_rows=40))
    if result.has_plan and geojson:
        save("map", partial(case.save_geojson, result, overwrite=force), geojson, {})
    raise Exit(INTERRUPTED if stopped else EXIT_CODES.get(result.status, 0))


@app.command()
def verify(
    name: StudyName,
    data: Annotated[Path, Argument(metavar="DATA", help=f"The case. {CASE}")],
    plan: Annotated[Path, Argument(metavar="PLAN", help="The plan, as solve --out saves it.")],
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
) -> None:
    """Check a plan against the rules, and price it."""
    study = studies.get(name)
    check = study.verify(study.load(data, **overrides(settings, ignore, keep)), plan)
    print(check)
    for item, amount in check.costs.items():
        print(f"{item}: {number(amount, 2)}")
    stop_at_doubts(check.doubts, strict)
    raise Exit(0 if check.ok else CHECK_FAILED)


@app.command()
def price(
    name: Annotated[str, Argument(metavar="STUDY", help="blood-service.")],
    data: Annotated[Path, Argument(metavar="DATA", help=f"The case of the same days. {CASE}")],
    log: Annotated[Path, Argument(metavar="LOG", help="What was delivered: a CSV file or a workbook.")],
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    time_limit: TimeLimit = 60,
    as_json: AsJson = False,
) -> None:
    """Price a log of past deliveries, beside our plan for the same days. --ignore and --keep act on the log."""
    import pandas as pd

    from carechain import blood_service

    study = studies.get(name)
    if study is not blood_service.STUDY:
        raise InputError("only blood-service can price a log. To price a whole plan, use carechain verify")
    case = study.load(data, **pairs(settings, "--set"))
    done = blood_service.price_log(case, log, **overrides(None, ignore, keep))
    with redirect_stdout(sys.stderr):
        result = study.solve(case, time_limit=time_limit)
    costs = pd.DataFrame({"log": done.costs})
    if result.has_plan:
        costs = costs.assign(plan=result.costs, saving=done.costs - result.costs)
    costs.loc["total"] = costs.sum()
    if as_json:
        found = {"costs": costs.to_dict(), "plan": result.to_dict(), "doubts": done.doubts}
        print(json.dumps(found | {"notes": done.notes, "violations": list(map(str, done.violations))}))
    else:
        verdict = (
            f"Our plan's status is {result.status}. It knows the demand in advance, as no dispatcher did."
        )
        table = table_text(costs.round(2).rename_axis("cost"))
        print("\n".join([*doubt_lines(done.doubts), table, verdict, *done.notes]))
    stop_at_doubts(done.doubts, strict)
    raise Exit(EXIT_CODES.get(result.status, 0))


@app.command()
def sweep(
    name: StudyName,
    vary: Annotated[list[str], Option(metavar="NAME=V1,V2,...", help="A parameter and its values.")],
    data: Data = None,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = None,
    gap: Gap = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the table as .csv or .xlsx.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    force: Force = False,
) -> None:
    """Solve every combination of some parameters' values."""
    study, workspace = studies.get(name), Workspace.current()
    source = data or workspace.data(study.name)
    case = study.load(source, **overrides(settings, ignore, keep))
    grid = {parameter: values.split(",") for parameter, values in pairs(vary, "--vary").items()}
    if out:
        spare_the_case(out, source, case.schema)
        check_table(out, kind="sweep", overwrite=force)
    for line in doubt_lines(case.doubts):
        print(line, flush=True)
    stop_at_doubts(case.doubts, strict)
    use_cache(workspace, not no_cache)
    end_tidily_on_sigterm()
    os.environ[parallel.JOBS] = str(parallel.usable_cores(jobs))
    how: dict[str, Any] = {"method": method, "solver": solver, "time_limit": time_limit, "gap": gap}
    table = study.sweep(case, grid, scheduler=scheduler, **how)
    print(table_text(table))
    if out:
        names = [field.name for field in case.schema.parameters]
        save("table", partial(write_table, table, kind="sweep", overwrite=force, settings=names), out, {})


@app.command()
def forecast(
    name: HistoryStudy,
    data: Data = None,
    ahead: Annotated[int | None, Option(metavar="N", help="By default, 7 days or 13 weeks.")] = None,
    service: Service = 0.99,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    out: Annotated[Path | None, Option(metavar="PATH", help="Save the case in this folder or .xlsx.")] = None,
    force: Force = False,
    replanned: Annotated[
        bool,
        Option(
            "--replanned", help="For a pharmacy that plans again every week, and so needs less safety stock."
        ),
    ] = False,
) -> None:
    """Make the case of the periods ahead, with safety stock. DATA's demand is read as history."""
    from carechain import uncertain_demand

    study, case = _history(name, data, overrides(settings, ignore, keep), out)
    if out:
        check_tables(out, (PARAMETERS, *case.schema.tables), kind="case", overwrite=force)
    horizon = uncertain_demand.operations(case).horizon
    if replanned and case.schema.study != "hospital-pharmacy":
        raise InputError("--replanned is for hospital-pharmacy alone")
    how = {"replanned": True} if replanned else {}
    upcoming = study.forecast(case, horizon if ahead is None else ahead, service, **how)
    notes = [note for note in upcoming.notes if note not in upcoming._routine_notes]
    print("\n".join([*doubt_lines(upcoming.doubts), *notes, *folded_lines(upcoming._routine_notes)]))
    stop_at_doubts(upcoming.doubts, strict)
    tables = {table: upcoming.tables[table] for table in ("demand", "safety_stock")}
    if out:
        save("case", partial(upcoming.save, overwrite=force), out, tables)
    else:
        print(tables_text(tables, most_rows=40))


@app.command()
def backtest(
    name: HistoryStudy,
    start: Annotated[str, Option("--from", metavar="N|DATE", help="The first day or week to replay.")],
    data: Data = None,
    horizon: Annotated[int | None, Option(metavar="N", help="Days or weeks that each plan covers.")] = None,
    service: Service = 0.99,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    out: Annotated[Path | None, Option(metavar="PATH", help="Save what the policy planned did.")] = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Replay a history under four policies. It compares their cost, shortage and waste."""
    study, case = _history(name, data, overrides(settings, ignore, keep), out)
    if out:
        check_tables(out, _plan_tables(case), kind="plan", overwrite=force)
    with redirect_stdout(sys.stderr):
        test = study.backtest(case, start, horizon, service)
    print(json.dumps(test.to_dict()) if as_json else test)
    stop_at_doubts(test.doubts, strict)
    if out:
        save("plan", partial(test.save, overwrite=force), out, test.runs["planned"].plan)


def _plan_tables(case: Case) -> tuple[Table, ...]:
    return (PLAN_DOUBTS, *case.schema.plan) if case.doubts else case.schema.plan


def _history(name: str, data: Path | None, parameters: dict[str, str], out: Path | None) -> tuple[Any, Any]:
    """The package that forecasts this study, and the case."""
    from carechain import uncertain_demand

    study = studies.get(name)
    package = uncertain_demand.package_of(study.case_type)
    source = data or Workspace.current().data(study.name)
    case = study.load(source, **parameters)
    if out:
        spare_the_case(out, source, case.schema)
    return package, case
