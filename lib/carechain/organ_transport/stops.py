"""Every stop that an ambulance could make, and other tables that the label search looks things up in.

A set of orders is a bit mask. A stop is a hospital with the set of orders handled there.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from carechain.organ_transport.day import SLACK, Day

MOST_ORDERS = 62
_MOST_CELLS = 4_000_000
_CHUNK_BITS = 10
_TIME_BUCKETS = 1024
_EARLINESS_STEPS = (1 / 64, 1 / 16, 1 / 4, 1 / 2)

Masks = NDArray[np.int64]
Floats = NDArray[np.float64]


class TooLarge(Exception):
    """A search would pass its allowance of work or memory."""


@dataclass
class Allowance:
    """Work that may still be done, counted in labels. Searches go by this, not the clock, so they repeat."""

    work: float

    def spend(self, work: int) -> None:
        self.work -= work
        if self.work < 0:
            raise TooLarge


def bits_of(masks: Masks, size: int) -> NDArray[np.bool_]:
    return (masks[..., None] >> np.arange(size) & 1).astype(bool)


def mask_of(bits: NDArray[np.bool_]) -> Masks:
    return bits @ (1 << np.arange(bits.shape[-1]))


class OverOrders:
    """The sum or maximum of `values[row, order]` over a set of orders, by table look-up."""

    def __init__(self, values: Floats, combine: np.ufunc) -> None:
        self._combine, self._tables = combine, []
        for first in range(0, values.shape[-1], _CHUNK_BITS):
            table = np.zeros((len(np.atleast_2d(values)), 1))
            for column in np.atleast_2d(values).T[first : first + _CHUNK_BITS]:
                table = np.hstack([table, combine(table, column[:, None])])
            self._tables.append(table)

    def __call__(self, masks: Masks, rows: Any = 0) -> Floats:
        parts = (
            table.take(rows * table.shape[1] + (masks >> at * _CHUNK_BITS & table.shape[1] - 1))
            for at, table in enumerate(self._tables)
        )
        total = next(parts)
        for part in parts:
            self._combine(total, part, out=total)
        return total


class Stops:
    """Stop `first[place] + i` handles the orders in `slots[place]` that the bits of i choose.

    A stop's window is cut into pieces, within each of which no later start meets lighter traffic.
    Starting before a delivery window opens cuts it further, so that each piece has a close lower
    bound on the earliness paid. `penalty_scale` is the size of penalty that matters.
    """

    def __init__(self, day: Day, penalty_scale: float) -> None:
        orders, size, places = day.columns, len(day.orders), np.arange(len(day.hours))
        if size > MOST_ORDERS:
            raise TooLarge
        starting, ending = orders.origin == places[:, None], orders.destination == places[:, None]
        factors = np.array(day.factors)
        falls = np.flatnonzero(factors[1:] < factors[:-1]) + 1
        variants = 2.0 ** (starting | ending).sum(axis=1)
        if variants.sum() * (size + len(falls)) > _MOST_CELLS:
            raise TooLarge
        self.falls = np.array(day.edges)[falls]
        self.starting, self.ending = mask_of(starting), mask_of(ending)
        self.first = np.cumsum(variants, dtype=int) - variants.astype(int)
        self.place = np.repeat(places, variants.astype(int))
        self.branching = int((2 ** starting.sum(axis=1)).sum())

        rank = np.cumsum(starting | ending, axis=1) - 1
        choice = np.arange(len(self.place)) - self.first[self.place]
        chosen = (choice[:, None] >> np.maximum(rank, 0)[self.place] & 1).astype(bool)
        picks, drops = chosen & starting[self.place], chosen & ending[self.place]
        self.pickup_slots, self.delivery_slots = _slots(starting, rank), _slots(ending, rank)
        self.picks, self.drops = mask_of(picks), mask_of(drops)
        self.service = picks @ orders.pickup + drops @ orders.dropoff
        self.loaded = picks @ orders.volume - drops @ orders.volume
        opens = np.where(picks, orders.ready, np.where(drops, orders.opens, -math.inf))
        closes = np.where(picks, orders.pickup_by, np.where(drops, orders.closes, math.inf))
        self.low = opens.max(axis=1)
        self.high = np.minimum(closes.min(axis=1), day.last_departure - self.service) + SLACK
        self.high[choice == 0] = -math.inf
        # Transit time left on leaving the stop: NaN where it has no say. The last column is the shift.
        left = np.where(picks, orders.limit - self.service[:, None], np.where(drops, math.inf, math.nan))
        self.left = np.pad(left, ((0, 0), (0, 1)), constant_values=math.nan).astype(np.float32)

        delivered = np.argsort(~drops, axis=1, kind="stable")[:, : len(self.delivery_slots)].T
        real = np.take_along_axis(drops.T, delivered, axis=0)
        self.latest = np.where(real, np.minimum(orders.latest, day.edges[-1])[delivered], day.edges[-1])
        self.late_rate = orders.late_rate[delivered] * real
        earliest = np.where(real, np.maximum(orders.earliest, 0)[delivered], 0)
        self._cut_pieces(earliest, orders.early_rate[delivered] * real, penalty_scale)

    def _cut_pieces(self, earliest: Floats, rate: Floats, penalty_scale: float) -> None:
        last = earliest.argmax(axis=0)[None]
        opens, steepness = (np.take_along_axis(a, last, axis=0)[0] for a in (earliest, rate))
        steps = penalty_scale * np.array(_EARLINESS_STEPS) / np.maximum(steepness, SLACK)[:, None]
        cuts = np.hstack([opens[:, None] - steps, self.falls - self.service[:, None]])
        cuts[(cuts <= self.low[:, None]) | (cuts > self.high[:, None])] = math.inf
        cuts.sort(axis=1)
        self.cuts = np.isfinite(cuts).sum(axis=1)
        cuts = cuts[:, : self.cuts.max()]
        self.piece_start = np.hstack([self.low[:, None], cuts])
        piece_end = np.hstack([cuts, np.full((len(cuts), 1), math.inf)])
        self.earliness = (rate[..., None] * np.maximum(earliest[..., None] - piece_end, 0)).sum(axis=0)


def _slots(handled: NDArray[np.bool_], rank: NDArray[np.int64]) -> list[tuple[Masks, Masks]]:
    """For the first, second, ... such order at each place: its bit in a set, and its bit in a stop's number."""
    position = np.cumsum(handled, axis=1) * handled
    return [
        (mask_of(position == nth), ((position == nth) << np.maximum(rank, 0)).sum(axis=1))
        for nth in range(1, position.max() + 1)
    ]


