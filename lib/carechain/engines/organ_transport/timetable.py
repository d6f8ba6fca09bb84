"""The times that a dispatcher is given: the cheapest, and among those the ones with the least transit."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from carechain.core.solvers.options import Options
from carechain.engines.organ_transport.day import Day, Route, Tour
from carechain.engines.organ_transport.runtime import INTERPRETED, Runtime
from carechain.engines.organ_transport.timing import Timer
from carechain.organ_transport.case import SLACK, Case, Node
from carechain.organ_transport.verifier import Stop, Stops, routes_table

_WORTH_A_CHANGE = 1 / 60  # hours of transit


class Timetable(NamedTuple):
    """A route with the time of setting out and of each stop. One that is not given is NaN."""

    kind: int
    route: Route
    times: list[float]


def plan_tables(
    case: Case,
    day: Day,
    plan: list[Tour],
    runtime: Runtime,
    options: Options,
    earlier: Sequence[Timetable] = (),
) -> dict[str, pd.DataFrame]:
    """The tables `routes` and `assignments` of a plan. They keep as much of the `earlier` tours as costs nothing."""
    free = [list(kind.members) for kind in day.kinds]
    names, nodes, tours = list(case.fleet["ambulance"]), case.nodes, {}
    carrier: dict[int, str] = {}
    timer, starts_at = Timer(day, runtime), case.fleet_terms.set_index("ambulance")["starts_at"]
    for tour in sorted(plan, key=lambda tour: tour.route.orders):
        if not tour.route.places:
            continue
        name = names[free[tour.kind].pop(0)]
        # An ambulance that had orders is a kind to itself.
        if before := next((before for before in earlier if before.kind == tour.kind), None):
            route, times, pinned = _least_change(timer, tour, before, options)
        else:
            (route, times), pinned = _least_transit(day, timer, tour, options), [math.nan]
        calls = [place for place in route.places if place < len(nodes)]
        leave, *starts = _as_driven(day, tour.kind, calls, times)
        if not math.isnan(pinned[0]):
            leave = times[-1 - len(calls)]
        tours[name] = [Stop(starts_at[name], None, leave)]
        tours[name] += [Stop(*nodes[at], start) for at, start in zip(calls, starts, strict=True)]
        carrier |= dict.fromkeys(tour.route.orders, name)
    served = [(order, carrier[at]) for at, order in enumerate(case.orders["order"]) if at in carrier]
    assignments = pd.DataFrame(served, columns=["order", "ambulance"])
    return {"routes": routes_table(case, tours), "assignments": assignments}


def _cheapest(timer: Timer, tour: Tour) -> list[float]:
    # The known cost narrows the windows, and at a steep penalty rounding can close one.
    times = timer.times(tour.kind, tour.route, tour.cost) or timer.times(tour.kind, tour.route)
    assert times is not None
    return times


def _least_change(
    timer: Timer, tour: Tour, before: Timetable, options: Options
) -> tuple[Route, list[float], list[float]]:
    """The tour's route and times, and those of the times that are as before. Earlier stops have the first claim."""
    has_same_orders = set(before.route.orders) == set(tour.route.orders)
    if has_same_orders and (times := timer.times(tour.kind, before.route, tour.cost, before.times)):
        return before.route, times, before.times
    if has_same_orders and timer.times(tour.kind, before.route, tour.cost):
        tour = tour._replace(route=before.route)
    leave, *starts = before.times
    start_at = dict(zip(before.route.places, starts, strict=True))
    wanted = [leave, *(start_at.get(place, math.nan) for place in tour.route.places)]
    times, pinned = _cheapest(timer, tour), [math.nan] * len(wanted)
    for at, time in enumerate(wanted):
        if math.isnan(time) or options.remaining <= 0:
            continue
        pinned[at] = time
        if abs(times[at] - time) > SLACK:
            if held := timer.times(tour.kind, tour.route, tour.cost, pinned):
                times = held
            else:
                pinned[at] = math.nan
    return tour.route, times, pinned


