"""Subsets of a day's orders that are hard to serve together. No plan for all costs less than the best for a subset."""

from dataclasses import replace

import numpy as np

from carechain.engines.organ_transport.annealing import Annealer
from carechain.engines.organ_transport.day import Day, Route, Tour
from carechain.engines.organ_transport.progress import Effort

_ROUNDS_PER_ORDER, _SLICES, _WORK_PER_ROUND = 30, 10, 40
_HEAT = (0.15, 0.02)  # of the cost per order


class HardestOrders:
    """Ranks the orders: each next one is the dearest to add to a good plan for those before it."""

    def __init__(self, day: Day, effort: Effort, rounds_per_order: int = _ROUNDS_PER_ORDER) -> None:
        self._day, self._effort, self._rounds = day.droppable(), effort, rounds_per_order
        self.ranked = [int(day.least_costs().argmax())]
        self._plan: list[Tour] = []
        self._seen: list[list[Tour]] = []
        self.served = True
        """The search found a plan for all that are ranked."""
        self._improve()

    def subset(self, count: int) -> tuple[list[int], Day, list[Tour]]:
        """The hardest orders by their numbers in the day, a day of them alone, and good tours on it."""
        while len(self.ranked) < count:
            self.rank_one_more()
        chosen = sorted(self.ranked[:count])
        number = [chosen.index(order) for order in self.ranked[:count]]
        tours = [
            Tour(cost, kind, Route(places, tuple(number[at] for at in orders)))
            for cost, kind, (places, orders) in self._seen[count - 1]
        ]
        return chosen, self._only(chosen), tours

    def rank_one_more(self) -> None:
        waiting = [number for number in range(len(self._day.orders)) if number not in self.ranked]
        annealer = Annealer(self._only(self.ranked + waiting), self._effort.runtime, self._plan)
        costs = [annealer.cost_of_adding(len(self.ranked) + at) for at in range(len(waiting))]
        self._effort.spend(_WORK_PER_ROUND * len(waiting))
        if_left = self._day.columns.forfeit[waiting]
        self.ranked.append(waiting[int(np.argmax(np.minimum(costs, if_left)))])
        self._improve()

    def _only(self, numbers: list[int]) -> Day:
        return replace(self._day, orders=[self._day.orders[number] for number in numbers])

    def _improve(self) -> None:
        size, seen = len(self.ranked), dict[Tour, None]()
        annealer = Annealer(self._only(self.ranked), self._effort.runtime, self._plan)
        rounds = self._rounds * size
        annealer.run(1)
        annealer.set_heat(*_HEAT, rounds)
        for _ in range(_SLICES):
            annealer.run(rounds // _SLICES + 1)
            self._effort.spend(_WORK_PER_ROUND * rounds // _SLICES)
            seen |= dict.fromkeys(annealer.current)
        self._plan, self.served = annealer.best or annealer.current, annealer.best is not None
        self._seen.append(list(seen | dict.fromkeys(self._plan)))
