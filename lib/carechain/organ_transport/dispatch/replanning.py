"""Planning the rest of a day that is running."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import pandas as pd

from carechain.core import solving
from carechain.core.display.markup import NO_MATH, clock, count, escape_html, number, table_html
from carechain.core.errors import InputError, Problem
from carechain.core.result import Result
from carechain.core.solvers.options import Options
from carechain.io.files.sources import Source
from carechain.io.reading.parameters import read_settings
from carechain.io.schema import Field
from carechain.organ_transport.case import LATEST_HOUR, Case
from carechain.organ_transport.dispatch.changes import COLUMNS, changes
from carechain.organ_transport.dispatch.news import rest_of_day
from carechain.organ_transport.dispatch.so_far import so_far
from carechain.organ_transport.plans import still_needed
from carechain.organ_transport.study import STUDY
from carechain.organ_transport.verifier import Stops, routes_table

_NOW = Field("now", "clock_h", "The time of planning.", "hours", maximum=LATEST_HOUR)
_SEARCH_SHARE = 0.75  # of the time limit: the rest is for reading the day, and for checking the plan
_SAME_COST = 1e-9  # relative
# A crew that runs late breaks these, and the others must still be planned.
_TIME_LIMITS = {"available", "pickup window", "delivery window", "ischaemia", "back by", "shift", "timing"}
_ONE_VISIT = (
    "An order is late, and a tour stops at a hospital only once. With revisits=yes it might be on time."
)
_NO_PLAN = (
    "No crew has been told anything new. To plan all else, give an order an unserved_cost, so that it may be left. "
    "One that is aboard needs a later limit, or another destination."
)


@dataclass(frozen=True, eq=False)
class Replan:
    """The rest of a day, planned again. The next `replan` takes its `case` and its `result`.

    Attributes
    ----------
    now : float
        The time of planning, in hours.
    case : Case
        The rest of the day: the open orders, and each ambulance where it is next free. Those that have set out
        have no fixed cost any more, and must return.
    result : Result
        The new plan for that case, or why there is none.
    whereabouts : pandas.DataFrame
        By `ambulance`: what it is `doing`, the `place` at which it is free from `free_h`, and what it has `aboard`.
    changes : pandas.DataFrame
        A sentence for each `change`, with its `ambulance` and `order` where it has them.
    driven, delivered : pandas.DataFrame
        The rows of the earlier plan's `stops` and `deliveries` that are past changing.
    spent : float
        The cost of those, with the legs that have begun and the ambulances that have set out. In a chain of replans,
        it counts from the last one only, and so does `total`.
    rest_of_earlier : float
        What the earlier plan still had to cost, for the orders as they were.
    """

    now: float
    case: Case
    result: Result
    whereabouts: pd.DataFrame
    changes: pd.DataFrame
    driven: pd.DataFrame
    delivered: pd.DataFrame
    spent: float
    rest_of_earlier: float

    @property
    def total(self) -> float | None:
        """`spent` and the new plan's cost together, or None without a plan."""
        return None if self.result.objective is None else self.spent + self.result.objective

    def headline(self) -> str:
        """The time, the costs, and how many crews must be told."""
        said = f"Planned again at {clock(self.now)}, with {number(self.spent, 2)} of the earlier plan spent."
        if self.result.objective is None:
            return said
        crews = set(self.changes["ambulance"]) - {""}
        told = f"The plan changes for {count(len(crews), 'crew')}." if crews else "No crew's plan changes."
        costs = [number(cost, 2) for cost in (self.result.objective, self.rest_of_earlier)]
        return f"{said} The rest costs {costs[0]}, where the earlier plan had {costs[1]} to go. {told}"

    def __repr__(self) -> str:
        lines = [f"  {row.ambulance or 'Dispatcher'}: {row.change}" for row in self.changes.itertuples()]
        return "\n".join([self.result.summary(), self.headline(), *lines])

    def _repr_html_(self) -> str:
        listed = table_html(self.changes) if len(self.changes) else ""
        return f'{self.result._repr_html_()}<div class="{NO_MATH}"><p>{escape_html(self.headline())}</p>{listed}</div>'


