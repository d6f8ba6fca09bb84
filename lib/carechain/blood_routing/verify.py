"""Replays a blood-routing plan day by day. It knows the rules, and nothing of any model."""

import itertools
import math
from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any

import pandas as pd

from carechain.blood_routing.case import Case
from carechain.core.markup import count, number
from carechain.core.result import Result
from carechain.core.verification import Verification, Violation

_STOCK_COLUMNS = ["day", "site", "age", "carried", "returned", "delivered", "used", "left", "wasted"]
_TRIP_COLUMNS = ["day", "vehicle", "route", "km", "load"]

Deliveries = dict[tuple[int, str], dict[int, Any]]
"""Units by age, for each day and site."""


def replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    broken: list[Violation] = []
    deliveries = _deliveries(case, plan["deliveries"], broken)
    trips, visits = _drive(case, plan["routes"], deliveries, broken)
    rows = _depot_stock(case, deliveries, broken)
    for site, target in zip(case.sites["site"], case.sites["target_level"], strict=True):
        rows += _site_stock(case, site, target, deliveries, visits, broken)
    stock = pd.DataFrame(rows, columns=_STOCK_COLUMNS).sort_values("day", kind="stable", ignore_index=True)
    held = stock[stock["left"] > 0]
    rates = case._holding[held["site"].map(case._index).astype(int), held["age"].astype(int)]
    costs = pd.Series(
        {
            "routing": case.cost_per_km * trips["km"].sum(),
            "holding": rates @ held["left"].to_numpy(float),
            "waste": case.waste_cost * stock["wasted"].sum(),
        },
        dtype=float,
    )
    return Verification(broken, float(costs.sum()), costs, {"trips": trips, "stock": stock})


def measures(case: Case, result: Result) -> dict[str, float]:
    trips, stock = result.tables["trips"], result.tables["stock"]
    return {
        "km": trips["km"].sum(),
        "trips": len(trips),
        "wasted": stock["wasted"].sum(),
        "returned": stock["returned"].sum(),
    }


def _deliveries(case: Case, table: pd.DataFrame, broken: list[Violation]) -> Deliveries:
    deliveries: Deliveries = defaultdict(dict)
    for day, site, age, units in table.itertuples(index=False):
        what = f"day {day}: {site} gets {count(units, 'unit')} of age {age}"
        if units < 0 or units != round(units):
            broken.append(Violation("whole units", f"{what}, which is not a count"))
        if units <= 0:
            continue
        if not 1 <= day <= case.days:
            broken.append(Violation("horizon", f"{what}, but the days run from 1 to {case.days}"))
        elif not 0 <= age < case._ages:
            broken.append(Violation("age", f"{what}, but usable ages run from 0 to {case._ages - 1}"))
        else:
            deliveries[day, site][age] = int(units) if units == round(units) else units
    return dict(deliveries)


def _drive(
    case: Case, routes: pd.DataFrame, deliveries: Deliveries, broken: list[Violation]
) -> tuple[pd.DataFrame, Counter[tuple[int, str]]]:
    trips, distances = [], case.distances
    visits: Counter[tuple[int, str]] = Counter()
    for (day, vehicle), stops in routes.sort_values("stop").groupby(["day", "vehicle"])["site"]:
        who = f"day {day}: vehicle {vehicle}"
        path = [place for place, _ in itertools.groupby([case.depot, *stops, case.depot])]
        km = float(sum(distances.at[leg] for leg in itertools.pairwise(path)))
        load = sum(sum(deliveries.get((day, site), {}).values()) for site in set(stops))
        visits.update((day, site) for site in stops if site != case.depot)
        trips.append(
            (day, vehicle, " › ".join(path), km, load)
        )  # unlike an arrow, it turns with Persian text
        if not 1 <= day <= case.days:
            broken.append(Violation("horizon", f"{who} drives, but the days run from 1 to {case.days}"))
        if not 1 <= vehicle <= case.vehicles:
            broken.append(Violation("fleet", f"{who} drives, but the fleet has {case.vehicles}"))
        if case.depot in path[1:-1]:
            broken.append(Violation("one route", f"{who} returns to the depot and sets out again"))
        if load > case.vehicle_capacity:
            over = f"{count(load, 'unit')}, over its {case.vehicle_capacity}"
            broken.append(Violation("vehicle capacity", f"{who} carries {over}"))
        if case.route_limit_km is not None and km > case.route_limit_km + 1e-6:
            over = f"{number(km)} km, over the limit of {number(case.route_limit_km)}"
            broken.append(Violation("route limit", f"{who} drives {over}"))
    for (day, site), times in visits.items():
        if times > 1:
            broken.append(Violation("one visit", f"day {day}: {site} is visited {times} times"))
    for day, site in deliveries:
        if (day, site) not in visits:
            broken.append(Violation("delivery needs a visit", f"day {day}: no route stops at {site}"))
    return pd.DataFrame(trips, columns=_TRIP_COLUMNS), visits


