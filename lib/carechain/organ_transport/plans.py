"""From tours to plan tables, and from a planner's own routes to a timed and priced plan."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from carechain.core.errors import InputError, Problem
from carechain.core.markup import listing
from carechain.core.names import fold
from carechain.core.study import study_of
from carechain.core.verification import Verification, Violation
from carechain.organ_transport.case import BAND_MARGIN, Case
from carechain.organ_transport.day import SLACK, Day, Route, Tour
from carechain.organ_transport.timing import best_tour
from carechain.organ_transport.verify import Stops, itineraries, replay


def price_routes(
    case: Case, routes: Mapping[str, Iterable[Any]], orders: Mapping[str, Iterable[Any]] | None = None
) -> Verification:
    """Time, check and price a planner's own routes.

    `routes` gives each ambulance its hospitals in order, as names or as (name, start time) pairs.
    Times that are given stay, and the others are the cheapest that keep the rules. `orders` gives
    each ambulance its orders, and may be left out if only one route can carry each.
    """
    rows = [
        (ambulance, at, *(stop if isinstance(stop, tuple | list) else (stop, None)))
        for ambulance, stops in routes.items()
        for at, stop in enumerate(stops, 1)
    ]
    if any(len(row) != 4 for row in rows):
        raise InputError("give each stop as a name, or as a (name, start time) pair")
    table = pd.DataFrame(rows, columns=["ambulance", "stop", "place", "start_h"])
    pairs = _only_carriers(case, table) if orders is None else [(o, a) for a in orders for o in orders[a]]
    assignments = pd.DataFrame(pairs, columns=["order", "ambulance"])
    return study_of(case).verify(case, {"routes": table, "assignments": assignments})


def time_and_replay(case: Case, plan: dict[str, pd.DataFrame]) -> Verification:
    """Fill in the times that a plan leaves blank, and hand it to the verifier."""
    tours, assignments = itineraries(case, plan["routes"]), plan["assignments"]
    untimed = []
    for ambulance, stops in tours.items():
        if any(math.isnan(start) for _, start in stops):
            own = set(assignments["order"][assignments["ambulance"] == ambulance])
            tours[ambulance], kept = _timed(case, ambulance, stops, own)
            untimed += [] if kept else [ambulance]
    check = replay(case, tours, assignments)
    words = "cannot keep every hard limit at any times, so its blank times are set as early as possible"
    return replace(
        check,
        violations=[*check.violations, *(Violation("timing", f"{a} {words}") for a in untimed if not check)],
        tables={"routes": routes_table(tours), "assignments": assignments} | check.tables,
    )


def routes_table(tours: Mapping[str, Stops]) -> pd.DataFrame:
    rows = [(ambulance, at, *stop) for ambulance, stops in tours.items() for at, stop in enumerate(stops)]
    return pd.DataFrame(rows, columns=["ambulance", "stop", "place", "start_h"])


def plan_tables(case: Case, day: Day, plan: list[Tour]) -> dict[str, pd.DataFrame]:
    free = [list(kind.members) for kind in day.kinds]
    names, tours = list(case.fleet["ambulance"]), {}
    carrier: dict[int, str] = {}
    for tour in sorted(plan, key=lambda tour: tour.route.orders):
        name = names[free[tour.kind].pop(0)]
        places = [case.places[at] for at in (0, *tour.route.places)]
        tours[name] = list(zip(places, _without_idling(day, tour), strict=True))
        carrier |= dict.fromkeys(tour.route.orders, name)
    carriers = [carrier[number] for number in range(len(day.orders))]
    assignments = pd.DataFrame({"order": case.orders["order"], "ambulance": carriers})
    return {"routes": routes_table(tours), "assignments": assignments}


def _without_idling(day: Day, tour: Tour) -> list[float]:
    """The tour's times, but waiting at the depot, not at the first stop, where that costs no more."""
    leave, *starts = tour.times
    factor = day.factors[day.band(leave)]
    just_in_time = _latest_departure(day, day.hours[0][tour.route.places[0]], starts[0], factor)
    return [max(leave, just_in_time), *starts]


def _latest_departure(day: Day, hours: float, arrive: float, heaviest: float = 1e300) -> float:
    latest = day.edges[0]
    for band, factor in enumerate(day.factors):
        if factor <= heaviest and arrive - hours * factor >= day.edges[band] - SLACK:
            latest = min(arrive - hours * factor, day.edges[band + 1] - BAND_MARGIN)
    return latest


def _timed(case: Case, ambulance: str, stops: Stops, own: set[str]) -> tuple[Stops, bool]:
    """The stops with every time filled, and whether such times can keep the rules."""
    names, given = [place for place, _ in stops], [start for _, start in stops]
    # An edited plan may stop at a hospital that no order uses.
    places = [*case.places, *sorted(set(names) - set(case.places))]
    day = Day.of(case, case.travel_minutes.loc[places, places].to_numpy())
    path, row = [places.index(name) for name in names], list(case.fleet["ambulance"]).index(ambulance)
    carried = [
        number
        for number, (name, order) in enumerate(zip(case.orders["order"], day.orders, strict=True))
        if name in own and order.origin in path and order.destination in path
        if path.index(order.origin) < path.index(order.destination)
    ]
    kind = next(at for at, kind in enumerate(day.kinds) if row in kind.members)
    route = Route(tuple(path[1:]), tuple(carried))
    tour = best_tour(day, kind, route, pinned=given)
    times = _soonest(day, route, given) if tour is None else _without_idling(day, tour)
    filled = [time if math.isnan(start) else start for start, time in zip(given, times, strict=True)]
    return list(zip(names, filled, strict=True)), tour is not None


def _soonest(day: Day, route: Route, given: list[float]) -> list[float]:
    """Times that wait only for what is given or not yet allowed, so that the verifier can name the fault."""
    times, orders, path = list(given), [day.orders[number] for number in route.orders], (0, *route.places)
    if math.isnan(times[0]):
        times[0] = _latest_departure(day, day.hours[0][path[1]], times[1])
    leave = times[0]
    for at, place in enumerate(route.places, 1):
        picked = [order for order in orders if order.origin == place]
        dropped = [order for order in orders if order.destination == place]
        if math.isnan(times[at]):
            factor = day.factors[day.band(leave)]
            arrive = leave + day.hours[path[at - 1]][place] * (factor if factor < math.inf else 1)
            times[at] = max([arrive, *(order.ready for order in picked), *(order.opens for order in dropped)])
        leave = times[at] + sum(order.pickup for order in picked) + sum(order.dropoff for order in dropped)
    return times


def _only_carriers(case: Case, routes: pd.DataFrame) -> list[tuple[str, str]]:
    paths = {name: [fold(str(p)) for p in places] for name, places in routes.groupby("ambulance")["place"]}
    pairs, problems = [], []
    for order in case.orders.itertuples():
        start, end = fold(order.origin), fold(order.destination)
        able = [name for name, path in paths.items() if start in path and end in path[path.index(start) :]]
        pairs += [(order.order, name) for name in able]
        if len(able) > 1:
            problems.append(
                Problem("", f"{listing(able)} could each carry order {order.order}: give `orders`")
            )
    if problems:
        raise InputError(problems)
    return pairs
