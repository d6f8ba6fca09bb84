"""A lower bound on the cost of every set of orders that one ambulance could carry.

Labels grow a stop at a time, many thousands in each NumPy call. One is dropped as soon as it breaks
a rule, or its cost so far and the least still to come pass the ceiling.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from carechain.core.options import Options
from carechain.organ_transport.day import SLACK, Route
from carechain.organ_transport.labels import Labels
from carechain.organ_transport.lookups import Lookups
from carechain.organ_transport.masks import Floats, Ints, OverOrders, bits_of, mask_of
from carechain.organ_transport.progress import Allowance, TooLarge, check_time

_BATCH = 150_000  # labels made at once: more no longer fit the processor's cache
_WORK_PER_LEVEL = 500
_MOST_WAITING_BYTES = 300 * 2**20


@dataclass
class Found:
    """Complete routes, cheapest first: each one's orders, and its lower bound less any prizes."""

    orders: Ints
    cost: Floats
    complete: bool
    """No label was dropped for want of beam width."""
    _label: Ints
    _parent: NDArray[np.int32]
    _place: NDArray[np.int16]

    def route(self, at: int) -> Route:
        label, places, orders = self._label[at], [], int(self.orders[at])
        while self._place[label]:
            places.append(int(self._place[label]))
            label = self._parent[label]
        return Route(tuple(places[::-1]), tuple(n for n in range(orders.bit_length()) if orders >> n & 1))


