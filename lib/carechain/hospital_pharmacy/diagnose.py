"""What can go wrong: why a case has no plan, in the planner's terms, and what to know of a plan."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carechain.core.display.markup import count, listing, number
from carechain.core.result import Result
from carechain.core.solvers.options import Options
from carechain.hospital_pharmacy.case import Case, use_of_stock
from carechain.hospital_pharmacy.purchasing import conflicts

_SLACK = 1e-6  # weeks of demand
_MOST_EXPLAINED = 3
_REMEDY_GAP = 1e-4
_URGENCY = 1e-3  # how much more a unit short weighs in the first week than in the last
_WithoutPlan = Callable[[Case, Options], list[str]]


def obstacles(case: Case) -> Iterator[str]:
    """Each drug or storage whose own figures rule out any plan."""
    # As records, since pandas would take longer to pick one drug's rows than it takes to plan the drug.
    held = case.held.to_records()
    offers = case.offer_terms.query("capacity > 0").to_records()
    rules, found = case.purchasing, []
    for at, drug in enumerate(case.drugs.itertuples()):
        own = held[held["at"] == at], offers[offers["at"] == at]
        if cause := next(_causes(case, at, drug, rules.shortage_caps[at], *own), None):
            found.append(f"{rules.titles([drug.drug])[0]} {cause}.")
    yield from found
    if found and rules.ties_drugs:
        yield from conflicts.way_out(case._usual)
    yield from conflicts.overfull(case._usual)


def _causes(case: Case, at: int, drug: Any, cap: float, held: Any, offers: Any) -> Iterator[str]:
    """Each way in which the most that can reach the wards is too little, or the stock too much."""
    firm, least, most = case.factors
    demand = case.demand_units[at].sum(axis=0)
    week = np.arange(case.weeks)
    certain = max(least - firm * cap, 0) * demand
    needed = certain.cumsum()
    slack = _SLACK * (demand.mean() or 1)
    pharmacy = firm * drug.pharmacy_capacity
    shelf = case._in_pharmacy[at]
    opening = shelf.sum() + held["units"] @ (held["first"][:, None] <= week)
    own = "its stock and orders on their way come to" if held["received"].any() else "its opening stock is"
    no_order, no_transfer = (int((~allowed[at]).sum()) for allowed in (case.may_order, case.may_transfer))

    def shortfall(possible: Any, limit: str, until: int | None = None) -> Iterator[str]:
        possible = np.broadcast_to(possible, needed.shape)
        is_short = (needed > possible + slack)[:until]
        if is_short.any():
            t = is_short.argmax()
            yield (
                f"needs at least {_units(needed[t])} by week {t + 1}, but {limit} "
                f"{number(round(possible[t], 2))}: {_units(needed[t] - possible[t])} short"
            )

    first = min([case.weeks, *(no_order + offers["lead"])])
    when = "no order can arrive"
    if first < case.weeks:
        when = f"the first delivery cannot come before week {first + 1}"
    yield from shortfall(opening, f"{when}, and {own}", first)
    if (life := held["last"][held["first"] < max(first, 1)].max() + 1) < first:
        limit = f"{when}, its warehouse stock expires in week {life}, and the pharmacy can save only"
        yield from shortfall(pharmacy + certain[:life].sum(), limit, first)
    if case.pharmacy_expiry:
        in_date = use_of_stock(certain, shelf, held["first"], held["last"], held["units"]).met
        yield from shortfall(in_date, f"{when}, and what its stock can supply before it expires is", first)
        yield from _gaps_between_orders(case, at, certain - np.diff(in_date, prepend=0) > slack, held, offers)
    through = shelf.sum() + np.maximum((week - no_transfer) // (case.review_gap_weeks + 1) + 1, 0) * pharmacy
    yield from shortfall(through, "the pharmacy's opening stock and transfers come to at most")
    # Each span has one order at most, and no larger than the largest that can have arrived.
    largest, pack = firm * offers["capacity"], offers["pack_units"]
    largest = np.where(np.isnan(pack), largest, np.floor(largest / pack + _SLACK) * pack)
    sizes = np.minimum(largest, firm * drug.warehouse_capacity + pharmacy)
    arrived = case.order_spans.argmax(axis=1)[:, None, None] + offers["lead"][:, None] <= week
    supply = opening + (arrived * sizes[:, None]).max(axis=1, initial=0).sum(axis=0)
    yield from shortfall(supply, "its opening stock and one order in each window come to at most")

    room = pharmacy + most * demand[0] - shelf[1:].sum()
    if room < -slack:
        yield f"ends week 1 with at least {_units(-room)} more in the pharmacy than its firm capacity"
    lasting = held["units"][(held["first"] == 0) & (held["last"] > 0)].sum()
    movable = 0 if no_transfer else min(pharmacy, room)
    if (extra := lasting - movable - firm * drug.warehouse_capacity) > slack:
        yield f"ends week 1 with at least {_units(extra)} more in the warehouse than its firm capacity"


def _gaps_between_orders(case: Case, at: int, unmet: Any, held: Any, offers: Any) -> Iterator[str]:
    """The first week that no run of orders has in date, however large they are. `unmet` marks where stock fails."""
    window, week = case.order_window_weeks, np.arange(case.weeks)
    if not len(offers) or offers["life"].max() > window:
        return
    # Stock could be saved for a later week, so only a week after all of it has expired is sure to need an order.
    dates = np.append(held["last"][held["units"] > 0], np.flatnonzero(case._in_pharmacy[at]))
    needy = week[unmet & (week > dates.max(initial=-1))]
    placed, offer = np.nonzero(case.may_order[at][:, None] & (week[:, None] + offers["lead"] < case.weeks))
    arrives = placed + offers["lead"][offer]
    ends = arrives + offers["life"][offer]
    apart = ~(case.order_spans.T @ case.order_spans)
    due = np.append(needy, np.inf)  # by each of these weeks another order must be in date
    reached = arrives <= due[0]
    following = due[np.searchsorted(needy, ends)]
    for order in np.argsort(ends, kind="stable"):
        if reached[order]:
            reached |= apart[placed[order], placed] & (arrives <= following[order]) & (ends > ends[order])
    if (gap := following[reached].max(initial=due[0])) < np.inf:
        yield (
            f"has nothing in date for week {gap + 1:.0f}: its offers keep for {count(offers['life'].max(), 'week')} "
            f"at most, and with order_window_weeks={window} no order can come in time. A window of 0 allows an "
            "order every week"
        )


def _units(amount: float) -> str:
    return count(round(amount, 2) or amount, "unit")


def explain(case: Case, options: Options, without_plan: _WithoutPlan) -> list[str]:
    """Find the drugs that have no plan, and loosen the rules for each alone, or else those that they share."""
    from carechain.core.relaxation import relax_families
    from carechain.hospital_pharmacy import paper

    stuck = without_plan(case, options.step(options.remaining / 2))
    notes = []
    for at, name in enumerate(stuck):
        notes.append(f"{name} has no plan that keeps every rule.")
        if at < _MOST_EXPLAINED:
            alone = _alone(case, name)
            notes += _rules_to_blame(alone, options.step(options.remaining / 4), without_plan)
            share = options.step(options.remaining / (min(len(stuck), _MOST_EXPLAINED) - at), gap=0.05)
            notes += relax_families(paper.build(alone), share)
    if not case.purchasing.ties_drugs:
        return notes
    if not notes:
        # Each drug has a plan alone, so the limits that they share are to blame.
        aim = "ration" if case.objective == "ration" else "cost"
        plain = case.replace(objective=aim, safety_stock=case.safety_stock[:0])
        model = conflicts.loosened(plain._usual, paper.build(plain))
        notes = [conflicts.CANNOT_HOLD, *relax_families(model, options.step(gap=_REMEDY_GAP))]
    return [*notes, *conflicts.way_out(case._usual)]


def drugs_without_plan(case: Case, options: Options) -> list[str]:
    """The drugs that are proven, within the time limit, to have no plan even alone."""
    from carechain.hospital_pharmacy import paper

    return [
        name
        for name in case.drugs["drug"]
        if paper.solve(_alone(case, name), options.step(gap=1, quiet=True)).status == "infeasible"
    ]


def shares_out_of_reach(case: Case) -> NDArray[np.float64]:
    """By drug and week, the least share of the demand to leave out, so that the drug has a plan."""
    import cvxpy as cp

    from carechain.hospital_pharmacy import paper

    shares = np.zeros((len(case.drugs), case.weeks))
    need = case.factors.least * case.demand_units.sum(axis=1)
    # Of equal shortages the latest is taken, so that nothing is kept back from a ward.
    urgency = 1 + _URGENCY * np.linspace(1, 0, case.weeks)
    for name in drugs_without_plan(case, Options()):
        model = paper.build(_alone(case, name))
        model.drop("(9)")
        model.objective = cp.Minimize(cp.sum(model.v.EP[0] @ urgency))
        if model._run(Options()).tables:  # if no shortage helps, the solve will say why
            at = case.names["drug"].index(name)
            short = model.v.EP.value[0].sum(axis=0)
            np.divide(short, need[at], out=shares[at], where=np.minimum(short, need[at]) > _SLACK)
    return shares.clip(0, 1)


def _alone(case: Case, name: str) -> Case:
    """The case of one drug, at least cost, and without safety stock or any rule that it shares with others."""
    own = {name: case.tables[name][:0] for name in ("safety_stock", "holidays")}
    own |= case._lifted("left_out", "budget", "storage", "suppliers.order_cost", "suppliers.min_order_value")
    for table in ("drugs", "offers", "stock", "on_order"):
        rows = getattr(case, table)
        own[table] = rows[rows["drug"] == name]
    # The other drugs' rows stay as zeros, which keeps the horizon.
    demand = case.demand.assign(drug=name, units=case.demand["units"].where(case.demand["drug"] == name, 0))
    demand = demand.groupby(["drug", "ward", "week"], as_index=False).sum()
    own["drugs"] = own["drugs"].assign(
        max_shortage_share=min(case.purchasing.shortage_caps[case.names["drug"].index(name)], 1)
    )
    return case.replace(objective="cost", demand=demand, **own)


def _rules_to_blame(alone: Case, options: Options, without_plan: _WithoutPlan) -> Iterator[str]:
    """For a drug without a plan: whether the cover rule, or else the dates in the pharmacy, are what stops it."""

    def has_plan(**changes: bool) -> bool:
        return not without_plan(alone.replace(**changes), options) and options.remaining > 0

    if alone.cover_rule and has_plan(cover_rule=False):
        yield "It has one with cover_rule=no."
    elif alone.pharmacy_expiry and has_plan(pharmacy_expiry=False):
        yield (
            "Its stock would expire before it reached the wards. It needs a longer life, or orders and transfers more "
            "often: see order_window_weeks and review_gap_weeks."
        )


def warnings(result: Result) -> Iterator[str]:
    """What a planner should know of a verified plan: expired drugs issued, goals past their tolerance, and
    safety stock missed.
    """
    if result.has_plan and len(late := result.tables["stock"].query("issued_expired > 0")):
        yield (
            f"At least {_units(late['issued_expired'].sum())} of {listing(late['drug'].unique())} would reach the "
            "wards past their date. The column issued_expired of the table stock says when."
        )
    if (goals := result.tables.get("goals")) is not None:
        for name in goals.loc[goals["membership"] < -_SLACK, "goal"]:
            yield (
                f"The plan's {name} is past that goal's tolerance, so its membership is below 0. Goals of your "
                "own, or `cost_tolerance_ratio`, set a wider one."
            )
    if len(missed := result.tables.get("safety_shortfall", pd.DataFrame())):
        units = missed[["units", "in_pharmacy"]].max(axis=1)
        worst = missed.loc[units.idxmax()]
        yield (
            f"The safety stock of {listing(missed['drug'].unique())} is not kept in "
            f"{count(missed['week'].nunique(), 'week')}, by at most {_units(units.max())} ({worst['drug']}, week "
            f"{worst['week']}). The table safety_shortfall has them all."
        )
