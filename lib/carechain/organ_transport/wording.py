"""The sentences in which the notebook says what a run found."""

from collections.abc import Mapping, Sequence

import pandas as pd

from carechain.core.display.markup import clock, count, listing, money, number, percent
from carechain.core.result import Result
from carechain.core.verification import Verification
from carechain.organ_transport.case import Case
from carechain.organ_transport.dispatch.as_driven import joined
from carechain.organ_transport.dispatch.replanning import Replan
from carechain.organ_transport.plots import missed_windows
from carechain.organ_transport.verifier import unserved, unserved_notes

__all__ = ["answer", "as_driven", "fixed_costs", "ischaemia", "notice", "routes", "timelines", "what_if"]

_COST_NAMES = {
    "fixed": "fixed cost of the ambulances",
    "driving": "cost of driving",
    "earliness": "penalty for delivering early",
    "lateness": "penalty for delivering late",
    "unserved": "cost of the orders that are not served",
}


def answer(case: Case, result: Result, currency: str, *, is_paper: bool = False) -> list[str]:
    """A plan's findings for a manager: what it leaves, its cost, its tightest order, and what it takes on trust."""
    tours, rides = result.tables["tours"], result.tables["deliveries"]
    name = "cheapest plan" if result.status == "optimal" else "best plan found, not proven cheapest,"
    missed = len(missed_windows(result))
    cost = (
        f"The {name} costs {money(result.costs.sum(), currency)}. It carries {count(len(rides), 'order')} in "
        f"{count(len(tours), 'ambulance')}, drives {number(tours['drive_min'].sum(), 0)} minutes and misses "
        f"{count(missed, 'delivery window') if missed else 'no delivery window'}."
    )
    cost, care = _after_the_unserved(result, cost), _tightest(result, case)
    orders = case.order_terms
    if unready := (case.orders["ready_h"].isna() & ~orders["is_ageing"]).sum():
        which = "every order is" if unready == len(orders) else "an order with no ready time is"
        care += f" The plan assumes that {which} ready whenever its ambulance comes."
    if not is_paper:
        return [cost, care]
    return [
        cost,
        care,
        "The paper names no currency. For this day it gives no ambulance costs, capacities or driving times to the "
        "depot. We assumed them, so our cost need not match its own.",
    ]


def _after_the_unserved(plan: Result | Verification, words: str) -> str:
    return " ".join([*unserved_notes(plan.tables), words])


def ischaemia(result: Result, case: Case | None = None) -> str:
    """Which order comes nearest to its limit on time in transit. With the case, it names that order's clamp time."""
    return _after_the_unserved(result, _tightest(result, case))


def _tightest(result: Result, case: Case | None) -> str:
    rides = result.tables["deliveries"]
    if rides.empty:
        return "No order is carried."
    share = (rides["transit_h"] / rides["max_transit_h"].where(lambda h: h < float("inf"))).dropna()
    if share.empty:
        return f"No order {'that is carried ' if unserved(result.tables) else ''}has a limit on its time in transit."
    ride = rides.loc[share.idxmax()]
    used, allowed = (number(60 * ride[hours], 0) for hours in ("transit_h", "max_transit_h"))
    since = "in transit"
    if case is not None and pd.notna(
        clamp := case.order_terms.set_index("order").at[ride["order"], "clamped_h"]
    ):
        since = f"since {clock(clamp)}, when it began to run,"
    return (
        f"Order {ride['order']} ({ride['cargo']}) comes nearest to its time limit, with {used} minutes {since} "
        f"of the {allowed} allowed."
    )


def timelines(plan: Result | Verification) -> str:
    """When the ambulances are out, how much of that they drive, and which windows they miss."""
    return _after_the_unserved(plan, _hours_out(plan))


def _hours_out(plan: Result | Verification) -> str:
    tours, missed = plan.tables["tours"], missed_windows(plan)
    if tours.empty:
        return "No ambulance goes out."
    away = (tours["back_h"] - tours["leave_h"]).sum()
    day = (
        f"The day runs from {clock(tours['leave_h'].min())} to {clock(tours['back_h'].max())}. Of "
        f"{number(away, 1)} hours away from the depot, {number(tours['drive_min'].sum() / 60, 1)} are spent driving."
    )
    if plan.tables["deliveries"].empty:
        return f"{day} Nothing is carried."
    if missed.empty:
        return f"{day} Every delivery is within its window."
    worst = 60 * (missed["early_h"] + missed["late_h"]).max()
    names, minutes = listing(missed["order"].tolist()), count(max(round(worst), 1), "minute")
    if len(missed) == 1:
        return f"{day} Order {names} misses its window by {minutes}."
    return f"{day} Orders {names} miss their windows, by up to {minutes}."


