"""Good plans quickly: take a few orders out, put each back where it costs least, and repeat."""

import heapq
import math
import random
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from carechain.core.options import Options
from carechain.organ_transport.day import SLACK, Day, Order, Route, Tour, plan_cost
from carechain.organ_transport.progress import Progress, check_time
from carechain.organ_transport.timing import best_tour

_PLACINGS_KEPT = 4
_MOST_REMOVED = 10
_REMEMBERED = 100_000
_EMPTY = Route((), ())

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
        low, high = (
            max(self.low, order.opens, min(order.earliest, order.closes)),
            min(self.high, order.closes),
        )
        deadlines = (*self.deadlines, (order.latest, order.late_rate))
        return _Stop(
            self.place, self.service + order.dropoff, low, high, self.loaded - order.volume, deadlines
        )


class Improver:
    """Ruin and recreate, with simulated annealing. `seen` has the best tour met for each set of orders."""

    def __init__(self, day: Day, progress: Progress, options: Options) -> None:
        self.day, self.progress, self.options = day, progress, options
        self.seen: dict[tuple[int, tuple[int, ...]], Tour] = {}
        self._random = random.Random(0)
        self._placings = lru_cache(_REMEMBERED)(self._find_placings)
        self._timed = lru_cache(_REMEMBERED)(self._time)
        self._unfinished: tuple[list[Tour], list[int]] = ([], list(range(len(day.orders))))

    def inserted(self, plan: list[Tour], number: int) -> list[Tour] | None:
        """The plan with one more order, or None if it fits nowhere."""
        longer, missing = self._recreate(plan[:], [number], 1.0)
        return None if missing else longer

    def run(self, rounds: int) -> None:
        """Anneal from the best plan so far. Until there is one, a plan that serves more orders wins."""
        plan, left_out = self._unfinished if self.progress.plan is None else (self.progress.plan, [])
        for done in range(rounds):
            check_time(self.options)
            # Now and then a new ambulance comes free, or no single order would ever pay for one.
            fixed_share = 0.0 if self._random.random() < 0.15 else 1.0
            changed, missing = self._recreate(*self._ruin(plan, left_out), fixed_share)
            if not missing:
                self.progress.offer(changed)
            heat = (
                0.25
                * min(self.progress.cost, plan_cost(plan))
                / len(self.day.orders)
                * 0.05 ** (done / rounds)
            )
            tolerated = (
                plan_cost(plan) - heat * math.log(1 - self._random.random()) if not missing else math.inf
            )
            if (len(missing), plan_cost(changed)) < (len(left_out), tolerated) or not plan:
                plan, left_out = self._unfinished = changed, missing

    def _ruin(self, plan: list[Tour], left_out: list[int]) -> tuple[list[Tour], list[int]]:
        if not plan:
            return [], left_out[:]
        chance, orders = self._random, self.day.orders
        served = [number for tour in plan for number in tour.route.orders]
        how_many = chance.randint(1, min(len(served), _MOST_REMOVED))
        style = chance.random()
        if style < 0.15:
            removed = set(chance.choice(plan).route.orders[: 2 * _MOST_REMOVED])
        elif style < 0.45:
            removed = set(chance.sample(served, how_many))
        else:
            seed = orders[chance.choice(left_out or served)]
            served.sort(key=lambda number: self._distance(seed, orders[number]) * chance.uniform(0.6, 1.4))
            removed = set(served[:how_many])
        kept = []
        for tour in plan:
            staying = tuple(number for number in tour.route.orders if number not in removed)
            needed = {place for n in staying for place in (orders[n].origin, orders[n].destination)}
            route = Route(tuple(place for place in tour.route.places if place in needed), staying)
            if route == tour.route:
                kept.append(tour)
            elif staying and (shorter := self._timed(tour.kind, route)):
                kept.append(shorter)
            else:
                removed.update(staying)
        return kept, sorted(removed) + left_out

    def _distance(self, one: Order, other: Order) -> float:
        hours = self.day.hours
        apart = hours[one.origin][other.origin] + hours[one.destination][other.destination]
        return 3 * apart + abs(min(one.latest, one.closes) - min(other.latest, other.closes))

    def _recreate(
        self, plan: list[Tour], waiting: list[int], fixed_share: float
    ) -> tuple[list[Tour], list[int]]:
        orders, kinds = self.day.orders, self.day.kinds
        self._random.shuffle(waiting)
        if not plan or self._random.random() < 0.3:
            waiting.sort(key=lambda number: -orders[number].volume)
        missing = []
        for number in waiting:
            check_time(self.options)
            offers = [
                (extra, at, tour.kind, tour.cost, route)
                for at, tour in enumerate(plan)
                for extra, route in self._placings(tour.kind, tour.route, number)
            ]
            offers += [
                (extra + fixed_share * kind.fixed, len(plan), k, (1 - fixed_share) * kind.fixed, route)
                for k, kind in enumerate(kinds)
                if sum(tour.kind == k for tour in plan) < len(kind.members)
                for extra, route in self._placings(k, _EMPTY, number)
            ]
            least, choice = math.inf, None
            for estimate, at, kind, before, route in sorted(offers):
                if estimate >= least - 1e-6:
                    break
                if (tour := self._timed(kind, route)) and tour.cost - before < least:
                    least, choice = tour.cost - before, (at, tour)
            if choice is None:
                missing.append(number)
            else:
                plan[choice[0] : choice[0] + 1] = [choice[1]]
        return plan, missing

    def _time(self, kind: int, route: Route) -> Tour | None:
        tour = best_tour(self.day, kind, route, self.progress.cost, self.options, good_enough=True)
        if tour and ((known := self.seen.get((kind, route.orders))) is None or tour.cost < known.cost):
            self.seen[kind, route.orders] = tour
        return tour

    def _find_placings(self, kind: int, route: Route, number: int) -> list[tuple[float, Route]]:
        """The most promising ways to add an order, each with an estimate of its extra cost."""
        if not self.day.kinds[kind].takes(self.day.orders[number]):
            return []
        orders = tuple(sorted((*route.orders, number)))
        best = heapq.nsmallest(_PLACINGS_KEPT, self._estimates(kind, route, self.day.orders[number]))
        return [(extra, Route(places, orders)) for extra, places in best]

    def _estimates(self, kind: int, route: Route, order: Order) -> Iterator[tuple[float, tuple[int, ...]]]:
        """Each placing, driven as early as the windows allow. Only the new order's transit is checked."""
        stops, passed, visit = self._walk(kind, route)
        places, size = route.places, len(route.places)
        shares_origin, shares_destination = order.origin in places, order.destination in places
        pickup, delivery = _Stop(order.origin).picking_up(order), _Stop(order.destination).delivering(order)
        last = places.index(order.destination) if shares_destination else size
        total, hours, least = passed[-1][2], self.day.hours, math.inf
        for first in [places.index(order.origin)] if shares_origin else range(last + 1):
            if passed[first][1] > order.pickup_by:
                break
            now = visit(passed[first], stops[first].picking_up(order) if shares_origin else pickup)
            transit = order.pickup
            for at in range(first + shares_origin, last + 1):
                if now is None or now[1] > order.closes or transit > order.limit:
                    break
                if at == last or not shares_destination:
                    end = visit(now, stops[at].delivering(order) if shares_destination else delivery)
                    rest = at + shares_destination
                    while end is not None and rest <= size and end[2] - passed[rest][2] < 2 * least + 1:
                        end, rest = visit(end, stops[rest]), rest + 1
                        if end is not None and end[1] == passed[rest][1]:  # back on the old timetable
                            end, rest = (0, 0.0, end[2] - passed[rest][2] + total, 0.0), size + 1
                    if end is not None and rest > size:
                        least = min(least, abs(end[2] - total))
                        middle = (order.origin, *places[first + shares_origin : at], order.destination)
                        yield end[2] - total, places[:first] + middle + places[at + shares_destination :]
                transit += hours[now[0]][stops[at].place] + stops[at].service
                now = visit(now, stops[at])

    def _walk(self, kind: int, route: Route):
        day, ambulance = self.day, self.day.kinds[kind]
        hours, band, rate, capacity = day.hours, day.band, ambulance.rate, ambulance.capacity + SLACK
        factors, edges, end_of_day = day.factors, day.edges, day.edges[-1]

        def visit(before: _State, stop: _Stop, strict: bool = True) -> _State | None:
            origin, time, cost, load = before
            place, service, low, high, loaded, deadlines = stop
            if factors[now := band(time)] == math.inf:
                time, now = edges[now + 1], now + 1
            drive = hours[origin][place] * factors[now]
            start = max(time + drive, low)
            if strict and (start > high + SLACK or load + loaded > capacity or time >= end_of_day):
                return None
            for latest, late_rate in deadlines:
                if start > latest:
                    cost += late_rate * (start - latest)
            return place, start + service, cost + rate * drive, load + loaded

        at_place = {place: _Stop(place) for place in route.places}
        for order in (day.orders[number] for number in route.orders):
            at_place[order.origin] = at_place[order.origin].picking_up(order)
            at_place[order.destination] = at_place[order.destination].delivering(order)
        stops = [*at_place.values(), _Stop(0, high=ambulance.back_by)]
        passed = [(0, edges[0], 0.0, 0.0)]
        for stop in stops:
            passed.append(visit(passed[-1], stop, strict=False))
        return stops, passed, visit
