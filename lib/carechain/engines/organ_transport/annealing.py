"""One run of ruin and recreate: sets up its kernel, and reads plans back."""

import math

import numpy as np
from numpy.typing import ArrayLike

from carechain.engines.organ_transport.day import Day, Route, Tour, plan_cost
from carechain.engines.organ_transport.kernels import insertion as kernel
from carechain.engines.organ_transport.kernels.ruin_recreate import anneal
from carechain.engines.organ_transport.runtime import Runtime, random_keys
from carechain.engines.organ_transport.timing import new_schedule

_FORFEIT_GROWTH = 1.01  # for each round that an order is left out
_ORDERS_OUT = 4  # forfeits sink as fast as they would rise with so many orders out
_PLACE_WEIGHT = 3  # an hour's drive between two orders counts as much as this many between their windows


class Annealer:
    """Starts from `plan`, which may leave orders out. The same arguments always give the same run."""

    def __init__(
        self,
        day: Day,
        runtime: Runtime,
        plan: list[Tour],
        seed: int = 0,
        forfeits: ArrayLike = math.inf,
        growth: float = _FORFEIT_GROWTH,
    ) -> None:
        self._day, self._runtime, self._network = day, runtime, runtime.network(day)
        self._size = size = len(day.orders)
        plan = [tour for tour in plan if tour.route.places]
        self._tours = [*plan, *_empty_tours(day, plan)]
        self._width = min(len(day.hours), 2 * size) + 4
        self._work = kernel.Annealing(
            current=self._packed(),
            trial=self._packed(),
            best=self._packed(),
            schedule=new_schedule(day, runtime),
            visits=runtime.zeros(kernel.Visit, (len(self._tours) + 1) * self._width),
            offers=runtime.zeros(kernel.Offer, kernel.MOST_OFFERS + 1),
            memory=runtime.zeros(kernel.Timed, kernel.MEMORY),
            state=runtime.zeros(kernel.State, 1),
            forfeits=runtime.array(
                np.minimum(forfeits, day.columns.forfeit.clip(max=day.unaffordable)), float
            ),
            ranks=runtime.zeros(float, size),
            waiting=runtime.zeros(int, size),
            tried_spare=runtime.zeros(int, len(day.kinds)),
            path=runtime.zeros(int, self._width),
            related=runtime.array(_related(day), int),
            keys=runtime.array(random_keys(2 * (len(day.hours) + size + len(day.kinds)) + 2), int),
        )
        self._state = state = self._work.state[0]
        state.orders, state.vehicles, state.width = size, len(self._tours), self._width
        state.random = int(np.random.default_rng(seed).integers(1, 2**31 - 1))
        state.best_cost = math.inf
        state.growth, state.decay = growth, 1.0
        state.even = _is_even(day)
        state.exact = state.even and _has_only_windows(day)

    @property
    def cost_per_order(self) -> float:
        """Of the current plan. Penalties count for less, since most of a first plan's can be avoided."""
        plan = self._with_leavings(self._work.current)
        cost = plan_cost(plan)
        return math.sqrt(cost * abs(cost - sum(map(self._day.least_penalty, plan)))) / self._size

    def set_heat(self, first: float, last: float, rounds: int, unit: float | None = None) -> None:
        """Cool over so many rounds between two shares of `unit`, which is by default the cost per order."""
        if unit is None:
            unit = self.cost_per_order
        self._state.heat, self._state.cooling = first * unit, (last / first) ** (1 / rounds)

    def lower_forfeits(self, least: float) -> None:
        """Let orders stay out for a while, at forfeits that rise from `least` while they do, and then sink again."""
        for number, order in enumerate(self._day.orders):
            if order.forfeit == math.inf:
                self._work.forfeits[number] = least
        self._state.least_forfeit, self._state.decay = least, self._state.growth**-_ORDERS_OUT

    def hold_forfeits(self) -> None:
        """From now on they only rise, so the orders that are out come back."""
        self._state.decay = 1.0

    def run(self, rounds: int) -> None:
        self._runtime.call(anneal, self._network, self._work, rounds)

    @property
    def current(self) -> list[Tour]:
        return self._unpacked(self._work.current)

    @property
    def best_cost(self) -> float:
        return float(self._state.best_cost)

    @property
    def best(self) -> list[Tour] | None:
        """The cheapest plan met that serves every order or may leave it, with the tours that do so."""
        return self._with_leavings(self._work.best) if self._state.best_cost < math.inf else None

    def cost_of_adding(self, number: int) -> float:
        """What one more order adds to the current plan. Infinite if it fits nowhere."""
        return float(
            self._runtime.call(kernel.price_order, self._network, self._work, number, math.inf, False)
        )

    def with_order(self, number: int) -> list[Tour] | None:
        """The first plan with one more order, or None if it fits nowhere. The annealer is of no use after it."""
        extra = self._runtime.call(kernel.insert, self._network, self._work, number, math.inf, False)
        return self._unpacked(self._work.trial) if extra < math.inf else None

    def _with_leavings(self, plan: kernel.Plan) -> list[Tour]:
        out = np.flatnonzero(np.array(plan.carrier) == kernel.OUT).tolist()
        return self._unpacked(plan) + self._day.leavings(out)

    def _packed(self) -> kernel.Plan:
        runtime, carrier = self._runtime, np.full(self._size, kernel.OUT)
        vehicles = runtime.zeros(kernel.Vehicle, len(self._tours))
        paths = np.zeros((len(self._tours), self._width))
        for at, (cost, kind, (places, orders)) in enumerate(self._tours):
            vehicles[at].cost = cost
            vehicles[at].kind = kind
            paths[at, : len(places)] = places
            carrier[list(orders)] = at
        return kernel.Plan(vehicles, runtime.array(paths, int), runtime.array(carrier, int))

    def _unpacked(self, plan: kernel.Plan) -> list[Tour]:
        carrier, tours = np.array(plan.carrier), []
        for at, row in enumerate(plan.paths):
            if row[0]:
                path = np.array(row).tolist()
                route = Route(tuple(path[: path.index(0)]), tuple(np.flatnonzero(carrier == at).tolist()))
                tours.append(Tour(float(plan.vehicles[at].cost), int(plan.vehicles[at].kind), route))
        return tours