def replan(
    case: Case,
    plan: Source | Result,
    now: float | str,
    orders: pd.DataFrame | str | os.PathLike[str] | None = None,
    cancelled: Iterable[Any] = (),
    *,
    ignore: str | Iterable[str] = (),
    method: str = "fast",
    solver: str | None = None,
    time_limit: float | None = 2,
    gap: float | None = None,
) -> Replan:
    """Work out who is where with what aboard, and plan the rest of the day.

    The earlier plan is taken as kept until `now`, and a stop or a leg that has begun is finished. Of equal plans,
    the new one moves the fewest orders to other crews, and then keeps their routes and times.

    Parameters
    ----------
    case : Case
        The day that the earlier plan is for.
    plan : Result, dict of DataFrames or path
        The earlier plan. It must keep the case's rules, but a time limit that it breaks is only a doubt.
    now : float or str
        Hours, or a clock time such as `10:30`.
    orders : DataFrame or path, optional
        New and changed orders, with the columns of `orders`. For an order that is known, a blank keeps its value.
    cancelled : list
        The names of orders that are no longer wanted. One that is aboard needs a new `destination` instead.
    ignore : str or list
        Columns of `orders` to pass over, besides those that the case ignores.
    time_limit : float, optional
        Seconds. The default suits a dispatcher who is waiting, and None searches until the plan is proven.
    method, solver, gap
        As for `solve`.

    Returns
    -------
    Replan
        With nothing new, its plan never costs more than the rest of the earlier one.
    """
    request = solving.request_of(STUDY, method, solver, time_limit, gap)
    hours = read_settings([_NOW], {"now": now})["now"]
    if isinstance(plan, Result) and not plan.has_plan:
        raise InputError(
            f"the earlier result is {plan.status}: give the last one that has a plan, with its case"
        )
    earlier = STUDY.verify(case, plan)
    if faults := [broken for broken in earlier.violations if broken.rule not in _TIME_LIMITS]:
        raise InputError(Problem("the earlier plan", str(broken)) for broken in faults)
    if case.schema.taken:
        raise InputError(
            "this case gives the columns of a running day other meanings, so it cannot be replanned"
        )
    day, rides = so_far(case, earlier, hours), earlier.tables["deliveries"].set_index("order")
    names = [cancelled] if isinstance(cancelled, str | int) else cancelled
    rest = rest_of_day(
        case._ignoring(ignore) if ignore else case,
        day,
        rides["picked_up_h"],
        hours,
        orders,
        () if names is None else names,
    )
    if request.time_limit:
        request = request._replace(time_limit=_SEARCH_SHARE * request.time_limit)
    carriers = {
        name: rides.at[name, "ambulance"] for name in rest.case.orders["order"] if name in rides.index
    }
    result = solving.solve(_Replanning(STUDY, rest.case, request, day.tours, carriers))
    notes = [*result.notes, *rest.notes]
    doubts = [
        *(f"The earlier plan breaks a limit: {broken.message}." for broken in earlier.violations),
        *case.doubts,
        *result.doubts,
        *rest.doubts,
        *_if_past_midnight(case, earlier.tables["tours"], hours),
    ]
    told = pd.DataFrame(columns=COLUMNS)
    if result.has_plan:
        told = changes(case, earlier.tables, day, rest.case, result.tables, rest.changed)
        if result.costs["lateness"] and not case.revisits:
            notes.append(_ONE_VISIT)
    else:
        notes.append(_NO_PLAN)
    result = replace(result, notes=notes, doubts=list(dict.fromkeys(doubts)))
    to_go = earlier.objective - day.spent
    return Replan(
        hours, rest.case, result, day.whereabouts, told, day.driven, day.delivered, day.spent, to_go
    )


def _if_past_midnight(case: Case, tours: pd.DataFrame, now: float) -> list[str]:
    if now < case.traffic["from_h"].min() and now + 24 < tours["back_h"].max():
        return [
            f"At {clock(now)} the day has not begun. If the next day's is meant, give now as {now + 24:g}."
        ]
    return []


@dataclass(frozen=True, eq=False)
class _Replanning(solving.Task):
    """To find the best plan that is nearest to earlier `tours`, in which each order had one of the `carriers`."""

    tours: dict[str, Stops] = field(default_factory=dict)
    carriers: dict[str, str] = field(default_factory=dict)

    is_cached: ClassVar[bool] = False

    def run(self, options: Options) -> solving.Found:
        case: Any = self.case
        tours = still_needed(case, self.tours, self.carriers)
        assignments = pd.DataFrame(self.carriers.items(), columns=["order", "ambulance"])
        as_planned = {"routes": routes_table(case, tours), "assignments": assignments}
        going_on = solving.verified(self.study, case, as_planned)
        draft = self.study.step("plan again", case, self.request.method)(case, tours, self.carriers, options)
        found = math.inf if draft.objective is None else draft.objective
        # Whatever the method and its time limit, a plan must be cheaper to replace one that still holds.
        if going_on.ok and going_on.objective <= found + _SAME_COST * (1 + found):
            status = "optimal" if draft.status == "optimal" else "feasible"
            draft = replace(draft, status=status, tables=as_planned, objective=going_on.objective)
        return solving.Found([(case, draft)])
