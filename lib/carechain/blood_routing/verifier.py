"""Replays a blood-routing plan day by day. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.core.display.markup import count, listing, number, percent
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation

_STOCK_COLUMNS = ["day", "site", "age", "carried", "returned", "delivered", "used", "left", "wasted"]
_TRIP_COLUMNS = ["day", "vehicle", "route", "km", "load"]
_THEN = " › "  # unlike an arrow, it turns with Persian text

Report = Callable[[str, str], None]
"""Notes a broken rule, by its name and a sentence."""
Visits = Counter[tuple[int, str]]
Deliveries = dict[tuple[int, str], dict[int, Any]]
"""Units by age, for each day and site."""


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    """Drive the routes and age the stock, noting each broken rule, and price the plan."""
    violations: list[Violation] = []

    def broken(rule: str, message: str) -> None:
        violations.append(Violation(rule, message))

    deliveries = _deliveries(case, plan["deliveries"], broken)
    trips, visits = _drive(case, plan["routes"], deliveries, broken)
    opening: dict[str, Counter[int]] = defaultdict(Counter)
    for place, age, units in case.stock.itertuples(index=False):
        opening[place][age] = units
    rows = _depot_stock(case, opening[case.depot], deliveries, broken)
    returning = _on_their_way_back(case)
    for site in case.places[1:]:
        own_rows, levels = _site_stock(case, site, opening[site], returning[site], deliveries)
        _, no_delivery = _site_stock(case, site, opening[site], returning[site], {})
        _check_levels(case, site, levels, no_delivery, visits, broken)
        rows += own_rows
    stock = pd.DataFrame(rows, columns=_STOCK_COLUMNS).sort_values("day", kind="stable", ignore_index=True)
    if case.safety.any():
        _safety_stock(case, stock, plan.get("safety_shortfall", pd.DataFrame()), broken)
    held = stock[stock["left"] > 0]
    ages = held["age"].astype(int).clip(upper=case.ages - 1)  # a broken plan may ship units older than any
    rates = case.holding_rate[held["site"].map(case.place_index).astype(int), ages]
    at_sites, at_depot = _wasted(case, stock)
    costs = pd.Series(
        {
            "routing": case.cost_per_km * trips["km"].sum(),
            "holding": rates @ held["left"].to_numpy(float),
            "waste": case.waste_cost * at_sites,
        },
        dtype=float,
    )
    notes = [_on_waste(case, at_sites, at_depot)] if at_depot else []
    tables = {"trips": trips, "stock": stock}
    return Verification(violations, float(costs.sum()), costs, tables, notes, _on_closed_days(case, visits))


def _on_closed_days(case: Case, visits: Visits) -> list[str]:
    """No rule keeps a van from a place that `holidays` lists as closed, so the plan must say where one goes."""
    calls = {(day, place) for day, site in visits for place in (site, case.depot)}
    closed = [f"{place} on day {day}" for day, place in sorted(calls) if case._is_closed(place, day)]
    if not closed:
        return []
    return [
        f"A van calls at {listing(closed)}, which holidays lists as closed: this study has no rule against that. "
        "Move those deliveries and verify the plan, or arrange for someone to be there."
    ]


def measures(case: Case, result: Result) -> dict[str, float]:
    """The figures of a plan that a sweep lists."""
    trips, stock = result.tables["trips"], result.tables["stock"]
    at_sites, at_depot = _wasted(case, stock)
    return {
        "km": trips["km"].sum(),
        "trips": len(trips),
        "wasted": at_sites,
        "wasted_at_depot": at_depot,
        "returned": stock["returned"].sum(),
    }


def _wasted(case: Case, stock: pd.DataFrame) -> tuple[float, float]:
    """The units that expire at the sites, and at the depot."""
    is_depot = stock["site"] == case.depot
    return stock["wasted"][~is_depot].sum(), stock["wasted"][is_depot].sum()


def _on_waste(case: Case, at_sites: float, at_depot: float) -> str:
    share = percent(at_depot / (case.opening[0].sum() + case.daily_supply.sum()))
    supply = "supply and opening stock" if case.opening[0].any() else "supply"
    return (
        f"Expired: {count(at_depot, 'unit')} at the depot ({share} of its {supply}, not in the cost) "
        f"and {number(at_sites)} at the sites."
    )


def _deliveries(case: Case, table: pd.DataFrame, broken: Report) -> Deliveries:
    deliveries: Deliveries = defaultdict(dict)
    for day, site, age, units in table.itertuples(index=False):
        what = f"day {day}: {site} gets {count(units, 'unit')} of age {age}"
        if units < 0 or units != round(units):
            broken("whole units", f"{what}, which is not a count")
        if units <= 0:
            continue
        if not 1 <= day <= case.days:
            broken("horizon", f"{what}, but the days run from 1 to {case.days}")
        elif not 0 <= age < case.ages:
            broken("age", f"{what}, but usable ages run from 0 to {case.ages - 1}")
        else:
            deliveries[day, site][age] = int(units) if units == round(units) else units
    return dict(deliveries)


def _drive(
    case: Case, routes: pd.DataFrame, deliveries: Deliveries, broken: Report
) -> tuple[pd.DataFrame, Visits]:
    at = case.place_index
    trips = []
    visits: Visits = Counter()
    for (day, vehicle), stops in routes.sort_values("stop").groupby(["day", "vehicle"])["site"]:
        who = f"day {day}: vehicle {vehicle}"
        path = [place for place, _ in itertools.groupby([case.depot, *stops, case.depot])]
        km = float(sum(case.km[at[start], at[end]] for start, end in itertools.pairwise(path)))
        load = sum(sum(deliveries.get((day, site), {}).values()) for site in set(stops))
        visits.update((day, site) for site in stops if site != case.depot)
        trips.append((day, vehicle, _THEN.join(path), km, load))
        if not 1 <= day <= case.days:
            broken("horizon", f"{who} drives, but the days run from 1 to {case.days}")
        if not 1 <= vehicle <= case.vehicles:
            broken("fleet", f"{who} drives, but the fleet has {case.vehicles}")
        if case.depot in path[1:-1]:
            broken("one route", f"{who} returns to the depot and sets out again")
        if load > case.vehicle_capacity:
            over = f"{count(load, 'unit')}, over its {case.vehicle_capacity}"
            broken("vehicle capacity", f"{who} carries {over}")
        if case.route_limit_km is not None and km > case.route_limit_km + 1e-6:
            over = f"{number(km)} km, over the limit of {number(case.route_limit_km)}"
            broken("route limit", f"{who} drives {over}")
    for (day, site), times in visits.items():
        if times > 1:
            broken("one visit", f"day {day}: {site} is visited {times} times")
    for day, site in deliveries:
        if (day, site) not in visits:
            broken("delivery needs a visit", f"day {day}: no route stops at {site}")
    return pd.DataFrame(trips, columns=_TRIP_COLUMNS), visits


def _depot_stock(
    case: Case, carried: Counter[int], deliveries: Deliveries, broken: Report
) -> list[tuple[Any, ...]]:
    """The depot's rows: its `delivered` is the day's supply, and its `used` is what it ships."""
    rows = []
    supply = dict(zip(case.supply["day"], case.supply["units"], strict=True))
    for day in range(1, case.days + 1):
        shipped: Counter[int] = Counter()
        for site in case.places:
            shipped.update(deliveries.get((day, site), {}))
        tomorrow: Counter[int] = Counter()
        for age in sorted({0, *carried, *shipped}):
            fresh = supply.get(day, 0) if age == 0 else 0
            at_hand = carried[age] + fresh
            if shipped[age] > at_hand:
                what = f"ships {count(shipped[age], 'unit')} of age {age}, but has {number(at_hand)}"
                broken("depot stock", f"day {day}: {case.depot} {what}")
            left = max(at_hand - shipped[age], 0)
            wasted = left if age == case.max_age else 0
            if at_hand or shipped[age]:
                rows.append((day, case.depot, age, carried[age], 0, fresh, shipped[age], left, wasted))
            if left > wasted:
                tomorrow[age + 1] = left
        carried = tomorrow
    return rows


def _on_their_way_back(case: Case) -> dict[str, dict[int, Counter[int]]]:
    """By site, day and age, what returns from the cross-matches made before day 1."""
    returning: dict[str, dict[int, Counter[int]]] = defaultdict(lambda: defaultdict(Counter))
    for site, days_ago, age, units in case.crossmatched.itertuples(index=False):
        back = math.floor(case.return_share * units)
        returning[site][1 - days_ago + case.release_days][age + case.release_days] += back
    return returning


def _site_stock(
    case: Case,
    site: str,
    carried: Counter[int],
    due_back: dict[int, Counter[int]],
    deliveries: Deliveries,
) -> tuple[list[tuple[Any, ...]], list[float]]:
    """A site's rows, and by day the usable units that it has before it meets the demand."""
    rows: list[tuple[Any, ...]] = []
    levels: list[float] = []
    returning = deepcopy(due_back)
    max_age = math.inf if case.max_age is None else case.max_age
    wait = case.release_days
    returns, out_of = case.return_share.as_integer_ratio()
    for day, needed in enumerate(case.daily_demand[case.place_index[site] - 1].tolist(), 1):
        returned, delivered = returning[day], Counter(deliveries.get((day, site), {}))
        at_hand = carried + returned + delivered
        levels.append(sum(units for age, units in at_hand.items() if age <= max_age))
        tomorrow: Counter[int] = Counter()
        for age in sorted(at_hand, reverse=True):
            if age > max_age:  # it came back too old
                used, left, wasted = 0, 0, at_hand[age]
            else:
                used = min(needed, at_hand[age])
                left = at_hand[age] - used
                wasted = left if age == max_age else 0
            needed -= used
            rows.append((day, site, age, carried[age], returned[age], delivered[age], used, left, wasted))
            returning[day + wait][age + wait] += int(used * returns // out_of)
            if left and age < max_age:
                tomorrow[age + 1] = left
        carried = tomorrow
    return rows, levels


def _check_levels(
    case: Case, site: str, levels: list[float], no_delivery: list[float], visits: Visits, broken: Report
) -> None:
    """`no_delivery` is what the site would hold with no delivery at all. No plan is to blame for that much."""
    at = case.place_index[site] - 1
    target, demand = int(case.target[at]), case.daily_demand[at].tolist()
    for day, (level, least, needed) in enumerate(zip(levels, no_delivery, demand, strict=True), 1):
        holds = f"day {day}: {site} holds {count(level, 'unit')}"
        if level > max(target, least):
            no_room = f"; with no delivery it would hold {number(least)}" if least > target else ""
            broken("target level", f"{holds}, over its target level of {target}{no_room}")
        if case.policy == "order_up_to" and visits[day, site] and level < target:
            broken("order up to", f"{holds} after a visit, not its target of {target}")
        if level < needed:
            broken("demand", f"{holds}, but needs {needed}")


def _safety_stock(case: Case, stock: pd.DataFrame, declared: pd.DataFrame, broken: Report) -> None:
    kept = stock[stock["left"] > stock["wasted"]].groupby(["site", "day"])["left"].sum().to_dict()
    listed = {(site, day): units for site, day, units in declared.itertuples(index=False)}
    for site, least in zip(case.places[1:], case.safety.tolist(), strict=True):
        for day, wanted in enumerate(least, 1):
            has, short = kept.get((site, day), 0), listed.get((site, day), 0)
            if has + short < wanted:
                ends = f"ends with {count(has, 'usable unit')}, below its safety stock of {wanted}"
                broken("safety stock", f"day {day}: {site} {ends}; safety_shortfall declares {number(short)}")