def _empty_tours(day: Day, plan: list[Tour]) -> list[Tour]:
    """One for each ambulance that the plan leaves free, and that could get an order."""
    tours = []
    for at, kind in enumerate(day.kinds):
        free = min(len(kind.members), len(day.orders)) - sum(tour.kind == at for tour in plan)
        tours += [Tour(0.0, at, Route((), ())) for _ in range(free)]
    return tours


def _is_even(day: Day) -> bool:
    return len(day.factors) == 1 and not any(order.early_rate or order.late_rate for order in day.orders)


def _has_only_windows(day: Day) -> bool:
    """Whether the estimate sees every rule. It knows no limit on a ride, a shift or an errand, and no surcharge."""
    limits = [hours for order in day.orders for hours in (order.limit, order.expires, order.alone_by)]
    limits += [kind.shift for kind in day.kinds]
    return min(limits) == math.inf and all(order.elsewhere in (0, math.inf) for order in day.orders)


def _related(day: Day) -> np.ndarray:
    """For each order, all orders from the nearest in place and time."""
    orders, hours = day.columns, day.shortest
    apart = (
        hours[np.ix_(orders.origin, orders.origin)] + hours[np.ix_(orders.destination, orders.destination)]
    )
    due = np.minimum(orders.latest, orders.closes).clip(max=day.edges[-1])
    return np.argsort(_PLACE_WEIGHT * apart + abs(due[:, None] - due), axis=1, kind="stable")
