"""The times that a dispatcher is given: the cheapest, and among those the ones with the least transit."""

from collections.abc import Iterator
from itertools import pairwise, permutations

import pandas as pd

from carechain.core.solvers.options import Options
from carechain.engines.organ_transport.day import Day, Route, Tour
from carechain.engines.organ_transport.runtime import INTERPRETED, Runtime
from carechain.engines.organ_transport.timing import Timer
from carechain.organ_transport.case import SLACK, Case, Node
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


def cheapest_times(case: Case, ambulance: str, stops: Stops, carried: list[int]) -> list[float] | None:
    """The study's step of this name."""
    visited, nodes = [Node(stop.place, stop.order) for stop in stops], case.nodes
    # An edited plan may stop where no order has an end.
    further = [node for node in visited if node not in nodes]
    day, position = Day.of(case, further), [*nodes, *further].index
    row = list(case.fleet["ambulance"]).index(ambulance)
    kind = next(at for at, kind in enumerate(day.kinds) if row in kind.members)
    route = Route(tuple(map(position, visited[1:])), tuple(carried))
    times = Timer(day, INTERPRETED).times(kind, route, pinned=[stop.start_h for stop in stops])
    return None if times is None else _without_idling(day, route, times)


def _without_idling(day: Day, route: Route, times: list[float]) -> list[float]:
    """The same times, but waiting at the depot, not at the first stop, where that costs no more."""
    leave, *starts = times
    just_in_time = day.latest_departure(route.places[0], starts[0], heaviest=day.factors[day.band(leave)])
    return [max(leave, just_in_time), *starts]
