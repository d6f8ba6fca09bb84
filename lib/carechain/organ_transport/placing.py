"""Quick estimates of where in a route one more order would fit best. Exact timing has the last word."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from carechain.organ_transport.day import SLACK, Day, Order, Route

_PLACINGS_KEPT = 4

_State = tuple[int, float, float, float]
"""The place that an ambulance leaves, and the time, cost and load with which it does."""


class _Stop(NamedTuple):
    place: int
    service: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    loaded: float = 0.0
    deadlines: tuple[tuple[float, float], ...] = ()

    def picking_up(self, order: Order) -> "_Stop":
        low = max(self.low, order.ready, min(order.earliest - order.limit, order.pickup_by))
        high, loaded = min(self.high, order.pickup_by), self.loaded + order.volume
        return _Stop(self.place, self.service + order.pickup, low, high, loaded, self.deadlines)

    def delivering(self, order: Order) -> "_Stop":
        low = max(self.low, order.opens, min(order.earliest, order.closes))
        high, loaded = min(self.high, order.closes), self.loaded - order.volume
        deadlines = (*self.deadlines, (order.latest, order.late_rate))
        return _Stop(self.place, self.service + order.dropoff, low, high, loaded, deadlines)


class Placer:
    """One route, driven as early as its windows allow."""

    def __init__(self, day: Day, kind: int, route: Route) -> None:
        self.day, self.ambulance, self.route = day, day.kinds[kind], route
        at_place = {place: _Stop(place) for place in route.places}
        for order in (day.orders[number] for number in route.orders):
            at_place[order.origin] = at_place[order.origin].picking_up(order)
            at_place[order.destination] = at_place[order.destination].delivering(order)
        self._stops = [*at_place.values(), _Stop(0, high=self.ambulance.back_by)]
        self._before: list[_State] = [(0, day.edges[0], 0.0, 0.0)]
        for stop in self._stops:
            self._before.append(self._visit(self._before[-1], stop)[0])

    def placings(self, number: int) -> list[tuple[float, Route]]:
        """The most promising ways to add an order, each with an estimate of its extra cost."""
        if not self.ambulance.takes(order := self.day.orders[number]):
            return []
        orders = tuple(sorted((*self.route.orders, number)))
        best = heapq.nsmallest(_PLACINGS_KEPT, self._estimates(order))
        return [(extra, Route(places, orders)) for extra, places in best]

    def _estimates(self, order: Order) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Only the new order's time in transit is checked. A hospital on the route keeps its one stop."""
        places, stops, least = self.route.places, self._stops, math.inf
        shares_origin, shares_destination = order.origin in places, order.destination in places
        last = places.index(order.destination) if shares_destination else len(places)
        firsts = [places.index(order.origin)] if shares_origin else range(last + 1)
        pickup = (stops[firsts[0]] if shares_origin else _Stop(order.origin)).picking_up(order)
        delivery = (stops[last] if shares_destination else _Stop(order.destination)).delivering(order)
        for first in firsts:
            (now, allowed), transit = self._visit(self._before[first], pickup), order.pickup
            for at in range(first + shares_origin, last + 1):
                if not allowed or now[1] > order.closes or transit > order.limit:
                    break
                if at == last or not shares_destination:
                    rest = at + shares_destination
                    if (extra := self._extra(now, delivery, rest, 2 * least + 1)) < math.inf:
                        least = min(least, abs(extra))
                        middle = (order.origin, *places[first + shares_origin : at], order.destination)
                        yield extra, places[:first] + middle + places[rest:]
                transit += self.day.hours[now[0]][stops[at].place] + stops[at].service
                now, allowed = self._visit(now, stops[at])

    def _extra(self, now: _State, delivery: _Stop, rest: int, too_much: float) -> float:
        """The added cost if the delivery comes next and then the stops from `rest`, or infinity."""
        now, allowed = self._visit(now, delivery)
        for at in range(rest, len(self._stops)):
            if not allowed or now[2] - self._before[at][2] > too_much:
                return math.inf
            now, allowed = self._visit(now, self._stops[at])
            if now[1] == self._before[at + 1][1]:  # back on the old timetable
                break
        return now[2] - self._before[at + 1][2] if allowed else math.inf

    def _visit(self, before: _State, stop: _Stop) -> tuple[_State, bool]:
        day, ambulance = self.day, self.ambulance
        origin, time, cost, load = before
        place, service, low, high, loaded, deadlines = stop
        if day.factors[band := day.band(time)] == math.inf:
            time, band = day.edges[band + 1], band + 1
        drive = day.hours[origin][place] * day.factors[band]
        start = time + drive if time + drive > low else low
        for latest, late_rate in deadlines:
            if start > latest:
                cost += late_rate * (start - latest)
        allowed = (
            start <= high + SLACK and load + loaded <= ambulance.capacity + SLACK and time < day.edges[-1]
        )
        return (place, start + service, cost + ambulance.rate * drive, load + loaded), allowed
