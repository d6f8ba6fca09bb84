"""A dispatcher's commands: the crews' sheets in the morning, and planning again as the day goes on."""

import json
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer
from typer import Argument, Exit, Option

from carechain.cli.options import (
    CASE,
    CHECK_FAILED,
    EXIT_CODES,
    AsJson,
    Force,
    Gap,
    Ignore,
    Keep,
    Method,
    Settings,
    Solver,
    Strict,
    TimeLimit,
    overrides,
    stop_at_doubts,
)
from carechain.cli.saving import save
from carechain.core.display.markup import clock
from carechain.core.errors import InputError
from carechain.core.resources import shipped
from carechain.workspace import Workspace

_STUDY = "organ-transport"
Out = Annotated[
    Path | None,
    Option(metavar="FOLDER", help="Save the case, the plan and the sheets here, for the next replan."),
]

app = typer.Typer()


@app.command()
def dispatch(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help=f"{CASE} By default, the workspace's or the paper's.")
    ] = None,
    plan: Annotated[
        Path | None,
        Argument(metavar="[PLAN]", help="A plan to check and use. Without it, the day is solved."),
    ] = None,
    out: Out = None,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = 60,
    gap: Gap = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Write each crew's sheet for a day of organ transport."""
    from carechain import organ_transport
    from carechain.organ_transport.dispatch import folder

    data, plan = _case_and_plan(data or Workspace.current().data(_STUDY) or shipped("data", _STUDY), plan)
    case = organ_transport.load(data, **overrides(settings, ignore, keep))
    if out:
        folder.check_folder(out, filter(None, [data, plan]), overwrite=force)
    found: Any
    if plan:
        found = organ_transport.verify(case, plan)
        facts = {"doubts": found.doubts, "objective": found.objective, "verified": found.ok}
        facts["violations"] = list(map(str, found.violations))
        if not found.ok:
            _end_without_sheets(json.dumps(facts) if as_json else found, out, CHECK_FAILED)
    else:
        with redirect_stdout(sys.stderr):
            found = organ_transport.solve(case, method, solver=solver, time_limit=time_limit, gap=gap)
        facts = found.to_dict()
        if not found.has_plan:
            _end_without_sheets(json.dumps(facts) if as_json else found, out, EXIT_CODES[found.status])
    sheets = organ_transport.crew_sheets(case, found)
    _show(sheets, facts if as_json else None, out)
    stop_at_doubts(sheets.doubts, strict)
    if out:
        write = partial(folder.save_folder, case=case, plan=found.tables, sheets=sheets, overwrite=force)
        save("plan with its sheets", write, out, {"stops": found.tables["stops"]})


@app.command()
def replan(
    data: Annotated[
        Path,
        Argument(metavar="DATA", help="The folder that dispatch or replan saved, or else the day's case."),
    ],
    now: Annotated[str, Option(metavar="TIME", help="Such as 10:30. After midnight, 1 a.m. is 25:00.")],
    plan: Annotated[
        Path | None, Argument(metavar="[PLAN]", help="The earlier plan, if DATA is only the case.")
    ] = None,
    orders: Annotated[
        list[Path] | None, Option(metavar="FILE", help="New and changed orders: a CSV file or a workbook.")
    ] = None,
    cancel: Annotated[
        list[str] | None, Option(metavar="NAME", help="An order that is cancelled. Repeat it for more.")
    ] = None,
    out: Out = None,
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = 2,
    gap: Gap = None,
    as_json: AsJson = False,
    force: Force = False,
) -> None:
    """Plan the rest of a day of organ transport again, and say what changes for each crew."""
    from carechain import organ_transport
    from carechain.organ_transport.dispatch import folder

    # As a plain option, a second file would silently take the place of the first.
    if orders and len(orders) > 1:
        raise InputError("--orders takes one file: put all the new and changed orders in it")
    news = orders[0] if orders else None
    data, plan = _case_and_plan(data, plan)
    if plan is None:
        raise InputError(
            f"{data} is not a folder that dispatch or replan saved, so give the earlier PLAN after it"
        )
    try:
        case = organ_transport.load(data, **overrides(settings, ignore, keep))
    except InputError:
        # --ignore may name a column that only the new orders have.
        others = [entry for entry in ignore or [] if not (news and entry.startswith("orders."))]
        case = organ_transport.load(data, **overrides(settings, others, keep))
    if out:
        folder.check_folder(out, filter(None, [data, plan, news]), overwrite=force)
    how: dict[str, Any] = {"method": method, "solver": solver, "time_limit": time_limit, "gap": gap}
    with redirect_stdout(sys.stderr):
        again = organ_transport.replan(case, plan, now, news, cancel or (), ignore=ignore or (), **how)
    earlier = folder.record_of(plan.parent)
    if earlier and earlier.now is not None and again.now < earlier.now:
        raise InputError(
            f"--now {now} is before {clock(earlier.now)}, when the earlier plan was made. If the next day's is "
            f"meant, write {clock(again.now + 24)}"
        )
    facts = again.result.to_dict() | {
        name: getattr(again, name) for name in ("now", "spent", "total", "rest_of_earlier")
    }
    facts |= {"changes": _records(again.changes), "whereabouts": _records(again.whereabouts)}
    if not again.result.has_plan:
        _end_without_sheets(json.dumps(facts) if as_json else again, out, EXIT_CODES[again.result.status])
    sheets, tables = organ_transport.crew_sheets(again), again.result.tables
    _show(sheets, facts if as_json else None, out)
    stop_at_doubts(sheets.doubts, strict)
    if out:
        write = partial(
            folder.save_folder, case=again.case, plan=tables, sheets=sheets, again=again, overwrite=force
        )
        save("plan with its sheets", write, out, {"stops": tables["stops"]})
    else:
        print(
            "Nothing is saved without --out, so the next replan would not know of this plan.", file=sys.stderr
        )


def _case_and_plan(data: Path, plan: Path | None) -> tuple[Path, Path | None]:
    """Either may be named by the folder that holds both."""
    from carechain.organ_transport.dispatch import folder

    if folder.record_of(data):
        data, plan = data / folder.CASE, plan or data
    if plan and folder.record_of(plan):
        plan = plan / folder.PLAN
    return data, plan


def _show(sheets: Any, facts: dict[str, Any] | None, out: Path | None) -> None:
    if facts is not None:
        print(json.dumps(facts | {"unserved": sheets.unserved, "margins": _records(sheets.margins)}))
    elif out:
        print(sheets._own_page.text(most_rows=40))
    else:
        print(sheets)


def _records(table: Any) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _end_without_sheets(why: object, out: Path | None, code: int) -> NoReturn:
    print(why)
    stale = f" What is in {out} is from an earlier run." if out and out.expanduser().exists() else ""
    print(f"carechain: there are no new sheets, and nothing was saved.{stale}", file=sys.stderr)
    raise Exit(code)
