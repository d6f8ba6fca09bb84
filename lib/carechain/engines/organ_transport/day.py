"""A case as plain numbers, for the searches. Times are hours, and a place is a position in `Case.nodes`.

A running day has further places after those, which no road leads to: see `_Starts`.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from carechain.engines.organ_transport.kernels.network import Order
from carechain.organ_transport.case import BAND_MARGIN, SLACK, Case, Node, Roads
from carechain.organ_transport.schema import LATEST_HOUR

_HOUR_OUT = 100.0  # what the cheapest ambulance's first hour costs in the engine's money
_LONG_LIMIT = 0.3  # of the day
_DIGITS = 12  # kept of a cost, so that the same day in another currency is the very same numbers

NO_CARGO = Order(
    origin=0, destination=0, patient=False, volume=0.0, pickup=0.0, dropoff=0.0, limit=math.inf, ready=-math.inf,
    pickup_by=math.inf, opens=-math.inf, closes=math.inf, earliest=-math.inf, latest=math.inf, early_rate=0.0,
    late_rate=0.0,
)  # fmt: skip
"""An order that asks for nothing."""


class Kind(NamedTuple):
    """Ambulances that are alike in every way. `members` are fleet rows, and the rest is the kernels' `Ambulance`.

    One that has orders of its own is a kind to itself, with their `tag`.
    """

    carries_patients: bool
    capacity: float
    fixed: float
    rate: float
    back_by: float
    shift: float
    start: int
    free: float
    tag: int
    members: tuple[int, ...]

    def takes(self, order: Order) -> bool:
        if order.volume > self.capacity + SLACK or (order.tag != self.tag and order.elsewhere == math.inf):
            return False
        return self.carries_patients or not order.patient


class Route(NamedTuple):
    """The hospitals in order of driving, and the orders carried, sorted. These fix all but the times."""

    places: tuple[int, ...]
    orders: tuple[int, ...]


class Tour(NamedTuple):
    """A route, and what it costs a kind of ambulance at times that keep the rules. With no places, an order left."""

    cost: float
    kind: int
    route: Route


def plan_cost(plan: list[Tour] | None) -> float:
    return math.inf if plan is None else sum(tour.cost for tour in plan)


@dataclass(frozen=True, eq=False)
class Day(Roads):
    """Costs are in units of `money`, which makes every tolerance relative, and no plan depend on the currency.

    To leave an order is to use a further kind, after `kinds`: it has one member, and costs that order's forfeit.
    """

    orders: list[Order]
    kinds: list[Kind]
    money: float = 1.0
    forfeits: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, case: Case, further_nodes: Sequence[Node] = (), usual: Mapping[str, str] | None = None
    ) -> Self:
        """`usual` has, by order, the ambulance whose tag it gets though any may carry it."""
        names = list(case.fleet["ambulance"])
        carriers = [row.carrier or (usual or {}).get(row.order) for row in case.order_terms.itertuples()]
        starts = _Starts(case, further_nodes)
        orders = _orders(case, starts, [1 + names.index(name) if name else 0 for name in carriers])
        roads = Roads.between(case, starts.nodes, starts.closed_legs())
        kinds = _kinds(case, starts, {order.tag for order in orders})
        hourly = [kind.fixed + kind.rate for kind in kinds]
        penalties = [rate for order in orders for rate in (order.early_rate, order.late_rate)]
        penalties += [order.forfeit for order in orders if order.forfeit < math.inf]
        money = min(filter(None, hourly if any(hourly) else penalties), default=_HOUR_OUT) / _HOUR_OUT

        def scaled(record: Any, *fields: str) -> Any:
            return record._replace(**{f: float(f"{getattr(record, f) / money:.{_DIGITS}g}") for f in fields})

        orders = [scaled(order, "early_rate", "late_rate", "forfeit") for order in orders]
        kinds = [scaled(kind, "fixed", "rate") for kind in kinds]
        forfeits = tuple(order.forfeit for order in orders if order.left_as >= 0)
        return cls(roads.hours, roads.shortest, roads.edges, roads.factors, orders, kinds, money, forfeits)

    def leavings(self, numbers: Iterable[int] | None = None) -> list[Tour]:
        """The tours that leave these orders, or all, as far as they may be left."""
        tours = []
        for number in range(len(self.orders)) if numbers is None else numbers:
            order = self.orders[number]
            if order.left_as >= 0:
                tours.append(Tour(order.forfeit, len(self.kinds) + order.left_as, Route((), (number,))))
        return tours

    def departures(self, kind: int) -> list[float]:
        """When a kind may first set out, and each later time that traffic falls."""
        first = max(self.edges[0], self.kinds[kind].free)
        band = self.band(first)
        later = range(band + 1, len(self.factors))
        falls = [self.edges[at] for at in later if self.factors[at] < self.factors[at - 1]]
        return falls if self.factors[band] == math.inf else [first, *falls]

    @cached_property
    def first_arrivals(self) -> list[float]:
        """By place, a time before which no ambulance is there."""
        starts = {(kind.start, max(kind.free, self.edges[0])) for kind in self.kinds} or {(0, self.edges[0])}
        return np.min([free + self.shortest[start] for start, free in starts], axis=0).tolist()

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
        onward = shortest[origin, destination] + shortest[destination, 0]
        costs = np.full((len(self.kinds), len(self.orders)), math.inf)
        for row, kind in zip(costs, self.kinds, strict=True):
            hours = (shortest[kind.start, origin] + onward) * min(self.factors)
            np.copyto(row, kind.fixed + kind.rate * hours, where=[kind.takes(o) for o in self.orders])
        return costs

    def least_costs(self, kinds: ArrayLike = True) -> NDArray[np.float64]:
        """By order, the least of its forfeit and its lone costs on the kinds that are marked."""
        marked = np.broadcast_to(kinds, len(self.kinds))
        return np.minimum(self.lone_costs[marked].min(axis=0, initial=math.inf), self.columns.forfeit)

    @property
    def least_cost(self) -> float:
        """No plan costs less, even without its penalties. Orders tied to different ambulances share no tour."""
        if not self.orders:
            return 0.0
        costs, orders = self.least_costs(), self.columns
        is_tied = np.isinf(orders.elsewhere)
        by_tag = np.zeros(orders.tag.max() + 1)
        np.maximum.at(by_tag, orders.tag[is_tied], costs[is_tied])
        return float(max(costs.max(), by_tag.sum()))

    @cached_property
    def unaffordable(self) -> float:
        """Every plan costs less."""
        first, last, hours = self.edges[0], self.edges[-1], self.last_return - self.edges[0]
        fleet = sum(len(kind.members) * (kind.fixed + kind.rate * hours) for kind in self.kinds)
        early = sum(o.early_rate * max(o.earliest - first, 0) for o in self.orders)
        late = sum(o.late_rate * max(last - o.latest, 0) for o in self.orders)
        surcharges = sum(o.elsewhere for o in self.orders if o.elsewhere < math.inf)
        return 1 + fleet + early + late + surcharges + sum(self.forfeits)

    def least_penalty(self, tour: Tour) -> float:
        """What a tour must pay for earliness and lateness, to cost what it does."""
        if not tour.route.places:
            return 0.0
        kind, hours = self.kinds[tour.kind], self.length(tour.kind, tour.route.places)
        return max(tour.cost - kind.fixed - kind.rate * hours * self.heaviest, 0.0)

    def length(self, kind: int, places: Sequence[int]) -> float:
        """Of a tour, in hours on empty roads."""
        return sum(
            self.hours[one][other] for one, other in itertools.pairwise((self.kinds[kind].start, *places, 0))
        )

    def droppable(self) -> Self:
        """The day loosened so that a tour less some of its orders is still allowed, and no dearer.

        The stops that drop out may have been short cuts, or places to wait for lighter traffic. So legs take
        the shortest way, in the lightest traffic to come.
        """
        factors = np.minimum.accumulate(self.factors[::-1])[::-1].tolist()
        orders = [order._replace(alone_by=math.inf) for order in self.orders]
        return replace(self, hours=self.shortest.tolist(), factors=factors, orders=orders)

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


class _Starts:
    """The places of a running day, by which the searches need no rule for what is aboard, or for an empty drive home.

    No road leads to where tours start. An ambulance picks up what it has aboard at a copy of its start, which can be
    reached only from there. If it has nothing and must come home, it gets an errand from that copy to a second one.
    """

    def __init__(self, case: Case, further_nodes: Sequence[Node]) -> None:
        self.nodes = [*case.nodes, *further_nodes]
        self._reached_from: dict[int, list[int]] = {}
        fleet, orders = case.fleet_terms, case.order_terms
        away = [place for place in fleet["starts_at"].unique() if place != case.depot]
        self.start = {case.depot: 0} | {place: self._add(place, []) for place in away}
        """By place."""
        self.loading: dict[str, int] = {}
        """By ambulance."""
        self.errands: dict[int, tuple[int, int]] = {}
        """By tag."""
        loaded = set(orders["carrier"][orders["is_aboard"]])
        for tag, row in enumerate(fleet.itertuples(), 1):
            if row.ambulance in loaded or row.comes_home:
                self.loading[row.ambulance] = copy = self._add(row.starts_at, [self.start[row.starts_at]])
                if row.ambulance not in loaded:
                    self.errands[tag] = copy, self._add(row.starts_at, [copy])

    def _add(self, place: str, reached_from: list[int]) -> int:
        self._reached_from[len(self.nodes)] = reached_from
        self.nodes.append(Node(place))
        return len(self.nodes) - 1

    def closed_legs(self) -> NDArray[np.bool_]:
        closed = np.zeros((len(self.nodes), len(self.nodes)), bool)
        for node, reached_from in self._reached_from.items():
            closed[:, node] = True
            closed[[node, *reached_from], node] = False
        return closed


def _orders(case: Case, starts: _Starts, tags: list[int]) -> list[Order]:
    """The case's orders, and then the errands."""
    orders, optional = [], itertools.count()
    for row, (origin, destination), tag in zip(
        case.order_terms.itertuples(), case.ends.tolist(), tags, strict=True
    ):
        hard_early, hard_late = math.isinf(row.early_cost_per_h), math.isinf(row.late_cost_per_h)
        early = 0.0 if hard_early or math.isinf(row.earliest_h) else row.early_cost_per_h
        late = 0.0 if hard_late or math.isinf(row.latest_h) else row.late_cost_per_h
        orders.append(
            Order(
                starts.loading[row.carrier] if row.is_aboard else origin, destination, row.patient, row.volume,
                row.pickup_h, row.dropoff_h, row.max_transit_h, row.ready_h, row.pickup_by_h,
                row.earliest_h if hard_early else -math.inf, row.latest_h if hard_late else math.inf,
                row.earliest_h if early else -math.inf, row.latest_h if late else math.inf, early, late,
                row.expires_h, row.is_ageing, tag, math.inf if row.carrier else 0.0,
                row.forfeit, next(optional) if row.forfeit < math.inf else -1,
            )
        )  # fmt: skip
    for tag, (origin, destination) in starts.errands.items():
        errand = NO_CARGO._replace(origin=origin, destination=destination, tag=tag, elsewhere=math.inf)
        orders.append(errand._replace(alone_by=float(case.fleet_terms["first_leave_h"].iloc[tag - 1])))
    return orders


