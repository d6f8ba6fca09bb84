"""Times routes exactly, with the kernel of the same name."""

import math
from collections.abc import Sequence

from carechain.engines.organ_transport.day import Day, Route, Tour
from carechain.engines.organ_transport.kernels import timing
from carechain.engines.organ_transport.progress import Effort
from carechain.engines.organ_transport.runtime import Runtime
from carechain.organ_transport.case import SLACK

_NODES = 20  # between two looks at the clock
_WORK_PER_CALL = 20
_MOST_FOR_TRANSIT = 2_000  # nodes: past these, a timing of the right cost is kept


def new_schedule(day: Day, runtime: Runtime) -> timing.Schedule:
    size = min(len(day.hours), 2 * len(day.orders)) + len(day.orders) + 2
    return timing.Schedule(
        runtime.zeros(timing.Stop, len(day.hours) + size),
        runtime.zeros(timing.Ride, len(day.hours) + size),
        runtime.zeros(timing.Link, len(day.hours) + size),
        runtime.zeros(timing.Split, 2 * size * len(day.factors)),
        runtime.zeros(timing.State, 1),
        runtime.zeros(int, len(day.hours)),
    )


class Timer:
    """Times the routes of one day."""

    def __init__(self, day: Day, runtime: Runtime) -> None:
        self._size, self._runtime = len(day.orders), runtime
        self._network, self._schedule = runtime.network(day), new_schedule(day, runtime)
        self._state = self._schedule.state[0]

    def cheapest(self, kind: int, route: Route, cutoff: float, effort: Effort) -> Tour | None:
        """The route at its cheapest times, or None if none keep the rules at a cost below `cutoff`."""
        fits = self._start(kind, route, cutoff, False)
        while fits and self._state.depth >= 0:
            effort.spend(_WORK_PER_CALL)
            self._runtime.call(timing.branch_and_bound, self._network, self._schedule, _NODES)
        return Tour(float(self._state.cost), kind, route) if self._state.cost < math.inf else None

    def times(
        self, kind: int, route: Route, cost: float = math.inf, pinned: Sequence[float] = ()
    ) -> list[float] | None:
        """The departure and each stop's start: the cheapest, and among those with the least total transit.

        `cost` is one that the route is known to reach. `pinned` fixes the times that are not NaN.
        """
        state, stops, nodes = self._state, self._schedule.stops, 0
        self._start(kind, route, cost + 10 * timing.SAME_COST * (1 + cost), True)
        for at, time in enumerate(pinned):
            if not math.isnan(time):
                stop = stops[at]
                stop.opens = max(stop.opens, time - 100 * SLACK)
                stop.closes = min(stop.closes, time + 100 * SLACK)
        while state.depth >= 0:
            has_known_cost = cost < math.inf and state.cost < math.inf
            if has_known_cost and nodes >= _MOST_FOR_TRANSIT:
                break
            self._runtime.call(timing.branch_and_bound, self._network, self._schedule, _NODES)
            nodes += _NODES
        return [float(stops[at].best_time) for at in range(state.legs)] if state.cost < math.inf else None

    def _start(self, kind: int, route: Route, cutoff: float, minds_transit: bool) -> bool:
        carried = set(route.orders)
        path = self._runtime.array([*route.places, 0], int)
        carrier = self._runtime.array([number in carried for number in range(self._size)], int)
        fits = self._runtime.call(timing.set_route, self._network, self._schedule, kind, path, carrier, 1)
        self._state.cutoff, self._state.minds_transit = cutoff, minds_transit
        return fits