def _opening(case: Case, place: str) -> Counter[int]:
    rows = case.stock[case.stock["site"] == place]
    return Counter(dict(zip(rows["age"], rows["units"], strict=True)))


def _depot_stock(case: Case, deliveries: Deliveries, broken: list[Violation]) -> list[tuple[Any, ...]]:
    """The depot's rows: its `delivered` is the day's supply, and its `used` is what it ships."""
    rows = []
    carried = _opening(case, case.depot)
    supply = dict(zip(case.supply["day"], case.supply["units"], strict=True))
    for day in range(1, case.days + 1):
        shipped = sum((Counter(deliveries.get((day, site), {})) for site in case.places), Counter())
        tomorrow: Counter[int] = Counter()
        for age in sorted({0, *carried, *shipped}):
            fresh = supply.get(day, 0) if age == 0 else 0
            at_hand = carried[age] + fresh
            if shipped[age] > at_hand:
                what = f"ships {count(shipped[age], 'unit')} of age {age}, but has {number(at_hand)}"
                broken.append(Violation("depot stock", f"day {day}: {case.depot} {what}"))
            left = max(at_hand - shipped[age], 0)
            if at_hand or shipped[age]:
                rows.append((day, case.depot, age, carried[age], 0, fresh, shipped[age], left, 0))
            if left and age != case.max_age:
                tomorrow[age + 1] = left
        carried = tomorrow
    return rows


def _site_stock(
    case: Case,
    site: str,
    target: int,
    deliveries: Deliveries,
    visits: Counter[tuple[int, str]],
    broken: list[Violation],
) -> list[tuple[Any, ...]]:
    rows = []
    max_age = math.inf if case.max_age is None else case.max_age
    demand = case._demand[case._index[site] - 1].tolist()
    carried = _opening(case, site)
    returning: dict[int, Counter[int]] = defaultdict(Counter)
    for day, needed in enumerate(demand, 1):
        returned, delivered = returning[day], Counter(deliveries.get((day, site), {}))
        at_hand = carried + returned + delivered
        level = sum(units for age, units in at_hand.items() if age <= max_age)
        holds = f"day {day}: {site} holds {count(level, 'unit')}"
        if level > target:
            broken.append(Violation("target level", f"{holds}, over its target level of {target}"))
        if case.policy == "order_up_to" and visits[day, site] and level < target:
            broken.append(Violation("order up to", f"{holds} after a visit, not its target of {target}"))
        if level < needed:
            broken.append(Violation("demand", f"{holds}, but needs {needed}"))
        tomorrow: Counter[int] = Counter()
        for age in sorted(at_hand, reverse=True):
            used = min(needed, at_hand[age]) if age <= max_age else 0
            needed -= used
            left = at_hand[age] - used if age <= max_age else 0
            wasted = at_hand[age] - used if age >= max_age else 0
            rows.append((day, site, age, carried[age], returned[age], delivered[age], used, left, wasted))
            back = math.floor(case._return_share * Fraction(used))
            returning[day + case.release_days][age + case.release_days] += back
            if left and age < max_age:
                tomorrow[age + 1] = left
        carried = tomorrow
    return rows
