"""Labelling for a small day, in NumPy: a lower bound on the cost of every set of orders that one ambulance could carry.

It is the labelling kernel's method with no prices. Thousands of labels grow in each call, which needs no compiler,
and a set of orders is an index into tables. Of the labels with the same place, orders and traffic period, one that
is later and dearer merges into its better, which takes on the looser transit limits of the two.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from carechain.engines.organ_transport.day import Day
from carechain.engines.organ_transport.master import Columns, Floats, Ints
from carechain.engines.organ_transport.progress import Effort
from carechain.organ_transport.case import BAND_MARGIN, SLACK

# Pairs of a label and a stop looked at in one call: more no longer fit the processor's cache.
_BATCH = 200_000
_ROUNDING = 1e-3  # hours: far more than transit times lose in single precision


class _Labels(NamedTuple):
    """`left` has, for each order and then the shift, the most time that can be left of its limit."""

    place: Ints
    picked: Ints
    aboard: Ints
    closed: Ints
    leave: Floats
    cost: Floats
    left: NDArray[np.float32]
    visited: NDArray[np.int8]
    """By place, how many stops ago, if routes are wanted."""

    def take(self, rows: Ints | slice) -> Self:
        return type(self)._make(field[rows] for field in self)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


def _by_set(values: Floats, combine: np.ufunc, empty: float = 0.0) -> Floats:
    """The sum, least or most of the orders' values over every set of them. Orders are the last axis."""
    table = np.full((*values.shape[:-1], 1), empty)
    for column in np.moveaxis(values, -1, 0):
        table = np.concatenate([table, combine(table, column[..., None])], axis=-1)
    return table


