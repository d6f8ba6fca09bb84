"""Every stop that an ambulance could make: a hospital, with the set of orders handled there."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from carechain.organ_transport.day import SLACK, Day
from carechain.organ_transport.masks import MOST_ORDERS, Floats, Ints, mask_of
from carechain.organ_transport.progress import TooLarge

_MOST_CELLS = 4_000_000


class Stops:
    """A hospital's stops are numbered from `first[place]`, with one bit for each order that touches it.

    A stop's window is cut into pieces, within each of which no later start meets lighter traffic.
    The time before a delivery window opens is cut further, so that each piece has a close lower
    bound on the earliness paid.
    """

    def __init__(self, day: Day, earliness_steps: Sequence[float]) -> None:
        orders, places, factors = day.columns, np.arange(len(day.hours)), np.array(day.factors)
        starting, ending = orders.origin == places[:, None], orders.destination == places[:, None]
        self.falls = np.array(day.edges[1:-1])[factors[1:] < factors[:-1]]
        if len(day.orders) > MOST_ORDERS:
            raise TooLarge
        variants = 2 ** (starting | ending).sum(axis=1)
        if variants.sum(dtype=float) * (len(day.orders) + len(self.falls)) > _MOST_CELLS:
            raise TooLarge
        self.starting, self.ending = mask_of(starting), mask_of(ending)
        self.first, self.place = np.cumsum(variants) - variants, np.repeat(places, variants)
        self.branching = int((2 ** starting.sum(axis=1)).sum())

        bit = 1 << np.maximum(np.cumsum(starting | ending, axis=1) - 1, 0)
        self._pickup_slots, self._delivery_slots = _slots(starting, bit), _slots(ending, bit)
        choice = np.arange(len(self.place)) - self.first[self.place]
        chosen = choice[:, None] & bit[self.place] != 0
        self.picks_order = picks = chosen & starting[self.place]
        self.drops_order = drops = chosen & ending[self.place]
        self.picks, self.drops = mask_of(picks), mask_of(drops)
        self.service = picks @ orders.pickup + drops @ orders.dropoff
        self.loaded = picks @ orders.volume - drops @ orders.volume
        self.low = np.where(picks, orders.ready, np.where(drops, orders.opens, -math.inf)).max(axis=1)
        closes = np.where(picks, orders.pickup_by, np.where(drops, orders.closes, math.inf)).min(axis=1)
        self.high = np.where(choice, np.minimum(closes, day.last_departure - self.service) + SLACK, -math.inf)

        # A row for each stop's first delivery, another for its second, and so on.
        delivered = np.argsort(~drops, axis=1, kind="stable")[:, : len(self._delivery_slots)].T
        real = np.take_along_axis(drops.T, delivered, axis=0)
        self._latest, self._late_rate = orders.latest[delivered], orders.late_rate[delivered] * real
        earliest = np.maximum(orders.earliest, 0)[delivered] * real
        self._cut_pieces(earliest, orders.early_rate[delivered] * real, earliness_steps)

    def _cut_pieces(self, earliest: Floats, rate: Floats, steps: Sequence[float]) -> None:
        last = (earliest.argmax(axis=0), np.arange(len(self.place)))
        too_soon = earliest[last][:, None] - np.array(steps) / np.maximum(rate[last], SLACK)[:, None]
        cuts = np.hstack([too_soon, self.falls - self.service[:, None]])
        cuts[(cuts <= self.low[:, None]) | (cuts > self.high[:, None])] = math.inf
        self._cuts = np.isfinite(cuts).sum(axis=1)
        cuts = np.sort(cuts, axis=1)[:, : self._cuts.max()]
        self._piece_start = np.c_[self.low, cuts]
        piece_end = np.c_[cuts, np.full(len(cuts), math.inf)]
        self._earliness = (rate[..., None] * np.maximum(earliest[..., None] - piece_end, 0)).sum(axis=0)

    def on_arrival(self, place: Ints, aboard: Ints, on_offer: Ints) -> tuple[Ints, Ints]:
        """Each arrival's stops, as (arrival, stop): one for every choice among the pickups on offer.

        An ambulance never comes back, so it delivers all that it has for a hospital.
        """
        arrival, stop = np.arange(len(place)), self.first[place]
        for order, bit in self._delivery_slots:
            stop += bit[place] * (aboard & order[place] != 0)
        for order, bit in self._pickup_slots:
            more = np.flatnonzero((on_offer & order[place] != 0)[arrival])
            stop = np.concatenate([stop, stop[more] + bit[place[arrival[more]]]])
            arrival = np.concatenate([arrival, arrival[more]])
        return arrival, stop

    def start_times(self, stop: Ints, arrive: Floats) -> tuple[Ints, Floats, Floats]:
        """Each visit's pieces that are still to come, as (visit, first start, least penalty)."""
        piece = np.zeros(len(stop), np.int64)
        for cut in self._piece_start.T[1:]:
            piece += cut[stop] <= arrive
        copies = self._cuts[stop] + 1 - piece
        visit = np.repeat(np.arange(len(stop)), copies)
        first_cell = stop * self._piece_start.shape[1] + piece
        cell = (first_cell + copies - np.cumsum(copies))[visit] + np.arange(len(visit))
        stop, start = stop[visit], np.maximum(arrive[visit], self._piece_start.take(cell))
        penalty = self._earliness.take(cell)
        for latest, rate in zip(self._latest, self._late_rate, strict=True):
            penalty += rate[stop] * np.maximum(start - latest[stop], 0)
        return visit, start, penalty


def _slots(handled: NDArray[np.bool_], bit: Ints) -> list[tuple[Ints, Ints]]:
    """For the first, second, ... such order at each place: its bit in a set, and in a stop's number."""
    position = np.cumsum(handled, axis=1) * handled
    nths = (position == nth for nth in range(1, position.max() + 1))
    return [(mask_of(nth), (nth * bit).sum(axis=1)) for nth in nths]