def routes(result: Result) -> str:
    """Which ambulance drives most, and how much of the work it does."""
    return _after_the_unserved(result, _longest_tour(result))


def _longest_tour(result: Result) -> str:
    tours, rides = result.tables["tours"], result.tables["deliveries"]
    if tours.empty:
        return "No ambulance goes out."
    longest = tours.loc[tours["drive_min"].idxmax()]
    name, minutes = longest["ambulance"], number(longest["drive_min"], 0)
    if rides.empty:
        return f"All that is left is the drive home, of {number(tours['drive_min'].sum(), 0)} minutes in all."
    if len(tours) == 1:
        return f"{name} does all the work, in {minutes} minutes of driving."
    return (
        f"Ambulance {name} drives most: {minutes} of the {number(tours['drive_min'].sum(), 0)} minutes. It carries "
        f"{(rides['ambulance'] == name).sum()} of the {len(rides)} orders."
    )


def fixed_costs(costs: pd.Series) -> str:
    """How fast the least cost rises with its index, which is the whole fleet's fixed cost."""
    known = costs.dropna()
    if known.index.nunique() < 2:
        return "Too few runs have a plan to show a trend."
    slope = (known.iloc[-1] - known.iloc[0]) / (known.index[-1] - known.index[0])
    return (
        f"Each 100 more in the whole fleet's fixed cost adds on average {number(100 * slope, 0)} to the least cost. "
        "An ambulance that stays at the depot is not paid for."
    )


def notice(costs: pd.DataFrame, known: Mapping[str, Result], currency: str) -> str:
    """What not knowing the orders costs in each panel of `plots.notice`."""
    sentences = []
    for rule, totals in costs.items():
        least = known[str(rule)].costs.sum()
        extra = (totals - least).round(2)
        ends = [
            f"{money(round(abs(extra[hours])), currency)} ({percent(abs(extra[hours]) / (least or 1))}) "
            f"{'less' if extra[hours] < 0 else 'more'} with {hours:g} h of notice"
            for hours in dict.fromkeys([extra.idxmax(), extra.idxmin()])
        ]
        sentences.append(
            f"{rule}: beside the plan that knows every order, the day costs {', and '.join(ends)}."
        )
        if (extra < 0).any():
            sentences.append("A day can cost less only because a new plan has freedoms that one plan lacks.")
        if not extra.sort_index().is_monotonic_decreasing:
            sentences.append(
                "More notice is not always cheaper here, since each plan is best only for what is known."
            )
    return " ".join(sentences)


def as_driven(case: Case, replans: Sequence[Replan]) -> str:
    """How often the day in `plots.as_driven` was planned again, and what it took in the end."""
    tables = joined(case, replans)
    tours, rides = tables["tours"], tables["deliveries"]
    told = sum(again.changes["ambulance"].replace("", None).nunique() for again in replans)
    words = (
        f"The day is planned again {count(len(replans), 'time')}, with {count(told, 'call')} to a crew. "
        f"It takes {count(len(tours), 'tour')} by {count(tours['ambulance'].nunique(), 'ambulance')}, with "
        f"{number(tours['drive_min'].sum(), 0)} minutes of driving and {number(60 * rides['late_h'].sum(), 0)} "
        "minutes of lateness."
    )
    return _after_the_unserved(replans[-1].result, words)


def what_if(runs: Mapping[float, Result], setting: str, currency: str) -> str:
    """The cheapest and the dearest of the runs in `plots.what_if`. `setting` has `{}` where their values go."""
    costs = pd.Series({value: run.objective for value, run in runs.items()}, dtype=float).dropna().round(2)

    def at(values: list[float]) -> str:
        return setting.format(" or ".join(f"{value:g}" for value in values))

    def priced(cost: float) -> str:
        return f"{money(cost, currency)} {at(costs.index[costs == cost].tolist())}"

    sentences = []
    if leaving := [value for value, run in runs.items() if unserved(run.tables)]:
        sentences.append(f"Some orders are NOT served {at(leaving)}.")
    if costs.nunique() == 1:
        sentences.append(f"The day costs {priced(costs.min())}.")
    elif len(costs):
        sentences.append(f"The day costs {priced(costs.min())}, and {priced(costs.max())}.")
        values = costs.sort_values().index
        rises = runs[values[-1]].costs.sub(runs[values[0]].costs, fill_value=0)
        sentences.append(f"What rises most is the {_COST_NAMES[str(rises.idxmax())]}.")
    outcomes = {
        "infeasible": "No plan keeps every rule",
        "no_solution": "No plan was found in time",
        "feasible": "The plan is not proven cheapest",
    }
    for status, words in outcomes.items():
        if values := [value for value, run in runs.items() if run.status == status]:
            sentences.append(f"{words} {at(values)}.")
    return " ".join(sentences)
