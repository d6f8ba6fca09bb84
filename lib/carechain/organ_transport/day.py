"""A case as plain numbers, for the searches. Times are hours, and place 0 is the depot."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from carechain.organ_transport.case import BAND_MARGIN, Case

SLACK = 1e-9
"""Rounding that the searches forgive, in hours or units of volume."""


class Order(NamedTuple):
    """Its delivery is free within `earliest` to `latest`, and allowed within `opens` to `closes`."""

    origin: int
    destination: int
    patient: bool
    volume: float
    pickup: float
    dropoff: float
    limit: float
    ready: float
    pickup_by: float
    opens: float
    closes: float
    earliest: float
    latest: float
    early_rate: float
    late_rate: float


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
    """A timed route. `times` has the departure from the depot, then the start of each stop."""

    cost: float
    kind: int
    route: Route
    times: tuple[float, ...]


def plan_cost(plan: list[Tour] | None) -> float:
    return math.inf if plan is None else sum(tour.cost for tour in plan)


@dataclass(frozen=True, eq=False)
class Day:
    """Band b runs from `edges[b]` to `edges[b + 1]`. A break between bands has an infinite factor."""

    hours: list[list[float]]
    orders: list[Order]
    kinds: list[Kind]
    edges: list[float]
    factors: list[float]

    @classmethod
    def of(cls, case: Case, minutes: NDArray[np.float64] | None = None) -> Self:
        hours = (case._minutes if minutes is None else minutes) / 60
        return cls(hours.tolist(), _orders(case), _kinds(case), *_bands(case))

    def band(self, leave: float) -> int:
        """The band of a departure, or the nearest one."""
        return bisect_right(self.edges, leave + BAND_MARGIN / 2, 1, len(self.factors)) - 1

    @property
    def last_departure(self) -> float:
        return self.edges[-1] - BAND_MARGIN

    @cached_property
    def shortest(self) -> NDArray[np.float64]:
        """Hours on empty roads by the best way round, since the matrix may break the triangle inequality."""
        return shortest_path(csgraph_from_dense(np.array(self.hours), null_value=np.inf))

    @cached_property
    def columns(self) -> SimpleNamespace:
        """The orders' fields as arrays."""
        fields = map(np.array, zip(*self.orders, strict=True))
        return SimpleNamespace(**dict(zip(Order._fields, fields, strict=True)))


def _orders(case: Case) -> list[Order]:
    index = {place: at for at, place in enumerate(case.places)}
    orders = []
    for row in case._orders.itertuples():
        hard_early, hard_late = math.isinf(row.early_cost_per_h), math.isinf(row.late_cost_per_h)
        early = 0.0 if hard_early or math.isinf(row.earliest_h) else row.early_cost_per_h
        late = 0.0 if hard_late or math.isinf(row.latest_h) else row.late_cost_per_h
        orders.append(
            Order(
                index[row.origin], index[row.destination], row.patient, row.volume, row.pickup_h,
                row.dropoff_h, row.max_transit_h, row.ready_h, row.pickup_by_h,
                row.earliest_h if hard_early else -math.inf, row.latest_h if hard_late else math.inf,
                row.earliest_h if early else -math.inf, row.latest_h if late else math.inf, early, late,
            )
        )  # fmt: skip
    return orders


def _kinds(case: Case) -> list[Kind]:
    members: dict[tuple[bool, float, float, float, float, float], list[int]] = {}
    for at, row in enumerate(case._fleet.itertuples()):
        costs = (row.fixed_cost, 60 * row.cost_per_min)
        key = (row.carries_patients, row.capacity, *costs, row.back_by_h, row.max_shift_h)
        members.setdefault(key, []).append(at)
    return [Kind(*key, tuple(rows)) for key, rows in members.items()]


def _bands(case: Case) -> tuple[list[float], list[float]]:
    bands = case._bands.to_numpy().tolist()
    edges, factors = [bands[0][0]], []
    for start, end, delay in bands:
        if start > edges[-1] + SLACK:
            edges.append(start)
            factors.append(math.inf)
        if factors[-1:] == [1 + delay]:
            edges[-1] = end
        else:
            edges.append(end)
            factors.append(1 + delay)
    return edges, factors


def narrowed(day: Day, budget: float = math.inf) -> Day:
    """The same day, with the hard windows that follow if no order's penalty may pass `budget`."""
    orders = []
    for order in day.orders:
        opens, closes = order.opens, order.closes
        if order.early_rate:
            opens = max(opens, order.earliest - budget / order.early_rate)
        if order.late_rate:
            closes = min(closes, order.latest + budget / order.late_rate)
        quickest = order.pickup + float(day.shortest[order.origin, order.destination])
        closes = min(closes, order.pickup_by + order.limit, day.edges[-1] - order.dropoff)
        ready = max(order.ready, opens - order.limit, day.edges[0] + float(day.shortest[0, order.origin]))
        pickup_by = min(order.pickup_by, closes - quickest)
        opens = max(opens, ready + quickest)
        orders.append(order._replace(ready=ready, pickup_by=pickup_by, opens=opens, closes=closes))
    return replace(day, orders=orders)
