"""The cheapest times for one route.

With each leg's traffic factor fixed, every rule bounds a time or the difference of two, and the
penalties are convex: push all stops as early as they go, then delay sets of them while that pays.
Branch and bound settles the factors, starting from the lightest traffic that each leg could meet.
"""

import math
from collections.abc import Sequence

from carechain.core.options import Options
from carechain.organ_transport.case import BAND_MARGIN
from carechain.organ_transport.day import SLACK, Day, Order, Route, Tour
from carechain.organ_transport.progress import check_time

_NO_LIMIT = Options()


def best_tour(
    day: Day,
    kind: int,
    route: Route,
    cutoff: float = math.inf,
    options: Options = _NO_LIMIT,
    pinned: Sequence[float] = (),
    good_enough: bool = False,
) -> Tour | None:
    """The route at its cheapest times, or None if none keep the rules at a cost below `cutoff`.

    `pinned` fixes the times that are not NaN. `good_enough` settles for the first times that keep
    the rules. Capacity is not checked here.
    """
    schedule = _Schedule(day, kind, route)
    low, high = schedule.low, schedule.high
    for at, time in enumerate(pinned):
        if not math.isnan(time):
            low[at], high[at] = max(low[at], time - 100 * SLACK), min(high[at], time + 100 * SLACK)
    best, branches = None, [(low, high)]
    while branches and not (good_enough and best):
        check_time(options)
        low, high = branches.pop()
        relaxed = schedule.relax(low, high, cutoff)
        if relaxed is None:
            continue
        cost, times, factors = relaxed
        split = schedule.split(times, factors, high)
        if split is None:
            best, cutoff = Tour(cost, kind, route, tuple(times[:-1])), cost - 1e-9 * (1 + cost)
            continue
        at, edge = split
        before = (low[:], [*high[:at], edge - BAND_MARGIN, *high[at + 1 :]])
        after = ([*low[:at], edge, *low[at + 1 :]], high)
        branches += [after, before] if times[at] < edge - BAND_MARGIN / 2 else [before, after]
    return best


