"""A case as plain numbers, for the searches. Times are hours, and a place is a position in `Case.nodes`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carechain.engines.organ_transport.kernels.network import Order
from carechain.organ_transport.case import BAND_MARGIN, SLACK, Case, Node, Roads

_HOUR_OUT = 100.0  # what the cheapest ambulance's first hour costs in the engine's money
_LONG_LIMIT = 0.3  # of the day
_DIGITS = 12  # kept of a cost, so that the same day in another currency is the very same numbers


class Kind(NamedTuple):
    """Ambulances that are alike in every way. `rate` is per hour driven, and `members` are fleet rows."""

    carries_patients: bool
    capacity: float
    fixed: float
    rate: float
    back_by: float
    shift: float
    members: tuple[int, ...]

    def takes(self, order: Order) -> bool:
        return order.volume <= self.capacity + SLACK and (self.carries_patients or not order.patient)


class Route(NamedTuple):
    """The hospitals in order of driving, and the orders carried, sorted. These fix all but the times."""

    places: tuple[int, ...]
    orders: tuple[int, ...]


class Tour(NamedTuple):
    """A route, and what it costs a kind of ambulance at times that keep the rules."""

    cost: float
    kind: int
    route: Route


def plan_cost(plan: list[Tour] | None) -> float:
    return math.inf if plan is None else sum(tour.cost for tour in plan)


@dataclass(frozen=True, eq=False)
class Day(Roads):
    """Costs are in units of `money`, which makes every tolerance relative, and no plan depend on the currency."""

    orders: list[Order]
    kinds: list[Kind]
    money: float = 1.0

    @classmethod
    def of(cls, case: Case, further_nodes: Sequence[Node] = ()) -> Self:
        roads = Roads.between(case, [*case.nodes, *further_nodes])
        orders, kinds = _orders(case), _kinds(case)
        hourly = [kind.fixed + kind.rate for kind in kinds]
        penalties = [rate for order in orders for rate in (order.early_rate, order.late_rate)]
        money = min(filter(None, hourly if any(hourly) else penalties), default=_HOUR_OUT) / _HOUR_OUT

        def scaled(record: Any, *fields: str) -> Any:
            return record._replace(**{f: float(f"{getattr(record, f) / money:.{_DIGITS}g}") for f in fields})

        orders = [scaled(order, "early_rate", "late_rate") for order in orders]
        kinds = [scaled(kind, "fixed", "rate") for kind in kinds]
        return cls(roads.hours, roads.shortest, roads.edges, roads.factors, orders, kinds, money)

    @property
    def heaviest(self) -> float:
        return max(factor for factor in self.factors if factor < math.inf)

    @cached_property
    def last_return(self) -> float:
        return self.edges[-1] + self.heaviest * max(row[0] for row in self.hours)

    @cached_property
    def lone_costs(self) -> NDArray[np.float64]:
        """By kind and order, the least fixed and driving cost of any tour that carries it."""
        origin, destination, shortest = self.columns.origin, self.columns.destination, self.shortest
        loop = (shortest[0, origin] + shortest[origin, destination] + shortest[destination, 0]) * min(
            self.factors
        )
        costs = [
            np.where([k.takes(o) for o in self.orders], k.fixed + k.rate * loop, math.inf) for k in self.kinds
        ]
        return np.array(costs).reshape(len(self.kinds), len(self.orders))

    @property
    def least_cost(self) -> float:
        """No plan's fixed and driving cost is less."""
        return float(self.lone_costs.min(axis=0, initial=math.inf).max())

    @cached_property
    def unaffordable(self) -> float:
        """Every plan costs less."""
        first, last, hours = self.edges[0], self.edges[-1], self.last_return - self.edges[0]
        fleet = sum(len(kind.members) * (kind.fixed + kind.rate * hours) for kind in self.kinds)
        early = sum(o.early_rate * max(o.earliest - first, 0) for o in self.orders)
        return 1 + fleet + early + sum(o.late_rate * max(last - o.latest, 0) for o in self.orders)

    def least_penalty(self, tour: Tour) -> float:
        """What a tour must pay for earliness and lateness, to cost what it does."""
        kind, path = self.kinds[tour.kind], (0, *tour.route.places, 0)
        hours = sum(self.hours[one][other] for one, other in pairwise(path))
        return max(tour.cost - kind.fixed - kind.rate * hours * self.heaviest, 0.0)

    def droppable(self) -> Self:
        """The day loosened so that a tour less some of its orders is still allowed, and no dearer.

        The stops that drop out may have been short cuts, or places to wait for lighter traffic. So legs take
        the shortest way, in the lightest traffic to come.
        """
        factors = np.minimum.accumulate(self.factors[::-1])[::-1].tolist()
        return replace(self, hours=self.shortest.tolist(), factors=factors)

    def without_long_limits(self) -> Self:
        """Long transit limits seldom bind, yet tell apart labels that are otherwise alike."""
        long = _LONG_LIMIT * (self.edges[-1] - self.edges[0])
        return replace(
            self, orders=[o._replace(limit=math.inf) if o.limit > long else o for o in self.orders]
        )

    @cached_property
    def columns(self) -> SimpleNamespace:
        """The orders' fields as arrays."""
        fields = map(np.array, zip(*self.orders, strict=True))
        return SimpleNamespace(**dict(zip(Order._fields, fields, strict=True)))


