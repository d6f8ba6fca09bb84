"""A lower bound on the cost of every set of orders that one ambulance could carry.

Partial routes, called labels, grow a stop at a time, many thousands in each NumPy call. A label
stands for leaving its last stop at its time or later, until traffic next falls. Of the labels with
the same place, orders and spell of traffic, one that is later and dearer merges into its better,
which takes on the more generous transit limits of the two. So no real route is lost or overpriced.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from carechain.core.options import Options
from carechain.organ_transport.case import BAND_MARGIN
from carechain.organ_transport.day import SLACK, Day, Route, check_time
from carechain.organ_transport.stops import (
    Allowance,
    Deadlines,
    Floats,
    Masks,
    OverOrders,
    Stops,
    TooLarge,
    bits_of,
    mask_of,
)

_BATCH = 200_000
_MOST_WAITING_BYTES = 250 * 2**20
_TRANSIT_ROUNDING = 1e-3  # hours: transit times are kept in single precision
_TIME_BITS = 20
_HASH = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64).view(np.int64)


class Labels(NamedTuple):
    place: Masks
    picked: Masks
    aboard: Masks
    closed: Masks
    """Orders that are picked up already, or now never can be."""
    leave: Floats
    cost: Floats
    load: Floats
    parent: Masks
    left: NDArray[np.float32]
    """By order, the most transit time that can be left; then the same for the shift."""

    def take(self, rows: Any) -> Self:
        return type(self)(*(column.take(rows, axis=0) for column in self))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass
class Found:
    """Complete routes: each one's orders, and its lower bound less any prizes."""

    orders: Masks
    cost: Floats
    complete: bool
    """No label was dropped for want of beam width."""
    _label: Masks
    _history: tuple[NDArray[np.int32], NDArray[np.int16]]

    def route(self, at: int) -> Route:
        (parent, place), label, places = self._history, self._label[at], []
        while place[label]:
            places.append(int(place[label]))
            label = parent[label]
        orders = int(self.orders[at])
        return Route(tuple(places[::-1]), tuple(n for n in range(orders.bit_length()) if orders >> n & 1))


class Tables:
    """What all searches of one day share."""

    def __init__(self, day: Day, penalty_scale: float, options: Options) -> None:
        self.day, self.options = day, options
        self.stops, self.deadlines = Stops(day, penalty_scale), Deadlines(day)
        self.hours, self.factors, self.edges = np.array(day.hours), np.array(day.factors), np.array(day.edges)
        self.lightest_to_come = np.minimum.accumulate(self.factors[::-1])[::-1]
        self.to_delivery = day.shortest[:, day.columns.destination]
        self.way_home = OverOrders(self.to_delivery + day.shortest[day.columns.destination, 0], np.maximum)
        self.transit_needed = (np.c_[self.to_delivery, day.shortest[:, 0]] - _TRANSIT_ROUNDING).astype(
            np.float32
        )

    def spell(self, leave: Floats) -> Masks:
        """How often traffic has fallen by this time."""
        return np.searchsorted(self.stops.falls - BAND_MARGIN / 2, leave, "right")

    def next_fall(self, leave: Floats) -> Floats:
        return np.append(self.stops.falls, math.inf).take(self.spell(leave))

    def band(self, leave: Floats) -> Masks:
        return np.searchsorted(self.edges[1:-1] - BAND_MARGIN / 2, leave, "right")


