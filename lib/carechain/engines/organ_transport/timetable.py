"""The times that a dispatcher is given: the cheapest, and among those the ones with the least transit."""

import math
from collections.abc import Iterator
from itertools import pairwise, permutations

import pandas as pd

from carechain.core.solvers.options import Options
from carechain.engines.organ_transport.day import SLACK, Day, Route, Tour
from carechain.engines.organ_transport.runtime import INTERPRETED, Runtime
from carechain.engines.organ_transport.timing import Timer
from carechain.organ_transport.case import BAND_MARGIN, Case, Node
from carechain.organ_transport.verifier import Stop, Stops, routes_table

_WORTH_A_CHANGE = 1 / 60  # hours of transit


def plan_tables(
    case: Case, day: Day, plan: list[Tour], runtime: Runtime, options: Options
) -> dict[str, pd.DataFrame]:
    """The tables `routes` and `assignments` of a plan."""
    free = [list(kind.members) for kind in day.kinds]
    names, nodes, tours = list(case.fleet["ambulance"]), case.nodes, {}
    carrier: dict[int, str] = {}
    timer = Timer(day, runtime)
    for tour in sorted(plan, key=lambda tour: tour.route.orders):
        name = names[free[tour.kind].pop(0)]
        route, times = _least_transit(day, timer, tour, options)
        starts = zip((0, *route.places), _without_idling(day, route, times), strict=True)
        tours[name] = [Stop(*nodes[at], start) for at, start in starts]
        carrier |= dict.fromkeys(tour.route.orders, name)
    carriers = [carrier[number] for number in range(len(day.orders))]
    assignments = pd.DataFrame({"order": case.orders["order"], "ambulance": carriers})
    return {"routes": routes_table(case, tours), "assignments": assignments}


def _least_transit(day: Day, timer: Timer, tour: Tour, options: Options) -> tuple[Route, list[float]]:
    """The tour's route and times. While there is time, stops move where that costs nothing and shortens the rides."""

    def transit(route: Route, times: list[float]) -> float:
        start = dict(zip(route.places, times[1:], strict=True))
        return sum(start[day.orders[n].destination] - start[day.orders[n].origin] for n in route.orders)

    # The known cost narrows the windows, and at a steep penalty rounding can close one.
    times = timer.times(tour.kind, tour.route, tour.cost) or timer.times(tour.kind, tour.route)
    assert times is not None
    best = tour.route, times
    others = _as_long(day, tour.route)
    while options.remaining and (route := next(others, None)):
        times = timer.times(tour.kind, route, tour.cost)
        if times and transit(route, times) < transit(*best) - _WORTH_A_CHANGE:
            best, others = (route, times), _as_long(day, route)
    return best


def _as_long(day: Day, route: Route) -> Iterator[Route]:
    """The routes of the same length that come of moving one or two stops, and that pick up before they deliver."""

    def hours(places: tuple[int, ...]) -> float:
        return sum(day.hours[start][end] for start, end in pairwise((0, *places, 0)))

    stops, length = route.places, hours(route.places)
    for size in (1, 2):
        for source, target in permutations(range(len(stops) - size + 1), 2):
            rest = stops[:source] + stops[source + size :]
            moved = rest[:target] + stops[source : source + size] + rest[target:]
            rides = (day.orders[number] for number in route.orders)
            if abs(hours(moved) - length) <= SLACK and all(
                moved.index(ride.origin) < moved.index(ride.destination) for ride in rides
            ):
                yield route._replace(places=moved)


def filled(case: Case, ambulance: str, stops: Stops, own: set[str]) -> tuple[Stops, bool]:
    """The stops with every time filled, and whether such times can keep the rules."""
    visited, given = [Node(stop.place, stop.order) for stop in stops], [stop.start_h for stop in stops]
    # An edited plan may stop where no order has an end.
    nodes = list(dict.fromkeys([*case.nodes, *visited]))
    day = Day.of(case, case._minutes_between([node.place for node in nodes]))
    path, row = [nodes.index(node) for node in visited], list(case.fleet["ambulance"]).index(ambulance)
    carried = [
        number
        for number, (name, order) in enumerate(zip(case.orders["order"], day.orders, strict=True))
        if name in own and order.origin in path and order.destination in path
        if path.index(order.origin) < path.index(order.destination)
    ]
    kind = next(at for at, kind in enumerate(day.kinds) if row in kind.members)
    route = Route(tuple(path[1:]), tuple(carried))
    repeats = len(set(path)) < len(path)  # the verifier objects to that, whatever the times
    best = None if repeats else Timer(day, INTERPRETED).times(kind, route, pinned=given)
    times = _soonest(day, route, given) if best is None else _without_idling(day, route, best)
    times = [time if math.isnan(start) else start for start, time in zip(given, times, strict=True)]
    timed = [stop._replace(start_h=time) for stop, time in zip(stops, times, strict=True)]
    return timed, repeats or best is not None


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


def _without_idling(day: Day, route: Route, times: list[float]) -> list[float]:
    """The same times, but waiting at the depot, not at the first stop, where that costs no more."""
    leave, *starts = times
    factor = day.factors[day.band(leave)]
    just_in_time = _latest_departure(day, day.hours[0][route.places[0]], starts[0], factor)
    return [max(leave, just_in_time), *starts]


def _latest_departure(day: Day, hours: float, arrive: float, heaviest: float = 1e300) -> float:
    latest = day.edges[0]
    for band, factor in enumerate(day.factors):
        if factor <= heaviest and arrive - hours * factor >= day.edges[band] - SLACK:
            latest = min(arrive - hours * factor, day.edges[band + 1] - BAND_MARGIN)
    return latest
