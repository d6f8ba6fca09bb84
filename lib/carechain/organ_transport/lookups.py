"""What the label search looks up about a day, worked out once."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from carechain.organ_transport.case import BAND_MARGIN
from carechain.organ_transport.day import Day
from carechain.organ_transport.masks import Floats, Ints, OverOrders
from carechain.organ_transport.stops import Stops

_BUCKETS = 1024
_TICKS = 15_000
"""Transit times are counted in these parts of the longest tour, to fit 16 bits. Rounding always favours a route."""
_UNLIMITED, _UNCHANGED = 2 * _TICKS + 1, -(2**15)

Ticks = NDArray[np.int16]


class Lookups:
    """`earliness_steps` are the penalties at which the bound on an early delivery steps up."""

    def __init__(self, day: Day, earliness_steps: Sequence[float]) -> None:
        orders, shortest = day.columns, day.shortest
        self.day, self.stops = day, Stops(day, earliness_steps)
        self.hours, self.factors, self.edges = (
            np.array(values) for values in (day.hours, day.factors, day.edges)
        )
        self.lightest_to_come = np.minimum.accumulate(self.factors[::-1])[::-1]
        self.next_fall = np.append(self.stops.falls, math.inf)
        self.to_delivery = shortest[:, orders.destination]
        self.way_home = OverOrders(self.to_delivery + shortest[orders.destination, 0], np.maximum)
        self.way_in = np.where(np.eye(len(self.hours), dtype=bool), math.inf, self.hours).min(axis=0)
        self.missed = self._passed(orders.pickup_by - shortest[:, orders.origin])
        self.doomed = self._passed(orders.closes - self.to_delivery)
        self.overdue = self._passed(orders.latest - self.to_delivery)
        self.transit = Transit(day, self.stops)

    def band(self, leave: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1] - BAND_MARGIN / 2, leave, "right")

    def spell(self, leave: Floats) -> Ints:
        """How often traffic has fallen by this time."""
        return np.searchsorted(self.stops.falls - BAND_MARGIN / 2, leave, "right")

    def cell(self, place: Ints, time: Floats) -> Ints:
        """Where to find the orders that are surely `missed` (for pickup), `doomed` or `overdue` by then."""
        bucket = (time - self.edges[0]) * ((_BUCKETS - 1) / (self.edges[-1] - self.edges[0]))
        return place * (_BUCKETS + 1) + np.minimum(bucket, _BUCKETS - 1).astype(np.int64)

    def _passed(self, deadlines: Floats) -> Ints:
        times = np.linspace(self.edges[0], self.edges[-1], _BUCKETS) - BAND_MARGIN
        table = np.zeros((len(deadlines), _BUCKETS + 1), np.int64)
        first_past = (np.arange(len(deadlines))[:, None], np.searchsorted(times, deadlines, "right"))
        np.bitwise_or.at(table, first_past, 1 << np.arange(deadlines.shape[1]))
        return np.bitwise_or.accumulate(table, axis=1).ravel()


class Transit:
    """Keeps count, for each order and then for the shift, of the most time that can be left of its limit."""

    def __init__(self, day: Day, stops: Stops) -> None:
        heaviest = max(factor for factor in day.factors if factor < math.inf)
        self._per_hour = _TICKS / (day.edges[-1] - day.edges[0] + heaviest * max(row[0] for row in day.hours))
        self._size, self._service = len(day.orders) + 1, self._used(stops.service)
        self._needed = self._used(day.shortest[:, [*day.columns.destination, 0]])
        self._on_leaving = np.full((len(stops.service), self._size), _UNCHANGED, np.int16)
        stop, order = np.nonzero(stops.picks_order)
        self._on_leaving[stop, order] = self._allowed(day.columns.limit[order] - stops.service[stop])
        self._on_leaving[np.nonzero(stops.drops_order)] = _UNLIMITED

    def _used(self, hours: Floats) -> Ticks:
        return np.minimum(hours * self._per_hour, _TICKS).astype(np.int16)

    def _allowed(self, hours: Floats) -> Ticks:
        return np.clip(hours * self._per_hour + 2, -1, _UNLIMITED).astype(np.int16)

    def at_start(self, copies: int, shift: float) -> Ticks:
        return np.tile(self._allowed(np.append(np.full(self._size - 1, math.inf), shift)), (copies, 1))

    def advance(self, left: Ticks, hours: Floats, place: Ints, stop: Ints) -> NDArray[np.bool_]:
        """Move `left` on by a leg and its stop, and tell the rows in which every limit can still be kept."""
        left -= self._used(hours)[:, None]
        kept = np.ones(len(left), bool)
        kept[np.flatnonzero(left < self._needed.take(place, axis=0)) // self._size] = False
        left -= self._service[stop][:, None]
        on_leaving = self._on_leaving.take(stop, axis=0)
        np.copyto(left, on_leaving, where=on_leaving != _UNCHANGED)
        return kept

    def within_shift(self, left: Ticks, hours: Floats) -> NDArray[np.bool_]:
        return left[:, -1] >= self._used(hours)