class AllSets:
    """`steps` are the penalties, from the largest, at which the bound on an early delivery steps down."""

    def __init__(self, day: Day, steps: Sequence[float], effort: Effort) -> None:
        self._day, self._effort = day, effort
        self._size = len(day.orders)
        self._bit = 1 << np.arange(self._size)
        self._has = np.arange(2**self._size)[:, None] & self._bit > 0
        self._hours = np.array(day.hours)
        self._tabulate_traffic()
        self._tabulate_sets()
        self._tabulate_stops()
        self._cut_windows(steps)

    def _tabulate_traffic(self) -> None:
        day = self._day
        self._factors = factors = np.array(day.factors)
        self._ends = np.array(day.edges[1:-1]) - BAND_MARGIN / 2
        self._lightest = np.minimum.accumulate(factors[::-1])[::-1]
        fell = np.append(False, factors[1:] < factors[:-1])
        self._falls = np.append(np.array(day.edges[:-1])[fell], math.inf)
        self._period = fell.cumsum()

    def _tabulate_sets(self) -> None:
        """By place and set of orders aboard: the least way home, and the last moment to leave."""
        day, orders = self._day, self._day.columns
        self._way = day.shortest[:, [*orders.destination, 0]]
        home = self._way[:, :-1] + day.shortest[orders.destination, 0]
        self._home = np.maximum(_by_set(home, np.maximum), day.shortest[:, :1])
        self._leave_by = _by_set(orders.closes - self._way[:, :-1], np.minimum, math.inf) + SLACK
        self._volume = _by_set(orders.volume, np.add)
        self._set_out_by = orders.pickup_by - day.shortest[:, orders.origin]

    def _tabulate_stops(self) -> None:
        """A stop is a place with a set of the orders that it handles. `offers` are those with pickups alone."""
        orders = self._day.columns
        places, sets = np.arange(len(self._hours))[:, None], np.arange(2**self._size)
        starting = (orders.origin == places) @ self._bit
        self._ending = (orders.destination == places) @ self._bit
        self._handled = starting | self._ending
        self._place, handled = np.nonzero(sets & ~self._handled[:, None] == 0)
        self._stop = np.zeros((len(places), len(sets)), int)
        self._stop[self._place, handled] = np.arange(len(handled))
        self._picks, self._drops = handled & starting[self._place], handled & self._ending[self._place]
        self._offers = np.flatnonzero((self._drops == 0) & (self._place > 0))
        picks, drops = self._has[self._picks], self._has[self._drops]
        self._service = picks @ orders.pickup + drops @ orders.dropoff
        # By stop and order, the time left of its limit on leaving. NaN where the stop does not handle it.
        limits = np.where(picks, orders.limit - self._service[:, None] + _ROUNDING, math.nan)
        limits[drops] = math.inf
        self._limits = np.c_[limits, np.full(len(limits), math.nan)].astype(np.float32)

    def _cut_windows(self, steps: Sequence[float]) -> None:
        """Each stop's window in pieces, cut where traffic falls and where the bound on earliness steps down."""
        orders, service = self._day.columns, self._service
        picks, drops = self._has[self._picks], self._has[self._drops]
        low = np.select([picks, drops], [orders.ready, orders.opens], -math.inf).max(axis=1)
        high = np.select([picks, drops], [orders.pickup_by, orders.closes], math.inf).min(axis=1)
        high = np.minimum(high, self._day.last_departure - service) + SLACK
        high[self._picks | self._drops == 0] = -math.inf  # an idle stop
        earliest = np.where(drops, orders.earliest, -math.inf)
        rate = np.maximum(orders.early_rate[earliest.argmax(axis=1)], SLACK)[:, None]
        cuts = np.c_[earliest.max(axis=1)[:, None] - np.array(steps) / rate, self._falls - service[:, None]]
        cuts = np.sort(np.where((cuts > low[:, None]) & (cuts <= high[:, None]), cuts, math.inf))
        self._start, self._end = np.c_[low, cuts[:, :-1]], np.minimum(cuts, high[:, None])
        self._end[self._start > high[:, None]] = -math.inf
        early = np.maximum(earliest[:, None] - self._end[..., None].clip(min=0), 0)
        self._earliness = early @ orders.early_rate

    def sets(self, kind: int, ceiling: float, elsewhere: Floats) -> Columns:
        """The sets that could be in a plan below `ceiling`, if leaving an order costs its `elsewhere`."""
        room = ceiling - _by_set(elsewhere, np.maximum)
        ends, least = self._grow(kind, room, False), np.full(len(room), math.inf)
        np.minimum.at(least, ends.picked, ends.cost)
        sets = np.flatnonzero(least < math.inf)
        return Columns(np.full(len(sets), kind), self._has[sets], least[sets])

    def routes(self, kind: int, ceiling: float) -> Iterator[tuple[float, tuple[int, ...]]]:
        """The bound and places of every route within the ceiling that carries all the orders, cheapest first."""
        ends = self._grow(kind, np.append(ceiling, np.full(2**self._size - 1, -math.inf)), True)
        for at in np.argsort(ends.cost, kind="stable"):
            yield ends.cost[at], tuple(np.argsort(-ends.visited[at])[: ends.visited[at].max()].tolist())

    def _grow(self, kind: int, room: Floats, every_route: bool) -> _Labels:
        """The labels that get home. `room` is the most that one may cost, by the set of orders that it leaves."""
        ambulance = self._day.kinds[kind]
        start = self._setting_out(kind, every_route)
        waiting, ends = defaultdict(list, {0: [start]}), []
        while waiting:
            labels = _Labels.joined(waiting.pop(min(waiting)))
            if not every_route:
                labels = self._merged(labels)
            drive = self._hours[labels.place, 0] * self._factors[self._band(labels.leave)]
            time_left = np.minimum(labels.left[:, -1], ambulance.back_by - labels.leave + SLACK)
            goes_home = (labels.picked > 0) & (labels.aboard == 0) & (drive <= time_left)
            cost = labels.cost + ambulance.rate * drive
            ends.append(labels._replace(cost=cost).take(goes_home & (cost <= room[~labels.picked])))
            step = _BATCH // len(self._offers) + 1
            for first in range(0, len(drive), step):
                longer = self._extended(labels.take(slice(first, first + step)), kind, room)
                # A level counts pickups and deliveries, so each stop raises it, and labels that can merge share it.
                level = 2 * np.bitwise_count(longer.picked) - np.bitwise_count(longer.aboard)
                for at in np.flatnonzero(np.bincount(level)).tolist():
                    waiting[at].append(longer.take(np.flatnonzero(level == at)))
        return _Labels.joined(ends)

    def _setting_out(self, kind: int, every_route: bool) -> _Labels:
        """One label for each traffic period."""
        day, ambulance = self._day, self._day.kinds[kind]
        leave = np.array(day.departures(kind))
        zeros = np.zeros(len(leave), int)
        closed = zeros + np.isinf(day.lone_costs[kind]) @ self._bit
        left = np.full((len(leave), self._size + 1), math.inf, np.float32)
        left[:, -1] = ambulance.shift + _ROUNDING
        visited = np.zeros((len(leave), len(day.hours) if every_route else 0), np.int8)
        return _Labels(
            zeros + ambulance.start, zeros, zeros, closed, leave, zeros + ambulance.fixed, left, visited
        )

    def _band(self, leave: Floats) -> Ints:
        return np.searchsorted(self._ends, leave, "right")

    def _extended(self, labels: _Labels, kind: int, room: Floats) -> _Labels:
        """Each label with each stop that it could make next. An ambulance never comes back, so it delivers all."""
        ambulance, band = self._day.kinds[kind], self._band(labels.leave)

        # Pair each label with each stop, and keep the pairs that fit.
        place, picks = self._place[self._offers], self._picks[self._offers]
        handled = picks | labels.aboard[:, None] & self._ending[place]
        row, offer = np.nonzero((handled > 0) & (labels.closed[:, None] & picks == 0))
        place, handled = place[offer], handled[row, offer]
        stop = self._stop[place, handled]
        drive = self._hours[labels.place[row], place] * self._factors[band][row]
        arrive, aboard = labels.leave[row] + drive, labels.aboard[row] ^ handled
        closed, picked = labels.closed[row] | self._handled[place], labels.picked[row] | picks[offer]
        done_by = self._leave_by[place, aboard] - self._service[stop]
        fits = (self._volume[aboard] <= ambulance.capacity + 2 * SLACK) & (arrive <= done_by)
        able = np.flatnonzero(fits & (labels.cost[row] <= room[closed & ~picked]))

        # Time and price each piece of the stop's window.
        at, piece = np.nonzero(self._end[stop[able]] >= arrive[able, None])
        self._effort.spend(len(at))
        row, place, stop, drive, arrive, aboard, closed, picked = (
            field[able[at]] for field in (row, place, stop, drive, arrive, aboard, closed, picked)
        )
        start = np.maximum(arrive, self._start[stop, piece])
        leave, now = start + self._service[stop], self._band(start + self._service[stop])
        cost = labels.cost[row] + ambulance.rate * drive + self._earliness[stop, piece]
        cost += self._lateness(start[:, None], self._drops[stop])
        home = self._home[place, aboard] * self._lightest[now]
        kept = np.flatnonzero(
            (cost + ambulance.rate * home <= room[closed & ~picked])
            & (leave <= np.minimum(self._leave_by[place, aboard], ambulance.back_by - home + SLACK))
            & (self._factors[now] < math.inf)
        )
        row, stop = row[kept], stop[kept]

        # Keep the transit limits. A label leaves before traffic next falls, so a wait past that is time in transit.
        elapsed = np.maximum(drive[kept], start[kept] - self._falls[self._period[band[row]]])
        left = labels.left[row] - elapsed[:, None].astype(np.float32)
        in_time = np.flatnonzero((left >= self._way[place[kept]]).all(axis=1))
        kept, stop, left = kept[in_time], stop[in_time], left[in_time]
        limits = self._limits[stop]
        left = np.where(np.isnan(limits), left - self._service[stop, None].astype(np.float32), limits)
        visited = labels.visited[row[in_time]]
        visited += (visited > 0) | (np.arange(visited.shape[1]) == place[kept, None])
        new = _Labels._make(
            [*(field[kept] for field in (place, picked, aboard, closed, leave, cost)), left, visited]
        )

        # Close the orders that are now out of reach, and drop the labels that must end too dear.
        new = new._replace(
            closed=new.closed | (new.leave[:, None] > self._set_out_by[new.place] + SLACK) @ self._bit
        )
        late = self._lateness(
            new.leave[:, None] + self._way[new.place, :-1] * self._lightest[now[kept], None], new.aboard
        )
        return new.take(
            np.flatnonzero(new.cost + ambulance.rate * home[kept] + late <= room[new.closed & ~new.picked])
        )

    def _lateness(self, times: Floats, sets: Ints) -> Floats:
        orders = self._day.columns
        return (np.maximum(times - orders.latest, 0) * self._has[sets]) @ orders.late_rate

    def _merged(self, labels: _Labels) -> _Labels:
        where = labels.place * len(self._falls) + self._period[self._band(labels.leave)]
        key = (where << self._size | labels.picked) << self._size | labels.aboard
        # Complex numbers compare by their real part first, so one running minimum serves all the groups.
        order = np.argsort(key + 1j * labels.leave, kind="stable")
        record = np.minimum.accumulate(1j * labels.cost[order] - key[order])
        heads = np.flatnonzero(np.append(True, record[1:] != record[:-1]))
        closed = np.bitwise_and.reduceat(labels.closed[order], heads)
        left = np.maximum.reduceat(labels.left[order], heads)
        return labels.take(order[heads])._replace(closed=closed, left=left)
