"""The best plan of one drug at given prices, and its proof: branch-and-cut, with dives and a local search.

A general MIP solver spends seconds on each drug before it branches. With the lot-sizing cuts the LP is
almost whole, so one dive finds a good plan, and the few branches that move the bound are known.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from carechain.engines.hospital_pharmacy.branching import children
from carechain.engines.hospital_pharmacy.drug import Floats, Ints
from carechain.engines.hospital_pharmacy.lot_sizing import Pattern
from carechain.engines.hospital_pharmacy.pricing import Basis, Column, Prices, Relaxation
from carechain.engines.threads import Stop

ROOT_ROUNDS = 8  # of cuts: on a year's horizon, more add nothing to the bound
_NODE_ROUNDS = 2  # at the first node of each stretch only, since new cuts spoil the open nodes' bases
_PATTERNS_TRIED = 2  # of those known from other prices
_COSTLY = 0.01  # of the bound: a likelier child that costs more has its sibling solved too
_PLUNGE = 0.4  # of the way from the bound to the best plan: a dive that passes it gives way to a better node
_WINDOW = 14  # weeks that the local search frees at a time: two or three orders, and a tree of a few nodes
_WINDOW_SOLVES = 40
_RESCUE_SOLVES = 80  # for a drug that was to get one whole dive, if that ends without a plan


class _Node(NamedTuple):
    value: float
    """A bound on its plans."""
    age: int
    """Of equal nodes, the newest comes first."""
    bounds: Ints
    basis: Basis | None = None


class Tree:
    """A drug's search at fixed prices. Every plan better than `best` is in one of the open nodes.

    It starts from plans that are `known`, and from a `floor` under all plans. `found` are the plans that have
    improved on `best` since, in order.
    """

    def __init__(
        self, lp: Relaxation, prices: Prices, known: Iterable[Column] = (), floor: float = 0.0
    ) -> None:
        self.lp, self.prices = lp, prices
        ranked = sorted(known, key=lambda column: column.value(prices))
        self._patterns = list(dict.fromkeys(column.pattern for column in ranked))[:_PATTERNS_TRIED]
        self._incumbent = ranked[0] if ranked else None
        self.best = ranked[0].value(prices) if ranked else math.inf
        self.found: list[Column] = []
        self._open = [_Node(floor, 0, lp.model.bounds())]
        self._ages, self._started = itertools.count(-1, -1), False
        # Windows overlap by half. A horizon that two of them would cover is left to the tree.
        firsts = range(0, lp.model.drug.weeks - _WINDOW // 2, _WINDOW // 2)
        self._window_count = len(firsts) if lp.model.drug.weeks > 2 * _WINDOW else 0
        self._windows, self._untried = itertools.cycle(firsts), self._window_count

    @property
    def bound(self) -> float:
        """Infinite if the drug has no plan at all."""
        return min(self.best, self._open[0].value) if self._open else self.best

    @property
    def slack(self) -> float:
        slack = self.best - self.bound if self._open else 0.0
        return slack if slack > 2 * self.lp.noise else 0.0

    def try_patterns(self, patterns: Iterable[Pattern | None], stop: Stop) -> None:
        self.lp.price(self.prices)
        for pattern in patterns:
            self._dive(self.lp.model.bounds(pattern), 0, stop)

    def search(self, stop: Stop, tolerance: float, effort: float) -> None:
        """Go on until `best` is within `tolerance` of the bound, or there is a plan and `effort` LPs are spent.

        The first call tries the known patterns, and dives once, on top of that effort.
        """
        lp = self.lp
        if stop():
            return
        if not self._started:
            self._started = True
            self.try_patterns(self._patterns, stop)
            tried = len(self.found)
            self._branch(self._open, tolerance, lp.solves + 1, stop)
            if not tolerance and len(self.found) == tried:
                tolerance, effort = _COSTLY * self.bound, max(effort, _RESCUE_SOLVES)
        halfway, budget = lp.solves + effort / 2, lp.solves + effort
        while self._untried and self._incumbent and self.slack > tolerance:
            if lp.solves >= halfway or stop():
                break
            self._improve(next(self._windows), tolerance / (4 * self._window_count), stop)
        self._branch(self._open, tolerance, budget, stop)

    def _improve(self, first: int, gain: float, stop: Stop) -> None:
        """Fix and optimise: keep the best plan's pattern outside a window of weeks, and search within it."""
        model, placed = self.lp.model, self.lp.model.drug.orders.placed
        self._untried -= 1
        week = np.append(placed, np.arange(model.drug.weeks))
        # An order's size follows from when the next one comes, so packs are free from a window earlier.
        free = np.append(
            (week >= first) & (week < first + _WINDOW), placed[model.in_packs] >= first - _WINDOW
        )
        assert self._incumbent
        bounds = np.where(free, model.bounds(), model.bounds(self._incumbent.pattern))
        self._branch([_Node(0.0, 0, bounds)], gain, self.lp.solves + _WINDOW_SOLVES, stop)

    def _branch(self, heap: list[_Node], gain: float, budget: float, stop: Stop) -> None:
        """Dive from the node with the lowest bound, while a plan could `gain` that much on the best."""
        gain, rounds = max(gain, 2 * self.lp.noise), _NODE_ROUNDS
        while heap and heap[0].value < self.best - gain and not stop():
            if self.best < math.inf and self.lp.solves >= budget:
                return
            top = heapq.heappop(heap)
            limit = top.value + _PLUNGE * (self.best - top.value) if heap else math.inf
            self.lp.restore(top.basis)
            for node in self._dive(top.bounds, gain, stop, limit, rounds):
                if node.value < self.best:
                    heapq.heappush(heap, node._replace(value=max(node.value, top.value)))
            rounds = 0

    def _dive(
        self, bounds: Ints, gain: float, stop: Stop, limit: float = math.inf, rounds: int = 0
    ) -> list[_Node]:
        """Go down towards a plan, or until the bound passes `limit`. Returns the nodes that it leaves open."""
        passed: list[_Node] = []
        node, point = self._solved(bounds, rounds)
        while node.value < self.best - gain:
            parts = children(self.lp.model, node.bounds, point)
            if parts is None:
                self._keep(Column.of(self.lp.model, point))
                return passed
            if stop() or (passed and node.value > limit):
                break
            other = node._replace(bounds=parts[1])
            node, point = self._solved(parts[0])
            if node.value > other.value * (1 + _COSTLY):
                self.lp.restore(other.basis)
                other, other_point = self._solved(other.bounds)
                if other.value < node.value:
                    node, other, point = other, node, other_point
                else:
                    self.lp.restore(node.basis)
            passed.append(other)
        return [*passed, node]

    def _solved(self, bounds: Ints, rounds: int = 0) -> tuple[_Node, Floats]:
        value, point = self.lp.solve(bounds, self.best, rounds)
        return _Node(value, next(self._ages), bounds, self.lp.basis() if value < math.inf else None), point

    def _keep(self, column: Column) -> None:
        if (value := column.value(self.prices)) < self.best:
            self.best, self._incumbent = value, column
            self._untried = self._window_count
            self.found.append(column)