class Deadlines:
    """By place and time: the orders that can no longer be picked up, and those that cannot be delivered."""

    def __init__(self, day: Day) -> None:
        orders = day.columns
        self._start, self._step = day.edges[0], (day.edges[-1] - day.edges[0]) / (_TIME_BUCKETS - 1)
        times = self._start + self._step * np.arange(_TIME_BUCKETS) - 1e-6
        self._missed = self._table(times, orders.pickup_by - day.shortest[:, orders.origin])
        self._doomed = self._table(times, orders.closes - day.shortest[:, orders.destination])

    @staticmethod
    def _table(times: Floats, deadlines: Floats) -> Masks:
        table = np.zeros((len(deadlines), _TIME_BUCKETS + 1), np.int64)
        at = (np.arange(len(deadlines))[:, None], np.searchsorted(times, deadlines, "right"))
        np.bitwise_or.at(table, at, 1 << np.arange(deadlines.shape[1]))
        return np.bitwise_or.accumulate(table, axis=1)

    def __call__(self, place: Masks, time: Floats) -> tuple[Masks, Masks]:
        bucket = np.minimum((time - self._start) / self._step, _TIME_BUCKETS - 1).astype(np.int64)
        cell = place * (_TIME_BUCKETS + 1) + bucket
        return self._missed.take(cell), self._doomed.take(cell)
