"""Shares the orders among the ambulances, given a lower bound for each set that one could carry.

A linear program prices the orders. Branch and bound then builds partitions, cheapest reduced cost
first, and asks for a set's true cost only when a whole partition could beat the best plan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from carechain.core.highs import Highs
from carechain.core.options import Options
from carechain.core.program import Program
from carechain.organ_transport.day import Day, OutOfTime, Tour, check_time
from carechain.organ_transport.progress import Progress
from carechain.organ_transport.stops import Allowance, Floats, Masks, bits_of

_COLUMNS_PER_ROUND = 200


class Columns(NamedTuple):
    """Sets of orders, each with a kind of ambulance and a lower bound on its cost."""

    kind: Masks
    orders: Masks
    cost: Floats


class Prices(NamedTuple):
    """Dual values: what each order is worth, and (at most zero) one more ambulance of each kind."""

    order: Floats
    kind: Floats
    value: float

    def reduced(self, columns: Columns) -> Floats:
        return columns.cost - bits_of(columns.orders, len(self.order)) @ self.order - self.kind[columns.kind]


class Master:
    """The linear relaxation of the partition. Leaving an order out costs `forfeit`, so it is always feasible."""

    def __init__(self, day: Day, forfeit: float, options: Options) -> None:
        self._size, self._options = size, _ = len(day.orders), options
        self._fleet = fleet = np.array([len(kind.members) for kind in day.kinds], float)
        ones = np.ones(size)
        matrix = sp.csr_array(np.eye(size + len(fleet), size))
        rows = (np.r_[ones, np.full(len(fleet), -math.inf)], np.r_[ones, fleet])
        self._lp = Highs(
            Program(forfeit * ones, matrix, *rows, 0 * ones, math.inf * ones, ones < 0), presolve="off"
        )

    def add(self, columns: Columns) -> None:
        rows = sp.csr_array(
            np.c_[bits_of(columns.orders, self._size), np.eye(len(self._fleet))[columns.kind]]
        )
        zero = np.zeros(len(columns.cost))
        self._lp.native.addCols(
            len(zero),
            columns.cost,
            zero,
            zero + math.inf,
            rows.nnz,
            rows.indptr[:-1],
            rows.indices,
            rows.data,
        )

    def prices(self) -> Prices:
        duals = self._lp.solve(Options(time_limit=self._options.step().time_limit)).duals
        if duals is None:
            raise OutOfTime
        order, kind = duals[: self._size], duals[self._size :].clip(max=0)
        return Prices(order, kind, order.sum() + kind @ self._fleet)


def price(day: Day, columns: Columns, forfeit: float, options: Options) -> Prices:
    """Prices at which no column has a negative reduced cost, so that their value bounds every partition."""
    master, unused = Master(day, forfeit, options), np.ones(len(columns.cost), bool)
    while True:
        prices = master.prices()
        reduced = prices.reduced(columns)
        entering = np.flatnonzero(unused & (reduced < -1e-7))
        if not len(entering):
            break
        entering = entering[np.argsort(reduced[entering], kind="stable")[:_COLUMNS_PER_ROUND]]
        unused[entering] = False
        master.add(Columns(*(field[entering] for field in columns)))
    rounding = min(reduced.min(initial=0), 0)
    fleet = sum(len(kind.members) for kind in day.kinds)
    return Prices(prices.order, prices.kind + rounding, prices.value + fleet * rounding)


@dataclass
class Partitioner:
    """Offers `progress` better partitions until there is none.

    `settle(column, cutoff)` gives a column's cheapest tour, or None if it has none below the cutoff.
    """

    day: Day
    columns: Columns
    prices: Prices
    settle: Callable[[int, float], Tour | None]
    progress: Progress
    allowance: Allowance
    options: Options

    def run(self) -> None:
        self._reduced = self.prices.reduced(self.columns)
        self._members = bits_of(self.columns.orders, len(self.day.orders))
        self._share = 1 / np.maximum(self._members.sum(axis=1), 1)
        self._tours: dict[int, Tour | None] = {}
        self._least_to_finish: dict[tuple[int, ...], float] = {}
        spare = np.array([len(kind.members) for kind in self.day.kinds])
        self._branch([], (1 << len(self.day.orders)) - 1, spare, np.argsort(self._reduced, kind="stable"))

    def _room(self, chosen: list[int]) -> float:
        """The reduced cost that the other columns of a better partition may have in all."""
        spent = sum(self._reduced[column] for column in chosen)
        return -math.inf if spent == math.inf else self.progress.target - self.prices.value - spent

    def _branch(self, chosen: list[int], uncovered: int, spare: Masks, candidates: Masks) -> None:
        if not uncovered:
            return self._complete(chosen, idle=-self.prices.kind @ spare)
        state, room = (uncovered, *spare.tolist()), self._room(chosen)
        if not spare.any() or room <= self._least_to_finish.get(state, 0.0):
            return None
        check_time(self.options)
        self.allowance.spend(50 + len(candidates) // 20)
        orders = self.columns.orders.take(candidates)
        candidates = candidates[orders == uncovered if spare.sum() == 1 else orders & ~uncovered == 0]
        candidates = candidates[
            (self._reduced.take(candidates) < room) & (spare[self.columns.kind[candidates]] > 0)
        ]
        if np.bitwise_or.reduce(self.columns.orders.take(candidates)) == uncovered:
            members = self._members.take(candidates, axis=0)
            ways = members.sum(axis=0)
            shares = (self._reduced.take(candidates) * self._share.take(candidates))[:, None]
            if np.where(members, shares, math.inf).min(axis=0)[ways > 0].sum() < room:
                scarcest = members[:, np.where(ways > 0, ways, len(members) + 1).argmin()]
                others = candidates[~scarcest]
                for column in candidates[scarcest].tolist():
                    rest, fewer = uncovered & ~int(self.columns.orders[column]), spare.copy()
                    fewer[self.columns.kind[column]] -= 1
                    self._branch([*chosen, column], rest, fewer, others)
        self._least_to_finish[state] = max(self._room(chosen), 0.0)
        return None

    def _complete(self, chosen: list[int], idle: float) -> None:
        for column in chosen:
            if self._room(chosen) <= idle:
                return
            if column not in self._tours:
                lower = self.columns.cost[column]
                self._tours[column] = tour = self.settle(column, lower + self._room([column]))
                self._reduced[column] += math.inf if tour is None else max(tour.cost - lower, 0.0)
        if self._room(chosen) > idle:
            self.progress.offer([tour for column in chosen if (tour := self._tours[column])])