class _Schedule:
    """Position 0 is the departure from the depot, then come the stops, then the return."""

    def __init__(self, day: Day, kind: int, route: Route) -> None:
        self.day, self.kind = day, day.kinds[kind]
        path = (0, *route.places, 0)
        self.legs = legs = len(path) - 1
        self.hours = [day.hours[path[at]][path[at + 1]] for at in range(legs)]
        self.service = service = [0.0] * legs
        low, high = [-math.inf] * legs, [math.inf] * legs
        self.spans = [(0, legs, self.kind.shift)] if self.kind.shift < math.inf else []
        self.priced: list[tuple[int, Order]] = []
        for number in route.orders:
            order = day.orders[number]
            start, end = path.index(order.origin), path.index(order.destination)
            service[start] += order.pickup
            service[end] += order.dropoff
            low[start], high[start] = max(low[start], order.ready), min(high[start], order.pickup_by)
            low[end], high[end] = max(low[end], order.opens), min(high[end], order.closes)
            self.spans.append((start, end, order.limit))
            if order.early_rate or order.late_rate:
                self.priced.append((end, order))
        first, last = day.edges[0], day.last_departure
        self.low = [*(max(low[at], first - service[at]) for at in range(legs)), first]
        self.high = [*(min(high[at], last - service[at]) for at in range(legs)), self.kind.back_by]

    def relax(
        self, low: list[float], high: list[float], cutoff: float
    ) -> tuple[float, list[float], list[float]] | None:
        """The cost, times and factors if each leg met the lightest traffic between its bounds."""
        budget = cutoff - self.kind.fixed - self.kind.rate * sum(self.hours)
        if budget < 0:
            return None
        for at, order in self.priced if budget < math.inf else ():
            if order.early_rate:
                low[at] = max(low[at], order.earliest - budget / order.early_rate)
            if order.late_rate:
                high[at] = min(high[at], order.latest + budget / order.late_rate)
        for at in reversed(range(self.legs)):
            high[at] = min(high[at], high[at + 1] - self.service[at] - self.hours[at])
        pushed = self._push(low, high)
        if pushed is None:
            return None
        factors, gaps = pushed
        cost = self.kind.fixed + self.kind.rate * sum(h * f for h, f in zip(self.hours, factors, strict=True))
        lateness = sum(o.late_rate * (low[at] - o.latest) for at, o in self.priced if low[at] > o.latest)
        if cost + lateness >= cutoff:
            return None
        times = self._delay(low[:], high, gaps)
        for at, order in self.priced:
            if times[at] < order.earliest:
                cost += order.early_rate * (order.earliest - times[at])
            elif times[at] > order.latest:
                cost += order.late_rate * (times[at] - order.latest)
        return (cost, times, factors) if cost < cutoff else None

    def split(self, times: list[float], factors: list[float], high: list[float]) -> tuple[int, float] | None:
        """The last stop left in heavier traffic than assumed, and a start time that parts the two."""
        day = self.day
        for at in reversed(range(self.legs)):
            service = self.service[at]
            band = day.band(times[at] + service)
            if day.factors[band] > factors[at]:
                later = range(band + 1, day.band(high[at] + service) + 1)
                edge = next((b for b in later if day.factors[b] < day.factors[band]), band)
                return at, day.edges[edge] - service
        return None

    def _push(self, low: list[float], high: list[float]) -> tuple[list[float], list[float]] | None:
        """Raise `low` to the earliest times. Returns the factors, and the least time from stop to stop."""
        band, by_band = self.day.band, self.day.factors
        last = [band(high[at] + service) + 1 for at, service in enumerate(self.service)]
        while True:
            factors, gaps, elapsed = [], [], [0.0]
            for at, service in enumerate(self.service):
                factor = min(by_band[band(low[at] + service) : last[at]], default=math.inf)
                if low[at] > high[at] + SLACK or factor == math.inf:
                    return None
                gap = service + self.hours[at] * factor
                factors.append(factor)
                gaps.append(gap)
                elapsed.append(elapsed[-1] + gap)
                if low[at] + gap > low[at + 1]:
                    low[at + 1] = low[at] + gap
            if low[-1] > high[-1] + SLACK:
                return None
            settled = True
            for start, end, limit in self.spans:
                if low[end] - low[start] > limit + 2 * SLACK:
                    if elapsed[end] - elapsed[start] > limit + SLACK:
                        return None
                    low[start], settled = low[end] - limit, False
            if settled:
                return factors, gaps

    def _delay(self, times: list[float], high: list[float], gaps: list[float]) -> list[float]:
        """From the earliest times, delay sets of stops until no delay lowers the penalties."""
        links = [(at, at + 1, gap) for at, gap in enumerate(gaps)]
        links += [(end, start, -limit) for start, end, limit in self.spans]
        while True:
            slope = [math.inf if time >= top - SLACK else 0.0 for time, top in zip(times, high, strict=True)]
            room = [top - time for time, top in zip(times, high, strict=True)]
            for at, order in self.priced:
                if times[at] < order.earliest - SLACK:
                    slope[at] -= order.early_rate
                    room[at] = min(room[at], order.earliest - times[at])
                elif times[at] < order.latest - SLACK:
                    room[at] = min(room[at], order.latest - times[at])
                else:
                    slope[at] += order.late_rate
            if min(slope) >= 0:
                return times
            drags: list[list[int]] = [[] for _ in times]
            for one, other, gap in links:
                if times[other] - times[one] <= gap + SLACK:
                    drags[one].append(other)
            moved = _worth_delaying(slope, drags)
            if not moved:
                return times
            free = (times[b] - times[a] - gap for a, b, gap in links if a in moved and b not in moved)
            step = min([*(room[at] for at in moved), *free])
            for at in moved:
                times[at] += step


def _worth_delaying(slope: list[float], drags: list[list[int]]) -> set[int]:
    """Stops that gain more than they lose by starting later, with all the stops that they drag along.

    This is a minimum cut. Each gain flows along `drags` to losses that cancel it, and the stops
    within reach of a gain that is left over are the answer.
    """
    flow: dict[tuple[int, int], float] = {}
    for source in range(len(slope)):
        while slope[source] < -SLACK:
            came_from, queue = {source: source}, [source]
            for at in queue:
                if slope[at] > SLACK:
                    break
                back = [one for (one, other), amount in flow.items() if other == at and amount > SLACK]
                for other in drags[at] + back:
                    if other not in came_from:
                        came_from[other] = at
                        queue.append(other)
            else:
                return set(queue)
            sink, path = at, []
            while at != source:
                path.append((came_from[at], at))
                at = came_from[at]
            amount = min(-slope[source], slope[sink], *(flow[b, a] for a, b in path if b not in drags[a]))
            for a, b in path:
                link, change = ((a, b), amount) if b in drags[a] else ((b, a), -amount)
                flow[link] = flow.get(link, 0.0) + change
            slope[source] += amount
            slope[sink] -= amount
    return set()