def _least_transit(day: Day, timer: Timer, tour: Tour, options: Options) -> tuple[Route, list[float]]:
    """The tour's route and times. While there is time, stops move where that costs nothing and shortens the rides."""

    def transit(route: Route, times: list[float]) -> float:
        start = dict(zip(route.places, times[1:], strict=True))
        rides = [day.orders[number] for number in route.orders]
        return sum(start[ride.destination] - (0 if ride.is_ageing else start[ride.origin]) for ride in rides)

    best = tour.route, _cheapest(timer, tour)
    others = _as_long(day, tour.kind, tour.route)
    while options.remaining and (route := next(others, None)):
        times = timer.times(tour.kind, route, tour.cost)
        if times and transit(route, times) < transit(*best) - _WORTH_A_CHANGE:
            best, others = (route, times), _as_long(day, tour.kind, route)
    return best


def _as_long(day: Day, kind: int, route: Route) -> Iterator[Route]:
    """The routes of the same length that come of moving one or two stops, and that pick up before they deliver."""
    stops, start, hours = route.places, day.kinds[kind].start, day.hours

    def detour(string: tuple[int, ...], rest: tuple[int, ...], at: int) -> float:
        before = rest[at - 1] if at else start
        after = rest[at] if at < len(rest) else 0
        return hours[before][string[0]] + hours[string[-1]][after] - hours[before][after]

    for size in (1, 2):
        for source in range(len(stops) - size + 1):
            string, rest = stops[source : source + size], stops[:source] + stops[source + size :]
            saved = detour(string, rest, source)
            for target in range(len(rest) + 1):
                if target == source or not abs(detour(string, rest, target) - saved) <= SLACK:
                    continue
                moved = rest[:target] + string + rest[target:]
                rides = (day.orders[number] for number in route.orders)
                if all(moved.index(ride.origin) < moved.index(ride.destination) for ride in rides):
                    yield route._replace(places=moved)


def cheapest_times(case: Case, ambulance: str, stops: Stops, carried: list[int]) -> list[float] | None:
    """The study's step of this name."""
    nodes = case.nodes
    # An edited plan may stop where no order has an end.
    further = [node for stop in stops[1:] if (node := Node(stop.place, stop.order)) not in nodes]
    day = Day.of(case, further)
    kind, route, pinned = timetable_of(case, day, ambulance, stops, carried, further)
    times = Timer(day, INTERPRETED).times(kind, route, pinned=pinned)
    return None if times is None else _as_driven(day, kind, route.places[len(pinned) - len(stops) :], times)


def timetable_of(
    case: Case, day: Day, ambulance: str, stops: Stops, carried: list[int], further: Sequence[Node] = ()
) -> Timetable:
    """A tour, with the copies of its start at which it takes on what is aboard, or its errand."""
    nodes, row = [*case.nodes, *further], list(case.fleet["ambulance"]).index(ambulance)
    kind = next(at for at, kind in enumerate(day.kinds) if row in kind.members)
    errands = [at for at in range(len(case.orders), len(day.orders)) if day.orders[at].tag == row + 1]
    rides = [day.orders[number] for number in (*carried, *errands)]
    copies = sorted({end for ride in rides for end in (ride.origin, ride.destination) if end >= len(nodes)})
    calls = [nodes.index(Node(stop.place, stop.order)) for stop in stops[1:]]
    times = [stops[0].start_h] * len(copies) + [stop.start_h for stop in stops]
    return Timetable(kind, Route((*copies, *calls), (*carried, *errands)), times)


def _as_driven(day: Day, kind: int, calls: Sequence[int], times: list[float]) -> list[float]:
    """When to set out, and to start each call. It waits where it is, not at its first call, if that costs no more."""
    leave, *starts = times[-1 - len(calls) :]
    if calls:
        heaviest = day.factors[day.band(leave)]
        leave = max(leave, day.latest_departure(calls[0], starts[0], heaviest, day.kinds[kind].start))
    return [leave, *starts]
