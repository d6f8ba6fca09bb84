"""Fragments of a dial-a-ride day: runs of stops that start and end with an empty ambulance.

With hard windows and even traffic, three numbers say all that the rest of a tour needs to know
about a fragment's timing (Rist and Forbes, 2021).
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from carechain.core.options import Options
from carechain.organ_transport.day import SLACK, Day, Route
from carechain.organ_transport.progress import Allowance, check_time

_WORK_PER_STEP = 100

_Span = tuple[int, int, float]
"""The positions of a pickup and its delivery, and the most time between them."""


class Fragment(NamedTuple):
    """Reached at a time t up to `latest_start`, it is left at max(`earliest_end`, t + `duration`)."""

    route: Route
    driving: float
    duration: float
    earliest_end: float
    latest_start: float


def is_dial_a_ride(day: Day) -> bool:
    """One kind of ambulance, even traffic, no penalties, and one pickup or delivery at each place."""
    unpriced = not any(order.early_rate or order.late_rate for order in day.orders)
    return unpriced and len(day.kinds) == len(day.factors) == 1 and len(day.hours) == 2 * len(day.orders) + 1


def all_fragments(day: Day, allowance: Allowance, options: Options) -> list[Fragment]:
    """Every fragment that keeps the rules, but for those that another with the same ends and orders beats."""
    alike: dict[tuple[int, int, tuple[int, ...]], list[Fragment]] = defaultdict(list)
    for fragment in _Builder(day, allowance, options).grow([], [], [], [], [], {}, frozenset()):
        alike[fragment.route.places[0], fragment.route.places[-1], fragment.route.orders].append(fragment)
    fragments = []
    for group in alike.values():
        kept: list[Fragment] = []
        for one in sorted(group, key=lambda fragment: fragment.driving):
            if not any(
                k.earliest_end <= one.earliest_end and k.latest_start >= one.latest_start for k in kept
            ):
                kept.append(one)
        fragments += kept
    return fragments


class _Builder:
    def __init__(self, day: Day, allowance: Allowance, options: Options) -> None:
        self.day, self.allowance, self.options = day, allowance, options
        self.factor, self.shortest = day.factors[0], (day.shortest * day.factors[0]).tolist()
        self.service = {o.origin: o.pickup for o in day.orders} | {
            o.destination: o.dropoff for o in day.orders
        }

    def grow(
        self,
        places: list[int],
        elapsed: list[float],
        low: list[float],
        high: list[float],
        spans: list[_Span],
        aboard: dict[int, int],
        carried: frozenset[int],
    ) -> Iterator[Fragment]:
        """All ways to finish a start. By position, `elapsed` is the time used without waiting."""
        check_time(self.options)
        self.allowance.spend(_WORK_PER_STEP)
        orders, at = self.day.orders, len(places)
        room = self.day.kinds[0].capacity + SLACK - sum(orders[number].volume for number in aboard)
        for number, order in enumerate(orders):
            if number in aboard:
                place, opens, closes = order.destination, order.opens, order.closes
            elif number not in carried and order.volume <= room:
                place, opens, closes = order.origin, order.ready, order.pickup_by
            else:
                continue
            used, start = 0.0, opens
            if places:
                gap = self.service[places[-1]] + self.day.hours[places[-1]][place] * self.factor
                used, start = elapsed[-1] + gap, max(low[-1] + gap, opens)
            if start > closes + SLACK or not self._deliverable(aboard, place, start, used, elapsed):
                continue
            path, times, tops, clock = [*places, place], [*low, start], [*high, closes], [*elapsed, used]
            if number not in aboard:
                yield from self.grow(
                    path, clock, times, tops, spans, aboard | {number: at}, carried | {number}
                )
                continue
            rides = [*spans, (aboard[number], at, order.limit)]
            if not _push(times, tops, clock, rides):
                continue
            if others := {other: position for other, position in aboard.items() if other != number}:
                yield from self.grow(path, clock, times, tops, rides, others, carried)
            else:
                yield self._finished(Route(tuple(path), tuple(sorted(carried))), clock, times, tops, rides)

    def _deliverable(
        self, aboard: dict[int, int], place: int, start: float, used: float, elapsed: list[float]
    ) -> bool:
        for number, position in aboard.items():
            order = self.day.orders[number]
            onward = (
                0.0
                if place == order.destination
                else self.service[place] + self.shortest[place][order.destination]
            )
            if (
                start + onward > order.closes + SLACK
                or used + onward - elapsed[position] > order.limit + SLACK
            ):
                return False
        return True

    def _finished(
        self, route: Route, elapsed: list[float], low: list[float], high: list[float], spans: list[_Span]
    ) -> Fragment:
        # The latest times are the earliest ones of the same fragment with the clock run backwards.
        last, dropoff = len(low) - 1, self.service[route.places[-1]]
        latest, earliest, clock = ([-time for time in reversed(times)] for times in (high, low, elapsed))
        _push(latest, earliest, clock, [(last - end, last - start, limit) for start, end, limit in spans])
        driving = elapsed[-1] - sum(self.service[place] for place in route.places[:-1])
        return Fragment(route, driving, elapsed[-1] + dropoff, low[-1] + dropoff, -latest[-1])


def _push(low: list[float], high: list[float], elapsed: list[float], spans: list[_Span]) -> bool:
    """Raise `low` to the earliest times that keep the spans, and tell whether they stay within `high`."""
    settled = False
    while not settled:
        for at in range(1, len(low)):
            low[at] = max(low[at], low[at - 1] + elapsed[at] - elapsed[at - 1])
        settled = True
        for start, end, limit in spans:
            if low[end] - low[start] > limit + 2 * SLACK:
                low[start], settled = low[end] - limit, False
    return all(time <= top + SLACK for time, top in zip(low, high, strict=True))