def _orders(case: Case) -> list[Order]:
    orders = []
    for row, (origin, destination) in zip(case.order_terms.itertuples(), case.ends.tolist(), strict=True):
        hard_early, hard_late = math.isinf(row.early_cost_per_h), math.isinf(row.late_cost_per_h)
        early = 0.0 if hard_early or math.isinf(row.earliest_h) else row.early_cost_per_h
        late = 0.0 if hard_late or math.isinf(row.latest_h) else row.late_cost_per_h
        orders.append(
            Order(
                origin, destination, row.patient, row.volume, row.pickup_h,
                row.dropoff_h, row.max_transit_h, row.ready_h, row.pickup_by_h,
                row.earliest_h if hard_early else -math.inf, row.latest_h if hard_late else math.inf,
                row.earliest_h if early else -math.inf, row.latest_h if late else math.inf, early, late,
            )
        )  # fmt: skip
    return orders


def _kinds(case: Case) -> list[Kind]:
    members: dict[tuple[bool, float, float, float, float, float], list[int]] = {}
    for at, row in enumerate(case.fleet_terms.itertuples()):
        costs = (row.fixed_cost, 60 * row.cost_per_min)
        key = (row.carries_patients, row.capacity, *costs, row.back_by_h, row.max_shift_h)
        members.setdefault(key, []).append(at)
    return [Kind(*key, tuple(rows)) for key, rows in members.items()]


def narrowed(day: Day, budget: ArrayLike = math.inf) -> Day:
    """The same day, with the hard windows that follow if no order's penalty may pass `budget`."""
    orders = []
    for order, most in zip(day.orders, np.broadcast_to(budget, len(day.orders)).tolist(), strict=True):
        opens, closes = order.opens, order.closes
        if order.early_rate:
            opens = max(opens, order.earliest - most / order.early_rate)
        if order.late_rate:
            closes = min(closes, order.latest + most / order.late_rate)
        quickest = order.pickup + float(day.shortest[order.origin, order.destination])
        closes = min(closes, order.pickup_by + order.limit, day.edges[-1] - order.dropoff)
        ready = max(order.ready, opens - order.limit, day.edges[0] + float(day.shortest[0, order.origin]))
        pickup_by = min(order.pickup_by, closes - quickest)
        opens = max(opens, ready + quickest)
        orders.append(order._replace(ready=ready, pickup_by=pickup_by, opens=opens, closes=closes))
    # The last stop is a delivery, so later bands are of no use: their light traffic would only weaken bounds.
    last = (
        max(order.closes for order in orders)
        + np.bincount(day.columns.destination, day.columns.dropoff).max()
    )
    bands = day.band(last + BAND_MARGIN) + 1
    while bands < len(day.factors) and day.factors[bands - 1] == math.inf:
        bands += 1
    return replace(day, orders=orders, edges=day.edges[: bands + 1], factors=day.factors[:bands])