def _kinds(case: Case, starts: _Starts, tags: set[int]) -> list[Kind]:
    members: dict[Kind, list[int]] = {}
    for at, row in enumerate(case.fleet_terms.itertuples()):
        # So that a closed road is no way home either.
        back_by = min(row.back_by_h, 2.0 * LATEST_HOUR)
        kind = Kind(
            row.carries_patients, row.capacity, row.fixed_cost, 60 * row.cost_per_min, back_by, row.max_shift_h,
            starts.start[row.starts_at], row.free_from_h, at + 1 if at + 1 in tags else 0, (),
        )  # fmt: skip
        members.setdefault(kind, []).append(at)
    return [kind._replace(members=tuple(rows)) for kind, rows in members.items()]


def narrowed(day: Day, budget: ArrayLike = math.inf) -> Day:
    """The same day, with the hard windows that follow if no order's penalty may pass `budget`."""
    if not day.orders:
        return day
    orders = []
    for order, most in zip(day.orders, np.broadcast_to(budget, len(day.orders)).tolist(), strict=True):
        opens, closes = order.opens, order.closes
        if order.early_rate:
            opens = max(opens, order.earliest - most / order.early_rate)
        if order.late_rate:
            closes = min(closes, order.latest + most / order.late_rate)
        quickest = order.pickup + float(day.shortest[order.origin, order.destination])
        closes = min(closes, order.expires, order.pickup_by + order.limit, day.edges[-1] - order.dropoff)
        ready = max(order.ready, opens - order.limit, day.first_arrivals[order.origin])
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