@dataclass
class Search:
    """The routes of one kind of ambulance whose lower bound, less `prizes`, is at most `ceiling`.

    `keep` is the best route for each set of orders (`sets`), only what it takes to find the best of
    all (`best`), or every route (`routes`). `elsewhere` is, by order, the least that the rest of the
    fleet costs if this ambulance leaves it, and counts towards the ceiling: infinity requires the order.
    """

    lookups: Lookups
    kind: int
    ceiling: float
    allowance: Allowance
    options: Options
    keep: Literal["sets", "best", "routes"] = "sets"
    allowed: int = -1
    elsewhere: Floats | None = None
    prizes: Floats | None = None
    beam: float = math.inf

    def __post_init__(self) -> None:
        day = self.lookups.day
        nothing = np.zeros(len(day.orders))
        elsewhere, prizes = (nothing if given is None else given for given in (self.elsewhere, self.prizes))
        self._ambulance, self._everything = day.kinds[self.kind], (1 << len(day.orders)) - 1
        self._required, self._elsewhere = int(mask_of(np.isinf(elsewhere))), OverOrders(elsewhere, np.maximum)
        self._stop_prize, self._prizes = (
            self.lookups.stops.picks_order @ prizes,
            OverOrders(prizes.clip(0), np.add),
        )
        self._complete = True

    def run(self) -> Found:
        waiting: dict[int, list[Labels]] = defaultdict(list, {0: [self._start()]})
        parents, places, ends, numbered = [], [], [], 0
        step = max(_BATCH // self.lookups.stops.branching, 1)
        while waiting:
            self.allowance.spend(_WORK_PER_LEVEL)
            labels = self._promising(self._merged(waiting.pop(min(waiting))))
            parents.append(labels.parent.astype(np.int32))
            places.append(labels.place.astype(np.int16))
            labels = labels._replace(parent=numbered + np.arange(labels.size))
            numbered += labels.size
            ends.append(self._go_home(labels))
            for batch, first in enumerate(range(0, labels.size, step), 1):
                check_time(self.options)
                for level, part in self._by_level(*self._extended(labels.between(first, first + step))):
                    waiting[level].append(part)
                if batch % 10 == 0:
                    self._mind_memory(waiting)
        orders, cost, label = map(np.concatenate, zip(*ends, strict=True))
        best = np.argsort(cost, kind="stable")
        if self.keep != "routes":
            best = best[np.sort(np.unique(orders[best], return_index=True)[1])]
        history = np.concatenate(parents), np.concatenate(places)
        return Found(orders[best], cost[best], self._complete, label[best], *history)

    def _start(self) -> Labels:
        """At the depot, one label for each spell of traffic."""
        day, ambulance = self.lookups.day, self._ambulance
        takes = int(mask_of(np.array([ambulance.takes(order) for order in day.orders]))) & self.allowed
        leave = np.append(day.edges[0], self.lookups.stops.falls)
        none, zero = np.zeros(len(leave), np.int64), np.zeros(len(leave))
        closed, left = (
            none + (self._everything & ~takes),
            self.lookups.transit.at_start(len(leave), ambulance.shift),
        )
        return Labels(none, none, none, closed, leave, zero + ambulance.fixed, zero, none, left)

    def _next_stops(self, labels: Labels) -> tuple[Ints, Ints, Floats]:
        """Each label with each stop that it could make next, and the hours driven to get there."""
        look, stops = self.lookups, self.lookups.stops
        has_work = (labels.aboard[:, None] & stops.ending) | (~labels.closed[:, None] & stops.starting)
        legs = np.flatnonzero(has_work != 0)
        row, place = np.divmod(legs, len(stops.first))
        drive = (look.hours[labels.place] * look.factors[look.band(labels.leave), None]).take(legs)
        cell, aboard = look.cell(place, labels.leave[row] + drive), labels.aboard[row]
        open_legs = np.flatnonzero(aboard & look.doomed[cell] == 0)
        row, place, cell, aboard = (field[open_legs] for field in (row, place, cell, aboard))
        drive = drive[open_legs]
        leg, stop = stops.on_arrival(place, aboard, ~(labels.closed[row] | look.missed[cell]))
        row, drive = row[leg], drive[leg]
        fits = labels.load[row] + stops.loaded[stop] <= self._ambulance.capacity + 2 * SLACK
        in_time = np.maximum(labels.leave[row] + drive, stops.low[stop]) <= stops.high[stop]
        possible = np.flatnonzero(fits & in_time)
        return row[possible], stop[possible], drive[possible]

    def _extended(self, labels: Labels) -> tuple[Labels, NDArray[np.bool_]]:
        """The labels one stop on, and which of them can keep their transit limits."""
        look, stops, ambulance = self.lookups, self.lookups.stops, self._ambulance
        row, stop, drive = self._next_stops(labels)
        visit, start, penalty = stops.start_times(stop, labels.leave[row] + drive)
        self.allowance.spend(len(visit))
        row, stop, drive = row[visit], stop[visit], drive[visit]
        place, leave, picks = stops.place[stop], start + stops.service[stop], stops.picks[stop]
        cost = labels.cost[row] + ambulance.rate * drive + penalty - self._stop_prize[stop]
        picked, aboard = labels.picked[row] | picks, labels.aboard[row] ^ picks ^ stops.drops[stop]
        cell, band = look.cell(place, leave), look.band(leave)
        closed = labels.closed[row] | (stops.starting | stops.ending)[place] | look.missed[cell]
        home = (
            np.maximum(look.way_home(aboard, place), look.day.shortest[:, 0][place])
            * look.lightest_to_come[band]
        )
        alive = np.flatnonzero(
            (cost + ambulance.rate * home + self._beyond(picked, closed) <= self.ceiling)
            & (aboard & look.doomed[cell] == 0)
            & (closed & ~picked & self._required == 0)
            & (leave + home <= ambulance.back_by + SLACK)
            & np.isfinite(look.factors)[band]
        )
        row, stop, place = row[alive], stop[alive], place[alive]
        # A label leaves before traffic next falls, so any wait past that moment is time in transit.
        elapsed = np.maximum(drive[alive], start[alive] - look.next_fall[look.spell(labels.leave)][row])
        left = labels.left.take(row, axis=0)
        kept = look.transit.advance(left, elapsed, place, stop)
        picked, aboard, closed = picked[alive], aboard[alive], closed[alive]
        leave, cost = leave[alive], cost[alive]
        load = labels.load[row] + stops.loaded[stop]
        return Labels(place, picked, aboard, closed, leave, cost, load, labels.parent[row], left), kept

    def _beyond(self, picked: Ints, closed: Ints) -> Any:
        """The least that the other orders add: the cost of those left behind, less the prizes still open."""
        total = 0.0 if self.elsewhere is None else self._elsewhere(closed & ~picked)
        return total if self.prizes is None else total - self._prizes(self._everything & ~closed)

    def _memory(self, labels: Labels) -> Ints:
        return labels.closed if self.keep == "best" else labels.picked

    def _by_level(self, labels: Labels, kept: NDArray[np.bool_]) -> Iterator[tuple[int, Labels]]:
        """A level counts pickups and deliveries, so each stop raises it, and labels that can merge share it."""
        level = (2 * np.bitwise_count(self._memory(labels)) - np.bitwise_count(labels.aboard)) * kept
        order, ends = np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))
        for at in np.flatnonzero(np.diff(ends)):
            yield int(at) + 1, labels.take(order[ends[at] : ends[at + 1]])

    def _merged(self, parts: list[Labels]) -> Labels:
        labels, look = Labels.joined(parts), self.lookups
        parts.clear()
        if self.keep == "routes":
            return labels
        where = labels.place * len(look.next_fall) + look.spell(labels.leave)
        return labels.merged((where, labels.aboard, self._memory(labels)))

    def _promising(self, labels: Labels) -> Labels:
        """A closer look at the labels that outlive merging: the stops still owed, and lateness in store."""
        look, stops, orders = self.lookups, self.lookups.stops, self.lookups.day.columns
        lightest, unfetched = look.lightest_to_come[look.band(labels.leave)], self._required & ~labels.picked
        owed = labels.aboard | unfetched
        drive = look.way_home(owed, labels.place)
        if self._required or self.beam < math.inf:
            to_visit = ((unfetched[:, None] & stops.starting) | (owed[:, None] & stops.ending)) != 0
            drive = np.maximum(drive, to_visit @ look.way_in + look.way_in[0])
        bound = labels.cost + self._ambulance.rate * drive * lightest
        late = np.flatnonzero(owed & look.overdue[look.cell(labels.place, labels.leave)])
        arrive = labels.leave[late, None] + look.to_delivery[labels.place[late]] * lightest[late, None]
        bound[late] += (
            np.maximum(arrive - orders.latest, 0) * bits_of(owed[late], len(orders.latest))
        ) @ orders.late_rate
        rows = np.flatnonzero(bound + self._beyond(labels.picked, labels.closed) <= self.ceiling)
        if len(rows) > self.beam:
            # An order's prize is only half earned while it is aboard.
            promise = bound[rows] + 0.5 * self._prizes(labels.aboard[rows])
            rows, self._complete = rows[np.argsort(promise, kind="stable")[: int(self.beam)]], False
        return labels.take(rows)

    def _go_home(self, labels: Labels) -> tuple[Ints, Floats, Ints]:
        look = self.lookups
        empty = labels.take(np.flatnonzero((labels.aboard == 0) & (labels.picked != 0)))
        drive = look.hours[empty.place, 0] * look.factors[look.band(empty.leave)]
        cost = empty.cost + self._ambulance.rate * drive
        allowed = (
            (empty.leave + drive <= self._ambulance.back_by + SLACK)
            & look.transit.within_shift(empty.left, drive)
            & (self._required & ~empty.picked == 0)
            & (cost + self._elsewhere(self._everything & ~empty.picked) <= self.ceiling)
        )
        return empty.picked[allowed], cost[allowed], empty.parent[allowed]

    def _mind_memory(self, waiting: dict[int, list[Labels]]) -> None:
        def size() -> int:
            return sum(
                part.left.nbytes + 8 * part.cost.nbytes for parts in waiting.values() for part in parts
            )

        if size() > _MOST_WAITING_BYTES:
            for level in waiting:
                check_time(self.options)
                waiting[level] = [self._merged(waiting[level])]
            if size() > 0.7 * _MOST_WAITING_BYTES:
                raise TooLarge
