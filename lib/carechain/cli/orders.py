"""The command that goes from a pharmacy's exports to its purchase orders."""

import datetime as dt
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Exit, Option

from carechain.cli.options import (
    CASE,
    EXIT_CODES,
    INFEASIBLE,
    Force,
    Gap,
    Ignore,
    Keep,
    Method,
    Service,
    Settings,
    Solver,
    Strict,
    TimeLimit,
    overrides,
    stop_at_doubts,
)
from carechain.cli.saving import save, spare_the_case
from carechain.core.errors import InputError
from carechain.io.writing.ownership import destination
from carechain.workspace import ORDERS_NOTEBOOK, Workspace, shipped_exports

app = typer.Typer()


@app.command()
def orders(
    data: Annotated[
        Path | None, Argument(metavar="[DATA]", help=f"{CASE} By default, the workspace's, or an example.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Save the orders in this folder.")] = None,
    week: Annotated[int, Option(metavar="N", min=1, help="The plan's week whose orders to write.")] = 1,
    ahead: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="Weeks to forecast, or 0 if the demand is no history. By default, past dates are one.",
        ),
    ] = None,
    service: Service = 0.99,
    currency: Annotated[str, Option(metavar="WORD", help="The word for money, such as EUR.")] = "",
    settings: Settings = None,
    ignore: Ignore = None,
    keep: Keep = None,
    strict: Strict = False,
    method: Method = "fast",
    solver: Solver = None,
    time_limit: TimeLimit = 120,
    gap: Gap = None,
    force: Force = False,
) -> None:
    """Write a pharmacy's purchase orders. If the rules cannot all hold, they are rationed, and it exits with 3."""
    from carechain import hospital_pharmacy
    from carechain.hospital_pharmacy.purchasing.orders import FOLDER

    source = data or Workspace.current().data(ORDERS_NOTEBOOK) or shipped_exports()
    case = hospital_pharmacy.load(source, **overrides(settings, ignore, keep))
    earlier = []
    if out:
        spare_the_case(out, source, case.schema)
        earlier = FOLDER.claim(destination(out), overwrite=force)
    case = hospital_pharmacy.case_to_order(case, ahead, service)
    if week > case.weeks:
        raise InputError(f"--week {week} is past the plan's last week, {case.weeks}")
    solve = partial(hospital_pharmacy.solve, method=method, solver=solver, time_limit=time_limit, gap=gap)
    case, result, infeasible = _solved_or_rationed(case, solve)
    if not result.has_plan:
        print(result.summary())
        advice = (
            "Give a longer --time-limit, or if the limits may be too tight, --set objective=ration."
            if result.status == "no_solution"
            else "Not even rationing gives a plan."
        )
        stale = f" Those in {out} are from an earlier run." if earlier else ""
        print(f"carechain: there are no orders. {advice}{stale}", file=sys.stderr)
        raise Exit(INFEASIBLE if infeasible else EXIT_CODES[result.status])
    found = hospital_pharmacy.purchase_orders(case, result, week, currency=currency, instead_of=infeasible)
    print(found)
    if case.calendar and case.calendar.date(week + 1) <= dt.date.today():
        late = f"The week of {found.ordered} is over, so these orders and their due dates are out of date."
        print(f"{late} Export the stock and the issues up to today.", file=sys.stderr)
    stop_at_doubts(found.doubts, strict)
    lines = {name: order.lines for name, order in found.suppliers.items()}
    if out:
        save(
            "rationed set of orders" if found.rationed else "set of orders",
            partial(found.save, overwrite=force),
            out,
            lines,
        )
    else:
        print("\n".join(f"\n{page.text(most_rows=40)}" for page in found._pages_to_send()))
    raise Exit(INFEASIBLE if infeasible else 0)


def _solved_or_rationed(case: Any, solve: Any) -> tuple[Any, Any, Any]:
    """The case that was solved last and its result, and the infeasible result before it, if there was one."""
    with redirect_stdout(sys.stderr):
        result = solve(case)
    if result.status != "infeasible" or case.objective == "ration":
        return case, result, None
    reasons = [note for note in result.notes if note not in case.notes]
    print("\n".join([result.headline(), *reasons, "Looking for a rationed plan instead.", ""]), flush=True)
    rationed = case.replace(objective="ration")
    with redirect_stdout(sys.stderr):
        return rationed, solve(rationed), result