@dataclass
class Search:
    """The routes of one kind of ambulance whose lower bound, less `prizes`, is at most `ceiling`.

    `elsewhere` is, by order, the least that the rest of the fleet costs if this ambulance leaves
    it: that counts towards the ceiling. `keep` is the best route for each set of orders (`sets`),
    only what is needed to find the best of all (`best`), or every route (`routes`).
    """

    tables: Tables
    kind: int
    ceiling: float
    allowance: Allowance
    keep: Literal["sets", "best", "routes"] = "sets"
    allowed: int = -1
    elsewhere: Floats | None = None
    prizes: Floats | None = None
    beam: float = math.inf
    _complete: bool = field(default=True, init=False)

    def run(self) -> Found:
        waiting: dict[int, list[Labels]] = defaultdict(list, {0: [self._start()]})
        parents, places, ends, numbered = [], [], [], 0
        while waiting:
            labels = self._promising(self._merged(Labels.joined(waiting.pop(min(waiting)))))
            parents.append(labels.parent.astype(np.int32))
            places.append(labels.place.astype(np.int16))
            labels = labels._replace(parent=numbered + np.arange(len(labels.cost)))
            numbered += len(labels.cost)
            ends.append(self._go_home(labels))
            step = max(_BATCH // self.tables.stops.branching, 1)
            for first in range(0, len(labels.cost), step):
                check_time(self.tables.options)
                for level, part in self._by_level(
                    self._extended(Labels(*(c[first : first + step] for c in labels)))
                ):
                    waiting[level].append(part)
                if first:
                    self._mind_memory(waiting)
        orders, cost, label = map(np.concatenate, zip(*ends, strict=True))
        best = np.argsort(cost, kind="stable")
        if self.keep != "routes":
            best = best[np.sort(np.unique(orders[best], return_index=True)[1])]
        history = (np.concatenate(parents), np.concatenate(places))
        return Found(orders[best], cost[best], self._complete, label[best], history)

    def _start(self) -> Labels:
        day, stops = self.tables.day, self.tables.stops
        self._ambulance = ambulance = day.kinds[self.kind]
        size = len(day.orders)
        self._everything = (1 << size) - 1
        elsewhere = np.zeros(size) if self.elsewhere is None else self.elsewhere
        self._required = int(mask_of(np.isinf(elsewhere)))
        self._elsewhere = OverOrders(elsewhere, np.maximum)
        prizes = np.zeros(size) if self.prizes is None else self.prizes
        self._stop_prize, self._prizes = (
            OverOrders(prizes, np.add)(stops.picks),
            OverOrders(prizes.clip(0), np.add),
        )
        takes = int(mask_of(np.array([ambulance.takes(order) for order in day.orders]))) & self.allowed
        leave = np.r_[day.edges[0], stops.falls]
        left = np.full((len(leave), size + 1), math.inf, np.float32)
        left[:, -1] = ambulance.shift
        none = np.zeros(len(leave), np.int64)
        return Labels(none, none, none, none + (self._everything & ~takes), leave, none + ambulance.fixed, none + 0.0, none, left)  # fmt: skip

    def _extended(self, labels: Labels) -> Labels:
        tables, stops = self.tables, self.tables.stops
        row, stop, drive = self._next_stops(labels)
        row, stop, drive, start, penalty = self._start_times(labels.leave.take(row) + drive, row, stop, drive)
        self.allowance.spend(len(row))
        place, leave = stops.place.take(stop), start + stops.service.take(stop)
        cost = labels.cost.take(row) + self._ambulance.rate * drive + penalty - self._stop_prize.take(stop)
        picks = stops.picks.take(stop)
        picked, aboard = (
            labels.picked.take(row) | picks,
            labels.aboard.take(row) ^ picks ^ stops.drops.take(stop),
        )
        missed, doomed = tables.deadlines(place, leave)
        closed = labels.closed.take(row) | (stops.starting | stops.ending).take(place) | missed
        band = tables.band(leave)
        way_home = np.maximum(tables.way_home(aboard, place), tables.day.shortest[:, 0].take(place))
        way_home *= tables.lightest_to_come.take(band)
        bound = cost + self._ambulance.rate * way_home + self._beyond(picked, closed)
        alive = (bound <= self.ceiling) & (aboard & doomed == 0) & (closed & ~picked & self._required == 0)
        alive &= (leave + way_home <= self._ambulance.back_by + SLACK) & np.isfinite(tables.factors).take(
            band
        )
        alive = np.flatnonzero(alive)
        row, stop, place = row.take(alive), stop.take(alive), place.take(alive)
        # A label leaves before traffic next falls, so waiting past that moment is time in transit.
        elapsed = np.maximum(drive.take(alive), start.take(alive) - tables.next_fall(labels.leave).take(row))
        left = labels.left.take(row, axis=0) - elapsed.astype(np.float32)[:, None]
        in_time = ~(left < tables.transit_needed.take(place, axis=0)).any(axis=1)
        left -= stops.service.take(stop).astype(np.float32)[:, None]
        reset = stops.left.take(stop, axis=0)
        np.copyto(left, reset, where=~np.isnan(reset))
        load = labels.load.take(row) + stops.loaded.take(stop)
        state = (column.take(alive) for column in (picked, aboard, closed, leave, cost))
        return Labels(place, *state, load, labels.parent.take(row), left).take(np.flatnonzero(in_time))

    def _next_stops(self, labels: Labels) -> tuple[Masks, Masks, Floats]:
        """Each label with each stop that it could make next, and the hours driven to get there."""
        tables, stops = self.tables, self.tables.stops
        row, place = np.nonzero(
            labels.aboard[:, None] & stops.ending | ~labels.closed[:, None] & stops.starting
        )
        drive = tables.hours[labels.place.take(row), place] * tables.factors.take(
            tables.band(labels.leave)
        ).take(row)
        missed, doomed = tables.deadlines(place, labels.leave.take(row) + drive)
        aboard = labels.aboard.take(row)
        # An ambulance never comes back, so it delivers all that it has for a hospital.
        stop = stops.first.take(place)
        for order, bit in stops.delivery_slots:
            stop += bit.take(place) * (aboard & order.take(place) != 0)
        on_offer = ~(labels.closed.take(row) | missed)
        leg = np.flatnonzero(aboard & doomed == 0)
        stop = stop.take(leg)
        for order, bit in stops.pickup_slots:
            more = np.flatnonzero((on_offer & order.take(place)).take(leg))
            leg, stop = (
                np.r_[leg, leg.take(more)],
                np.r_[stop, stop.take(more) + bit.take(place.take(leg.take(more)))],
            )
        row = row.take(leg)
        fits = np.flatnonzero(
            labels.load.take(row) + stops.loaded.take(stop) <= self._ambulance.capacity + 2 * SLACK
        )
        return row.take(fits), stop.take(fits), drive.take(leg.take(fits))

    def _start_times(self, arrive: Floats, row: Masks, stop: Masks, drive: Floats) -> tuple[Any, ...]:
        """A copy for each piece of the stop's window that is still to come, with its start and penalty."""
        stops = self.tables.stops
        width, piece = stops.piece_start.shape[1], np.zeros(len(stop), np.int64)
        for cut in stops.piece_start.T[1:]:
            piece += cut.take(stop) <= arrive
        copies = (stops.cuts.take(stop) + 1 - piece) * (
            np.maximum(arrive, stops.low.take(stop)) <= stops.high.take(stop)
        )
        source = np.repeat(np.arange(len(stop)), copies)
        cell = (stop * width + piece - (np.cumsum(copies) - copies)).take(source) + np.arange(len(source))
        stop, start = stop.take(source), np.maximum(arrive.take(source), stops.piece_start.take(cell))
        penalty = stops.earliness.take(cell)
        for latest, rate in zip(stops.latest, stops.late_rate, strict=True):
            penalty += rate.take(stop) * np.maximum(start - latest.take(stop), 0)
        return row.take(source), stop, drive.take(source), start, penalty

    def _beyond(self, picked: Masks, closed: Masks) -> Any:
        """The least that orders not picked up add: the cost of leaving some, less the prizes of the others."""
        total = 0.0 if self.elsewhere is None else self._elsewhere(closed & ~picked)
        return total if self.prizes is None else total - self._prizes(self._everything & ~closed)

    def _merged(self, labels: Labels) -> Labels:
        if self.keep == "routes" or len(labels.cost) < 2:
            return labels
        edges, falls = self.tables.edges, self.tables.stops.falls
        where = labels.place * (len(falls) + 1) + self.tables.spell(labels.leave)
        key = (where, labels.aboard, self._memory(labels))
        # One sort brings equal keys together, in order of time. A clash of hashes only splits a group.
        tick = ((labels.leave - edges[0]) / (edges[-1] - edges[0]) * (2**_TIME_BITS - 2)).astype(np.int64)
        order = np.argsort(np.stack(key, axis=1) @ _HASH >> _TIME_BITS << _TIME_BITS | tick, kind="stable")
        opens_group = np.r_[True, np.any([np.diff(part.take(order)) != 0 for part in key], axis=0)]
        cost = labels.cost.take(order)
        staircase = np.minimum.accumulate(cost - np.cumsum(opens_group) * (np.ptp(cost) + 1))
        heads = np.flatnonzero(opens_group | np.r_[True, np.diff(staircase) < 0])
        return labels.take(order.take(heads))._replace(
            cost=np.minimum.reduceat(cost, heads),
            leave=np.minimum.reduceat(labels.leave.take(order), heads),
            left=np.maximum.reduceat(labels.left.take(order, axis=0), heads),
            closed=np.bitwise_and.reduceat(labels.closed.take(order), heads),
        )

    def _promising(self, labels: Labels) -> Labels:
        """A closer look at the labels that outlive merging: the stops still owed, and lateness in store."""
        tables, stops, orders = self.tables, self.tables.stops, self.tables.day.columns
        lightest = tables.lightest_to_come.take(tables.band(labels.leave))
        unfetched = self._required & ~labels.picked
        owed = labels.aboard | unfetched
        arrive = labels.leave[:, None] + tables.to_delivery.take(labels.place, axis=0) * lightest[:, None]
        lateness = (
            np.maximum(arrive - orders.latest, 0) * bits_of(owed, len(orders.latest))
        ) @ orders.late_rate
        to_visit = (unfetched[:, None] & stops.starting | owed[:, None] & stops.ending) != 0
        way_in = np.where(np.eye(len(tables.hours), dtype=bool), math.inf, tables.hours).min(axis=0)
        drive = np.maximum(to_visit @ way_in + way_in[0], tables.way_home(owed, labels.place))
        bound = labels.cost + lateness + self._ambulance.rate * drive * lightest
        rows = np.flatnonzero(bound + self._beyond(labels.picked, labels.closed) <= self.ceiling)
        if len(rows) > self.beam:
            self._complete = False
            promise = bound.take(rows) + 0.5 * self._prizes(labels.aboard.take(rows))
            rows = rows.take(np.sort(np.argsort(promise, kind="stable")[: int(self.beam)]))
        return labels.take(rows)

    def _go_home(self, labels: Labels) -> tuple[Masks, Floats, Masks]:
        tables = self.tables
        empty = labels.take(np.flatnonzero((labels.aboard == 0) & (labels.picked != 0)))
        drive = tables.hours[empty.place, 0] * tables.factors.take(tables.band(empty.leave))
        cost = empty.cost + self._ambulance.rate * drive
        allowed = (empty.leave + drive <= self._ambulance.back_by + SLACK) & (
            self._required & ~empty.picked == 0
        )
        allowed &= drive <= empty.left[:, -1] + _TRANSIT_ROUNDING
        allowed &= cost + self._elsewhere(self._everything & ~empty.picked) <= self.ceiling
        return empty.picked[allowed], cost[allowed], empty.parent[allowed]

    def _mind_memory(self, waiting: dict[int, list[Labels]]) -> None:
        def size() -> int:
            return sum(
                part.left.nbytes + 8 * part.cost.nbytes for parts in waiting.values() for part in parts
            )

        if size() > _MOST_WAITING_BYTES:
            for level in waiting:
                check_time(self.tables.options)
                waiting[level] = [self._merged(Labels.joined(waiting[level]))]
            if size() > 0.7 * _MOST_WAITING_BYTES:
                raise TooLarge

    def _by_level(self, labels: Labels) -> Iterator[tuple[int, Labels]]:
        """A level counts pickups and deliveries, so every stop raises it and labels that can merge share it."""
        level = 2 * np.bitwise_count(self._memory(labels)) - np.bitwise_count(labels.aboard)
        order = np.argsort(level, kind="stable")
        sizes = np.bincount(level)
        for at, end in zip(np.flatnonzero(sizes), np.cumsum(sizes[sizes > 0]), strict=True):
            yield int(at), labels.take(order[end - sizes[at] : end])

    def _memory(self, labels: Labels) -> Masks:
        return labels.closed if self.keep == "best" else labels.picked
