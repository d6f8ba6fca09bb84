"""Shares the orders among the ambulances, given a lower bound for each set that one could carry.

It branches first on the number of ambulances of each kind, since the relaxation likes to pay for part
of one. It then builds partitions, least reduced cost first, and asks for a set's true cost only when
a whole partition could beat the best plan.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from carechain.core.options import Options
from carechain.organ_transport.day import Day, Tour
from carechain.organ_transport.masks import Floats, Ints, bits_of
from carechain.organ_transport.master import Columns, Fleet, Master, Prices
from carechain.organ_transport.progress import Allowance, Progress, check_time

_COLUMNS_PER_ROUND = 100
_WORK_PER_BRANCH = 60


class Partitioner:
    """`settle(column, cutoff)` gives a column's cheapest tour, or None if it has none below the cutoff."""

    def __init__(
        self,
        day: Day,
        columns: Columns,
        settle: Callable[[int, float], Tour | None],
        progress: Progress,
        allowance: Allowance,
        options: Options,
    ) -> None:
        self.day, self.settle, self.progress = day, settle, progress
        self.allowance, self.options = allowance, options
        self.columns = columns._replace(cost=columns.cost.copy())
        self._master = Master(day, min(progress.cost, len(day.orders) * columns.cost.max(initial=1)), options)
        self._outside = np.ones(len(columns.cost), bool)
        self._tours: dict[int, Tour] = {}

    def bounds(self) -> Iterator[float]:
        """Offers `progress` better plans until there is none, and yields a rising bound on those left."""
        arrival = itertools.count()

        def node(fleet: Fleet) -> tuple[float, int, Fleet, Prices, Floats]:
            prices, used = self._price(fleet)
            return prices.value(fleet), next(arrival), fleet, prices, used

        queue = [node(Fleet.of(self.day))]
        while queue and queue[0][0] < self.progress.target:
            value, _, fleet, prices, used = heapq.heappop(queue)
            yield value
            partial = abs(used - used.round())
            if partial.max() > 1e-3:
                split = np.arange(len(used)) == partial.argmax()
                below = np.floor(used).astype(int)
                heapq.heappush(queue, node(fleet._replace(most=np.where(split, below, fleet.most))))
                heapq.heappush(queue, node(fleet._replace(fewest=np.where(split, below + 1, fleet.fewest))))
            else:
                self._search(fleet, prices)

    def _price(self, fleet: Fleet) -> tuple[Prices, Floats]:
        """Prices at which no column has a negative reduced cost. Few columns need enter the program."""
        while True:
            prices, used = self._master.solve(fleet)
            reduced = prices.reduced(self.columns)
            entering = np.flatnonzero(self._outside & (reduced < -1e-7))
            if not len(entering):
                return prices._replace(kind=prices.kind + reduced.min(initial=0)), used
            entering = entering[np.argsort(reduced[entering], kind="stable")[:_COLUMNS_PER_ROUND]]
            self._outside[entering] = False
            self._master.add(Columns._make(field[entering] for field in self.columns))

    def _search(self, fleet: Fleet, prices: Prices) -> None:
        self._fleet, self._kind_price, self._value = fleet, prices.kind, prices.value(fleet)
        self._reduced = prices.reduced(self.columns)
        self._least_to_finish: dict[tuple[int, ...], float] = {}
        everything = (1 << len(self.day.orders)) - 1
        self._branch([], everything, fleet.most, np.argsort(self._reduced, kind="stable"))

    def _room(self, chosen: list[int]) -> float:
        """The reduced cost that the other columns of a better partition may have in all."""
        spent = sum(self._reduced[column] for column in chosen)
        return -math.inf if spent == math.inf else self.progress.target - self._value - spent

    def _branch(self, chosen: list[int], uncovered: int, spare: Ints, candidates: Ints) -> None:
        state, room, columns = (uncovered, *spare.tolist()), self._room(chosen), self.columns
        if room <= self._least_to_finish.get(state, 0.0):
            return
        if not uncovered:
            self._complete(chosen, self._fleet.most - spare)
            return
        check_time(self.options)
        self.allowance.spend(_WORK_PER_BRANCH + len(candidates) // 20)
        orders = columns.orders[candidates]
        candidates = candidates[orders == uncovered if spare.sum() == 1 else orders & ~uncovered == 0]
        candidates = candidates[(self._reduced[candidates] < room) & (spare[columns.kind[candidates]] > 0)]
        if np.bitwise_or.reduce(columns.orders[candidates]) == uncovered:
            members = bits_of(columns.orders[candidates], len(self.day.orders))
            ways = members.sum(axis=0)
            # Each order left must pay at least its smallest equal share of some column.
            shares = self._reduced[candidates] / members.sum(axis=1)
            if np.where(members, shares[:, None], math.inf).min(axis=0)[ways > 0].sum() < room:
                scarcest = members[:, np.where(ways > 0, ways, len(members) + 1).argmin()]
                others = candidates[~scarcest]
                for column in candidates[scarcest].tolist():
                    fewer = spare.copy()
                    fewer[columns.kind[column]] -= 1
                    self._branch([*chosen, column], uncovered & ~int(columns.orders[column]), fewer, others)
        self._least_to_finish[state] = max(self._room(chosen), 0.0)

    def _complete(self, chosen: list[int], used: Ints) -> None:
        fewest, most = self._fleet
        if (used < fewest).any():
            return
        unpaid = self._kind_price @ (used - np.where(self._kind_price > 0, fewest, most))
        for column in chosen:
            if self._room(chosen) <= unpaid:
                return
            if column not in self._tours:
                self._settle(column)
        if self._room(chosen) > unpaid:
            self.progress.offer([self._tours[column] for column in chosen])

    def _settle(self, column: int) -> None:
        lower = self.columns.cost[column]
        cutoff = lower + self._room([column])
        if tour := self.settle(column, cutoff):
            self._tours[column] = tour
        self.columns.cost[column] = max(tour.cost, lower) if tour else cutoff
        self._reduced[column] += self.columns.cost[column] - lower if tour else math.inf
